"""Cluster-robust inference that finds the clusters from the panel itself."""

__version__ = "0.1.0"
