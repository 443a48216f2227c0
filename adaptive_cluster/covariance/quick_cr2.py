"""CR2 with errors within 1% and degrees of freedom within 10%, at a fraction of the work.

A cluster's correction is of the size of its leverage, and counts as much as the cluster counts in
the variance. Clusters are left uncorrected while the sum of those products stays within a budget,
and their scores are raised by the most that the correction could add. The rest are corrected.
"""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from .._util.typing import FloatArray, IntArray
from ..exceptions import LimitError
from ..fit.dummies import dummies, reciprocal
from ..fit.estimate import Estimate
from ..fit.scores import Scores
from ..panel.factor import Factor, compact
from .cohorts.many_clusters import cr2_by_cohort, has_too_many_blocks
from .cr2 import cr2, cr2_estimate, from_adjusted, moment_factors
from .leverage.adjustment import closed_form, has_unequal_weights
from .leverage.batches import Part
from .leverage.bounds import bounded
from .leverage.crossed import Split
from .leverage.hat import ClusterHat
from .leverage.parts import adjusted_parts
from .leverage.satterthwaite import Satterthwaite

# Up to this many rows times regressors, the exact CR2 costs no more.
_SMALL = 10_000
# Bounds on the relative change that is left out: of a variance, and of the degrees of freedom.
_VARIANCE_BUDGET, _DF_BUDGET = 0.012, 0.05
# No cluster with more leverage than this is left uncorrected.
_MOST_LEVERAGE = 0.2
# Errors are raised by these shares, so that what is neglected seldom leaves them too small.
_MARGIN, _DIAGONAL_MARGIN = 0.001, 0.003
_FEW_CLUSTERS = 100
# Multiplications in one pass over the clusters, and values kept for the degrees of freedom.
_MOST_WORK, _MOST_VALUES = 2e10, 2e7


def approximate_cr2(scores: Scores, groups: Factor) -> Estimate:
    """CR2 of a least-squares fit, exact but for clusters that make no difference."""
    n_groups, k = groups.n_levels, len(scores.params)
    if scores.nobs * k <= _SMALL:
        return cr2(scores, groups)
    # What is left out depends on the rows, and sums by cell are to give the same answer.
    if scores.shares_few_cells:
        with suppress(LimitError):
            return cr2(scores, groups)
    sweep = scores.sweep if scores.unpooled is scores else None
    if sweep and (again := sweep.get(groups.codes.tobytes())):
        return again(scores.resid)
    scores = scores.unpooled
    hat = ClusterHat(scores, groups, check_size=False)
    weighted = has_unequal_weights(hat)
    if n_groups <= _FEW_CLUSTERS and (adjusted := closed_form(hat, -0.5, weighted)):
        return from_adjusted(hat, adjusted)
    if has_too_many_blocks(hat) and n_groups * _work_per_cluster(hat) <= _MOST_WORK:
        return cr2_by_cohort(hat, weighted)

    totals, rise, reach = bounded(hat, weighted)
    if weighted:
        hat.weighted_corner = totals.corner
    whiten = _whitening(totals.own.sum(axis=0))
    shares = whiten @ totals.own @ whiten.T
    squares = _Forms(shares)
    for_df = squares.beyond(_df_budget(reach, squares), reach)
    is_heavy = rise > _MOST_LEVERAGE
    for forms in (_Forms(shares, is_root=False), _Forms(totals.scores[:, np.newaxis])):
        is_heavy[forms.beyond(_VARIANCE_BUDGET, reach)] = True
    is_heavy[for_df] = True
    heavy = np.flatnonzero(is_heavy)
    if len(heavy) * _work_per_cluster(hat) > _MOST_WORK:
        return _by_diagonal(hat)

    sums = totals.scores / np.sqrt(1 - np.minimum(rise, _MOST_LEVERAGE))[:, np.newaxis]
    own, slack = totals.own.copy(), np.minimum(reach, _MOST_LEVERAGE)
    linked = for_df[: _most_linked(hat) if len(for_df) else 0]
    place = np.full(n_groups, -1)
    place[linked] = np.arange(len(linked))
    # The last row takes what is not kept.
    links = np.zeros((1 + weighted, len(linked) + 1, k, hat.width if len(linked) else k))
    parts: list[Part] = []
    is_shared = sweep is not None and len(heavy) == n_groups
    for part in adjusted_parts(hat, heavy, -0.5, weighted, rough=True) if len(heavy) else ():
        parts += [part] * is_shared
        own[part.clusters] = part.own
        sums[part.clusters] = part.dot(scores.resid)
        slack[part.clusters] = np.abs(part.size * reciprocal(part.own.trace(0, 1, 2)) - 1)
        if (at := place[part.clusters]).max() >= 0:
            part.write(list(links), at)
    slack[linked] = 0
    left: FloatArray = links[0, :-1]
    right = left
    if len(linked):
        left, right = moment_factors(hat, left, links[1, :-1] if weighted else None)
    moments = Satterthwaite(scores.root_bread, own, left, right, slack)
    if sweep is not None and is_shared:
        sweep[groups.codes.tobytes()] = partial(_with_residuals, hat, parts, moments)
    return cr2_estimate(hat, sums * (1 + _MARGIN), moments)


