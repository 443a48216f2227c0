"""Dates of adoption that are written in another way than the periods, or that mean "never"."""

import re

import numpy as np
import pandas as pd

from ..._util.options import listed
from ..._util.typing import BoolArray, FloatArray
from ...exceptions import DataError, DataWarning, warn
from ..factor import Calendar
from .dates import read_times
from .parts import are_years, dates_from, months_or_weeks, parts_of_year
from .periods import times_in
from .spacing import months_in

_CODE_FOR_NEVER = re.compile(r"0|-1|-?9{2,}|-9|10{3,}")
# Day zero in Excel, SQL Server, Stata and Unix, and the least date of Python and of SQL.
_CODED_DAY = re.compile(r"(1899-12-3[01]|(1900|1960|1970|0001|1753)-01-01)\b.*")
_FOUR_DIGITS = re.compile(r"(?<![\d.:])\d{4}(?!\d)")
# A date is far past the sample after this many years, or this many periods and the sample's length.
_FAR = 20


def never_dated(dates: pd.Index, periods: pd.Index, calendar: Calendar, name: str) -> BoolArray:
    """The dates that stand for "never" and need no calendar: infinity, the word, and codes."""
    text = pd.Index([str(date).strip().lower() for date in dates], dtype=object)
    numbers = _numbers_in(text)
    own = times_in(calendar)
    codes = np.array([bool(_CODE_FOR_NEVER.fullmatch(f"{n:.15g}")) for n in numbers], dtype=bool)
    if own is not None and own.dtype.kind in "iuf":
        reach = max(_FAR, min(own.max() - own.min(), own.max() / 2))
        codes &= (numbers < own.min() - reach) | (numbers > own.max() + reach)
    else:
        codes &= ~np.isin(numbers, _numbers_in(periods.to_flat_index()))
    if (last := _last_year(own)) is not None:
        far = _years_in(text, numbers) > last + _FAR
        latest = str(calendar.levels[-1]).strip()
        # In a code such as 911202 or 42010, the first four digits are no year.
        is_rare = re.fullmatch(r"\d+(\.0)?", latest) and not latest.startswith(str(int(last)))
        codes |= far & np.isnan(numbers) if is_rare else far
    if codes.any():
        _warn_of_never(dates[codes], name)
    words = np.array([label.startswith(("never", "untreated")) for label in text], dtype=bool)
    return codes | words | np.isinf(numbers)


def _numbers_in(labels: pd.Index) -> FloatArray:
    text = pd.Series([str(label) for label in labels], dtype=object)
    return pd.to_numeric(text, errors="coerce").to_numpy(float)


def _last_year(own: pd.Index | None) -> float | None:
    if own is None or own.dtype.kind == "m":
        return None
    return own.max().year if own.dtype.kind == "M" else own.max() if are_years(own) else None


def _years_in(text: pd.Index, numbers: FloatArray) -> FloatArray:
    """The year that each label shows in four digits, even one that pandas cannot hold; else NaN."""
    years = np.array([max(map(int, _FOUR_DIGITS.findall(label)), default=np.nan) for label in text])
    long = np.isfinite(numbers) & (numbers >= 10_000)
    years[long] = [int(f"{number:.0f}"[:4]) for number in numbers[long]]
    return years


def far_ahead(starts: FloatArray, dates: pd.Index, calendar: Calendar, name: str) -> BoolArray:
    """Which dates mean "never", by the places of their `starts` on the calendar.

    Warns of those, and of codes that may or may not.
    """
    last = calendar.span - 1
    far = starts > last + max(_FAR, last)
    if far.any():
        _warn_of_never(dates[far], name)
    for place in np.flatnonzero(~far & ((starts <= 0) | (starts > last))):
        label = dates[place : place + 1].tolist()[0]
        text = str(label).removesuffix(".0")
        is_day_zero = starts[place] < -_FAR and _CODED_DAY.fullmatch(text)
        if _CODE_FOR_NEVER.fullmatch(text) or is_day_zero:
            side = "after the last" if starts[place] > 0 else "at or before the first"
            warn(
                f"{name!r} is {text} in some rows, which is taken as a date {side} period. If it "
                f"means never treated, make it missing with .replace({label!r}, np.nan).",
                DataWarning,
            )
    return far


def _warn_of_never(codes: pd.Index, name: str) -> None:
    warn(
        f"{name!r} has {listed(codes.tolist())}, which is far from every period and so is taken to "
        "mean never treated. Make it missing to silence this warning. If it is a date, write it "
        "as the periods are.",
        DataWarning,
    )


