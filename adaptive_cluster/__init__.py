"""Cluster-robust inference that finds the clusters from the panel itself."""

from . import datasets, plots, simulation
from ._util.storage import restore_stored as restore_stored
from .diagnostics.clusters import cluster_diagnostics
from .diagnostics.comparison import compare
from .diagnostics.level_test import cluster_level_test
from .diagnostics.placebo import placebo
from .diagnostics.weights.contamination import contamination_bias
from .diagnostics.weights.regression import regression_weights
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
from .interop.drop_in.register import register, unregister
from .model import PanelOLS, ols
from .reporting.event_study import event_study
from .reporting.table import table
from .results import version2 as _version2  # noqa: F401 (it registers its tags)
from .results.panel import PanelResults
from .results.version1 import answer_to_old_paths as _answer_to_old_paths

_answer_to_old_paths()

__version__ = "0.3.0"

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
    "cluster_diagnostics",
    "cluster_level_test",
    "compare",
    "contamination_bias",
    "datasets",
    "discover",
    "event_study",
    "get_robustcov_results",
    "ols",
    "placebo",
    "plots",
    "register",
    "regression_weights",
    "simulation",
    "table",
    "unregister",
]
