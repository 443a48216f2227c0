"""The benchmark model of SCPC, exp(-c * distance), and its principal components."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, eigsh

from ..._util.storage import stored_as
from ..._util.typing import FloatArray, IntArray
from ...panel.coordinates import bisect, distances
from ...panel.factor import sum_by_code

# Up to this many places the model is exact. More are gathered into 2,048 compact cells.
MAX_EXACT = 4000
_HALVINGS = 11
_WEAKEST = 1e-5
_BLOCK = 32
# Correlations below exp(-_FADED) are left out.
_FADED = 20
# Up to this many places, all eigenvectors cost no more than a few.
_FEW = 200
# Eigenvalues this close are one. A symmetry of the map repeats it at most a few times.
_TIE, _MOST_TIED = 1e-7, 8


@stored_as("exponential-model")
@dataclass(frozen=True, eq=False)
class ExponentialModel:
    """Correlations between places, worked out a few rows at a time.

    Two places are as far apart as the root mean square distance between their `cells`, which
    have these `centres` and mean squared radii (`spreads`). That is a true distance, so every
    correlation matrix stays positive definite.
    """

    cells: IntArray
    centres: FloatArray
    spreads: FloatArray
    spherical: bool

    @classmethod
    def of(cls, points: FloatArray, spherical: bool) -> "ExponentialModel":
        if len(points) <= MAX_EXACT:
            return cls(np.arange(len(points)), points, np.zeros(len(points)), spherical)
        cells = bisect(points, _HALVINGS)
        sizes = np.bincount(cells)
        centres = sum_by_code(cells, points, len(sizes)) / sizes[:, np.newaxis]
        spreads = np.bincount(cells, np.square(points - centres[cells]).sum(axis=1)) / (sizes - 1)
        return cls(cells, centres, spreads, spherical)

    @property
    def sizes(self) -> FloatArray:
        return np.bincount(self.cells).astype(float)

    def _distances(self, rows: slice, columns: slice) -> FloatArray:
        lengths = distances(self.centres[rows], self.centres[columns], self.spherical)
        if not self.spreads.any():
            return lengths
        return np.sqrt(lengths**2 + self.spreads[rows, np.newaxis] + self.spreads[columns])

    def _blocks(self) -> list[tuple[slice, slice]]:
        """Rows, and the columns from their diagonal block on."""
        starts = range(0, len(self.centres), _BLOCK)
        return [(slice(start, start + _BLOCK), slice(start, None)) for start in starts]

    def rates(self, mean_correlation: float) -> FloatArray:
        """The c with that mean correlation, and larger ones, in steps of root 2, to nearly none."""
        # The distances are binned finely by their logarithm, each bin at its own mean.
        counts, totals = np.zeros((2, 8192))
        sizes = self.sizes
        extent = 4 * np.linalg.norm(np.ptp(self.centres, axis=0)) + 2 * self.spreads.max() ** 0.5
        for rows, columns in self._blocks():
            lengths = self._distances(rows, columns) / extent
            pairs = np.outer(sizes[rows], sizes[columns])
            pairs[:, len(pairs) :] *= 2
            pairs[np.diag_indices(len(pairs))] -= sizes[rows]
            bins = (-256 * np.log(np.maximum(lengths, 1e-13))).astype(np.intp).ravel()
            counts += np.bincount(bins, pairs.ravel(), len(counts))
            totals += np.bincount(bins, (pairs * lengths).ravel(), len(counts))
        shares, lengths = counts[counts > 0] / counts.sum(), totals[counts > 0] / counts[counts > 0]

        def solve(target: float) -> float:
            def gap(log_rate: float) -> float:
                return float(shares @ np.exp(-np.exp(log_rate) * lengths) - target)

            return float(optimize.brentq(gap, -20, 60, xtol=1e-12))

        first, last = solve(mean_correlation), solve(min(_WEAKEST, mean_correlation / 2))
        return np.exp(np.arange(first, last + np.log(2) / 2, np.log(2) / 2)) / extent

    def components(self, rate: float, count: int) -> tuple[FloatArray, IntArray]:
        """(cells, m) the leading eigenvectors of the centred correlations, in each place; and the
        numbers of them, up to m, that end between two different eigenvalues.

        m is `count`, and more if that would take only some vectors of a repeated eigenvalue.
        """
        n_cells, root = len(self.centres), np.sqrt(self.sizes)
        matrix = np.empty((n_cells, n_cells))
        for rows, columns in self._blocks():
            block = np.exp(-rate * self._distances(rows, columns))
            block *= np.outer(root[rows], root[columns])
            matrix[rows, columns], matrix[columns, rows] = block, block.T
        matrix[np.diag_indices(n_cells)] += 1 - np.exp(-rate * np.sqrt(2 * self.spreads))
        mean = root / np.linalg.norm(root)

        def centred(vectors: FloatArray) -> FloatArray:
            return vectors - np.multiply.outer(mean, mean @ vectors)

        if n_cells <= max(10 * count, _FEW):
            values, vectors = np.linalg.eigh(centred(centred(matrix).T))
        else:
            values, vectors = _leading(matrix, mean, count)
        values, vectors = values[::-1], vectors[:, ::-1]
        ends = 1 + np.flatnonzero(values[1:] < (1 - _TIE) * values[:-1])
        size = next(iter(ends[(ends >= count) & (ends <= count + _MOST_TIED)]), count)
        return vectors[:, :size] / root[:, np.newaxis], np.append(ends[ends < size], size)

    def covariances(self, columns: FloatArray, rates: FloatArray) -> FloatArray:
        """(rates + 1, sets, m, m) of weighted sums of the places; independence comes last.

        `columns` is (places, sets, m), and `rates` rise in steps of root 2.
        """
        n_places, *shape = columns.shape
        flat = columns.reshape(n_places, -1)
        sums = sum_by_code(self.cells, flat, len(self.centres)).copy()

        def by_set(left: FloatArray, right: FloatArray) -> FloatArray:
            left, right = left.reshape(-1, *shape), right.reshape(-1, *shape)
            return left.transpose(1, 2, 0) @ right.transpose(1, 0, 2)

        halves = np.zeros((len(rates), *shape, shape[1]))
        for rows, others in self._blocks():
            lengths = self._distances(rows, others)
            right = sums[others].copy()
            right[: len(lengths)] /= 2
            # Places are in order of latitude, so the later columns soon stop mattering.
            nearest = np.minimum.accumulate(lengths.min(axis=0)[::-1])[::-1]
            stops = np.searchsorted(nearest, _FADED / rates)
            for first in range(min(2, len(rates))):
                block = np.exp(-rates[first] * lengths)
                for j in range(first, len(rates), 2):
                    # The floor keeps squares from turning denormal, which is slow.
                    block = np.maximum(block[:, : stops[j]], 1e-100)
                    halves[j] += by_set(sums[rows], block @ right[: stops[j]])
                    block *= block
        covariances = halves + halves.transpose(0, 1, 3, 2)
        if self.spreads.any():
            own = 1 - np.exp(-np.outer(rates, np.sqrt(2 * self.spreads)))
            covariances += [by_set(flat * part[self.cells, np.newaxis], flat) for part in own]
        return np.concatenate([covariances, by_set(flat, flat)[np.newaxis]])


def _leading(matrix: FloatArray, mean: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """In rising order, the `count` largest eigenpairs orthogonal to `mean`, and a smaller one.

    Lanczos' method can miss copies of a repeated eigenvalue, so it runs again on what is left.
    """
    values, found = np.zeros(0), mean[:, np.newaxis]

    def apply(vector: FloatArray) -> FloatArray:
        vector = matrix @ (vector - found @ (found.T @ vector))
        return vector - found @ (found.T @ vector)

    operator, rng = LinearOperator(matrix.shape, apply, dtype=float), np.random.default_rng(0)
    while True:
        wanted, start = 1 if len(values) else count, rng.standard_normal(len(matrix))
        more, vectors = eigsh(operator, wanted, which="LA", v0=start, tol=1e-9)
        values, found = np.append(values, more), np.hstack([found, vectors])
        if more[-1] < (1 - _TIE) * np.sort(values)[-count] or len(values) > 2 * count + _MOST_TIED:
            order = np.argsort(values)
            return values[order], found[:, 1 + order]
