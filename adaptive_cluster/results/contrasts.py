"""Inference on linear combinations of the coefficients, whichever method drives it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._util.options import check_alpha
from .._util.storage import stored_as
from .._util.typing import Alternative, BoolArray, FloatArray, IntArray
from ..covariance.cautions import NEGLIGIBLE
from ..exceptions import InferenceError
from ..fit.estimate import Estimate, JointTest, Reference, contrast_cov
from ..fit.scores import Scores
from ..inference.student import Student


@stored_as("aliasing")
@dataclass(frozen=True, eq=False)
class Aliasing:
    """How a model with collinear columns relates to its fit on the `kept` ones alone.

    A contrast is identified when it gives the dropped columns the weights that `implied`
    (kept, all) derives from the kept ones.
    """

    kept: IntArray
    implied: FloatArray
    lengths: FloatArray

    def identifies(self, contrasts: FloatArray) -> BoolArray:
        gap = np.abs(contrasts[:, self.kept] @ self.implied - contrasts) / self.lengths
        return gap.max(axis=1) <= 1e-7 * np.abs(contrasts / self.lengths).max(axis=1)


@stored_as("contrasts")
@dataclass(frozen=True, eq=False)
class Contrasts:
    """Standard errors, tests and intervals; NaN wherever there is no standard error."""

    scores: Scores
    estimate: Estimate
    use_t: bool
    aliasing: Aliasing | None = None

    @property
    def student(self) -> Student:
        found = self.estimate
        return Student(self.scores.params, found.cov, found.df, self.use_t, found.variance)

    @property
    def reference(self) -> Reference:
        return self.estimate.reference or self.student

    def cov(self, contrasts: FloatArray) -> FloatArray:
        reduced, known = self._reduce(contrasts)
        return np.where(known & known[:, np.newaxis], self.estimate.covariance(reduced), np.nan)

    def variances(self, contrasts: FloatArray) -> FloatArray:
        reduced, known = self._reduce(contrasts)
        return np.where(known, self.estimate.variances(reduced), np.nan)

    def degrees_of_freedom(self, contrasts: FloatArray) -> FloatArray:
        return self._where_known(contrasts, (), lambda c, _: self.student.degrees_of_freedom(c))

    def pvalues(
        self, contrasts: FloatArray, values: FloatArray, alternative: Alternative
    ) -> FloatArray:
        return self._where_known(
            contrasts, (), lambda c, known: self.reference.pvalues(c, values[known], alternative)
        )

    def intervals(self, contrasts: FloatArray, alpha: float) -> FloatArray:
        level = check_alpha(alpha)
        return self._where_known(contrasts, (2,), lambda c, _: self.reference.intervals(c, level))

    def joint(self, restrictions: FloatArray, values: FloatArray) -> JointTest:
        reduced, known = self._reduce(restrictions)
        if not known.all():
            raise InferenceError(
                "A restriction in the test has no standard error (the summary's notes say why). "
                "Leave it out."
            )
        n_groups = self.estimate.fewest_clusters
        if n_groups is not None and len(restrictions) >= n_groups > 1:
            raise InferenceError(
                f"{len(restrictions)} restrictions cannot be tested together with {n_groups} "
                "clusters. Test fewer restrictions than there are clusters."
            )
        return self.reference.joint(reduced, values)

    def slopes(self, has_constant: bool) -> FloatArray:
        """Restrictions that leave only a constant, even one that is spread over dummies."""
        exog, effects = self.scores.raw_exog, self.scores.effects
        each = np.eye(exog.shape[1])
        constant = self.scores.is_constant
        if (effects and effects.has_levels) or constant.any() or not has_constant:
            slopes = each[~constant]
        else:
            mix = np.linalg.lstsq(exog, np.ones(len(exog)), rcond=None)[0]
            pivot = np.argmax(np.abs(mix))
            slopes = np.delete(each - np.outer(mix / mix[pivot], each[pivot]), pivot, axis=0)
        return slopes if self.aliasing is None else slopes @ self.aliasing.implied

    def _reduce(self, contrasts: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The contrasts of the estimated coefficients, and which of them have a variance."""
        known = np.isfinite(contrasts.sum(axis=1))
        contrasts = np.where(known[:, np.newaxis], contrasts, 0)
        if self.aliasing is not None:
            known &= self.aliasing.identifies(contrasts)
            contrasts = contrasts[:, self.aliasing.kept]
        floor = NEGLIGIBLE * contrast_cov(self.scores.plain_cov, contrasts, diagonal=True)
        # A combination can also cancel, leaving only the rounding error of its parts.
        parts = np.abs(contrasts) @ np.sqrt(np.nan_to_num(np.abs(self.estimate.cov.diagonal())))
        variances = self.estimate.variances(contrasts)
        return contrasts, known & (variances > np.maximum(floor, 1e-15 * parts**2))

    def _where_known(
        self,
        contrasts: FloatArray,
        shape: tuple[int, ...],
        compute: Callable[[FloatArray, BoolArray], FloatArray],
    ) -> FloatArray:
        reduced, known = self._reduce(contrasts)
        result = np.full((len(contrasts), *shape), np.nan)
        if known.any():
            result[known] = compute(reduced[known], known)
        return result