def _with_residuals(
    hat: ClusterHat, parts: list[Part], moments: Satterthwaite, resid: FloatArray
) -> Estimate:
    """The same CR2 for another outcome, where `parts` correct every cluster."""
    sums = np.empty((hat.groups.n_levels, len(hat.scores.params)))
    for part in parts:
        sums[part.clusters] = part.dot(resid)
    return cr2_estimate(hat, sums * (1 + _MARGIN), moments)


class _Forms:
    """Each cluster's share in a sum, as a quadratic form in the contrast.

    The forms are `blocks` (G, m, k), or their Gram matrices if each `is_root`. Budgets hold for
    the worst contrast, so the choice of clusters does not depend on how the model is written.
    """

    def __init__(self, blocks: FloatArray, is_root: bool = True) -> None:
        if is_root and blocks.shape[1] > 1:
            blocks, is_root = blocks.swapaxes(1, 2) @ blocks, False
        self.blocks, self.is_root = blocks, is_root
        self.whiten = _whitening(self._sum(np.ones(len(blocks))))

    def worst_mean(self, values: FloatArray) -> float:
        """The largest mean of `values` that any contrast's shares give."""
        return float(np.linalg.eigvalsh(self.whiten @ self._sum(values) @ self.whiten.T)[-1])

    def beyond(self, budget: float, reach: FloatArray) -> IntArray:
        """The clusters, most telling first, without which no mean `reach` exceeds `budget`."""
        reach = np.minimum(reach, 1e6)
        if reach.max() <= budget or self.worst_mean(reach) <= budget:
            return np.empty(0, dtype=np.intp)
        metric = self.whiten.T @ self.whiten
        if self.is_root:
            costs = reach * np.einsum("gmk,gmk->g", self.blocks @ metric, self.blocks)
        else:
            costs = reach * np.tensordot(self.blocks, metric, 2)
        order = np.argsort(costs)
        first = bisect_left(
            order, True, key=lambda g: self.worst_mean(reach * (costs <= costs[g])) > budget
        )
        # Equal clusters share a fate, so that their labels change nothing.
        return order[costs[order] >= (1 - 1e-9) * costs[order[min(first, len(order) - 1)]]][::-1]

    def _sum(self, weights: FloatArray) -> FloatArray:
        if not self.is_root:
            return np.tensordot(weights, self.blocks, 1)
        rows = (self.blocks * np.sqrt(weights).reshape(-1, 1, 1)).reshape(-1, self.blocks.shape[2])
        return rows.T @ rows


def _whitening(total: FloatArray) -> FloatArray:
    values, axes = np.linalg.eigh(total)
    return (axes / np.sqrt(np.where(values > 1e-12 * values[-1], values, np.inf))).T


def _df_budget(reach: FloatArray, squares: _Forms) -> float:
    """Two clusters' scores can covary by the root of the product of their leverages' odds.

    So the more leverage there is in all, the less of it can be left out.
    """
    capped = np.minimum(reach, 0.9)
    return _DF_BUDGET * _DF_BUDGET / max(_DF_BUDGET, squares.worst_mean(capped / (1 - capped)))


def _work_per_cluster(hat: ClusterHat) -> float:
    split, k = hat.split, len(hat.scores.params)
    if not (split and hat.crossed):
        return 0
    if split.is_tabulated:
        return k * split.shape[1] ** 2
    others = split.whole.n_levels - split.whole.factors[0].n_levels
    return k * (hat.scores.nobs + others**2) if split.whole.is_direct else _MOST_WORK + 1


def _most_linked(hat: ClusterHat) -> int:
    """For how many clusters the covariances between scores can be afforded, in a joint test too."""
    k, width = len(hat.scores.params), hat.width
    by_time = max(np.sqrt(_MOST_WORK / (k * k * width)), _MOST_WORK / (k * width) ** 2)
    return int(min(by_time, _MOST_VALUES / (k * width)))


def _by_diagonal(hat: ClusterHat) -> Estimate:
    """For effects whose normal equations are too many to invert: their diagonal stands in.

    It has the right total leverage. The inverse root is then a series in that leverage.
    """
    scores, split, groups = hat.scores, hat.split, hat.groups
    assert split is not None
    cells = _cell_dummies(split, groups, hat.root_weights)
    term, resid = scores.resid, scores.resid.copy()
    for order in (1, 2, 3):
        term = hat.outside_nested(cells @ (cells.T @ term)) * (1 - 0.5 / order)
        resid += term
    resid *= 1 + _DIAGONAL_MARGIN
    # Nested effects bear on the rest of the correction only through unequal weights.
    nested = hat.nested if has_unequal_weights(hat) else None
    rest = replace(scores, resid=resid, effects=nested, sweep=None)
    return approximate_cr2(rest, groups).noting(
        "The effects have too many linked levels for their exact leverage, so it is approximated. "
        "The errors can be too small if few rows link the levels, or a few clusters dominate."
    )


def _cell_dummies(split: Split, groups: Factor, root: FloatArray | None) -> sparse.csr_array:
    """Each cluster's own copy of the crossed dummies, over the root of their information."""
    levels = dummies(split.crossed, root)
    data = levels.data * np.sqrt(reciprocal(split.information))[levels.indices]
    cells = np.repeat(groups.codes.astype(np.int64), len(split.crossed)) * split.n_levels
    columns, used = compact(cells + levels.indices, groups.n_levels * split.n_levels)
    return sparse.csr_array((data, columns, levels.indptr), (levels.shape[0], len(used)))
