"""The default's degrees of freedom in results that 0.1.0 and 0.2.0 saved."""

from dataclasses import dataclass

import numpy as np

from .._util.storage import stored_as
from .._util.typing import FloatArray
from ..fit.estimate import DegreesOfFreedom


@stored_as("widened-df")
@dataclass(frozen=True, eq=False)
class WidenedDf:
    """The reciprocal degrees of freedom of `inner`, plus `noise` by its share in a contrast.

    `through` takes a contrast to that of the inner estimate. `parts` splits it into parts in units
    of their errors, and `is_inner` marks those that the inner estimate bears on.
    """

    inner: DegreesOfFreedom
    through: FloatArray
    parts: FloatArray
    is_inner: FloatArray
    noise: FloatArray

    def of_contrasts(self, contrasts: FloatArray) -> FloatArray:
        shares = np.square(contrasts @ self.parts)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        reciprocal, inside = shares @ self.noise, shares @ self.is_inner
        if (used := inside > 0).any():
            reciprocal[used] += inside[used] / self.inner.of_contrasts(
                contrasts[used] @ self.through
            )
        return 1 / np.minimum(np.where(reciprocal > 0, reciprocal, np.nan), 1)

    def of_joint(self, restrictions: FloatArray) -> float:
        # An orthonormal basis makes the answer the same however the hypothesis is written.
        basis, upper = np.linalg.qr((restrictions @ self.parts).T)
        shares, lost = np.square(basis).mean(axis=1), len(restrictions) - 1
        reciprocal = float(shares @ self.noise)
        if (inside := shares @ self.is_inner) > 1e-12:
            axes, values, _ = np.linalg.svd(basis.T * self.is_inner, full_matrices=False)
            kept = axes[:, values > 1e-7].T @ np.linalg.solve(upper.T, restrictions)
            left = self.inner.of_joint(kept @ self.through) - len(kept) + 1
            if not left > 0:
                return left + lost
            reciprocal += inside / left
        # The noise is in a scale that the restrictions share, so it costs no more for several.
        return 1 / min(reciprocal, 1) + lost
