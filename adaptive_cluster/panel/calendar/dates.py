"""Reading the distinct labels of a time column as dates or as numbers."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._util.typing import IntArray
from ...exceptions import DataError
from ..columns import try_numbers
from .coded import after_letters, from_numbers
from .parts import (
    are_years,
    as_index,
    dates_from,
    full_years,
    months_or_weeks,
    parts_of_year,
    weeks_from,
)

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for length in (3, 4, len(name))
}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_YEAR, _SEP = r"(?P<year>\d{4})", r"[-/:_., ]*"
_ANY_YEAR = r"'?(?P<year>\d{4}|\d\d)"
_NAME, _DAY = r"(?P<name>[a-z]{3,9})", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_QUARTER = r"(?:q|qtr|quarter) ?(?P<quarter>0?[1-4])"
_WEEK = r"(?:w|wk|week|[cekw]w)[-_. ]?(?P<week>\d\d?)"
_CLOCK = r"(?:[ t,]+(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[ap]m)?)?"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_ANY_YEAR}{_SEP}{_QUARTER}",
        rf"{_QUARTER}{_SEP}{_ANY_YEAR}",
        rf"(?P<quarter>[1-4])q{_SEP}{_ANY_YEAR}",
        rf"{_YEAR}:(?P<quarter>[1-4])",
        rf"{_YEAR}{_SEP}[hs](?P<semester>[12])",
        rf"[hs](?P<semester>[12]){_SEP}{_YEAR}",
        rf"(?P<semester>[12])h{_SEP}{_ANY_YEAR}",
        rf"{_ANY_YEAR}{_SEP}{_WEEK}(?:-[1-7])?",
        rf"{_WEEK}[-/:_., ]+{_ANY_YEAR}",
        rf"{_YEAR}(?:{_SEP}m|[-/:_. ])(?P<month>\d\d?)",
        rf"m?(?P<month>\d\d?)[-/. ]{_YEAR}",
        rf"{_YEAR}[-/. ](?P<month>\d\d?)[-/. ]{_DAY}{_CLOCK}",
        rf"{_NAME}{_SEP}{_ANY_YEAR}",
        rf"{_YEAR}{_SEP}{_NAME}(?:{_SEP}{_DAY}{_CLOCK})?",
        rf"{_DAY}{_SEP}{_NAME}{_SEP}{_ANY_YEAR}{_CLOCK}",
        rf"{_NAME}{_SEP}{_DAY}[-/., ]+{_ANY_YEAR}{_CLOCK}",
        rf"(?P<first>\d\d?)[-/. ](?P<second>\d\d?)[-/. ]{_ANY_YEAR}{_CLOCK}",
    )
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d[\d:.]*\s?(?P<zone>Z|[-+]\d\d:?\d\d)?)?")
_YEAR_RANGE = re.compile(r"(\d{4}|\d\d) ?[-/_\u2013] ?(\d{4}|\d\d)")
# What surrounds a time and adds nothing: the World Bank's "[YR1990]", and the kind of year.
_NOTE = re.compile(r"\s*\[yr\w+\]$")
_KIND_OF_YEAR = re.compile(
    r"(?<![a-pr-z])(?:(?:fiscal|financial|school|academic|tax)(?: year)?|s?fye?|[acs]y|y|yr|year)"
    r"(?![a-z])[-_.' ]*"
)
_RANGE_BESIDE_QUARTER = re.compile(r"(?<=\d\d)[-/\u2013](?:\d{4}|\d\d)(?=[-:_ ]*q\d$|$)")
_PART = re.compile(
    r"(q|qtr|quarter|m|month|w|wk|week|h|s)?[-_. ]?(\d{1,3})(?:st|nd|rd|th)? ?(q|qtr|quarter)?"
)
_COUNTER = re.compile(r"([^\W\d_]+)[ _.]?(\d{1,15})")


def read_times(levels: pd.Index, name: str) -> pd.Index | None:
    """The time of each label, as dates, durations or numbers; None if they are not times."""
    if isinstance(levels, pd.DatetimeIndex | pd.TimedeltaIndex):
        return levels
    if isinstance(levels, pd.PeriodIndex):
        within_day = (levels.asfreq("D", "start") == levels.asfreq("D", "end")).all()
        if within_day and not levels.freqstr.endswith(("D", "B")):
            return levels.to_timestamp()
        return as_index(levels.asfreq("D", "start").asi8.astype("M8[D]"))
    if isinstance(levels, pd.MultiIndex):
        return _from_columns(levels)
    if isinstance(levels, pd.IntervalIndex):
        is_open = np.isinf(levels.length.to_numpy()).any()
        return pd.RangeIndex(len(levels)) if is_open else levels.right
    if levels.dtype.kind in "iu":
        return from_numbers(levels.to_numpy())
    if levels.inferred_type in ("date", "datetime", "datetime64"):
        if any(getattr(level, "tzinfo", None) is not None for level in levels):
            return pd.to_datetime(levels, utc=True)
        return as_index(levels.to_numpy())
    numbers = try_numbers(pd.Series(levels))
    if numbers is not None:
        return from_numbers(numbers)
    return _from_text(levels.astype(str), name)


def _from_columns(levels: pd.MultiIndex) -> pd.Index | None:
    """A year column beside a half, quarter, month, week or day, or a month and a day."""
    columns = [levels.get_level_values(i) for i in range(levels.nlevels)]
    years = [_year_column(column) for column in columns]
    place = next((i for i, year in enumerate(years) if year is not None), None)
    if place is None or len(columns) > 3:
        return None
    year = years[place]
    assert year is not None
    parts = [_part_column(levels, i) for i in range(levels.nlevels) if i != place]
    if any(part is None for part in parts):
        return None
    (numbers, kind), *rest = sorted(filter(None, parts), key=lambda part: part[1] == "d")
    if rest and kind == "q":  # The month says it all.
        return dates_from(year, rest[0][0])
    if rest:
        return dates_from(year, numbers, rest[0][0])
    most = numbers.max()
    if kind == "d" or most > 53:
        return as_index((year - 1970).astype("M8[Y]") + (numbers - 1).astype("m8[D]"))
    if kind == "w" or most >= 52:
        return weeks_from(year, numbers)
    count = 12 if kind == "m" else max(4 if kind == "q" else 2, most)
    if numbers.min() < 1 or most > count:
        return None
    if 12 % count:  # such as 13 accounting periods
        return pd.Index(year * count + numbers) if count > 12 else dates_from(year, numbers)
    return parts_of_year(year, numbers, count)


def _year_column(column: pd.Index) -> IntArray | None:
    codes, labels = column.factorize()
    times = read_times(labels, str(column.name))
    if times is None or times.dtype.kind not in "iu" or not are_years(times.to_numpy()):
        return None
    return times.to_numpy(np.int64)[codes]


def _part_column(levels: pd.MultiIndex, place: int) -> tuple[IntArray, str] | None:
    """Each label's number within the year, and "m", "q", "w" or "d" where the kind is known."""
    used, codes = np.unique(levels.codes[place], return_inverse=True)
    labels = [str(label).strip().lower().removesuffix(".0") for label in levels.levels[place][used]]
    name = str(levels.names[place]).lower()
    kinds = {"w": "week|wk|^w", "q": "quarter|qtr|^f?q", "m": "month|^mo?n?$|mth", "d": "day|^d"}
    kind = next((kind for kind, words in kinds.items() if re.search(words, name)), "")
    if all(label.rstrip(".") in _MONTH_NUMBERS for label in labels):
        numbers, kind = np.array([_MONTH_NUMBERS[label.rstrip(".")] for label in labels]), "m"
    elif set(labels) <= _ROMAN.keys():
        numbers = np.array([_ROMAN[label] for label in labels])
    elif matches := _match_all(_PART, labels):
        numbers = np.array([int(match[2]) for match in matches])
        kind = (matches[0][1] or matches[0][3] or kind)[:1]
    else:
        return None
    from_first = (numbers - numbers[0]) % 12 + 1
    if kind == "m" and len(used) == 12 and (np.diff(from_first) == 1).all():
        numbers = from_first  # Categories from October to September: the months of a fiscal year.
    return numbers[codes], kind


