"""From an engine's sums to a sample of synthetic rows.

The formula, the calendar and the mask are applied to the table of cells, just as to rows with
frequencies. Each cell that is kept then becomes a few rows that have its moments.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._util.limits import check_design
from ..._util.storage import stored_as
from ..._util.typing import BoolArray, FloatArray, IntArray
from ...exceptions import DataError, NeedsRows, silence
from ..columns import get_column, has_column
from ..formula.design import FormulaDesign
from ..formula.expressions import Evaluator, Memory
from ..rounding import precision_of
from ..rows import Rows
from ..sample import Sample, sample_from_formula
from .frames import Engine
from .plan import by_name_only, plan_for
from .sums import Sums, sum_by_cell
from .trace import Traced

_REMEDIES = {
    "infinite": "That happens after the log of zero or a division by zero. Correct those values, "
    "or make them null if their rows should go.",
    "negative": "Correct those weights, or set them to zero to drop the rows.",
    "fractional": "Pass sampling or precision weights as weights=.",
}


@stored_as("cell-rows")
@dataclass(frozen=True, eq=False)
class CellRows(Rows):
    """Synthetic rows. `table` has the keys of the cells, and `columns` names all of the frame's."""

    columns: tuple[str, ...] = ()

    def count(self, mask: BoolArray) -> int:
        assert self.positions is not None and self.frequencies is not None
        return int(self.frequencies[np.unique(self.positions[mask])].sum())

    def split(self, spec: Any, role: str) -> list[Any]:
        items = super().split(spec, role)
        names = [item for item in items if isinstance(item, str) and item in self.columns]
        if others := tuple(name for name in names if name not in self.table.columns):
            reason = f"{others[0]!r} ({role}) is not among the columns that the cells were made by"
            raise NeedsRows(reason, "Fit again from the frame.", others)
        return items

    def locate(self, item: Any, role: str) -> tuple[pd.Series, IntArray | None]:
        if isinstance(item, str):
            get_column(pd.DataFrame(columns=self.columns), item, role)
            self.split(item, role)
        elif not (
            isinstance(item, pd.Series)  # one value for each entity, say
            and item.index.is_unique
            and all(has_column(self.table, name) for name in item.index.names)
        ):
            raise by_name_only(role)
        return super().locate(item, role)


def sample_of_cells(
    formula: str,
    frame: Any,
    roles: Mapping[str, Any],
    namespace: Any,
    keys: tuple[str, ...] = (),
    required: Any = None,
) -> Sample:
    """`keys` split the cells further, and rows without a label of `required` are dropped."""
    engine, memory = Engine(frame), Memory()
    engine.check_categories()
    tracer = Evaluator(Rows(engine.outline), memory, namespace)
    sums = sum_by_cell(engine, plan_for(formula, roles, keys, engine, tracer))
    if not len(sums.table) and sums.plan.kept is not None:
        raise DataError("The subset is empty: it selects no rows of the data.")

    def on_cells(numbers: dict[str, FloatArray]) -> Sample:
        environment = patsy.EvalEnvironment([namespace])
        options = {**roles, **_mask(sums), "eval_env": environment}
        sample = sample_from_formula(formula, _as_rows(sums, numbers), **options)
        if required is None:
            return sample
        return sample.without(sample.rows.missing(required), "missing values")

    # Warnings are given on values like the real ones. With ones in their place, the columns are
    # the part of each regressor that is fixed within a cell.
    on_cells(_stand_ins(sums, typical=True))
    with silence():
        cells = on_cells(_stand_ins(sums, typical=False))
    assert isinstance(cells.design, FormulaDesign)
    cells.design.memory.columns.update(memory.columns)
    cells.design.memory.variables.update(memory.variables)
    if cells.effect_memory is not None:
        cells.effect_memory.columns.update(memory.columns)
        cells.effect_memory.variables.update(memory.variables)
    return _spread(cells, sums, engine)


def _as_rows(sums: Sums, numbers: dict[str, FloatArray]) -> Rows:
    plan = sums.plan
    columns = {name: sums.table[f"key{j}"] for j, name in enumerate(plan.keys)}
    evaluated = {code: partial(_number_at, values) for code, values in numbers.items()}
    for j, (code, label) in enumerate(plan.labels.items()):
        evaluated[code] = partial(_label_at, sums.get(f"label{j}"), label)
    return Rows(pd.DataFrame(columns, sums.table.index), evaluated=evaluated)


def _number_at(values: FloatArray, places: IntArray | None) -> tuple[Any, list[Any]]:
    return values if places is None else values[places], []


