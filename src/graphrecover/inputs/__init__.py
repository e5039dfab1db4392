"""The user's labels, covariates, sites and times, as arrays aligned with a graph."""
