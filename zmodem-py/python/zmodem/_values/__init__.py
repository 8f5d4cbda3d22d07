"""What callers pass and get: options, events, results and errors. No I/O happens here."""
