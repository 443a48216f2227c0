"""The t and F distributions, or the normal: the reference of every sandwich."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy import special

from .._util.typing import Alternative, FloatArray
from ..exceptions import InferenceError
from ..fit.estimate import DegreesOfFreedom, JointTest, Variance, contrast_cov


@dataclass(frozen=True, eq=False)
class Student:
    """Compare estimates over standard errors with the t distribution, or the normal.

    As in statsmodels, `use_t` leaves the F test alone.
    """

    params: FloatArray
    cov: FloatArray
    df: float | DegreesOfFreedom | None
    use_t: bool = True
    variance: Variance | None = None

    def degrees_of_freedom(self, contrasts: FloatArray) -> FloatArray:
        if self.df is None or not self.use_t:
            return np.full(len(contrasts), np.inf)
        if isinstance(self.df, int | float | Real):
            return np.full(len(contrasts), float(self.df))
        return self.df.of_contrasts(contrasts)

    def pvalues(
        self, contrasts: FloatArray, values: FloatArray, alternative: Alternative
    ) -> FloatArray:
        t = (contrasts @ self.params - values) / self._errors(contrasts)
        tail = {"two-sided": -np.abs(t), "greater": -t, "less": t}[alternative]
        df = self.degrees_of_freedom(contrasts)
        pvalues = np.where(np.isinf(df), special.ndtr(tail), special.stdtr(df, tail))
        return 2 * pvalues if alternative == "two-sided" else pvalues

    def intervals(self, contrasts: FloatArray, alpha: float) -> FloatArray:
        reach = critical_values(self.degrees_of_freedom(contrasts), alpha) * self._errors(contrasts)
        return (contrasts @ self.params)[:, np.newaxis] + np.outer(reach, [-1, 1])

    def joint(self, restrictions: FloatArray, values: FloatArray) -> JointTest:
        q = len(restrictions)
        if self.variance is None:
            statistic = wald_statistic(self.params, self.cov, restrictions, values) / q
        else:
            middle = self.variance.joint_cov(restrictions)
            statistic = wald_statistic(restrictions @ self.params, middle, np.eye(q), values) / q
        if self.df is None:
            return JointTest(statistic, float(special.chdtrc(q, q * statistic)), np.inf)
        if isinstance(self.df, int | float | Real):
            df = float(self.df)
        else:
            eta = self.df.of_joint(restrictions)
            df = eta - q + 1
            if not df > 0:
                raise InferenceError(
                    f"{q} restrictions are too many to test with {eta:.1f} degrees of freedom. "
                    "Test fewer at a time."
                )
            statistic *= df / eta
        return JointTest(statistic, float(special.fdtrc(q, df, statistic)), df)

    def _errors(self, contrasts: FloatArray) -> FloatArray:
        if self.variance is None:
            variances = contrast_cov(self.cov, contrasts, diagonal=True)
        else:
            variances = self.variance.variances(contrasts)
        return np.sqrt(np.where(variances > 0, variances, np.nan))


def critical_values(df: FloatArray, alpha: float) -> FloatArray:
    """Two-sided critical values of the t distribution; of the normal where `df` is infinite."""
    distinct, where = np.unique(df, return_inverse=True)
    lower = np.where(
        np.isinf(distinct), special.ndtri(alpha / 2), special.stdtrit(distinct, alpha / 2)
    )
    return -lower[where]


def wald_statistic(
    params: FloatArray, cov: FloatArray, restrictions: FloatArray, values: FloatArray
) -> float:
    """(Rb - r)' (R V R')^-1 (Rb - r), refused when R V R' cannot be inverted."""
    middle = contrast_cov(cov, restrictions)
    if not (middle.diagonal() > 0).all():
        raise InferenceError("A coefficient in the test has no standard error; leave it out.")
    scale = np.sqrt(middle.diagonal())
    eigenvalues, axes = np.linalg.eigh(middle / np.outer(scale, scale))
    if eigenvalues[0] < 1e-13 * eigenvalues[-1]:
        rank = int(np.sum(eigenvalues >= 1e-13 * eigenvalues[-1]))
        raise InferenceError(
            f"{len(restrictions)} restrictions cannot be tested together, since their "
            f"covariance has rank {rank}. Test fewer at a time."
        )
    distance = axes.T @ ((restrictions @ params - values) / scale)
    return float(np.sum(distance**2 / eigenvalues))
