"""Which rows of the caller's table a fit uses, and any further column on just those rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._util.limits import MAX_DIMENSIONS, check_limit
from .._util.storage import stored_as
from .._util.typing import BoolArray, FloatArray, IntArray
from ..exceptions import DataError
from .calendar.periods import to_calendar
from .columns import (
    as_column,
    as_frame,
    as_numbers,
    check_finite,
    count_rows,
    get_column,
    has_column,
    is_table,
    nan_rows,
)
from .factor import Calendar, Factor
from .index import panel_levels
from .labels import Coded, combine, encode

# A list of text that is longer than this holds labels, not column names.
_MOST_NAMES = 20
# Why a likelihood drops rows.
SETTLED = "an outcome that the effects predict perfectly"


@stored_as("rows")
@dataclass(frozen=True, eq=False)
class Rows:
    """The caller's table, and the rows of it that a fit uses.

    A *spec* is the name of a column or index level, values (one for each row of the table,
    or for each used row), a Series to align by index, or a list of these.

    Attributes
    ----------
    table
        A shallow copy of the data; for arrays, a frame without columns.
    positions
        Of the used rows in the table, or None for all of them.
    dropped
        How many rows were left out, by reason.
    stages
        Positions of the rows in use before each drop. Values of those lengths fit too.
    indexed
        Whether the table's index is the caller's, and so can align a Series.
    complete
        False if the table's unused rows are only placeholders, their labels being lost.
    keeps_singletons
        Whether a row stays although it is alone at a level of an absorbed effect.
    frequencies
        How many observations each row of the table stands for; `dropped` counts those.
    evaluated
        For cells: the factors that an engine has computed, as functions of `positions`.
    """

    table: pd.DataFrame
    positions: IntArray | None = None
    dropped: dict[str, int] = field(default_factory=dict)
    stages: tuple[IntArray, ...] = ()
    indexed: bool = True
    complete: bool = True
    keeps_singletons: bool = False
    frequencies: FloatArray | None = None
    evaluated: Mapping[str, Callable[[IntArray | None], tuple[Any, list[Any]]]] | None = None

    def __len__(self) -> int:
        return len(self.table.index if self.positions is None else self.positions)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def index(self) -> pd.Index:
        """Labels of the used rows."""
        return self._index_at(self.positions)

    @property
    def used_frequencies(self) -> FloatArray | None:
        """`frequencies` of the used rows."""
        if self.frequencies is None or self.positions is None:
            return self.frequencies
        return self.frequencies[self.positions]

    def count(self, mask: BoolArray) -> int:
        """The observations in the used rows that `mask` marks; one for an unknown frequency."""
        if (frequencies := self.used_frequencies) is None:
            return int(np.count_nonzero(mask))
        return int(np.nan_to_num(frequencies[mask], nan=1).sum())

    def keeping(self, kept: IntArray | None, dropped: dict[str, int]) -> Rows:
        """Only the used rows at the places `kept`; `dropped` counts the others by reason."""
        if kept is None:
            return self
        counts = dict(self.dropped)
        for reason, count in dropped.items():
            if count:
                counts[reason] = counts.get(reason, 0) + count
        if self.positions is None:
            return replace(self, positions=kept, dropped=counts)
        stages = (*self.stages, self.positions)
        return replace(self, positions=self.positions[kept], dropped=counts, stages=stages)

    def labels(self, spec: Any, role: str) -> Factor:
        """A label for each used row; several columns make one label."""
        return self._complete(self.coded(spec, role), role).checked()

    def calendar(self, spec: Any) -> Calendar:
        """The period of each used row."""
        return to_calendar(self._complete(self.coded(spec, "time"), "time"))

    def numbers(self, spec: Any, role: str) -> FloatArray:
        """A finite number for each used row."""
        values, name = self.raw_numbers(spec, role)
        self._refuse_missing(nan_rows(values), name, role)
        check_finite(values, f"{name!r} ({role})", self.index)
        return values

    def dimensions(self, spec: Any, role: str) -> list[Factor]:
        """A factor for each item of a list, or each column of a matrix or frame."""
        items = self.split(spec, role)
        remedy = "Cluster on fewer, or combine columns into one dimension with a nested list."
        check_limit(f"dimensions of {role}", len(items), MAX_DIMENSIONS, remedy)
        return [self.labels(item, name) for item, name in self.named(items, role)]

    def missing(self, spec: Any) -> BoolArray:
        """The used rows at which some dimension of `spec` has no label."""
        missing = np.zeros(len(self), dtype=bool)
        for item in self.split(spec, "groups"):
            missing |= self.coded(item, "groups").codes < 0
        return missing

    def panel_index(self) -> tuple[Any, Any] | None:
        """Specs of the entity and the time, if the index has two levels; row numbers are None."""
        if self.table.index.nlevels != 2:
            return None
        entity, time = (
            None if level is None else self.level_spec(level) for level in panel_levels(self.table)
        )
        return entity, time

    def level_spec(self, level: int) -> Any:
        """A level of the index: by its name, unless it has none or a column hides it."""
        name = self.table.index.names[level]
        if name is not None and name not in self.table.columns:
            return name
        return self.table.index.get_level_values(level)

    def coded(self, spec: Any, role: str) -> Coded:
        """Labels of the used rows, missing ones included."""
        if isinstance(spec, Factor):
            return Coded(spec.codes, spec.levels, spec.name)
        parts = []
        for item, name in self.named(self._flatten(spec, role), role):
            key = (item, role == "time") if isinstance(item, str) else None
            if key in self._coded_columns:
                parts.append(self._coded_columns[key])
                continue
            column, places = self.locate(item, role)
            name = name if column.name is None else str(column.name)
            parts.append(encode(column, name, keep_order=role == "time").take(places))
            if key is not None:
                self._coded_columns[key] = parts[-1]
        return combine(parts)

    @cached_property
    def _coded_columns(self) -> dict[tuple[str, bool] | None, Coded]:
        """One column often serves as the entity and as the groups, and text is slow to code."""
        return {}

    def raw_numbers(self, spec: Any, role: str) -> tuple[FloatArray, str]:
        """Numbers of the used rows, NaN included, and their name."""
        items = self.split(spec, role)
        if len(items) > 1:
            raise DataError(f"{role} must be one column, but {len(items)} were given.")
        column, places = self.locate(items[0], role)
        name = role if column.name is None else str(column.name)
        column = column if places is None else column.iloc[places]
        return as_numbers(column, f"{name!r} ({role})"), name

    def split(self, spec: Any, role: str) -> list[Any]:
        """The items of a spec that lists several columns; else the spec alone."""
        if is_table(spec):
            frame, own_index = as_frame(spec), isinstance(spec, pd.DataFrame)
            items = [column if own_index else pd.Index(column) for _, column in frame.items()]
        elif isinstance(spec, np.ndarray) and spec.dtype.names:
            items = [pd.Index(as_column(spec[name]), name=name) for name in spec.dtype.names]
        elif isinstance(spec, np.ndarray) and spec.ndim == 2:
            by_row = len(spec) in self._lengths() or spec.shape[1] not in self._lengths()
            items = list(np.asarray(spec).T if by_row else np.asarray(spec))
        elif not isinstance(spec, list | tuple) or has_column(self.table, spec):
            return [spec]
        else:
            items = self._split_list(spec)
        if not items:
            raise DataError(f"{role} is empty. Give a column name, or one value for each row.")
        return items

    @staticmethod
    def named(items: list[Any], role: str) -> Iterator[tuple[Any, str]]:
        """Each item, with the name that it goes by if it has none of its own."""
        for number, item in enumerate(items, start=1):
            yield item, role if len(items) == 1 else f"{role} {number}"

    def _split_list(self, spec: list[Any] | tuple[Any, ...]) -> list[Any]:
        if isinstance(next(iter(spec), None), Factor):
            return list(spec)
        are_names = all(has_column(self.table, item) for item in spec)
        if are_names and (len(set(spec)) == len(spec) or len(spec) not in self._lengths()):
            return list(spec)
        if not isinstance(spec[0], tuple) and pd.api.types.is_list_like(spec[0]):
            if len(spec) in self._lengths() and len(spec[0]) not in self._lengths():
                return [list(column) for column in zip(*spec, strict=True)]
            return list(spec)
        if len(spec) in self._lengths():
            return [as_column(spec).array]
        are_specs = len(spec) <= _MOST_NAMES and all(
            isinstance(item, str) or pd.api.types.is_list_like(item) for item in spec
        )
        return list(spec) if are_specs else [as_column(spec).array]

    def _flatten(self, spec: Any, role: str) -> list[Any]:
        items = self.split(spec, role)
        if items[0] is spec:
            return items
        return [part for item in items for part in self._flatten(item, role)]

    def locate(self, item: Any, role: str) -> tuple[pd.Series, IntArray | None]:
        """One column, and the place in it of each used row (None if they coincide)."""
        if isinstance(item, dict | set) or callable(item):
            raise DataError(
                f"{role} must be a column name or one value for each row, not a "
                f"{type(item).__name__}. For a mapping, pass data['column'].map(mapping)."
            )
        if not hasattr(item, "__len__") or isinstance(item, str) or has_column(self.table, item):
            return get_column(self.table, item, role), self.positions
        if isinstance(item, np.ndarray) and item.ndim != 1:
            raise DataError(f"{role} must have one value for each row, not shape {item.shape}.")
        column = as_column(item)
        if isinstance(item, pd.Series) and self.indexed:
            return column, self.align(column.index, role)
        for stage in self._all_stages():
            if len(column) == len(self.table.index if stage is None else stage):
                return column, self.places_in(stage)
        used = "" if self.positions is None else f", of which the fit uses {len(self):,}"
        raise DataError(
            f"{role} has the wrong length: {len(column):,} values, but the data has "
            f"{len(self.table.index):,} rows{used}. Give one value for each row, a column name, "
            "or a Series with the data's index."
        )

    def align(self, index: pd.Index, role: str) -> IntArray | None:
        """The place of each used row in `index` (None if they coincide)."""
        keyed = index.names != self.table.index.names and all(
            has_column(self.table, name) for name in index.names
        )
        if keyed and index.is_unique:  # one value for each entity, say
            keys = self.coded(list(index.names), role)
            found = index.to_flat_index().get_indexer(keys.levels.to_flat_index())
            return self._all_found(np.append(found, -1)[keys.codes], role)
        for stage in self._all_stages():
            if index.equals(self._index_at(stage)):
                return self.places_in(stage)
        full_length = len(index) == len(self.table)
        if not self.complete and full_length and index[self.positions].equals(self.index):
            return self.positions
        # Against repeated labels, a Series of the same length was probably meant by position.
        labels = self.table.index if self.complete else self.index
        by_position = len(index) in self._lengths() and not labels.is_unique
        if by_position or not index.is_unique:
            raise DataError(
                f"{role} is a Series whose index differs from the data's, and duplicated labels "
                "make it impossible to align them. Put it in the data as a column, or pass "
                ".to_numpy() if it is already in the order of the rows."
            )
        return self._all_found(index.to_flat_index().get_indexer(self.index.to_flat_index()), role)

    def _all_found(self, places: IntArray, role: str) -> IntArray:
        if (places < 0).any():
            raise DataError(
                f"{role} is a Series, which is aligned by index, and its index lacks "
                f"{count_rows(places < 0, self.index)} of the data. Give it the data's index, or "
                "pass .to_numpy() if it has the data's length and order."
            )
        return places

    def _all_stages(self) -> list[IntArray | None]:
        return [None] if self.positions is None else [None, *self.stages, self.positions]

    def _lengths(self) -> set[int]:
        return {len(self.table.index if stage is None else stage) for stage in self._all_stages()}

    def _index_at(self, stage: IntArray | None) -> pd.Index:
        return self.table.index if stage is None else self.table.index[stage]

    def places_in(self, stage: IntArray | None) -> IntArray | None:
        """The place of each used row among the rows `stage` (None if they coincide)."""
        if stage is None:
            return self.positions
        if stage is self.positions:
            return None
        places = np.empty(len(self.table.index), dtype=np.intp)
        places[stage] = np.arange(len(stage))
        return places[self.positions]

    def _complete(self, coded: Coded, role: str) -> Coded:
        self._refuse_missing(coded.missing(), coded.name, role)
        return coded

    def _refuse_missing(self, missing: BoolArray | None, name: str, role: str) -> None:
        if missing is not None:
            raise DataError(
                f"{name!r} ({role}) has missing values in {count_rows(missing, self.index)} that "
                "the fit uses. Fill them in, or drop those rows and fit again."
            )
