"""The guard's ratio for a regressor that keeps moving, blind to dynamics within entities.

At each scale, multiply Haar differences of the loadings x and the residuals u over entities:

    M[s, t] = sum over i of dx[i, s] du[i, t].

Entities that share shocks make M vary more than the clusters' own products account for. A lagged
outcome, an omitted lag or feedback gives M a mean instead. That depends on t - s alone, so it is
taken out along each diagonal.
"""

from functools import cache

import numpy as np

from ..._util.typing import BoolArray, FloatArray, IntArray
from ...panel.factor import sum_by_code
from .haar import Windows, divided, partners, products
from .partition import Partition
from .scales import Ratios, centred_within, directions_in, effective_rank


def moving_ratios(
    x: list[Windows], restored: list[Windows], u: list[Windows], partition: Partition
) -> Ratios:
    """The ratio at each scale. The clusters' own products are taken from `restored`."""
    measured, ceiling = [], np.inf
    for scale in zip(x, restored, u, strict=True):
        ratio, df = moving_ratio(*scale, partition, ceiling)
        # With hardly a window left, what the centring missed outweighs what it measures.
        if df >= 3 or (df and ceiling == np.inf):
            ceiling = 1.5 * max(ratio, 1)
            measured.append((ratio, df))
        else:
            measured.append((1.0, 0.0))
    return Ratios.of(measured)


def moving_ratio(
    x: Windows, restored: Windows, u: Windows, partition: Partition, ceiling: float = np.inf
) -> tuple[float, float]:
    """The ratio at one scale, and its degrees of freedom. Past `ceiling`, a mean is suspect."""
    lags = _lags(x.values.shape[1])
    far = np.abs(lags - len(lags) + 1) >= x.overlapping

    # Along a diagonal, the mean follows the variance of the earlier of x and u.
    shape = np.where(lags >= len(lags) - 1, x.energy_with, u.energy_with.transpose(0, 2, 1)) * far
    shape = divided(shape, np.sqrt(_by_lag(np.square(shape)))[lags])
    matrix, own = products(x.values, u.values) * far, _own_squares(restored, u, partition) * far
    owns, squares = _by_lag(own), _by_lag(np.square(matrix))
    shares, concentration = partition.shares(x.squares.sum(axis=(0, 1)).astype(float))
    cross = concentration * squares
    if cross.sum() > 2e-3 * owns.sum():
        cross = _by_lag(products(x.values * shares.astype(x.values.dtype), u.values) * matrix)
    means = _by_lag(shape * matrix)
    matrix -= shape * means[lags]

    totals, lost = _by_lag(np.square(matrix)), _lost_to_centring(shape * np.sqrt(own), x, u, lags)
    left = np.maximum(owns - lost, 0)
    if not left.sum() > 0.02 * owns.sum():
        return 1.0, 0.0
    # Where the mean dwarfs the noise, a small flaw in its shape would too: such lags count less.
    weights = np.ones(len(left))
    for _ in range(3):
        noise = min(max(float(weights @ totals / (weights @ left)), 1), ceiling) * (owns + 4 * lost)
        weights = np.maximum(divided(np.square(means), noise), 1) ** -2.0
    within = centred_within(owns, cross, squares, concentration) * divided(left, owns)
    ratio = float(weights @ totals / (weights @ within))

    energy = x.gram.trace(0, 1, 2)
    n_terms = energy @ [effective_rank(gram) for gram in u.gram] / energy.sum()
    n_terms *= weights @ left / owns.sum() * _kept_share(x, u, far)
    directions = directions_in(matrix * np.sqrt(weights)[lags], n_terms, effective_rank(x.gram))
    return 1 + (ratio - 1) / _overlap(x, far), float(n_terms * directions)


def _own_squares(x: Windows, u: Windows, partition: Partition) -> FloatArray:
    if partition.is_trivial:
        return products(x.squares, u.squares)
    return partition.own_squares(x.values, u.values)


def _lost_to_centring(spread: FloatArray, x: Windows, u: Windows, lags: IntArray) -> FloatArray:
    """For each diagonal, the variance of the mean that was taken out of it."""
    stationary = divided(_by_lag(u.correlation), _by_lag(1.0 * (u.correlation != 0)))
    diagonals = np.zeros((*spread.shape[:2], len(stationary)))
    diagonals[:, np.arange(len(lags))[:, np.newaxis], lags] = spread
    return np.einsum("gsh,gsh->h", diagonals, (x.correlation * stationary[lags]) @ diagonals)


def _kept_share(x: Windows, u: Windows, far: BoolArray) -> float:
    """The share of the products' variance that lies in the entries that are kept."""
    spread = x.gram.diagonal(0, 1, 2).T @ u.gram.diagonal(0, 1, 2)
    return float(spread[far].sum() / spread.sum())


def _overlap(x: Windows, far: BoolArray) -> float:
    """By how much more the gaps shrink an excess here than they do in the variance itself."""
    if x.gaps is None:
        return 1.0
    in_both = partners(x.gaps.together * far)
    return x.gaps.fill**2 * in_both / x.gaps.partners if in_both else 1.0


def _by_lag(matrices: FloatArray) -> FloatArray:
    """Sums along each diagonal, over all segments."""
    length = matrices.shape[1]
    return sum_by_code(_lags(length).ravel(), matrices.sum(axis=0).ravel(), 2 * length - 1)


@cache
def _lags(length: int) -> IntArray:
    """(s, t) the number of each diagonal; the main one is `length` - 1."""
    return np.add.outer(np.arange(length)[::-1], np.arange(length))
