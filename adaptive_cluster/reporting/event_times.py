"""The contrast that gives an event's effect at each time, and in each cohort."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._util.options import listed
from .._util.typing import BoolArray, FloatArray
from ..exceptions import InferenceError, RefusedError
from ..fit.estimate import caution
from ..panel.formula.meaning import UNKNOWN_BASE, Level
from ..results.base import RobustResults
from ..results.figures import identified
from .paths import Dummy, Path
from .time_axis import Axis, place


@dataclass(frozen=True, eq=False)
class EventTimes:
    """The effect at each of `times` is its row of `contrasts` times the coefficients.

    That row is zero at a reference time, and NaN where the fit has no such coefficient. `binned`
    has "<=" or ">=" for a time that pools those beyond it, and `named` any label of the user's.
    """

    label: str
    times: FloatArray
    contrasts: FloatArray
    start: float
    binned: dict[float, str]
    notes: tuple[str, ...]
    named: Mapping[float, str] | None = None

    @property
    def is_reference(self) -> BoolArray:
        return np.abs(self.contrasts).sum(axis=1) == 0

    @property
    def labels(self) -> list[str]:
        named = self.named or {}
        return [named.get(t, f"{self.binned.get(t, '')}{t:.10g}") for t in self.times]


@dataclass(frozen=True, eq=False)
class Cells:
    """The effects that are averaged: each one's time, cohort, contrast and weight of rows."""

    times: FloatArray
    cohorts: np.ndarray
    contrasts: FloatArray
    rows: FloatArray

    def mean(self, which: BoolArray, weights: str) -> FloatArray:
        """Cohorts count by their rows; times count so too, or "equal"."""
        rows, at = self.rows[which], np.unique(self.times[which], return_inverse=True)[1]
        if weights == "equal" and at.max() == len(at) - 1:
            return self.contrasts[which].mean(axis=0)
        if np.isnan(rows).any():
            raise InferenceError(
                "This needs the number of rows at each time, which the result did not keep. Fit "
                "again, or use weights='equal'."
            )
        shares = rows / np.bincount(at, rows)[at] if weights == "equal" else rows
        return np.average(self.contrasts[which], axis=0, weights=shares)


def trace(results: RobustResults, path: Path, start: float) -> tuple[EventTimes, Cells]:
    notes = _about_controls(path)
    dummies = [dummy for dummy in path.dummies if dummy.has_controls]
    references = [level for level in path.references if level != UNKNOWN_BASE]
    levels = [*(dummy.level for dummy in dummies), *references]
    axis = place(levels, start, has_codes=path.kind == "labels")
    base = [axis.times[level] for level in references if level in axis.times]
    if not references and (path.references or path.kind == "given"):
        base = _gap(axis, start)
        if path.references and not base:
            notes.append(
                caution(
                    f"The level that {path.label} leaves out cannot be told from this fit, so the "
                    "path and the pre-trend test lack it. Pass data= to get_robustcov_results."
                )
            )
    times = np.array(sorted({*axis.times.values(), *base}), dtype=float)
    has_before = path.kind == "event" or any(level in axis.never for level in references)
    if not len(times) or times[-1] < start or (times[0] >= start and not has_before):
        span = f"run from {times[0]:g} to {times[-1]:g}" if len(times) else "are unknown"
        raise ValueError(
            f"The times of {path.label} {span}, so {start:g} cannot be the first treated one. Pass "
            "that as start=."
        )
    notes += _about_levels(path, axis)
    placed = [dummy for dummy in dummies if dummy.level in axis.times]
    cells, base = _cells(results, path.label, placed, axis, base, start, notes)
    contrasts = np.full((len(times), len(results._names)), np.nan)
    for row, time in zip(contrasts, times, strict=True):
        if (here := cells.times == time).any():
            row[:] = cells.mean(here, "equal")
        elif time in base:
            row[:] = 0
    spans = {time: level for level, time in axis.times.items() if level.first != level.last}
    binned = {t: "<=" if x.first == -np.inf else ">=" for t, x in spans.items() if _is_open(x)}
    named = {t: x.label for t, x in spans.items() if not _is_open(x) or _is_vague(x)}
    return EventTimes(path.label, times, contrasts, start, binned, tuple(notes), named), cells


def _is_open(level: Level) -> bool:
    return level.first == -np.inf or level.last == np.inf


def _is_vague(level: Level) -> bool:
    return bool(np.isnan(level.first) or np.isnan(level.last))


