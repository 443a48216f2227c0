"""Dates from a year and a part of it."""

from typing import Any

import numpy as np
import pandas as pd

from ..._util.typing import IntArray


def as_index(stamps: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(stamps.astype("M8[us]"))


def dates_from(year: Any, month: Any, day: Any = 1) -> pd.DatetimeIndex | None:
    """Dates from their parts, or None unless every one exists."""
    if np.min(month) < 1 or np.max(month) > 12 or np.min(day) < 1 or np.max(day) > 31:
        return None
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + np.asarray(day - 1).astype("m8[D]")
    return as_index(days) if (days.astype("M8[M]") == months).all() else None


def weeks_from(year: IntArray, week: IntArray) -> pd.Index | None:
    """Weeks counted through the years. A year has a 53rd, or a week 0, only if the data does."""
    if week.min() < 0 or week.max() > 53:
        return None
    years = np.arange(year.min(), year.max() + 1)
    early, long, full = (np.isin(years, year[week == number]) for number in (0, 53, 52))
    # Where strftime's "%U" or "%W" has a week 0, the year before may end with week 51.
    short = np.append(early[1:], False) & ~full & ~long
    lengths = 52 + early.astype(int) + long - short
    weeks = (np.cumsum(lengths) - lengths + early)[year - year.min()] + week - 1
    fourth = np.datetime64(int(year.min()) - 1970, "Y").astype("M8[D]") + 3
    monday = np.busday_offset(fourth, 0, "backward", weekmask="Mon")  # of ISO week 1
    return as_index(monday + (7 * weeks).astype("m8[D]"))


def months_or_weeks(year: IntArray, part: IntArray) -> pd.Index | None:
    if part.max() <= 12:
        return dates_from(year, part)
    # A 13th part is an annual average or an accounting period, unless weeks go on from there.
    return weeks_from(year, part) if part.max() > 13 else None


def are_years(numbers: np.ndarray) -> bool:
    return bool(numbers.min() >= 1600 and numbers.max() < 2200)


def full_years(year: IntArray) -> IntArray:
    """Give two-digit years the centuries that keep them closest together, ending by 2068."""
    if year.max() >= 100:
        return np.where(year < 100, year + np.where(year > 68, 1900, 2000), year)
    seen = np.unique(year)
    last = seen[np.diff(seen, append=seen[0] + 100).argmax()]
    return year - 100 * (year > last) + (1900 if last > 68 else 2000)


def parts_of_year(year: IntArray, part: IntArray, count: int) -> pd.Index | None:
    """The `part`-th of the year's `count` halves, quarters, months, weeks or days."""
    if count == 53:
        return weeks_from(year, part)
    if part.min() < 1 or part.max() > count:
        return None
    if count == 366:
        return as_index((year - 1970).astype("M8[Y]") + (part - 1).astype("m8[D]"))
    return dates_from(year, (part - 1) * (12 // count) + 1)
