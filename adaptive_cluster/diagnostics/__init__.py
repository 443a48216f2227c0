"""Checks of a fit, built on its results."""
