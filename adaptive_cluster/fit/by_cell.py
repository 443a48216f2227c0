"""The short way for rows in memory: inference on a few synthetic rows for each cell."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._util.typing import FloatArray, IntArray
from ..panel.factor import Factor, Slope
from ..panel.rows import Rows
from ..panel.synthetic import moments_of, synthesize
from .effects import Effects
from .estimate import Estimate
from .scores import Scores

# With fewer rows, or fewer for each synthetic one, the long way is as quick.
_MANY_ROWS, _SHRINKAGE = 20_000, 4


def by_cell(
    estimator: Callable[..., Estimate], scores: Scores, groups: Sequence[Factor] = ()
) -> Estimate:
    """``estimator(scores, *groups)``, for one that uses only sums by cell and no other column."""
    cells = _cells(scores, groups)
    short = None if cells is None else _shortened(scores, cells)
    if cells is None or short is None:
        return estimator(scores, *groups)
    fewer, examples = short
    estimate = estimator(fewer, *(dimension.take(examples) for dimension in groups))
    places = np.empty(cells.n_levels, dtype=np.intp)
    places[cells.codes[examples]] = np.arange(len(examples))

    def on_rows(found: Factor) -> Factor:
        for known in filter(None, (scores.entity, *groups)):
            if known.name == found.name and np.array_equal(known.codes[examples], found.codes):
                return known
        return Factor(found.codes[places][cells.codes], found.levels, found.name)

    return replace(estimate, groups=tuple(map(on_rows, estimate.groups)))


def _cells(scores: Scores, groups: Sequence[Factor]) -> Factor | None:
    """The rows that agree in entity, period, groups and effects, if that leaves few cells."""
    is_synthetic = scores.pooling is not None and scores.pooling.cells is not None
    if scores.nobs < _MANY_ROWS or type(scores) is not Scores or is_synthetic:
        return None
    effects = scores.effects.factors if scores.effects else ()
    factors = [f for f in (scores.entity, scores.time, *groups, *effects) if f is not None]
    cells = None
    for factor in {id(factor.codes): factor for factor in factors}.values():
        cells = factor if cells is None else cells.crossed_with(factor)
        if 2 * _SHRINKAGE * cells.n_levels > scores.nobs:
            return None
    return cells


def _shortened(scores: Scores, cells: Factor) -> tuple[Scores, IntArray] | None:
    """The same fit in synthetic rows, and a real row of the cell of each; None if it won't pay."""
    example = np.empty(cells.n_levels, dtype=np.intp)
    example[cells.codes] = np.arange(scores.nobs)

    def changes(values: FloatArray) -> np.ndarray:
        return values != values[example][cells.codes]

    factors = scores.effects.factors if scores.effects else ()
    if any(changes(factor.values).any() for factor in factors if isinstance(factor, Slope)):
        return None
    varies = {}
    for j, column in enumerate(scores.raw_exog.T):
        if (differs := changes(column)).any():
            varies[j] = np.bincount(cells.codes[differs], minlength=cells.n_levels) > 0
    varying, pooling = list(varies), scores.pooling
    weights = scores.weights if pooling is None else pooling.weights
    size = (len(varying) + 2) * (1 if weights is None else 2)
    if _SHRINKAGE * size * cells.n_levels > scores.nobs:
        return None

    root = None if scores.weights is None else np.sqrt(scores.weights)
    columns = [scores.resid, *(scores.design[:, j] for j in varying)]
    means, moments = moments_of(
        cells,
        (column if root is None else column / root for column in columns),
        np.column_stack([np.ones(cells.n_levels, dtype=bool), *varies.values()]),
        weights,
        None if pooling is None else pooling.frequencies,
    )
    if not moments.is_accurate:
        return None
    made = synthesize(moments)
    examples, values = example[made.cells], made.values + means[made.cells]
    raw_exog = np.asfortranarray(scores.raw_exog[examples])
    design = np.asfortranarray(scores.design[examples])
    if root is not None:
        design /= root[examples, np.newaxis]
    # The effects are fixed within a cell, so there a regressor moves just as its remainder does.
    moves = (values[:, 1:] - design[:, varying]) * moments.varies[made.cells, 1:]
    raw_exog[:, varying] += moves
    design[:, varying] += moves
    entity = scores.entity and scores.entity.take(examples)
    time = scores.time and scores.time.take(examples)
    shared = {scores.entity: entity, scores.time: time}
    effects = [shared.get(factor) or factor.take(examples) for factor in factors]
    fewer = replace(
        scores,
        design=design * np.sqrt(made.weights)[:, np.newaxis],
        resid=values[:, 0] * np.sqrt(made.weights),
        raw_exog=raw_exog,
        rows=Rows(pd.DataFrame(index=pd.RangeIndex(len(examples)))),
        entity=entity,
        time=time,
        weights=made.weights,
        effects=Effects(effects, made.weights) if effects else None,
        pooling=made.pooling,
        sweep=None,
    )
    return fewer, examples
