"""The error of a coefficient that few clusters identify, read off the clusters that do not.

A treated cluster's residuals are orthogonal to its own treatment, so they say nothing of its
share of the error. That share is a weighted sum of its shocks over time, and the same weights
applied to a control's residuals give one draw of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._util.limits import MAX_CELLS, check_limit
from .._util.options import listed
from .._util.typing import BoolArray, FloatArray, IntArray
from ..covariance.cluster import cluster_influence, small_sample_factor
from ..covariance.hac import Hotelling
from ..fit.estimate import Estimate
from ..fit.scores import Scores
from ..panel.factor import Factor, sum_by_code

MIN_CONTROLS = 3
# One or two clusters with this share of a regressor's variation count as treated by it.
_NEARLY_ALL = 0.85
# The cells of the treated clusters must carry this share of a coefficient's weights.
_CARRIED = 0.5
# Draws this far below the controls' noise show that the fit has taken the path out of them too.
_ABSORBED = 0.02
# The shares of the variance that may follow a hint, such as one over the size.
_SHARES = np.linspace(0, 0.9, 10)[:, np.newaxis]


class ClusterPaths:
    """Mean residuals on a grid of clusters by periods; one period if the fit has no time."""

    def __init__(self, scores: Scores, groups: Factor) -> None:
        self.scores, self.groups = scores, groups
        n_periods = 1 if scores.time is None else scores.time.n_levels
        self.periods = np.zeros(scores.nobs, np.intp) if scores.time is None else scores.time.codes
        remedy = "Use coarser clusters or periods."
        check_limit("cluster-by-period cells", groups.n_levels * n_periods, MAX_CELLS, remedy)
        self.shape = groups.n_levels, n_periods
        self.weights = np.ones(scores.nobs) if scores.weights is None else scores.weights
        self.mass = self.totals(self.weights)
        self.seen = self.mass > 0
        totals = self.totals(np.sqrt(self.weights) * scores.resid)
        self.means = totals / np.where(self.seen, self.mass, 1)

    def totals(self, values: FloatArray) -> FloatArray:
        """The sum of `values` in each cluster and period."""
        cells = self.groups.codes.astype(np.intp) * self.shape[1] + self.periods
        return sum_by_code(cells, values, self.shape[0] * self.shape[1]).reshape(self.shape)

    @property
    def sizes(self) -> FloatArray:
        """The rows, or the weight, in a typical period of each cluster."""
        return self.mass.sum(axis=1) / self.seen.sum(axis=1)

    def path(self, cluster: int, columns: IntArray) -> FloatArray:
        """(T, m) the weight that some coefficients put on a cluster's shock in each period."""
        rows = np.flatnonzero(self.groups.codes == cluster)
        loadings = self.scores.basis[rows] @ self.scores.root_bread[columns].T
        path = np.zeros((self.shape[1], len(columns)))
        np.add.at(path, self.periods[rows], loadings * np.sqrt(self.weights[rows, np.newaxis]))
        return path

    def draws(self, path: FloatArray) -> FloatArray:
        """(G, m) `path` applied to each cluster; NaN where gaps hide most of either side of it.

        The positive and the negative weights are each spread over the periods that are there.
        """
        draws = np.zeros((self.shape[0], path.shape[1]))
        for side in (np.maximum(path, 0), np.minimum(path, 0)):
            total = side.sum(axis=0)
            matters = np.abs(total) > 1e-9 * np.abs(path).sum(axis=0)
            covered = np.where(matters, self.seen @ side / np.where(matters, total, 1), 1)
            draws += self.means @ side / np.where(covered > 1 / 3, covered, np.nan)
        return draws

    def noise(self, path: FloatArray | None = None) -> FloatArray:
        """Each cluster's mean squared step from period to period, but for where `path` jumps."""
        steps = self.seen[:, 1:] & self.seen[:, :-1]
        if path is not None:
            jumps = np.abs(np.diff(path, axis=0))
            steps &= (jumps <= jumps.max(axis=0, initial=0) / 2).all(axis=1)
        squares = (np.square(np.diff(self.means, axis=1)) * steps).sum(axis=1)
        return squares / np.where(steps.any(axis=1), steps.sum(axis=1), np.nan)


