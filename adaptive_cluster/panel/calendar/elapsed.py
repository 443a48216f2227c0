"""How many periods of a calendar lie between a date and each row."""

import numpy as np
import pandas as pd

from ..._util.options import listed
from ..._util.typing import FloatArray, IntArray
from ...exceptions import DataError
from ..factor import Calendar
from ..labels import Coded, codes_among
from .adoption import from_decimal_years, read_adoption_dates
from .dates import are_spells, are_weeks, read_times
from .parts import are_years
from .spacing import months_in


def periods_since(dates: Coded, time: Coded, calendar: Calendar) -> IntArray:
    """Each row's period less that of its date. No label may be missing.

    `time` holds the labels from which `calendar` was made. Period 0 is the one that holds
    the date. Where labels do not say what their periods cover, it is the first on or after it.
    """
    if calendar.frequency == "ordered categories":
        places = codes_among(dates, time.levels)
        if (places < 0).any():
            raise _unlike(dates, time)
        return time.codes - places
    dates, time = _without_unused(dates), _without_unused(time)
    own, starts = _on_one_scale(time, dates, calendar.frequency)
    months = months_in(calendar.frequency)
    merged = isinstance(calendar.levels, pd.IntervalIndex) and own.dtype.kind == "M"
    if months and own.dtype.kind == "M":
        ends = isinstance(time.levels, pd.PeriodIndex) or (own.day >= 25).all()
        if ends or not merged:
            if isinstance(time.levels, pd.PeriodIndex):
                own = time.levels.to_timestamp(how="end")
            # A date at the end of a period closes it, in whichever month that is.
            unit = 1 if ends else next(size for size in (12, 6, 3, 1) if months % size == 0)
            then = (_month(starts) // unit)[dates.codes]
            return ((_month(own) // unit)[time.codes] - then) // (months // unit)
    own, starts = _so_that_periods_hold_dates(own, starts, time.levels, dates.levels, calendar)
    if own.dtype.kind != "M" and months and months % 12 == 0 and not (own % 1).any():
        return (
            (own.to_numpy()[time.codes] - starts.to_numpy()[dates.codes]) // (months // 12)
        ).astype(np.intp)
    if merged:
        periods = calendar.levels.right - pd.Timedelta(seconds=1)
    else:
        example = np.empty(calendar.n_levels, dtype=np.intp)
        example[calendar.codes] = time.codes
        periods = own[example]
    now = calendar.positions[calendar.codes]
    return now - _first_on_or_after(starts, periods, calendar)[dates.codes]


def _so_that_periods_hold_dates(
    own: pd.Index, starts: pd.Index, labels: pd.Index, dates: pd.Index, calendar: Calendar
) -> tuple[pd.Index, pd.Index]:
    """Move the times so that the first period on or after a date is the one that holds it."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp(how="end").floor("s"), starts
    if own.dtype.kind == "M" and calendar.frequency == "weekly" and are_weeks(labels):
        return own + pd.Timedelta(days=6), starts
    if own.dtype.kind not in "iuf" or (own % 1).any():
        return own, starts
    if isinstance(labels, pd.IntervalIndex):
        if isinstance(dates, pd.IntervalIndex):
            return own, starts
        if labels.closed == "right":
            return own, pd.Index(np.ceil(starts))
        own = own - (labels.closed != "both")
    elif are_spells(labels):
        own = own + (months_in(calendar.frequency) or 12) // 12 - 1
    return own, pd.Index(np.floor(starts + 1e-9))


def _without_unused(labels: Coded) -> Coded:
    factor = labels.factor()
    return Coded(factor.codes, factor.levels, labels.name)


def _month(stamps: pd.DatetimeIndex) -> IntArray:
    return (12 * stamps.year + stamps.month - 1).to_numpy(np.intp)


def _on_one_scale(time: Coded, dates: Coded, frequency: str) -> tuple[pd.Index, pd.Index]:
    """The levels of both as times of one kind: dates by the wall clock, durations or numbers."""
    own = read_times(time.levels, time.name)
    assert own is not None  # The calendar was made from them.
    is_dated = own.dtype.kind == "M" or (own.dtype.kind in "iuf" and are_years(own))
    together = _read_together(own, time, dates, frequency)
    if together is not None:
        own, starts = together
    elif (
        is_dated and (found := read_adoption_dates(dates.levels, dates.name, frequency)) is not None
    ):
        starts = found
    elif is_dated or (starts := read_times(dates.levels, dates.name)) is None:
        raise _unlike(dates, time)
    if own.dtype.kind == starts.dtype.kind == "M" and own.tz and starts.tz:
        starts = starts.tz_convert(own.tz)
    own, starts = (t.tz_localize(None) if t.dtype.kind == "M" else t for t in (own, starts))
    if is_dated and own.dtype.kind != "M":
        if (own % 1).any() and months_in(frequency):
            own = from_decimal_years(own.to_numpy(), slack=0.45)
            starts = starts if starts.dtype.kind == "M" else from_decimal_years(starts.to_numpy())
        elif starts.dtype.kind == "M":
            into_year = (starts.day_of_year - 1) / (365 + starts.is_leap_year)
            starts = pd.Index(starts.year + into_year)
    if len({"n" if t.dtype.kind in "iuf" else t.dtype.kind for t in (own, starts)}) > 1:
        raise _unlike(dates, time)
    return own, starts


def _read_together(
    own: pd.Index, time: Coded, dates: Coded, frequency: str
) -> tuple[pd.Index, pd.Index] | None:
    """A few labels alone may not show whether 199003 is a month or a week."""
    if not written_alike(time.levels, dates.levels):
        return None
    both = read_times(time.levels.append(dates.levels), dates.name)
    if both is None or (own.dtype.kind in "iuf" and are_years(own) and not _may_be_years(both)):
        return None
    counted_weeks = frequency == "weekly" and not isinstance(
        time.levels, pd.DatetimeIndex | pd.PeriodIndex | pd.MultiIndex
    )
    agree = both[: len(own)].equals(own) or (counted_weeks and both.dtype == own.dtype)
    return (both[: len(own)], both[len(own) :]) if agree else None


def _may_be_years(times: pd.Index) -> bool:
    return times.dtype.kind in "iuf" and times.min() >= 1000 and times.max() < 10_000


def written_alike(one: pd.Index, other: pd.Index) -> bool:
    """Whether two sets of labels can be read as one."""
    if one.nlevels > 1 or other.nlevels > 1:
        return bool(one.nlevels == other.nlevels)
    if one.dtype.kind in "iuf" and other.dtype.kind in "iuf":
        return True
    return bool(one.inferred_type == other.inferred_type == "string" or one.dtype == other.dtype)


def _first_on_or_after(starts: pd.Index, periods: pd.Index, calendar: Calendar) -> IntArray:
    """The position of that period for each start, even in a gap or beyond the data."""
    positions = calendar.positions
    keys, wanted = _as_numbers(periods), _as_numbers(starts)
    step = np.ptp(keys) / positions[-1] if len(keys) > 1 else 1.0
    if periods.dtype.kind == "M" and step > 0.9:  # The time of day plays no part.
        keys, wanted = np.floor(keys), np.floor(wanted)
        step = np.ptp(keys) / positions[-1] if len(keys) > 1 else 1.0
    rounded = periods.dtype.kind == "f" and (keys % 1).any()
    wanted = wanted - step * (0.15 if rounded else 1e-4)
    after = np.searchsorted(keys, wanted)
    nearest = np.minimum(after, len(keys) - 1)
    if calendar.frequency == "trading days":
        days, start_days = (np.ceil(v).astype(np.int64).astype("M8[D]") for v in (keys, wanted))
        week = np.isin(np.arange(7), (keys + 3) % 7).tolist()
        opening = np.busday_offset(start_days, 0, "forward", weekmask=week)
        early = np.busday_count(opening, days[nearest], weekmask=week)
    else:
        early = np.floor((keys[nearest] - wanted) / step).astype(np.intp)
    found = positions[nearest] - early
    return np.where(after > 0, np.maximum(found, positions[after - 1] + 1), found)


def _as_numbers(times: pd.Index) -> FloatArray:
    """Numbers as they are; dates and durations in days."""
    values = times.to_numpy()
    if values.dtype.kind == "M":
        # As a float, a day's last nanosecond would be the next day.
        values = values.astype("M8[us]") - np.datetime64(0, "D")
    return values / np.timedelta64(1, "D") if values.dtype.kind == "m" else values.astype(float)


def _unlike(dates: Coded, time: Coded) -> DataError:
    return DataError(
        f"The dates in {dates.name!r} ({listed(dates.levels.tolist(), 3)}) cannot be placed among "
        f"the periods of {time.name!r} ({listed(time.levels.tolist(), 2)}). Give each row the "
        "period in which its treatment starts, written as the time is, and a missing value if it "
        "is never treated."
    )
