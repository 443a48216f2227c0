"""A fit laid out by entity and period: all that discovery and the guard know of it."""

from functools import cached_property

import numpy as np

from .._util.limits import check_entities
from .._util.typing import BoolArray, FloatArray
from ..discovery.calibrated import is_common
from ..discovery.whiten import cancels_by_period
from ..fit.dummies import times
from ..fit.scores import Scores
from ..panel.factor import Factor, Slope, compact, sum_by_code
from ..panel.grid import check_grid


class Cells:
    """Sums on the grid of entities by observed periods.

    `mass` averages one over the observed cells. `resid` holds mean residuals in units of `scale`.
    """

    def __init__(self, scores: Scores, method: str) -> None:
        self.scores, self._fit = scores, scores.working_model
        self.entity, self.time = scores.require_panel(method)
        self.shape = (self.entity.n_levels, self.time.n_levels)
        check_entities(self.shape[0])
        check_grid(self.entity, self.time, self.shape[1])
        self._codes = self.entity.codes.astype(np.intp) * self.shape[1] + self.time.codes
        self._is_grid = np.array_equal(self._codes, np.arange(self.shape[0] * self.shape[1]))
        weights = self._fit.weights
        mass = self.sum(np.ones(scores.nobs) if weights is None else weights)
        self.observed = mass > 0
        self.n_observed = np.count_nonzero(self.observed)
        self._unit = mass.sum() / self.n_observed
        self._root = None if weights is None else np.sqrt(weights)
        self.mass = mass / self._unit
        self.divisor = np.where(self.observed, self.mass, 1.0)
        self.scale = float(np.abs(self._fit.resid).max())
        totals = self._totals(self._fit.resid) / self.scale
        self.resid = totals / self.divisor
        self.time_effects = cancels_by_period(totals)
        self.entity_effects = cancels_by_period(totals.T)

    def sum(self, values: FloatArray) -> FloatArray:
        """Add up the rows of each cell. The result may be a view of `values`."""
        if not self._is_grid:
            values = sum_by_code(self._codes, values, self.shape[0] * self.shape[1])
        return values.reshape(self.shape)

    def mean(self, values: FloatArray) -> FloatArray:
        """The weighted mean of each cell's rows."""
        if self.n_observed == len(values):
            return self.sum(values)
        return self.sum(times(values, self._fit.weights)) / (self.divisor * self._unit)

    def is_fixed(self, values: FloatArray) -> bool:
        """Whether `values` never changes within an entity, to judge by its cell means."""
        return is_common(self.mean(values).T, self.observed.T)

    def never_changes(self, values: FloatArray) -> bool:
        """The same, to judge by the rows."""
        codes = self.entity.codes
        some = np.empty(self.shape[0])
        some[codes] = values
        return bool(np.abs(values - some[codes]).max() <= 1e-9 * np.ptp(values))

    @cached_property
    def is_regressor(self) -> BoolArray:
        """Which columns are not dummies of entities or periods. Those count as if absorbed."""
        exog = self.scores.raw_exog
        is_effect = np.zeros(exog.shape[1], dtype=bool)
        if self.entity_effects and exog.shape[1] >= self.shape[0] - 1:
            is_effect |= [self.is_fixed(x) for x in exog.T]
        if self.time_effects and exog.shape[1] >= self.shape[1] - 1:
            is_effect |= [is_common(self.mean(x), self.observed) for x in exog.T]
        return ~is_effect

    @cached_property
    def axes(self) -> FloatArray:
        """(k, r) orthonormal combinations of the fit's basis that span the regressors."""
        root = self._fit.root_bread
        return np.eye(len(root)) if self.is_regressor.all() else _span(root[self.is_regressor].T)

    def span_of(self, combinations: FloatArray) -> FloatArray:
        """(r, s) orthonormal, spanning the (r, s) `combinations` of the regressors."""
        rotation = self._fit.root_bread[self.is_regressor] @ self.axes
        return _span(np.linalg.solve(rotation, combinations))

    @cached_property
    def basis(self) -> FloatArray:
        """(r, row) the weight of each row's residual in the estimate along each of the `axes`."""
        basis = self._fit.basis.T
        return basis if self.is_regressor.all() else self.axes.T @ basis

    @cached_property
    def weights(self) -> FloatArray:
        """(r, entity, period) the same for the cells' mean residuals."""
        if self._is_grid and self._root is None:
            return self.basis.reshape(-1, *self.shape)
        return np.array([self._totals(row) for row in self.basis])

    def filled(self, resid: FloatArray) -> FloatArray:
        """`resid`, with gaps filled from the last value seen, as far as residuals persist."""
        if self.observed.all():
            return resid
        is_pair = self.observed[:, 1:] & self.observed[:, :-1]
        now, before = resid[:, 1:] * is_pair, resid[:, :-1] * is_pair
        rho = 2 * np.vdot(now, before) / (np.vdot(now, now) + np.vdot(before, before) or 1)
        periods = np.broadcast_to(np.arange(self.shape[1], dtype=float), self.shape)
        age = np.abs(periods - carried_forward(periods, self.observed)).astype(np.intp)
        decay = max(rho, 0) ** np.arange(self.shape[1])
        return carried_forward(resid, self.observed) * decay[age]

    def scores_by_period(self) -> FloatArray:
        """(r, period) each period's share of the estimation error."""
        return np.array([self.time.sum(row, self._fit.resid) for row in self.basis]) / self.scale

    def variance_within(self) -> float:
        """That of an observation's residual around the mean of its cell."""
        if (df := self.scores.n_observations - self.n_observed) <= 0:
            return 0.0
        total = np.square(self._fit.resid / self.scale).sum()
        return max(float(total - np.vdot(self.mass * self.resid, self.resid)), 0.0) / df

    def shared_leverage(self, groups: Factor) -> FloatArray:
        """The share of each group's shocks that goes into effects which it shares with others."""
        absorbed = self._fit.effects.factors if self._fit.effects else ()
        shared = [f for f in absorbed if not isinstance(f, Slope) and f is not self.entity]
        if self.time_effects and not any(f.parents_in(self.time) is not None for f in shared):
            shared.append(self.time)
        left = np.ones(groups.n_levels)
        for effect in shared:
            is_coarse = any(
                f.n_levels > effect.n_levels and f.parents_in(effect) is not None for f in shared
            )
            if not is_coarse and effect.parents_in(groups) is None:
                left *= 1 - self._leverage(groups, effect)
        return 1 - left

    def _leverage(self, groups: Factor, effect: Factor) -> FloatArray:
        if effect is self.time and groups is self.entity:
            return np.square(self.mass) @ (1 / self.mass.sum(axis=0)) / self.mass.sum(axis=1)
        pairs = groups.codes.astype(np.intp) * effect.n_levels + effect.codes
        codes, used = compact(pairs, groups.n_levels * effect.n_levels)
        group, level = np.divmod(used, effect.n_levels)
        mass = np.bincount(codes, self._fit.weights)
        # An effect that lasts for many periods takes that much less from each.
        periods = self.shape[1] / effect.crossed_with(self.time).n_levels * effect.n_levels
        share = mass / np.bincount(level, mass)[level] * periods / self.shape[1]
        return np.bincount(group, mass * share) / np.bincount(group, mass)

    def _totals(self, values: FloatArray) -> FloatArray:
        return self.sum(times(values, self._root)) / np.sqrt(self._unit)


def carried_forward(values: FloatArray, observed: BoolArray) -> FloatArray:
    """(..., entity, period) `values` with the last one seen in each gap, or else the first."""
    if observed.all():
        return values
    n_entities, n_periods = observed.shape
    last = np.maximum.accumulate(np.where(observed, np.arange(n_periods), -1), axis=1)
    last = np.where(last < 0, observed.argmax(axis=1)[:, np.newaxis], last)
    last += n_periods * np.arange(n_entities)[:, np.newaxis]
    return values.reshape(*values.shape[:-2], -1).take(last, axis=-1)


def _span(columns: FloatArray) -> FloatArray:
    return np.linalg.qr(columns / np.abs(columns).max(axis=0, initial=0))[0]
