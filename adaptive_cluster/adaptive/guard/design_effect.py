"""From the placebos' sums to a contrast's design effect: its variance over that by entity."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._util.storage import stored_as
from ..._util.typing import FloatArray
from ..constants import Ramp, Tuning
from .placebos import Placebos

# A band in which the fit leaves less of the placebos than this says nothing.
_NOTHING_LEFT = 1e-6
_TINY = 1e-200
# Steep ramps, in place of tests that a reading has degrees of freedom and lowers the log ratio.
_MEASURED, _LOWER = (0.25, 0.75), (0, 0.01)


@dataclass(frozen=True)
class DesignEffect:
    """For each contrast: the `ratio`, its degrees of freedom, and the z-score against one.

    `path` is the weight that was given to a law's path as the cause of a larger ratio.
    """

    ratio: FloatArray
    df: FloatArray
    z: FloatArray
    path: FloatArray


@stored_as("placebo-sums")
@dataclass(frozen=True, eq=False)
class PlaceboSums:
    """The quadratic forms of one fit; `Products` says what each is.

    `feedback` is how evident lags are in all the placebos at once, from zero to one.
    """

    centres: FloatArray
    counts: FloatArray
    working: FloatArray
    level_share: float
    own: FloatArray
    free: FloatArray
    fitted: Placebos
    without_lags: Placebos | None
    feedback: float
    without_path: Placebos | None
    is_staggered: bool
    within_cohorts: Placebos | None
    laws: FloatArray

    def law_share(self, contrasts: FloatArray) -> FloatArray:
        """How much of each contrast, of length one, lies in regressors that seldom change."""
        return np.minimum(np.square(contrasts @ self.laws).sum(axis=1), 1)

    def variances(self, contrasts: FloatArray) -> FloatArray:
        """(m, 1 + band) the working variance, so far as movements can speak for it."""
        variances = quadratic(self.working, contrasts)
        variances[:, 0] *= self.level_share
        return variances

    def design_effect(self, contrasts: FloatArray, tuning: Tuning, any_z: float) -> DesignEffect:
        """That of the plain placebos, unless a cause within entities explains it.

        `any_z` is the z-score for dependence of any kind.
        """
        variances = self.variances(contrasts) + _TINY
        shares = variances / variances.sum(axis=1, keepdims=True)
        own, law = quadratic(self.own, contrasts), self.law_share(contrasts)
        squares, kept, rank = _read(self.fitted, contrasts, own)
        free = _share(self.free, self.fitted.whole, contrasts)
        plain = self.carried(*_ratios(squares, kept, rank * self.counts * free), shares, tuning)

        def explained(placebos: Placebos, join: np.ufunc) -> tuple[FloatArray, ...]:
            """The reading without some shapes, their z-score, and whether that reading is of use.

            `join` makes one share of those that the shapes and the regression each leave.
            """
            rest, left, rank = _read(placebos, contrasts, own)
            ratios, df = _ratios(rest, join(left, kept), rank * self.counts * join(left, free))
            other = self.carried(ratios, df, shares, tuning)
            n_taken = np.maximum(kept - join(left, kept), 0) @ self.counts + 1e-9
            taken = (squares - rest) / np.maximum(ratios, 1) @ self.counts / n_taken
            z = z_score(taken, n_taken * rank[:, 0], df.sum(axis=1))
            return other, z, ramp(df.sum(axis=1), _MEASURED) * ramp(plain[0] - other[0], _LOWER)

        result, path = plain.copy(), np.zeros(len(contrasts))
        if self.without_lags:
            other, z, usable = explained(self.without_lags, np.multiply)
            weight = np.maximum(ramp(z, tuning.dynamics), self.feedback)
            result += weight * usable * (1 - law) * (other - plain)
        if self.without_path:
            # A law is part of its own path.
            other, z, usable = explained(self.without_path, np.minimum)
            rise = self.is_staggered * tuning.path_growth * (1 - np.exp(-other[0]))
            other[0] = np.minimum(other[0] + rise, plain[0])
            ends = tuning.law_path if self.is_staggered else tuning.one_date_path
            path = ramp(z, ends) * usable * law
            result += path * (other - plain)
        if self.within_cohorts:
            rest, left, rank = _read(self.within_cohorts, contrasts, own)
            df = rank * self.counts * np.minimum(left, free)
            other = self.carried(*_ratios(rest, left, df), shares, tuning)
            z = z_score(np.exp(result[0] - other[0]), result[1], other[1])
            # Cohorts that part ways may share shocks, unless their members show no dependence.
            weight = ramp(z, tuning.cohort_paths) * (1 - ramp(np.array(any_z), tuning.evidence))
            weight *= ramp(df.sum(axis=1), _MEASURED) * law
            result, path = result + weight * (other - result), np.maximum(path, weight)
        log_ratio, df, unraised = result
        return DesignEffect(np.exp(log_ratio), df, z_score(unraised, df), path)

    def carried(
        self, ratios: FloatArray, df: FloatArray, shares: FloatArray, tuning: Tuning
    ) -> FloatArray:
        """(3, m) the log ratio where the variance lies, its df, and the plain mean of `ratios`.

        Each band borrows from the others, by their precision and nearness. What is borrowed from
        faster bands is raised along the ratios' own slope.
        """
        df = np.maximum(df, 1e-9)
        faster = self.centres - np.append(-1, self.centres)[:, np.newaxis]
        borrowed = 1 / (1 / df[:, np.newaxis] + tuning.drift * faster**2)
        borrowed *= (shares / borrowed.sum(axis=2))[:, :, np.newaxis]
        weights, distance = borrowed.sum(axis=1), np.tensordot(borrowed, faster, 2)
        mean = (weights * ratios).sum(axis=1)

        precision = 1 / (2 / df + tuning.band_sd**2)
        slower = (precision @ self.centres / precision.sum(axis=1))[:, np.newaxis] - self.centres
        slope = (precision * slower * np.log(np.maximum(ratios, 1))).sum(axis=1)
        slope /= (precision * slower**2).sum(axis=1) + tuning.slope_sd**-2
        exempt = shares[:, 0] * ramp(self.counts.sum() + 1, tuning.level_periods)
        assumed = tuning.slow_growth * (1 - 1 / np.maximum(mean, 1)) * (1 - exempt)
        slope = np.maximum(slope, 0) + assumed
        log_ratio = np.log(np.maximum(mean, _TINY)) + np.maximum(distance, 0) * slope
        return np.array([np.maximum(log_ratio, 0), 1 / (weights**2 / df).sum(axis=1), mean])


def quadratic(forms: FloatArray, contrasts: FloatArray) -> FloatArray:
    """(m, ...) ``c @ form @ c`` for each contrast and each of `forms`, at least zero."""
    return np.maximum(np.einsum("...ma,ma->m...", contrasts @ forms, contrasts), 0)


def ramp(values: FloatArray, ends: Ramp) -> FloatArray:
    """Zero below the first of `ends`, one above the second, and linear between."""
    return np.interp(values, ends, (0, 1))


def z_score(ratio: FloatArray, df: FloatArray, df_below: FloatArray | float = 1e5) -> FloatArray:
    """The normal deviate with the p-value of an F `ratio`."""
    tail = special.fdtrc(np.maximum(df, 0.1), np.maximum(df_below, 0.1), np.maximum(ratio, 1e-9))
    return -special.ndtri(np.clip(tail, 1e-300, 1 - 1e-16))


def _read(
    placebos: Placebos, contrasts: FloatArray, own: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The squares over `own`, the share that is kept, and (m, 1) the effective number of rows.

    Rows of placebos are alike when the weights set the same entities against each other
    throughout. That shows in the correlations between columns.
    """
    squares = quadratic(placebos.squares, contrasts) / np.where(own > _TINY, own, np.inf)
    sample = np.tensordot(contrasts, placebos.sample, 1)
    products = np.square(sample.swapaxes(1, 2) @ sample)
    lengths = np.einsum("mkj,mkj->mj", sample, sample)
    same = np.square(lengths).sum(axis=1)
    rank = (lengths.sum(axis=1) ** 2 - same) / np.maximum(products.sum(axis=(1, 2)) - same, _TINY)
    kept = _share(placebos.kept, placebos.whole, contrasts) * (own > _TINY)
    return squares, kept, np.clip(rank, 1, sample.shape[1] - 1)[:, np.newaxis]


def _share(part: FloatArray, whole: FloatArray, contrasts: FloatArray) -> FloatArray:
    total = quadratic(whole, contrasts)
    return quadratic(part, contrasts) / np.where(total > _TINY, total, np.inf)


def _ratios(squares: FloatArray, kept: FloatArray, df: FloatArray) -> tuple[FloatArray, FloatArray]:
    is_left = kept > _NOTHING_LEFT
    return np.where(is_left, squares / np.maximum(kept, _NOTHING_LEFT), 1), df * is_left
