"""The questions that users ask, a file each, and their results."""
