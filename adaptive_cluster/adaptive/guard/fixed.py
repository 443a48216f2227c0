r"""The guard's ratio for a regressor that sets the same entities against each other throughout.

A law, a mean or a common series compares the entities in a few fixed directions X. Cosine terms
u_k of the residuals are nearly uncorrelated, and each gives one look at the variance of X'u:

    r_k = |X'u_k|^2 / sum over clusters g of |X_g'u_gk|^2.

Taking the ratio term by term keeps the slowest few from drowning the rest.
"""

from functools import cached_property

import numpy as np
from scipy.fft import dct

from ..._util.typing import FloatArray
from ...discovery.linkage import group_sums
from .cells import Cells
from .directions import Directions
from .partition import Partition
from .scales import Ratios, centred_within, directions_in, scale_of_frequency


class Spectrum:
    """Cosine terms of residuals, and the regressors that have forced them towards zero.

    Together the blocks in `fitted` have orthonormal columns, one value for each row, and `resid`
    is orthogonal to them.
    """

    def __init__(self, cells: Cells, resid: FloatArray, *fitted: FloatArray) -> None:
        self.cells, self._rows = cells, (resid, fitted)
        self.values = cells.unweighted_mean(resid)
        self.means = self.values.sum(axis=1) / cells.observed.sum(axis=1)
        centred = self.values - self.means[:, np.newaxis]
        if not cells.is_complete:
            centred *= cells.observed
        self.terms = dct(centred, norm="ortho", overwrite_x=True)[:, 1:]
        self.power = np.square(self.terms)

    def ratios(self, own: Directions, restored: Directions, partition: Partition) -> list[Ratios]:
        """Each coefficient's ratios in its `own` directions; the clusters use `restored`."""
        products = own.x @ self.terms
        total = own.sum(np.square(products))
        within = by_entity = _positive(restored.weights @ self.power)
        if not partition.is_trivial:
            squares = partition.own_squares(restored.x[np.newaxis], self.terms.T[np.newaxis])
            within = _positive(restored.sum(squares[0]))
        shares, concentrations = zip(*map(partition.shares, own.weights), strict=True)
        cross = own.sum((own.x * np.repeat(shares, own.counts, axis=0)) @ self.terms * products)
        taken, leverage = self._taken_by_the_fit(own, partition)
        kept, free = np.maximum(1 - taken / within, 1e-9), np.maximum(1 - leverage, 0)

        scales, found = scale_of_frequency(self.cells.shape[1]), []
        for j, concentration in enumerate(concentrations):
            n_terms = np.bincount(scales, free[j])
            n_terms[n_terms < 0.3] = 0
            expected = centred_within(within[j], cross[j], total[j], concentration)
            # The entities set each term's weight, since a few clusters would do so too noisily.
            above, below = (
                np.bincount(scales, free[j] * v / by_entity[j])
                for v in (total[j] / kept[j], expected)
            )
            standardized = products[own.rows[j]] / np.sqrt(by_entity[j])
            directions = directions_in(standardized, n_terms.sum(), own.ranks[j])
            # A denominator with few degrees of freedom raises the mean of a ratio, and its noise.
            noise = concentration / max(1 - concentration, 0.5) / np.maximum(n_terms, 1)
            ratio = above / np.maximum(below, 1e-300) * np.maximum(1 - 2 * noise, 0.5)
            df = n_terms * directions / (1 + concentration)
            found.append(Ratios(1 + (ratio - 1) / self.cells.overlap, df, directions))
        return found

    def _taken_by_the_fit(
        self, own: Directions, partition: Partition
    ) -> tuple[FloatArray, FloatArray]:
        """(coefficient, term) the variance, and the share of information, that the fit takes.

        The first is what flipping each cluster's sign and fitting again would give on average.
        """
        cells, n_terms = self.cells, self.terms.shape[1]
        if not any(block.size for block in self._rows[1]):
            nothing = np.zeros((len(own.counts), n_terms))
            return nothing, nothing
        scores, paths, path_unit = self._forcing
        sums = group_sums(scores, partition.labels)
        (x, x_unit), (terms, term_unit), (of_cluster, score_unit) = (
            _near_one(values, paths.dtype)
            for values in (own.x, self.terms, sums.T.take(partition.labels, axis=1))
        )
        response = dct((x @ paths).astype(float), norm="ortho")[:, :, 1:] * (x_unit * path_unit)
        if len(x) < n_terms:
            each = [(x * column) @ terms for column in of_cluster]
        else:
            each = [x @ (terms * column[:, np.newaxis]) for column in of_cluster]
        shared = np.array(each, dtype=float) * (2 * x_unit * term_unit * score_unit)
        shared -= np.tensordot(sums.T @ sums, response, 1)
        taken, fitted = (own.sum(np.einsum("pjk,pjk->jk", response, v)) for v in (shared, response))
        energy = own.weights @ (cells.observed.sum(axis=1) / cells.mass.sum(axis=1))
        return taken, fitted / energy[:, np.newaxis]

    @cached_property
    def _forcing(self) -> tuple[FloatArray, FloatArray, float]:
        """Of `fitted`: (entity, column) scores, (column, entity, period) values, and their unit."""
        cells, (resid, fitted) = self.cells, self._rows
        columns = [column for block in fitted for column in block.T]
        unit = float(cells.mass.max()) ** -0.5
        paths = np.empty((len(columns), *cells.shape), cells.precision)
        for path, column in zip(paths, columns, strict=True):
            np.multiply(cells.unweighted_mean(column), 1 / unit, out=path)
        return np.hstack([cells.entity.sum(block, resid) for block in fitted]), paths, unit


def _near_one(values: FloatArray, precision: np.dtype) -> tuple[FloatArray, float]:
    """`values` over a unit that keeps their products in the range of single precision."""
    unit = float(max(values.max(), -values.min())) or 1.0
    return np.multiply(values, 1 / unit, out=np.empty(values.shape, precision)), unit


def _positive(energy: FloatArray) -> FloatArray:
    return np.maximum(energy, 1e-12 * energy.max(axis=1, keepdims=True) + 1e-300)
