"""`recover` and its result."""
