"""One fit under several schemes of inference, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from .._util.options import check_alpha, listed
from .._util.tables import Report, frame_table
from ..cov_types import COV_TYPES
from ..discovery.clustering import Clustering
from ..exceptions import DataError, InferenceError, LimitError, NeedsRows, held_warnings
from ..fit.scores import Scores
from ..panel.coordinates import read_places
from ..panel.engines.source import reading_again
from ..plots.estimates import plot_forest
from ..results.base import RobustResults
from ..results.figures import figures
from ..results.terms import Entry, entries_of
from .inputs import columns_of_interest, our_results

Scheme = tuple[str, dict[str, Any]]

# A standard error falls sharply when it is below this share of that of a finer scheme.
SHARP_FALL = 0.7
_INDEPENDENT_ROWS = ("HC0", "HC1", "HC2", "HC3")
_ACROSS_ENTITIES = ("driscoll-kraay", "ewc", "hac-groupsum")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns.

    Attributes
    ----------
    results : dict
        The results under each scheme, by label.
    alpha : float
        The level of the intervals.
    notes : tuple of str
        Sharp falls, the schemes' own warnings, and default schemes that could not be used.
    """

    results: dict[str, RobustResults]
    alpha: float
    notes: tuple[str, ...]
    _frame: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each coefficient and scheme.

        The columns are ``coef``, ``std_err``, ``pvalue``, ``lower``, ``upper``, ``df``,
        ``clusters`` (of the smallest dimension) and ``falls``, which flags a sharp fall.
        """
        return self._frame.copy()

    def summary(self) -> Report:
        """A table for each coefficient, as text, HTML or LaTeX."""
        tables = []
        for name, rows in self._frame.groupby(level="param", sort=False):
            rows = rows.droplevel("param").rename_axis(None)
            shown = {
                "coef": rows["coef"],
                "std err": rows["std_err"],
                "p-value": rows["pvalue"],
                f"[{self.alpha / 2:g}": rows["lower"],
                f"{1 - self.alpha / 2:g}]": rows["upper"],
                "clusters": rows["clusters"],
            }
            if self._frame["falls"].any():
                shown["flag"] = rows["falls"].map({True: "falls", False: ""})
            formats = {"p-value": ".3f", "clusters": ",.0f"}
            tables.append(frame_table(pd.DataFrame(shown), f"Inference on {name}", formats))
        return Report(tables, self.notes)

    def plot(self, ax: Any = None, *, param: str | None = None) -> Any:
        """Draw the intervals of `param`, or of the first coefficient; return the Axes."""
        names = list(self._frame.index.unique("param"))
        param = names[0] if param is None else param
        if param not in names:
            raise ValueError(f"{param!r} was not compared. These were: {listed(names, 10)}.")
        rows = self._frame.loc[param]
        label = f"{param}, with {100 * (1 - self.alpha):g}% intervals"
        return plot_forest(rows, ax, xlabel=label)

    def __repr__(self) -> str:
        return self.summary().as_text()


@reading_again
def compare(
    results: Any,
    schemes: Any = None,
    *,
    groups: Any = None,
    coordinates: Any = None,
    cutoff: Any = None,
    distance: str | None = None,
    params: Any = None,
    alpha: float = 0.05,
) -> Comparison:
    """Tabulate the coefficients under several schemes of inference. Nothing is refitted.

    A standard error is flagged when it is below 70% of that of a finer scheme. Coarser clusters
    allow for more dependence, so such a fall usually means too few clusters, not more precision.

    Parameters
    ----------
    results
        A fit of ours, or any that `get_robustcov_results` takes.
    schemes : list or dict, optional
        The schemes, or a dict from labels to them. A scheme is ``"robust"``, ``"entity"``,
        ``"time"``, ``"two-way"``, a ``cov_type``, anything that ``groups`` takes (a list is
        multiway), or a dict of ``cov_type`` and its options. The default is the robust errors,
        the fit's own and, as far as the panel allows, by entity, two-way, Driscoll-Kraay and
        adaptive.
    groups : str, list or dict, optional
        Groupings to add, each as a one-way scheme.
    coordinates, distance : optional
        As for ``cov_type="scpc"``; by default the fit's own. They add SCPC, Conley and adaptive
        with coordinates to the default schemes, and are passed to those that `schemes` names.
    cutoff : float or list of float, optional
        Conley's cutoffs. The default is a quarter and a half of the places' typical distance
        from their centre.
    params : str or list of str, optional
        The coefficients. The default leaves out the constant and long sets of dummies, and has
        the mean of any effects by cohort.
    alpha : float
        The level of the intervals.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import adaptive_cluster as ac
    >>> income = ac.datasets.load_state_income()
    >>> res = ac.ols("np.log(income_pc) ~ year", income, entity="state", time="year").fit()
    >>> table = ac.compare(res, ["entity", "division", "driscoll-kraay"]).to_frame()
    >>> table.loc["year", "clusters"].to_dict()
    {'by state': 48.0, 'by division': 9.0, 'Driscoll-Kraay': nan}
    """
    alpha, base = check_alpha(alpha), our_results(results)
    scores = base._scores
    entries = _entries(base, params)
    names = [entry.name for entry in entries]
    added = [(label, ("cluster", {"groups": spec}), True) for label, spec in _labelled(groups)]
    spatial = _spatial_schemes(base, coordinates, cutoff, distance)
    if schemes is None:
        defaults = [(None, _scheme(name, scores), False) for name in _defaults(scores)]
        plan = [*defaults[:2], *added, *defaults[2:], *((None, one, False) for one in spatial)]
    else:
        plan = [
            (label, scheme, True)
            for label, spec in _labelled(schemes)
            for scheme in _located(_scheme(spec, scores), spatial)
        ] + added
    if not plan:
        raise ValueError("schemes is empty. Name a scheme, or leave it out for the default list.")

    fitted, cautions, notes = _run(base, plan)
    if schemes is None and base is results and not any(_same(base, f) for f in fitted.values()):
        own = _label(base)
        fitted[_unused(f"{own} (as fitted)" if own in fitted else own, fitted)] = base
    rows = {}
    for label, one in fitted.items():
        with _noted(cautions.setdefault(label, [])):
            rows[label] = _rows(one, entries, alpha)
        notes += [f"{label}: {caution}" for caution in cautions[label]]

    frame = pd.concat(rows, names=["scheme"])
    order = pd.MultiIndex.from_product([names, list(fitted)], names=["param", "scheme"])
    frame = frame.swaplevel().reindex(order)
    falls = _falls(frame["std_err"], fitted)
    frame["falls"] = [key in falls for key in frame.index]
    return Comparison(fitted, alpha, (*_methods(fitted), *_fall_notes(falls), *notes), frame)


def _run(
    base: RobustResults, plan: list[tuple[Any, Scheme, bool]]
) -> tuple[dict[str, RobustResults], dict[str, list[str]], list[str]]:
    """Each scheme's results and warnings, and why some that were not required are missing."""
    fitted: dict[str, RobustResults] = {}
    cautions, notes = {}, []
    for label, (cov_type, options), required in plan:
        heard: list[str] = []
        evidence = {"coordinates", "outcomes"} & {*options, *base.cov_kwds}
        reuse = not required and cov_type == base.cov_type == "adaptive" and not evidence
        try:
            with _noted(heard):
                one = base if reuse else base.get_robustcov_results(cov_type, **options)
        except (DataError, InferenceError, LimitError) as error:
            if required or (isinstance(error, NeedsRows) and base.model._can_serve(error)):
                raise
            notes.append(f"A default scheme (cov_type={cov_type!r}) is left out. {error}")
            continue
        label = _unused(_label(one) if label is None else str(label), fitted)
        fitted[label], cautions[label] = one, heard
    return fitted, cautions, notes


