"""The adjustment of one large cluster, from the cross products of its columns alone.

The cluster's block of I - H is I - Z M Z' on all that the nested effect leaves (see `ClusterHat`),
so the iteration can run on the coefficients of Z and never visit a row.

With unequal weights W, let V = Z / sqrt(W) and L = (I - P) W V, and let c hold, for each nested
level, the part of its dummy that is orthogonal to the weights. The block of (I - H)(I - H)' is

    I + c diag(sum w^2 / (sum w)^2) c' - L M V' - V M L' + V (M Z'WZ M) V',

and the iteration runs on the coefficients of V, L and c.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._util.typing import BoolArray, FloatArray, IntArray
from ...fit.dummies import values_of
from ...panel.factor import compact
from .batches import Part, gathered
from .hat import ClusterHat
from .lanczos import BlockMatrix

# Keeps the cross products positive definite in spite of rounding.
_RIDGE = 1e-13


@dataclass(frozen=True)
class _Block:
    """I - C J C' for columns C: some wide ones, then one for each of n nested levels.

    C'C is an arrow: a `corner`, an (n, wide) `border` and a `diagonal`. J is `middle` on the wide
    columns, and minus `stretch` on the others. `start` holds the coefficients of the basis.
    """

    corner: FloatArray
    border: FloatArray
    diagonal: FloatArray
    middle: FloatArray
    stretch: FloatArray
    start: FloatArray

    def paired(self, coefficients: FloatArray) -> FloatArray:
        """Coefficients x, and under them C'C x."""
        pair, n_wide = np.empty((2, *coefficients.shape)), len(self.corner)
        pair[0], wide, rest = coefficients, coefficients[:n_wide], coefficients[n_wide:]
        np.matmul(self.corner, wide, out=pair[1, :n_wide])
        if len(rest):
            pair[1, :n_wide] += self.border.T @ rest
            np.add(self.border @ wide, self.diagonal * rest, out=pair[1, n_wide:])
        return pair

    def apply(self, pair: FloatArray) -> FloatArray:
        coefficients, n_wide = pair[0].copy(), len(self.corner)
        coefficients[:n_wide] -= self.middle @ pair[1, :n_wide]
        coefficients[n_wide:] += self.stretch * pair[1, n_wide:]
        return self.paired(coefficients)


def worth_compressing(hat: ClusterHat, weighted: bool, steps: int) -> BoolArray:
    """For which clusters this is quicker than visiting the rows, by rough nanoseconds."""
    rows, k, width = hat.groups.counts.astype(float), len(hat.scores.params), hat.width
    if not can_compress(hat):
        return np.zeros(len(rows), dtype=bool)
    levels = rows * (hat.nested.n_levels if hat.nested else 0) / hat.scores.nobs
    sides, table = 1 + weighted, (levels + width) * width
    setup = 3e5 * sides + (rows * (15 + 2 * k) + table * (0.03 * width + 3)) * (2 * sides - 1)
    iteration = steps * (5e4 + 0.08 * sides**2 * table * max(k, 8))
    return setup + iteration < (steps + 2) * rows * k * 7 * sides


def can_compress(hat: ClusterHat) -> bool:
    """Whether there is one nested factor at most, and the crossed effects are one block."""
    if hat.split is None or (hat.nested and hat.nested.lone_factor is None):
        return False
    return not hat.crossed or (hat.split.shape[0] == 1 and hat.split.is_tabulated)


def compressed(
    hat: ClusterHat,
    cluster: IntArray,
    rows: IntArray,
    power: float,
    weighted: bool,
    tolerance: float,
) -> Part | None:
    """The `Part` of the one `cluster`; None if its block is nearly singular."""
    columns, width = (_Weighted if weighted else _Columns)(hat, rows), hat.width
    block = columns.block()
    matrix = BlockMatrix(
        apply=block.apply,
        inner=lambda a, b: np.array([abs(np.vdot(a[0], b[1]))]),
        expand=lambda x: x[0],
    )
    kept = block.paired(block.start)
    result = matrix.regular_power(kept, power, tolerance)
    if result is None:
        return None
    adjusted, products = result

    def dot(v: FloatArray) -> FloatArray:
        return (columns.sums(v[rows]) @ adjusted)[np.newaxis]

    def write(outs: list[FloatArray], at: IntArray) -> None:
        for side, out in enumerate(outs):
            out[at] = products[side * width : (side + 1) * width].T

    own = (adjusted if power == -1 else block.start).T @ kept[1]
    size = np.array([np.vdot(adjusted, products)])
    return Part(cluster, own[np.newaxis], columns.lost(), size, dot, write)