@dataclass(frozen=True, eq=False)
class Borrowed:
    """What the controls say of the coefficients `members`.

    `cov` (k, k) is CR1 for the other coefficients. `draws` has a (controls, k) array for each
    cluster in `treated`: draws of its share of the error, NaN where a control has none.
    """

    members: IntArray
    treated: IntArray
    draws: tuple[FloatArray, ...]
    cov: FloatArray
    n_controls: int

    def details(self, scores: Scores, groups: Factor) -> dict[str, object]:
        return {
            "few_treated": [scores.names[j] for j in self.members],
            "treated_clusters": list(groups.levels[self.treated]),
            "n_controls": self.n_controls,
        }


# What may tell the clusters' variances apart, given a treated cluster's path.
Hints = Callable[[FloatArray], Sequence[FloatArray]]


def few_treated(scores: Scores, groups: Factor) -> tuple[IntArray, Estimate] | None:
    """The coefficients with one or two treated clusters and their t form; None if there are none.

    The controls are rescaled to the treated cluster by their size and their noise from one
    period to the next, as far as those explain the differences among the controls themselves.
    """
    if not scores.is_least_squares:
        return None
    # The effects of small cohorts get their noise afterwards, whatever the method.
    treated = treated_clusters(scores, groups, most=2) & ~scores.is_cohort_cell
    if not treated.any():
        return None
    paths = ClusterPaths(scores, groups)
    found = borrow(paths, treated, lambda path: (1 / paths.sizes, paths.noise(path)))
    if found is None:
        return None
    note = (
        f"{describe_treated(found, scores, groups)}, so the standard error is taken from the "
        f"{found.n_controls} controls. That assumes treated shocks like "
        "the controls', up to differences in size and noise."
    )
    df = Hotelling(found.n_controls - 1)
    details = found.details(scores, groups)
    estimate = Estimate(found.cov, "borrowed", df, groups=(groups,), details=details)
    return found.members, estimate.noting(note)


def describe_treated(found: Borrowed, scores: Scores, groups: Factor) -> str:
    """Who is treated and by what, as the start of a sentence."""
    names = listed([scores.names[j] for j in found.members], 3)
    verb = "identifies" if len(found.treated) == 1 else "identify"
    return f"Only {groups.name} {listed(list(groups.levels[found.treated]), 3)} {verb} {names}"


