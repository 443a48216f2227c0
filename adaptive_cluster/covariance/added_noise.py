"""A sandwich plus noise that it could not see, and that was estimated apart."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.storage import stored_as
from .._util.typing import FloatArray
from ..fit.estimate import DegreesOfFreedom, Variance, contrast_cov


@stored_as("added-noise")
@dataclass(frozen=True, eq=False)
class AddedNoise:
    """The variances and degrees of freedom of a sandwich plus ``root @ root.T``.

    `root` (k, part, period) has a part for each cohort, and one for what they share. Each part's
    scale has `scale_df` degrees of freedom, and the shape of all has `shape_df`.
    """

    seen_cov: FloatArray
    seen_variance: Variance | None
    seen_df: float | DegreesOfFreedom | None
    root: FloatArray
    scale_df: FloatArray
    shape_df: float

    def variances(self, contrasts: FloatArray) -> FloatArray:
        return self._seen(contrasts) + np.square(self._parts(contrasts)).sum(axis=(1, 2))

    def joint_cov(self, restrictions: FloatArray) -> FloatArray:
        parts = self._parts(restrictions).reshape(len(restrictions), -1)
        return self._seen_jointly(restrictions) + parts @ parts.T

    def of_contrasts(self, contrasts: FloatArray) -> FloatArray:
        """Satterthwaite's, for a sum of variances that are estimated apart."""
        seen, parts = self._seen(contrasts), np.square(self._parts(contrasts)).sum(axis=2)
        df = self.seen_df
        own = df if isinstance(df, int | float | None) else df.of_contrasts(contrasts)
        missed = parts.sum(axis=1)
        spread = (
            seen**2 * _inverse(own) + missed**2 / self.shape_df + parts**2 @ (1 / self.scale_df)
        )
        return (seen + missed) ** 2 / np.where(spread > 0, spread, np.nan)

    def of_joint(self, restrictions: FloatArray) -> float:
        """The Wishart that has the same total variance, as in the HTZ test."""
        q, df = len(restrictions), self.seen_df
        values, axes = np.linalg.eigh(self.joint_cov(restrictions))
        whiten = (axes / np.sqrt(np.maximum(values, 1e-14 * values[-1]))).T
        parts = np.einsum("ab,bpt->pat", whiten, self._parts(restrictions))
        shares = parts @ parts.swapaxes(1, 2)
        missed = shares.sum(axis=0)
        own = df if isinstance(df, int | float | None) else df.of_joint(restrictions)
        spread = sum(
            (np.trace(share) ** 2 + np.square(share).sum()) * inverse
            for share, inverse in ((np.eye(q) - missed, _inverse(own)), (missed, 1 / self.shape_df))
        )
        spread += 2 * np.square(shares).sum(axis=(1, 2)) @ (1 / self.scale_df)
        return float(q * (q + 1) / spread)

    def _parts(self, contrasts: FloatArray) -> FloatArray:
        return np.tensordot(contrasts, self.root, 1)

    def _seen(self, contrasts: FloatArray) -> FloatArray:
        if self.seen_variance is None:
            return contrast_cov(self.seen_cov, contrasts, diagonal=True)
        return self.seen_variance.variances(contrasts)

    def _seen_jointly(self, restrictions: FloatArray) -> FloatArray:
        if self.seen_variance is None:
            return contrast_cov(self.seen_cov, restrictions)
        return self.seen_variance.joint_cov(restrictions)


def _inverse(df: FloatArray | float | None) -> FloatArray:
    """Where a sandwich sees next to nothing, it may have no degrees of freedom to report."""
    return 1 / np.fmax(np.inf if df is None else df, 1)
