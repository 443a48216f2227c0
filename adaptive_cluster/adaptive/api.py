"""The options of cov_type="adaptive" and inference="auto", and the way each takes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.limits import check_entities, check_resamples
from .._util.options import check_choice, check_keywords, keywords_of, listed
from .._util.typing import IntArray
from ..covariance.groups import clusters_by_row
from ..covariance.working import working_cr2
from ..discovery.api import METHODS, group_of_each_entity
from ..discovery.calibrated import MIN_PERIODS, is_common, starting_groups, typical_length
from ..discovery.clustering import Clustering
from ..discovery.steps import change_dates
from ..exceptions import InferenceError, LimitError
from ..fit.estimate import Estimate, no_estimate
from ..fit.scores import Scores
from ..inference.few_treated import few_treated
from ..panel.factor import Factor
from ..panel.grid import PanelSeries, to_grid
from .guard.cells import Cells
from .guard.measure import Guard
from .guard.partition import Partition
from .method import guarded_cr2
from .notes import describe_clusters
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
    "Other evidence of who belongs together can take the place of time: pass "
    "coordinates=['lat', 'lon'], or other columns as outcomes=[...]. Or use cov_type='cluster' "
    "with the coarsest groups that are plausible, and inference='cr2'."
)

Estimator = Callable[..., Estimate]


def auto(scores: Scores, groups: Factor) -> Estimate:
    """Guarded inference with given groups. Without a panel to guard with, it is CR2."""
    guard = _guard_for(scores, groups)
    if guard is None:
        return working_cr2(scores, groups).noting(
            "Dependence between the clusters was not checked: that needs entity and time, "
            f"clusters of whole entities, at least {MIN_PERIODS} shared periods, and a panel "
            "within the size limits."
        )
    return guarded_cr2(guard, Partition(guard.cells, groups)).estimate


def adaptive(
    scores: Scores, inference: str, infer: Estimator, options: Mapping[str, Any]
) -> Estimate:
    """Discover clusters and pass them to `infer`; `options` holds the keywords of both steps."""
    method, on = options.get("method", "calibrated"), options.get("on")
    _check_options(method, inference, infer, options)
    others = [name for name in _OTHER_EVIDENCE if options.get(name) is not None]
    if others:
        return _with_other_evidence(scores, others, infer, options)
    if scores.entity is None or scores.time is None:
        try:
            scores.require_panel(_NAME)
        except InferenceError as error:
            raise InferenceError(f"{error} {_WITHOUT_TIME}") from None
    if method == "calibrated" and on is None:
        return _default(Cells(scores, _NAME), infer, options)

    check_entities(scores.require_panel(_NAME)[0].n_levels)
    discover, within = METHODS[method], _within(scores, options.get("within"))
    tuning = _taken_by(discover, options)
    # Scores and residuals have mean zero. Other series would all be linked by their means.
    if method == "threshold" and on is not None and (not _is_builtin(on) or on == "regressors"):
        tuning.setdefault("center", True)
    clusters = discover(_series(scores, on, keep_steps=method == "calibrated"), within, **tuning)
    groups = clusters_by_row(scores, clusters)
    guard = _guard_for(scores, groups)
    if guard is None:
        return _chosen(scores, clusters, groups, infer, options)
    source = "the scores" if on is None else f"the {on}" if _is_builtin(on) else "the given series"
    partition = Partition(guard.cells, groups, source, clusters)
    if infer is auto:
        return guarded_cr2(guard, partition).estimate
    return _reported(guard, partition, infer, options)


def _default(cells: Cells, infer: Estimator, options: Mapping[str, Any]) -> Estimate:
    start = starting_groups(cells.shape[0], _within(cells.scores, options.get("within")))
    if (length := typical_length(cells.observed)) < MIN_PERIODS:
        raise InferenceError(
            f"The panel is too short to find clusters: a typical entity has {length} "
            f"period{'s' * (length > 1)}, and at least {MIN_PERIODS} are needed. {_WITHOUT_TIME}"
        )
    guard = Guard(cells)
    outcome = guarded_cr2(guard, start)
    return (
        outcome.estimate if infer is auto else _reported(guard, outcome.unguarded, infer, options)
    )


def _with_other_evidence(
    scores: Scores, others: list[str], infer: Estimator, options: Mapping[str, Any]
) -> Estimate:
    """Coordinates or outcomes, beside time where the panel is long enough."""
    cells = _cells(scores) if scores.entity and scores.entity.n_levels > 1 else None
    if options.get("within") is not None and not (cells and infer is auto):
        raise InferenceError(
            f"With {listed(others)}, within needs a panel of at least {MIN_PERIODS} periods and "
            "inference='auto'. Leave it out, or pass those groups to cov_type='cluster'."
        )
    if infer is not auto and len(others) > 1:
        raise InferenceError(
            "coordinates and outcomes give different clusters, and only inference='auto' can "
            "use both. Pass one of them."
        )
    found = {
        f"the {name}": _OTHER_EVIDENCE[name](scores, **_taken_by(_OTHER_EVIDENCE[name], options))
        for name in others
    }
    first = found[f"the {others[0]}"]
    if infer is not auto:
        assert first.clusters is not None
        return _chosen(scores, first.clusters, first.groups[0], infer, options)
    if cells is not None:
        found["time"] = _default(cells, auto, options)
    elif scores.entity is not None and (borrowed := few_treated(scores, scores.entity)):
        found["the controls"] = borrowed[1]
    return first if len(found) == 1 else combined(scores, found, cells.cr2 if cells else None)


def _reported(
    guard: Guard, partition: Partition, infer: Estimator, options: Mapping[str, Any]
) -> Estimate:
    """The inference that the user asked for. The guard reports, and changes nothing."""
    assert partition.clustering is not None
    estimate = _chosen(guard.cells.scores, partition.clustering, partition.groups, infer, options)
    if len(partition.sizes) == 1:
        return estimate
    estimate = replace(
        estimate, notes=(f"The clusters are {describe_clusters(partition)}.", *estimate.notes)
    )
    return with_guard_report(estimate, guard, partition)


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


def _guard_for(scores: Scores, groups: Factor) -> Guard | None:
    """The guard, if `groups` is a partition of the entities of a panel that is long enough."""
    if scores.entity is None or scores.entity.parents_in(groups) is None:
        return None
    cells = _cells(scores)
    return None if cells is None else Guard(cells)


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


def _within(scores: Scores, within: Any) -> IntArray | None:
    """A code for each entity: the known group that it must stay with."""
    if within is None:
        return None
    entity, _ = scores.require_panel(_NAME)
    if isinstance(within, Clustering):
        known = clusters_by_row(scores, within)
    else:
        known = scores.rows.labels(within, "within")
    return group_of_each_entity(entity, known)
