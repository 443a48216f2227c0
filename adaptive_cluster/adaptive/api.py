"""The options of cov_type="adaptive" and inference="auto", and the way each takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from .._util.limits import check_entities, check_resamples
from .._util.options import check_choice, check_keywords, keywords_of, listed
from .._util.typing import IntArray
from ..covariance.groups import clusters_by_row, known_dimensions
from ..covariance.multiway import multiway_cr1
from ..covariance.working import working_cr2
from ..discovery.api import METHODS, group_of_each_entity
from ..discovery.calibrated import is_common, starting_groups, typical_length
from ..discovery.clustering import Clustering
from ..discovery.steps import change_dates
from ..exceptions import InferenceError, InferenceWarning, LimitError, warn
from ..fit.estimate import Estimate, no_estimate
from ..fit.scores import Scores
from ..panel.factor import Factor
from ..panel.grid import PanelSeries, to_grid
from .cells import Cells
from .constants import MIN_PERIODS
from .default import guarded_cr2, residual_clusters
from .notes import Shown
from .outside.combined import combined
from .outside.outcomes import by_outcomes
from .outside.places import by_places
from .report import with_guard_report

_NAME = "cov_type='adaptive'"
_OTHER_EVIDENCE: dict[str, Callable[..., Estimate]] = {
    "coordinates": by_places,
    "outcomes": by_outcomes,
}
_WITHOUT_TIME = (
    "Other evidence of who belongs together can take the place of time: pass the coarsest "
    "plausible groups as within='column', or coordinates=['lat', 'lon'], or other columns as "
    "outcomes=[...]."
)

Estimator = Callable[..., Estimate]


def auto(scores: Scores, groups: Factor) -> Estimate:
    """Guarded inference with given groups. Without a panel to guard with, it is CR2."""
    if (cells := _cells_under(scores, groups)) is None:
        return working_cr2(scores, groups).noting(
            "Dependence between the clusters was not checked: that needs entity and time, "
            f"clusters of whole entities, at least {MIN_PERIODS} shared periods, and a panel "
            "within the size limits."
        )
    return guarded_cr2(cells, Shown(groups), [groups], is_informed=True)


def adaptive(
    scores: Scores, inference: str, infer: Estimator, options: Mapping[str, Any]
) -> Estimate:
    """Discover clusters and pass them to `infer`; `options` holds the keywords of both steps."""
    method, on = options.get("method", "calibrated"), options.get("on")
    _check_options(method, inference, infer, options)
    known = [] if options.get("within") is None else known_dimensions(scores, options["within"])
    is_default = method == "calibrated" and on is None
    if len(known) > 1 and not (is_default and infer is auto):
        known = [_intersection(known)]
    if others := [name for name in _OTHER_EVIDENCE if options.get(name) is not None]:
        return _with_other_evidence(scores, others, known, infer, options)
    if scores.entity is None or scores.time is None:
        if is_default and known:
            return _by_known_groups(scores, known, infer, options, "There is no entity or time")
        try:
            scores.require_panel(_NAME)
        except InferenceError as error:
            raise InferenceError(f"{error} {_WITHOUT_TIME}") from None
    if is_default:
        return _default(Cells(scores, _NAME), known, infer, options)

    check_entities(scores.require_panel(_NAME)[0].n_levels)
    discover = METHODS[method]
    tuning = _taken_by(discover, options)
    # Scores and residuals have mean zero. Other series would all be linked by their means.
    if method == "threshold" and on is not None and (not _is_builtin(on) or on == "regressors"):
        tuning.setdefault("center", True)
    series = _series(scores, on, keep_steps=method == "calibrated")
    clusters = discover(series, _within(scores, known), **tuning)
    groups = clusters_by_row(scores, clusters)
    if (cells := _cells_under(scores, groups)) is None:
        return _chosen(scores, clusters, groups, infer, options)
    source = "the scores" if on is None else f"the {on}" if _is_builtin(on) else "the given series"
    shown = Shown(groups, source, clusters)
    if infer is auto:
        return guarded_cr2(cells, shown, [groups], is_informed=bool(known))
    return _reported(cells, shown, infer, options)


def _default(
    cells: Cells, known: Sequence[Factor], infer: Estimator, options: Mapping[str, Any]
) -> Estimate:
    scores = cells.scores
    start = starting_groups(cells.shape[0], _within(scores, known))
    if (length := typical_length(cells.observed)) < MIN_PERIODS:
        reason = f"a typical entity has {length} period{'s' * (length > 1)}"
        if known:
            return _by_known_groups(scores, known, infer, options, reason.capitalize())
        raise InferenceError(
            f"The panel is too short to show dependence: {reason}, and at least {MIN_PERIODS} "
            f"are needed. {_WITHOUT_TIME}"
        )
    clusters = residual_clusters(cells, start)
    source = "the residuals" + " and the groups given as within" * (len(known) == 1)
    shown = Shown(clusters_by_row(scores, clusters), source, clusters)
    if infer is not auto:
        return _reported(cells, shown, infer, options)
    is_informed = known or any(options.get(name) is not None for name in _OTHER_EVIDENCE)
    return guarded_cr2(cells, shown, known, is_informed=bool(is_informed))


def _by_known_groups(
    scores: Scores, known: Sequence[Factor], infer: Estimator, options: Mapping[str, Any], why: str
) -> Estimate:
    """With no time to learn from, the groups given as within are the clusters."""
    if min(groups.n_levels for groups in known) < 2:
        raise InferenceError(f"{why}, and within makes one group of all rows. Use finer groups.")
    if len(known) > 1:
        estimate = multiway_cr1(scores, known)
    else:
        method = working_cr2 if infer is auto else infer
        estimate = method(scores, known[0], **_taken_by(method, options))
        if scores.entity is not None and (labels := scores.entity.parents_in(known[0])) is not None:
            clusters = Clustering(pd.Series(labels, scores.entity.named_levels))
            estimate = replace(estimate, clusters=clusters)
    return estimate.noting(
        f"{why}, so the clusters are the groups given as within, and dependence between them was "
        "not checked."
    )


def _with_other_evidence(
    scores: Scores,
    others: list[str],
    known: Sequence[Factor],
    infer: Estimator,
    options: Mapping[str, Any],
) -> Estimate:
    """Coordinates or outcomes, beside time where the panel is long enough."""
    if infer is not auto and len(others) + bool(known) > 1:
        raise InferenceError(
            f"{' and '.join(others + ['within'] * bool(known))} give different clusters, and only "
            "inference='auto' can use both. Pass one of them."
        )
    found = {
        f"the {name}": _OTHER_EVIDENCE[name](scores, **_taken_by(_OTHER_EVIDENCE[name], options))
        for name in others
    }
    if infer is not auto:
        (first,) = found.values()
        assert first.clusters is not None
        return _chosen(scores, first.clusters, first.groups[0], infer, options)
    cells = _cells(scores) if scores.entity and scores.entity.n_levels > 1 else None
    if cells is not None and cells.is_regressor.any():
        found["time"] = _default(cells, known, auto, options)
    return combined(scores, found, known)


def _reported(cells: Cells, shown: Shown, infer: Estimator, options: Mapping[str, Any]) -> Estimate:
    """The inference that the user asked for. The guard reports, and changes nothing."""
    assert shown.clustering is not None
    estimate = _chosen(cells.scores, shown.clustering, shown.groups, infer, options)
    if shown.groups.n_levels == 1:
        return estimate
    notes = (f"The clusters are {shown.describe(cells.entity)}.", *estimate.notes)
    return with_guard_report(replace(estimate, notes=notes), cells, shown.groups)


def _chosen(
    scores: Scores,
    clusters: Clustering,
    groups: Factor,
    infer: Estimator,
    options: Mapping[str, Any],
) -> Estimate:
    if clusters.n_clusters == 1:
        estimate = no_estimate(
            len(scores.params),
            "All entities fell in one cluster, and a clustered standard error needs at least "
            "two. Use inference='auto' or cov_type='ewc', which rely on time instead.",
        )
    else:
        estimate = infer(scores, groups, **_taken_by(infer, options))
    return replace(estimate, clusters=clusters)


def _check_options(
    method: Any, inference: str, infer: Estimator, options: Mapping[str, Any]
) -> None:
    check_choice("method", method, METHODS)
    for name in keywords_of(METHODS["threshold"]):
        if name in options and method != "threshold" and name not in keywords_of(infer):
            raise ValueError(
                f"Unknown keyword {name!r} for method={method!r}, which needs no tuning. It "
                "belongs to the paper's method: add method='threshold'."
            )
    takers = (METHODS[method], infer, *_OTHER_EVIDENCE.values())
    check_keywords(
        f"{_NAME} with method={method!r} and inference={inference!r}",
        options,
        ("method", "inference", "on", "within", *(name for f in takers for name in keywords_of(f))),
    )
    others = [name for name in _OTHER_EVIDENCE if options.get(name) is not None]
    if others and (method != "calibrated" or options.get("on") is not None):
        raise ValueError(f"{listed(others)} cannot be combined with on or with method='threshold'.")
    # Refused now, and not after a long search.
    if options.get("n_resamples") is not None:
        check_resamples(options["n_resamples"])
    if "distance" in options and "coordinates" not in others:
        raise ValueError("distance says how to read coordinates, so pass coordinates as well.")


def _taken_by(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in keywords_of(function) if name in options}


def _cells_under(scores: Scores, groups: Factor) -> Cells | None:
    """The cells, if `groups` is a partition of the entities of a panel that is long enough."""
    if scores.entity is None or scores.entity.parents_in(groups) is None:
        return None
    return _cells(scores)


def _cells(scores: Scores) -> Cells | None:
    if scores.time is None:
        return None
    try:
        cells = Cells(scores, "The guard")
    except LimitError:
        return None
    return cells if typical_length(cells.observed) >= MIN_PERIODS else None


def _is_builtin(on: Any) -> bool:
    return isinstance(on, str) and on in ("scores", "residuals", "regressors")


def _series(scores: Scores, on: Any, *, keep_steps: bool) -> PanelSeries:
    """What discovery looks at: the scores, the residuals, the regressors, or named columns."""
    if on is None or (isinstance(on, str) and on == "scores"):
        return scores.score_series(_NAME)
    panel = scores.require_panel(_NAME)
    if isinstance(on, str) and on == "residuals":
        return to_grid(scores.resid[:, np.newaxis], ("residuals",), *panel)
    if isinstance(on, str) and on == "regressors":
        partialled = to_grid(scores.design, scores.names, *panel)
        raw = to_grid(scores.raw_exog, scores.names, *panel, average=True)
        # Time effects would pass the dates of one group's steps on to every other group.
        for j, values in enumerate(raw.values if keep_steps else ()):
            if change_dates(values, raw.observed) is not None or is_common(values, raw.observed):
                partialled.values[j] = values
        return partialled
    specs = on if isinstance(on, list | tuple) and isinstance(on[0], str) else [on]
    columns = np.column_stack([scores.rows.numbers(spec, "on") for spec in specs])
    names = tuple(spec if isinstance(spec, str) else "on" for spec in specs)
    return to_grid(columns, names, *panel, average=True)


def _within(scores: Scores, known: Sequence[Factor]) -> IntArray | None:
    """A code for each entity: the group that it must stay with. Crossed groups give none."""
    if len(known) != 1:
        return None
    return group_of_each_entity(scores.require_panel(_NAME)[0], known[0])


def _intersection(known: Sequence[Factor]) -> Factor:
    names = [groups.name for groups in known]
    warn(
        f"These options need one partition, so within={names} keeps together only the entities "
        f"that agree in all of them. Write within=[{names}] to say so. For clustering in each "
        "dimension, leave out inference, method and on.",
        InferenceWarning,
    )
    return reduce(Factor.crossed_with, known)
