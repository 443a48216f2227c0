"""``event(by_cohort=True)``: a dummy for each period of adoption and each time since it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._util.limits import check_regressors
from ..._util.typing import BoolArray, FloatArray, IntArray
from ...exceptions import DataError
from ..factor import Factor
from ..labels import Coded
from .events import Dummy, Event, Window


def by_cohort(
    elapsed: FloatArray, periods: FloatArray, dates: Coded, times: Coded | None, window: Window
) -> Event:
    """Each row's period of adoption (infinite for never) and its own, counted as `periods` are.

    A cohort is called by the label in `times` of its first treated period, or else by its date.
    """
    known = np.flatnonzero(~np.isnan(elapsed))
    starts = periods - elapsed
    codes = np.full(len(elapsed), -1)
    codes[known], levels = pd.MultiIndex.from_arrays([starts[known], periods[known]]).factorize(
        True
    )
    dated = known[np.isfinite(starts[known])]
    earliest = pd.Series(dates.codes[dated]).groupby(starts[dated]).min()
    labels = dict(zip(earliest.index, dates.levels[earliest.to_numpy()], strict=True))
    if times is not None:
        written = pd.Series(times.codes[known]).groupby(periods[known]).min()
        labels |= dict(zip(written.index, times.levels[written.to_numpy()], strict=True))
    cohorts = {float(start): _printed(labels[start]) for start in earliest.index}
    return Event(Coded(codes, levels, dates.name), replace(window, cohorts=cohorts))


def _printed(label: object) -> str:
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label).removesuffix(" 00:00:00")


def cohort_coding(cells: Coded, window: Window) -> tuple[Factor, FloatArray, list[Dummy]]:
    """The cohorts and periods that occur, their dummies, and what each dummy marks.

    The controls are those who are not treated within the sample, or else the last cohort until it
    adopts. Rows that have no controls get dummies too, so that they bear on no effect.
    """
    factor = cells.factor()
    starts, periods = (factor.levels.get_level_values(j).to_numpy(float) for j in (0, 1))
    times = periods - starts
    if not (times >= 0).any():
        raise DataError(
            f"No row that the fit uses is treated in {cells.name!r}, so there is no event to "
            "study. Check the dates, and the subset."
        )
    pooled = np.clip(times, window.first or -np.inf, np.inf if window.last is None else window.last)
    is_reference = np.isin(pooled, window.reference)
    in_controls = ~np.isin(starts, starts[times >= 0])
    if not in_controls.any():
        in_controls = starts == starts.max()
    is_control = in_controls & (times <= min(max(window.reference), -1))
    if window.first in window.reference:  # All early periods are the reference, so all compare.
        is_control |= times <= window.first
    is_compared = np.isin(periods, periods[is_control])
    has_base = np.isin(starts, starts[is_reference & is_compared])
    is_effect = is_compared & has_base & ~in_controls & ~is_reference
    if not (is_effect & (times >= 0)).any():
        raise DataError(
            f"No cohort of {cells.name!r} has both its reference period and controls that are "
            "still untreated once it adopts. Add never-treated entities or earlier periods, or "
            "choose a reference that occurs, as in ref='before'."
        )
    is_base = is_control | (is_reference & is_compared & ~in_controls)
    is_base |= _spanned_by_effects(starts, periods, is_base | is_effect, is_base)

    marked = np.flatnonzero(~is_base)
    keys = np.column_stack([starts, np.where(is_effect, pooled, times), ~is_effect])[marked]
    distinct, places = np.unique(keys, axis=0, return_inverse=True)
    remedy = "Bin the ends with before= and after=, use ref='before', or take longer periods."
    check_regressors(len(distinct), remedy)
    coding = np.zeros((factor.n_levels, len(distinct)), order="F")
    coding[marked, places.ravel()] = 1
    assert window.cohorts is not None
    return factor, coding, [Dummy(int(t), window.cohorts[s], not idle) for s, t, idle in distinct]


def _spanned_by_effects(
    starts: FloatArray, periods: FloatArray, settled: BoolArray, is_base: BoolArray
) -> BoolArray:
    """A cell of each period, and of each cohort, that has no base: its dummy would be collinear."""

    def one_of_each(labels: FloatArray, order: IntArray, linked: BoolArray) -> IntArray:
        free = order[(linked & ~settled & ~np.isin(labels, labels[is_base]))[order]]
        return free[np.unique(labels[free], return_index=True)[1]]

    spanned, order = np.zeros(len(starts), dtype=bool), np.arange(len(starts))
    spanned[one_of_each(periods, order[::-1], np.isin(starts, starts[is_base]))] = True
    spanned[one_of_each(starts, order, np.isin(periods, periods[is_base | spanned]))] = True
    return spanned
