"""The wild bootstrap of a multiway statistic, after MacKinnon, Nielsen and Webb.

One dimension gets the weights v. A sample's residuals are linear in v, so its multiway variance
is a quadratic form in v, and rows are visited once for each cluster and not for each draw.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from ..._util.limits import MAX_CELLS, check_limit
from ..._util.options import check_flag
from ..._util.storage import stored_as
from ..._util.typing import Alternative, FloatArray, Seed
from ...covariance.cluster import cluster_influence, describe, row_factor
from ...covariance.multiway import intersections
from ...exceptions import InferenceError
from ...fit.estimate import Estimate, JointTest, contrast_cov
from ...fit.scores import Scores
from ...panel.factor import Factor
from ..student import wald_statistic
from .resampling import as_extreme, data_order, wald_statistics
from .wild import Curves, WildBootstrap, weights_for, with_bootstrap
from .wild_refit import gradient_of


def multiway_wild(
    scores: Scores,
    dimensions: Sequence[Factor],
    *,
    impose_null: bool = True,
    weights_type: str = "rademacher",
    n_resamples: int = 9999,
    rng: Seed = None,
) -> Estimate:
    """Studentize by multiway CR1, and reweight the clusters of the dimension that has fewest.

    The options are those of `wild`. A draw whose variance is not positive is left out.
    """
    impose_null = check_flag("impose_null", impose_null)
    groups = min(dimensions, key=lambda dimension: (dimension.n_levels, str(dimension.name)))
    remedy = "With this many clusters in every dimension, inference='cr1' is accurate."
    check_limit("rows times bootstrap clusters", scores.nobs * groups.n_levels, MAX_CELLS, remedy)
    weights = weights_for(groups, weights_type, n_resamples, rng)
    cov = np.zeros(scores.root_bread.shape)
    for factor, term in _terms(scores, dimensions):
        sums = cluster_influence(scores, term)
        cov += factor * sums.T @ sums
    label = f"{len(dimensions)}-way CR1"
    note = f"{describe(*dimensions)}, CR1. The bootstrap's weights go by {groups.name}."
    sandwich = Estimate(cov, label, groups.n_levels - 1, notes=(note,), groups=tuple(dimensions))
    reference = MultiwayWild(scores, groups, weights, impose_null, "11", cov, tuple(dimensions))
    return with_bootstrap(sandwich, reference)


def _terms(scores: Scores, dimensions: Sequence[Factor]) -> list[tuple[float, Factor]]:
    """Each intersection, with its sign times its small-sample factor."""
    rows = row_factor(scores, dimensions)
    return [(sign * rows / (1 - 1 / g.n_levels), g) for sign, g in intersections(dimensions)]


@stored_as("multiway-wild-bootstrap")
@dataclass(frozen=True, eq=False)
class MultiwayWild(WildBootstrap):
    """The weights go by `groups`, and the variance by all `dimensions`."""

    dimensions: tuple[Factor, ...] = ()

    def joint(self, restrictions: FloatArray, values: FloatArray) -> JointTest:
        scores, q, n_groups = self.scores, len(restrictions), self.groups.n_levels
        cov = contrast_cov(self.cov, restrictions)
        errors = np.sqrt(cov.diagonal())
        if np.linalg.eigvalsh(cov / np.outer(errors, errors))[0] < -1e-10:
            raise InferenceError(
                "The multiway covariance of these restrictions is not positive definite. Test "
                "fewer at a time, or use inference='cr3'."
            )
        if q * n_groups * max(self._cells.n_levels, q * n_groups) > MAX_CELLS:
            raise InferenceError(
                f"{q} restrictions are too many to bootstrap together on this many clusters. "
                "Test fewer at a time, or use inference='cr1'."
            )
        statistic = wald_statistic(scores.params, self.cov, restrictions, values)
        whiten = np.linalg.inv(np.linalg.cholesky(cov))
        directions = whiten @ restrictions @ scores.root_bread
        resid = self._resid
        if self.impose_null:
            gaps = whiten @ (restrictions @ scores.params - values)
            resid = resid + self._imposing(directions, gaps)
        shares, forms = self._response(directions, [resid])
        observed, extreme, counted = np.sqrt(statistic), 0.0, 0.0
        for weights, mass in self.weights:
            covs = _quadratic(forms, weights)
            draws = np.sqrt(wald_statistics(weights @ shares, covs))
            mass = mass * (np.linalg.eigvalsh(covs)[:, 0] > 0)
            if self.impose_null:  # Equal weights give the data again, which rounding must not hide.
                draws[np.ptp(weights, axis=1) == 0] = observed
            extreme += float(mass @ as_extreme(draws, observed, "greater"))
            counted += float(mass.sum())
        return JointTest(statistic / q, self._share(extreme, counted))

    def null_distribution(self, contrast: FloatArray, value: float) -> tuple[float, FloatArray]:
        t, draws = super().null_distribution(contrast, value)
        return t, draws[np.isfinite(draws)]

    @property
    def _left_out_factor(self) -> float:
        return 1.0

    def _scale(self, contrast: FloatArray) -> float:
        return float(np.sqrt(contrast_cov(self.cov, contrast[np.newaxis])[0, 0]))

    def _pvalue(self, curves: Iterable[Curves], t: float, alternative: Alternative) -> float:
        extreme = counted = 0.0
        for part in curves:
            draws = part.at(t)
            mass = part.mass * np.isfinite(draws)
            extreme += float(mass @ as_extreme(draws, t, alternative))
            counted += float(mass.sum())
        return self._share(extreme, counted)

    def _share(self, extreme: float, counted: float) -> float:
        """The p-value among the draws that have a statistic."""
        return self.weights.pvalue(len(self.weights) * (extreme / counted if counted else 1))

    def _curves(self, contrast: FloatArray) -> Iterator[Curves]:
        direction = contrast[np.newaxis] @ self.scores.root_bread / self._scale(contrast)
        gain = self._imposing(direction, np.ones(1)) * self.impose_null
        shares, forms = self._response(direction, [self._resid, gain])
        parts = []
        for weights, mass in self.weights:
            covs = _quadratic(forms, weights)
            variance = np.array([covs[:, 0, 0], 2 * covs[:, 0, 1], covs[:, 1, 1]])
            # A variance that is constant but for rounding must stay so at any distance.
            variance[1:, np.abs(variance[2]) < 1e-13] = 0
            parts.append(np.vstack([(weights @ shares).T, variance, mass]))
        terms = np.hstack(parts)
        yield Curves(terms[:2], terms[2:5], terms[5])

    def _imposing(self, directions: FloatArray, gaps: FloatArray) -> FloatArray:
        return self._gradient @ np.linalg.lstsq(directions, gaps, rcond=None)[0]

    def _response(
        self, directions: FloatArray, residuals: list[FloatArray]
    ) -> tuple[FloatArray, FloatArray]:
        """For m pairs of a residual vector and a contrast, (G, m) each cluster's share of the
        error, and (m, G, m, G) the quadratic forms in the weights that give the covariance."""
        scores, groups, cells = self.scores, self.groups, self._cells
        loadings = scores.basis @ directions.T
        root = np.ones(scores.nobs) if scores.weights is None else np.sqrt(scores.weights)
        order = data_order(scores, groups)
        shares = np.hstack([groups.sum(loadings, resid)[order] for resid in residuals])
        influence = np.empty((cells.n_levels, len(residuals), len(directions), groups.n_levels))
        for place, g in enumerate(order):
            for j, resid in enumerate(residuals):
                own = resid * (groups.codes == g)
                left = root * scores.effects.residualize(own / root) if scores.effects else own
                left = left - self._gradient @ (own @ scores.basis)
                influence[:, j, :, place] = cells.sum(loadings, left)
        flat = influence.reshape(cells.n_levels, -1)
        forms = np.zeros((flat.shape[1],) * 2)
        for factor, gather in self._gathers:
            sums = flat if gather is None else gather @ flat
            forms += factor * (sums.T @ sums)
        return shares, forms.reshape(2 * (shares.shape[1], groups.n_levels))

    @cached_property
    def _cells(self) -> Factor:
        return reduce(Factor.crossed_with, self.dimensions)

    @cached_property
    def _gathers(self) -> list[tuple[float, sparse.csr_array | None]]:
        """Each term's factor, and what sums the cells into its clusters."""
        n_cells, gathers = self._cells.n_levels, []
        for factor, term in _terms(self.scores, self.dimensions):
            places = self._cells.parents_in(term), np.arange(n_cells)
            gather = sparse.csr_array((np.ones(n_cells), places))
            gathers.append((factor, None if term.n_levels == n_cells else gather))
        return gathers

    @cached_property
    def _gradient(self) -> FloatArray:
        return gradient_of(self.scores)

    @cached_property
    def _resid(self) -> FloatArray:
        """An optimizer stops short of scores that sum to zero, which would break exact ties."""
        return self.scores.resid - self._gradient @ (self.scores.resid @ self.scores.basis)


def _quadratic(forms: FloatArray, weights: FloatArray) -> FloatArray:
    """(b, m, m) the covariances of the draws with these `weights` (b, G)."""
    m, n_groups = forms.shape[:2]
    half = (weights @ forms.reshape(-1, n_groups).T).reshape(-1, m, n_groups, m)
    return np.einsum("bigj,bg->bij", half, weights)
