"""Merge groups of entities for as long as their mean series are evidently correlated."""

import numpy as np
from scipy import sparse, special
from scipy.spatial import KDTree

from .._util.typing import BoolArray, FloatArray, IntArray
from .neighbours import TIE, components, identical_pairs, nearest_partners
from .steps import cohorts
from .whiten import row_products, standardized

# The chance of any false merge between groups, at the fast and at the slow look.
ALPHA = 0.02
_SLOW_ALPHA = 0.01
# The share of false placements among entities that join a group on their own. Such a slip costs
# little, while an entity left out hides dependence, so the rule is looser than between groups.
FALSE_DISCOVERY_RATE = 0.05
_SLOW_BLOCK = 4
_MIN_BLOCKS = 12
# Shorter series, once standardized, can be equal by chance. Two periods leave only a sign.
_MIN_TWIN_PERIODS = 5
# Among so many entities, a pair that needs this squared correlation is looked up in a tree.
_MANY_ENTITIES, _NEAR_TWINS = 5000, 0.98


def link(
    series: FloatArray, observed: BoolArray, start: IntArray, *, time_effects: bool
) -> IntArray:
    """Grow the groups in `start` from standardized innovations; return each entity's group.

    Sums over blocks of periods get a look too: they show slow shared movements that the
    period-to-period noise hides.
    """
    telling = np.flatnonzero(observed.sum(axis=1) >= _MIN_TWIN_PERIODS)
    pairs = identical_pairs(_unit(series[telling]))
    twins = components(start.max() + 1, *(start[telling[side]] for side in pairs))
    labels = merge(series, observed, twins[start], ALPHA, time_effects)
    if series.shape[1] < _SLOW_BLOCK * _MIN_BLOCKS:
        return labels
    blocks = np.arange(0, series.shape[1] - _SLOW_BLOCK + 1, _SLOW_BLOCK)
    seen = np.logical_or.reduceat(observed, blocks, axis=1)
    slow = standardized(np.add.reduceat(series, blocks, axis=1), seen)
    coarser = merge(slow, seen, labels, _SLOW_ALPHA, time_effects)
    if coarser.max() == labels.max():
        return labels
    return merge(series, observed, coarser, ALPHA, time_effects)


def merge(
    series: FloatArray, observed: BoolArray, labels: IntArray, alpha: float, time_effects: bool
) -> IntArray:
    """In each round, every group joins its most correlated partner if the test allows."""
    sums = group_sums(series, labels)
    cover = None if observed.all() else group_sums(observed.astype(float), labels)
    sizes = np.bincount(labels)
    while len(sizes) > 1:
        if time_effects and len(sizes) < len(labels):
            unit = _unit(_without_common_part(sums, cover, sizes))
        else:
            unit = _unit(sums)
        if len(sizes) == len(labels) and not _might_link(unit, cover, alpha):
            break
        rows, partners = nearest_partners(unit)
        # Bonferroni over possible partners, with a share of the level for each of their members.
        pvalues = _pvalues(unit, cover, rows, partners)
        pvalues *= (len(labels) - sizes[rows]) / sizes[partners]
        accepted = _accepted(pvalues, sizes, rows, partners, alpha)
        if not accepted.any():
            break
        merged = components(len(sizes), rows[accepted], partners[accepted])
        labels, sums = merged[labels], group_sums(sums, merged)
        cover = None if cover is None else group_sums(cover, merged)
        sizes = np.bincount(labels)
    return labels


