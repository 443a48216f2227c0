"""Labels as integer codes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._util.storage import stored_as
from .._util.typing import BoolArray, FloatArray, IntArray

# With fewer rows, it does not pay to look for a pattern in them.
_FEW_ROWS = 2000


@dataclass(frozen=True, eq=False)
class _Table:
    """Rows that hold `levels` in equal runs, or else in a cycle. `places` undoes their order."""

    levels: IntArray
    places: IntArray
    in_runs: bool

    def of(self, rows: np.ndarray) -> np.ndarray:
        """The last axis of `rows` as (level, repeat)."""
        n_levels = len(self.levels)
        repeats = rows.shape[-1] // n_levels
        if self.in_runs:
            return rows.reshape(*rows.shape[:-1], n_levels, repeats)
        return rows.reshape(*rows.shape[:-1], repeats, n_levels).swapaxes(-1, -2)


@stored_as("factor")
@dataclass(frozen=True, eq=False)
class Factor:
    """A label for each row. Every level occurs, and their order does not depend on row order."""

    codes: IntArray
    levels: pd.Index
    name: str

    @property
    def n_levels(self) -> int:
        return len(self.levels)

    @property
    def named_levels(self) -> pd.Index:
        """The levels under the factor's name; those of several columns keep their own names."""
        return self.levels if self.levels.nlevels > 1 else self.levels.rename(self.name)

    @cached_property
    def counts(self) -> IntArray:
        """Rows at each level."""
        if self._table is not None:
            return np.full(self.n_levels, len(self.codes) // self.n_levels)
        return np.bincount(self.codes, minlength=self.n_levels)

    def sum(self, values: FloatArray, by: FloatArray | None = None) -> FloatArray:
        """Sum a vector, or each column of a matrix, over the rows of each level.

        Each row is first multiplied `by` a number, if those are given.
        """
        if (table := self._table) is not None:
            cells = table.of(values.T)
            if by is None:
                sums = cells @ np.ones(cells.shape[-1])
            else:
                sums = np.einsum("...lr,lr->...l", cells, table.of(by))
            return sums.take(table.places, axis=-1).T
        if by is not None:
            if values.ndim > 1:
                sums = [self.sum(column * by) for column in values.T]
                return np.reshape(sums, (-1, self.n_levels)).T
            values = values * by
        starts = self._run_starts
        if starts is None:
            return sum_by_code(self.codes, values, self.n_levels)
        return sum_by_code(
            self.codes[starts], np.add.reduceat(values.T, starts, -1, float).T, self.n_levels
        )

    def subtract(self, amounts: FloatArray, values: FloatArray, out: FloatArray) -> None:
        """Set the contiguous vector `out` to `values` less the amount of each row's level."""
        if (table := self._table) is not None:
            np.subtract(table.of(values), amounts[table.levels, np.newaxis], out=table.of(out))
        elif (starts := self._run_starts) is not None:
            lengths = np.diff(starts, append=len(values))
            np.subtract(values, amounts[self.codes[starts]].repeat(lengths), out=out)
        else:
            np.subtract(values, amounts.take(self.codes), out=out)

    @cached_property
    def _table(self) -> _Table | None:
        """The rows as a table, if they are one: a sorted, balanced panel needs no look-ups."""
        codes, n_levels = self.codes, self.n_levels
        if len(codes) < _FEW_ROWS or len(codes) % n_levels or len(codes) < 4 * n_levels:
            return None
        in_runs = bool(codes[0] == codes[1])
        cells = codes.reshape(n_levels, -1) if in_runs else codes.reshape(-1, n_levels).T
        levels = cells[:, 0]
        if np.array_equal(levels, cells[:, -1]) and (cells == levels[:, np.newaxis]).all():
            places = np.argsort(levels)
            if np.array_equal(levels[places], np.arange(n_levels)):
                return _Table(levels.copy(), places, in_runs)
        return None

    @cached_property
    def _run_starts(self) -> IntArray | None:
        """Where the code changes, if that is rare: sorted rows are summed far faster in runs."""
        changes = self.codes[1:] != self.codes[:-1]
        if 8 * np.count_nonzero(changes) >= len(changes):
            return None
        return np.append(0, np.flatnonzero(changes) + 1)

    def __getstate__(self) -> dict[str, object]:
        return {
            name: kept for name, kept in vars(self).items() if name in self.__dataclass_fields__
        }

    def take(self, rows: IntArray | BoolArray) -> Factor:
        """The factor on a subset of the rows, without the levels that no longer occur."""
        codes, used = compact(self.codes[rows], self.n_levels)
        return Factor(codes, self.levels[used], self.name)

    def parents_in(self, coarse: Factor) -> IntArray | None:
        """The level of `coarse` that holds each level, or None if some level lies in several."""
        if self.codes is coarse.codes:
            return np.arange(self.n_levels)
        if (table := self._table) is not None:
            cells = table.of(coarse.codes)
            return cells[table.places, 0].astype(np.intp) if (cells == cells[:, :1]).all() else None
        parents = np.empty(self.n_levels, dtype=np.intp)
        parents[self.codes] = coarse.codes
        return parents if np.array_equal(parents[self.codes], coarse.codes) else None

    def crossed_with(self, other: Factor) -> Factor:
        """The pairs of levels that occur, numbered from zero."""
        pairs = self.codes.astype(np.int64) * other.n_levels + other.codes
        codes, used = compact(pairs, self.n_levels * other.n_levels)
        return Factor(codes, pd.RangeIndex(len(used)), f"{self.name} x {other.name}")


@stored_as("calendar")
@dataclass(frozen=True, eq=False)
class Calendar(Factor):
    """Periods in chronological order.

    `positions` places each level on a regular time axis that starts at zero, so a gap in
    the data is a jump of more than one.
    """

    positions: IntArray
    frequency: str

    @property
    def span(self) -> int:
        """Length of the time axis, gaps included."""
        return int(self.positions[-1]) + 1

    def take(self, rows: IntArray | BoolArray) -> Calendar:
        codes, used = compact(self.codes[rows], self.n_levels)
        positions = self.positions[used]
        return Calendar(
            codes, self.levels[used], self.name, positions - positions[:1], self.frequency
        )


@stored_as("slope")
@dataclass(frozen=True, eq=False)
class Slope(Factor):
    """An absorbed slope on `values` for each level: its dummies hold `values`, not ones."""

    values: FloatArray

    def take(self, rows: IntArray | BoolArray) -> Slope:
        codes, used = compact(self.codes[rows], self.n_levels)
        return Slope(codes, self.levels[used], self.name, self.values[rows])


def compact(codes: IntArray, n_codes: int) -> tuple[IntArray, IntArray]:
    """Renumber `codes` without holes, keeping their order; also return the old codes in use."""
    if n_codes > 4 * len(codes):
        used, renumbered = np.unique(codes, return_inverse=True)
        return renumbered, used
    occurs = np.zeros(n_codes, dtype=bool)
    occurs[codes] = True
    if occurs.all():
        return codes, np.arange(n_codes)
    return (np.cumsum(occurs) - 1)[codes], np.flatnonzero(occurs)


def sum_by_code(codes: IntArray, values: FloatArray, n_codes: int) -> FloatArray:
    """Sum a vector, or each column of a matrix, over the rows that share a code."""
    if values.ndim == 1:
        return np.asarray(np.bincount(codes, values, minlength=n_codes), dtype=float)
    sums = np.empty((n_codes, values.shape[1]), order="F")
    for j in range(values.shape[1]):
        sums[:, j] = np.bincount(codes, values[:, j], minlength=n_codes)
    return sums
