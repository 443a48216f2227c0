"""A few clusters at a time, padded to one size: dense products apply, and all stays in cache."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._util.typing import FloatArray, IntArray
from ...fit.dummies import dummies, values_of
from ...fit.effects import Effects
from ...panel.factor import Factor
from .crossed import Implicit
from .hat import ClusterHat
from .lanczos import BlockMatrix, Operator, pseudo_power

_BATCH_VALUES = 60_000
# Many regressors spread a block's eigenvalues down to zero, where iterating may never end. It is
# then written out, if it has no more rows than this, and than so many for each regressor.
_DENSE_ROWS, _DENSE_RATIO = 4000, 20

# Z_g'V_g for k vectors: on the crossed levels (blocks, places, slots * k), and on the basis.
Sums = tuple[FloatArray, FloatArray]


@dataclass(frozen=True)
class Part:
    """The share of b `clusters` in an `Adjusted`.

    `size` (b,) is the squared length of their adjusted basis. ``write(outs, at)`` puts their sums,
    and their weighted sums if there are any, in the rows `at` of `outs`.
    """

    clusters: IntArray
    own: FloatArray
    lost: FloatArray
    size: FloatArray
    dot: Operator
    write: Callable[[list[FloatArray], IntArray], None]


def padded_rows(
    groups: Factor,
    clusters: IntArray,
    n_columns: int | None,
    extra: int = 0,
    kinds: IntArray | None = None,
) -> Iterator[tuple[IntArray, IntArray, FloatArray | None]]:
    """Batches of `clusters`, their rows (b, m), and a mask that is zero for padding, if any.

    Clusters of about one size go together, and among them those of one of the `kinds` of rows.
    Each needs room for `extra` values more than it has rows, in each of `n_columns`; without
    those, each is a batch of its own.
    """
    if not len(clusters):
        return
    codes, counts = groups.codes, groups.counts
    order = None
    if np.any(codes[1:] < codes[:-1]):
        # Short integers get a radix sort.
        order = np.argsort(codes.astype(np.min_scalar_type(len(counts))), kind="stable")
    starts = np.cumsum(counts) - counts
    keys = [-np.floor(6 * np.log2(counts[clusters]))]
    if kinds is not None:
        keys.insert(0, kinds[starts[clusters] if order is None else order[starts[clusters]]])
    clusters = clusters[np.lexsort(keys)]
    while len(clusters):
        room = _BATCH_VALUES // n_columns if n_columns else 0
        count = max(1, room // (counts[clusters[0]] + extra))
        batch, clusters = clusters[:count], clusters[count:]
        sizes = counts[batch, np.newaxis]
        steps = np.arange(sizes.max())
        rows = starts[batch, np.newaxis] + np.minimum(steps, sizes - 1)
        mask = None if sizes.min() == len(steps) else (steps < sizes).astype(float)
        yield batch, rows if order is None else order[rows], mask


def gathered(columns: FloatArray, rows: IntArray, mask: FloatArray | None) -> FloatArray:
    """(p, b, m) the `rows` of (n, p) `columns`, with zeros for padding."""
    # The rows are valid; "wrap" only spares numpy a slower check.
    values = (
        columns.T.take(rows, 1, mode="wrap") if columns.flags.f_contiguous else columns.T[:, rows]
    )
    return values if mask is None else np.multiply(values, mask, out=values)


class Batch:
    """The diagonal blocks of a `ClusterHat` for b clusters, acting on arrays (b, m, k)."""

    def __init__(
        self, hat: ClusterHat, clusters: IntArray, rows: IntArray, mask: FloatArray | None
    ) -> None:
        self.hat, self.clusters, self.rows = hat, clusters, rows
        self.basis = np.ascontiguousarray(gathered(hat.scores.basis, rows, mask).transpose(1, 2, 0))
        self._flat = rows.ravel()
        self._real = np.ones(rows.size) if mask is None else mask.ravel()
        self._root = self._real
        if hat.root_weights is not None:
            self._root = self._real * hat.root_weights[self._flat]
        self._nested = [term.take(self._flat) for term in hat.nested.terms] if hat.nested else []
        self._outside_nested = self._annihilator(self._root)
        if hat.crossed:
            self._lay_out_levels()

    def adjusted(self, power: float, weighted: bool, tolerance: float) -> Part:
        """The basis adjusted by a `power`, -1/2 or -1, of each cluster's block."""
        start = whole = self.basis
        apply = self._unweighted
        if weighted:
            self._weights = self._by_entry(self._root**2)
            self._unroot = self._by_entry(self._real / np.where(self._real, self._root, 1))
            start = whole = start * self._by_entry(self._root)
            apply = self._weighted
            if not self._commutes:
                # Residuals never hold this part, and without it the matrix is seldom singular.
                start = self._annihilator(self._root**2)(start.copy())

        def with_care(values: FloatArray) -> FloatArray:
            # Rounding leaves a nested part. It would swamp small eigenvalues, and an iterative
            # solver would find no solution.
            is_cleared = weighted and not self._commutes
            return apply(values if is_cleared else self._outside_nested(values.copy()))

        careful = BlockMatrix(with_care, _inner, lambda x: x[:, np.newaxis, np.newaxis])
        is_implicit = self.hat.crossed and isinstance(self._inverse, Implicit)
        matrix = careful if is_implicit else replace(careful, apply=apply)
        adjusted, kept = matrix.regular_power(start, power, tolerance), start
        if adjusted is None and start.shape[1] <= min(_DENSE_ROWS, _DENSE_RATIO * start.shape[2]):
            adjusted, kept = _dense_power(with_care, start, power)
        elif adjusted is None:
            adjusted, kept = careful.singular_power(start, power)
        own = _products(adjusted if power == -1 else kept, kept)
        lost = whole.reshape(-1, whole.shape[2]) - kept.reshape(-1, whole.shape[2])
        size, rows = _inner(adjusted, adjusted), self.rows
        if weighted:
            adjusted = self._outside_nested(adjusted * self._unroot)

        def dot(v: FloatArray) -> FloatArray:
            return (v[rows][:, np.newaxis] @ adjusted)[:, 0]

        def write(outs: list[FloatArray], at: IntArray) -> None:
            self._write_sums(adjusted, outs[0], at)
            if weighted:
                self._write_sums(self._times_weights(adjusted), outs[1], at)

        return Part(self.clusters, own, lost.T @ lost, size, dot, write)

    def _write_sums(self, values: FloatArray, out: FloatArray, at: IntArray) -> None:
        """Set ``out[at]`` (b, k, width) to each cluster's V_g'Z_g."""
        on_levels, on_basis = self._sums(values)
        n_crossed, k = self.hat.n_crossed, values.shape[2]
        out[at, :, n_crossed:] = on_basis.transpose(0, 2, 1)
        if n_crossed:
            width = on_levels.shape[1]
            block, slot = np.nonzero(self._owners >= 0)
            cells = on_levels.reshape(len(on_levels), width, -1, k)[block, :, slot]
            by_block = out[:, :, :n_crossed].reshape(len(out), k, -1, width)
            owners = at[self._owners[block, slot]]
            by_block[owners, :, self._blocks[block]] = cells.transpose(0, 2, 1)

    def _times_weights(self, values: FloatArray) -> FloatArray:
        """(I - P) W `values`, for values with no nested part."""
        values = values * self._weights
        return values if self._commutes else self._outside_nested(values)

    def _unweighted(self, values: FloatArray) -> FloatArray:
        fitted = self._spread(self._solve(self._sums(values)))
        return self._outside_nested(np.subtract(values, fitted, out=fitted))

    def _weighted(self, values: FloatArray) -> FloatArray:
        """The block of (I - H)(I - H)' for residuals that are not multiplied by weights."""
        values = values * self._unroot
        if not self._commutes:
            values = self._outside_nested(values)
        left = self._times_weights(values)
        fitted, sums = self._solve(self._sums(values)), self._sums(left)
        spread = self._spread(fitted)
        if not self._commutes:
            spread = self._outside_nested(spread)
        left -= np.multiply(spread, self._weights, out=spread)
        shared = self._weighted_gram(fitted)
        left -= self._spread(self._solve((sums[0] - shared[0], sums[1] - shared[1])))
        return np.multiply(self._outside_nested(left), self._unroot, out=left)

    def _sums(self, values: FloatArray) -> Sums:
        on_basis = _products(self.basis, values)
        if not self.hat.crossed:
            return np.empty(0), on_basis
        on_levels = self._back @ values.reshape(self.rows.size, -1)
        return on_levels.reshape(len(self._blocks), self._width, -1), on_basis

    def _spread(self, coefficients: Sums) -> FloatArray:
        spread = self.basis @ coefficients[1]
        if self.hat.crossed:
            on_levels = coefficients[0].reshape(-1, spread.shape[2])
            spread += (self._levels @ on_levels).reshape(spread.shape)
        return spread

    def _solve(self, sums: Sums) -> Sums:
        return (self._inverse @ sums[0], sums[1]) if self.hat.crossed else sums

    def _weighted_gram(self, coefficients: Sums) -> Sums:
        on_levels, on_basis = coefficients
        border, corner = self.hat.weighted_border(), self.hat.weighted_corner
        if not self.hat.crossed:
            return on_levels, corner @ on_basis
        assert self.hat.split is not None
        border, (n_blocks, n_slots), k = border[self._present], self._owners.shape, len(corner)
        by_slot = on_basis[self._owners].transpose(0, 2, 1, 3).reshape(n_blocks, k, -1)
        levels = self.hat.split.weighted_gram[self._present] @ on_levels + border @ by_slot
        back = (border.transpose(0, 2, 1) @ on_levels).reshape(n_blocks, k, n_slots, k)
        block, slot = np.nonzero(self._owners >= 0)
        basis = corner @ on_basis
        if n_blocks == 1:
            basis[self._owners[0]] += back[0].transpose(1, 0, 2)
        else:
            np.add.at(basis, self._owners[block, slot], back[block, :, slot])
        return levels, basis

    def _lay_out_levels(self) -> None:
        """Give each cluster a slot in each block of crossed levels that it reaches."""
        split, (b, m) = self.hat.split, self.rows.shape
        assert split is not None
        n_blocks, self._width = split.shape
        terms = zip(split.offsets, split.crossed, strict=False)
        places = np.column_stack([split.places[at:][term.codes[self._flat]] for at, term in terms])
        cluster = np.repeat(np.arange(b), m)[:, np.newaxis]
        if n_blocks == 1:
            self._blocks, self._owners = np.zeros(1, dtype=np.intp), np.arange(b)[np.newaxis]
            columns = places * b + cluster
        else:
            block, place = np.divmod(places, self._width)
            occurs = np.bincount(block[:, 0], minlength=n_blocks) > 0
            self._blocks, block = np.flatnonzero(occurs), (occurs.cumsum() - 1)[block]
            reached = np.zeros((len(self._blocks), b), dtype=bool)
            reached[block, cluster] = True
            slots = reached.cumsum(axis=1) - 1
            self._owners = np.full((len(reached), slots.max() + 1), -1)
            self._owners[np.nonzero(reached)[0], slots[reached]] = np.nonzero(reached)[1]
            columns = (block * self._width + place) * self._owners.shape[1] + slots[block, cluster]
        data = np.column_stack(
            [
                self._root if (values := values_of(t)) is None else self._root * values[self._flat]
                for t in split.crossed
            ]
        )
        starts = np.arange(0, data.size + 1, data.shape[1])
        shape = b * m, self._owners.size * self._width
        self._levels = sparse.csr_array((data.ravel(), columns.ravel(), starts), shape=shape)
        self._back = self._levels.T
        self._present = slice(None) if len(self._blocks) == n_blocks else self._blocks
        self._inverse = split.inverse[self._present]

    def _annihilator(self, scale: FloatArray) -> Operator:
        """What takes the nested dummies, times `scale`, out of an array, in place."""
        if not self._nested:
            return lambda values: values
        effects = Effects(self._nested, scale**2)
        levels = dummies(effects.terms, scale)
        back = levels.T

        def outside(values: FloatArray) -> FloatArray:
            flat = values.reshape(len(scale), -1)
            flat -= levels @ effects.solve_terms(back @ flat)
            return flat.reshape(values.shape)

        return outside

    @property
    def _commutes(self) -> bool:
        return self.hat.split is None or self.hat.split.has_even_weights

    def _by_entry(self, by_row: FloatArray) -> FloatArray:
        """Repeated for each column, since numpy broadcasts slowly along a short axis."""
        return np.repeat(by_row, self.basis.shape[2]).reshape(self.basis.shape)


def _dense_power(apply: Operator, start: FloatArray, power: float) -> tuple[FloatArray, FloatArray]:
    """What `BlockMatrix.singular_power` gives, from the eigenvalues of each block."""
    b, m, k = start.shape
    columns = [apply(np.tile(np.eye(m, k, -first), (b, 1, 1))) for first in range(0, m, k)]
    values, axes = np.linalg.eigh(np.concatenate(columns, axis=2)[:, :, :m])
    along = _products(axes, start)
    adjusted, kept = (axes @ (pseudo_power(values, p)[..., np.newaxis] * along) for p in (power, 0))
    return adjusted, kept


def _products(left: FloatArray, right: FloatArray) -> FloatArray:
    return left.transpose(0, 2, 1) @ right


def _inner(left: FloatArray, right: FloatArray) -> FloatArray:
    return (left.reshape(len(left), 1, -1) @ right.reshape(len(left), -1, 1)).ravel()
