"""Cluster-robust inference that finds the clusters from the panel itself."""

from . import datasets, simulation
from .diagnostics.placebo import placebo
from .discovery.api import discover
from .discovery.clustering import Clustering
from .exceptions import (
    AdaptiveClusterWarning,
    DataError,
    DataWarning,
    InferenceError,
    InferenceWarning,
    LimitError,
)
from .interop.adapt import get_robustcov_results
from .interop.register import register, unregister
from .model import PanelOLS, ols
from .results import PanelResults

__version__ = "0.1.0"

__all__ = [
    "AdaptiveClusterWarning",
    "Clustering",
    "DataError",
    "DataWarning",
    "InferenceError",
    "InferenceWarning",
    "LimitError",
    "PanelOLS",
    "PanelResults",
    "datasets",
    "discover",
    "get_robustcov_results",
    "ols",
    "placebo",
    "register",
    "simulation",
    "unregister",
]