def treated_clusters(scores: Scores, groups: Factor, most: int) -> BoolArray:
    """(G, k) the clusters that treat each coefficient, if there are at `most` so many.

    They are those in which the regressor is not zero, or changes, or else the one or two that
    hold nearly all of its variation, such as a lone control.
    """
    treated = np.zeros((groups.n_levels, len(scores.params)), dtype=bool)
    some_row = np.empty(groups.n_levels, dtype=np.intp)
    some_row[groups.codes] = np.arange(scores.nobs)
    variation, spread = scores.variation(groups), slice(None, None, scores.nobs // 5000 + 1)

    def marked(column: FloatArray, rows: slice) -> list[BoolArray]:
        values, codes = column[rows], groups.codes[rows]
        marks = (values != 0, values != column[some_row][codes])
        return [np.bincount(codes[mark], minlength=len(treated)) > 0 for mark in marks]

    for j, (column, shares) in enumerate(zip(scores.raw_exog.T, variation.T, strict=True)):
        readings = marked(column, spread)
        # Some of the rows are enough to show that most regressors treat too many.
        if min(found.sum() for found in readings) <= most:
            if column.min() == column.max():
                continue
            readings = marked(column, slice(None))
        # Out of very few clusters, one or two hold most of the variation by chance.
        for count in range(1, min(2, (len(shares) - 2) // 2) + 1):
            largest = shares >= np.partition(shares, -count)[-count]
            if shares[largest].sum() > _NEARLY_ALL:
                readings.append(largest)
        treated[:, j] = next((found for found in readings if 0 < found.sum() <= most), False)
    return treated


def borrow(
    paths: ClusterPaths, treated: BoolArray, hints: Hints, sd_ratio: float = 1.0
) -> Borrowed | None:
    """Replace the treated clusters' terms in the sandwich by draws from the controls."""
    scores, groups = paths.scores, paths.groups
    treated = treated & _can_borrow(paths, treated)
    members, is_control = treated.any(axis=0), ~treated.any(axis=1)
    if not members.any():
        return None
    clusters = np.flatnonzero(~is_control)
    every, n_controls = [], int(is_control.sum())
    for g in clusters.tolist():
        columns = np.flatnonzero(treated[g])
        path = paths.path(g, columns)
        own = paths.draws(path)[is_control]
        n_controls = min(n_controls, int(np.isfinite(own).sum(axis=0).min()))
        if n_controls < MIN_CONTROLS:
            return None
        scales = _rescaling(own, [hint[is_control] / hint[g] for hint in _usable(hints(path))])
        draws = np.zeros((len(own), treated.shape[1]))
        draws[:, columns] = sd_ratio * scales[:, np.newaxis] * own
        every.append(draws)
    factors = np.where(members, n_controls / (n_controls - 1), small_sample_factor(scores, groups))
    terms = [np.where(treated, 0, cluster_influence(scores, groups)) * np.sqrt(factors)]
    terms += [np.nan_to_num(d) / np.sqrt(np.isfinite(d).sum(axis=0) - 1) for d in every]
    cov = sum(term.T @ term for term in terms)
    return Borrowed(np.flatnonzero(members), clusters, tuple(every), np.asarray(cov), n_controls)


def _can_borrow(paths: ClusterPaths, treated: BoolArray) -> BoolArray:
    """(k,) not a regressor that varies within cells, nor a dummy or trend of every cluster."""
    carried, drawn, expected = np.zeros((3, treated.shape[1]))
    steps = paths.noise()
    level = np.nanmean(steps) / 2 if np.isfinite(steps).any() else 0.0
    # A residual that is mostly between clusters or within cells is measured by the other term.
    level = level or float(np.mean(paths.scores.resid**2) / paths.mass[paths.seen].mean())
    for g in np.flatnonzero(treated.any(axis=1)).tolist():
        columns = np.flatnonzero(treated[g])
        path = paths.path(g, columns)
        carried[columns] += 1 / np.where(paths.seen[g], paths.mass[g], np.inf) @ path**2
        drawn[columns] += np.square(np.nan_to_num(paths.draws(path))).mean(axis=0)
        expected[columns] += level * np.square(path).sum(axis=0)
    variation = paths.scores.variation(paths.groups) * paths.scores.bread.diagonal()
    return (carried > _CARRIED * (variation * treated).sum(axis=0)) & (drawn > _ABSORBED * expected)


def _usable(hints: Sequence[FloatArray]) -> list[FloatArray]:
    """The hints that differ between clusters, with the mean for a cluster that has none."""
    usable = []
    for hint in hints:
        known = np.nan_to_num(hint) > 0
        if known.any() and np.ptp(hint[known]) > 1e-9 * hint[known].max():
            usable.append(np.where(known, hint, hint[known].mean()))
    return usable


def _rescaling(draws: FloatArray, hints: Sequence[FloatArray]) -> FloatArray:
    """The treated cluster's standard deviation over each control's; its own hints are one.

    The variance is A + B * hint. The fits for each hint and share of B are averaged by their
    normal likelihood, which keeps A and B positive and the answer continuous in the data.
    """
    if not hints:
        return np.ones(len(draws))
    known = np.isfinite(draws)
    squares = np.square(np.nan_to_num(draws))
    used = known.any(axis=1)
    energy = (squares / squares.mean(axis=0)).sum(axis=1)[used] / known.sum(axis=1)[used]
    models = np.vstack([1 - _SHARES + _SHARES * np.append(h, 1) / h.mean() for h in hints])
    variances = models[:, :-1][:, used]
    scale = (energy / variances).mean(axis=1)
    deviance = np.log(variances).sum(axis=1) + len(energy) * np.log(scale)
    fitted = (np.exp((deviance.min() - deviance) / 2) * scale) @ models
    return np.sqrt(fitted[-1] / fitted[:-1])