def _cells(
    results: RobustResults,
    label: str,
    dummies: list[Dummy],
    axis: Axis,
    base: list[float],
    start: float,
    notes: list[str],
) -> tuple[Cells, list[float]]:
    """The effects that the fit identifies, and the times that they are measured from."""
    try:
        marked = results._rows_marked
    except RefusedError:
        marked = {}
    cohorts: dict[str | None, dict[float, str]] = defaultdict(dict)
    for dummy in dummies:
        if marked.get(dummy.name) != 0:  # A formula makes dummies even for levels with no rows.
            cohorts[dummy.cohort][axis.times[dummy.level]] = dummy.name
    unit = dict(zip(results._names, results._each, strict=True))
    zero, found, lost, bases = np.zeros(len(unit)), [], [], set(base)
    for cohort, names in cohorts.items():
        own = [time for time in base if time in names]
        if not base:
            own = sorted(time for time in names if time < start)[-1:]
        dropped = [time for time, name in names.items() if name not in unit]
        # A full set of dummies is collinear with the effects, so one that was dropped is no loss.
        dropped = [] if own and len(dropped) == 1 else dropped
        origin = unit.get(names[own[0]], zero) if own else zero
        bases.update(own)
        lost += [f"{time:g}" + f" in {cohort}" * (cohort is not None) for time in dropped]
        for time, name in names.items():
            if time not in (*dropped, *own[:1]):
                found.append(
                    (time, cohort, unit.get(name, zero) - origin, marked.get(name, np.nan))
                )
    if not base and bases:
        notes.append(
            f"No time was left out of {label} as a reference, so the effects are differences "
            f"from the coefficient of {', '.join(f'{time:g}' for time in sorted(bases))}."
        )
    if lost:
        notes.append(
            caution(
                f"The fit dropped the dummy of time {', '.join(lost)} as collinear, which sets "
                "that effect to zero and can tilt all the others. That happens without "
                "never-treated entities, or with entity trends: bin the ends, or choose a second "
                "reference."
            )
        )
    contrasts = np.reshape([cell[2] for cell in found], (-1, len(zero)))
    exists = contrasts.any(axis=1) & identified(results, contrasts)
    if not exists.any():
        raise InferenceError(
            f"The fit identifies no effect of {label}: the dummies are collinear with the other "
            "terms. If all entities are treated, bin the ends or choose a second reference."
        )
    if not exists.all() and None not in cohorts:
        notes.append(caution(f"{(~exists).sum()} effects are not identified, and are left out."))
    times, labels, rows = (np.array([cell[j] for cell in found])[exists] for j in (0, 1, 3))
    return Cells(times, labels, contrasts[exists], rows), list(bases)


def _gap(axis: Axis, start: float) -> list[float]:
    """The reference, where nothing says which it is: the time that the dummies skip."""
    times, step = np.array(sorted(axis.times.values())), axis.step
    if len(times) and start - step not in times and times[0] <= start:
        return [start - step]
    gaps = times[:-1][np.isclose(np.diff(times), 2 * step)] + step
    return list(gaps) if len(gaps) == 1 else []


def _about_levels(path: Path, axis: Axis) -> list[str]:
    dummied = {dummy.level for dummy in path.dummies}
    notes = [
        f"The level {level.label.removesuffix('.0')} is taken to mean never treated, and is "
        "left out."
        for level in axis.never
        if level in dummied
    ]
    notes += [
        f"The effects are measured from the level {level.label.removesuffix('.0')}, which is taken "
        "to mean untreated."
        for level in axis.never
        if (level,) == path.references and min(axis.times.values()) >= 0
    ]
    notes += [
        f"The level {level.label!r} is taken to lie {'before' if level.first < 0 else 'after'} all "
        f"the others, at time {time:g}."
        for level, time in axis.times.items()
        if _is_vague(level)
    ]
    if axis.unplaced:
        notes.append(
            caution(
                f"{listed([level.label for level in axis.unplaced], 20)} of {path.label} cannot be "
                "placed in event time, so the path, its average and the pre-trend test lack it. "
                "Label levels as in -2, '<=-3' or '3+', or map each coefficient to its time in "
                "term=."
            )
        )
    return notes


def _about_controls(path: Path) -> list[str]:
    idle = [dummy for dummy in path.dummies if not dummy.has_controls]
    compared = {dummy.cohort for dummy in path.dummies if dummy.has_controls}
    notes = []
    if whole := list(dict.fromkeys(dummy.cohort for dummy in idle if dummy.cohort not in compared)):
        notes.append(
            f"There are no effects for the cohort {listed(whole, 20)}, which lacks the reference "
            "period or untreated controls."
        )
    if any(dummy.cohort in compared for dummy in idle):
        notes.append(
            "Periods in which no control is untreated are left out. If no entity is never treated, "
            "the last cohort is the control until it adopts, and has no effect of its own."
        )
    return notes
