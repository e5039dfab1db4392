"""`bounds`, and its result."""
