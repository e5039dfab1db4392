"""`interpolate` and its result."""
