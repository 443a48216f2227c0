"""Which coefficients of a fit trace an event."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._util.options import check_choice, listed
from ..panel.formula.meaning import Column, Level, Part
from ..results.base import RobustResults
from .time_axis import place

_HOW = (
    "Put event(adopted) in the formula; or code event time as numbers, in C(rel, Treatment(-1)) or "
    "pyfixest's i(rel, ref=-1); or name your own dummies, as in term={'lead2': -2, 'lag0': 0}."
)


class Dummy(NamedTuple):
    name: str
    level: Level
    cohort: str | None = None
    has_controls: bool = True


@dataclass(frozen=True, eq=False)
class Path:
    """Dummies that differ only in their time, and perhaps their cohort.

    `kind` is "event" for those of ``event()``, "labels" for a categorical, and else "given".
    """

    label: str
    kind: str
    references: tuple[Level, ...]
    dummies: list[Dummy] = field(default_factory=list)


def path_of(results: RobustResults, term: Any, cohort: str | None, start: float) -> Path:
    if isinstance(term, Mapping):
        if cohort is not None:
            raise ValueError(
                "With term as a dict, give each dummy a pair: {'name': (cohort, time)}."
            )
        return _given(results, term)
    paths = _paths(results._columns, cohort)
    paths = [path for path in paths if path.kind == "event" or _times(path, start, False)]
    if not paths and cohort is not None:
        raise ValueError(
            f"The fit has no dummies of event time by {cohort!r}. Cross the two as categories, as "
            f"in C(rel, Treatment(-1)):C({cohort}), or in pyfixest's i(rel, {cohort}, ref=-1) with "
            f"{cohort} of a categorical dtype."
        )
    path = _choose(paths, term, start)
    if cohort is not None:
        _require_whole_effects(results._columns, path, cohort)
    return path


def _given(results: RobustResults, times: Mapping[str, Any]) -> Path:
    path = Path("the given dummies", "given", ())
    for name, value in times.items():
        check_choice("coefficient", name, results._names)
        is_pair = isinstance(value, tuple) and len(value) == 2
        cohort, time = (str(value[0]), value[1]) if is_pair else (None, value)
        if not (isinstance(time, Real) and np.isfinite(float(time))):
            raise ValueError(f"term maps coefficients to event times, and {time!r} is no number.")
        time = float(time)
        path.dummies.append(Dummy(name, Level(f"{time:g}", time, time), cohort))
    if not times or len({(dummy.level, dummy.cohort) for dummy in path.dummies}) < len(times):
        raise ValueError("term must give each coefficient an event time of its own.")
    if len({dummy.cohort is None for dummy in path.dummies}) > 1:
        raise ValueError("term must give a pair (cohort, time) for every coefficient, or for none.")
    return path


def _paths(columns: tuple[Column, ...], cohort: str | None) -> list[Path]:
    paths: dict[str, Path] = {}
    for column in columns:
        by = _part_of(column, cohort)
        for part in column.parts:
            if part.level is None or part is by or (cohort is not None and by is None):
                continue
            label = column.path(part, *[by] if by else [])
            path = paths.setdefault(label, Path(label, part.kind, part.references))
            own = by.level.label if by and by.level else part.cohort
            path.dummies.append(Dummy(column.name, part.level, own, part.has_controls))
    return list(paths.values())


def _part_of(column: Column, variable: str | None) -> Part | None:
    return next((part for part in column.parts if part.level and part.variable == variable), None)


def _require_whole_effects(columns: tuple[Column, ...], path: Path, cohort: str) -> None:
    """Beside a main effect of time, a cohort's coefficients are differences from another's."""
    crossed = next(column for column in columns if column.name == path.dummies[0].name)
    rest = {part.variable for part in crossed.parts} - {cohort}
    if any({part.variable for part in column.parts} == rest for column in columns):
        raise ValueError(
            f"Some columns of the fit are those of {path.label} without {cohort!r}, so a cohort's "
            "coefficients are not its effects. Keep only the interaction, with event time first: "
            f"C(rel, Treatment(-1)):C({cohort})."
        )


def _times(path: Path, start: float, with_references: bool) -> list[float]:
    levels = [*(dummy.level for dummy in path.dummies), *path.references * with_references]
    axis = place(levels, start)
    untreated = [-np.inf for level in path.references if with_references and level in axis.never]
    return [*axis.times.values(), *untreated]


def _choose(paths: list[Path], asked: Any, start: float) -> Path:
    if not paths:
        raise ValueError(f"The fit has no event-time dummies that can be read. {_HOW}")

    def straddling(with_references: bool) -> list[Path]:
        spans = ((path, _times(path, start, with_references)) for path in paths)
        return [path for path, times in spans if min(times) < start <= max(times)]

    if asked is not None:
        found = [path for path in paths if path.label == asked]
        found = found or [path for path in paths if str(asked) in path.label]
    else:
        # With one period before the event, its only dummy is the one left out.
        found = [p for p in paths if p.kind == "event"] or straddling(False) or straddling(True)
    if len(found) == 1:
        return found[0]
    labels = listed([path.label for path in found or paths])
    if asked is None and not found:
        raise ValueError(
            f"The fit has no dummies on both sides of time {start:g}. If the levels of {labels} "
            f"are dates, pass the first treated one as start=. Otherwise: {_HOW}"
        )
    raise ValueError(
        f"Say which term to trace: term= takes one of {labels}. If they are those of cohorts, "
        "cohort= names the variable to average over."
    )
