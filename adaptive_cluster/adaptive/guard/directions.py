"""The few fixed directions across entities in which a coefficient's loadings compare them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.fft import dct, dctn, idct

from ..._util.typing import FloatArray
from .scales import effective_rank

# Further directions carry little of any law's variance, and would only cost time.
_MOST_DIRECTIONS = 6
# Up to so many periods, transforming cross products is quicker than transforming each entity.
_FEW_PERIODS = 250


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
        """(direction, period) the combinations that carry most variance, given each term's."""
        root = np.sqrt(power)
        if self._is_tall:
            values, axes = np.linalg.eigh(self._gram * np.outer(root, root))
        else:
            _, roots, rows = np.linalg.svd(self._terms * root, full_matrices=False)
            values, axes = np.square(roots[::-1]), rows[::-1].T
        # Directions of equal weight are kept or dropped together, so that no label breaks the tie.
        least = values[-_MOST_DIRECTIONS:][0] * (1 - 1e-6)
        axes = axes[:, values >= max(least, 1e-9 * values[-1])]
        return idct(axes.T * root, norm="ortho")


class Directions:
    """Those of several coefficients, in one stack `x` of (direction, entity) for shared products.

    For each coefficient: its `rows` there, its sum of squares by entity (`weights`), and its
    effective number of directions (`ranks`).
    """

    def __init__(self, each: Sequence[FloatArray]) -> None:
        self.x, self.counts = np.vstack(each), [len(x) for x in each]
        self.rows = [slice(*ends) for ends in pairwise(np.cumsum([0, *self.counts]))]
        self.weights = np.array([np.einsum("ji,ji->i", x, x) for x in each])
        self.ranks = [effective_rank(x @ x.T) for x in each]

    def sum(self, values: FloatArray) -> FloatArray:
        """Add up the rows of `values` that belong to the directions of each coefficient."""
        return np.add.reduceat(values, [rows.start for rows in self.rows])
