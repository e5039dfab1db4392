"""The problem that solvers and proofs see: measured nodes, signal, budgets and quantity."""
