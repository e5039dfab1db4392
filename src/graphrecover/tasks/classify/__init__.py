"""`classify` and its result."""
