"""The default with `outcomes`: entities that are alike in other columns are clustered together.

Such clusters catch only part of the dependence. The rest shows in the regressor's t statistics
on the other outcomes, which would be of ordinary size if the clusters were independent. Since
the regressor may truly move those outcomes, the widening is capped by a measure that is free of
their coefficients: what clustering added to their variances.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy import special
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from ..._util.limits import MAX_CELLS, check_limit
from ..._util.typing import BoolArray, FloatArray, IntArray
from ...exceptions import DataError, InferenceError
from ...fit.effects import Effects
from ...fit.estimate import Estimate, caution
from ...fit.scores import Scores
from ...panel.columns import check_finite
from ...panel.factor import Factor, sum_by_code
from ..constants import OUTCOME_CLUSTERS
from .clustered import as_factor, describe_widening, units_of, widened_cr2

# With fewer columns of evidence, the benchmark's size passes 0.12.
ENOUGH_COLUMNS = 40
# Ward's method compares every pair, so further entities only join the nearest cluster.
_MOST_COMPARED = 2000


def by_outcomes(scores: Scores, *, outcomes: Any) -> Estimate:
    """Inference that allows for the dependence which other `outcomes` of the entities show."""
    units = units_of(scores)
    if units.n_levels < 5:
        raise InferenceError(f"outcomes needs at least 5 entities, and there are {units.n_levels}.")
    n_periods = 1 if scores.time is None else scores.time.n_levels
    items = scores.rows.split(outcomes, "outcomes")
    n_values = len(items) * max(scores.nobs, units.n_levels * n_periods)
    check_limit("values of other outcomes", n_values, MAX_CELLS, "Name fewer outcomes.")
    regression = _Regression(scores, np.ones(scores.nobs, dtype=bool))

    # Fitted twice rather than kept, since an outcome with gaps has a design of its own.
    def fits() -> Iterator[_Fit]:
        return (_fit_outcome(scores, regression, item) for item in items)

    profiles = np.hstack([_profile(scores, units, fit) for fit in fits()])
    groups = as_factor(_ward(profiles)[units.codes], "discovered cluster")
    if groups.n_levels < 2:
        raise DataError("The outcomes do not differ between entities. Name columns that do.")
    root = 1 if scores.weights is None else np.sqrt(scores.weights)
    own = regression.fit(scores.resid / root)
    ratios = _guard(scores, own, (fit for fit in fits() if fit.resid.any()), units, groups)
    # Clusters that fall short by a factor act like that many times fewer independent ones.
    noise = (ratios - 1) / groups.n_levels
    estimate = widened_cr2(scores, groups, ratios, noise, "outcomes").noting(
        f"Standard errors are clustered on {groups.n_levels} groups of entities that are alike in "
        f"{len(items)} other outcome{'s' * (len(items) > 1)} (CR2), and "
        f"{describe_widening(scores, ratios)}."
    )
    if profiles.shape[1] >= ENOUGH_COLUMNS:
        return estimate
    return estimate.noting(
        caution(
            f"The outcomes give {profiles.shape[1]} values for each entity. Under "
            f"{ENOUGH_COLUMNS} show only part of the dependence, so the standard errors may be "
            "too small. Add outcomes, or pass coordinates or known groups."
        )
    )


@dataclass(frozen=True, eq=False)
class _Fit:
    """Another outcome's regression. `pattern` is its residual, before any weights."""

    regression: "_Regression"
    params: FloatArray
    resid: FloatArray
    pattern: FloatArray


class _Regression:
    """Least squares on the fit's design and effects, in the rows `seen`; zero in the others."""

    def __init__(self, scores: Scores, seen: BoolArray) -> None:
        self.seen = seen
        weights = None if scores.weights is None else scores.weights[seen]
        self.root = np.ones(seen.sum()) if weights is None else np.sqrt(weights)
        self.effects = scores.effects
        if scores.effects and not seen.all():
            self.effects = Effects([f.take(seen) for f in scores.effects.factors], weights)
        self.basis = self._within(scores.basis[seen] / self.root[:, np.newaxis])
        solution = np.linalg.pinv(self.basis.T @ self.basis, 1e-10, hermitian=True)
        self.to_basis, self.to_params = solution, scores.root_bread

    def _within(self, values: FloatArray) -> FloatArray:
        return ((self.effects.residualize(values) if self.effects else values).T * self.root).T

    @cached_property
    def loadings(self) -> FloatArray:
        """(n, k) the weight of each row's residual in each estimate."""
        loadings = np.zeros((len(self.seen), len(self.to_params)))
        loadings[self.seen] = self.basis @ (self.to_basis @ self.to_params.T)
        return loadings

    def fit(self, values: FloatArray) -> _Fit:
        centred = values[self.seen] - values[self.seen].mean()
        within = self._within(values[self.seen])
        slopes = self.to_basis @ (within @ self.basis)
        resid, pattern = np.zeros((2, len(values)))
        left = within - self.basis @ slopes
        # What the effects absorb, such as a trait of the entities, can still tell who is alike.
        if np.linalg.norm(left / self.root) > 1e-8 * np.linalg.norm(centred):
            resid[self.seen], centred = left, left / self.root
        pattern[self.seen] = centred
        return _Fit(self, self.to_params @ slopes, resid, pattern)


