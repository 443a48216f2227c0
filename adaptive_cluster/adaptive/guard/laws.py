"""The combinations of the regressors that stand still but for a few changes, as a law does."""

from dataclasses import dataclass

import numpy as np

from ..._util.typing import BoolArray, FloatArray, IntArray
from ..cells import Cells, carried_forward

# A law changes at most this often: in this share of the cells, or twice for each entity.
_RARE = 0.1
# So many cells are searched, in so many rounds. What is found is then checked on all.
_SAMPLE, _ROUNDS = 5000, 4
_ZERO = 1e-12


@dataclass(frozen=True, eq=False)
class Laws:
    """`span` (r, s) holds them as `Cells.span_of` does; `is_change` is (entity, period).

    `changes` (s, entity, period) has their sizes. It is None for an event study's many laws.
    """

    span: FloatArray
    is_change: BoolArray
    changes: FloatArray | None

    @property
    def n_dates(self) -> int:
        return int(self.is_change.any(axis=0).sum())

    def cohorts(self) -> tuple[IntArray, IntArray]:
        """The dates of first changes, with the panel's end for none; and each entity's place."""
        has_any, n_periods = self.is_change.any(axis=1), self.is_change.shape[1]
        first = np.where(has_any, self.is_change.argmax(axis=1), n_periods)
        return np.unique(first, return_inverse=True)


def find_laws(cells: Cells, most: int) -> Laws | None:
    """The same laws are found however the regressors are combined.

    The few changes of a law have high leverage among all the regressors' changes. Once those
    cells are trimmed, the laws are the combinations that no longer change at all.
    """
    columns = np.flatnonzero(cells.is_regressor)
    exog, observed = cells.scores.raw_exog, cells.observed
    some = slice(None, None, max(cells.n_observed // max(_SAMPLE, 20 * len(columns)), 1))
    sample, spread = [], []
    for values in (cells.mean(exog[:, j]) for j in columns):
        spread.append(np.ptp(values[observed]))
        sample.append(values[some])
    units = np.array([size or 1.0 for size in spread])
    follows = observed[some] & (observed[some].cumsum(axis=1) > 1)
    still = _without_rare_changes(_changes(np.array(sample), observed[some])[:, follows].T / units)
    if not still.shape[1]:
        return None

    combinations = np.zeros((exog.shape[1], still.shape[1]))
    combinations[columns] = still / units[:, np.newaxis]
    changes = _changes(np.array([cells.mean(x) for x in combinations.T @ exog.T]), observed)
    is_change = np.einsum("sit,sit->it", changes, changes) > _ZERO
    # Some combinations, such as the intercept, never change.
    values, axes = np.linalg.eigh(changes[:, is_change] @ changes[:, is_change].T)
    axes = axes[:, values > _ZERO * cells.n_observed]
    count = axes.shape[1]
    if not 0 < is_change.sum() <= count * max(_RARE * cells.n_observed, 2 * cells.shape[0]):
        return None
    sizes = np.tensordot(axes.T, changes, 1) * is_change if count <= most else None
    return Laws(cells.span_of(combinations[columns]), is_change, sizes)


def _changes(values: FloatArray, observed: BoolArray) -> FloatArray:
    filled, changes = carried_forward(values, observed), np.zeros(values.shape)
    np.subtract(filled[..., 1:], filled[..., :-1], out=changes[..., 1:])
    return changes


def _without_rare_changes(changes: FloatArray) -> FloatArray:
    """(k, s) the null space of (cell, k) `changes`, once those of high leverage are trimmed."""
    for left in range(_ROUNDS, -1, -1):
        values, axes = np.linalg.eigh(changes.T @ changes)
        moves = values > _ZERO * max(len(changes), 1)
        if not (left and (rank := moves.sum())):
            break
        leverage = np.square(changes @ axes[:, moves]) @ (len(changes) / values[moves])
        # One standard deviation above the mean, if the changes were normal.
        is_kept = leverage < (rank + np.sqrt(2 * rank)) * (1 + 1e-7)
        if is_kept.sum() <= 2 * rank:
            break
        changes = changes[is_kept]
    return axes[:, ~moves]
