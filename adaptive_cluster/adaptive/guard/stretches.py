"""The jackknife over stretches of periods.

It sees what the placebos cannot: dependence in a few periods, as in a crisis, and a slope that
moves over time for all entities at once.
"""

from dataclasses import dataclass

import numpy as np

from ..._util.storage import stored_as
from ..._util.typing import FloatArray
from ..by_contrast import MOST_LEVERAGE_VALUES, Interval, leverage_shares
from ..constants import Tuning

# A stretch that holds more of a contrast's weights is taken to hold this much.
_MOST_LEVERAGE = 0.5


@stored_as("stretches")
@dataclass(frozen=True, eq=False)
class Stretches:
    """The `scores` (bin, r) and `leverage` forms of runs of periods; `width` make a stretch."""

    scores: FloatArray
    leverage: FloatArray
    width: int

    @classmethod
    def of(cls, scores: FloatArray, design: FloatArray, tuning: Tuning) -> "Stretches":
        """From `scores` (r, period) and `design` (r, entity, period)."""
        r, _, n_periods = design.shape
        n_bins = min(n_periods, tuning.stretch * tuning.most_stretches)
        starts = np.arange(n_bins) * n_periods // n_bins
        by_period = np.ascontiguousarray(design.reshape(r * design.shape[1], -1).T)
        pieces = np.split(by_period.reshape(n_periods, r, -1), starts[1:])
        if n_bins * r * r <= MOST_LEVERAGE_VALUES:
            leverage = np.array([(piece @ piece.swapaxes(1, 2)).sum(axis=0) for piece in pieces])
        else:
            leverage = np.reshape([np.vdot(piece, piece) for piece in pieces], (-1, 1, 1))
        width = min(tuning.stretch, n_periods // 2)
        return cls(np.add.reduceat(scores, starts, axis=1).T, leverage, width)

    def interval(self, turned: FloatArray) -> Interval:
        n_bins = len(self.scores)
        lag = np.subtract.outer(np.arange(n_bins + self.width - 1), np.arange(n_bins))
        members = 1.0 * ((lag >= 0) & (lag < self.width))
        left = 1 - np.minimum(members @ leverage_shares(self.leverage, turned), _MOST_LEVERAGE)
        changes = members @ self.scores @ turned.T / left
        variance = np.square(changes).sum(axis=0) * (1 / self.width - 1 / n_bins)
        return Interval(variance, np.full(len(turned), n_bins / self.width))