def _fit_outcome(scores: Scores, complete: _Regression, item: Any) -> _Fit:
    values, name = scores.rows.raw_numbers(item, "outcomes")
    check_finite(values, f"{name!r} (outcomes)", scores.rows.index)
    seen = ~np.isnan(values)
    if not seen.any() or np.ptp(values[seen]) == 0:
        raise DataError(
            f"{name!r} (outcomes) is missing or constant in the rows that the fit uses, so it "
            "cannot tell entities apart. Leave it out."
        )
    return (complete if seen.all() else _Regression(scores, seen)).fit(values)


def _profile(scores: Scores, units: Factor, fit: _Fit) -> FloatArray:
    """(entity, period) standardized residuals, zero where missing, with outliers pulled in."""
    n_periods = 1 if scores.time is None else scores.time.n_levels
    cells = units.codes.astype(np.intp) * n_periods
    cells = cells if scores.time is None else cells + scores.time.codes
    size = units.n_levels * n_periods
    counts = np.bincount(cells[fit.regression.seen], minlength=size).reshape(-1, n_periods)
    means = np.bincount(cells, fit.pattern, size).reshape(counts.shape) / np.maximum(counts, 1)
    seen = counts > 0
    kept = seen.sum(axis=0) > 1
    means, seen = means[:, kept], seen[:, kept]
    floor = 1e-8 * np.abs(fit.pattern).max()
    for _ in range(2):
        means = (means - means.sum(axis=0) / seen.sum(axis=0)) * seen
        spread = np.sqrt(np.square(means).sum(axis=0) / seen.sum(axis=0))
        means, floor = np.clip(means / np.where(spread > floor, spread, np.inf), -3, 3), 0
    return means


def _ward(profiles: FloatArray) -> IntArray:
    """Ward's clusters of the profiles' directions."""
    lengths = np.linalg.norm(profiles, axis=1)
    unit = profiles / np.where(lengths > 0, lengths, 1)[:, np.newaxis]
    # The order, and so the sample, must not depend on labels or on the order of the rows.
    sample = np.argsort(lengths, kind="stable")[:: -(-len(unit) // _MOST_COMPARED)]
    products = unit[sample] @ unit[sample].T
    squares = products.diagonal() + products.diagonal()[:, np.newaxis] - 2 * products
    apart = np.sqrt(np.maximum(squareform(squares, checks=False), 0).round(12))
    found = hierarchy.fcluster(hierarchy.linkage(apart, "ward"), OUTCOME_CLUSTERS, "maxclust") - 1
    centres = sum_by_code(found, unit[sample], found.max() + 1) / np.bincount(found)[:, np.newaxis]
    labels = np.argmax(unit @ centres.T - np.square(centres).sum(axis=1) / 2, axis=1)
    labels[sample] = found
    return labels


def _guard(
    scores: Scores, own: _Fit, others: Iterator[_Fit], units: Factor, groups: Factor
) -> FloatArray:
    """(k,) the median inflation of the others' squared t, capped by the mean gain of clustering."""
    gains, inflations = [], []
    for fit in chain([own], others):
        loadings = fit.regression.loadings
        clustered, df = _clustered(loadings, fit.resid, groups)
        gains.append(clustered / _clustered(loadings, fit.resid, units)[0])
        inflations.append(fit.params**2 / clustered / special.fdtri(1, df, 0.5))
    gain = np.ma.masked_invalid(gains).mean(axis=0).filled(1)
    # Noisy outcomes give poor clusters, which miss more than they catch.
    cap = gain * np.clip(gain, 1, 1.5)
    if len(inflations) > 1:
        typical = np.ma.median(np.ma.masked_invalid(inflations[1:]), axis=0).filled(np.inf)
        # The others' intercepts are not zero, and say nothing.
        cap = np.where(np.ptp(scores.raw_exog, axis=0) > 0, np.minimum(cap, typical), cap)
    return np.maximum(cap, 1)


def _clustered(
    loadings: FloatArray, resid: FloatArray, groups: Factor
) -> tuple[FloatArray, FloatArray]:
    """Each coefficient's CR2 as if it were the only one, and its rough degrees of freedom."""
    squares = groups.sum(loadings**2)
    leverage = squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)
    sums = groups.sum(loadings, resid)
    variances = (sums**2 / np.maximum(1 - leverage, 1e-12)).sum(axis=0)
    df = 1 / np.maximum(np.square(leverage).sum(axis=0), 1 / groups.n_levels) - 1
    return np.where(variances > 0, variances, np.nan), np.maximum(df, 1)
