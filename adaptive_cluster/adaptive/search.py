"""The partitions that the default looks for: in the residuals, and in a regressor."""

import numpy as np

from .._util.typing import FloatArray, IntArray
from ..discovery.calibrated import as_clustering, correlated_groups
from ..discovery.neighbours import joined
from ..panel.grid import PanelSeries
from .guard.measure import Guard
from .guard.partition import Partition


def residual_clusters(guard: Guard, start: IntArray) -> Partition:
    """Entities whose residuals move together, but for the path of any law's effect."""
    resid = values = guard.cells.resid
    for law in dict.fromkeys(guard.laws.values()):
        values = values + law.without_path.values - resid
    is_free = start.max() + 1 == len(start)
    source = "the residuals" if is_free else "the residuals and the groups given as within"
    return _by_correlation(guard, values, start, "residuals", source)


def regressor_clusters(guard: Guard, j: int, start: IntArray) -> Partition:
    """Entities that adopt law j together, or whose regressor j moves together."""
    cells, name = guard.cells, guard.cells.scores.names[j]
    if j not in guard.laws:
        values = cells.unweighted_mean(cells.loadings[j])
        return _by_correlation(guard, values, start, name, repr(name))
    law = guard.laws[j]
    labels = joined([start, law.cohorts])
    clustering = as_clustering(labels, _series(guard, cells.raw(j), name), labels, {})
    source = "the dates of adoption" if law.is_event_study else f"the dates of {name!r}"
    return Partition.found(cells, clustering, source)


def _by_correlation(
    guard: Guard, values: FloatArray, start: IntArray, name: str, source: str
) -> Partition:
    cells = guard.cells
    labels = correlated_groups(values, cells.observed, start, cells.time_effects)
    clustering = as_clustering(labels, _series(guard, values, name), start, {0: cells.time_effects})
    return Partition.found(cells, clustering, source)


def _series(guard: Guard, values: FloatArray, name: str) -> PanelSeries:
    entities = guard.cells.entity.named_levels
    # A copy, since `values` may be a view of the model's own regressors.
    return PanelSeries(np.array([values]), guard.cells.observed, entities, (name,))
