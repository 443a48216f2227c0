"""A model of each cohort's mean errors, which does not need the cohort's own residuals.

Their covariance over time is taken from the clusters that do have residuals, and their size from
the cohort's untreated periods.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._util.typing import BoolArray, FloatArray, IntArray
from ...fit.scores import Scores
from ...panel.factor import Factor, sum_by_code

# The degrees of freedom that the usual scale may have, beside a cluster's own.
_PRIOR_DFS = np.geomspace(2, 8, 25)


@dataclass(frozen=True, eq=False)
class Cohort:
    """The `rows` of the entities that have the dummies `columns`; the controls have none."""

    rows: IntArray
    columns: BoolArray
    n_clusters: int


class Donors:
    """The residuals of the cohorts that have several clusters."""

    def __init__(self, scores: Scores, groups: Factor, cohorts: list[Cohort]) -> None:
        self.scores = scores
        self.series = _donor_series(scores, groups, cohorts)
        self.shape = _shape_over_time(self.series)
        self.n_controls = next((c.n_clusters for c in cohorts if not c.columns.any()), np.inf)

    def noise(
        self, moves: dict[Cohort, FloatArray], *, correlated: bool
    ) -> tuple[FloatArray, FloatArray]:
        """The `root` and `scale_df` of `AddedNoise`, from how one cluster's errors would move the
        estimates in each cohort. If `correlated`, the cohorts may share a part of them."""
        changes = []
        for cohort in moves:
            steps, values = _untreated_changes(self.scores, cohort)
            changes.append((steps, values / np.sqrt(1 / cohort.n_clusters + 1 / self.n_controls)))
        scales, scale_df = _scales(changes, self.shape, self.series)
        shared = _correlation(changes, self.shape, scales) if correlated else 0.0
        values, axes = np.linalg.eigh(self.shape)
        over_time = axes * np.sqrt(np.maximum(values, 0))
        parts = np.stack(list(moves.values()), axis=1) @ over_time * np.sqrt(scales)[:, np.newaxis]
        common = parts.sum(axis=1, keepdims=True)
        root = np.concatenate([np.sqrt(1 - shared) * parts, np.sqrt(shared) * common], axis=1)
        return root, np.append(scale_df, np.median(scale_df))


def all_moves(scores: Scores, groups: Factor, cohort: Cohort) -> FloatArray:
    """(k, period) how the cohort's mean errors move the estimates, in units of one cluster's."""
    assert scores.time is not None
    rows, roots = cohort.rows, np.sqrt(_weights(scores, cohort.rows))
    units = np.unique(groups.codes[rows], return_inverse=True)[1]
    totals = _period_means(scores, rows, roots, units)[1]
    shares = totals / np.maximum(totals.sum(axis=0), np.finfo(float).tiny)
    weighted = scores.design[rows] * roots[:, np.newaxis]
    sums = sum_by_code(scores.time.codes[rows], weighted, scores.time.n_levels)
    return scores.bread @ sums.T * np.linalg.norm(shares, axis=0)


def unseen_moves(scores: Scores, cohort: Cohort) -> FloatArray:
    """(k, period) how the cohort's mean errors move the estimates, where their leverage is one."""
    assert scores.time is not None
    rows, weights = cohort.rows, _weights(scores, cohort.rows)
    periods, places = np.unique(scores.time.codes[rows], return_inverse=True)
    lengths, roots = np.sqrt(np.bincount(places, weights)), np.sqrt(weights)[:, np.newaxis]
    marks = np.zeros((scores.nobs, len(periods)), order="F")
    marks[rows, places] = 1 / lengths[places]
    own = marks[rows] * roots
    left = scores.effects.residualize(marks) if scores.effects else marks
    fitted = own.T @ scores.design[rows] @ scores.root_bread
    values, axes = np.linalg.eigh(own.T @ (left[rows] * roots) - fitted @ fitted.T)
    absorbed = axes[:, values < 1e-5]
    along = fitted.T @ absorbed
    moves = np.zeros((len(scores.params), scores.time.n_levels))
    # An entity's own effect has a leverage of one too, and moves nothing.
    if np.abs(along).max(initial=0) > 1e-6:
        moves[:, periods] = scores.root_bread @ along @ absorbed.T * lengths
    return moves


