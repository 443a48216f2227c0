"""The dummies of a fit that each mark one cohort at one time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._util.typing import FloatArray
from ..panel.formula.meaning import Column

if TYPE_CHECKING:
    from .base import RobustResults


def numbered(names: Sequence[str], cohorts: Mapping[str, Hashable]) -> tuple[int, ...]:
    """`Scores.cohorts`, from the cohort of each name that has one."""
    numbers = {cohort: number for number, cohort in enumerate(dict.fromkeys(cohorts.values()))}
    return tuple(numbers[cohorts[name]] if name in cohorts else -1 for name in names)


def cohorts_of(columns: Sequence[Column]) -> dict[str, Hashable]:
    """Each cell's cohort. Those of different terms, or of different groups, are kept apart."""
    return {c.name: (c.path(cell), cell.cohort) for c in columns if (cell := c.cell)}


def mean_effects(results: RobustResults) -> Iterator[tuple[str, Column, FloatArray]]:
    """For each set of cells: a name, one of its columns, and its mean over the treated rows."""
    paths = defaultdict(list)
    places = {name: place for place, name in enumerate(results._names)}
    for column in results._columns:
        cell = column.cell
        is_effect = cell and cell.has_controls and cell.level and cell.level.first >= 0
        if cell and is_effect and column.name in places:
            paths[column.path(cell)].append(column)
    rows = results._rows_marked if paths else {}
    for path, columns in paths.items():
        weights = np.zeros(len(places))
        weights[[places[column.name] for column in columns]] = [rows[c.name] for c in columns]
        yield f"{path} (mean effect)", columns[0], weights / weights.sum()
