"""Effects by time since an event, with bands and tests from the fit's own inference."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._util.options import check_alpha, check_choice
from .._util.tables import Report, frame_table, number, text_table
from .._util.typing import BoolArray, FloatArray
from ..exceptions import InferenceError, held_warnings
from ..fit.estimate import JointTest, caution
from ..panel.rows import SETTLED
from ..plots.event_study import plot_event_study
from ..results.base import RobustResults
from ..results.cohorts import numbered
from ..results.figures import COLUMNS, tested
from .bands import pointwise_level
from .event_times import Cells, EventTimes, trace
from .inputs import require_ours
from .layout import number_format
from .paths import Path, path_of

_MANY_CLUSTERS = 100


@dataclass(frozen=True, eq=False, repr=False)
class EventStudy:
    """What `event_study` returns.

    Attributes
    ----------
    pretrend : JointTest
        The ``statistic`` (on the F scale) and ``pvalue`` of the test that all effects before the
        event are zero. They are NaN, with the reason in `notes`, if there is no test.
    average : Series
        The ``coef``, ``std_err``, ``pvalue``, ``lower`` and ``upper`` of the mean effect from the
        event on.
    by_cohort : DataFrame or None
        The same columns for each cohort's mean effect, if cohorts have effects of their own.
    alpha, band_alpha : float
        The level of the intervals, and the lower one at which they hold for all times at once.
    notes : tuple of str
    """

    pretrend: JointTest
    average: pd.Series
    alpha: float
    band_alpha: float
    notes: tuple[str, ...]
    _frame: pd.DataFrame
    _event: EventTimes
    _outcome: str
    by_cohort: pd.DataFrame | None = None

    def to_frame(self) -> pd.DataFrame:
        """A row for each event time, with zeros at a reference time.

        The columns are ``coef``, ``std_err`` and ``pvalue``; ``lower`` and ``upper``, the pointwise
        interval; and ``band_lower`` and ``band_upper``, the simultaneous band.
        """
        return self._frame.copy()

    def summary(self) -> Report:
        """The effects, their mean and the pre-trend test, as text, HTML or LaTeX."""
        shown = self._frame.set_axis(self._event.labels).astype(object)
        shown.loc[self._event.is_reference] = ["reference", *[""] * (shown.shape[1] - 1)]
        shown.loc["Average after"] = self.average
        ends = [f"[{self.alpha / 2:g}", f"{1 - self.alpha / 2:g}]"]
        shown.columns = ["coef", "std err", "p-value", *ends, "[band", "band]"]
        title = f"Event study of {self._outcome}"
        errors = self._frame["std_err"]
        formats = dict.fromkeys(shown, number_format(errors[errors > 0].min())) | {"p-value": ".3f"}
        tables = [frame_table(shown.rename_axis("Time"), title, formats)]
        if self.by_cohort is not None:
            means = self.by_cohort.set_axis(shown.columns[: len(COLUMNS)], axis=1)
            tables.append(frame_table(means.rename_axis("Cohort"), "", formats))
        if not np.isnan(self.pretrend.pvalue):
            test = [f"F = {number(self.pretrend.statistic, 3)}", f"p = {self.pretrend.pvalue:.3f}"]
            tables.append(text_table([["Test of no effect before the event", *test]]))
        return Report(tables, self.notes)

    def plot(self, ax: Any = None, *, band: bool = True) -> Any:
        """Draw the effects with their intervals and, if `band`, the band; return the Axes."""
        frame = self._frame.assign(label=self._event.labels, reference=self._event.is_reference)
        return plot_event_study(
            frame, ax, start=self._event.start, alpha=self.alpha, band=band, outcome=self._outcome
        )

    def __repr__(self) -> str:
        return self.summary().as_text()


def event_study(
    results: Any,
    term: str | Mapping[str, Any] | None = None,
    *,
    cohort: str | None = None,
    start: float | None = None,
    weights: str = "equal",
    alpha: float = 0.05,
) -> EventStudy:
    r"""Trace a fit's effects by time since an event.

    Every interval and test comes from the fit's own method of inference.

    Parameters
    ----------
    results
        A fit of ours, or a wrapped one, with ``event(adopted)`` in its formula or dummies of a
        numeric event time, such as ``C(rel, Treatment(-1))`` or pyfixest's ``i(rel, ref=-1)``.
    term : str or dict, optional
        Which dummies to trace, if there are several sets: any part of the term's name that only
        it has. For dummies made by hand, a dict from each coefficient to its event time, or to a
        pair of its cohort and that time.
    cohort : str, optional
        The variable of cohorts to average over, where the fit crosses it with event time.
        ``event(adopted, by_cohort=True)`` needs none.
    start : float, optional
        The first treated time, if it is not 0: a year, when years are crossed with a treated group.
    weights : {"equal", "rows"}
        Whether the average effect counts each time alike, or by its rows and their weights.
    alpha : float
        The level of the intervals and of the band.

    Returns
    -------
    EventStudy

    Notes
    -----
    The band is the fit's own interval for each time at the level :math:`\alpha^*` that solves

    .. math:: P(\min_e p_e \le \alpha^*) = \alpha ,

    where the :math:`p_e` are the p-values of t statistics with the estimates' correlations. With
    many clusters this is the sup-t band.

    If adoption is staggered and effects differ between cohorts, each coefficient mixes in the
    effects of other times, some with negative weights; see `regression_weights`. Effects
    :math:`\beta_{ce}` by cohort avoid that. They are averaged by their rows :math:`n_{ce}`, which
    are taken as fixed:

    .. math:: \beta_e = \sum_c n_{ce} \beta_{ce} \Big/ \sum_c n_{ce} .

    Examples
    --------
    >>> import adaptive_cluster as ac
    >>> castle = ac.datasets.load_castle_doctrine()
    >>> formula = "np.log(homicide) ~ event(adopted, before=3, after=2) | state + year"
    >>> res = ac.ols(formula, castle, entity="state", time="year").fit("cluster")
    >>> ac.event_study(res).to_frame().index.tolist()
    [-3, -2, -1, 0, 1, 2]
    """
    results, alpha = require_ours(results, "event_study"), check_alpha(alpha)
    check_choice("weights", weights, ("equal", "rows"))
    if start is not None and (not isinstance(start, Real) or not np.isfinite(float(start))):
        raise ValueError(f"start must be a number, the first treated time, not {start!r}.")
    first = float(start or 0)
    path = path_of(results, term, cohort, first)
    event, cells = trace(results, path, first)
    times, notes = event.times, list(event.notes)
    has_cohorts = cells.cohorts[0] is not None
    if has_cohorts and path.kind != "event":
        results, more = _knowing_cohorts(results, path)
        notes += more
    is_reference = event.is_reference
    exists = ~is_reference & np.isfinite(event.contrasts.sum(axis=1))
    contrasts, source = event.contrasts[exists], results._contrasts

    table = np.full((len(times), len(COLUMNS) + 2), np.nan)
    table[is_reference] = [0, 0, np.nan, 0, 0, 0, 0]
    table[exists, :5] = tested(results, contrasts, alpha)
    has_test = ~np.isnan(table[:, 2])
    usable = event.contrasts[has_test]
    level = pointwise_level(source.cov(usable), source.degrees_of_freedom(usable), alpha)
    with held_warnings():  # The method's own would name a level that the user never asked for.
        table[has_test, 5:] = source.intervals(usable, level)
    notes += _about_band(results, times[~has_test & ~is_reference], table[:, 5:], level)

    pretrend, about_pretrend = _pretrend(results, event.contrasts[has_test & (times < first)])
    if has_cohorts and path.kind == "event" and is_reference[times < first].all():
        about_pretrend = ["Every untreated period is the reference; ref=-1 gives a pre-trend test."]
    after, average = cells.times >= first, np.full(len(COLUMNS), np.nan)
    if after.any():
        average = tested(results, cells.mean(after, weights)[np.newaxis], alpha)[0]
    by_cohort = None
    if has_cohorts and after.any():
        by_cohort = _by_cohort(results, cells, after, weights, alpha)
        notes.insert(0, "Cohorts count by their rows and weights, whose shares are taken as fixed.")
    if after.any() and (has_cohorts or weights == "rows"):
        notes += _uncounted(results)
    how = "weights each time by its rows" if weights == "rows" else "counts each time alike"
    reading = (
        f"The band covers all the effects at once with probability {1 - alpha:g}; it is "
        f"made of the fit's {100 * (1 - level):.3g}% intervals. The average {how}."
    )
    index = pd.Index(times.astype(int) if (times % 1 == 0).all() else times, name="event_time")
    return EventStudy(
        pretrend=pretrend,
        average=pd.Series(average, COLUMNS, name="average"),
        alpha=alpha,
        band_alpha=level,
        notes=(_method(results), reading, *notes, *about_pretrend),
        _frame=pd.DataFrame(table, index, [*COLUMNS, "band_lower", "band_upper"]),
        _event=event,
        _outcome=results._overview.outcome,
        by_cohort=by_cohort,
    )


def _knowing_cohorts(results: RobustResults, path: Path) -> tuple[RobustResults, list[str]]:
    """The fit's inference again, knowing which dummies are a cohort's; and what that adds."""
    if results._kept:
        note = (
            "The data was removed, so it cannot be checked that each cohort has several clusters. "
            "If one has not, the errors are too small: call event_study before remove_data."
        )
        return results, [caution(note)]
    scores = results._scores
    cohorts = numbered(scores.names, {dummy.name: dummy.cohort for dummy in path.dummies})
    options = {name: value for name, value in results.cov_kwds.items() if name != "description"}
    twin = copy.copy(results)
    with held_warnings() as held:  # The fit has given most of them.
        twin._infer(replace(scores, cohorts=cohorts), results.cov_type, options)
    new = [note for note in twin._estimate.notes if note not in results._estimate.notes]
    return twin, [caution(note) if note in held else note for note in new]


def _uncounted(results: RobustResults) -> list[str]:
    """pyfixest keeps no regressors for these rows, so their event times cannot be known."""
    if not (count := getattr(results._scores, "dropped", {}).get(SETTLED)):
        return []
    return [
        f"The weights leave out the {count:,} rows with {SETTLED}, as the fit does. For other "
        "weights, combine the coefficients with nlcom."
    ]


def _by_cohort(
    results: RobustResults, cells: Cells, after: BoolArray, weights: str, alpha: float
) -> pd.DataFrame:
    labels = pd.Index(pd.unique(cells.cohorts[after]), name="cohort")
    means = np.array([cells.mean(after & (cells.cohorts == label), weights) for label in labels])
    numbers = pd.to_numeric(labels, errors="coerce")
    index = labels if numbers.hasnans else numbers
    return pd.DataFrame(tested(results, means, alpha), index, COLUMNS).sort_index()


def _pretrend(results: RobustResults, leads: FloatArray) -> tuple[JointTest, list[str]]:
    reason = "No effect before the event has a test of its own."
    if len(leads):
        try:
            test = results.wald_test(leads)
        except InferenceError as error:
            reason = f"{error} (Bin the early times, or see whether the band leaves out zero.)"
        else:
            statistic = float(test.statistic) / (1 if results.use_t else len(leads))
            df_denom = test.df_denom if results.use_t else None
            return JointTest(statistic, float(test.pvalue), df_denom), []
    return JointTest(np.nan, np.nan), [f"There is no pre-trend test. {reason}"]


def _about_band(
    results: RobustResults, untested: FloatArray, band: FloatArray, level: float
) -> list[str]:
    notes, overview = [], results._overview
    if len(untested):
        notes.append(
            f"There is no test at time {', '.join(f'{time:g}' for time in untested)} (the fit's "
            "summary says why), so the band and the pre-trend test leave it out."
        )
    elif overview.method in ("CR0", "CR1") and any(
        n < _MANY_CLUSTERS for _, n in overview.clusters
    ):
        notes.append(
            f"With under {_MANY_CLUSTERS} clusters {overview.method}'s band tends to be too "
            "narrow; inference='cr2' or 'wild' is safer."
        )
    if np.isinf(band).any():
        # CR2 would give a finite band for one treated cluster too, but a wrong one.
        few_treated = "n_controls" in results.details
        other = "max_sd_ratio=1, which assumes normal shocks" if few_treated else "inference='cr2'"
        notes.append(
            caution(
                f"The band is unbounded: it needs tests at the level {level:.2g}, which this "
                f"method cannot reach with so few clusters or draws. Raise alpha, or use {other}."
            )
        )
    return notes


def _method(results: RobustResults) -> str:
    overview = results._overview
    clusters = " and ".join(f"{name} ({count:,})" for name, count in overview.clusters)
    return (
        f"Inference is the fit's: {overview.method}{f', by {clusters}' if clusters else ''}. The "
        "notes in the fit's summary apply."
    )
