"""Pictures. Each takes and returns matplotlib Axes; matplotlib is imported only to draw one."""

from .clustering import plot_clustering
from .resampling import plot_null_distribution

__all__ = ["plot_clustering", "plot_null_distribution"]
