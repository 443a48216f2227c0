"""The negative binomial, whose dispersion is a second index beside the mean's."""

from typing import Any

import numpy as np
from scipy import special

from ..._util.typing import FloatArray
from ...exceptions import InferenceError

_POWERS = {"nb1": 1, "nb2": 2, "geometric": 2}
# The share of the common residual's variance that the dispersion's score is given.
_DISPERSION_SHARE = 0.05


def linearized(model: Any, params: FloatArray) -> tuple[FloatArray, ...]:
    """The design, residuals, gradient and raw regressors that `LinearizedScores` holds.

    A row's score is (x r, a) for its derivatives r in the linear index and a in alpha. That is
    written as a design row times one residual: r, kept away from zero by a little of a. The
    products are exact and the design stays bounded. The gradient sums to the exact Hessian, and
    shares it among the rows by their curvature in the index.
    """
    exog = np.asarray(model.exog, dtype=float)
    has_alpha = len(params) > exog.shape[1]
    alpha, power = _dispersion(model, params)
    mean = model.predict(params)
    # This is the likelihood's slope in alpha at zero, where the model is a Poisson.
    excess = ((model.endog - mean) ** 2 - model.endog) @ mean ** (power - 2.0)
    if has_alpha and (alpha <= 0 or (excess <= 0 and np.mean(alpha * mean ** (power - 1)) < 0.01)):
        raise InferenceError(
            f"alpha is {alpha:.2g}: the counts are not overdispersed, so the negative binomial has "
            "no maximum. Fit a Poisson model, which is its limit."
        )
    with np.errstate(all="ignore"):
        by_index, by_alpha, curvature, mixed, own = _derivatives(model.endog, mean, alpha, power)
    if not has_alpha:
        return exog, by_index, exog * curvature[:, np.newaxis], exog
    ratio = _DISPERSION_SHARE * (by_index @ by_index) / (by_alpha @ by_alpha)
    resid = np.copysign(np.sqrt(by_index**2 + ratio * by_alpha**2), by_index)
    design = np.column_stack([exog * by_index[:, np.newaxis], by_alpha]) / resid[:, np.newaxis]
    cross = mixed @ exog
    hessian = np.block([[(exog.T * curvature) @ exog, cross[:, np.newaxis]], [cross, own.sum()]])
    root = np.sqrt(np.abs(curvature))[:, np.newaxis]
    basis, upper = np.linalg.qr(design * root)
    gradient = root * basis @ np.linalg.lstsq(upper.T, hessian, rcond=0)[0]
    return np.asfortranarray(design), resid, gradient, np.column_stack([exog, np.ones(len(exog))])


def moments(model: Any, params: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each count's mean and variance."""
    (alpha, power), mean = _dispersion(model, params), model.predict(params)
    return mean, mean + alpha * mean**power


def _dispersion(model: Any, params: FloatArray) -> tuple[float, float]:
    alpha = params[-1] if len(params) > model.exog.shape[1] else 1.0
    return alpha, getattr(model, "parameterization", None) or _POWERS[model.loglike_method]


def _derivatives(
    counts: FloatArray, mean: FloatArray, alpha: float, power: float
) -> tuple[FloatArray, ...]:
    """Each row's scores in the index and alpha, and minus its three second derivatives.

    The variance is mean + alpha * mean ** power. The partial derivatives are in m = log(mean) and
    s = log(size), where s = (2 - power) * m - log(alpha).
    """
    slope = 2 - power
    size = mean**slope / alpha
    total, gap = size + mean, counts - mean
    by_m = size * gap / total
    by_s = size * (
        special.digamma(size + counts) - special.digamma(size) - np.log1p(mean / size) - gap / total
    )
    by_mm = -size * mean * (size + counts) / total**2
    by_ms = by_m * mean / total
    trigammas = special.polygamma(1, size + counts) - special.polygamma(1, size)
    by_ss = by_s + size**2 * (trigammas + mean / (size * total) + gap / total**2)
    return (
        by_m + slope * by_s,
        -by_s / alpha,
        -(by_mm + 2 * slope * by_ms + slope**2 * by_ss),
        (by_ms + slope * by_ss) / alpha,
        -(by_ss + by_s) / alpha**2,
    )
