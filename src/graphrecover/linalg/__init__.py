"""Solving (L + γP)x = b: the backends, the choice among them, and proofs of accuracy."""