def _weights(scores: Scores, rows: IntArray) -> FloatArray:
    return np.ones(len(rows)) if scores.weights is None else scores.weights[rows]


def _period_means(
    scores: Scores, rows: IntArray, values: FloatArray, units: IntArray
) -> tuple[FloatArray, FloatArray]:
    """(unit, period) the weighted means of the `values` of `rows`, or NaN; and their weights."""
    assert scores.time is not None
    n_periods, weights = scores.time.n_levels, _weights(scores, rows)
    cells, size = units * n_periods + scores.time.codes[rows], (units.max() + 1) * n_periods
    totals = np.bincount(cells, weights, size).astype(float).reshape(-1, n_periods)
    sums = np.bincount(cells, weights * values, size).reshape(-1, n_periods)
    return sums / np.where(totals > 0, totals, np.nan), totals


def _donor_series(scores: Scores, groups: Factor, cohorts: list[Cohort]) -> FloatArray:
    """Each cluster's mean residuals, scaled up by what its cohort's mean took of their variance."""
    series = []
    for cohort in cohorts:
        rows = cohort.rows
        units = np.unique(groups.codes[rows], return_inverse=True)[1]
        resid = scores.resid[rows] / np.sqrt(_weights(scores, rows))
        means, totals = _period_means(scores, rows, resid, units)
        shares = totals / np.maximum(totals.sum(axis=0), np.finfo(float).tiny)
        kept = 1 - 2 * shares + np.square(shares).sum(axis=0)
        series.append(means / np.sqrt(np.where(kept > 1e-8, kept, np.nan)))
    return np.vstack(series)


def _mean_squared_changes(series: FloatArray) -> tuple[FloatArray, IntArray]:
    squares = np.square(np.diff(series, axis=1))
    counts = np.isfinite(squares).sum(axis=1)
    return np.nansum(squares, axis=1) / np.maximum(counts, 1), counts


def _shape_over_time(series: FloatArray) -> FloatArray:
    """The covariance between periods of a series whose changes have a variance of one.

    It is built from the variogram, which entity effects and gaps leave alone.
    """
    squares, counts = _mean_squared_changes(series)
    usual = np.median(squares[squares > 0]) if squares.any() else 1.0
    scales = (counts * squares + _PRIOR_DFS[0] * usual) / (counts + _PRIOR_DFS[0])
    seen = 1.0 * np.isfinite(series)
    values = np.nan_to_num(series) / np.sqrt(scales)[:, np.newaxis]
    squared, pairs = np.square(values).T @ seen, seen.T @ seen
    variogram = (squared + squared.T - 2 * values.T @ values) / np.maximum(pairs, 1)
    variogram[pairs == 0] = variogram.max()
    np.fill_diagonal(variogram, 0)
    unit = variogram.diagonal(1).mean() or 1.0
    centre = np.eye(len(pairs)) - 1 / len(pairs)
    levels = values.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
    return (np.mean(levels**2) - centre @ variogram @ centre / 2) / unit


