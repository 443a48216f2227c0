"""The entity and period of every row of the table, for lags and event times."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ..._util.storage import stored_as
from ..._util.typing import BoolArray, FloatArray, IntArray
from ...exceptions import DataError
from ..calendar.adoption import far_ahead, never_dated
from ..calendar.cadence import in_strides, own_stride, shared_periods
from ..calendar.dates import read_times
from ..calendar.elapsed import periods_since, written_alike
from ..calendar.periods import to_calendar, warn_if_sparse
from ..columns import count_rows
from ..labels import Coded, codes_among
from ..rows import Rows
from ..structure import Source, Structure, labels_from
from .lost_rows import LostRows


class Clock:
    """Where rows lie on the calendar. A row without an entity or a time is at -1 in it."""

    def __init__(self, entity: IntArray, time: Coded) -> None:
        self.entity, self.time = entity, time
        self.dated = time.codes >= 0
        rows: Any = slice(None) if self.dated.all() else np.flatnonzero(self.dated)
        self._rows = rows
        self.calendar = to_calendar(shared_periods(time, entity).take(self._rows))
        self.stride = own_stride(self.calendar, entity[self._rows])

    @cached_property
    def positions(self) -> IntArray:
        positions = np.full(len(self.entity), -1)
        positions[self._rows] = (self.calendar.positions // self.stride)[self.calendar.codes]
        return positions

    def periods_since(self, dates: Coded) -> FloatArray:
        """Periods from each row's date to the row: -inf if it has no date, NaN if no time."""
        calendar, name = self.calendar, dates.name
        used = np.flatnonzero(np.bincount(dates.codes[self.dated] + 1, minlength=1)[1:])
        is_date = np.zeros(len(dates.levels) + 1, dtype=bool)
        is_date[used] = ~never_dated(dates.levels[used], self.time.levels, calendar, name)
        treated = self.dated & is_date[dates.codes]
        elapsed = np.where(self.dated, -np.inf, np.nan)
        if treated.any():
            # The calendar covers all dated rows, so the never treated borrow a date.
            codes = np.where(treated, dates.codes, dates.codes[treated.argmax()])[self._rows]
            found = periods_since(
                Coded(codes, dates.levels, name), self.time.take(self._rows), calendar
            )
            starts = np.zeros(len(is_date))
            starts[codes] = calendar.positions[calendar.codes] - found
            used = np.flatnonzero(is_date)
            is_date[used] = ~far_ahead(starts[used], dates.levels[used], calendar, name)
            treated = is_date[dates.codes[self._rows]]
            elapsed[self._rows] = np.where(treated, found // self.stride, -np.inf)
        return elapsed


@stored_as("timeline")
class Timeline:
    """The declared entity and time on the whole table, read only if a formula asks for them.

    New rows are placed on the calendar of the fit. `history` holds what was lagged in the fit,
    so that the first new period has a past.
    """

    def __init__(self, read: Callable[[], Structure] | None) -> None:
        self._read = read
        self.labels: tuple[Coded | None, Coded | None, Source, Source] | None = None
        self.history: dict[tuple[str, int], Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"_read": None, "labels": self.labels, "history": self.history}

    def blank(self) -> Timeline:
        """The same rows with no history, for evaluating a formula on trial."""
        twin = copy.copy(self)
        twin._read, twin.history = self._read, {}
        return twin

    @property
    def is_panel(self) -> bool:
        return self.labels is not None and self.labels[0] is not None

    def _declared(self, purpose: str) -> tuple[Coded | None, Coded, Source, Source]:
        if self.labels is None and self._read is not None:
            whole = self._read()
            self.labels = whole.entity, whole.time, whole.entity_source, whole.time_source
        if self.labels is None or self.labels[1] is None:
            raise DataError(
                f"{purpose} follows the calendar, so the model needs each row's period: pass "
                "time='column' to ols, and entity='column' if the data is a panel."
            )
        return self.labels  # type: ignore[return-value]

    @cached_property
    def clock(self) -> Clock:
        """The fitted table's rows."""
        entity, time, *_ = self._declared("This")
        return Clock(np.zeros_like(time.codes) if entity is None else entity.codes, time)

    @cached_property
    def _lost(self) -> WeakKeyDictionary[Rows | Clock, LostRows]:
        """One account for the fit and one for each prediction, so that several terms warn once."""
        return WeakKeyDictionary()

    def _account(self, new: Rows | None) -> LostRows:
        return self._lost.setdefault(self.clock if new is None else new, LostRows())

    def _check_calendar(self, new: Rows | None) -> None:
        account = self._account(new)
        if new is None and not account.is_calendar_checked:
            account.is_calendar_checked = True
            warn_if_sparse(in_strides(self.clock.calendar, self.clock.stride))

    def _place(self, new: Rows | None, purpose: str, *, by_entity: bool) -> tuple[Clock, int]:
        """A clock of the fitted table followed by `new`, and where the rows to evaluate start."""
        entity, time, entity_source, time_source = self._declared(purpose)
        if new is None:
            return self.clock, 0
        who = np.full(len(new), 0 if by_entity else -1)
        if entity is not None and by_entity:
            named = labels_from(new, entity_source, f"entity, which {purpose} needs")
            who = _extend(entity, named)[0]
        when = labels_from(new, time_source, f"time, which {purpose} needs")
        clock = Clock(np.append(self.clock.entity, who), _joined(time, when))
        then, now = ((c.calendar.frequency, c.stride) for c in (self.clock, clock))
        if then != now:
            raise DataError(
                f"The new data's times ({when.name!r}) are not on the calendar of the fit "
                f"({then[0]}), so {purpose} would change its meaning. Use periods of that calendar."
            )
        return clock, len(time.codes)

    def shifted(
        self,
        values: pd.Series,
        periods: int,
        new: Rows | None,
        key: tuple[str, int],
        subset: IntArray | None,
    ) -> pd.Series:
        """Each row's entity's value `periods` earlier. `new` is None for the fitted table.

        Only the rows in `subset` count as lost if they have none.
        """
        clock, start = self._place(new, repr(key[0]), by_entity=True)
        usable = (clock.entity >= 0) & (clock.positions >= 0)
        known = values.reset_index(drop=True)
        if new is None:
            self.history[key] = known.copy()
        else:
            known = pd.concat([self.history[key], known], ignore_index=True)
            usable[:start] &= _still_holding(clock, usable, known, start)
        sources, unclear = _rows_back(clock, usable, periods, known)
        if unclear[start:].any():
            raise DataError(
                f"{key[0]!r} is ambiguous in {count_rows(unclear[start:], values.index)}: "
                + (
                    "the entity has several different values in the period that it refers to. "
                    "Keep one row for each entity and period, or name a finer entity or time."
                    if self.is_panel
                    else "several rows share a period. Pass entity='column' to ols."
                )
            )
        taken = known.reindex(sources[start:])
        wanted = np.arange(start, len(known)) if subset is None else subset
        lacking = taken.isna().to_numpy()[wanted - start]
        present = (clock.entity >= 0) & clock.dated & known.notna().to_numpy()
        self._account(new).add(
            key[0], clock, periods, present, wanted, lacking, sources, new is None
        )
        self._check_calendar(new)
        return taken.set_axis(values.index)

    def periods_since(self, dates: Coded, new: Rows | None, code: str) -> FloatArray:
        """Event times, as `Clock.periods_since` gives them."""
        clock, start = self._place(new, repr(code), by_entity=False)
        self._check_calendar(new)
        codes = np.append(np.full(start, -1), dates.codes)
        return clock.periods_since(Coded(codes, dates.levels, dates.name))[start:]

    def trend(self, new: Rows | None) -> FloatArray:
        """Periods since the first one of the fitted table."""
        clock, start = self._place(new, "a trend", by_entity=False)
        self._check_calendar(new)
        positions = np.where(clock.dated, clock.positions, np.nan)
        return (positions - np.nanmin(positions[: start or None]))[start:]


def _still_holding(clock: Clock, usable: BoolArray, values: pd.Series, start: int) -> BoolArray:
    """Which of the fit's rows, those before `start`, may serve as the past of new rows.

    All may if the new rows change none of their values. Otherwise the new data is another
    history, and only the periods before or after all of it are taken from the fit.
    """
    if not usable[start:].any():
        return usable[:start]
    cells = clock.entity.astype(np.int64) * (clock.positions.max() + 1) + clock.positions
    old, new = np.flatnonzero(usable[:start]), start + np.flatnonzero(usable[start:])
    kinds = values.factorize()[0] + 1
    pairs = pd.factorize(cells)[0] * (kinds.max() + 1) + kinds
    again = new[np.isin(cells[new], cells[old])]
    if np.isin(pairs[again], pairs[old]).all():
        return usable[:start]
    past, covered = clock.positions[:start], clock.positions[new]
    return (past < covered.min()) | (past > covered.max())


def _rows_back(
    clock: Clock, usable: BoolArray, periods: int, values: pd.Series
) -> tuple[IntArray, BoolArray]:
    """The usable row that lies `periods` before each (-1 if none), and whether several differ."""
    sources, unclear = np.full(len(usable), -1), np.zeros(len(usable), dtype=bool)
    span = int(clock.positions.max()) + 1
    if abs(periods) >= span or not usable.any():
        return sources, unclear
    rows = np.flatnonzero(usable)
    cells = clock.entity[rows].astype(np.int64) * (2 * span) + clock.positions[rows]
    order = np.argsort(cells, kind="stable")
    rows, cells = rows[order], cells[order]
    places = np.minimum(np.searchsorted(cells, cells - periods), len(cells) - 1)
    found = cells[places] == cells - periods
    sources[rows[found]] = rows[places[found]]
    repeats = cells[1:] == cells[:-1]
    if repeats.any():
        kinds = values.factorize()[0][rows]
        mixed = cells[1:][repeats & (kinds[1:] != kinds[:-1])]
        unclear[rows] = np.isin(cells - periods, mixed)
    return sources, unclear


def _extend(old: Coded, new: Coded) -> tuple[IntArray, pd.Index]:
    """Codes of `new` among the levels of `old` followed by its others, and those others."""
    places = codes_among(Coded(np.arange(len(new.levels)), new.levels, new.name), old.levels)
    unseen = places < 0
    places[unseen] = len(old.levels) + np.arange(unseen.sum())
    return np.append(places, -1)[new.codes], new.levels[unseen]


def _joined(old: Coded, new: Coded) -> Coded:
    """The times of the fit's rows, then those of new rows, which may be spelt in another way."""
    codes, others = _extend(old, new)
    levels = old.levels
    if len(others) and written_alike(levels, others):
        levels = levels.append(others)
    elif len(others):
        ours, theirs = read_times(levels, old.name), read_times(others, new.name)
        if ours is None or theirs is None or (ours.dtype.kind == "M") != (theirs.dtype.kind == "M"):
            raise DataError(
                f"The new data's times, such as {others[0]!r}, are not written like those of the "
                f"fit, such as {levels[0]!r}. Convert {new.name!r} to the same form."
            )
        if ours.dtype.kind == "M":
            ours, theirs = ours.tz_localize(None), theirs.tz_localize(None)
        levels = ours.append(theirs)
    return Coded(np.append(old.codes, codes), levels, old.name, old.ordered and not len(others))
