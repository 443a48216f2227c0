"""The entity, time, effects and weights of a model, and checks that they make a panel."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._util.typing import BoolArray, FloatArray, IntArray
from ..exceptions import DataError, DataWarning, warn
from .calendar.cadence import in_strides, own_stride, shared_periods
from .calendar.dates import read_times
from .calendar.periods import one_spelling, to_calendar
from .columns import check_finite, has_column, nan_rows
from .factor import Calendar, Factor, Slope
from .index import holds_years, names_entity, names_time, panel_levels
from .labels import Coded, finite_labels, warn_of_twins
from .mask import choose_rows
from .pooling import Pooling
from .rows import Rows

# Where new data holds some labels: column names, the number of an index level, or nowhere.
Source = tuple[Any, ...] | int | None


@dataclass(frozen=True, eq=False)
class SlopeColumn:
    """An absorbed slope before the mask. `source` and `item` find its labels and values anew."""

    labels: Coded
    values: FloatArray
    name: str
    source: Source
    item: Any

    def on(self, kept: IntArray | None, rows: Rows) -> Slope:
        factor = self.labels.take(kept).factor()
        values = self.values.copy() if kept is None else self.values[kept]
        check_finite(values, f"The slope in {self.name!r}", rows.index)
        return Slope(factor.codes, factor.levels, self.name, values)


@dataclass(frozen=True, eq=False)
class Structure:
    """Everything about the rows but the outcome and the regressors, before the mask."""

    entity: Coded | None
    time: Coded | None
    entity_source: Source
    time_source: Source
    weights: tuple[FloatArray, str] | None
    effects: tuple[Coded, ...] = ()
    sources: tuple[Source, ...] = ()
    slopes: tuple[SlopeColumn, ...] = ()

    def absorbing(self, effect: Coded, source: Source) -> Structure:
        """With one more effect, unless it is there already."""
        if any(is_same(effect, other) for other in self.effects):
            return self
        return replace(self, effects=(*self.effects, effect), sources=(*self.sources, source))

    def settle(
        self, rows: Rows, missing: list[tuple[str, BoolArray | None]]
    ) -> tuple[IntArray | None, dict[str, Any]]:
        """The places of the rows to keep, and the fields of a Sample on them.

        `missing` marks, for each of the model's other columns, the rows that lack it.
        """
        missing = missing + self._missing()
        if (frequencies := rows.used_frequencies) is not None and not (frequencies > 0).all():
            missing.append(("freq_weights", ~(frequencies > 0)))
        spelt = self if self.time is None else self._with_time(one_spelling(self.time))
        sloped = [slope.labels for slope in self.slopes]
        for labels in {c.name: c for c in (self.entity, *spelt.effects, *sloped) if c}.values():
            warn_of_twins(labels)
        shared = spelt._on_shared_periods(missing)
        kept, rows = choose_rows(rows, missing, self.weights, shared.effects)
        return kept, shared._on(kept, rows)

    def _missing(self) -> list[tuple[str, BoolArray | None]]:
        sloped = [slope.labels for slope in self.slopes]
        labelled = dict.fromkeys((self.entity, self.time, *self.effects, *sloped))
        missing = [(coded.name, coded.missing()) for coded in labelled if coded is not None]
        missing += [(slope.name, nan_rows(slope.values)) for slope in self.slopes]
        if self.weights is not None:
            missing.append((self.weights[1], nan_rows(self.weights[0])))
        return missing

    def _on_shared_periods(self, missing: list[tuple[str, BoolArray | None]]) -> Structure:
        if self.entity is None or self.time is None:
            return self
        masks = [mask for _, mask in missing if mask is not None]
        entity = self.entity.codes
        time = shared_periods(
            self.time, np.where(np.any(masks, 0), -1, entity) if masks else entity
        )
        if time is self.time:
            return self
        if self.time in self.effects:
            frequency = to_calendar(time.take(np.flatnonzero(time.codes >= 0))).frequency
            warn(
                f"The entities' dates in {time.name!r} differ within a period, so the time effects "
                f"are those of {len(time.levels):,} periods ({frequency}), not of "
                f"{len(self.time.levels):,} dates. Pass the periods as time to silence this "
                f"warning, or use absorb={time.name!r} for an effect of each date.",
                DataWarning,
            )
        return self._with_time(time)

    def _with_time(self, time: Coded) -> Structure:
        effects = tuple(time if effect is self.time else effect for effect in self.effects)
        return replace(self, time=time, effects=effects)

    def _on(self, kept: IntArray | None, rows: Rows) -> dict[str, Any]:
        entity = time = weights = None
        done: dict[Coded | None, Factor] = {}
        if self.entity is not None:
            entity = done[self.entity] = finite_labels(self.entity.take(kept).factor())
        if self.time is not None:
            time = done[self.time] = to_calendar(self.time.take(kept))
        check_panel(entity, time)
        if entity is not None and time is not None:
            time = in_strides(time, own_stride(time, entity.codes))
        if self.weights is not None:
            weights = self.weights[0].copy() if kept is None else self.weights[0][kept]
        pooling = None
        if (frequencies := rows.used_frequencies) is not None:
            pooling = Pooling(frequencies, weights)
            weights = frequencies if weights is None else frequencies * weights
        effects = [done.get(effect) or effect.take(kept).factor() for effect in self.effects]
        return {
            "rows": rows,
            "entity": entity,
            "time": time,
            "weights": weights,
            "pooling": pooling,
            "effects": (*effects, *(slope.on(kept, rows) for slope in self.slopes)),
            "effect_sources": (*self.sources, *(slope.source for slope in self.slopes)),
            "slope_sources": tuple(slope.item for slope in self.slopes),
        }


def read_structure(
    rows: Rows,
    *,
    entity: Any,
    time: Any,
    entity_effects: bool = False,
    time_effects: bool = False,
    weights: Any = None,
) -> Structure:
    specs = {"entity": entity, "time": time}
    sources = {role: source_of(rows, spec) for role, spec in specs.items()}
    names, levels = rows.table.index.names, panel_levels(rows.table)
    # Naming one level for the other role leaves the remaining level for this one.
    if any(
        level is not None and sources[role] == (names[level],)
        for role, level in zip(specs, levels[::-1], strict=True)
    ):
        levels = levels[::-1]
    for role, level in zip(specs, levels, strict=True):
        if specs[role] is None and level is not None:
            specs[role] = rows.level_spec(level)
            sources[role] = level if names[level] is None else (names[level],)
    coded = {role: rows.coded(spec, role) for role, spec in specs.items() if spec is not None}
    if len(coded) == 2:
        _check_distinct(coded["entity"], coded["time"])
    structure = Structure(
        coded.get("entity"),
        coded.get("time"),
        sources["entity"],
        sources["time"],
        None if weights is None else rows.raw_numbers(weights, "weights"),
    )
    for role, wanted in (("entity", entity_effects), ("time", time_effects)):
        if not isinstance(wanted, bool | np.bool_ | int):
            raise DataError(
                f"{role}_effects must be True or False. Name the column with {role}='column'."
            )
        if wanted and role not in coded:
            raise DataError(
                f"{role.capitalize()} effects need to know each row's {role}: pass "
                f"{role}='column', or index the data by entity and time."
            )
        if wanted:
            structure = structure.absorbing(coded[role], sources[role])
    return structure


def source_of(rows: Rows, spec: Any) -> Source:
    """Where new data will hold what `spec` gives for these rows."""
    if spec is None:
        return None
    names = []
    for item in rows.split(spec, "labels"):
        name = item if has_column(rows.table, item) else getattr(item, "name", None)
        # df.date.dt.year is still called "date", but new data's "date" is not its values.
        derived = name is not item and has_column(rows.table, name)
        if name is None or (
            derived and not is_same(rows.coded(item, "labels"), rows.coded(name, "labels"))
        ):
            return None
        names.append(name)
    return tuple(names)


def labels_from(new: Rows, source: Source, what: str) -> Coded:
    """Each new row's `what`, from the place where the fitted table had it."""
    if isinstance(source, tuple) and len(new.table.columns):
        return new.coded(list(source), f"the {what}")
    if isinstance(source, int) and new.index.nlevels == 2:
        return new.coded(new.index.get_level_values(source), f"the {what}")
    raise DataError(
        f"The new data does not say each row's {what}. Give it by column name when fitting, and "
        "predict from a frame with that column"
        + ("; or predict without the effects." if "effect" in what else ".")
    )


