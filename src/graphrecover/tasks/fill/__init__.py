"""`fill` and its result."""
