"""The delta method: a function of the coefficients is tested as the contrast of its gradient."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._util.typing import Alternative, BoolArray, FloatArray
from ..fit.estimate import contrast_cov
from ..results.contrasts import Contrasts

# A coefficient without a standard error may hold this share of a derived quantity's variance.
_NEGLIGIBLE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Derived:
    """m `values` and their (m, k) `jacobian`, each with its own variance and distribution.

    `scale` times the bread is the model's own covariance, by which withheld coefficients count.
    """

    source: Contrasts
    values: FloatArray
    jacobian: FloatArray
    scale: float = 1.0

    @cached_property
    def variances(self) -> FloatArray:
        return np.where(self._is_fixed, 0, self._reduced.variances(self._contrasts))

    @cached_property
    def df(self) -> FloatArray:
        return np.where(self._is_fixed, np.inf, self._reduced.degrees_of_freedom(self._contrasts))

    def cov(self) -> FloatArray:
        is_fixed = self._is_fixed
        return np.where(is_fixed | is_fixed[:, np.newaxis], 0, self._reduced.cov(self._contrasts))

    def pvalues(
        self, null: FloatArray | float = 0.0, alternative: Alternative = "two-sided"
    ) -> FloatArray:
        return self._reduced.pvalues(self._contrasts, null - self._intercepts, alternative)

    def intervals(self, alpha: float) -> FloatArray:
        ends = self._reduced.intervals(self._contrasts, alpha)
        return np.where(self._is_fixed[:, np.newaxis], 0, ends) + self._intercepts[:, np.newaxis]

    @property
    def _reduced(self) -> Contrasts:
        return replace(self.source, aliasing=None)

    @property
    def _is_fixed(self) -> BoolArray:
        return np.count_nonzero(self.jacobian, axis=1) == 0

    @property
    def _intercepts(self) -> FloatArray:
        return self.values - self._contrasts @ self.source.scores.params

    @cached_property
    def _contrasts(self) -> FloatArray:
        """The gradients in the estimated coefficients; NaN where they are not identified."""
        rows, aliasing, cov = self.jacobian, self.source.aliasing, self.source.estimate.cov
        if aliasing is not None:
            is_identified = aliasing.identifies(rows)[:, np.newaxis]
            rows = np.where(is_identified, rows[:, aliasing.kept], np.nan)
        withheld = np.isnan(cov.diagonal())
        if not withheld.any():
            return rows
        own = self.source.scores.bread.diagonal() * self.scale * withheld
        known = contrast_cov(np.nan_to_num(cov), rows, diagonal=True)
        is_negligible = rows**2 @ own <= _NEGLIGIBLE_SHARE * known
        return np.where(np.outer(is_negligible, withheld), 0, rows)
