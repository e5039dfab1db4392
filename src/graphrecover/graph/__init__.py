"""The graph: its weights, its ids and its structure."""
