"""inference="conley-taber": compare a few treated clusters with the spread of the controls."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._util.limits import check_resamples
from .._util.options import check_flag, seed_from
from .._util.storage import stored_as
from .._util.typing import Alternative, FloatArray, IntArray, Seed
from ..covariance.hac import Hotelling
from ..exceptions import DataError, InferenceError
from ..fit.estimate import Estimate, JointTest, caution, contrast_cov
from ..fit.scores import Scores
from ..panel.factor import Factor
from .few_treated import MIN_CONTROLS, ClusterPaths, borrow, describe_treated, treated_clusters
from .student import Student


def conley_taber(
    scores: Scores,
    groups: Factor,
    *,
    rescale: bool = True,
    size: Any = None,
    max_sd_ratio: float | None = None,
    n_resamples: int = 9999,
    rng: Seed = None,
) -> Estimate:
    """Take the distribution of the error from the controls' residuals.

    `rescale` is Ferman and Pinto's correction for clusters of unequal `size`, which is their
    rows or weights unless a column is named. `max_sd_ratio` lets a treated cluster's standard
    deviation be that many times the controls', by Lau and Li's t interval.
    """
    scores.require_least_squares("The Conley-Taber test")
    if size is not None and not check_flag("rescale", rescale):
        raise ValueError("size is only used to rescale. Leave out size, or rescale=False.")
    ratio = 1.0 if max_sd_ratio is None else max_sd_ratio
    if isinstance(ratio, bool) or not (isinstance(ratio, Real) and 0 < ratio < np.inf):
        raise ValueError(f"max_sd_ratio must be a positive number, such as 2, not {ratio!r}.")
    paths = ClusterPaths(scores, groups)
    sizes = paths.sizes if size is None else _given_sizes(paths, size)
    rescaled = check_flag("rescale", rescale) and np.ptp(sizes) > 1e-9 * sizes.max()
    treated = treated_clusters(scores, groups, most=(groups.n_levels - 1) // 2)
    found = borrow(paths, treated, lambda path: [1 / sizes] * int(rescaled), float(ratio))
    if found is None:
        raise InferenceError(
            f"The Conley-Taber test needs a regressor that treats under half of the clusters of "
            f"{groups.name!r}, each as a whole, and at least {MIN_CONTROLS} controls seen in the "
            "same periods. "
            + "If the treatment changes over time, pass time='column'. " * (scores.time is None)
            + "Otherwise use inference='cr3' with df='hansen'."
        )
    likeness = "are distributed like the controls'"
    if max_sd_ratio is not None:
        likeness = f"have at most {ratio:g} times the controls' standard deviation (Lau-Li, t form)"
    notes = [
        f"{describe_treated(found, scores, groups)}. Conley-Taber inference from "
        f"{found.n_controls} controls assumes that the treated clusters' shocks {likeness}"
        + ", after rescaling by size (Ferman-Pinto)" * int(rescaled)
        + "."
    ]
    if len(found.members) < len(scores.params):
        notes.append("The other coefficients have CR1 errors.")
    df = Hotelling(found.n_controls - 1)
    reference = None
    if max_sd_ratio is None:
        draws = _combined(found.draws, check_resamples(n_resamples), seed_from(rng))
        reference = ControlDraws(scores.params, found.cov, found.n_controls, found.members, draws)
        if len(draws) < 19:
            notes.append(
                caution(
                    f"With {found.n_controls} controls no p-value is below "
                    f"{1 / (len(draws) + 1):.2f}, and the 95% interval is infinite. "
                    "max_sd_ratio=1 gives a finite one, by assuming normal shocks."
                )
            )
    details = found.details(scores, groups)
    return Estimate(
        found.cov,
        "Conley-Taber",
        df,
        reference,
        notes=tuple(notes),
        groups=(groups,),
        details=details,
    )


def _given_sizes(paths: ClusterPaths, size: Any) -> FloatArray:
    values = paths.scores.rows.numbers(size, "size")
    if values.min() <= 0:
        raise DataError("size must be positive: the number of people behind each row, say.")
    return paths.groups.sum(values * paths.scores.frequencies) / paths.seen.sum(axis=1)


def _combined(parts: tuple[FloatArray, ...], n_resamples: int, seed: int) -> FloatArray:
    """Sums of one draw for each treated cluster: all of them, or else `n_resamples` at random."""
    n_controls = len(parts[0])
    if len(parts) == 1 or n_controls ** len(parts) <= n_resamples:
        picks = np.indices((n_controls,) * len(parts)).reshape(len(parts), -1)
    else:
        # An order that the labels do not change.
        order = np.argsort(sum(np.nansum(part**2, axis=1) for part in parts), kind="stable")
        picks = order[
            np.random.default_rng(seed).integers(n_controls, size=(len(parts), n_resamples))
        ]
        parts = tuple(sorted(parts, key=lambda part: float(np.nansum(part**2))))
    return np.asarray(sum(part[pick] for part, pick in zip(parts, picks, strict=True)))


@stored_as("control-draws")
@dataclass(frozen=True, eq=False)
class ControlDraws:
    """The quantiles of the controls' draws for contrasts of `members`; Student's t for the rest."""

    params: FloatArray
    cov: FloatArray
    n_controls: int
    members: IntArray
    draws: FloatArray

    def pvalues(
        self, contrasts: FloatArray, values: FloatArray, alternative: Alternative
    ) -> FloatArray:
        pvalues = self._student.pvalues(contrasts, values, alternative)
        fold = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
        for i, errors in self._errors(contrasts).items():
            reached = fold(errors) >= fold(contrasts[i] @ self.params - values[i])
            pvalues[i] = (1 + reached.sum()) / (1 + len(errors))
        return pvalues

    def intervals(self, contrasts: FloatArray, alpha: float) -> FloatArray:
        intervals = self._student.intervals(contrasts, alpha)
        for i, errors in self._errors(contrasts).items():
            rank = int(alpha * (len(errors) + 1) + 1e-9)
            reach = np.sort(np.abs(errors))[-rank] if rank else np.inf
            intervals[i] = contrasts[i] @ self.params + np.array([-reach, reach])
        return intervals

    def joint(self, restrictions: FloatArray, values: FloatArray) -> JointTest:
        test = self._student.joint(restrictions, values)
        if len(restrictions) > 1:
            return test
        return JointTest(test.statistic, float(self.pvalues(restrictions, values, "two-sided")[0]))

    @property
    def _student(self) -> Student:
        return Student(self.params, self.cov, Hotelling(self.n_controls - 1))

    def _errors(self, contrasts: FloatArray) -> dict[int, FloatArray]:
        """Draws for each contrast of members alone, widened for the controls' own error."""
        found = {}
        variances = contrast_cov(self.cov, contrasts, diagonal=True)
        for i in np.flatnonzero(~np.delete(contrasts, self.members, axis=1).any(axis=1)):
            used = contrasts[i] != 0
            errors = self.draws[:, used] @ contrasts[i, used]
            errors = errors[np.isfinite(errors)]
            if errors.any():
                found[int(i)] = errors * np.sqrt(variances[i] / np.mean(errors**2))
        return found
