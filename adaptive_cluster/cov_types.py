"""The tables from a name to its estimator, whose keyword-only parameters are its options."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ._util.options import check_choice, check_keywords, keywords_of
from .adaptive.api import adaptive, auto
from .covariance import classical, hac
from .covariance.bcl import bcl
from .covariance.cautions import screened
from .covariance.cluster import cr0, cr1
from .covariance.cohorts.api import summed_by_period, with_small_cohorts
from .covariance.cr2 import cr2
from .covariance.groups import resolve_groups
from .covariance.multiway import multiway_cr0, multiway_cr1
from .covariance.multiway_cr3 import multiway_cr3
from .covariance.spatial.conley import conley
from .discovery.clustering import Clustering
from .exceptions import InferenceError
from .fit.by_cell import by_cell
from .fit.estimate import Estimate, no_estimate
from .fit.scores import Scores
from .inference.art import art
from .inference.bootstrap.menzel import menzel
from .inference.bootstrap.pairs import multiway_pairs, pairs
from .inference.bootstrap.wild import wild
from .inference.bootstrap.wild_multiway import multiway_wild
from .inference.conley_taber import conley_taber
from .inference.im import im
from .inference.jackknife import jackknife
from .inference.scpc import scpc
from .panel.calendar.cadence import by_own_steps
from .panel.structure import check_panel

Estimator = Callable[..., Estimate]

ONE_WAY: dict[str, Estimator] = {
    "auto": auto,
    "cr0": cr0,
    "cr1": cr1,
    "cr2": cr2,
    "cr3": jackknife,
    "art": art,
    "im": im,
    "conley-taber": conley_taber,
    "wild": wild,
    "pairs": pairs,
}

MULTIWAY: dict[str, Estimator] = {
    "cr0": multiway_cr0,
    "cr1": multiway_cr1,
    "cr3": multiway_cr3,
    "wild": multiway_wild,
    "pairs": multiway_pairs,
}

_QUICKER_BY_CELL = ("auto", "cr2", "cr3", "pairs")
# Options of the default that read more of the rows than the fit does.
_NAMING_COLUMNS = ("on", "outcomes", "coordinates", "within", "size")

# Taken by every cov_type, and dealt with before the estimator is called.
COMMON_KEYWORDS = ("entity", "time", "use_t")


def _given_groups(
    scores: Scores, *, groups: Any = None, inference: str = "cr1", **options: Any
) -> Estimate:
    """Inference with groups that the user names, or else with the entities."""
    inference = _lower(inference)
    check_choice("inference", inference, ONE_WAY)
    if groups is None:
        check_keywords("cov_type='cluster'", options, ("groups", *keywords_of(ONE_WAY[inference])))
    dimensions = resolve_groups(scores, scores.entity if groups is None else groups)
    if len(dimensions) > 1 and inference not in MULTIWAY:
        raise InferenceError(
            f"inference={inference!r} is defined for one dimension of clustering, and groups has "
            f"{len(dimensions)}. Use inference='cr1' or 'cr3' or 'wild'; or, for one cluster "
            "label made of several columns, nest them: groups=[['a', 'b']]."
        )
    method = (ONE_WAY if len(dimensions) == 1 else MULTIWAY)[inference]
    owner = f"cov_type='cluster' with {len(dimensions)}-way groups and inference={inference!r}"
    check_keywords(owner, options, ("groups", "inference", *keywords_of(method), *COMMON_KEYWORDS))
    if len(dimensions) == 1 and inference in _QUICKER_BY_CELL:
        estimate = by_cell(partial(method, **options), scores, dimensions)
    else:
        estimate = method(scores, dimensions[0] if len(dimensions) == 1 else dimensions, **options)
    if groups is None:
        return estimate.noting("No groups were given, so the clusters are the entities.")
    return replace(estimate, clusters=groups) if isinstance(groups, Clustering) else estimate


def _discovered_groups(scores: Scores, *, inference: str = "auto", **options: Any) -> Estimate:
    """Inference with groups that are found from the panel."""
    inference = _lower(inference)
    check_choice("inference", inference, ONE_WAY)
    for name in ("on", "outcomes"):
        if options.get(name) is not None and str(options[name]) != "scores":
            scores.require_observations(f"Finding clusters with {name}=")
    if options.get("coordinates") is not None and scores.entity is None:
        scores.require_observations("Finding clusters without an entity")
    find = partial(adaptive, inference=inference, infer=ONE_WAY[inference], options=options)
    reads_rows = any(options.get(name) is not None for name in _NAMING_COLUMNS)
    return find(scores) if reads_rows else by_cell(find, scores)


COV_TYPES: dict[str, Estimator] = {
    "adaptive": _discovered_groups,
    "cluster": _given_groups,
    "bcl": bcl,
    "conley": conley,
    "scpc": scpc,
    "driscoll-kraay": hac.driscoll_kraay,
    "ewc": hac.ewc,
    "menzel": menzel,
    "nonrobust": classical.nonrobust,
    "HC0": classical.hc0,
    "HC1": classical.hc1,
    "HC2": classical.hc2,
    "HC3": classical.hc3,
    "hac-panel": hac.hac_panel,
    "hac-groupsum": hac.hac_groupsum,
}

_BY_PERIOD = ("driscoll-kraay", "ewc", "hac-groupsum")

# Other packages' names, for which the nearest spelling ("nonrobust", "HC3") is the wrong method.
_NAMES_ELSEWHERE = {
    "robust": "'HC1' for heteroskedasticity alone, or 'cluster' or 'adaptive' for dependence",
    "hac": "'hac-panel' for Newey-West within entities, or 'driscoll-kraay' across them too",
}


def canonical_name(cov_type: object) -> str:
    """The table's spelling of `cov_type`; case does not matter."""
    name = {known.lower(): known for known in COV_TYPES}.get(_lower(cov_type), cov_type)
    if _lower(cov_type) in ONE_WAY:
        raise ValueError(
            f"Unknown cov_type {cov_type!r}: that is a kind of inference. Use cov_type='cluster' "
            f"or 'adaptive', with inference={_lower(cov_type)!r} in cov_kwds."
        )
    if meant := _NAMES_ELSEWHERE.get(_lower(cov_type)):
        raise ValueError(f"Unknown cov_type {cov_type!r}. Use {meant}.")
    check_choice("cov_type", name, COV_TYPES)
    return str(name)


