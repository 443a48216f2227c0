"""The seam between fitted models and inference: all that any estimator may know of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from .._util.storage import stored_as
from .._util.typing import BoolArray, FloatArray, IntArray
from ..exceptions import InferenceError
from ..panel.calendar.periods import warn_if_sparse
from ..panel.factor import Calendar, Factor, Slope, sum_by_code
from ..panel.grid import PanelSeries, to_grid
from ..panel.pooling import Pooling, require_rows
from .dummies import times, values_of
from .effects import Effects

if TYPE_CHECKING:
    from ..panel.rows import Rows

# Cells times regressors.
_FEW_CELL_VALUES = 500_000


@stored_as("scores")
@dataclass(frozen=True, eq=False)
class Scores:
    """A fit whose estimating equations are ``design.T @ resid = 0``.

    Row i has the score ``design[i] * resid[i]``, and to first order the estimation error is
    ``bread`` times the sum of the scores.

    Attributes
    ----------
    params, names
        The k estimates and their names.
    design
        (n, k). For least squares, the regressors with absorbed effects partialled out, times
        the root of the weights. For a likelihood, the regressors; for instrumental
        variables, their projection on the instruments.
    resid
        (n,). For least squares, residuals times the root of the weights; else the
        generalized residuals.
    root_bread
        (k, k) with ``bread = root_bread @ root_bread.T``. For least squares
        ``design @ root_bread`` is orthonormal, which keeps ill-conditioned fits accurate.
    rows
        Turns a column name or values into one value for each row of the fit.
    weights, effects
        Of a least-squares fit, if it has any.
    family
        ``"least squares"``, or the name of another kind of model, for messages.
    raw_exog
        (n, k) regressors as the user gave them.
    cohorts
        For each regressor, the number of the cohort whose effect at one time it is, else -1.
        Empty if there are none.
    pooling
        If a row stands for several observations, how. `weights` then holds their number too.
    sweep
        Set if this is one of many outcomes on one design, of which only tests are wanted. It holds
        the work that they can share.
    """

    params: FloatArray
    names: tuple[str, ...]
    design: FloatArray
    resid: FloatArray
    root_bread: FloatArray
    rows: Rows
    raw_exog: FloatArray
    entity: Factor | None = None
    time: Calendar | None = None
    weights: FloatArray | None = None
    effects: Effects | None = None
    family: str = "least squares"
    cohorts: tuple[int, ...] = ()
    pooling: Pooling | None = None
    sweep: dict[bytes, Any] | None = None

    @property
    def nobs(self) -> int:
        """Length of the arrays. For a formula's n, see `n_observations`."""
        return len(self.resid)

    @cached_property
    def n_observations(self) -> int:
        """How many observations the rows stand for."""
        return self.nobs if self.pooling is None else self.pooling.n_observations

    @property
    def dropped(self) -> Mapping[str, int]:
        """How many rows were left out, by reason."""
        return self.rows.dropped

    @property
    def frequencies(self) -> FloatArray | float:
        """How many observations each row stands for."""
        return 1.0 if self.pooling is None else self.pooling.frequencies

    def sizes(self, groups: Factor) -> IntArray:
        """The observations in each group."""
        if self.pooling is None:
            return groups.counts
        return np.rint(groups.sum(self.pooling.frequencies)).astype(np.int64)

    @property
    def support(self) -> FloatArray:
        """In how many observations each regressor is not zero."""
        if (pooling := self.pooling) is None:
            return np.array([np.count_nonzero(column != 0) for column in self.raw_exog.T])
        known = pooling.nonzero or {}
        return np.rint(
            [
                known[name][0] if name in known else pooling.frequencies @ (column != 0)
                for name, column in zip(self.names, self.raw_exog.T, strict=True)
            ]
        )

    @property
    def is_cohort_cell(self) -> BoolArray:
        """Which regressors are the dummy of one cohort at one time."""
        return np.array(self.cohorts or [-1] * len(self.params)) >= 0

    @cached_property
    def shares_few_cells(self) -> bool:
        """Whether observations share entity-by-period cells, and those are few."""
        if self.entity is None or self.time is None:
            return False
        n_cells = self.entity.n_levels * self.time.n_levels
        if n_cells * len(self.params) > _FEW_CELL_VALUES:
            return False
        n = self.n_observations
        return n > n_cells or n > self.entity.crossed_with(self.time).n_levels

    @property
    def unpooled(self) -> Scores:
        """The same fit in rows that each have the error variance of one observation.

        It has the same hat matrix and the same CR2. The mean of f observations is scaled by the
        root of f, and so are its dummies, which turns each absorbed effect into a slope.
        """
        pooling = self.pooling
        if pooling is None or (pooling.mirror is None and (pooling.frequencies == 1).all()):
            return self
        return self._unpooled

    @property
    def unpooled_ones(self) -> FloatArray:
        """A column of ones in the rows of `unpooled`, before its weights."""
        if (pooling := self.pooling) is None or self.weights is None:
            return np.ones(self.nobs)
        ones = pooling.reflect(np.sqrt(self.weights))
        return ones if pooling.weights is None else ones / np.sqrt(pooling.weights)

    @cached_property
    def _unpooled(self) -> Scores:
        pooling, effects, ones = self.pooling, None, self.unpooled_ones
        assert pooling is not None
        if self.effects:
            factors = self.effects.factors
            slopes = [Slope(f.codes, f.levels, f.name, times(ones, values_of(f))) for f in factors]
            effects = Effects(slopes, pooling.weights)
        return replace(
            self,
            design=pooling.reflect(self.design),
            resid=pooling.reflect(self.resid),
            weights=pooling.weights,
            effects=effects,
            pooling=None,
        )

    @property
    def is_least_squares(self) -> bool:
        return self.family == "least squares"

    @property
    def row_weights(self) -> FloatArray | None:
        """How much each row counts, by the user's weights and never a likelihood's working ones."""
        return self.weights

    @property
    def working_model(self) -> Scores:
        """The least-squares problem with the same influences, whose hat matrix gives leverage."""
        return self

    @property
    def df_resid(self) -> int:
        """Observations less parameters, absorbed ones included."""
        return self.n_observations - len(self.params) - (self.effects.rank if self.effects else 0)

    @property
    def bread(self) -> FloatArray:
        return self.root_bread @ self.root_bread.T

    @cached_property
    def basis(self) -> FloatArray:
        """(n, k) ``design @ root_bread``, stored by column."""
        return (self.root_bread.T @ self.design.T).T

    @cached_property
    def influence(self) -> FloatArray:
        """(n, k) each row's share of the estimation error: bread times its score."""
        influence = self.root_bread @ self.basis.T
        influence *= self.resid
        return influence.T

    @cached_property
    def plain_cov(self) -> FloatArray:
        """The covariance if residuals were independent with equal variance: a yardstick."""
        root = self.root_bread
        middle = root.T if self.is_least_squares else self.basis.T @ self.basis @ root.T
        return self.resid @ self.resid / self.n_observations * root @ middle

    @property
    def is_constant(self) -> BoolArray:
        """Which regressors have one value throughout, other than zero."""
        return np.array([x[0] == x[-1] != 0 and x.min() == x.max() for x in self.raw_exog.T])

    def loadings(self, contrasts: FloatArray) -> FloatArray:
        """(contrast, n) the weights of the residuals in each contrast, on a scale of about one."""
        rotated = contrasts @ self.root_bread
        rotated /= np.abs(rotated).max(axis=1, keepdims=True)
        return rotated @ self.root_bread.T @ self.design.T

    def variation(self, groups: Factor, loadings: FloatArray | None = None) -> FloatArray:
        """(G, k) each cluster's share in the squared `loadings` of each coefficient.

        A caller who has those, on any scale, may pass them to save the work.
        """
        known, entity = self._variations, self.entity
        if groups in known:
            return known[groups]
        if entity is not None and entity in known:
            parents = entity.parents_in(groups)
            if parents is not None:
                return sum_by_code(parents, known[entity], groups.n_levels)
        if loadings is None:
            loadings = self.loadings(np.eye(len(self.params)))
        return known.setdefault(groups, shares_of_squares(loadings, groups))

    @cached_property
    def _variations(self) -> WeakKeyDictionary[Factor, FloatArray]:
        return WeakKeyDictionary()

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def crossed_effects(self, groups: Factor) -> list[Factor]:
        """The absorbed effects that reach across the clusters of `groups`."""
        factors = self.effects.factors if self.effects else ()
        return [factor for factor in factors if factor.parents_in(groups) is None]

    def require_least_squares(self, method: str) -> None:
        """Refuse `method` for a model that has no hat matrix and no linear refit."""
        if not self.is_least_squares:
            raise InferenceError(
                f"{method} needs a least-squares fit, and this is {self.family}. "
                "Use cov_type='cluster' with inference='cr2', or inference='wild' for a score "
                "bootstrap."
            )

    def require_rows(self, what: str) -> None:
        """Refuse `what` if the rows are synthetic."""
        require_rows(self.pooling, what)

    def require_observations(self, what: str) -> None:
        """Refuse `what` unless each row is one observation."""
        self.require_rows(what)
        if self.pooling is not None:
            raise InferenceError(
                f"{what} takes observations one by one, so it cannot use freq_weights. Repeat the "
                "rows instead, as with data.loc[data.index.repeat(data[counts])]."
            )

    def require_time(self, method: str) -> Calendar:
        if self.time is None:
            raise InferenceError(f"{method} needs to know each row's period: pass time='column'.")
        warn_if_sparse(self.time)
        return self.time

    def require_panel(self, method: str) -> tuple[Factor, Calendar]:
        if self.entity is None or self.time is None:
            raise InferenceError(
                f"{method} needs a panel: pass entity='column' and time='column' "
                "(in cov_kwds for another package's model), or index the data by both."
            )
        return self.entity, self.require_time(method)

    def score_series(self, method: str) -> PanelSeries:
        """The scores, summed within each entity and period."""
        values = self.design * self.resid[:, np.newaxis]
        return to_grid(values, self.names, *self.require_panel(method))


def shares_of_squares(loadings: FloatArray, groups: Factor) -> FloatArray:
    """(G, m) each cluster's share in the sum of squares of each of the m rows of `loadings`."""
    squares = np.column_stack([groups.sum(row, row) for row in loadings])
    return squares / squares.sum(axis=0)
