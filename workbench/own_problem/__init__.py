"""A user's simulator, or table of replications, as a problem for the environments, `compare` and training."""
