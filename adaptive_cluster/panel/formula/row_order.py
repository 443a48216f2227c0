"""A warning for terms such as ``x.shift()``, which take the order of the rows for time."""

from __future__ import annotations

import ast
import re

import numpy as np
import pandas as pd

from ..._util.typing import IntArray
from ...exceptions import DataError, DataWarning, LimitError, held_warnings, warn
from ..index import time_columns
from ..labels import Coded
from ..rows import Rows
from ..structure import Structure
from .expressions import Evaluator, Memory
from .timeline import Clock

# Methods that take neighbouring rows for neighbouring periods, and those that need only order.
_BY_NEIGHBOUR = {"shift", "diff", "pct_change", "rolling", "ewm", "roll", "ediff1d"}
_BY_ORDER = {"cumsum", "cumprod", "cummax", "cummin", "cumcount", "expanding", "ffill", "bfill"}
_BY_ORDER |= {"interpolate", "first", "last"}
_MAY_USE_ORDER = re.compile("|".join(_BY_NEIGHBOUR | _BY_ORDER))


def warn_if_by_position(code: str, evaluator: Evaluator, structure: Structure) -> None:
    """Warn where ``shift()`` and its kin, which follow the rows, depart from the calendar."""
    if not _MAY_USE_ORDER.search(code) or code in evaluator.rows.table.columns:
        return
    nodes = list(ast.walk(ast.parse(code, mode="eval")))
    calls = [n for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Attribute)]
    words = {_method_of(call) for call in calls if all(k.arg != "freq" for k in call.keywords)}
    by_neighbour = bool(words & _BY_NEIGHBOUR)
    if not by_neighbour and not words & _BY_ORDER:
        return
    # A memory of its own, so that these trials leave nothing in the fit's.
    memory = Memory(dict(evaluator.memory.variables), timeline=evaluator.timeline.blank())
    trial = Evaluator(evaluator.rows, memory, evaluator.namespace)
    grouping = next((call for call in calls if _method_of(call) == "groupby"), None)
    try:
        with held_warnings():
            fault = _fault_of_rows(*_groups(trial, grouping), trial.rows, structure, by_neighbour)
            if not fault and by_neighbour and _subset_matters(code, trial):
                fault = "it sees only the subset, and so misses the rows around it"
    except (DataError, LimitError):  # There is no order to compare with.
        return
    if fault:
        remedy = (
            "Use lag(), lead() or diff(), as in lag(x, 1), with entity= and time= passed to ols: "
            "they follow the calendar."
            if by_neighbour
            else "Sort the data by entity and time, and use .groupby(entity)."
        )
        warn(f"{code!r} follows the order of the rows, but {fault}. {remedy}", DataWarning)


def _method_of(call: ast.Call) -> str:
    match call:
        case ast.Call(
            func=ast.Attribute(attr="transform" | "apply"), args=[ast.Constant(value=str(name)), *_]
        ):
            return name
    return getattr(call.func, "attr", "")


def _groups(evaluator: Evaluator, grouping: ast.Call | None) -> tuple[IntArray, IntArray]:
    """The group within which each row is shifted, and the order in which the rows are taken."""
    index = evaluator.rows.index
    groups, order = np.zeros(len(index), dtype=np.intp), np.arange(len(index))
    if grouping is None:
        return groups, order
    numbers = evaluator.evaluate(f"{ast.unparse(grouping)}.ngroup().fillna(-1)")[0]
    if not numbers.index.equals(index):
        if not index.is_unique:
            raise DataError("The term's rows cannot be matched with the data's.")
        order = index.get_indexer(numbers.index)
        order, numbers = order[order >= 0], numbers[order >= 0]
    groups[:] = -1
    groups[order] = numbers
    return groups, order


def _fault_of_rows(
    groups: IntArray, order: IntArray, rows: Rows, structure: Structure, by_neighbour: bool
) -> str:
    order = order[np.argsort(groups[order], kind="stable")]
    follows = (np.diff(groups[order]) == 0) & (groups[order][1:] >= 0)
    earlier, later = order[:-1][follows], order[1:][follows]
    entity = structure.entity
    if entity is not None:
        one, other = entity.codes[earlier], entity.codes[later]
        if ((one != other) & (one >= 0) & (other >= 0)).any():
            return f"they run from one {entity.name!r} into the next"
    time = structure.time or _likely_time(groups, rows)
    if time is None:
        return ""
    positions = Clock(groups, time).positions
    dated = (positions[earlier] >= 0) & (positions[later] >= 0)
    steps = (positions[later] - positions[earlier])[dated]
    if (steps <= 0).any():
        return f"they are not in the order of {time.name!r}"
    gaps = np.count_nonzero(steps > 1) if by_neighbour else 0
    return f"{gaps:,} of them come after a gap in {time.name!r}" if gaps else ""


def _likely_time(groups: IntArray, rows: Rows) -> Coded | None:
    """Where no time is declared: a column named like one, with one row a period in each group."""
    for name in time_columns(rows.table):
        time = rows.coded(name, "time")
        cells = groups.astype(np.int64) * (len(time.levels) + 1) + time.codes
        if not pd.Index(cells[(groups >= 0) & (time.codes >= 0)]).has_duplicates:
            return time
    return None


def _subset_matters(code: str, evaluator: Evaluator) -> bool:
    if evaluator.rows.positions is None:
        return False
    part, whole = (np.asarray(e.evaluate(code)[0]) for e in (evaluator, evaluator.on_whole_table()))
    if whole.shape != (len(evaluator.rows.table),) or whole.dtype.kind != "f":
        return False
    return not np.allclose(part, evaluator.on_subset(whole), equal_nan=True)