def _from_text(written: pd.Index, name: str) -> pd.Index | None:
    text = written.str.strip()
    iso = _ISO.fullmatch(text[0])
    if iso:
        try:
            # A date cut short ("1990-01") would be completed without a word.
            if text.str.len().min() >= 10:
                return pd.to_datetime(text, format="ISO8601", utc=bool(iso["zone"]))
        except ValueError:
            pass
    labels = _bare_labels(text)
    for read in (_written_numbers, _year_ranges):
        times = read(labels)
        if times is not None:
            return times
    matches = _match_all(_COUNTER, labels)
    words = {match[1] for match in matches}
    if len(words) == 1 and not words <= _MONTH_NUMBERS.keys():
        return after_letters(words.pop(), np.array([int(match[2]) for match in matches]))
    for form in _FORMS:
        matches = _match_all(form, labels)
        if matches:
            fields = {key: [match[key] for match in matches] for key in form.groupindex}
            return _from_fields(fields, written, name)
    return None


def _bare_labels(text: pd.Index) -> list[str]:
    """The labels in lower case, without words such as "FY", whose years may have two digits."""
    labels = [_NOTE.sub("", label) for label in text.str.lower()]
    if all(map(_KIND_OF_YEAR.search, labels)):
        labels = [_KIND_OF_YEAR.sub(" ", label).strip(" -_()") for label in labels]
        if all(len(label) == 2 and label.isdecimal() for label in labels):
            return [str(year) for year in full_years(np.array(labels).astype(np.int64))]
    if all("q" in label for label in labels):  # "2019-20 Q1"
        return [_RANGE_BESIDE_QUARTER.sub("", label) for label in labels]
    return labels


def _match_all(form: re.Pattern[str], labels: list[str]) -> list[re.Match[str]]:
    """A match for every label, or none."""
    matches = []
    for label in labels:
        match = form.fullmatch(label)
        if match is None:
            return []
        matches.append(match)
    return matches


