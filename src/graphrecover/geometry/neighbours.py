"""Moved to `search`."""

from graphrecover.geometry.search import Neighbours

__all__ = ["Neighbours"]
