"""Placebos that no effect of a law can move: those between entities that have changed alike.

Entities form one pool until their first change, and then a cohort with all who changed on that
date. Each group's mean step is taken out of the residuals, period by period.
"""

import numpy as np

from ..._util.typing import FloatArray, IntArray
from ...discovery.linkage import group_sums
from ..cells import Cells
from .laws import Laws
from .placebos import Placebos, Products


def within_cohorts(cells: Cells, laws: Laws, products: Products) -> tuple[Placebos, FloatArray]:
    """The placebos, and the (movement, entity) terms of the residuals that they are made of."""
    spectra, (n_entities, n_periods) = products.spectra, cells.shape
    dates, cohort = laws.cohorts()
    steps = np.diff(cells.filled(cells.resid - _paths(cells, dates, cohort)), axis=1)

    # A term of the residuals is a sum of steps. Its variance is split by stage: the time from
    # one date to the next, during which the groups stay the same.
    loadings = spectra.terms.matrix[1:, :0:-1].cumsum(axis=1)[:, ::-1]
    loadings /= np.sqrt(spectra.power[1:, np.newaxis])
    moves, squares = np.zeros_like(spectra.moves), [np.zeros(len(loadings))]
    for stage in np.split(np.arange(n_periods - 1), dates - 1):
        moves += loadings[:, stage] @ steps[:, stage].T
        squares.append(np.einsum("ki,ki->k", moves, moves))
    free = np.maximum(n_entities - 1 - np.arange(len(dates) + 1), 1) * cells.observed.mean()
    by_stage = spectra.terms.bands @ np.diff(squares, axis=0).T / free

    # In each stage the weights lose their mean in the pool, and in the cohorts that have left it.
    weights = spectra.weights
    flat = weights.reshape(-1, n_entities)
    sums, sizes = group_sums(flat.T, cohort), np.bincount(cohort)
    pools, pool_sizes = sums[::-1].cumsum(axis=0)[::-1], sizes[::-1].cumsum()[::-1]
    later = by_stage[:, :0:-1].cumsum(axis=1)[:, ::-1]
    shares = np.hstack([later / sizes, by_stage[:, :-1] / pool_sizes])
    totals = np.vstack([sums, pools]).reshape(-1, *weights.shape[:2])
    between = [
        np.tensordot(totals * np.outer(share, emphasis)[..., np.newaxis], totals, ([0, 1], [0, 1]))
        for share, emphasis in zip(shares, products.emphasis, strict=True)
    ]
    left = by_stage.sum(axis=1)
    whole = np.tensordot(products.emphasis, weights @ weights.swapaxes(1, 2), 1)
    whole *= left.reshape(-1, 1, 1)

    # Each band is scaled back to the residuals' own size, beside which it will be read.
    scale = spectra.terms.bands @ spectra.squares.mean(axis=1) / np.where(left > 0, left, np.inf)
    moves *= np.sqrt(np.outer(scale @ spectra.terms.bands, 1 / cells.observed.mean(axis=1)))
    return products.summed(products.against(moves), whole - between, whole), moves


def _paths(cells: Cells, dates: IntArray, cohort: IntArray) -> FloatArray:
    """(entity, period) the sum of the mean steps of the groups that each has been in."""
    is_pair = cells.observed[:, 1:] & cells.observed[:, :-1]
    is_pooled = np.arange(1, cells.shape[1]) < dates[:, np.newaxis]
    totals, counts = (
        np.where(is_pooled, (own * is_pooled).sum(axis=0), own)
        for own in (group_sums(x * is_pair, cohort) for x in (np.diff(cells.resid, axis=1), 1.0))
    )
    means = np.pad(totals / np.maximum(counts, 1), ((0, 0), (1, 0)))
    return means.cumsum(axis=1)[cohort] * cells.observed
