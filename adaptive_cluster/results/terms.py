"""The rows that a summary or a table can show, chosen by name, by term or by pattern."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._util.options import listed, suggestion
from .._util.typing import FloatArray
from ..panel.formula.meaning import Column, factors_in
from .cohorts import mean_effects

if TYPE_CHECKING:
    from .base import RobustResults

Patterns = str | Sequence[str] | None
Label = Callable[[str], str]

_ONE_PERIOD = re.compile(r"^((?:lag|lead|diff)\([^,]*), *1\)$")


@dataclass(frozen=True, eq=False)
class Entry:
    """A coefficient at `place`, or the mean of a term's cohort effects with these `weights`."""

    name: str
    column: Column
    place: int | None = None
    weights: FloatArray | None = field(default=None, repr=False)

    @property
    def is_detail(self) -> bool:
        """The effect of one cohort at one time, which is shown only if it is asked for."""
        return self.place is not None and self.column.cell is not None


def entries_of(results: RobustResults, names: Sequence[str] | None = None) -> list[Entry]:
    """The fit's coefficients, under other `names` if they are given, after any mean effects."""
    columns = {column.name: column for column in results._columns}
    means = [Entry(name, column, None, mean) for name, column, mean in mean_effects(results)]
    pairs = enumerate(zip(names or results._names, results._names, strict=True))
    return [*means, *(Entry(shown, columns[name], place) for place, (shown, name) in pairs)]


def contrasts_of(entries: Sequence[Entry], n_params: int) -> FloatArray:
    contrasts = np.zeros((len(entries), n_params))
    for row, entry in zip(contrasts, entries, strict=True):
        row[entry.place] = 1 if entry.weights is None else entry.weights
    return contrasts


def product(name: str) -> tuple[str, ...]:
    """What ``a:b`` has in common with ``b:a``, and ``lag(x)`` with ``lag(x, 1)``."""
    return tuple(sorted(_ONE_PERIOD.sub(r"\1)", factor) for factor in factors_in(name)))


def chosen(every: list[Entry], keep: Patterns, drop: Patterns, label: Label = str) -> list[Entry]:
    """The entries to show, in the order of `keep`. They also answer to their `label`."""
    if keep is None:
        kept = [entry for entry in every if not entry.is_detail]
    else:
        kept = _matching(every, keep, "keep", label)
    dropped = set() if drop is None else set(_matching(every, drop, "drop", label))
    if not (entries := [entry for entry in kept if entry not in dropped]):
        raise ValueError("keep and drop leave no coefficient to show.")
    return entries


def _matching(entries: list[Entry], patterns: Any, option: str, label: Label) -> list[Entry]:
    found = []
    for pattern in patterns if pd.api.types.is_list_like(patterns) else [patterns]:
        asked = product(str(pattern))
        matches = (
            [e for e in entries if asked == product(e.name) or pattern == label(e.name)]
            or [e for e in entries if asked in _terms_of(e.column)]
            or [e for e in entries if _is_found(pattern, e.name)]
        )
        if not matches:
            names = list(dict.fromkeys(entry.name for entry in entries))
            raise ValueError(
                f"{option} has {pattern!r}, which matches no coefficient."
                f"{suggestion(pattern, names)} There are {listed(names, 10)}."
            )
        found += matches
    return list(dict.fromkeys(found))


def _terms_of(column: Column) -> list[tuple[str, ...]]:
    return [tuple(sorted(part.code for part in parts)) for parts in (column.term, column.parts)]


def _is_found(pattern: Any, name: str) -> bool:
    try:
        return re.search(pattern, name) is not None
    except (re.error, TypeError):
        return str(pattern) in name
