"""Moved to `search`."""

from graphrecover.geometry.search import Rows

__all__ = ["Rows"]
