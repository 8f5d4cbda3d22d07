"""The ends of a transfer, and the loops that run them over a link."""
