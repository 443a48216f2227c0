"""Sums of weighted residuals within cells, in the data and under the wild bootstrap."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from .._util.typing import FloatArray
from ..fit.effects import dummies
from ..fit.scores import Scores
from ..panel.factor import Factor

_BATCH_VALUES = 1_000_000


class CellScores:
    """For each vector a of `loadings`, the sum of a times the residual in each cell.

    Cells lie within the `fine` clusters. A bootstrap draw flips the residuals of whole fine
    clusters and fits the model again, which is linear in the signs, so no row is revisited.
    """

    def __init__(
        self, scores: Scores, fine: Factor, cells: Factor, loadings: Sequence[FloatArray]
    ) -> None:
        self.scores, self.fine, self.cells, self.loadings = scores, fine, cells, loadings
        self.observed = [cells.sum(a * scores.resid)[:, np.newaxis] for a in loadings]

    def resampled(self, n_resamples: int, seed: int) -> Iterator[list[FloatArray]]:
        """Batches of draws: for each loading, a (cell, draw) array."""
        scores, fine, cells = self.scores, self.fine, self.cells
        owner = cells.parents_in(fine)
        moments = fine.sum(scores.basis, scores.resid).T
        # Other models are refitted to first order.
        response = getattr(scores, "gradient", scores.design) @ scores.root_bread
        slopes = [cells.sum(response * a[:, np.newaxis]) for a in self.loadings]
        level_moments, level_loadings = self._effects()
        # Signs go to the clusters in an order that the data set, not the labels or the rows.
        rank = np.argsort(np.argsort(fine.sum(np.abs(scores.resid * self.loadings[0]))))
        rng = np.random.default_rng(seed)
        batch = max(1, _BATCH_VALUES // (cells.n_levels * len(self.loadings)))
        for start in range(0, n_resamples, batch):
            uniform = rng.random((min(batch, n_resamples - start), fine.n_levels))
            signs = np.where(uniform.T[rank] < 0.5, 1.0, -1.0)
            draws = [signs[owner] * observed for observed in self.observed]
            shifts = moments @ signs
            for draw, slope in zip(draws, slopes, strict=True):
                draw -= slope @ shifts
            if scores.effects and level_loadings:
                effects = scores.effects.solve(level_moments @ signs)
                for draw, loading in zip(draws, level_loadings, strict=True):
                    draw -= loading @ effects
            yield draws

    def _effects(self) -> tuple[sparse.csr_array | None, list[sparse.csr_array]]:
        """What the signs do to the absorbed effects, and those to the cells, if anything."""
        scores = self.scores
        factors = scores.effects.factors if scores.effects else ()
        if all(factor.parents_in(self.fine) is not None for factor in factors):
            return None, []
        levels = dummies(factors, None if scores.weights is None else np.sqrt(scores.weights))
        moments = (levels.T @ dummies([self.fine], scores.resid)).tocsr()
        return moments, [(dummies([self.cells], a).T @ levels).tocsr() for a in self.loadings]