def is_same(one: Coded | Factor, other: Coded | Factor) -> bool:
    return one.levels.equals(other.levels) and np.array_equal(one.codes, other.codes)


def _check_distinct(entity: Coded | Factor, time: Coded | Factor) -> None:
    if entity.name == time.name or len(entity.levels) == len(time.levels) > 1:
        orders = (pd.factorize(labels.codes[:1000])[0] for labels in (entity, time))
        if not np.array_equal(*orders) or set(entity.levels) != set(time.levels):
            return
        if np.array_equal(*(pd.factorize(labels.codes)[0] for labels in (entity, time))):
            raise DataError(
                f"entity ({entity.name!r}) and time ({time.name!r}) are the same column. "
                "entity says who each row is about, and time says when."
            )


def check_panel(entity: Factor | None, time: Calendar | None) -> None:
    """Refuse an entity and time that are one column; warn if they hardly make a panel."""
    if entity is not None and time is not None:
        _check_distinct(entity, time)
        if _look_swapped(entity, time):
            warn(
                f"entity and time look swapped: the entity {entity.name!r} has values such as "
                f"{str(entity.levels[0])!r}, and the time {time.name!r} has "
                f"{str(time.levels[0])!r}. Exchange them; an index has the entity first.",
                DataWarning,
            )
    if entity is not None and entity.n_levels == 1:
        warn(
            f"The data has only one entity: {entity.name!r} is {str(entity.levels[0])!r} in every "
            "row used, so there are no entities to cluster. For a single time series leave "
            "entity out, and use cov_type='ewc' or 'driscoll-kraay'.",
            DataWarning,
        )
    if time is not None and time.n_levels == 1:
        warn(
            f"The data has only one period: {time.name!r} is {str(time.levels[0])!r} in every row "
            "used, so clusters cannot be found from it. For a cross-section leave time out, and "
            "use cov_type='cluster' with known groups, 'adaptive' with coordinates, or 'HC1'.",
            DataWarning,
        )


