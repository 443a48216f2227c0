"""Fits to lazy frames: the engine sums by cell, and only the sums come back."""
