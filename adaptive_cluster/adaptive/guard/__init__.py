"""The guard: how much shocks that entities share add to the variance of any contrast."""
