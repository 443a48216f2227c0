"""A few synthetic rows for each cell, with the sums of squares and products of its real ones.

Whitened, they are the real rows after a rotation within the cell, less rows of zeros. So they give
the same estimates, the same scores by cell, and the same hat matrix between and within clusters.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._util.typing import BoolArray, FloatArray, IntArray
from .factor import Factor
from .pooling import Pooling

# Shares of a sum of squares: what is taken for rounding, and what leaves nine digits or so.
_ROUNDING, _WELL_MEASURED = 1e-13, 1e-5


@dataclass(frozen=True, eq=False)
class CellMoments:
    """Sums over the observations of C cells, of p variables z with weights w.

    Attributes
    ----------
    counts
        (C,) observations.
    products
        (C, 1 + p, 1 + p) sums of w [1, z]' [1, z].
    varies
        (C, p) false where a variable is known to be constant.
    weight_range
        (2, C) the least and the greatest weight; None without weights.
    unweighted, twice_weighted
        `products` with 1 and with w squared in place of w. Weighted CR2 needs them, since it
        takes errors to have equal variances.
    """

    counts: FloatArray
    products: FloatArray
    varies: BoolArray
    weight_range: FloatArray | None = None
    unweighted: FloatArray | None = None
    twice_weighted: FloatArray | None = None

    @property
    def mass(self) -> FloatArray:
        return self.products[:, 0, 0]

    @property
    def means(self) -> FloatArray:
        return self.products[:, 0, 1:] / self.mass[:, np.newaxis]

    @cached_property
    def centred(self) -> FloatArray:
        """(C, p, p) weighted cross products about the cell's means."""
        centred = self.products[:, 1:, 1:] - self.products[:, 1:, :1] * self.means[:, np.newaxis]
        return centred * self.varies[:, np.newaxis] * self.varies[:, :, np.newaxis]

    @property
    def squares(self) -> FloatArray:
        """(C, p) the sums of squares from which `centred` was got, and so its scale of rounding."""
        return np.einsum("cjj->cj", self.products)[:, 1:] * self.varies

    @property
    def is_accurate(self) -> bool:
        """Whether no combination of variables has lost its variation within cells to rounding."""
        # Cells of a wide spread can hide the loss in the others.
        is_lost = np.einsum("cjj->cj", self.centred) < 1e-9 * self.squares
        if (self.counts @ is_lost > 0.01 * (self.counts @ self.varies)).any():
            return False
        return bool(np.linalg.eigvalsh(self._shares()[0]).min(initial=1) > _WELL_MEASURED)

    def principal_axes(self) -> FloatArray:
        """(p, p) a transformation after which the variables are uncorrelated within cells."""
        shares, scale = self._shares()
        return scale[:, np.newaxis] * np.linalg.eigh(shares)[1]

    def _shares(self) -> tuple[FloatArray, FloatArray]:
        squares = self.squares.sum(axis=0)
        scale = np.where(squares > 0, squares, 1) ** -0.5
        return self.centred.sum(axis=0) * np.outer(scale, scale) + np.diag(squares == 0), scale


class Synthetic(NamedTuple):
    """Each row's cell, its (n, p) values and its weight; and what the rows stand for."""

    cells: IntArray
    values: FloatArray
    weights: FloatArray
    pooling: Pooling


def moments_of(
    cells: Factor,
    columns: Iterable[FloatArray],
    varies: BoolArray,
    weights: FloatArray | None,
    frequencies: FloatArray | None,
) -> tuple[FloatArray, CellMoments]:
    """The (C, p) plain means of `columns` in memory, and the moments about them."""
    means, centred = [], [np.broadcast_to(1.0, len(cells.codes))]
    for column in columns:
        means.append(cells.sum(column) / cells.counts)
        centred.append(np.empty(len(column)))
        cells.subtract(means[-1], column, centred[-1])

    def products(power: int) -> FloatArray:
        by = frequencies
        if weights is not None and power:
            by = weights**power if by is None else by * weights**power
        sums = np.empty((cells.n_levels, len(centred), len(centred)))
        for i, left in enumerate(centred):
            left = left if by is None else left * by
            for j in range(i + 1):
                sums[:, i, j] = sums[:, j, i] = cells.sum(left, centred[j])
        return sums

    counts = cells.counts.astype(float) if frequencies is None else cells.sum(frequencies)
    moments = CellMoments(counts, products(1), varies)
    if weights is not None:
        ends = pd.Series(weights).groupby(cells.codes).agg(["min", "max"]).to_numpy().T
        moments = CellMoments(counts, moments.products, varies, ends, products(0), products(2))
    return np.column_stack(means), moments


