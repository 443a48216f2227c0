"""Clustering in several dimensions, by inclusion and exclusion."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._util.options import check_choice
from .._util.typing import FloatArray
from ..exceptions import InferenceError
from ..fit.estimate import Estimate, caution
from ..fit.scores import Scores
from ..panel.factor import Calendar, Factor
from .cluster import cluster_influence, describe, row_factor
from .hac import lag_weights, long_run_sum, long_run_within


def multiway_cr0(
    scores: Scores,
    dimensions: Sequence[Factor],
    *,
    repair: bool = True,
    maxlags: int | str | None = None,
) -> Estimate:
    """The multiway sandwich with no small-sample factor."""
    return _multiway(scores, dimensions, "CR0", lambda n_groups: 1.0, repair, maxlags)


def multiway_cr1(
    scores: Scores,
    dimensions: Sequence[Factor],
    *,
    small_sample: str = "each",
    repair: bool = True,
    maxlags: int | str | None = None,
    use_correction: bool = True,
    df_correction: bool = True,
) -> Estimate:
    """The multiway sandwich of Cameron, Gelbach and Miller.

    `small_sample` takes G / (G - 1) from ``"each"`` term's own clusters, or from the smallest
    dimension (``"min"``). `maxlags` lets the shocks of nearby periods be correlated, as in
    Chiang, Hansen and Sasaki; ``"auto"`` chooses it by Andrews' AR(1) rule.
    """
    check_choice("small_sample", small_sample, ("each", "min"))
    rows = row_factor(scores, dimensions)
    smallest = min(dimension.n_levels for dimension in dimensions)

    def factor(n_groups: int) -> float:
        count = smallest if small_sample == "min" else n_groups
        return rows * count / (count - 1)

    if use_correction:
        estimate = _multiway(scores, dimensions, "CR1", factor, repair, maxlags)
    else:
        estimate = multiway_cr0(scores, dimensions, repair=repair, maxlags=maxlags)
    return estimate if df_correction else replace(estimate, df=scores.df_resid)


def intersections(dimensions: Sequence[Factor]) -> Iterator[tuple[int, Factor]]:
    """Every intersection of one or more `dimensions`, with its sign in the sum."""

    def extend(groups: Factor, sign: int, start: int) -> Iterator[tuple[int, Factor]]:
        yield sign, groups
        for position in range(start, len(dimensions)):
            yield from extend(groups.crossed_with(dimensions[position]), -sign, position + 1)

    for position, dimension in enumerate(dimensions):
        yield from extend(dimension, 1, position + 1)


def repaired(
    estimate: Estimate,
    repair: bool,
    cause: str = "a sign of too few clusters or of dummies that should be absorbed as effects",
    rival: str = "one-way clustering",
) -> Estimate:
    """Set negative eigenvalues of the covariance to zero if `repair`; warn of them either way."""
    scale = np.sqrt(np.abs(estimate.cov.diagonal()))
    scale[scale == 0] = 1
    if np.linalg.eigvalsh(estimate.cov / np.outer(scale, scale))[0] > -1e-10:
        return estimate
    problem = f"The covariance matrix was not positive semi-definite, {cause}"
    if not repair:
        return estimate.noting(caution(f"{problem}. It is left as it is (repair=False)."))
    values, axes = np.linalg.eigh(estimate.cov)
    if values[-1] < 0:
        # A repair would leave zeros, and hide that the errors are withheld as negative.
        return estimate
    return replace(estimate, cov=(axes * np.maximum(values, 0)) @ axes.T).noting(
        caution(
            f"{problem}. Its negative eigenvalues were set to zero, which depends on the units "
            f"of the regressors and can widen every error; compare with {rival}, or pass "
            "repair=False."
        )
    )


def _multiway(
    scores: Scores,
    dimensions: Sequence[Factor],
    label: str,
    factor: Callable[[int], float],
    repair: bool,
    maxlags: int | str | None,
) -> Estimate:
    note = f"{describe(*dimensions)}, {label}"
    if maxlags is None:
        cov: FloatArray = np.zeros(scores.root_bread.shape)
        for sign, groups in intersections(dimensions):
            sums = cluster_influence(scores, groups)
            cov += sign * factor(groups.n_levels) * sums.T @ sums
    else:
        cov, n_lags = _with_serial_time_effects(scores, dimensions, factor, maxlags)
        note += f", with time effects correlated over {n_lags} lags (Chiang, Hansen and Sasaki)"
    estimate = Estimate(
        cov,
        f"{len(dimensions)}-way {label}",
        df=min(dimension.n_levels for dimension in dimensions) - 1,
        notes=(f"{note}.",),
        groups=tuple(dimensions),
    )
    return repaired(estimate, repair)


def _with_serial_time_effects(
    scores: Scores, dimensions: Sequence[Factor], factor: Callable[[int], float], maxlags: int | str
) -> tuple[FloatArray, int]:
    """Clustered by unit, plus Driscoll-Kraay, less Newey-West within units."""
    time = scores.require_time("Two-way clustering with maxlags")
    others = [d for d in dimensions if d.n_levels != time.n_levels or d.parents_in(time) is None]
    if len(dimensions) != 2 or len(others) != 1:
        raise InferenceError(
            f"maxlags needs two dimensions, of which one is time: groups=[..., {time.name!r}]."
        )
    units = others[0]
    if isinstance(maxlags, str):
        check_choice("maxlags (or a number)", maxlags, ("auto",))
        maxlags = _andrews_lags(scores, time)
    weights = lag_weights(maxlags, "bartlett", time)
    by_unit = cluster_influence(scores, units)
    by_period = long_run_sum(cluster_influence(scores, time), time.positions, weights)
    both = long_run_within(scores.influence, units, time, weights)
    cov = factor(units.n_levels) * by_unit.T @ by_unit + factor(time.n_levels) * by_period
    return cov - factor(units.crossed_with(time).n_levels) * both, len(weights) - 1


def _andrews_lags(scores: Scores, time: Calendar) -> int:
    """1.1447 (alpha T)^(1/3), from an AR(1) for each score's period sums, all on one scale."""
    sums = time.sum(scores.design, scores.resid)
    adjacent = np.diff(time.positions) == 1
    before, after = sums[:-1][adjacent], sums[1:][adjacent]
    squares = np.square(before).sum(axis=0)
    rho = np.clip((before * after).sum(axis=0) / np.where(squares > 0, squares, 1), -0.97, 0.97)
    alpha = np.sum(4 * rho**2 / (1 - rho) ** 4) / np.sum((1 - rho**2) ** 2 / (1 - rho) ** 4)
    return min(int(1.1447 * (alpha * time.n_levels) ** (1 / 3)), time.span // 2)
