"""Calibrated discovery: whiten each entity's series, then merge groups by a test."""

import numpy as np
import pandas as pd

from .._util.limits import check_entities
from .._util.options import listed
from .._util.typing import BoolArray, FloatArray, IntArray
from ..exceptions import DataError, InferenceError, InferenceWarning, warn
from ..panel.grid import PanelSeries
from .clustering import Clustering
from .linkage import ALPHA, FALSE_DISCOVERY_RATE, link
from .neighbours import joined
from .steps import change_dates, cohorts
from .whiten import cancels_by_period, innovations

MIN_PERIODS = 6
_SHORT_PERIODS = 25
_INSTEAD = (
    "Use cov_type='cluster' with the coarsest groups that are plausible, and inference='cr2'."
)


def calibrated_clusters(series: PanelSeries, within: IntArray | None = None) -> Clustering:
    """Put together the entities that move together in any of `series`.

    `within` gives each entity the code of a known group, which is never split.
    """
    values, observed = without_empty_periods(series)
    start = starting_groups(len(observed), within)
    # Beside others, a series that all entities share says nothing about which belong together.
    telling = [j for j, one in enumerate(values) if not is_common(one, observed)]
    exact, tested = [start], {}
    for j in telling or range(len(values)):
        dates = change_dates(values[j], observed)
        if dates is None:
            tested[j] = cancels_by_period(values[j])
        elif dates.any():
            exact.append(cohorts(dates))
    if len(exact) == 1 and not tested:
        raise DataError(
            f"{listed(series.names)} never varies over time within an entity, so it cannot show "
            "who moves together. Look at another series, or pass known groups as within= or to "
            "cov_type='cluster'."
        )
    if tested:
        _check_length(observed)
    start = joined(exact)
    found = [correlated_groups(values[j], observed, start, flag) for j, flag in tested.items()]
    return as_clustering(joined([start, *found]), series, start, tested)


def correlated_groups(
    values: FloatArray, observed: BoolArray, start: IntArray, time_effects: bool
) -> IntArray:
    """Grow the groups in `start` by the correlation of one (entity, period) series."""
    whitened = innovations(values, observed, time_effects=time_effects)
    return link(whitened, observed, start, time_effects=time_effects)


def as_clustering(
    labels: IntArray, series: PanelSeries, start: IntArray, tested: dict[int, bool]
) -> Clustering:
    """Wrap `labels`, with what is needed to repeat the search on part of the periods.

    `start` holds the groups that needed no test, and `tested` tells for each series that was
    tested whether time effects had been taken out of it.
    """
    tuning: dict[str, object] = {"on": list(series.names), "rule": "dates of change"}
    if tested:
        tuning.update(rule="correlation", alpha=ALPHA, false_discovery_rate=FALSE_DISCOVERY_RATE)
    return Clustering(
        pd.Series(labels, index=series.entities),
        method="calibrated",
        tuning=tuning,
        series=series,
        evidence={"start": start, "tested": tested},
    )


def starting_groups(n_entities: int, within: IntArray | None) -> IntArray:
    """Each entity alone, or with its known group; refuses too few or too many entities."""
    if n_entities < 2:
        raise DataError(
            "Finding clusters needs at least two entities. For a single time series use "
            "cov_type='ewc'."
        )
    check_entities(n_entities)
    return np.arange(n_entities) if within is None else joined([within])


def without_empty_periods(series: PanelSeries) -> tuple[FloatArray, BoolArray]:
    """Values and mask on the periods that some entity observes: Monday follows Friday."""
    used = series.observed.any(axis=0)
    if used.all():
        return series.values, series.observed
    return series.values[:, :, used], series.observed[:, used]


def is_common(values: FloatArray, observed: BoolArray) -> bool:
    """Whether all entities have the same value in each period."""
    first = values[observed.argmax(axis=0), np.arange(values.shape[1])]
    tolerance = 1e-13 * max(values.max(), -values.min())
    # A few entities settle it for most series.
    return all(
        np.abs((values[rows] - first) * observed[rows]).max() <= tolerance
        for rows in (slice(None, None, len(values) // 64 + 1), slice(None))
    )


def typical_length(observed: BoolArray) -> int:
    """The number of periods of the entity that holds the median observation."""
    counts = np.sort(observed.sum(axis=1))
    return int(counts[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])


def warn_if_short(observed: BoolArray) -> None:
    """For those who want the clusters themselves; a fit has its guard for what is missed."""
    if (length := typical_length(observed)) < _SHORT_PERIODS:
        warn(
            f"A typical entity has {length} periods, and below {_SHORT_PERIODS} most clusters are "
            "missed. For inference use cov_type='adaptive', which allows for that.",
            InferenceWarning,
        )


def _check_length(observed: BoolArray) -> None:
    length = typical_length(observed)
    if length < MIN_PERIODS:
        raise InferenceError(
            f"The panel is too short to find clusters: a typical entity has {length} periods, "
            f"and at least {MIN_PERIODS} are needed. {_INSTEAD}"
        )
