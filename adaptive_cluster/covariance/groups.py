"""From what a user passes as `groups` to one factor for each dimension."""

from typing import Any

import numpy as np
import pandas as pd

from .._util.limits import MAX_DIMENSIONS, check_limit
from .._util.options import listed
from ..discovery.clustering import Clustering
from ..exceptions import DataError, InferenceError
from ..fit.scores import Scores
from ..panel.factor import Factor, compact


def resolve_groups(scores: Scores, groups: Any) -> list[Factor]:
    """The dimensions of `groups`: a name, values, a `Clustering`, or a list of those."""
    if groups is None:
        raise InferenceError(
            "This method needs groups: pass cov_kwds={'groups': 'column'}, or let "
            "cov_type='adaptive' find them."
        )
    dimensions = known_dimensions(scores, groups, "groups")
    for dimension in dimensions:
        if dimension.n_levels < 2:
            raise InferenceError(
                f"{dimension.name!r} puts every row in one cluster, and a clustered standard "
                "error needs at least two. Use finer groups, or cov_type='ewc' on a long panel."
            )
    return dimensions


def known_dimensions(scores: Scores, groups: Any, option: str = "within") -> list[Factor]:
    """The same, for any `option` that is written as groups are; one cluster is allowed."""
    if isinstance(groups, Factor):
        dimensions = [groups]
    elif _lists_dimensions(groups):
        dimensions = [_one_dimension(scores, spec, option) for spec in groups]
    elif isinstance(groups, Clustering):
        dimensions = [clusters_by_row(scores, groups)]
    else:
        dimensions = scores.rows.dimensions(groups, option)
    remedy = "Leave out dimensions that are nested in others: they change nothing."
    check_limit("dimensions of clustering", len(dimensions), MAX_DIMENSIONS, remedy)
    return dimensions


def without_clusterings(groups: Any) -> Any:
    """The part of `groups` that is read from the rows, and so may be missing; None if none."""
    if _lists_dimensions(groups):
        return [spec for spec in groups if not isinstance(spec, Clustering)] or None
    return None if isinstance(groups, Clustering) else groups


def holds_clustering(groups: Any) -> bool:
    """Whether `groups` is a `Clustering`, or has one among its dimensions."""
    return isinstance(groups, Clustering) or _lists_dimensions(groups)


def clusters_by_row(scores: Scores, clusters: Clustering) -> Factor:
    """The cluster of each row's entity."""
    if scores.entity is None:
        raise InferenceError("A Clustering labels entities, so pass entity='column' as well.")
    where = clusters.labels.index.get_indexer(scores.entity.levels)
    if (where < 0).any():
        raise DataError(
            f"The Clustering has no label for {listed(list(scores.entity.levels[where < 0]))} of "
            f"{scores.entity.name!r}. Find the clusters on data that hold these entities, or "
            "drop their rows."
        )
    codes, used = compact(np.asarray(clusters.labels)[where], clusters.n_clusters)
    return Factor(codes[scores.entity.codes], pd.Index(used), "discovered cluster")


def _lists_dimensions(groups: Any) -> bool:
    """Whether `groups` is a list with a Clustering among its dimensions."""
    return isinstance(groups, list | tuple) and any(
        isinstance(spec, Clustering) for spec in groups[: MAX_DIMENSIONS + 1]
    )


def _one_dimension(scores: Scores, spec: Any, option: str) -> Factor:
    if isinstance(spec, Clustering):
        return clusters_by_row(scores, spec)
    return scores.rows.labels(spec, option)
