"""Placebo regressors on the user's own data: which methods hold their size here?"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._util.options import check_choice, seed_from
from .._util.typing import FloatArray, IntArray, Seed
from ..covariance.groups import resolve_groups
from ..exceptions import DataError, InferenceError
from ..fit.scores import Scores
from ..inference.bootstrap.resampling import data_order
from ..model import PanelOLS
from ..panel.coordinates import check_distance, read_places
from ..panel.engines.source import reading_again
from ..panel.factor import Factor
from ..panel.sample import Sample
from ..simulation.designs import group_law, group_series
from ..simulation.fields import spatial_law, spatial_series
from ..simulation.rates import Method, Methods, RejectionRates, rejection_rates

Maker = Callable[[np.random.Generator, Any, int], FloatArray]

_NAME = "(placebo)"
KINDS: dict[str, Maker] = {"law": group_law, "series": partial(group_series, rho=0.9, share=0.5)}


@reading_again
def placebo(
    results: Any,
    groups: Any = None,
    *,
    coordinates: Any = None,
    reach: float | None = None,
    distance: str | None = None,
    kind: str = "both",
    methods: Methods | None = None,
    alpha: float = 0.05,
    n_resamples: int = 500,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> RejectionRates:
    r"""Add a made-up regressor to the model many times, and count how often it is significant.

    .. math:: y_{it} = x_{it}'\beta + \delta z_{it} + \text{effects} + u_{it}

    The placebo z is drawn at random, so every rejection of :math:`\delta = 0` is false.

    Parameters
    ----------
    results : results of a least-squares fit, with an entity and a time or with `coordinates`
        Its outcome, regressors, weights and effects are kept.
    groups : str, array_like or Clustering, optional
        The level at which the placebo is assigned: best that of the real treatment. The
        default is the fit's clusters if there are at least four, or else the entity.
    coordinates, distance : optional
        As for ``cov_type="scpc"``; without `groups`, the fit's own. The placebo is then smooth
        in space, `groups` only name a rival method, and a cross-section will do.
    reach : float, optional
        The placebo's correlation is exp(-distance / reach), in kilometres. The default is a
        quarter of the places' typical distance from their centre.
    kind : {"both", "law", "series"}
        A law switches half the groups from 0 to 1, each at a random date in the middle half of
        the sample. A series is a group's AR(0.9) plus an entity's. In space, a law spreads
        from where a random field is lowest, and a series has such fields as its shocks.
    methods : list or dict, optional
        Each a ``cov_type``, or a pair of ``cov_type`` and ``cov_kwds``; a dict names them. The
        default is the fit's own method, adaptive, by entity, two-way, Driscoll-Kraay, EWC, and
        CR2 on `groups`; in space also SCPC, and Conley with a cutoff of twice the reach.
    alpha : float
        The nominal level.
    n_resamples : int
        Draws of each kind. 500 give a simulation error of 0.01 near 0.05.
    rng : int or Generator, optional
        The source of randomness; a fixed seed by default.
    n_jobs : int, optional
        As in joblib, on its active backend. The result does not depend on either.
    progress : bool
        Whether a slow run shows a bar.

    Returns
    -------
    RejectionRates
        With ``summary()``, and ``to_frame()`` indexed by kind and method.

    Examples
    --------
    >>> import adaptive_cluster as ac
    >>> data = ac.simulation.clustered_panel([6] * 8, 60, share=0.8, rho=0.8)
    >>> res = ac.ols("y ~ x", data, entity="entity", time="time", entity_effects=True).fit()
    >>> rates = ac.placebo(res, "cluster", kind="law", methods=["HC1", "adaptive"], n_resamples=20)
    >>> (rates.to_frame()["rejection_rate"] > 0.4).to_dict()
    {('law', 'HC1'): True, ('law', 'adaptive'): False}
    """
    check_choice("kind", kind, ("both", *KINDS))
    sample = _sample_of(results)
    if coordinates is None and groups is None:
        coordinates = results.cov_kwds.get("coordinates")
        distance = distance or results.cov_kwds.get("distance")
    if coordinates is not None:
        where = {"coordinates": coordinates, "distance": distance or "great-circle"}
        plan = _in_space(results, groups, where, reach)
    elif reach is None and distance is None:
        plan = _by_groups(results, groups)
    else:
        raise ValueError("reach and distance describe a spatial placebo: pass coordinates too.")
    methods = plan.methods if methods is None else methods
    run = partial(rejection_rates, alpha=alpha, n_resamples=n_resamples, rng=seed_from(rng))
    runs = {
        name: run(
            partial(_with_placebo, sample, plan.units, plan.rows, plan.makers[name]),
            _NAME,
            methods,
            n_jobs=n_jobs,
            progress=progress,
        )
        for name in (KINDS if kind == "both" else [kind])
    }
    return RejectionRates(
        pd.concat({name: one.pvalues for name, one in runs.items()}, axis=1, names=["kind"]),
        pd.concat({name: one.lengths for name, one in runs.items()}, axis=1, names=["kind"]),
        alpha,
        f"Placebo rejection rates for {sample.endog_name}",
        (plan.note, *(f"{name}: {note}" for name, one in runs.items() for note in one.notes)),
    )


@dataclass(frozen=True, eq=False)
class _Plan:
    """`makers` draw a series for each of `units`, and `rows` says which unit a row belongs to."""

    makers: dict[str, Maker]
    units: Any
    rows: IntArray
    methods: dict[str, Method]
    note: str


def _by_groups(results: Any, groups: Any) -> _Plan:
    scores = results._scores
    entity, time = scores.require_panel("placebo without coordinates")
    if time.n_levels < 2 or entity.n_levels < 2:
        raise InferenceError("placebo needs at least two entities and two periods, or coordinates.")
    assigned = _assignment(results, groups)
    labels = entity.parents_in(assigned)
    if labels is None:
        raise DataError(
            f"groups={assigned.name!r} changes within some {entity.name!r}. A placebo is "
            "assigned to whole entities, so give each entity one group."
        )
    note = f"Placebos were assigned by {assigned.name} ({assigned.n_levels:,} groups)."
    if groups is None:
        note += " Pass groups= to try the level at which the real treatment is assigned."
    methods = _own_method(results, {}) | {"adaptive": "adaptive"} | _rivals(scores, assigned)
    # Numbered by the data, so that labels cannot change a draw.
    order = data_order(scores, entity)
    return _Plan(
        KINDS, pd.factorize(labels[order])[0], np.argsort(order)[entity.codes], methods, note
    )


def _in_space(results: Any, groups: Any, where: dict[str, Any], reach: float | None) -> _Plan:
    scores = results._scores
    places = read_places(scores.rows, entity=scores.entity, **where)
    places.require(5, "A spatial placebo")
    reach = places.reach if reach is None else check_distance("reach", reach, places)
    spatial: dict[str, Method] = {
        "adaptive": ("adaptive", where),
        "scpc": ("scpc", where),
        "conley": ("conley", {**where, "cutoff": 2 * reach}),
    }
    known = None if groups is None else _assignment(results, groups)
    makers: dict[str, Maker] = {
        "law": partial(spatial_law, reach=reach),
        "series": partial(spatial_series, reach=reach),
    }
    note = (
        f"Placebos were drawn on {len(places):,} places, with a reach of {reach:,g}{places.unit}. "
        "Pass reach= to match the real regressor."
    )
    methods = _own_method(results, where) | spatial | _rivals(scores, known)
    return _Plan(makers, places.points, places.of_rows.codes, methods, note)


def _with_placebo(
    sample: Sample, units: Any, rows: IntArray, make: Maker, rng: np.random.Generator
) -> PanelOLS:
    """The model of `sample` with one more regressor."""
    time = sample.time
    series = make(rng, units, 1 if time is None else time.n_levels)
    column = series[rows, 0 if time is None else time.codes]
    exog = np.vstack([sample.exog.T, column]).T
    names = (*sample.exog_names, _NAME)
    return PanelOLS._from_sample(replace(sample, exog=exog, exog_names=names, formula=None))


def _sample_of(results: Any) -> Sample:
    if not hasattr(results, "_scores"):
        raise TypeError(
            "placebo takes this package's results. For another package's fit, pass "
            "get_robustcov_results(fit, 'adaptive', entity=..., time=...)."
        )
    scores: Scores = results._scores
    if not (scores.is_least_squares and hasattr(results, "_fit")):
        raise InferenceError(
            f"placebo refits the model by least squares, and this is {scores.family}. "
            "Run it on the linear model of the same outcome, from ols()."
        )
    panel = {"entity": scores.entity, "time": scores.time}
    return replace(results._fit.sample, **panel, exog=scores.raw_exog, exog_names=scores.names)


def _assignment(results: Any, groups: Any) -> Factor:
    scores = results._scores
    if groups is not None:
        dimensions = resolve_groups(scores, groups)
        if len(dimensions) > 1:
            raise DataError("A placebo is assigned at one level: give a single column as groups.")
        return dimensions[0]
    own = list(results._estimate.groups)
    if results.clusters is not None and results.clusters.n_clusters > 1:
        own = own or resolve_groups(scores, results.clusters)
    suitable = (g for g in own if g.n_levels >= 4 and scores.entity.parents_in(g) is not None)
    return next(suitable, scores.entity)


def _own_method(results: Any, where: dict[str, Any]) -> dict[str, Method]:
    """The fit's method, unless it is the default, which is tried anyway."""
    skipped = ("description", "entity", "time")
    options = {name: value for name, value in results.cov_kwds.items() if name not in skipped}
    if results.cov_type == "adaptive" and results.use_t and set(options) <= {"use_t", *where}:
        return {}
    return {f"this fit ({results.cov_type})": (results.cov_type, options)}


def _rivals(scores: Scores, known: Factor | None) -> dict[str, Method]:
    entity, time = scores.entity, scores.time
    methods: dict[str, Method] = {"robust": "HC1"}
    if entity is not None and time is not None and time.n_levels > 1:
        methods = {
            "by entity": ("cluster", {"groups": entity}),
            "two-way": ("cluster", {"groups": [entity, time]}),
            "driscoll-kraay": "driscoll-kraay",
            "ewc": "ewc",
        }
    if known is not None:
        methods["known groups"] = "cluster", {"groups": known, "inference": "cr2"}
    return methods
