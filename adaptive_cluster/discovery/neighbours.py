"""The most correlated partner of each series, found tile by tile, and linked groups."""

import numpy as np

from .._util.parallel import progress
from .._util.typing import BoolArray, FloatArray, IntArray
from .whiten import row_products

TILE = 512
# Correlations this close are tied, and every tied partner is kept: no label breaks a tie.
TIE = 1e-9


def nearest_partners(unit: FloatArray, tile: int = TILE) -> tuple[IntArray, IntArray]:
    """Pairs (row, partner) in which the partner has the row's largest positive correlation.

    `unit` has rows of length one, or of zeros. Single precision only finds those that can be
    a row's best partner; double precision picks it.
    """
    if len(unit) <= tile:
        products: FloatArray = unit @ unit.T
        np.fill_diagonal(products, 0)
        best = np.maximum(products.max(axis=1, keepdims=True), 2 * TIE)
        return _places(products >= best - TIE)

    order = _by_span(unit, tile)
    unit = unit[order]
    rough = unit.astype(np.float32)
    screen = _tile_maxima(rough, tile)
    floor = screen.max(axis=0) - 2 * (unit.shape[1] + 2) * np.finfo(np.float32).eps
    possible = (screen >= floor) & unit.any(axis=1)
    best = np.full(len(unit), 2 * TIE)
    found = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
    for start, wanted in zip(range(0, len(unit), tile), possible, strict=True):
        candidates, columns = np.flatnonzero(wanted), slice(start, start + tile)
        for first in range(0, len(candidates), tile // 2):
            rows = candidates[first : first + tile // 2]
            i, j = _places(rough[rows] @ rough[columns].T >= floor[rows, np.newaxis])
            # Usually a row has one rival left, or itself too; near copies leave very many.
            if len(i) <= 4 * len(rows):
                products = row_products(unit[rows[i]], unit[start + j])
            else:
                products = (unit[rows] @ unit[columns].T)[i, j]
            i, j = rows[i], start + j
            products[i == j] = 0
            np.maximum.at(best, i, products)
            keep = products >= best[i] - TIE
            found.append((i[keep], j[keep], products[keep]))
    rows, partners, values = (np.concatenate(part) for part in zip(*found, strict=True))
    keep = values >= best[rows] - TIE
    return order[rows[keep]], order[partners[keep]]


def _places(marks: BoolArray) -> tuple[IntArray, IntArray]:
    """`np.nonzero`, which is many times slower on two axes than on one."""
    return np.divmod(np.flatnonzero(marks), marks.shape[1])


def _spans(unit: FloatArray) -> tuple[IntArray, IntArray]:
    """Where each row's nonzero values start and stop."""
    present = unit != 0
    return present.argmax(axis=1), unit.shape[1] - present[:, ::-1].argmax(axis=1)


def _by_span(unit: FloatArray, tile: int) -> IntArray:
    """An order in which the rows of a tile enter, and leave, at about the same time."""
    entry, leaving = _spans(unit)
    order = np.argsort(entry, kind="stable")
    strips = np.arange(len(unit)) // (tile * int(np.sqrt(len(unit) / tile)))
    return order[np.lexsort((leaving[order], strips))]


def _tile_maxima(unit: FloatArray, tile: int) -> FloatArray:
    """(tile, row) the largest positive product of each row with the other rows of each tile."""
    starts, (entry, leaving) = range(0, len(unit), tile), _spans(unit)
    entry, leaving = np.minimum.reduceat(entry, starts), np.maximum.reduceat(leaving, starts)
    maxima = np.zeros((len(starts), len(unit)), dtype=unit.dtype)
    places = [(a, b) for a in range(len(starts)) for b in range(a, len(starts))]
    for a, b in progress(places, len(places), "Finding clusters", unit="tile", quick=200):
        shared = unit[:, max(entry[a], entry[b]) : min(leaving[a], leaving[b])]
        # Half a tile at a time, so that the products stay in the cache.
        for i in range(starts[a], min(starts[a] + tile, len(unit)), tile // 2):
            rows, columns = slice(i, i + tile // 2), slice(max(i, starts[b]), starts[b] + tile)
            products = shared[rows] @ shared[columns].T
            if a == b:
                np.fill_diagonal(products, 0)
            np.maximum(maxima[b, rows], products.max(axis=1), out=maxima[b, rows])
            np.maximum(maxima[a, columns], products.max(axis=0), out=maxima[a, columns])
    return maxima


def identical_pairs(unit: FloatArray) -> tuple[IntArray, IntArray]:
    """Enough pairs to connect all equal nonzero rows, found by sorting one projection."""
    projection = unit @ np.sin(np.arange(1, unit.shape[1] + 1) ** 2)
    order = np.argsort(projection)
    close = np.flatnonzero(np.diff(projection[order]) < 1e-7)
    a, b = order[close], order[close + 1]
    same = row_products(unit[a], unit[b]) > 1 - TIE
    return a[same], b[same]


def components(n_nodes: int, a: IntArray, b: IntArray) -> IntArray:
    """Number the connected components of the links (a, b) in the order of their first nodes.

    SciPy's version spends longer checking its input than a small panel's whole round takes.
    """
    root = np.arange(n_nodes)
    while not np.array_equal(left := root[a], right := root[b]):
        np.minimum.at(root, np.maximum(left, right), np.minimum(left, right))
        while not np.array_equal(higher := root[root], root):
            root = higher
    return (np.cumsum(root == np.arange(n_nodes)) - 1)[root]


def joined(partitions: list[IntArray]) -> IntArray:
    """The finest partition that splits no group of any of `partitions`."""
    n = len(partitions[0])
    firsts = []
    for labels in partitions:
        _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
        firsts.append(first[inverse])
    return components(n, np.tile(np.arange(n), len(partitions)), np.concatenate(firsts))