def _defaults(scores: Scores) -> list[str]:
    has_entity, has_time = scores.entity is not None, scores.time is not None
    both = has_entity and has_time
    usable = {"entity": has_entity, "two-way": both, "driscoll-kraay": has_time, "adaptive": both}
    return ["robust", *(name for name, possible in usable.items() if possible)]


def _spatial_schemes(
    base: RobustResults, coordinates: Any, cutoff: Any, distance: str | None
) -> list[Scheme]:
    if coordinates is None:
        coordinates = base.cov_kwds.get("coordinates")
        distance = distance or base.cov_kwds.get("distance")
    if coordinates is None:
        if cutoff is None and distance is None:
            return []
        raise ValueError("cutoff and distance belong to the spatial schemes: pass coordinates too.")
    where = {"coordinates": coordinates, "distance": distance or "great-circle"}
    places = read_places(base._scores.rows, entity=base._scores.entity, **where)
    cutoffs = [places.reach, 2 * places.reach] if cutoff is None else np.ravel(cutoff).tolist()
    conley = [("conley", {**where, "cutoff": one}) for one in cutoffs]
    return [*conley, ("scpc", where), ("adaptive", where)]


def _located(scheme: Scheme, spatial: list[Scheme]) -> list[Scheme]:
    """A scheme that the user named, with the coordinates and cutoffs if it takes them."""
    cov_type, options = scheme
    found = [(name, {**where, **options}) for name, where in spatial if name == cov_type.lower()]
    return (found[:1] if "cutoff" in options else found) or [scheme]


