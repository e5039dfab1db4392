"""`compare`: solvers timed in turn on one problem, each in a process of its own."""
