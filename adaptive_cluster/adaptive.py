"""cov_type="adaptive": find the clusters from the fit, then do inference with them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ._typing import IntArray
from .discovery.threshold import threshold_clusters
from .estimate import Estimate, no_estimate
from .exceptions import DataError
from .groups import clusters_by_row
from .options import check_choice, check_keywords, keywords_of
from .panel.grid import PanelSeries, to_grid
from .scores import Scores

_NAME = "cov_type='adaptive'"
METHODS = {"threshold": threshold_clusters}


def adaptive(
    scores: Scores, inference: str, infer: Callable[..., Estimate], options: Mapping[str, Any]
) -> Estimate:
    """Discover clusters and pass them to `infer`; `options` holds the keywords of both steps."""
    method = options.get("method", "calibrated")
    check_choice("method", method, METHODS)
    discover = METHODS[method]
    check_keywords(
        f"{_NAME} with method={method!r} and inference={inference!r}",
        options,
        ("method", "inference", "on", "within", *keywords_of(discover), *keywords_of(infer)),
    )

    def taken_by(function: Callable[..., Any]) -> dict[str, Any]:
        return {name: options[name] for name in keywords_of(function) if name in options}

    series = _series(scores, options.get("on"))
    clusters = discover(series, _within(scores, options.get("within")), **taken_by(discover))
    groups = clusters_by_row(scores, clusters)
    if clusters.n_clusters == 1:
        estimate = no_estimate(
            len(scores.params),
            "All entities fell in one cluster, and a clustered standard error needs at least "
            "two. Use inference='auto' or cov_type='ewc', which rely on time instead.",
        )
    else:
        estimate = infer(scores, groups, **taken_by(infer))
    return replace(estimate, clusters=clusters)


def _series(scores: Scores, on: Any) -> PanelSeries:
    """What discovery looks at: the scores, the residuals, the regressors, or named columns."""
    if on is None or (isinstance(on, str) and on == "scores"):
        return scores.score_series(_NAME)
    panel = scores.require_panel(_NAME)
    if isinstance(on, str) and on == "residuals":
        return to_grid(scores.resid[:, np.newaxis], ("residuals",), *panel)
    if isinstance(on, str) and on == "regressors":
        return to_grid(scores.design, scores.names, *panel)
    specs = on if isinstance(on, list | tuple) and isinstance(on[0], str) else [on]
    columns = np.column_stack([scores.rows.numbers(spec, "on") for spec in specs])
    names = tuple(spec if isinstance(spec, str) else "on" for spec in specs)
    return to_grid(columns, names, *panel, average=True)


def _within(scores: Scores, within: Any) -> IntArray | None:
    """A code for each entity: the known group that it must stay with."""
    if within is None:
        return None
    entity, _ = scores.require_panel(_NAME)
    known = scores.rows.labels(within, "within")
    parents = entity.parents_in(known)
    if parents is None:
        raise DataError(
            f"within={known.name!r} changes within some {entity.name!r}. It must give each "
            "entity one group."
        )
    return parents