def _label_at(values: FloatArray, label: Traced, places: IntArray | None) -> tuple[Any, list[Any]]:
    """The labels in the type that pandas would give them, and an operand that marks the missing."""
    values = values if places is None else values[places]
    found: Any = values
    if label.value.kind == "bool":
        found = values == 1
    elif label.value.kind == "int" and not (values % 1 != 0).any():
        found = values.astype(np.int64)
    if label.marked is not None:
        found = patsy.builtins.C(found, label.marked.contrast, label.marked.levels)
    return found, [values]


def _stand_ins(sums: Sums, *, typical: bool) -> dict[str, FloatArray]:
    """For each factor that varies within cells: NaN where it is missing, else 1 or its greatest."""
    found, products = {}, sums.plan.products
    for code in sums.plan.numbers:
        values = np.ones(len(sums.table))
        if typical and {code} in products:
            greatest = sums.get(f"high{products.index(frozenset([code]))}")
            values = np.where(np.isinf(greatest), 1, greatest)
        found[code] = np.where(sums.having(code, "missing"), np.nan, values)
    return found


def _mask(sums: Sums) -> dict[str, Any]:
    """The keywords that tell which cells to drop, and how many rows those are."""
    plan = sums.plan
    lacking = sums.having("weights", "missing") | sums.having("freq_weights", "missing")
    is_wrong = sums.get("fault") > 0
    is_wrong &= ~np.any([sums.having(*fault) for fault in sums.faults if _drops(fault)], axis=0)
    return {
        "weights": np.where(lacking, np.nan, ~sums.having("weights", "zero")),
        "freq_weights": np.where(is_wrong, sums.get("rows"), sums.get("count")),
        "subset": plan.subset if plan.chosen is None else sums.get("chosen") == 1,
    }


def _drops(fault: tuple[str, str]) -> bool:
    return fault[1] not in _REMEDIES


def _spread(cells: Sample, sums: Sums, engine: Engine) -> Sample:
    """The sample with synthetic rows in place of each cell."""
    plan, rows = sums.plan, cells.rows
    kept = np.arange(len(rows)) if rows.positions is None else rows.positions
    for what, kind in sums.faults:
        if kind in _REMEDIES and (count := sums.get("rows")[kept] @ sums.having(what, kind)[kept]):
            name = repr(what) if what in plan.numbers else what
            rest = f"row{'s' * int(count > 1)}. {_REMEDIES[kind]}"
            raise DataError(f"{name} is {kind} in {count:,.0f} {rest}")
    n_rows = len(kept) * (len(sums.varying) + 1)
    check_design(n_rows, len(cells.exog_names), "Use coarser categories, or absorb them.")
    made, rounded_off = sums.synthetic(kept)
    synthetic = CellRows(
        rows.table,
        kept[made.cells],
        rows.dropped,
        frequencies=rows.frequencies,
        columns=tuple(engine.outline.columns),
    )
    sample = cells.take(made.cells, synthetic, made.pooling)

    assert isinstance(cells.design, FormulaDesign)
    is_weighted, nonzero = "weights" in plan.weights, {}
    remainders: dict[str, FloatArray] = {}
    precision = np.array([precision_of(column) for column in cells.exog.T], dtype=float)
    for j, pieces in enumerate(cells.design.columns):
        if codes := frozenset(plan.numbers.keys() & {code for code, _, _ in pieces}):
            place, where = plan.products.index(codes), kept[cells.exog[:, j] != 0]
            remainders[sample.exog_names[j]] = sample.exog[:, j] * rounded_off[:, place]
            sample.exog[:, j] *= made.values[:, place]
            count = sums.get(f"nonzero{place}")[where].sum()
            weight = sums.get(f"marked{place}")[where].sum() if is_weighted else count
            nonzero[sample.exog_names[j]] = float(count), float(weight)
            precision[j] = _precision(sums, place, kept, engine)
    if sample.endog_name in plan.numbers:
        sample.endog[:], remainders[sample.endog_name] = made.values[:, 0], rounded_off[:, 0]
    logs = float(sums.get("logs")[kept].sum()) if is_weighted else 0.0
    are_single = len(made.cells) == len(kept) and not is_weighted
    return replace(
        sample,
        weights=None if are_single else made.weights,
        pooling=replace(made.pooling, nonzero=nonzero, log_weights=logs),
        precision=precision,
        remainders={name: values for name, values in remainders.items() if values.any()},
        evaluated_on=None,
    )


def _precision(sums: Sums, place: int, kept: IntArray, engine: Engine) -> float:
    """The relative rounding of a variable, judged by its columns' types and its extreme values."""
    factors = [sums.plan.numbers[code] for code in sums.plan.products[place]]
    if not any(engine.is_single_precision(name) for f in factors for name in f.sources):
        return 0
    ends = np.append(sums.get(f"low{place}")[kept], sums.get(f"high{place}")[kept])
    return precision_of(ends.astype(np.float32).astype(float))