def _untreated_changes(scores: Scores, cohort: Cohort) -> tuple[FloatArray, FloatArray]:
    """A cohort's changes against the controls before it adopts, by the period in which each ends.

    They are returned as weights on the periods, and as values. Their mean is taken out, since it
    may be the pre-trend that is to be tested.
    """
    assert scores.time is not None
    rows, dummies = cohort.rows, scores.raw_exog[np.ix_(cohort.rows, cohort.columns)]
    gaps = scores.resid[rows] / np.sqrt(_weights(scores, rows))
    gaps += dummies @ scores.params[cohort.columns]
    (path,), _ = _period_means(scores, rows, gaps, np.zeros(len(gaps), dtype=np.intp))
    last_untreated = scores.time.codes[rows][~dummies.any(axis=1)].max(initial=-1)
    periods, path = np.flatnonzero(np.isfinite(path[: last_untreated + 1])), np.nan_to_num(path)
    differences = np.diff(np.eye(len(path))[periods], axis=0)
    # A lone control is what the others are measured from, so it does not move.
    typical = np.abs(scores.resid).max() / np.sqrt(_weights(scores, rows).max())
    moves = np.abs(differences @ path) > 1e-7 * typical
    steps = np.zeros((len(path), len(path)))
    if moves.any():
        steps[periods[1:][moves]] = differences[moves] - differences[moves].mean(axis=0)
    return steps, steps @ path


def _scales(
    changes: list[tuple[FloatArray, FloatArray]], shape: FloatArray, donors: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each cohort's variance as a multiple of `shape`, and its degrees of freedom.

    These are Smyth's moderated variances: the more the donors' scales differ, the more a cohort's
    own changes count against their usual scale.
    """
    sizes, df = np.transpose([_size_and_df(steps, shape) for steps, _ in changes])
    own = np.array([values @ values for _, values in changes]) / np.where(sizes > 0, sizes, 1)
    squares, counts = _mean_squared_changes(donors)
    every = np.diff(np.eye(len(shape)), axis=0)
    logs, noise = _log_variances(squares, counts * _size_and_df(every, shape)[1] / len(every))
    own_logs, own_noise = _log_variances(own, df)
    spread = np.var(logs, ddof=1) - noise.mean() if len(logs) > 1 else np.inf
    prior_df = np.interp(-spread, -special.polygamma(1, _PRIOR_DFS / 2), _PRIOR_DFS)
    weights, own_weights = (
        1 / (v + special.polygamma(1, prior_df / 2)) for v in (noise, own_noise)
    )
    centre = np.average(logs, weights=weights) if len(logs) else own_logs.max(initial=-np.inf)
    # Treated entities may all be noisier than the controls, but are not assumed to be calmer. The
    # gap between their log variances has a standard normal prior.
    centre += max(own_weights @ (own_logs - centre) / (own_weights.sum() + 1), 0)
    usual = np.exp(centre + _log_bias(prior_df))
    return (prior_df * usual + df * own) / (prior_df + df), prior_df + df


def _size_and_df(steps: FloatArray, shape: FloatArray) -> tuple[float, float]:
    """The mean and Satterthwaite's degrees of freedom of a sum of squared changes."""
    cov = steps @ shape @ steps.T
    size = float(np.trace(cov))
    return (size, size**2 / np.square(cov).sum()) if size > 0 else (0.0, 0.0)


def _log_variances(variances: FloatArray, df: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Unbiased estimates of the logarithms of those that are known, and their own variances."""
    known = (df > 0) & (variances > 1e-12 * variances.max())
    return np.log(variances[known]) - _log_bias(df[known]), special.polygamma(1, df[known] / 2)


def _log_bias(df: FloatArray | float) -> FloatArray:
    return special.digamma(df / 2) - np.log(df / 2)


def _correlation(
    changes: list[tuple[FloatArray, FloatArray]], shape: FloatArray, scales: FloatArray
) -> float:
    """The products of different cohorts' changes, over what equal shocks would give."""
    steps = np.array([steps for steps, _ in changes])
    values = np.array([values for _, values in changes]) / np.sqrt(scales)[:, np.newaxis]
    products = np.square(values.sum(axis=0)).sum() - np.square(values).sum()
    every, own = steps.sum(axis=0), np.sum(steps @ shape * steps)
    if_equal = np.sum(every @ shape * every) - own
    return float(np.clip(products / if_equal, 0, 1)) if if_equal > 1e-9 * own else 0.0
