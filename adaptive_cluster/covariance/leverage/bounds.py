"""Each cluster's scores without the correction for leverage, and bounds on what it would change."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._util.typing import FloatArray, IntArray
from ...fit.dummies import Table, cross_table, reciprocal
from ...fit.effects import Effects
from ...panel.factor import Factor, Slope
from .adjustment import cluster_grams
from .crossed import split_by
from .hat import ClusterHat, shared


@dataclass(frozen=True)
class Totals:
    """For each cluster, as if only the nested effects had leverage.

    `scores` (G, k) and their covariance `own` (G, k, k) under the working model; `cells`, the
    weighted squares of the crossed dummies; and the least and the greatest of the `weights`.
    `corner` is the hat's `weighted_corner`, if the weights are unequal.
    """

    scores: FloatArray
    own: FloatArray
    cells: list[Table]
    weights: tuple[FloatArray, FloatArray] | None
    corner: FloatArray

    def merged(self, parents: IntArray, n_groups: int) -> "Totals":
        at = np.arange(len(parents) + 1)
        adder = sparse.csc_array((np.ones(len(parents)), parents, at), (n_groups, len(parents)))
        own = (adder @ self.own.reshape(len(parents), -1)).reshape(-1, *self.own.shape[1:])
        extremes = self.weights and _extremes(parents, n_groups, *self.weights)
        cells = [adder @ table for table in self.cells]
        return Totals(adder @ self.scores, own, cells, extremes, self.corner)


def bounded(hat: ClusterHat, weighted: bool) -> tuple[Totals, FloatArray, FloatArray]:
    """The totals, and the shares by which each correction can raise, and can move, a variance."""
    totals, (light, heavy) = _of_clusters(hat, weighted)
    if totals.weights is None or (weights := hat.scores.weights) is None:
        return totals, light, light
    (least, most), split = totals.weights, hat.split
    rise = 2 * np.sqrt(light * heavy)
    if split and hat.nested and not (split.has_even_weights or hat.nested.lone_factor):
        rise = np.where(most > least, np.inf, rise)
    # Heavy rows elsewhere make the fit noisy, which adds to the residuals of light rows.
    typical = max(weights @ weights / weights.sum(), np.linalg.norm(totals.corner, 2))
    return totals, rise, rise + light * typical


def _of_clusters(hat: ClusterHat, weighted: bool) -> tuple[Totals, tuple[FloatArray, FloatArray]]:
    """Totals and leverage. The entities' serve every clustering that nests the same effects."""
    scores, groups, entity = hat.scores, hat.groups, hat.scores.entity
    parents = None if entity is None else entity.parents_in(groups)
    if entity and scores.effects and split_by(scores.effects, entity) is not hat.split:
        parents = None
    if parents is None:
        totals = _summed(hat, groups, weighted)
        return totals, _leverage(hat, totals)
    totals, bounds = _by_entity(hat, weighted)
    if groups is entity:
        return totals, bounds
    totals = totals.merged(parents, groups.n_levels)
    # Where the entities' weights differ much, the sum of their own bounds is the tighter.
    light, heavy = np.minimum(_leverage(hat, totals), [np.bincount(parents, b) for b in bounds])
    return totals, (light, heavy)


@shared
def _by_entity(hat: ClusterHat, weighted: bool) -> tuple[Totals, tuple[FloatArray, FloatArray]]:
    assert hat.scores.entity is not None
    totals = _summed(hat, hat.scores.entity, weighted)
    return totals, _leverage(hat, totals)


def _summed(hat: ClusterHat, groups: Factor, weighted: bool) -> Totals:
    scores, weights, root = hat.scores, hat.scores.weights, hat.root_weights
    loadings, resid, extremes = scores.basis, scores.resid, None
    if weighted:
        assert weights is not None and root is not None
        loadings, resid = loadings * root[:, np.newaxis], resid / root
        extremes = _extremes(groups.codes, groups.n_levels, weights, weights)
    own = cluster_grams(loadings, groups)
    corner = own.sum(axis=0)
    level = hat.nested.lone_factor if hat.nested else None
    if weighted and level and hat.split and not hat.split.has_even_weights:
        # Within a level, (I - P)(I - P)' sends the weights to zero, stretches the part of the
        # constant that is orthogonal to them by n sum(w^2) / sum(w)^2, and leaves the rest.
        parents = level.parents_in(groups)
        assert weights is not None and parents is not None
        mass, squares = level.sum(weights), level.sum(weights**2)
        step = level.sum(resid) / level.counts / (1 + mass / np.sqrt(level.counts * squares))
        resid = resid - step[level.codes] + (step * mass / squares)[level.codes] * weights
        along = level.sum(loadings, weights)
        owners = Factor(parents, groups.levels, groups.name)
        own -= cluster_grams(along / np.sqrt(squares)[:, np.newaxis], owners)
    sums = groups.sum(loadings, resid)
    if hat.split and level is groups and Effects(hat.crossed).lone_factor:
        return Totals(sums, own, [hat.split.links], extremes, corner)
    squared = [replace(t, values=t.values**2) if isinstance(t, Slope) else t for t in hat.crossed]
    cells = [cross_table([groups], [term], weights) for term in squared]
    return Totals(sums, own, cells, extremes, corner)


def _extremes(
    codes: IntArray, n_groups: int, lows: FloatArray, highs: FloatArray
) -> tuple[FloatArray, FloatArray]:
    least, most = np.full(n_groups, np.inf), np.zeros(n_groups)
    np.minimum.at(least, codes, lows)
    np.maximum.at(most, codes, highs)
    return least, most


def _leverage(hat: ClusterHat, totals: Totals) -> tuple[FloatArray, FloatArray]:
    """Bounds on each cluster's leverage: divided by its weights, and multiplied by them.

    A crossed effect gives a cluster about its greatest share in the information on one level.
    """
    split, (least, most) = hat.split, totals.weights or (1.0, 1.0)
    leverage = np.sqrt(np.einsum("gij,gij->g", totals.own, totals.own)) / least
    if split and hat.crossed:
        scales = np.split(reciprocal(split.information), split.offsets[1:-1])
        leverage += sum(map(_greatest_share, totals.cells, scales))
    return leverage / least, leverage * most


def _greatest_share(cells: Table, scale: FloatArray) -> FloatArray:
    if isinstance(cells, np.ndarray):
        return (cells * scale).max(axis=1)
    cells = sparse.csr_array(cells)
    shares = np.append(cells.data * scale[cells.indices], 0)
    return np.maximum.reduceat(shares, cells.indptr[:-1]) * (np.diff(cells.indptr) > 0)
