"""A sandwich's variances and degrees of freedom, joined with those of a model of the errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._util.storage import stored_as
from ..._util.typing import BoolArray, FloatArray
from ...fit.estimate import DegreesOfFreedom, Variance, contrast_cov

# With this many degrees of freedom a band is under a third wider than with the variance known.
ENOUGH_DF = 12


@dataclass(frozen=True, eq=False)
class _Sandwich:
    """The fields of an `Estimate` that is built on."""

    seen_cov: FloatArray
    seen_variance: Variance | None
    seen_df: float | DegreesOfFreedom | None

    def _seen(self, contrasts: FloatArray) -> FloatArray:
        if self.seen_variance is None:
            return contrast_cov(self.seen_cov, contrasts, diagonal=True)
        return self.seen_variance.variances(contrasts)

    def _seen_jointly(self, restrictions: FloatArray) -> FloatArray:
        if self.seen_variance is None:
            return contrast_cov(self.seen_cov, restrictions)
        return self.seen_variance.joint_cov(restrictions)

    def _df(self, contrasts: FloatArray, *, jointly: bool = False) -> FloatArray:
        """Where a sandwich sees next to nothing, it may have no degrees of freedom to report."""
        df = np.inf if self.seen_df is None else self.seen_df
        if isinstance(df, int | float):
            return np.full(() if jointly else len(contrasts), max(df, 1.0))
        return np.fmax(df.of_joint(contrasts) if jointly else df.of_contrasts(contrasts), 1)


@stored_as("added-noise")
@dataclass(frozen=True, eq=False)
class AddedNoise(_Sandwich):
    """The variances and degrees of freedom of a sandwich plus ``root @ root.T``.

    `root` (k, part, period) has a part for each cohort, and one for what they share. Each part's
    scale has `scale_df` degrees of freedom, and the shape of all has `shape_df`.
    """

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
        missed = parts.sum(axis=1)
        spread = seen**2 / self._df(contrasts) + missed**2 / self.shape_df
        spread += parts**2 @ (1 / self.scale_df)
        return (seen + missed) ** 2 / np.where(spread > 0, spread, np.nan)

    def of_joint(self, restrictions: FloatArray) -> float:
        """The Wishart that has the same total variance, as in the HTZ test."""
        q, whiten = len(restrictions), _whitening(self.joint_cov(restrictions))
        parts = np.einsum("ab,bpt->pat", whiten, self._parts(restrictions))
        shares = parts @ parts.swapaxes(1, 2)
        missed = shares.sum(axis=0)
        own = self._df(restrictions, jointly=True)
        spread = sum(
            (np.trace(share) ** 2 + np.square(share).sum()) / df
            for share, df in ((np.eye(q) - missed, own), (missed, self.shape_df))
        )
        spread += 2 * np.square(shares).sum(axis=(1, 2)) @ (1 / self.scale_df)
        return float(q * (q + 1) / spread)

    def _parts(self, contrasts: FloatArray) -> FloatArray:
        return np.tensordot(contrasts, self.root, 1)


@stored_as("moderated")
@dataclass(frozen=True, eq=False)
class Moderated(_Sandwich):
    """A sandwich whose degrees of freedom are made up to `ENOUGH_DF`, as far as `model` has them.

    Its variance moves towards the model's by the share that is borrowed, but only upwards. The
    model knows of the coefficients `is_cell` alone.
    """

    model: AddedNoise
    is_cell: BoolArray

    def variances(self, contrasts: FloatArray) -> FloatArray:
        own, df = self._both_dfs(contrasts)
        seen = self._seen(contrasts)
        return seen + _borrowed(own, df) * np.maximum(self.model.variances(contrasts) - seen, 0)

    def joint_cov(self, restrictions: FloatArray) -> FloatArray:
        seen = self._seen_jointly(restrictions)
        if not (share := _borrowed(*self._both_joint_dfs(restrictions))):
            return seen
        model = self.model.joint_cov(restrictions)
        whiten = _whitening(seen + model)
        values, axes = np.linalg.eigh(whiten @ (model - seen) @ whiten.T)
        excess = np.linalg.solve(whiten, axes * np.sqrt(np.maximum(values, 0)))
        return seen + share * excess @ excess.T

    def of_contrasts(self, contrasts: FloatArray) -> FloatArray:
        return self._both_dfs(contrasts)[1]

    def of_joint(self, restrictions: FloatArray) -> float:
        return float(self._both_joint_dfs(restrictions)[1])

    def _both_dfs(self, contrasts: FloatArray) -> tuple[FloatArray, FloatArray]:
        own, applies = self._df(contrasts), ~contrasts[:, ~self.is_cell].any(axis=1)
        offered = np.minimum(self.model.of_contrasts(contrasts), ENOUGH_DF)
        return own, np.fmax(own, offered * applies)

    def _both_joint_dfs(self, restrictions: FloatArray) -> tuple[FloatArray, FloatArray]:
        own = self._df(restrictions, jointly=True)
        if restrictions[:, ~self.is_cell].any():
            return own, own
        offered = min(self.model.of_joint(restrictions), ENOUGH_DF + len(restrictions) - 1)
        return own, np.fmax(own, offered)


def _borrowed(own: FloatArray, df: FloatArray) -> FloatArray:
    return 1 - np.minimum(own, 1e12) / np.minimum(df, 1e12)


def _whitening(cov: FloatArray) -> FloatArray:
    values, axes = np.linalg.eigh(cov)
    return (axes / np.sqrt(np.maximum(values, 1e-14 * values[-1]))).T