class _Columns:
    """Z on the `rows` of a cluster. R is the same with the nested means left in, over sqrt(W)."""

    powers: tuple[int, ...] = (1,)

    def __init__(self, hat: ClusterHat, rows: IntArray) -> None:
        assert hat.split is not None
        self.hat, self.k, n_crossed = hat, len(hat.scores.params), hat.n_crossed
        self.root = np.ones(len(rows)) if hat.root_weights is None else hat.root_weights[rows]
        self.basis = gathered(hat.scores.basis, rows, None)
        self.codes, self.levels = np.zeros((2, 0), dtype=np.intp)
        if hat.nested:
            self.codes, self.levels = compact(hat.nested.terms[0].codes[rows], hat.nested.n_levels)
        self.by_level = {power: self._by_level(power) for power in self.powers}
        mass, sums = self.by_level[1]
        self.means = sums[:, :n_crossed] / mass

        # The crossed dummies, without weights: (row, term) their places and entries.
        self.places = np.empty((len(rows), len(hat.crossed)), dtype=np.int32)
        self.entries = np.ones(self.places.shape)
        for j, term in enumerate(hat.crossed):
            self.places[:, j] = hat.split.offsets[j] + term.codes[rows]
            if (values := values_of(term)) is not None:
                self.entries[:, j] = values[rows]
        starts = np.arange(len(rows) + 1, dtype=np.int32) * len(hat.crossed)
        self.dummies = sparse.csc_array(
            (self.entries.ravel(), self.places.ravel(), starts), (n_crossed, len(rows))
        )

    def block(self) -> _Block:
        (gram,), width = self._grams([self.basis @ self.basis.T]), self.hat.width
        none, start = np.empty((0, 1)), np.eye(width, self.k, self.k - width)
        return _Block(_with_ridge(gram), none, none, self.hat.inverse, none, start)

    def sums(self, values: FloatArray) -> FloatArray:
        """The columns times `values`, which have no nested part."""
        return np.append(self.dummies @ (values * self.root), self.basis @ values)

    def lost(self) -> FloatArray:
        return np.zeros((self.k, self.k))

    def _by_level(self, power: int) -> tuple[FloatArray, FloatArray]:
        if not self.hat.nested:
            return np.empty((0, 1)), np.empty((0, self.hat.width))
        mass, sums = self.hat.nested_sums(power)
        return mass[self.levels, np.newaxis], sums[self.levels]

    def _grams(self, of_basis: list[FloatArray]) -> FloatArray:
        """V' W^power V for each of the powers, given its corner for the basis."""
        n, width = self.hat.n_crossed, self.hat.width
        grams = np.empty((len(self.powers), width, width))
        grams[:, n:, n:] = of_basis
        cells = (self.places[:, :, np.newaxis] * np.intp(n) + self.places[:, np.newaxis]).ravel()
        by_row, scaled = np.ascontiguousarray(self.basis.T), copy(self.dummies)
        for gram, power in zip(grams, self.powers, strict=True):
            entries = self.entries * (self.root ** (2 * power - 1))[:, np.newaxis]
            scaled.data = entries.ravel()
            gram[:n, n:] = scaled @ by_row
            gram[n:, :n] = gram[:n, n:].T
            pairs = entries[:, :, np.newaxis] * (self.entries.T * self.root).T[:, np.newaxis]
            gram[:n, :n] = np.bincount(cells, pairs.ravel(), n * n).reshape(n, n)
            mass, sums = self.by_level[power]
            half = self.means.T @ sums
            half[:, :n] -= self.means.T @ (self.means * (mass / 2))
            gram[:n] -= half
            gram[:, :n] -= half.T
        return grams


class _Weighted(_Columns):
    """V, L and c. Where weights are even within the nested levels, c is zero and left out."""

    powers = (0, 1, 2)

    def __init__(self, hat: ClusterHat, rows: IntArray) -> None:
        super().__init__(hat, rows)
        assert hat.split is not None
        used = slice(0 if hat.split.has_even_weights else None)
        self.counts, self.mass, self.squares = (self.by_level[p][0][used] for p in self.powers)
        # By level: the sums of V, and the weighted means of W V.
        self.plain, self.heavy = (self.by_level[p][1][used].copy() for p in (0, 2))
        self.plain[:, : hat.n_crossed] -= self.counts * self.means[used]
        self.heavy[:, : hat.n_crossed] -= self.squares * self.means[used]
        self.heavy /= self.mass

    def block(self) -> _Block:
        k, width, counts = self.k, self.hat.width, self.counts
        sides = np.empty((2 * k, len(self.root)))
        np.divide(self.basis, self.root, out=sides[:k])
        np.multiply(self.basis, self.root, out=sides[k:])
        both = sides @ sides.T
        light, mixed, heavy = self._grams([both[:k, :k], both[:k, k:], both[k:, k:]])
        corner = np.empty((2 * width, 2 * width))
        corner[:width, :width] = light
        corner[:width, width:] = mixed - self.plain.T @ self.heavy
        corner[width:, :width] = corner[:width, width:].T
        corner[width:, width:] = heavy + self.heavy.T @ (self.heavy * counts)
        stretch = self.squares / self.mass**2
        # Residuals are orthogonal to the weights, so the basis starts without that part.
        start = np.vstack([np.eye(2 * width, k, k - 2 * width), self.heavy[:, -k:]])
        return _Block(
            _with_ridge(corner),
            np.hstack([self.plain, -counts * self.heavy]),
            counts * (1 + _RIDGE) - 1 / stretch,
            self.hat.weighted_middle,
            stretch,
            start,
        )

    def sums(self, values: FloatArray) -> FloatArray:
        plain = values / self.root
        light, heavy = super().sums(plain / self.root), super().sums(values)
        if not len(self.counts):
            return np.append(light, heavy)
        totals = np.bincount(self.codes, plain)
        light[: self.hat.n_crossed] -= totals @ self.means
        return np.concatenate([light, heavy - totals @ self.heavy, totals])

    def lost(self) -> FloatArray:
        along = self.heavy[:, -self.k :] * self.mass
        return along.T @ (along / self.squares)


def _with_ridge(gram: FloatArray) -> FloatArray:
    gram.flat[:: len(gram) + 1] *= 1 + _RIDGE
    return gram
