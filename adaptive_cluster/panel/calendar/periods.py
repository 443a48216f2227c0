"""A time column as a calendar: its periods in order, and the gaps between them."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import NoReturn

import numpy as np
import pandas as pd

from ..._util.storage import stored_as
from ..._util.typing import BoolArray, IntArray
from ...exceptions import DataError, DataWarning, LimitError, silence, warn
from ..factor import Calendar, Factor, compact
from ..labels import Coded, check_labels, codes_among
from .coded import may_be_coded
from .dates import read_times
from .parts import are_years
from .spacing import Spacing, months_in, spacing_of

MAX_PERIODS = 10_000_000
MAX_TEXT_TIMES = 200_000
# Times that fill less of their axis than this share no period worth the name.
_LEAST_FILLED = 0.001


@stored_as("unplaced-calendar")
class UnplacedCalendar(Calendar):
    """Periods that have no place on a regular axis.

    They serve as effects and as clusters. Asking for `positions` or `span` raises, so only
    the methods that need lags refuse them.
    """

    def __init__(self, factor: Factor, frequency: str) -> None:
        vars(self).update(
            codes=factor.codes, levels=factor.levels, name=factor.name, frequency=frequency
        )

    def __repr__(self) -> str:
        return f"UnplacedCalendar({self.name!r}, {self.n_levels} periods, {self.frequency})"

    @property
    def positions(self) -> NoReturn:  # type: ignore[override]
        # A word among numbers sorts last.
        shown = self.levels if self.n_levels < 4 else self.levels[[0, 1, -1]]
        examples = ", ".join(repr(str(level)) for level in shown)
        if self.frequency == "unordered" and self.levels.nlevels > 1:
            raise DataError(
                f"This method needs the periods in order, but the columns {self.name!r} "
                f"({examples}) are not a four-digit year beside a quarter, month or week. Make one "
                "column of dates, or number the periods with "
                f"data.groupby({list(self.levels.names)}).ngroup() if they sort in time order."
            )
        if self.frequency == "unordered":
            raise DataError(
                f"This method needs the periods in order, but the labels of {self.name!r} "
                f"({examples}) are not all numbers, or all dates written in one way whose order is "
                "beyond doubt. Convert the column with pd.to_datetime, or give the order with "
                "pd.Categorical(values, categories=[first, second, ...], ordered=True). "
                "If these are the entities, entity and time are swapped."
            )
        if self.frequency == "unread":
            raise LimitError(
                f"This method needs the periods in order, but {self.name!r} has more distinct "
                f"labels ({examples}) than the limit of {MAX_TEXT_TIMES:,} read from text. "
                "Convert them with pd.to_datetime. Round the time stamps if entities share none."
            )
        raise LimitError(
            f"This method needs regular periods, but the {self.n_levels:,} times in {self.name!r} "
            f"({examples}) fit no calendar within the limit of {MAX_PERIODS:,} periods, "
            f"at least {_LEAST_FILLED:.1%} of them observed. Round the time stamps to a period "
            f"that the entities share, as with {_how_to_round(self)}."
        )

    def take(self, rows: IntArray | BoolArray) -> Calendar:
        return UnplacedCalendar(Factor.take(self, rows), self.frequency)


def to_calendar(coded: Coded) -> Calendar:
    """Order the labels in time. Unused levels, those of dropped rows, inform the reading."""
    codes, used = compact(coded.codes, len(coded.levels))
    factor = Factor(codes, coded.levels[used], coded.name)
    if factor.levels.dtype.kind == "f":
        check_labels(factor)
    if len(used) > MAX_TEXT_TIMES and factor.levels.inferred_type == "string" and not coded.ordered:
        return UnplacedCalendar(factor, "unread")
    declared = Spacing(np.diff(used), "ordered categories")
    try:
        times, known = times_of(coded, used)
    except DataError:  # Day-first or month-first: an order that the user chose settles it.
        if coded.ordered and not _is_alphabetical(coded.levels):
            return _placed(factor, declared)
        raise
    if coded.ordered and (times is None or _order_is_deliberate(factor.levels, times)):
        return _placed(factor, declared)
    if times is None:
        return UnplacedCalendar(check_labels(factor), "unordered")
    if not (times.is_monotonic_increasing and times.is_unique):
        # Two spellings of one time ("1990Q1", "1990q1") become one period.
        keys = times.asi8 if times.dtype.kind in "mM" else times.to_numpy()
        _, first, rank = np.unique(keys, return_index=True, return_inverse=True)
        factor, times = Factor(rank[codes], factor.levels[first], coded.name), times[first]
    return _placed(factor, spacing_of(times, known))


def one_spelling(time: Coded) -> Coded:
    """The labels with each time written in one way, so that "1990q1" is no singleton."""
    if time.levels.dtype.kind != "O" or not 1 < len(time.levels) <= MAX_TEXT_TIMES:
        return time
    try:
        times = read_times(time.levels, time.name)
    except DataError:  # to_calendar says why, if the dates are still ambiguous then
        return time
    if times is None or times.is_unique:
        return time
    merged = np.append(times.factorize()[0], -1)[time.codes]
    return Coded(merged, time.levels[~times.duplicated()], time.name, time.ordered)


def times_of(coded: Coded, used: IntArray) -> tuple[pd.Index | None, pd.Index | None]:
    """The times of the levels `used`, and of all the levels that could be read with them."""
    if len(used) > MAX_TEXT_TIMES and coded.levels.inferred_type == "string":
        return None, None
    known = read_times(coded.levels, coded.name)
    if known is not None and (known.dtype.kind == "M" or len(used) == len(known)):
        return known[used], known
    # A code such as -999 or "Total" in a dropped row must not hide the dates.
    times = read_times(coded.levels[used], coded.name)
    return times, times


def _is_alphabetical(levels: pd.Index) -> bool:
    return bool(levels.astype(str).is_monotonic_increasing)


def _order_is_deliberate(levels: pd.Index, times: pd.Index) -> bool:
    """Whether ordered numbers, such as the months 10, 11, 12, 1, 2, overrule their values."""
    natural = times.is_monotonic_increasing or times.is_monotonic_decreasing
    return times.dtype.kind != "M" and not natural and not _is_alphabetical(levels)


def _placed(factor: Factor, spacing: Spacing | None) -> Calendar:
    longest = min(MAX_PERIODS, max(100_000, factor.n_levels / _LEAST_FILLED))
    if spacing is None or spacing.steps.sum(dtype=float) >= longest:
        return UnplacedCalendar(factor, "irregular")
    positions = np.append(0, np.cumsum(spacing.steps)).astype(np.intp)
    return Calendar(factor.codes, factor.levels, factor.name, positions, spacing.frequency)


def period_codes(coded: Coded, calendar: Factor) -> IntArray:
    """The period of `calendar` that each label names, in whatever spelling; else -1."""
    spans = calendar.levels
    if isinstance(spans, pd.IntervalIndex) and spans.left.dtype.kind == "M":
        dates = None if coded.levels.empty else read_times(coded.levels, coded.name)
        if isinstance(dates, pd.DatetimeIndex) and not isinstance(coded.levels, pd.IntervalIndex):
            dates = dates if spans.left.tz else dates.tz_localize(None)
            return np.append(spans.get_indexer(dates.as_unit(spans.left.unit)), -1)[coded.codes]
    codes = codes_among(coded, calendar.levels)
    if (codes >= 0).all() or not len(coded.levels):
        return codes
    try:
        theirs, ours = read_times(coded.levels, coded.name), read_times(calendar.levels, coded.name)
    except DataError:
        return codes
    if theirs is None or ours is None or not ours.is_unique:
        return codes
    return np.where(codes >= 0, codes, codes_among(Coded(coded.codes, theirs, coded.name), ours))


def warn_if_sparse(calendar: Calendar) -> None:
    """Warn, for any method or term that counts periods, of a calendar that may be misread."""
    if doubt := doubt_about(calendar):
        warn(f"{doubt} {how_to_close_gaps(calendar)}", DataWarning)


def doubt_about(calendar: Calendar) -> str:
    """A sentence on why the gaps in the calendar may not be real; empty if there is no reason."""
    gaps, name = int(np.count_nonzero(np.diff(calendar.positions) > 1)), calendar.name
    if calendar.n_levels <= 3:
        return ""
    times, is_sparse = times_in(calendar), calendar.span > 2.5 * calendar.n_levels
    read = f"a calendar ({calendar.frequency}) of {calendar.span:,}"
    if times is not None and times.dtype.kind in "iuf":
        is_odd = is_sparse and gaps > 1 and times.dtype.kind != "f" and not are_years(times)
        if may_be_coded(times.to_numpy()) or (is_odd and 5 * gaps <= calendar.n_levels):
            return (
                f"The {calendar.n_levels:,} periods of {name!r} are taken as plain numbers, on "
                f"{read}. If they are coded dates or two-digit years, their order and their gaps "
                "are wrong."
            )
    elif gaps and times is not None and _may_be_quarters(calendar, times):
        return (
            f"The periods of {name!r}, such as {str(calendar.levels[-1])!r}, are taken as months, "
            "with a gap in every year, but they may be quarters or halves."
        )
    if is_sparse and 5 * gaps > calendar.n_levels:
        return (
            f"The {calendar.n_levels:,} periods of {name!r} are unevenly spaced: they lie on "
            f"{read}, so few are adjacent and lags find few rows."
        )
    return ""


def times_in(calendar: Calendar) -> pd.Index | None:
    """The times of the periods, if their own labels are enough to read them."""
    try:
        is_declared = calendar.frequency == "ordered categories"
        return None if is_declared else read_times(calendar.levels, calendar.name)
    except DataError:
        return None


def _may_be_quarters(calendar: Calendar, times: pd.Index) -> bool:
    is_numbered = re.fullmatch(r"[\d\W]{5,8}", str(calendar.levels[0])) is not None
    is_numbered &= not isinstance(calendar.levels, pd.PeriodIndex) and times.dtype.kind == "M"
    return is_numbered and calendar.frequency == "monthly" and times.month.max() <= 4


def how_to_close_gaps(calendar: Calendar) -> str:
    """Advice whose code works on this column."""
    column, times = f"data[{calendar.name!r}]", times_in(calendar)
    if calendar.frequency == "ordered categories":
        return f"To count only those that occur, use {column}.cat.remove_unused_categories()."
    if times is not None and times.dtype.kind in "iuf" and may_be_coded(times.to_numpy()):
        return "Convert such codes with pd.to_datetime(..., format=...)."
    if calendar.levels.nlevels > 1 or not calendar.levels.is_monotonic_increasing:
        column = _as_dates(calendar, times)
    ranks = f"{column}.rank(method='dense')" if column else "a column that numbers them 1, 2, 3"
    if times is None or times.dtype.kind not in "mM" or months_in(calendar.frequency):
        return f"To treat the times that occur as consecutive, use {ranks}."
    return (
        f"Round the times to a period that the entities share, as with {_how_to_round(calendar)}, "
        f"or treat them as consecutive with {ranks}."
    )


def _as_dates(calendar: Calendar, times: pd.Index | None) -> str:
    """Code that gives the time column as the dates that we read; empty if we know of none."""
    levels, column = calendar.levels, f"data[{calendar.name!r}]"
    if times is None or times.dtype.kind != "M" or levels.nlevels > 1:
        return ""
    if levels.dtype.kind == "M":
        return column
    sample = slice(None, None, 1 + len(levels) // 200)
    for form in ("mixed", "%d/%m/%Y", "%y%m%d", "%Y%m"):
        with silence(), suppress(ValueError):
            found = pd.to_datetime(levels[sample].astype(str), format=form)
            if isinstance(found, pd.DatetimeIndex) and (found.date == times[sample].date).all():
                return f"pd.to_datetime({column}.astype(str), format={form!r})"
    return ""


def _how_to_round(calendar: Calendar) -> str:
    levels, column, times = calendar.levels, f"data[{calendar.name!r}]", times_in(calendar)
    if times is not None and times.dtype.kind == "M":
        return f"{_as_dates(calendar, times) or 'pd.to_datetime(...)'}.dt.to_period('M')"
    column = f"pd.to_numeric({column})" if levels.inferred_type == "string" else column
    return f"{column}.dt.days" if levels.dtype.kind == "m" else f"{column} // width"


def describe(calendar: Calendar) -> str:
    """The frequency and the number of gaps, for a summary: ``"annual, 2 gaps"``."""
    if isinstance(calendar, UnplacedCalendar):
        return calendar.frequency
    gaps = int(np.count_nonzero(np.diff(calendar.positions) > 1))
    return calendar.frequency + (f", {gaps:,} gap{'s' * (gaps > 1)}" if gaps else "")
