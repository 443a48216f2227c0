"""Cosine terms of a series, in bands of one octave."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._util.typing import FloatArray, IntArray

# Fast terms are plentiful, so no more are used of one octave. The cost is then linear in periods.
_PER_OCTAVE = 16
# Where the level stands on the scale of octaves, on which the slowest movement is at zero.
_LEVEL = -0.5


@dataclass(frozen=True, eq=False)
class Cosines:
    """The terms ``matrix @ series``: first the level, then ever faster movements.

    Each has a `frequency` in half cycles, and stands for `counts` of all the terms. `bands`
    (band, movement) marks the movements of each octave.
    """

    matrix: FloatArray
    frequency: IntArray
    counts: FloatArray
    bands: FloatArray

    @property
    def octaves(self) -> FloatArray:
        return np.append(_LEVEL, np.log2(self.frequency[1:]))

    @property
    def centres(self) -> FloatArray:
        """The mean octave of each band."""
        return self.bands @ (self.counts * self.octaves)[1:] / (self.bands @ self.counts[1:])

    def of(self, series: FloatArray) -> FloatArray:
        """(term, ...) the terms of (..., period) `series`."""
        flat = series.reshape(-1, series.shape[-1])
        return (self.matrix @ flat.T).reshape(-1, *series.shape[:-1])


@lru_cache(maxsize=4)
def cosines(n_periods: int) -> Cosines:
    complete = 2 * _PER_OCTAVE
    spaced = np.round(complete * 2 ** (np.arange(20 * _PER_OCTAVE) / _PER_OCTAVE)).astype(np.intp)
    frequency = np.append(np.arange(complete), spaced)
    frequency = frequency[frequency < n_periods]
    angles = np.pi / n_periods * np.outer(frequency, np.arange(n_periods) + 0.5)
    matrix = np.cos(angles) * np.sqrt((1 + (frequency > 0)) / n_periods)[:, np.newaxis]
    band = np.log2(frequency[1:]).astype(np.intp)
    counts = np.diff(frequency, append=n_periods).astype(float)
    return Cosines(matrix, frequency, counts, np.eye(band[-1] + 1)[:, band])
