"""A warning for units that are dropped because they have no date of adoption.

Such units are usually never treated, and so are the controls. Any other missing value is only
counted in the summary.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._util.options import listed
from ..._util.typing import BoolArray, FloatArray, IntArray
from ...exceptions import DataError, DataWarning, warn
from ..calendar.periods import to_calendar
from ..columns import try_numbers
from ..factor import Factor
from ..index import holds_years
from ..labels import Coded
from .parse import Variable
from .references import written_numbers

_EVENT_LABEL = re.compile(r"(?<![a-z])(lead|lag|pre|post|before|after)(?![a-z])|(?<!\d)-\d")
_MOST_LABELS = 2000


def warn_if_controls_lost(
    variables: Mapping[str, Variable],
    labels: Iterable[Coded],
    entity: Coded | Factor | None,
    time: Coded | Factor | None,
    lacks_outcome: BoolArray | None = None,
    count: Callable[[BoolArray], int] = np.count_nonzero,
) -> None:
    """Look among the regressors' `variables`, and the `labels` of effects or clusters."""
    suspects = {code: variable for code, variable in variables.items() if variable.window is None}
    for coded in labels:
        if coded is not entity and coded is not time:
            suspects[coded.name] = Variable(coded.missing(), labels=coded)
    for name, variable in suspects.items():
        if variable.missing is None or variable.missing.all():
            continue
        lost = variable.missing if lacks_outcome is None else variable.missing & ~lacks_outcome
        among = ""
        if entity is not None:
            has_values = np.zeros(len(entity.levels) + 1, dtype=bool)
            has_values[entity.codes[~variable.missing]] = has_values[-1] = True
            lost = lost & ~has_values[entity.codes]
            examples = entity.levels[np.unique(entity.codes[lost])].tolist()
            among = f" (all those of {entity.name!r} {listed(examples, 3)})"
        if lost.any() and _is_timing(variable, None if entity is None else entity.codes, time):
            warn(
                f"{name!r} is missing in {count(lost):,} rows{among}, which are dropped. If those "
                "units are never treated, they are your controls: use event(adopted), which keeps "
                "them, or fill in a date of adoption after the last period, the reference level "
                "of an event time, or 0 for a treatment. If they should go, use subset=.",
                DataWarning,
            )
            return


def _is_timing(variable: Variable, entity: IntArray | None, time: Coded | Factor | None) -> bool:
    """Whether a variable looks like a date of adoption, an event time or a switch."""
    assert variable.missing is not None
    if _compares_dates(variable.operands):
        return True
    labels, present = variable.labels, np.flatnonzero(~variable.missing)
    if labels is not None and isinstance(labels.levels, pd.MultiIndex):  # cohort^year
        return entity is not None and any(
            _is_fixed(codes[labels.codes[present]], entity[present]) and _are_periods(part, time)
            for part, codes in zip(labels.levels.levels, labels.levels.codes, strict=True)
        )
    values = _as_numbers(variable)
    if values is None:
        return False
    values = values[present]
    named = labels is not None and any(
        _EVENT_LABEL.search(str(level).lower()) for level in labels.levels[:_MOST_LABELS]
    )
    if entity is None:
        return named
    if _is_fixed(values, entity[present]):
        return _are_periods(pd.Index(np.unique(values)) if labels is None else labels.levels, time)
    if named or values.min() > 0 or ((values % 1).any() and np.mean(values == 0) < 0.1):
        return named
    # Event times and switches move one way only.
    order = np.lexsort((_ranks(time, present), entity[present]))
    moves = np.diff(values[order])[np.diff(entity[present][order]) == 0]
    return bool((moves >= 0).all() or (moves <= 0).all())


def _as_numbers(variable: Variable) -> FloatArray | None:
    """Numbers as they are; labels as the numbers that they spell, or else as their ranks."""
    if variable.labels is None:
        return None if variable.numbers is None or variable.numbers.ndim > 1 else variable.numbers
    levels = variable.labels.levels
    numbers = written_numbers(levels[:_MOST_LABELS])
    if len(levels) > _MOST_LABELS or not np.isfinite(numbers).all():
        numbers = np.arange(len(levels), dtype=float)
    return numbers[variable.labels.codes]


def _ranks(time: Coded | Factor | None, rows: IntArray) -> IntArray:
    if time is None:
        return rows
    try:
        return to_calendar(Coded(np.maximum(time.codes[rows], 0), time.levels, time.name)).codes
    except DataError:
        return rows


def _is_fixed(values: np.ndarray, entity: IntArray) -> bool:
    example = np.empty(entity.max() + 2, dtype=values.dtype)
    example[entity] = values
    return np.array_equal(example[entity], values)


def _are_periods(values: pd.Index, time: Coded | Factor | None) -> bool:
    if time is None:
        return values.dtype.kind == "M" or holds_years(values)
    if values.dtype.kind in "iufb" and values.max() <= 1:  # a dummy
        return False
    return bool(np.mean(values.isin(time.levels.to_flat_index())) > 0.5)


def _compares_dates(operands: tuple[Any, ...]) -> bool:
    """Whether a term compares a period with a date of adoption, or an event time with a number."""
    columns = [pd.Series(operand) for operand in operands if np.ndim(operand) == 1]
    for column in (column.dropna() for column in columns if column.hasnans):
        if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
            return len(columns) > 1
        numbers = try_numbers(column)
        if numbers is not None and len(numbers) and (numbers == np.floor(numbers)).all():
            return len(columns) > 1 or numbers.min() < 0
    return False