def _labelled(specs: Any) -> list[tuple[Any, Any]]:
    if isinstance(specs, Mapping) and "cov_type" not in specs:
        return list(specs.items())
    if isinstance(specs, list | tuple):
        return [(None, spec) for spec in specs]
    return [] if specs is None else [(None, specs)]


def _scheme(spec: Any, scores: Scores) -> Scheme:
    """The cov_type and options that `spec` stands for."""
    if isinstance(spec, tuple) and len(spec) == 2 and isinstance(spec[1], Mapping):
        return spec[0], dict(spec[1])
    if isinstance(spec, Mapping):
        options = {**spec, **spec.get("cov_kwds", {})}
        options.pop("cov_kwds", None)
        return options.pop("cov_type", "cluster"), options
    if not isinstance(spec, str):
        return "cluster", {"groups": spec}
    if spec == "robust":
        return "HC1", {}
    if spec.lower() in map(str.lower, COV_TYPES):
        return spec, {}
    panel = {"entity": scores.entity, "time": scores.time}
    wanted = list(panel) if spec == "two-way" else [spec] if spec in panel else []
    if not wanted or spec in scores.rows.table.columns:
        return "cluster", {"groups": spec}
    dimensions = []
    for role in wanted:
        factor = panel[role]
        if factor is None:
            raise InferenceError(f"The scheme {spec!r} needs a fit that was given {role}=.")
        dimensions.append(factor)
    return "cluster", {"groups": dimensions}


@contextmanager
def _noted(cautions: list[str]) -> Iterator[None]:
    """Collect our warnings, which belong in the table beside the scheme's name."""
    with held_warnings() as messages:
        yield
    cautions.extend(message for message in dict.fromkeys(messages) if message not in cautions)


def _label(results: RobustResults) -> str:
    if results.cov_type != "cluster":
        plain = {"HC1": "robust", "driscoll-kraay": "Driscoll-Kraay", "ewc": "EWC", "scpc": "SCPC"}
        label, options = plain.get(results.cov_type, results.cov_type), results.cov_kwds
        if label == "conley":
            label = f"Conley {options['cutoff']:g}"
        elif label == "adaptive":
            given = [name for name in ("coordinates", "outcomes") if options.get(name) is not None]
            label = ", ".join([label, *given])
    elif isinstance(results.cov_kwds.get("groups"), Clustering):
        label = "by clustering"
    else:
        names = [groups.name for groups in results._estimate.groups]
        label = f"by {' and '.join(names) or 'groups'}"
    inference = results.cov_kwds.get("inference")
    return label if inference is None else f"{label}, {inference}"