def _written_numbers(labels: list[str]) -> pd.Index | None:
    if any(label + "0" in labels for label in labels[:24] if re.fullmatch(r"\d{4}\.1", label)):
        return None  # "1990.1" beside "1990.10": January and October
    try:
        return from_numbers(pd.to_numeric(np.array(labels, dtype=object)))
    except (ValueError, TypeError):
        return None


def _year_ranges(labels: list[str]) -> pd.Index | None:
    """School years and spells of one length: "1990-91", "1990-1994"."""
    matches = _match_all(_YEAR_RANGE, labels)
    if len(matches) < 2:
        return None
    start, end = np.array([match.groups() for match in matches]).astype(np.int64).T
    length = (end - start) % 100
    if np.ptp(length) or not 1 <= length[0] <= 10:
        return None
    return pd.Index(full_years(start))


def are_spells(levels: pd.Index) -> bool:
    """Whether the labels name their first and last years, of which `read_times` gives the first."""
    is_text = levels.inferred_type == "string"
    return is_text and _year_ranges(_bare_labels(levels.str.strip())) is not None


def are_weeks(levels: pd.Index) -> bool:
    """Whether labels on a weekly calendar number the weeks, as "2020-W05" does, and name no day."""
    if isinstance(levels, pd.MultiIndex):
        return levels.nlevels == 2
    label = str(levels[0]).lower().removesuffix(".0")
    numbers = re.findall(r"\d+", label)
    has_month = any(word in _MONTH_NUMBERS for word in re.findall("[a-z]+", label))
    monday = read_times(levels, "")
    is_short = len(numbers) <= 2 and len("".join(numbers)) <= 6 and not has_month
    return is_short and isinstance(monday, pd.DatetimeIndex) and not monday.day_of_week.any()


def _from_fields(fields: dict[str, list[Any]], text: pd.Index, name: str) -> pd.Index | None:
    def numbers(key: str) -> IntArray:
        return np.array([int(value or 1) for value in fields.get(key, [1])])

    year = full_years(numbers("year"))
    if "week" in fields:
        return weeks_from(year, numbers("week"))
    if set(fields) == {"year", "month"}:
        return months_or_weeks(year, numbers("month"))
    if "first" in fields:
        dates = _settle_order(numbers("first"), numbers("second"), numbers("year"), text, name)
    elif "name" in fields:
        month = np.array([_MONTH_NUMBERS.get(word, 0) for word in fields["name"]])
        is_yearly = "day" not in fields and len(np.unique(year)) == len(year) > 3
        if is_yearly and np.ptp(month) and numbers("year").max() <= 31:
            return None  # "Nov 30" and "Dec 01" may well be days.
        dates = dates_from(year, month, numbers("day"))
    else:
        month = numbers("month") + 3 * (numbers("quarter") - 1) + 6 * (numbers("semester") - 1)
        dates = dates_from(year, month, numbers("day"))
    if dates is None or not any(fields.get("clock", ())):
        return dates
    seconds = [_seconds(*pair) for pair in zip(fields["clock"], fields["half"], strict=True)]
    return dates + np.round(np.array(seconds) * 1e6).astype("m8[us]")


def _seconds(clock: str | None, half: str | None) -> float:
    hours, minutes, seconds = map(float, f"{clock or '0:0'}:0".split(":")[:3])
    if half:
        hours = hours % 12 + 12 * (half == "pm")
    return 3600 * hours + 60 * minutes + seconds


def _settle_order(
    first: IntArray, second: IntArray, third: IntArray, text: pd.Index, name: str
) -> pd.DatetimeIndex | None:
    """Dates such as 01/02/1990, if only one order of day, month and year fits them all."""
    year = "%Y" if third.max() >= 100 else "%y"
    readings = {
        ("day-first", "%d", "%m", year): dates_from(full_years(third), second, first),
        ("month-first", "%m", "%d", year): dates_from(full_years(third), first, second),
        ("year-first", "%y", "%m", "%d"): dates_from(full_years(first), second, third),
    }
    possible = [(order, dates) for order, dates in readings.items() if dates is not None]
    if not possible:
        return None
    order, dates = possible[0]
    for other_order, other in possible[1:]:
        if not dates.equals(other):
            raise DataError(
                f"The dates in {name!r} are ambiguous: {text[int((dates != other).argmax())]!r} "
                f"could be {order[0]} or {other_order[0]}, and no other value settles it. Convert "
                f"the column with pd.to_datetime(..., {_arguments_for(order, text)}) or "
                f"{_arguments_for(other_order, text)}."
            )
    return dates


def _arguments_for(order: tuple[str, ...], text: pd.Index) -> str:
    """What pd.to_datetime needs in order to read all of `text` in this order."""
    form = re.sub(r"\d", "", text[0].strip())[0].join(order[1:])
    if pd.to_datetime(text, format=form, errors="coerce").notna().all():
        return f"format={form!r}"
    first = {"day-first": ", dayfirst=True", "year-first": ", yearfirst=True"}
    return f"format='mixed'{first.get(order[0], '')}"
