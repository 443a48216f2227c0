"""A fit laid out by entity and period, for discovery and the guard."""

from functools import cached_property

import numpy as np

from ..._util.limits import check_entities
from ..._util.typing import BoolArray, FloatArray
from ...covariance.working import quick_cr2
from ...discovery.calibrated import is_common
from ...discovery.steps import change_dates
from ...discovery.whiten import cancels_by_period
from ...fit.dummies import times
from ...fit.estimate import Estimate
from ...fit.scores import Scores, shares_of_squares
from ...panel.factor import sum_by_code
from ...panel.grid import check_grid

# Past this many cells, the guard's large products are taken in single precision.
_MANY_CELLS = 100_000


class Cells:
    """A fit on the grid of entities by observed periods.

    Each coefficient is looked at through its row of `contrasts`. That is the coefficient itself,
    but for an intercept, which is moved to the mean of the regressors: errors widened there
    still fit those of the slopes when they are combined in a prediction.
    """

    def __init__(self, scores: Scores, method: str) -> None:
        self.scores = scores
        self.entity, self.time = scores.require_panel(method)
        self.shape = (self.entity.n_levels, self.time.n_levels)
        check_entities(self.shape[0])
        check_grid(self.entity, self.time, self.shape[1])
        self._codes = self.entity.codes.astype(np.intp) * self.shape[1] + self.time.codes
        self.precision = np.float32 if self.shape[0] * self.shape[1] > _MANY_CELLS else np.float64
        self._is_grid = np.array_equal(self._codes, np.arange(self.shape[0] * self.shape[1]))
        self._root = None if scores.weights is None else np.sqrt(scores.weights)
        self.mass = self.sum(np.ones(scores.nobs) if scores.weights is None else scores.weights)
        self.observed = self.mass > 0
        self.is_complete = bool(self.observed.all())
        self.has_repeats = np.count_nonzero(self.observed) < scores.nobs
        self._divisor = np.where(self.observed, self.mass, 1.0)
        totals = self.sum(self.weighted(scores.resid))
        self.resid = totals / self._divisor
        self.time_effects = cancels_by_period(totals)
        self.contrasts = _centring(scores)

    def sum(self, values: FloatArray) -> FloatArray:
        """Add up the rows of each cell. The result may be a view of `values`."""
        if not self._is_grid:
            values = sum_by_code(self._codes, values, self.shape[0] * self.shape[1])
        return values.reshape(self.shape)

    def mean(self, values: FloatArray) -> FloatArray:
        """The weighted mean of each cell's rows."""
        if not self.has_repeats:
            return self.sum(values)
        return self.sum(times(values, self.scores.weights)) / self._divisor

    def unweighted_mean(self, values: FloatArray) -> FloatArray:
        """`mean` of values that come, as residuals do, times the root of the weights."""
        return self.mean(values if self._root is None else values / self._root)

    def by_period(self, grid: FloatArray | BoolArray) -> FloatArray:
        """(period, entity) a copy of `grid` in the precision of the large products."""
        return grid.T.astype(self.precision, order="C")

    def weighted(self, values: FloatArray) -> FloatArray:
        """`values` times the root of the weights."""
        return values if self._root is None else self._root * values

    @cached_property
    def loadings(self) -> FloatArray:
        """(coefficient, row) each regressor with all the others partialled out.

        They are at most one, even times the root of the weights, so fourth powers stay in range.
        """
        loadings = self.scores.loadings(self.contrasts)
        heaviest = 1.0 if self._root is None else self._root.max()
        for row in loadings:
            row *= 1 / (max(row.max(), -row.min()) * heaviest)
        return loadings

    def raw(self, j: int) -> FloatArray:
        """Cell means of regressor j as it was given."""
        return self.mean(self.scores.raw_exog[:, j])

    @cached_property
    def cr2(self) -> Estimate:
        """CR2 by entity."""
        return quick_cr2(self.scores, self.entity)

    @cached_property
    def variation(self) -> FloatArray:
        """(entity, coefficient) shares of the squared loadings."""
        if np.array_equal(self.contrasts, np.eye(len(self.contrasts))):
            return self.scores.variation(self.entity, self.loadings)
        return shares_of_squares(self.loadings, self.entity)

    @cached_property
    def kinds(self) -> list[tuple[bool, BoolArray | None]]:
        """For each regressor: whether all entities share it, and when it changes if seldom."""
        raws = map(self.raw, range(len(self.scores.params)))
        return [(is_common(x, self.observed), change_dates(x, self.observed)) for x in raws]

    @cached_property
    def overlap(self) -> float:
        """The share of its periods that an entity has in common with a partner.

        Zeros in the gaps shrink the products of two entities by this much more than the squares.
        """
        if self.is_complete:
            return 1.0
        seen = self.observed.astype(float)
        counts = seen.sum(axis=1)
        gram = seen.T @ seen if len(seen) > seen.shape[1] else seen @ seen.T
        shared = np.square(gram).sum() - counts @ counts
        possible = counts @ (seen @ seen.sum(axis=0) - counts)
        return float(shared / possible) if shared > 0 else 1.0


def _centring(scores: Scores) -> FloatArray:
    exog, contrasts = scores.raw_exog, np.eye(len(scores.params))
    if scores.effects is None:
        for j in np.flatnonzero(scores.is_constant)[:1]:
            contrasts[j] = np.average(exog, axis=0, weights=scores.weights) / exog[0, j]
    return contrasts
