"""The leverage adjustment behind CR2 and CR3: a power of each cluster's block of I - H.

No block is ever formed. Where the regressors and a few companions span a space that the block
maps to itself, the power is taken in that space. Elsewhere it is found by iteration.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._util.limits import MAX_CELLS, check_limit
from ..._util.typing import FloatArray
from ...panel.factor import Factor, sum_by_code
from .batches import gathered, padded_rows
from .hat import ClusterHat
from .lanczos import pseudo_power
from .parts import adjusted_parts
from .working_variances import WhitenedScores, is_rotated, rotated_basis


@dataclass(frozen=True)
class Adjusted:
    """What is needed of the adjusted basis A_g = B_g^power Q_g, in each of G clusters.

    Attributes
    ----------
    dot
        Takes a vector v with Pv = 0 (see `ClusterHat`) to the (G, k) products A_g' v_g.
    own
        (G, k, k) A_g' B_g A_g.
    lost
        (k, k) sum over clusters of the squared part of Q_g in the null space of B_g: what the
        other clusters say nothing about.
    sums, weighted_sums
        (G, k, width) A_g' Z_g, and A_g' W_g Z_g if errors are taken to have equal variance
        in spite of unequal weights.
    """

    dot: Callable[[FloatArray], FloatArray]
    own: FloatArray
    lost: FloatArray
    sums: FloatArray
    weighted_sums: FloatArray | None = None


def adjust(hat: ClusterHat, power: float, *, equal_variances: bool) -> Adjusted:
    """Adjust the basis with B_g, the covariance of a cluster's residuals under a working model.

    That model has independent errors, of `equal_variances` or else of variance one over the
    weight. The second makes B_g the block of I - H.
    """
    weighted = equal_variances and has_unequal_weights(hat)
    return closed_form(hat, power, weighted) or _iterated(hat, power, weighted)


def has_unequal_weights(hat: ClusterHat) -> bool:
    weights = None if isinstance(hat.scores, WhitenedScores) else hat.scores.weights
    return weights is not None and bool(weights.min() < weights.max())


def closed_form(hat: ClusterHat, power: float, weighted: bool) -> Adjusted | None:
    """The adjustment, for the designs that need no iteration."""
    if power == -0.5 and is_rotated(hat):
        return _rotated(hat)
    if weighted:
        return None if hat.scores.effects else _weighted(hat, power)
    return _balanced(hat, power) if hat.crossed else _plain(hat, power)


def cluster_grams(columns: FloatArray, groups: Factor) -> FloatArray:
    """(G, p, p) cross products of `columns` within each cluster."""
    p, n_groups, codes = columns.shape[1], groups.n_levels, groups.codes
    if np.ptp(groups.counts) == 0 and not np.any(codes[1:] < codes[:-1]):
        return _grams(columns.T.reshape(p, n_groups, -1))
    grams = np.empty((n_groups, p, p))
    if p <= 3:
        for i in range(p):
            for j in range(i + 1):
                grams[:, i, j] = grams[:, j, i] = groups.sum(columns[:, i] * columns[:, j])
        return grams
    for which, rows, mask in padded_rows(groups, np.arange(n_groups), p):
        grams[which] = _grams(gathered(columns, rows, mask))
    return grams


def _grams(stacked: FloatArray) -> FloatArray:
    """(b, p, p) from (p, b, m)."""
    if stacked.shape[2] == 1:
        return np.einsum("ib,jb->bij", stacked[:, :, 0], stacked[:, :, 0], order="C")
    if len(stacked) <= 4 and stacked.shape[2] >= 16:
        # Plain dot products: a matrix product is slow to start on so few columns.
        rows = stacked.transpose(1, 0, 2)
        return (rows[:, :, None, None, :] @ rows[:, None, :, :, None])[..., 0, 0]
    return stacked.transpose(1, 0, 2) @ stacked.transpose(1, 2, 0)


def _plain(hat: ClusterHat, power: float) -> Adjusted:
    """No crossed effects: B_g Q_g = Q_g (I - Q_g'Q_g)."""
    basis, groups = hat.scores.basis, hat.groups
    leverage, axes = np.linalg.eigh(cluster_grams(basis, groups))
    factor = pseudo_power(1 - leverage, power)
    coefficients = _compose(axes, factor)
    return Adjusted(
        dot=lambda v: _contract(groups.sum(basis, v), coefficients),
        own=_compose(axes, leverage * (1 - leverage) * factor**2),
        lost=_compose(axes, leverage * (factor == 0)).sum(axis=0),
        sums=_compose(axes, leverage * factor),
    )


def _balanced(hat: ClusterHat, power: float) -> Adjusted | None:
    """One crossed effect, spread evenly: it takes a fixed share of a cluster's cell means."""
    scores, groups = hat.scores, hat.groups
    assert scores.effects is not None and hat.split is not None
    if len(hat.crossed) > 1 or scores.weights is not None or scores.effects.has_slopes:
        return None
    if hat.split.shape[0] > 1 or (hat.nested and not hat.split.whole.is_balanced):
        return None
    n_groups, n_levels, k = groups.n_levels, hat.n_crossed, len(scores.params)
    if k > max(groups.counts.max(), 20):  # The span would be larger than the cluster itself.
        return None
    cells = groups.codes.astype(np.intp, copy=False) * n_levels + hat.crossed[0].codes
    cell_size = (groups.counts / n_levels)[:, np.newaxis, np.newaxis]

    def cell_sums(values: FloatArray) -> FloatArray:
        return sum_by_code(cells, values, n_groups * n_levels).reshape(n_groups, n_levels, -1)

    if not hat.nested and np.any(cell_sums(np.ones(scores.nobs)) != cell_size):
        return None
    totals = cell_sums(scores.basis)
    between = totals.transpose(0, 2, 1) @ totals / cell_size
    within = cluster_grams(scores.basis, groups) - between
    (root_between, undo_between), (root_within, undo_within) = _root(between), _root(within)

    start = np.concatenate([root_between, root_within], axis=1)
    block = np.eye(2 * k) - start @ start.transpose(0, 2, 1)
    block[:, np.arange(k), np.arange(k)] -= (groups.counts / scores.nobs)[:, np.newaxis]
    change, own, lost = _power_in_span(block, start, power)
    on_between = np.eye(k) + undo_between @ change[:, :k]
    on_within = np.eye(k) + undo_within @ change[:, k:]

    def dot(v: FloatArray) -> FloatArray:
        of_means = (cell_sums(v) / cell_size * totals).sum(axis=1)
        of_rest = groups.sum(scores.basis, v) - of_means
        return _contract(of_means, on_between) + _contract(of_rest, on_within)

    sums = np.concatenate([totals @ on_between, between @ on_between + within @ on_within], axis=1)
    return Adjusted(dot, own, lost, sums.transpose(0, 2, 1))


def _weighted(hat: ClusterHat, power: float) -> Adjusted:
    """Unequal weights and no effects: B_g is I plus a matrix in the span of X_g and W_g X_g."""
    basis, groups, k = hat.scores.basis, hat.groups, len(hat.scores.params)
    assert hat.root_weights is not None
    root = hat.root_weights[:, np.newaxis]
    # Equal lengths for the two halves, whatever the unit of the weights.
    unit = float(np.sqrt(np.mean(root**2)))
    columns = np.hstack([basis * (root / unit), basis / (root / unit)])
    grams = cluster_grams(columns, groups)
    coordinates, undo = _root(grams)
    middle = np.block([[np.zeros((k, k)), np.eye(k)], [np.eye(k), -grams[:, :k, :k].sum(axis=0)]])
    block = np.eye(2 * k) - coordinates @ middle @ coordinates.transpose(0, 2, 1)
    change, own, lost = _power_in_span(block, coordinates[:, :, :k], power)
    coefficients = np.eye(2 * k, k) + undo @ change
    products = coefficients.transpose(0, 2, 1) @ grams
    return Adjusted(
        dot=lambda v: _contract(groups.sum(columns * (unit * v[:, None] / root)), coefficients),
        own=own * unit**2,
        lost=lost,
        sums=products[:, :, k:],
        weighted_sums=products[:, :, :k] * unit**2,
    )


def _rotated(hat: ClusterHat) -> Adjusted:
    """A likelihood's CR2, from the adjusted basis written out."""
    adjusted, k = rotated_basis(hat), len(hat.scores.params)
    sums = np.stack([hat.sums(column) for column in adjusted.T], axis=1)
    own = cluster_grams(adjusted, hat.groups) - sums @ hat.solve(sums).transpose(0, 2, 1)
    return Adjusted(lambda v: hat.groups.sum(adjusted, v), own, np.zeros((k, k)), sums)


def _iterated(hat: ClusterHat, power: float, weighted: bool) -> Adjusted:
    """Any design. If `weighted`, B is (I - H)(I - H)' for the unweighted residuals."""
    n_groups, k = hat.groups.n_levels, len(hat.scores.params)
    if hat.split and hat.crossed and not (hat.split.is_tabulated or hat.split.whole.is_direct):
        # Each cluster and coefficient needs all the effects to be fitted again, many times over.
        check_limit(
            "products of a cluster, a coefficient and a row",
            n_groups * k * hat.scores.nobs,
            20 * MAX_CELLS,
            "The effects have too many linked levels for exact leverage. Use inference='cr1'.",
        )
    own, lost = np.empty((n_groups, k, k)), np.zeros((k, k))
    sums: list[FloatArray] = [np.zeros((n_groups, k, hat.width)) for _ in range(1 + weighted)]
    dots = []
    for part in adjusted_parts(hat, np.arange(n_groups), power, weighted):
        own[part.clusters] = part.own
        lost += part.lost
        part.write(sums, part.clusters)
        dots.append((part.clusters, part.dot))

    def dot(v: FloatArray) -> FloatArray:
        products = np.empty((n_groups, k))
        for clusters, product in dots:
            products[clusters] = product(v)
        return products

    return Adjusted(dot, own, lost, *sums)


def _power_in_span(
    block: FloatArray, start: FloatArray, power: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """What the power adds to `start`, and the `own` and `lost` of `Adjusted`."""
    values, axes = np.linalg.eigh(block)
    factor = pseudo_power(values, power)[:, :, np.newaxis]
    along = axes.transpose(0, 2, 1) @ start
    own = along.transpose(0, 2, 1) @ (values[:, :, np.newaxis] * factor**2 * along)
    lost = (along.transpose(0, 2, 1) @ ((factor == 0) * along)).sum(axis=0)
    return axes @ ((factor - 1) * along), own, lost


def _root(grams: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Coordinates R of some columns in an orthonormal basis (R'R is `grams`), and R's inverse."""
    values, axes = np.linalg.eigh(grams)
    positive = values > 1e-24
    root = np.sqrt(np.where(positive, values, 1))
    coordinates = (axes * (root * positive)[:, np.newaxis]).transpose(0, 2, 1)
    return coordinates, axes * (positive / root)[:, np.newaxis]


def _compose(axes: FloatArray, values: FloatArray) -> FloatArray:
    return (axes * values[:, np.newaxis]) @ axes.transpose(0, 2, 1)


def _contract(sums: FloatArray, coefficients: FloatArray) -> FloatArray:
    return np.einsum("gp,gpk->gk", sums, coefficients)
