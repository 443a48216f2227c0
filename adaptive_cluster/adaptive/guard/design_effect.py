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
    """The quadratic forms of one fit; `Products` says what each is."""

    centres: FloatArray
    counts: FloatArray
    working: FloatArray
    level_share: float
    own: FloatArray
    free: FloatArray
    fitted: Placebos
    without_lags: Placebos
    feedback: float
    without_path: Placebos | None
    in_last_bin: bool
    laws: FloatArray

    def law_share(self, contrasts: FloatArray) -> FloatArray:
        """How much of each contrast, of length one, lies in regressors that seldom change."""
        return np.minimum(np.square(contrasts @ self.laws).sum(axis=1), 1)

    def variances(self, contrasts: FloatArray) -> FloatArray:
        """(m, 1 + band) the working variance, so far as movements can speak for it."""
        variances = quadratic(self.working, contrasts)
        variances[:, 0] *= self.level_share
        return variances

    def design_effect(self, contrasts: FloatArray, tuning: Tuning) -> DesignEffect:
        variances = self.variances(contrasts) + _TINY
        shares = variances / variances.sum(axis=1, keepdims=True)
        own = quadratic(self.own, contrasts)
        squares, kept, rank = _read(self.fitted, contrasts, own)
        free = _share(self.free, self.fitted.whole, contrasts)
        df = rank * self.counts * free
        found = self.carried(*_ratios(squares, kept, df), shares, tuning)

        result, law_share, path = found.copy(), self.law_share(contrasts), np.zeros(len(contrasts))
        for placebos in filter(None, (self.without_lags, self.without_path)):
            rest, left, rank = _read(placebos, contrasts, own)
            is_path = placebos is self.without_path
            both, both_free = (self._left_by_both(left, x, is_path) for x in (kept, free))
            ratios, df = _ratios(rest, both, rank * self.counts * both_free)
            other = self.carried(ratios, df, shares, tuning)
            n_taken = np.maximum(kept - both, 0) @ self.counts + 1e-9
            taken = (squares - rest) / np.maximum(ratios, 1) @ self.counts / n_taken
            z = z_score(taken, n_taken * rank[:, 0], df.sum(axis=1))
            weight = ramp(z, tuning.law_path if is_path else tuning.dynamics)
            if not is_path:
                weight = np.maximum(weight, ramp(np.array(self.feedback), tuning.feedback))
            weight *= ramp(df.sum(axis=1), (0.25, 0.75)) * ramp(found[0] - other[0], (0, 0.01))
            if is_path:
                weight = path = weight * law_share
            elif self.without_path:
                weight *= 1 - law_share
            result += weight * (other - found)
        log_ratio, df, unraised = result
        return DesignEffect(np.exp(log_ratio), df, z_score(unraised, df), path)

    def _left_by_both(self, shapes: FloatArray, fit: FloatArray, is_path: bool) -> FloatArray:
        """Lags are unrelated to the fit, a law is part of its path, and a bin's path is apart."""
        if not is_path:
            return shapes * fit
        return np.maximum(shapes + fit - 1, 0) if self.in_last_bin else np.minimum(shapes, fit)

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
        slope = np.maximum(slope, 0) + tuning.slow_growth * (1 - 1 / np.maximum(mean, 1))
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
