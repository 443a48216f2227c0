"""Columns that span all that matters of one cluster's block, and their cross products.

Without unequal weights they are the cluster's rows of Z (see `ClusterHat`). With unequal weights W,
let V = Z / sqrt(W) and L = (I - P) W V. Let c hold, for each nested level, the part of its dummy
that is orthogonal to the weights. The columns are then V, L and c, since the cluster's block of
(I - H)(I - H)' is

    I + c diag(sum w^2 / (sum w)^2) c' - L M V' - V M L' + V (M Z'WZ M) V'.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._util.typing import FloatArray, IntArray
from ...fit.dummies import values_of
from ...panel.factor import compact
from .batches import gathered
from .hat import ClusterHat

# Keeps the cross products positive definite in spite of rounding.
_RIDGE = 1e-13
# The values of the basis that are worked on at once, so that they stay in the cache.
_PIECE = 2**17


@dataclass(frozen=True)
class Block:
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


class _Rows:
    """R on some `rows`: the crossed dummies and the basis, as in V but with the nested means in."""

    def __init__(self, hat: ClusterHat, rows: IntArray) -> None:
        assert hat.split is not None
        self.rows, self.basis = rows, gathered(hat.scores.basis, rows, None)
        self.root = np.ones(len(rows)) if hat.root_weights is None else hat.root_weights[rows]
        self.places = np.empty((len(rows), len(hat.crossed)), dtype=np.int32)
        self.entries = np.ones(self.places.shape)
        for j, term in enumerate(hat.crossed):
            self.places[:, j] = hat.split.offsets[j] + term.codes[rows]
            if (values := values_of(term)) is not None:
                self.entries[:, j] = values[rows]
        starts = np.arange(len(rows) + 1, dtype=np.int32) * len(hat.crossed)
        self.dummies = sparse.csc_array(
            (self.entries.ravel(), self.places.ravel(), starts), (hat.n_crossed, len(rows))
        )

    def sums(self, values: FloatArray, power: int) -> FloatArray:
        """R' W^power / sqrt(W) times `values`, which has one for every row of the fit."""
        values = values[self.rows] * self.root ** (2 * power - 2)
        return np.append(self.dummies @ (values * self.root), self.basis @ values)

    def add_grams(self, grams: FloatArray, powers: Sequence[int]) -> None:
        """Add the upper blocks of R' W^power R to `grams`, for each power."""
        n, root = self.dummies.shape[0], self.root[:, np.newaxis]
        cells = (self.places[:, :, np.newaxis] * np.intp(n) + self.places[:, np.newaxis]).ravel()
        by_row, scaled = np.ascontiguousarray(self.basis.T), copy(self.dummies)
        for gram, power in zip(grams, powers, strict=True):
            scale = root ** (power - 1)
            entries = self.entries * (root * scale**2)
            pairs = entries[:, :, np.newaxis] * (self.entries * root)[:, np.newaxis]
            gram[:n, :n] += np.bincount(cells, pairs.ravel(), n * n).reshape(n, n)
            scaled.data = entries.ravel()
            gram[:n, n:] += scaled @ by_row
            basis = self.basis if power == 1 else self.basis * scale.T
            gram[n:, n:] += basis @ basis.T


class Columns:
    """Z on the `rows` of a cluster."""

    powers: tuple[int, ...] = (1,)

    def __init__(self, hat: ClusterHat, rows: IntArray) -> None:
        self.hat, self.rows, self.k = hat, rows, len(hat.scores.params)
        step = max(_PIECE // self.k, hat.n_crossed**2 // 4)
        self.pieces = [_Rows(hat, rows[at : at + step]) for at in range(0, len(rows), step)]
        # For each power and nested level: the sum of W^power, and with it that of R.
        no_levels: tuple[FloatArray, FloatArray] = np.empty((0, 1)), np.empty((0, hat.width))
        self.by_level = dict.fromkeys(self.powers, no_levels)
        if hat.nested:
            self.codes, levels = compact(hat.nested.terms[0].codes[rows], hat.nested.n_levels)
            for power in self.powers:
                mass, sums = hat.nested_sums(power)
                self.by_level[power] = mass[levels, np.newaxis], sums[levels]
        mass, sums = self.by_level[1]
        self.means = sums[:, : hat.n_crossed] / mass

    def block(self) -> Block:
        (gram,), width = self._grams(), self.hat.width
        none, start = np.empty((0, 1)), np.eye(width, self.k, self.k - width)
        return Block(_with_ridge(gram), none, none, self.hat.inverse, none, start)

    def sums(self, values: FloatArray) -> FloatArray:
        """The columns times `values`, which has one for every row of the fit and no nested part."""
        return self._raw_sums(values, 1)

    def lost(self) -> FloatArray:
        """The squares of the part of the basis that `block` does not start from."""
        return np.zeros((self.k, self.k))

    def _raw_sums(self, values: FloatArray, power: int) -> FloatArray:
        return np.sum([piece.sums(values, power) for piece in self.pieces], axis=0)

    def _grams(self) -> FloatArray:
        """V' W^power V for each of the powers."""
        n, width = self.hat.n_crossed, self.hat.width
        grams = np.zeros((len(self.powers), width, width))
        for piece in self.pieces:
            piece.add_grams(grams, self.powers)
        for gram, (mass, sums) in zip(grams, self.by_level.values(), strict=True):
            gram[n:, :n] = gram[:n, n:].T
            half = self.means.T @ np.hstack([sums[:, :n] - self.means * (mass / 2), sums[:, n:]])
            gram[:n] -= half
            gram[:, :n] -= half.T
        return grams


class WeightedColumns(Columns):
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

    def block(self) -> Block:
        k, width, counts = self.k, self.hat.width, self.counts
        light, mixed, heavy = self._grams()
        corner = np.empty((2 * width, 2 * width))
        corner[:width, :width] = light
        corner[:width, width:] = mixed - self.plain.T @ self.heavy
        corner[width:, :width] = corner[:width, width:].T
        corner[width:, width:] = heavy + self.heavy.T @ (self.heavy * counts)
        stretch = self.squares / self.mass**2
        # Residuals are orthogonal to the weights, so the basis starts without that part.
        start = np.vstack([np.eye(2 * width, k, k - 2 * width), self.heavy[:, -k:]])
        return Block(
            _with_ridge(corner),
            np.hstack([self.plain, -counts * self.heavy]),
            counts * (1 + _RIDGE) - 1 / stretch,
            self.hat.weighted_middle,
            stretch,
            start,
        )

    def sums(self, values: FloatArray) -> FloatArray:
        light, heavy = self._raw_sums(values, 0), self._raw_sums(values, 1)
        if not len(self.counts):
            return np.append(light, heavy)
        root = np.concatenate([piece.root for piece in self.pieces])
        totals = np.bincount(self.codes, values[self.rows] / root)
        light[: self.hat.n_crossed] -= totals @ self.means
        return np.concatenate([light, heavy - totals @ self.heavy, totals])

    def lost(self) -> FloatArray:
        along = self.heavy[:, -self.k :] * self.mass
        return along.T @ (along / self.squares)


def _with_ridge(gram: FloatArray) -> FloatArray:
    gram.flat[:: len(gram) + 1] *= 1 + _RIDGE
    return gram
