"""`suggest`: where to measure next."""
