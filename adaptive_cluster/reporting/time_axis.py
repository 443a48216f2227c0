"""Where each level of a set of dummies lies in event time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..panel.formula.meaning import Level

# A level this far beyond all the others, such as -1000, is a code for "never treated".
_FAR = 50


@dataclass(frozen=True, eq=False)
class Axis:
    """The time of each level, the levels that mean never treated, and those that have no place."""

    times: dict[Level, float]
    never: list[Level] = field(default_factory=list)
    unplaced: list[Level] = field(default_factory=list)

    @property
    def step(self) -> float:
        return _step(list(self.times.values()))


def place(levels: Sequence[Level], start: float, *, has_codes: bool = True) -> Axis:
    """A span of times stands at its end nearer to `start`, and "post" after all the rest."""
    levels = list(dict.fromkeys(levels))
    codes = _never_treated([x.first for x in levels if x.first == x.last]) if has_codes else []
    never = [x for x in levels if x.first == x.last and x.first in codes]
    times: dict[Level, float] = {}
    # Single times come first, so that "3+" beside "3" is the time after it.
    for level in sorted(
        levels, key=lambda x: (x.first != x.last, np.isnan([x.first, x.last]).any())
    ):
        taken = list(times.values())
        time = np.nan if level in never else _time_of(level, start, taken)
        if np.isfinite(time) and time not in taken:
            times[level] = float(time)
    return Axis(times, never, [x for x in levels if x not in times and x not in never])


def _time_of(level: Level, start: float, taken: list[float]) -> float:
    first, last, step = level.first, level.last, _step(taken)
    if first == last:
        return first
    if last < start:
        return last - step * (last in taken and first == -np.inf)
    if first >= start:
        return first + step * (first in taken and last == np.inf)
    if taken and np.isnan(last) and first == -np.inf:
        return min([*taken, start]) - step
    if taken and np.isnan(first) and last == np.inf:
        return max([*taken, start - step]) + step
    return np.nan


def _step(times: list[float]) -> float:
    return float(np.diff(np.unique(times)).min()) if len(set(times)) > 1 else 1.0


def _never_treated(times: list[float]) -> list[float]:
    codes, rest = [t for t in times if np.isinf(t)], sorted({t for t in times if np.isfinite(t)})
    for end, next_in in ((0, 1), (-1, -2)):
        if len(rest) > 3:
            usual = np.median(np.diff(rest))
            if abs(rest[end] - rest[next_in]) >= _FAR * usual and abs(rest[end]) >= 99:
                codes.append(rest.pop(end))
    return codes
