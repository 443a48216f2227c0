"""The guard's ratio for a slope that moves over time, for all entities at once.

Such a slope links the scores, although it links neither the regressors nor the residuals. Dynamics
give the scores a mean near the ends of the sample, so the first look is at products of changes,
less their usual level.
"""

import numpy as np
from scipy.fft import dct

from ..._util.typing import FloatArray
from ...discovery.whiten import row_products
from .partition import Partition
from .scales import Ratios, scale_of_frequency, z_score


class Slopes:
    """For (period, entity) residuals. Changes take the precision of the ones in `observed`."""

    def __init__(self, resid: FloatArray, observed: FloatArray) -> None:
        self._resid, self._seen = resid, observed[1:] * observed[:-1]
        self._changes = np.subtract(resid[1:], resid[:-1], out=np.empty_like(self._seen))
        self._changes *= self._seen
        self._energy = row_products(self._changes, self._changes)

    def ratio(
        self, x: FloatArray, inside: FloatArray | None, partition: Partition
    ) -> tuple[float, float, Ratios] | None:
        """The ratio of the scores themselves, if their changes call for it: (ratio, df, by scale).

        `x` are the loadings, and `inside` the scores of what varies inside each cell.
        """
        changes = x[1:] - x[:-1]
        changes *= self._seen
        usual = np.column_stack([row_products(changes, changes), self._energy])
        usual = np.linalg.qr(usual.astype(float))[0]
        changes *= self._changes
        if inside is not None:
            changes = changes / 2 + inside[1:]
        by_cluster = partition.sums(changes.T).T
        total = changes.sum(axis=1).astype(float)
        total -= usual @ (total @ usual)
        within = row_products(by_cluster, by_cluster) * (1 - np.square(usual).sum(axis=1))
        if not within.sum() > 0:
            return None
        ratio, df = total @ total / within.sum(), within.sum() ** 2 / (within @ within)
        if z_score(ratio, df) < 2:
            return None
        scores = x * self._resid + (0 if inside is None else inside)
        terms = dct(partition.sums(scores.T), norm="ortho")[:, 1:]
        squares = np.maximum(np.square(terms).sum(axis=0), 1e-300)
        scales = scale_of_frequency(len(x))
        counts = np.bincount(scales).astype(float)
        by_scale = np.bincount(scales, terms.sum(axis=0) ** 2 / squares) / np.maximum(counts, 1)
        return ratio, df, Ratios(by_scale, counts)
