"""``event()``: a dummy for each number of periods before or after adoption."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._util.options import check_flag
from ..._util.storage import stored_as
from ..._util.typing import FloatArray, IntArray
from ...exceptions import DataError, DataWarning, warn
from ..factor import Factor, compact
from ..labels import Coded

NEVER = -np.inf


@stored_as("event-term")
@dataclass(frozen=True)
class EventTerm:
    """The coefficients of one path of effects.

    Attributes
    ----------
    label
        ``"event"``, or with its interactions ``"event:female"``.
    names, times
        Each coefficient's name and event time, in time order.
    reference
        The event times that are left out.
    binned
        The first and last times, if they pool all the times beyond them; else None.
    cohorts, uncompared
        With ``by_cohort``: each coefficient's cohort, and the names of those without controls.
    """

    label: str
    names: tuple[str, ...]
    times: tuple[int, ...]
    reference: tuple[int, ...]
    binned: tuple[int | None, int | None]
    cohorts: tuple[str, ...] = ()
    uncompared: tuple[str, ...] = ()


class Dummy(NamedTuple):
    """What one column of ``event()`` marks."""

    time: int
    cohort: str | None = None
    has_controls: bool = True


@dataclass(frozen=True)
class Window:
    """The options of ``event()``, and the name of its dates.

    `cohorts` is None unless each cohort has effects of its own. It has their labels.
    """

    subject: str
    first: int | None
    last: int | None
    reference: tuple[int, ...]
    cohorts: dict[float, str] | None = None

    def suffix(self, dummy: Dummy) -> str:
        time, cohort, has_controls = dummy
        if not has_controls:
            return f"[{cohort}, {time}, no controls]"
        end = "<=" if time == self.first else ">=" if time == self.last else ""
        return f"[{end}{time}]" if cohort is None else f"[{cohort}, {end}{time}]"


@dataclass(frozen=True, eq=False)
class Event:
    """What ``event()`` gives: each row's event time, or `NEVER`."""

    times: Coded
    window: Window


def window_of(
    subject: str, before: Any = None, after: Any = None, ref: Any = -1, *, by_cohort: Any = False
) -> Window:
    if isinstance(ref, str) and ref == "before":
        if before not in (None, 1):
            raise DataError(
                "With ref='before' in event(), every untreated period is the reference, so there "
                "are no early times to bin. Take before= out."
            )
        before, ref = 1, -1
    for name, count, least in (("before", before, 1), ("after", after, 0)):
        if count is not None and not (is_whole(count) and count >= least):
            raise DataError(
                f"{name} in event() counts periods, so it must be a whole number of at least "
                f"{least}, not {count!r}. Write event(adopted, before=5, after=5)."
            )
    first, last = None if before is None else -int(before), None if after is None else int(after)
    times = [] if ref is None else list(ref) if pd.api.types.is_list_like(ref) else [ref]
    for time in times:
        if not is_whole(time):
            raise DataError(
                f"ref in event() must be an event time such as -1, or 'before', not {time!r}."
            )
        if (first is not None and time < first) or (last is not None and time > last):
            raise DataError(
                f"ref={time!r} in event() lies outside before={before!r} and after={after!r}. "
                "Choose a period inside the window, or widen the window."
            )
    if check_flag("by_cohort", by_cohort) and not (times and max(times) < 0):
        raise DataError(
            "With by_cohort=True in event(), each cohort is measured from a time before it adopts. "
            "Use ref=-1, an earlier time, or ref='before'."
        )
    reference = tuple(sorted({int(time) for time in times}))
    return Window(subject, first, last, reference, {} if by_cohort else None)


def is_whole(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()


def binned(elapsed: FloatArray, window: Window, name: str) -> Event:
    """Event times with their ends pooled. The first level is `NEVER`; NaN is missing."""
    treated = np.isfinite(elapsed)
    times = elapsed[treated].astype(np.intp)
    if window.first is not None or window.last is not None:
        times = np.clip(times, window.first, window.last)
    low = times.min(initial=0)
    places, used = compact(times - low, times.max(initial=0) - low + 1)
    codes = np.where(np.isnan(elapsed), -1, 0)
    codes[treated] = places + 1
    return Event(Coded(codes, pd.Index(np.append(NEVER, used + low)), name), window)


def warn_if_partly_dated(dates: Coded, entity: IntArray, code: str) -> None:
    """Catch a date of adoption that only the treated periods carry."""
    known = entity >= 0
    example = np.empty(entity.max() + 1, dtype=np.intp)
    dated = dates.codes[known] >= 0
    example[entity[known]] = dated
    if (example[entity[known]] != dated).any():
        warn(
            f"In {code!r}, some entities have a date of adoption in only some of their rows, and "
            "their other rows count as never treated. If the date holds for the whole entity, fill "
            "it in with data.groupby(entity)[date].transform('min').",
            DataWarning,
        )


def event_coding(times: Coded, window: Window) -> tuple[Factor, FloatArray, list[Dummy]]:
    """The event times that occur, their dummies, and the time of each dummy."""
    codes, used = compact(np.append(times.codes, 0), len(times.levels))  # NEVER stays a level.
    factor = Factor(codes[:-1], times.levels[used], times.name)
    seen = [int(time) for time in factor.levels[1:]]
    if not seen:
        raise DataError(
            f"No row that the fit uses has a date of adoption in {times.name!r}, so there is no "
            "event to study. Check the dates, and the subset."
        )
    for time in window.reference:
        if time not in seen:
            raise DataError(
                f"No row that the fit uses is at the reference period {time} of {times.name!r}: "
                f"its event times run from {seen[0]} to {seen[-1]}. Choose one that occurs, as in "
                f"ref={min(seen, key=lambda other: (abs(other - time), other))}, and check that "
                "the first argument is the period of adoption."
            )
    estimated = [place for place, time in enumerate(seen) if time not in window.reference]
    if not estimated:
        raise DataError(f"{times.name!r} has no event time but its reference. Remove the term.")
    coding = np.zeros((factor.n_levels, len(estimated)), order="F")
    coding[np.add(estimated, 1), np.arange(len(estimated))] = 1
    return factor, coding, [Dummy(seen[place]) for place in estimated]
