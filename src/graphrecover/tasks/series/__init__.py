"""Sensor networks over time. Below `fill`, a table has a row for each node, and NaN in its gaps."""