def _look_swapped(entity: Factor, time: Calendar) -> bool:
    if names_time(time.name) and time.name != "time":
        return False
    if names_entity(entity.name) and entity.name != "entity":
        return False
    if _holds_dates(time.levels) or holds_years(time.levels):
        return False
    if names_time(entity.name) or _holds_dates(entity.levels):
        return True
    # Identifiers may happen to lie near 2000, so years alone are not enough.
    not_time = time.frequency == "unordered" or time.levels.inferred_type == "string"
    return holds_years(entity.levels) and bool(not_time or names_entity(time.name))


def _holds_dates(levels: pd.Index) -> bool:
    if levels.dtype.kind in "iufb" or levels.nlevels > 1:
        return False
    if isinstance(levels, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    first = levels[0]
    if isinstance(first, str) and (first.isdigit() or not re.search(r"\d{4}|\d\D\d\d?\D\d", first)):
        return False
    if all(re.fullmatch(rf"{re.escape(str(first)[:4])}\W\d+", str(label)) for label in levels[:99]):
        return False  # numbered within a cohort, as "2001-17"
    try:
        times = read_times(levels[:: 1 + len(levels) // 200], "entity")
    except DataError:  # day-first or month-first, but dates
        return True
    return isinstance(times, pd.DatetimeIndex) and 1800 <= times[0].year <= 2100
