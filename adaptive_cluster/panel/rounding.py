"""How much of each regressor may be no more than the rounding with which it was stored."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._util.typing import FloatArray
from ..exceptions import DataError, silence
from .columns import get_column, try_numbers
from .formula.design import FormulaDesign
from .formula.expressions import Evaluator, Memory
from .formula.parse import read_variable
from .labels import codes_among
from .rows import Rows
from .sample import Sample

_SINGLE, _HALF = float(np.finfo(np.float32).eps), float(np.finfo(np.float16).eps)


def rounding_error(sample: Sample) -> FloatArray | None:
    """A likely (n, k) error in `exog` from columns stored in low precision; None if none is.

    The stored columns are moved by one unit in their last place and the formula is applied again,
    so the error follows them through logs, differences and products.
    """
    design, seen = sample.design, sample.evaluated_on
    if not isinstance(design, FormulaDesign) or seen is None:
        shares = sample.precision
        if shares is None:
            shares = np.array([precision_of(column) for column in sample.exog.T])
        return _error(sample.exog, shares, 0) if shares.any() else None
    table, moved = seen.table.copy(deep=False), False
    for seed, name in enumerate(sorted(design.memory.columns & set(table.columns), key=str)):
        column = get_column(table, name, "the formula")
        values = try_numbers(column) if column.dtype.kind == "f" else None
        if values is not None and (share := precision_of(values, half=column.dtype == np.float16)):
            table[name], moved = values + _error(values, share, seed), True
    if not moved:
        return None
    try:
        stored, shaken = _regressors(sample, design, seen, replace(seen, table=table))
    except DataError:  # A function of the caller's needs its values exactly.
        return None
    error = np.nan_to_num(shaken - stored, posinf=0, neginf=0)
    # A jump, as where a value crosses a threshold, is not rounding.
    return np.where(np.abs(error) > 0.01 * np.abs(stored).max(axis=0), 0, error)


def _regressors(sample: Sample, design: FormulaDesign, seen: Rows, moved: Rows) -> list[FloatArray]:
    """The design from the table as it is, and as it was moved. Categories stay as they are."""
    kept = sample.rows.places_in(seen.positions)
    timeline = design.memory.timeline and design.memory.timeline.blank()
    designs, values = [], {}
    with silence():  # Warnings were given when the model was built.
        for rows in (seen, moved):
            memory = Memory(dict(design.memory.variables), timeline=timeline)
            evaluator = Evaluator(rows, memory, {})
            used = None if kept is None else np.isin(np.arange(len(rows)), kept)
            for code, kind in design.factors.items():
                if kind == "numbers" or rows is seen:
                    variable = read_variable(evaluator, code, kind=kind, learn_from=used)
                    labels = variable.labels
                    value = (
                        variable.numbers
                        if labels is None
                        else codes_among(labels, design.levels[code])
                    )
                    assert value is not None
                    values[code] = value if kept is None else value[kept]
            designs.append(design.assemble(values, len(sample.rows)))
    return designs


def _error(values: FloatArray, share: FloatArray | float, seed: int) -> FloatArray:
    with np.errstate(invalid="ignore"):
        error = values * share * np.random.default_rng(seed).choice([-1.0, 1.0], values.shape)
    return np.where(np.isfinite(error), error, 0)


def precision_of(values: FloatArray, *, half: bool = False) -> float:
    """The relative rounding of a column; 0 if it is exact or has double precision.

    The values tell, not the type: single precision survives ``astype(float)`` and a CSV file.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes) or sizes.max() > 1e38 or sizes.min() < 1e-38:
        return 0
    if not (sizes % 1).any() and sizes.max() <= (2**11 if half else 2**24):
        return 0
    if half:
        return _HALF
    single = sizes.astype(np.float32)
    if (single == sizes).all():
        # Halves and quarters leave the last bits unused.
        return _SINGLE if (single.view(np.uint32) & 3).any() else 0
    if sizes.max() >= 1e6:
        return 0
    digits = sizes * 10 ** (8 - np.floor(np.log10(sizes)))
    return _SINGLE if np.abs(digits - np.round(digits)).max() < 1e-5 else 0