def synthesize(moments: CellMoments) -> Synthetic:
    """The rows of a cell have equal weights. A lone observation stays one row."""
    root, inverse = _roots(moments)
    n_cells, p = moments.varies.shape
    nodes = mirror = None
    if moments.weight_range is not None and np.ptp(moments.weight_range, axis=0).any():
        spread, nodes, mirror = _quadrature(moments, inverse)
    else:
        size = max(p, 1) + 1
        angles = np.outer(np.arange(size) + 0.5, np.arange(1, p + 1)) * np.pi / size
        spread = np.sqrt(2 / size) * np.cos(angles)
        if moments.weight_range is not None:
            nodes = np.repeat(moments.weight_range[0][:, np.newaxis], size, axis=1)
    size, is_lone = spread.shape[-2], moments.counts == 1
    values = spread @ root * np.sqrt(size / moments.mass)[:, np.newaxis, np.newaxis]
    values += moments.means[:, np.newaxis]
    sizes = np.where(is_lone, 1, size)
    used = np.arange(size) < sizes[:, np.newaxis]
    at = np.repeat(np.arange(n_cells), sizes)
    pooling = Pooling(
        (moments.counts / sizes)[at],
        None if nodes is None else np.where(is_lone[at], moments.mass[at], nodes[used]),
        Factor(at, pd.RangeIndex(n_cells), "cell"),
        None if mirror is None else np.where(is_lone[at], 1, mirror[used]),
    )
    return Synthetic(at, values[used], (moments.mass / sizes)[at], pooling)


def _roots(moments: CellMoments) -> tuple[FloatArray, FloatArray]:
    """R with R'R = `centred`, and its generalized inverse."""
    lengths = np.sqrt(moments.squares)[:, np.newaxis]
    scale = _over(lengths)
    shares, axes = np.linalg.eigh(moments.centred * scale * _t(scale))
    sizes = np.sqrt(np.where(shares > _ROUNDING, shares, 0))[:, :, np.newaxis]
    return sizes * _t(axes) * lengths, _t(_over(sizes) * _t(axes) * scale)


def _quadrature(
    moments: CellMoments, inverse: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Rows with weights of their own that give all three sums: a block Gauss quadrature.

    In an orthonormal basis of a cell's whitened [1, z], the weights W show as a matrix A, and
    their inverse as B. A symmetric J of twice the size, with A in its corner and B in that of its
    inverse, can stand for W. Its eigenvalues are the rows' weights, and its eigenvectors the
    rows. A reflection then spreads the constant evenly over them.
    """
    assert moments.weight_range is not None
    assert moments.unweighted is not None and moments.twice_weighted is not None
    n_cells, q = moments.products.shape[:2]
    basis = np.zeros((n_cells, q, q))
    basis[:, 0, 0] = moments.mass**-0.5
    basis[:, 1:, 1:], basis[:, :1, 1:] = inverse, -moments.means[:, np.newaxis] @ inverse
    low, high = moments.weight_range[:, :, np.newaxis]
    values, axes = np.linalg.eigh(_t(basis) @ moments.unweighted @ basis)
    inverse_of_b = axes / np.clip(values, 1 / high, 1 / low)[:, np.newaxis] @ _t(axes)
    # A is at least the inverse of B, but for rounding and for directions that the cell lacks.
    values, axes = np.linalg.eigh(_t(basis) @ moments.twice_weighted @ basis - inverse_of_b)
    excess = axes * np.sqrt(np.maximum(values, 0))[:, np.newaxis]
    typical = (moments.mass / moments.counts)[:, np.newaxis, np.newaxis]
    link = excess * np.sqrt(typical)
    jacobi = np.block([[inverse_of_b + excess @ _t(excess), link], [_t(link), typical * np.eye(q)]])
    nodes, axes = np.linalg.eigh(jacobi)
    rows = _t(axes[:, :q] * np.where(axes[:, :1] < 0, -1, 1))
    mirror = rows[:, :, :1] + (2 * q) ** -0.5
    mirror /= np.linalg.norm(mirror, axis=1, keepdims=True)
    spread = 2 * mirror * (_t(mirror) @ rows[:, :, 1:]) - rows[:, :, 1:]
    return spread, np.maximum(nodes, 1e-16 * nodes[:, -1:]), mirror[:, :, 0]


def _over(values: FloatArray) -> FloatArray:
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 0)


def _t(stack: FloatArray) -> FloatArray:
    return stack.swapaxes(-1, -2)
