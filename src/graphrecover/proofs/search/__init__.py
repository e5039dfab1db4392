"""One subspace and one driver, which propose γ and vectors. Nothing here is trusted."""
