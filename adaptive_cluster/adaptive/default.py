"""The default on a panel: CR2 by entity, the guard on it, and the clusters that were found."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._util.typing import IntArray
from ..covariance.multiway import multiway_cr1
from ..covariance.working import quick_cr2
from ..discovery import calibrated
from ..discovery.clustering import Clustering
from ..exceptions import held_warnings
from ..fit.estimate import Estimate
from ..fit.scores import Scores
from ..panel.factor import Factor
from ..panel.grid import PanelSeries
from .by_contrast import Sandwich
from .cells import Cells
from .guard.measure import measure
from .notes import Findings, Shown


def residual_clusters(cells: Cells, start: IntArray) -> Clustering:
    """Grow each entity's `start` group by the correlations of the residuals, if there is time."""
    labels, tested = start, {}
    if calibrated.typical_length(cells.observed) >= calibrated.MIN_PERIODS:
        tested = {0: cells.time_effects}
        labels = calibrated.correlated_groups(cells.resid, cells.observed, start, tested[0])
    series = PanelSeries(
        cells.resid[np.newaxis], cells.observed, cells.entity.named_levels, ("residuals",)
    )
    return calibrated.as_clustering(labels, series, start, tested)


def sandwiches(scores: Scores, dimensions: Sequence[Factor]) -> tuple[Sandwich, ...]:
    """CR2 by each of `dimensions`, and CR1 by all at once if they are several."""
    several = [groups for groups in dimensions if groups.n_levels > 1]
    estimates = [quick_cr2(scores, groups) for groups in several]
    if len(several) > 1:
        # A negative variance is no concern here, since it can only lengthen an interval.
        with held_warnings():
            estimates.append(multiway_cr1(scores, several))
    return tuple(Sandwich.of(estimate, scores.plain_cov) for estimate in estimates)


def guarded_cr2(
    cells: Cells, shown: Shown, given: Sequence[Factor] = (), *, is_informed: bool = False
) -> Estimate:
    """The estimate. It is no shorter than by the `given` groups, and heeds the `shown` clusters.

    `is_informed` tells that other evidence than time speaks for the entities' levels.
    """
    scores, entity = cells.scores, cells.entity
    cr2 = quick_cr2(scores, entity)
    groups = shown.groups if shown.groups.n_levels > 1 else entity
    if not cells.is_regressor.any():
        note = "The model has only dummies of entities or periods, so the guard has no weights."
        return replace(cr2, clusters=shown.clustering).noting(note)

    coarser = [own for own in given if own.n_levels < entity.n_levels or len(given) > 1]
    is_new = all(groups.n_levels != own.n_levels for own in (entity, *given))
    guard = replace(
        measure(cells, Sandwich.of(cr2, scores.plain_cov)),
        found=sandwiches(scores, [groups] * is_new),
        given=sandwiches(scores, coarser),
    )
    if scores.sweep is not None:
        return replace(
            cr2, label="guarded CR2", df=guard, clusters=shown.clustering, variance=guard
        )
    findings = Findings(cells, guard, shown, given)
    effect, index = findings.reading.effect, list(scores.names)
    details: dict[str, Any] = findings.few_treated()
    details["guard"] = pd.DataFrame(
        {
            "rests_on": shown.source or groups.name,
            "ratio": effect.ratio,
            "pvalue": special.ndtr(-effect.z),
            "widening": findings.widening,
        },
        index,
    )
    if shown.clustering is not None:
        details["clusters"] = dict.fromkeys(index, shown.clustering)
    return Estimate(
        guard.matrix(cells.axes),
        "guarded CR2",
        guard,
        notes=(*findings.notes(is_informed), *cr2.notes[1:]),
        groups=(groups,),
        clusters=shown.clustering,
        details=details,
        variance=guard,
    )