def with_panel(scores: Scores, options: Mapping[str, Any]) -> Scores:
    """`scores` with the entity and time that `options` name."""
    entity, time = options.get("entity"), options.get("time")
    if entity is not None:
        scores = replace(scores, entity=scores.rows.labels(entity, "entity"))
    if time is not None:
        scores = replace(scores, time=scores.rows.calendar(time))
    if entity is not None or time is not None:
        check_panel(scores.entity, scores.time)
        if scores.entity is not None and scores.time is not None:
            scores = replace(scores, time=by_own_steps(scores.time, scores.entity))
    return scores


def compute(scores: Scores, cov_type: str, options: Mapping[str, Any]) -> Estimate:
    """Run the estimator that `cov_type` names, and screen what it returns."""
    estimator = COV_TYPES[cov_type]
    own = {name: value for name, value in options.items() if name not in COMMON_KEYWORDS}
    if estimator not in (_given_groups, _discovered_groups):
        check_keywords(f"cov_type={cov_type!r}", own, (*keywords_of(estimator), *COMMON_KEYWORDS))
    if scores.df_resid <= 0 or not scores.resid.any():
        n = scores.n_observations
        return no_estimate(
            len(scores.params),
            f"The fit is perfect ({n:,} rows, {n - scores.df_resid:,} "
            "parameters), so no standard error can be estimated. Check that the outcome is not "
            "constant or made from the regressors, and that rows outnumber parameters.",
        )
    estimate = estimator(scores, **own)
    if cov_type == "nonrobust":
        return estimate
    is_auto = _lower(own.get("inference", "auto" if cov_type == "adaptive" else None)) == "auto"
    if scores.cohorts and cov_type in _BY_PERIOD:
        return screened(summed_by_period(estimate, scores), scores)
    return screened(with_small_cohorts(estimate, scores, is_auto=is_auto), scores)


def _lower(name: object) -> str:
    return str(name).lower()
