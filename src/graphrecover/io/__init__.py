"""Reading graphs and labels from files, and writing results. Each format loads on first use."""

from graphrecover.io.graphs import read_graph
from graphrecover.io.labels import read_labels

__all__ = ["read_graph", "read_labels"]
