"""Finding the rows of another package's fit in a table that may have changed since."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._util.storage import stored_as
from .._util.typing import BoolArray, IntArray
from ..exceptions import DataError, DataWarning, warn
from ..panel.columns import has_column
from ..panel.rows import Rows
from .evidence import Held, Verdict, is_reordering, judge


@stored_as("foreign-rows")
@dataclass(frozen=True, eq=False)
class ForeignRows(Rows):
    """Rows that refuse values whose order is in doubt.

    `reordered` says that the table and the model have their rows in different orders.
    """

    reordered: bool = False

    def locate(self, item: Any, role: str) -> tuple[pd.Series, IntArray | None]:
        if isinstance(item, pd.Series) and not self.indexed and self._is_keyed(item.index):
            return self._by_key(item, role)
        column, places = super().locate(item, role)
        if isinstance(item, pd.Series):
            self._check_against_namesake(column, places, role)
        elif self.reordered and not (np.ndim(item) == 0 or has_column(self.table, item)):
            raise DataError(
                f"The data and the fit have their rows in different orders, and {role} could be "
                "in either. Pass a column name, or a Series with the data's index."
            )
        return column, places

    def _is_keyed(self, index: pd.Index) -> bool:
        return all(name is not None and has_column(self.table, name) for name in index.names)

    def _by_key(self, item: pd.Series, role: str) -> tuple[pd.Series, IntArray | None]:
        """The caller's index is lost, but columns of the table say where each value belongs."""
        keys = self.coded(list(item.index.names), role)
        wanted, labels = keys.levels.to_flat_index(), item.index.to_flat_index()
        if labels.is_unique:
            return item, self._all_found(
                np.append(labels.get_indexer(wanted), -1)[keys.codes], role
            )
        column, places = super().locate(item, role)
        if not np.array_equal(wanted.get_indexer(labels[_all(places)]), keys.codes):
            raise DataError(
                f"{role} is a Series whose index repeats labels, in another order than the data "
                "has them. Put it in the data as a column, or give it one value for each label."
            )
        self._check_against_namesake(column, places, role)
        return column, places

    def _check_against_namesake(self, given: pd.Series, places: IntArray | None, role: str) -> None:
        """A column of a sorted copy of the data can have all the right labels on its index."""
        if given.name is None or list(self.table.columns).count(given.name) != 1:
            return
        # A row that frequency weights repeat is looked at once.
        once = slice(None) if self.positions is None else np.diff(self.positions, prepend=-1) != 0
        own = self.table[given.name].iloc[_all(self.positions)]
        if is_reordering(given.iloc[_all(places)].iloc[once], own.iloc[once], given):
            raise DataError(
                f"{role} holds the values of the column {given.name!r} in another order than the "
                f"fit has them. Pass {role}={given.name!r}; or, if that order is meant, pass "
                ".to_numpy()."
            )


@dataclass(frozen=True, eq=False)
class Record:
    """What a model remembers of the `n_rows` rows that it was given.

    `positions` are those of the rows that it kept (None for all), and `labels` their index.
    """

    n_rows: int
    positions: IntArray | None
    labels: pd.Index | None
    dropped: dict[str, int]

    @property
    def n_used(self) -> int:
        return self.n_rows if self.positions is None else len(self.positions)


def rows_of_used(used: pd.DataFrame, record: Record) -> ForeignRows:
    """Rows for a model that has kept, in `used`, only what belongs to the rows that it uses."""
    indexed, positions = record.labels is not None, record.positions
    if positions is None:
        return ForeignRows(used, dropped=record.dropped, indexed=indexed)
    # Repeating a used row in each hole keeps the places, so values of full length still fit.
    filler = np.zeros(record.n_rows, dtype=np.intp)
    filler[positions] = np.arange(len(positions))
    return ForeignRows(
        used.iloc[filler], positions, record.dropped, indexed=indexed, complete=False
    )


def rows_in(
    table: pd.DataFrame, record: Record, held: Held, *, is_own: bool = False
) -> ForeignRows:
    """The model's rows in `table`, by label or by position, whichever its columns bear out.

    The table is the model's own, or else the caller's ``data``.
    """
    if record.labels is None and len(table) not in (record.n_rows, record.n_used) and not is_own:
        raise DataError(
            f"data has {len(table):,} rows, and the model was given {record.n_rows:,}. This model "
            "keeps no index, and is matched by position, so pass the same rows."
        )
    for rows in _candidates(table, record):
        verdict = judge(held, rows.table, rows.positions)
        if verdict is Verdict.UNKNOWN and rows.indexed:
            # Sorting and renumbering leaves the labels 0, 1, 2, ... as they were.
            index = rows.table.index
            telling = index.is_unique and not index.equals(pd.RangeIndex(len(index)))
            if record.labels is None or not telling:
                warn(
                    "The model's columns cannot be worked out from the data, so it is taken on "
                    "trust that the data's rows have not been sorted since. To have that "
                    "checked, keep the outcome as a column of the data.",
                    DataWarning,
                )
            return rows
        if verdict is Verdict.IN_PLACE:
            return rows
    raise DataError(
        "The data has changed since the model was built, so its rows no longer match those of the "
        "fit. Build the model again from the data as it is now."
        if is_own
        else "data differs from what was fitted, or has its rows in an order that its index does "
        "not explain. Pass the data that the model was built from."
    )


def in_order_of_fit(labels: Any, counted: IntArray | BoolArray | None) -> Any:
    """A model's own cluster `labels` on the rows that count, whatever has become of the data."""
    if labels is None:
        return None
    rows = Rows(pd.DataFrame(index=range(len(labels))), indexed=False)
    found = [f if counted is None else f.take(counted) for f in rows.dimensions(labels, "groups")]
    return found[0] if len(found) == 1 else [pd.Index(f.codes, name=f.name) for f in found]


def _candidates(table: pd.DataFrame, record: Record) -> Iterator[ForeignRows]:
    labels, dropped = record.labels, record.dropped
    if labels is not None and None not in labels.names and table.index.names != labels.names:
        keys = list(labels.names)
        if all(has_column(table, key) for key in keys):
            flat = table.reset_index(drop=False) if any(k not in table for k in keys) else table
            by_keys = _by_label(flat.set_index(keys).index, labels)
            if by_keys is not None:
                yield ForeignRows(table, by_keys, dropped, reordered=_is_reordered(by_keys))
    in_place = {record.n_used: None, record.n_rows: record.positions}
    fits = len(table) in in_place
    positions = in_place.get(len(table))
    if fits and (labels is None or table.index[_all(positions)].equals(labels)):
        yield ForeignRows(table, positions, dropped)
        return
    if labels is not None and (found := _by_label(table.index, labels)) is not None:
        yield ForeignRows(table, found, dropped, reordered=_is_reordered(found))
    if fits:
        yield ForeignRows(table, positions, dropped, indexed=False)


def _by_label(index: pd.Index, labels: pd.Index) -> IntArray | None:
    if not index.is_unique or index.nlevels != labels.nlevels:
        return None
    positions = index.get_indexer(labels)
    return None if (positions < 0).any() else positions


def _is_reordered(positions: IntArray) -> bool:
    return bool((np.diff(positions) < 0).any())


def _all(places: IntArray | None) -> IntArray | slice:
    return slice(None) if places is None else places
