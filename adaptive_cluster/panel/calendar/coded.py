"""Numbers that are dates in a code, such as 199001, 911202 or 42010."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._util.typing import IntArray
from .parts import are_years, dates_from, full_years, months_or_weeks, parts_of_year
from .spacing import spacing_of

# How many parts a year has, by the letters before them.
_PARTS = {"h": 2, "q": 4, "qtr": 4, "quarter": 4, "m": 12, "month": 12}
_PARTS |= dict.fromkeys(("w", "wk", "week", "kw"), 53)
_COUNTS_BACK = {"ago", "bc", "bce", "before", "lag", "minus", "pre", "tm"}
# Fewer numbers could fit a rare code by chance.
_FEWEST = 5


def from_numbers(numbers: np.ndarray) -> pd.Index | None:
    """The dates that the numbers code, or else the numbers; None if any is infinite."""
    if not np.isfinite(numbers).all():
        return None
    if numbers.dtype.kind == "f" and are_years(numbers):
        numbers = np.round(numbers, 9)  # One month, computed in two ways, is one month.
    if (numbers % 1).any() or np.abs(numbers).max() > 2**62:
        dates = _year_dot_period(numbers)
        return pd.Index(numbers.astype(float)) if dates is None else dates
    whole = numbers.astype(np.int64)
    dates = None
    if whole.min() >= 10**7:
        dates = _with_clock(whole)
    elif are_years(whole // 100):
        year, part = np.divmod(whole, 100)
        # Numbers that merely count through 200,000 are no weeks.
        dates = months_or_weeks(year, part) if part.min() or np.ptp(year) else None
        if dates is not None and part.max() > 12 and np.diff(np.unique(year)).max(initial=0) > 50:
            dates = None  # 191231 and 200101 are days, and no weeks of 1912 and 2001.
    elif are_years(whole // 10) and np.ptp(whole // 10) and (whole % 10).max() == 4:
        dates = dates_from(whole // 10, whole % 10 * 3 - 2)
    if dates is None and not are_years(whole):
        dates = _in_rare_code(whole)
    return pd.Index(whole) if dates is None else dates


def _year_dot_period(numbers: np.ndarray) -> pd.Index | None:
    """1990.1 to 1990.4 as quarters, 1990.01 to 1990.12 as months, and on to 1990.52 as weeks.

    The year may also come last, as in 12.1990.
    """
    if (whole := _without_point(numbers, 4)) is not None and _end_in_years(np.unique(whole)):
        return _year_last(whole)
    if not are_years(numbers) or not np.ptp(np.floor(numbers)):
        return None
    year, part = np.divmod(np.round(numbers * 100).astype(np.int64), 100)
    if np.abs(year + part / 100 - numbers).max() > 2e-4:
        return None
    if part.max() == 40 and not (part % 10).any():
        return dates_from(year, part // 10 * 3 - 2)
    return months_or_weeks(year, part) if part.max() in (12, 52, 53) and part.min() else None


def _with_clock(whole: IntArray) -> pd.Index | None:
    """yyyymmdd, and after it perhaps hh, hhmm or hhmmss."""
    digits = len(str(whole.max())) - 8
    if digits not in (0, 2, 4, 6):
        return None
    days, clock = np.divmod(whole, 10**digits)
    clock = clock * 10 ** (6 - digits)
    hours, minutes, seconds = clock // 10_000, clock // 100 % 100, clock % 100
    if not are_years(days // 10_000) or hours.max() > 24 or np.maximum(minutes, seconds).max() > 59:
        return None
    dates = dates_from(days // 10_000, days // 100 % 100, days % 100)
    return (
        None if dates is None else dates + (3600 * hours + 60 * minutes + seconds).astype("m8[s]")
    )


def _in_rare_code(whole: IntArray) -> pd.Index | None:
    """The dates, if one code closes gaps that the numbers have, and leaves few of its own."""
    if len(whole) > 3 and _end_in_years(np.unique(whole)):
        return _year_last(whole)  # These can seem evenly spaced: 12005, 22005, 32004, 42004.
    if len(whole) < _FEWEST or whole.min() < 1 or not 100 < whole.max() < 10**8:
        return None
    plain = _steps(pd.Index(whole))
    if plain is None or plain.max() == 1:
        return None
    by_gaps: dict[int, list[pd.Index]] = {}
    for dates in _rare_readings(whole):
        steps = None if dates is None else _steps(dates)
        if steps is not None and len(steps) == len(plain) and 2 * steps.sum() <= plain.sum():
            by_gaps.setdefault(int(np.count_nonzero(steps > 1)), []).append(dates)
    gaps = min(by_gaps, default=len(plain))
    if gaps >= np.count_nonzero(plain > 1) or 4 * gaps > len(plain):
        return None
    best, *others = by_gaps[gaps]
    # 11999 is January 1999 or its 19th day, and either gives the same periods.
    is_one_calendar = all(
        np.array_equal(best.argsort(), other.argsort())
        and np.array_equal(_steps(best), _steps(other))  # type: ignore[arg-type]
        for other in others
    )
    return best if is_one_calendar else None


def _end_in_years(distinct: IntArray) -> bool:
    """Whether sorted numbers are a part of the year and then a year, and so out of time order."""
    part, year = np.divmod(distinct, 10_000)
    return bool(part[0] >= 1 and part[-1] <= 53 and are_years(year) and (np.diff(year) < 0).any())


def _year_last(whole: IntArray) -> pd.Index | None:
    part, year = np.divmod(whole, 10_000)
    return parts_of_year(year, part, next(n for n in (2, 4, 12, 53) if n >= part.max()))


def _without_point(numbers: np.ndarray, digits: int) -> IntArray | None:
    scaled = numbers * 10.0**digits
    is_whole = np.abs(scaled).max() < 10**8 and np.abs(scaled - np.round(scaled)).max() < 0.01
    return np.round(scaled).astype(np.int64) if is_whole else None


def _has_gapless_rival(distinct: IntArray) -> bool:
    """Whether some code makes consecutive periods of the numbers, and not as they stand."""
    if len(distinct) < 4 or distinct[0] < 1 or not 100 < distinct[-1] < 10**8:
        return False
    plain = _steps(pd.Index(distinct))
    has_gaps = plain is None or plain.max() > 1
    if not has_gaps and not np.ptp(np.diff(distinct)):
        return False
    for dates in _rare_readings(distinct):
        steps = None if dates is None or not dates.is_unique else _steps(dates)
        if steps is not None and steps.max() == 1:
            assert dates is not None
            if has_gaps or not dates.is_monotonic_increasing:
                return True
    return False


def _steps(times: pd.Index) -> np.ndarray | None:
    distinct = times.unique().sort_values()
    spacing = spacing_of(distinct, distinct) if len(distinct) > 1 else None
    return None if spacing is None else spacing.steps


def _rare_readings(whole: IntArray) -> Iterator[pd.Index | None]:
    """Every way to cut the numbers into a year, of four digits or two, and the rest."""
    unpadded = np.where(whole < 100_000, 10, 100)  # 20109, then 201010
    cuts = [(*np.divmod(whole, size), least) for size, least in ((10, 2), (100, 12), (1000, 366))]
    if np.ptp(unpadded):
        cuts.append((*np.divmod(whole, unpadded), 12))
    cuts += [(whole % size, whole // size, 2) for size in (100, 10_000)]
    for year, part, least in cuts:
        count = next((n for n in (2, 4, 12, 53, 366) if n >= max(part.max(), least)), None)
        if count and np.ptp(year) and _may_be_years(year):
            yield parts_of_year(full_years(year), part, count)
    year_first = whole // 10_000, whole // 100 % 100, whole % 100
    triples = [year_first]
    for size in (100, 10_000):
        one, other = np.divmod(whole // size, 100)
        triples += [(whole % size, one, other), (whole % size, other, one)]
    for year, month, day in triples:
        if _may_be_years(year):
            yield dates_from(full_years(year), month, day)


def _may_be_years(year: IntArray) -> bool:
    return bool(year.max() < 100) or are_years(year)


def after_letters(word: str, whole: IntArray) -> pd.Index | None:
    """The times of labels such as "wave 3" or "Q42010"; None unless their order is beyond doubt."""
    if word in _COUNTS_BACK:
        return None
    for year, part in (np.divmod(whole, 10_000)[::-1], np.divmod(whole, 100)):
        known = word in _PARTS and are_years(year) and part.min() > 0
        if known and (dates := parts_of_year(year, part, _PARTS[word])) is not None:
            return dates
    times = from_numbers(whole)
    is_plain = times is not None and times.dtype.kind != "M"
    return None if is_plain and may_be_coded(whole) else times


def _may_be_out_of_order(whole: IntArray) -> bool:
    """Whether numbers may be two-digit years past a century's end, or end in their year."""
    distinct = np.unique(whole)
    steps = np.diff(distinct)
    if len(distinct) < 4 or distinct[0] < 0:
        return False
    if distinct[-1] < 100:
        return bool(steps.max() >= 20 and distinct[0] + 100 - distinct[-1] <= np.median(steps))
    if _end_in_years(distinct):
        return True
    if are_years(distinct) or steps.sum() < 2.5 * len(distinct) * steps.min():
        return False
    part, year = np.divmod(distinct, 100)
    return bool(part[0] >= 1 and part[-1] <= 53 and len(np.unique(year)) <= 0.75 * len(year))


def may_be_coded(numbers: np.ndarray) -> bool:
    """Whether numbers that were taken as they are may be dates in a code."""
    if numbers.dtype.kind == "f":
        whole = None if are_years(numbers) else _without_point(numbers, 2)
        return whole is not None and _has_gapless_rival(np.unique(whole))
    return (
        _may_be_out_of_order(numbers)
        or _has_gapless_rival(np.unique(numbers))
        or _in_rare_code(numbers) is not None
    )