def _unused(label: str, taken: Mapping[str, Any]) -> str:
    candidates = [label, *(f"{label} ({number})" for number in range(2, len(taken) + 2))]
    return next(candidate for candidate in candidates if candidate not in taken)


def _same(one: RobustResults, other: RobustResults) -> bool:
    return one._estimate.label == other._estimate.label and np.allclose(
        one.bse, other.bse, rtol=1e-9, atol=0, equal_nan=True
    )


def _entries(results: RobustResults, params: Any) -> list[Entry]:
    every = {entry.name: entry for entry in entries_of(results)}
    means = [entry for entry in every.values() if entry.place is None]
    if params is None:
        usual = (every[results._scores.names[j]] for j in columns_of_interest(results, None))
        return [*means, *(entry for entry in usual if not (means and entry.is_detail))]
    names = list(dict.fromkeys(params if pd.api.types.is_list_like(params) else [params]))
    others = [name for name in names if every.get(name) not in means]
    if others or not names:
        columns_of_interest(results, others)  # It refuses those that were not estimated.
    return [every[name] for name in names]


def _rows(results: RobustResults, entries: list[Entry], alpha: float) -> pd.DataFrame:
    counts = [groups.n_levels for groups in results._estimate.groups]
    fewest = float(min(counts, default=np.nan))
    return figures(results, entries, alpha).assign(clusters=fewest).rename_axis("param")


def _is_coarser(coarse: RobustResults, fine: RobustResults) -> bool:
    """Whether `coarse` allows for all the dependence that `fine` does."""
    fine_groups, coarse_groups = fine._estimate.groups, list(coarse._estimate.groups)
    scores = coarse._scores
    if coarse.cov_type in _ACROSS_ENTITIES and scores.time is not None:
        coarse_groups = [scores.time]
    elif coarse.cov_type == "adaptive" and not coarse_groups and scores.entity is not None:
        coarse_groups = [scores.entity]
    if fine.cov_type in _INDEPENDENT_ROWS:
        return bool(coarse_groups) or coarse.cov_type == "scpc"
    return bool(fine_groups) and all(
        any(small.parents_in(large) is not None for large in coarse_groups) for small in fine_groups
    )


def _falls(
    errors: pd.Series, fitted: dict[str, RobustResults]
) -> dict[tuple[str, str], tuple[float, str]]:
    """For each coefficient and scheme that falls sharply: by how much, and from which scheme."""
    falls: dict[tuple[str, str], tuple[float, str]] = {}
    for coarse, fine in permutations(fitted, 2):
        ratios = errors.xs(coarse, level="scheme") / errors.xs(fine, level="scheme")
        low = ratios[ratios < SHARP_FALL]
        one, other = fitted[coarse], fitted[fine]
        if len(low) and _is_coarser(one, other) and not _is_coarser(other, one):
            for name, ratio in low.items():
                falls[name, coarse] = min((ratio, fine), falls.get((name, coarse), (1.0, "")))
    return falls


def _methods(fitted: dict[str, RobustResults]) -> list[str]:
    users: dict[str, list[str]] = {}
    for label, results in fitted.items():
        if results._estimate.label != label:
            users.setdefault(results._estimate.label, []).append(label)
    methods = "; ".join(f"{method} ({', '.join(labels)})" for method, labels in users.items())
    return [f"Methods: {methods}."] if users else []


def _fall_notes(falls: dict[tuple[str, str], tuple[float, str]]) -> list[str]:
    if not falls:
        return []
    cases = "; ".join(
        f"for {name}, {coarse!r} gives {ratio:.0%} of {fine!r}"
        for (name, coarse), (ratio, fine) in falls.items()
    )
    return [
        f"A standard error falls sharply under a coarser scheme: {cases}. That usually comes "
        "from too few clusters, rarely from negative correlation. Unless the design explains it, "
        "report the larger error."
    ]
