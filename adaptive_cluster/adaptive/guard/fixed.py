r"""The guard's ratio for a regressor that sets the same entities against each other throughout.

A law, a mean or a common series compares the entities in a few fixed directions X. Cosine terms
u_k of the residuals are nearly uncorrelated, and each gives one look at the variance of X'u:

    r_k = |X'u_k|^2 / sum over clusters g of |X_g'u_gk|^2.

Taking the ratio term by term keeps the slowest few from drowning the rest.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.fft import dct, dctn, idct

from ..._util.typing import FloatArray
from ...discovery.linkage import group_sums
from .cells import Cells
from .partition import Partition
from .scales import Ratios, centred_within, directions_in, effective_rank, scale_of_frequency

# Further directions carry little of any law's variance, and would only cost time.
_MOST_DIRECTIONS = 6
# Up to so many periods, transforming cross products is quicker than transforming each entity.
_FEW_PERIODS = 250

# (entity, direction) arrays: a coefficient's own, and those that the clusters use.
Directions = tuple[FloatArray, FloatArray]


class Spectrum:
    """Cosine terms of residuals, and the regressors that have forced them towards zero.

    Together the blocks in `fitted` have orthonormal columns, one value for each row, and `resid`
    is orthogonal to them.
    """

    def __init__(self, cells: Cells, resid: FloatArray, *fitted: FloatArray) -> None:
        self.cells, self._rows = cells, (resid, fitted)
        self.values = cells.unweighted_mean(resid)
        self.means = self.values.sum(axis=1) / cells.observed.sum(axis=1)
        centred = (self.values - self.means[:, np.newaxis]) * cells.observed
        self.terms = np.ascontiguousarray(dct(centred, norm="ortho", overwrite_x=True)[:, 1:])
        self.power = np.square(self.terms)

    def ratios(self, directions: Sequence[Directions], partition: Partition) -> list[Ratios]:
        """The ratio at each scale, for each of several coefficients."""
        fits = self._taken_by_the_fit([x for x, _ in directions], partition)
        return [
            self._ratios(*pair, partition, *fit) for pair, fit in zip(directions, fits, strict=True)
        ]

    def _ratios(
        self,
        x: FloatArray,
        restored: FloatArray,
        partition: Partition,
        taken: FloatArray,
        leverage: FloatArray,
    ) -> Ratios:
        weights = np.einsum("ij,ij->i", x, x)
        products = x.T @ self.terms
        total = np.square(products).sum(axis=0)
        within = by_entity = _positive(np.einsum("ij,ij->i", restored, restored) @ self.power)
        if not partition.is_trivial:
            sums = (
                group_sums(self.terms * x_j[:, np.newaxis], partition.labels) for x_j in restored.T
            )
            within = _positive(np.sum([np.einsum("gk,gk->k", s, s) for s in sums], axis=0))
        shares, concentration = partition.shares(weights)
        cross = np.einsum("jk,jk->k", (x * shares[:, np.newaxis]).T @ self.terms, products)
        kept, free = np.maximum(1 - taken / within, 1e-9), np.maximum(1 - leverage, 0)
        expected = centred_within(within, cross, total, concentration)

        scales = scale_of_frequency(self.cells.shape[1])
        n_terms = np.bincount(scales, free)
        n_terms[n_terms < 0.3] = 0
        # The entities set each term's weight, since a few clusters would do so too noisily.
        above, below = (np.bincount(scales, free * v / by_entity) for v in (total / kept, expected))
        directions = directions_in(
            products / np.sqrt(by_entity), n_terms.sum(), effective_rank(x.T @ x)
        )
        # A denominator with few degrees of freedom raises the mean of a ratio, and its noise.
        noise = concentration / max(1 - concentration, 0.5) / np.maximum(n_terms, 1)
        ratio = above / np.maximum(below, 1e-300) * np.maximum(1 - 2 * noise, 0.5)
        df = n_terms * directions / (1 + concentration)
        return Ratios(1 + (ratio - 1) / self.cells.overlap, df, directions)

    def _taken_by_the_fit(
        self, xs: list[FloatArray], partition: Partition
    ) -> list[tuple[FloatArray, FloatArray]]:
        """For each term, the variance that the fit takes out, and its share of the information.

        The first is what flipping each cluster's sign and fitting again would give on average.
        """
        cells, n_terms = self.cells, self.terms.shape[1]
        if not any(block.size for block in self._rows[1]):
            return [(np.zeros(n_terms), np.zeros(n_terms))] * len(xs)
        # Each factor of a product is brought to about one, to be in range in single precision.
        scores, paths, path_unit = self._forcing
        sums = group_sums(scores, partition.labels)
        (x, x_unit), (terms, term_unit), (own, own_unit) = (
            _near_one(values, paths.dtype)
            for values in (np.hstack(xs), self.terms, sums[partition.labels])
        )
        response = dct((x.T @ paths).astype(float), norm="ortho")[:, :, 1:] * (x_unit * path_unit)
        is_narrow = x.shape[1] < n_terms
        shared = np.array(
            [
                (x.T * column) @ terms if is_narrow else x.T @ (terms * column[:, np.newaxis])
                for column in own.T
            ],
            dtype=float,
        )
        shared *= 2 * x_unit * term_unit * own_unit
        shared -= np.tensordot(sums.T @ sums, response, 1)

        starts = np.cumsum([0, *(each.shape[1] for each in xs[:-1])])
        taken, fitted = (
            np.add.reduceat(np.einsum("pjk,pjk->jk", response, other), starts)
            for other in (shared, response)
        )
        spread = cells.observed.sum(axis=1) / cells.mass.sum(axis=1)
        energy = np.array([[np.einsum("ij,ij->i", each, each) @ spread] for each in xs])
        return list(zip(taken, fitted / energy, strict=True))

    @cached_property
    def _forcing(self) -> tuple[FloatArray, FloatArray, float]:
        """The fitted columns: (entity, column) scores, (column, entity, period) values, their unit."""
        cells, (resid, fitted) = self.cells, self._rows
        columns = [column for block in fitted for column in block.T]
        unit = float(cells.mass.max()) ** -0.5
        paths = np.empty((len(columns), *cells.shape), cells.precision)
        for path, column in zip(paths, columns, strict=True):
            np.multiply(cells.unweighted_mean(column), 1 / unit, out=path)
        return np.hstack([cells.entity.sum(block, resid) for block in fitted]), paths, unit


class Cosines:
    """The cosine terms of (entity, period) loadings, and their `energy` at each frequency."""

    def __init__(self, grid: FloatArray) -> None:
        self._grid, self._is_tall = grid, len(grid) > grid.shape[1]
        if self._is_tall and grid.shape[1] <= _FEW_PERIODS:
            self.energy = np.maximum(self._gram.diagonal(), 0)
        else:
            self.energy = np.einsum("ik,ik->k", self._terms, self._terms).astype(float)

    @cached_property
    def _terms(self) -> FloatArray:
        return dct(self._grid, norm="ortho")

    @cached_property
    def _gram(self) -> FloatArray:
        return dctn((self._grid.T @ self._grid).astype(float), norm="ortho")

    def leading_axes(self, power: FloatArray) -> FloatArray:
        """(period, direction) the combinations that carry most variance, given each term's."""
        root = np.sqrt(power)
        if self._is_tall:
            values, axes = np.linalg.eigh(self._gram * np.outer(root, root))
        else:
            _, roots, rows = np.linalg.svd(self._terms * root, full_matrices=False)
            values, axes = np.square(roots[::-1]), rows[::-1].T
        # Directions of equal weight are kept or dropped together, so that no label breaks the tie.
        least = values[-_MOST_DIRECTIONS:][0] * (1 - 1e-6)
        axes = axes[:, values >= max(least, 1e-9 * values[-1])]
        return idct(root[:, np.newaxis] * axes, axis=0, norm="ortho")


def _near_one(values: FloatArray, precision: np.dtype) -> tuple[FloatArray, float]:
    unit = float(max(values.max(), -values.min())) or 1.0
    return (values / unit).astype(precision, copy=False), unit


def _positive(energy: FloatArray) -> FloatArray:
    return np.maximum(energy, 1e-12 * energy.max() + 1e-300)
