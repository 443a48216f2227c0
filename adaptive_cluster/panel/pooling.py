"""Rows that each stand for several observations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.storage import stored_as
from .._util.typing import FloatArray, IntArray
from ..exceptions import NeedsRows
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
    nonzero, log_weights
        What synthetic rows cannot show: by name, the number and the weight of the observations in
        which a regressor is not zero; and the sum of the logs of the weights.
    """

    frequencies: FloatArray
    weights: FloatArray | None = None
    cells: Factor | None = None
    mirror: FloatArray | None = None
    nonzero: dict[str, tuple[float, float]] | None = None
    log_weights: float | None = None

    @property
    def n_observations(self) -> int:
        return round(float(self.frequencies.sum()))

    def take(self, rows: IntArray) -> Pooling:
        """For some of the rows, which must be real."""
        assert self.cells is None
        return Pooling(self.frequencies[rows], None if self.weights is None else self.weights[rows])

    def reflect(self, values: FloatArray) -> FloatArray:
        """Whitened `values` in the coordinates in which each row has one of `weights`."""
        if self.cells is None or self.mirror is None:
            return values
        along = self.cells.sum(values, self.mirror)[self.cells.codes]
        return np.asfortranarray((2 * self.mirror * along.T).T - values)


def require_rows(pooling: Pooling | None, what: str) -> None:
    """Refuse `what` if the rows are synthetic."""
    if pooling is not None and pooling.cells is not None:
        raise NeedsRows(f"{what} needs the rows")