def read_adoption_dates(labels: pd.Index, name: str, frequency: str) -> pd.Index | None:
    """The labels as dates, though they be written in several ways; None if any is no date.

    A bare year does not say which month is meant, so it serves only where periods are years.
    """
    by_year = (months_in(frequency) or 1) % 12 == 0
    if labels.dtype.kind not in "iufO" or labels.nlevels > 1 or isinstance(labels, pd.PeriodIndex):
        return _as_dates(read_times(labels, name), by_year)
    text, numbers = pd.Index([str(label).strip() for label in labels]), _numbers_in(labels)
    if (
        np.isnan(numbers).all()
        and (dates := _as_dates(read_times(labels, name), by_year)) is not None
    ):
        return dates
    shapes = np.array(
        [
            re.sub(r"\d+", "9", re.sub(r"[^\W\d]{3,}", "a", label.lower()))
            if np.isnan(number)
            else str(len(f"{np.floor(number):.0f}"))
            for label, number in zip(text, numbers, strict=True)
        ]
    )
    stamps = np.empty(len(labels), dtype="M8[us]")
    for shape in np.unique(shapes):
        alike = shapes == shape
        if np.isnan(numbers[alike]).any():
            dates = _as_dates(read_times(text[alike], name), by_year)
        else:
            dates = _from_code(numbers[alike], name, by_year, frequency)
        if dates is None:
            return None
        stamps[alike] = dates.tz_localize(None)
    return pd.DatetimeIndex(stamps)


def _as_dates(times: pd.Index | None, by_year: bool) -> pd.Index | None:
    if times is None or times.dtype.kind == "M":
        return times
    is_year = by_year and times.dtype.kind in "iuf" and times.min() >= 1000
    return from_decimal_years(times.to_numpy()) if is_year else None


def _from_code(numbers: FloatArray, name: str, by_year: bool, frequency: str) -> pd.Index | None:
    """Numbers of one length. Beside periods that are dates, they can only be dates."""
    if numbers.min() < 1000:
        return None
    if numbers.max() < 10_000:
        hundredths = numbers * 100 % 100
        if not by_year and hundredths.any():
            tail = np.round(hundredths)
            is_round = np.allclose(tail, hundredths, atol=0.02, rtol=0) and tail.min() > 0
            if is_round and (tail.max() <= 12 or (tail.max() <= 40 and not (tail % 10).any())):
                raise DataError(
                    f"The dates in {name!r} are ambiguous: {numbers[0]:.6g} could be a decimal "
                    "year, or a year and its month or quarter. Write them as the periods are."
                )
        return from_decimal_years(numbers) if by_year or hundredths.any() else None
    whole = numbers.astype(np.int64)
    digits = len(str(whole[0])) - 4
    year, part = np.divmod(whole, 10**digits)
    if digits > 3 or not are_years(year):
        return _as_dates(read_times(pd.Index(numbers), name), False)
    if digits != 2:
        return parts_of_year(year, part, 366 if digits == 3 else 4)
    if by_year:  # whether the part is a quarter, a month or a week
        return dates_from(year, np.minimum(part, 12)) if part.max() <= 53 else None
    most, other = {"quarterly": (4, "quarter"), "weekly": (12, "week")}.get(frequency, (0, ""))
    if part.max() <= most:
        raise DataError(
            f"The dates in {name!r} are ambiguous: {whole[0]} could end in a month or in a "
            f"{other}. Write them as the periods are."
        )
    return months_or_weeks(year, part)


def from_decimal_years(years: np.ndarray, slack: float = 0.0) -> pd.DatetimeIndex:
    """2005.5 as 1 July 2005. A month is a twelfth of a year, and 2005.08 is a rounded 1/12.

    A time that is less than `slack` months before the start of a month is taken for it.
    """
    months = 12 * (years.astype(float) - 1970)
    nearest = np.round(months)
    rounded = [np.abs(np.round(nearest / 12, digits) - months / 12) < 2e-4 for digits in (2, 3, 9)]
    months = np.where(np.any(rounded, axis=0), nearest, months + slack)
    first = np.floor(months).astype(np.int64).astype("M8[M]")
    length = ((first + 1).astype("M8[D]") - first.astype("M8[D]")).astype(float)
    days = np.zeros(len(months)) if slack else np.floor(months % 1 * length)
    return pd.DatetimeIndex((first.astype("M8[D]") + days.astype("m8[D]")).astype("M8[us]"))
