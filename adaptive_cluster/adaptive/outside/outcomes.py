"""The default with `outcomes`: entities that are alike in other columns are clustered together.

Such clusters catch only part of the dependence. The rest shows in the regressor's t statistics
on the other outcomes, which would be of ordinary size if the clusters were independent. Since
the regressor may truly move those outcomes, the widening is capped by a measure that is free of
their coefficients: what clustering added to their variances.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy import special
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from ..._util.limits import MAX_CELLS, check_limit
from ..._util.storage import stored_as
from ..._util.typing import BoolArray, FloatArray, IntArray
from ...exceptions import DataError, InferenceError
from ...fit.effects import Effects
from ...fit.estimate import Estimate, caution
from ...fit.scores import Scores
from ...panel.columns import check_finite
from ...panel.factor import Factor, sum_by_code
from ..by_contrast import leverage_shares
from ..constants import OUTCOME_CLUSTERS
from .clustered import Widened, as_factor, clustered, leverage_forms, units_of, widened_cr2

# With fewer columns of evidence, the benchmark's size passes 0.12.
ENOUGH_COLUMNS = 40
# Ward's method compares every pair, so further entities only join the nearest cluster.
_MOST_COMPARED = 2000


def by_outcomes(scores: Scores, *, outcomes: Any) -> Estimate:
    """Inference that allows for the dependence which other `outcomes` of the entities show."""
    scores, units = scores.working_model, units_of(scores)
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
    cr2, base = clustered(scores, groups, "outcomes")
    root = np.ones(scores.nobs) if scores.weights is None else np.sqrt(scores.weights)
    every = chain([regression.fit(scores.resid / root)], (fit for fit in fits() if fit.resid.any()))
    slopes, by_group, by_unit = zip(*(fit.sums(groups, units) for fit in every), strict=True)
    method = Likeness(
        base,
        scores.root_bread,
        slopes=np.array(slopes),
        by_group=np.array(by_group),
        by_unit=np.array(by_unit),
        leverage=leverage_forms(scores.basis, groups),
        constant=root @ scores.basis / np.linalg.norm(root),
    )
    estimate, widening = widened_cr2(scores, cr2, method)
    estimate = estimate.noting(
        f"Standard errors are clustered on {groups.n_levels} groups of entities that are alike in "
        f"{len(items)} other outcome{'s' * (len(items) > 1)} (CR2), and {widening}."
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
    slopes: FloatArray
    resid: FloatArray
    pattern: FloatArray

    def sums(self, groups: Factor, units: Factor) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The slopes, the scores of each group, and the covariance by unit, on any one scale."""
        loadings, size = self.regression.loadings(), np.abs(self.resid).max()
        by_unit = units.sum(loadings, self.resid / size)
        by_unit *= np.sqrt(units.n_levels / (units.n_levels - 1))
        return self.slopes / size, groups.sum(loadings, self.resid / size), by_unit.T @ by_unit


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
        self.to_basis = np.linalg.pinv(self.basis.T @ self.basis, 1e-10, hermitian=True)

    def _within(self, values: FloatArray) -> FloatArray:
        return ((self.effects.residualize(values) if self.effects else values).T * self.root).T

    def loadings(self) -> FloatArray:
        """(n, k) the weight of each row's residual in each slope."""
        loadings = np.zeros((len(self.seen), len(self.to_basis)))
        loadings[self.seen] = self.basis @ self.to_basis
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
        return _Fit(self, slopes, resid, pattern)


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


@stored_as("likeness")
@dataclass(frozen=True, eq=False)
class Likeness(Widened):
    """`_Fit.sums` of the fit itself and then of each other outcome, on the axes of the basis.

    `constant` is the part of a column of ones that lies along each axis.
    """

    slopes: FloatArray
    by_group: FloatArray
    by_unit: FloatArray
    leverage: FloatArray
    constant: FloatArray

    def ratios(self, turned: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The median inflation of the others' squared t, capped by the mean gain of clustering."""
        shares = leverage_shares(self.leverage, turned)
        df = np.maximum(1 / np.square(shares).sum(axis=0) - 1, 1)
        variances = (np.square(self.by_group @ turned.T) / np.maximum(1 - shares, 1e-12)).sum(
            axis=1
        )
        variances = np.ma.masked_less_equal(variances, 0)
        by_unit = np.einsum("oam,ma->om", self.by_unit @ turned.T, turned)
        gain = (variances / by_unit).mean(axis=0).filled(1)
        # Noisy outcomes give poor clusters, which miss more than they catch.
        cap = gain * np.clip(gain, 1, 1.5)
        if len(variances) > 1:
            inflations = np.square(self.slopes @ turned.T) / variances / special.fdtri(1, df, 0.5)
            typical = np.ma.median(inflations[1:], axis=0).filled(np.inf)
            # The others' means are not zero, and say nothing.
            cap = np.clip(typical, cap * np.square(turned @ self.constant), cap)
        ratios = np.maximum(cap, 1)
        # Clusters that fall short by a factor act like that many times fewer independent ones.
        return ratios, (ratios - 1) / len(shares)
