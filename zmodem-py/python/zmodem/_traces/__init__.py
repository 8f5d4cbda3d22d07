"""Recording what crosses a link, and explaining it."""
