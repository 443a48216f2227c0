"""Rows that each stand for several observations."""

from dataclasses import dataclass

import numpy as np

from .._util.storage import stored_as
from .._util.typing import FloatArray
from .factor import Factor


@stored_as("pooling")
@dataclass(frozen=True, eq=False)
class Pooling:
    """How the rows of a fit stand for its observations.

    The weights of the fit hold the frequencies too, so every weighted sum over rows is the sum
    over observations. Only counts, and what treats observations one by one, need this record.

    Attributes
    ----------
    frequencies
        (n,) how many observations each row stands for.
    weights
        (n,) the weight of each of them, if they have weights; of the rows after `reflect`.
    cells
        If the rows are synthetic, the cell whose sums each helps to reproduce. Sums over whole
        cells are then right, and a row by itself means nothing.
    mirror
        (n,) within each cell, the unit normal of the reflection in `reflect`.
    """

    frequencies: FloatArray
    weights: FloatArray | None = None
    cells: Factor | None = None
    mirror: FloatArray | None = None

    @property
    def n_observations(self) -> int:
        return round(float(self.frequencies.sum()))

    def reflect(self, values: FloatArray) -> FloatArray:
        """Whitened `values` in the coordinates in which each row has one of `weights`."""
        if self.cells is None or self.mirror is None:
            return values
        along = self.cells.sum(values, self.mirror)[self.cells.codes]
        return np.asfortranarray((2 * self.mirror * along.T).T - values)
