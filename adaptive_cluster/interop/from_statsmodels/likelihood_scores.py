"""The scores and bread of statsmodels' likelihoods."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from scipy import linalg, special, stats

from ..._util.options import listed
from ..._util.typing import FloatArray
from ...exceptions import InferenceError
from ...inference.linearized import LinearizedScores
from ...panel.rows import Rows
from ...results.contrasts import Aliasing
from . import negative_binomial
from .wrapped import counted_rows, is_glm


class Collinear(InferenceError):
    """Some regressors have nothing of their own, in the rows that carry information."""


def scores_of(
    fitted: Any, rows: Rows, hessian: str, aliasing: Aliasing | None = None
) -> LinearizedScores:
    """The scores of `fitted` on `rows`, which are those of `counted_rows`.

    With `aliasing`, they are those of the same fit without its collinear columns.
    """
    model, params = fitted.model, np.asarray(fitted.params, dtype=float)
    keep, names = counted_rows(model), tuple(map(str, model.exog_names))
    exog = np.asfortranarray(np.asarray(model.exog, dtype=float)[keep])
    family = f"a {type(model).__name__} model"
    if type(model).__name__.startswith("NegativeBinomial"):
        if hessian == "expected":
            raise InferenceError("A negative binomial model takes only hessian='observed'.")
        design, resid, gradient, raw_exog = negative_binomial.linearized(model, params)
        _check_finite(resid, gradient)
        root = _root_bread(design, None, names)
        root = _bent(root, (design @ root).T @ (gradient @ root))
        mean, variances = negative_binomial.moments(model, params)
        return LinearizedScores(
            *(params, names, design, resid, root, rows, raw_exog),
            family=family,
            gradient=gradient,
            information=mean**2 / variances,
            outcome_variances=variances,
        )
    with np.errstate(all="ignore"):  # rows of zero weight give 0 / 0
        resid, curvature = (factor[keep] for factor in _derivatives(model, params, hessian))
    _check_finite(resid, curvature)
    is_perfect = np.allclose(model.predict(params)[keep], model.endog[keep], rtol=1e-10, atol=0)
    estimates = params
    if aliasing is not None:
        exog, estimates = np.asfortranarray(exog[:, aliasing.kept]), aliasing.implied @ params
        names = tuple(names[j] for j in aliasing.kept)
    root, gradient = _root_bread(exog, curvature, names), exog * curvature[:, np.newaxis]
    if curvature.min() < 0:
        root = _bent(root, (exog @ root).T @ (gradient @ root))
    resid = resid * (not is_perfect)
    with np.errstate(all="ignore"):
        information = curvature if hessian == "expected" else _information(model, params)[keep]
        variances, weights = (part[keep] for part in _variances_and_weights(model, params))
    return LinearizedScores(
        *(estimates, names, exog, resid, root, rows, exog),
        family=family,
        gradient=gradient,
        information=information,
        outcome_variances=np.maximum(variances, np.finfo(float).tiny),
        prior_weights=None if (weights == 1).all() else weights,
    )


def _variances_and_weights(model: Any, params: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each outcome's variance, up to the scale, and how many observations its row stands for."""
    mean = np.asarray(model.predict(params), dtype=float)
    if not is_glm(model):
        is_count = type(model).__name__ == "Poisson"
        return mean if is_count else mean * (1 - mean), np.ones(len(mean))
    precision = model.var_weights * model.n_trials * np.ones(len(mean))
    return model.family.variance(mean) / precision, precision * model.freq_weights


def _derivatives(model: Any, params: FloatArray, hessian: str) -> tuple[FloatArray, FloatArray]:
    """Each row's first derivative in its linear index, and the negative of its second."""
    scale = {"scale": 1.0} if is_glm(model) else {}  # It cancels in a sandwich.
    slope = model.score_factor(params, **scale)
    if hessian == "expected":
        return slope, _information(model, params)
    curvature = model.hessian_factor(params, **scale)
    return slope, curvature if is_glm(model) else np.abs(curvature)


def _information(model: Any, params: FloatArray) -> FloatArray:
    """Each row's expected curvature in its linear index."""
    if is_glm(model):
        return model.hessian_factor(params, scale=1.0, observed=False)
    if type(model).__name__ != "Probit":  # For the logit and Poisson the two Hessians are one.
        return np.abs(model.hessian_factor(params))
    index = model.predict(params, which="linear")
    return np.exp(2 * stats.norm.logpdf(index) - special.log_ndtr(index) - special.log_ndtr(-index))


def _check_finite(*arrays: FloatArray) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise InferenceError(
            "The fit has missing or infinite scores: the data has missing values (pass "
            "missing='drop'), or the estimates ran off to infinity."
        )


def _root_bread(exog: FloatArray, curvature: FloatArray | None, names: Sequence[str]) -> FloatArray:
    """A root of the inverse of X'|C|X, by QR since regressors may be badly scaled."""
    weighted = exog if curvature is None else exog * np.sqrt(np.abs(curvature))[:, np.newaxis]
    upper = np.asarray(np.linalg.qr(weighted, mode="r"))
    own = np.pad(np.abs(upper.diagonal()), (0, len(names) - len(upper)))
    redundant = own <= 1e-11 * np.linalg.norm(weighted, axis=0)
    if redundant.any():
        raise Collinear(
            f"{listed(list(compress(names, redundant)))} cannot be estimated, being collinear with "
            "earlier regressors or predicting the outcome perfectly. Take it out and fit again."
        )
    return linalg.solve_triangular(upper, np.eye(len(upper)))


def _bent(root: FloatArray, hessian: FloatArray) -> FloatArray:
    """A root of the inverse Hessian, given the Hessian in the coordinates of `root`."""
    values, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    if values[0] <= 0:
        raise InferenceError(
            "The likelihood has no maximum at these estimates. Fit again from other start_params."
        )
    return root @ axes / np.sqrt(values)