def _might_link(unit: FloatArray, cover: FloatArray | None, alpha: float) -> bool:
    """Whether any two entities may be close enough to start a group.

    Among very many, those with few periods can only as near twins, and a tree finds those much
    sooner than a look at every pair.
    """
    n_entities, n_periods = unit.shape
    if n_entities < _MANY_ENTITIES:
        return True
    level = 2 * alpha / n_entities / (n_entities - 1)
    lengths = np.full(n_entities, n_periods) if cover is None else np.count_nonzero(cover, axis=1)
    df = np.maximum(np.arange(n_periods + 1) - 3, 1)
    least = 1 - special.betaincinv(df / 2, 0.5, 2 * level)[lengths]
    is_long = least < _NEAR_TWINS
    # A look at the long ones alone would then save little.
    if is_long.mean() > 0.7:
        return True
    short = ~is_long & (lengths > 3) & unit.any(axis=1)
    if short.any():
        points, reach = unit[short], np.sqrt(2 + TIE - 2 * np.sqrt(least[short]))
        if cover is not None:
            # Twins have the same periods. Saying so spares the tree most of its branches.
            points = np.column_stack([points, cohorts(cover[short] > 0)])
        distances = KDTree(points).query(points, 2, distance_upper_bound=reach.max())[0]
        if (distances[:, 1] <= reach).any():
            return True
    if cover is None or not is_long.any():
        return False
    unit = unit[is_long]
    return bool((_pvalues(unit, cover[is_long], *nearest_partners(unit)) <= level).any())


def group_sums(values: FloatArray, labels: IntArray) -> FloatArray:
    """Add up the rows of `values` that share a label."""
    n_rows, n_groups = len(labels), labels.max() + 1
    if n_rows * n_groups <= 10_000:
        return (labels == np.arange(n_groups)[:, np.newaxis]).astype(float) @ values
    members = (np.ones(n_rows), labels, np.arange(n_rows + 1))
    return sparse.csc_array(members, shape=(n_groups, n_rows)) @ values


def _unit(series: FloatArray) -> FloatArray:
    lengths = np.sqrt(row_products(series, series))
    return series / np.where(lengths > 1e-9, lengths, np.inf)[:, np.newaxis]


def _without_common_part(sums: FloatArray, cover: FloatArray | None, sizes: IntArray) -> FloatArray:
    """Mean series less their mean over groups, not over entities.

    Time effects put minus the series of a large group into every small one, which would
    link the small ones.
    """
    means = sums / sizes[:, np.newaxis]
    variance = row_products(means, means)
    weights = np.where(variance > 1e-18, 1 / np.maximum(variance, 1e-18), 0)
    present = (weights > 0)[:, np.newaxis] if cover is None else cover / sizes[:, np.newaxis]
    common = weights @ means / np.maximum(weights @ present, 1e-300)
    return (means - present * common) * (weights > 0)[:, np.newaxis]


def _pvalues(
    unit: FloatArray, cover: FloatArray | None, rows: IntArray, partners: IntArray
) -> FloatArray:
    """One-sided t tests of zero correlation over the periods that two groups share."""
    a, b = unit[rows], unit[partners]
    correlation = row_products(a, b)
    n_periods = np.full(len(rows), unit.shape[1])
    if cover is not None:
        shared = (cover[rows] > 0) & (cover[partners] > 0)
        correlation /= np.sqrt(row_products(a * shared, a) * row_products(b * shared, b))
        n_periods = shared.sum(axis=1)
    # Bartlett's effective sample size: a group's mean can be more persistent than its members.
    persistence = row_products(unit[:, 1:], unit[:, :-1])
    both = np.maximum(persistence[rows] * persistence[partners], 0)
    df = n_periods * (1 - both) / (1 + both) - 3
    tail = special.betainc(np.maximum(df, 1) / 2, 0.5, np.maximum(1 - correlation**2, 0)) / 2
    return np.where(df >= 1, tail, 1.0)


def _accepted(
    pvalues: FloatArray, sizes: IntArray, rows: IntArray, partners: IntArray, alpha: float
) -> BoolArray:
    """Bonferroni between groups; Benjamini-Hochberg for entities that are still alone."""
    n_entities, alone = sizes.sum(), sizes == 1
    n_alone = int(alone.sum())
    # A pair that picks each other is tested twice, hence the 2.
    accepted = ~alone[rows] & ~alone[partners]
    accepted &= pvalues <= 2 * alpha / max(len(sizes) - n_alone, 2)
    single = alone[rows]
    ordered = np.sort(pvalues[single])
    if not len(ordered) or (n_alone == n_entities and ordered[0] > 2 * alpha / n_entities):
        return accepted
    placed = np.minimum(n_entities - n_alone + np.arange(1, len(ordered) + 1), n_entities)
    passing = ordered[ordered <= FALSE_DISCOVERY_RATE * placed / n_entities]
    return accepted | (single & (pvalues <= passing[-1])) if len(passing) else accepted
