"""A module or a folder for each public call, with its result."""
