"""Covariances for independent rows: the textbook one, and HC0 to HC3."""

import numpy as np

from .._util.typing import FloatArray
from ..fit.dummies import values_of
from ..fit.estimate import Estimate, blank_out
from ..fit.scores import Scores


def nonrobust(scores: Scores) -> Estimate:
    """The residual variance times the bread."""
    scores.require_least_squares("cov_type='nonrobust'")
    cov = scores.resid @ scores.resid / scores.df_resid * scores.bread
    note = "Standard errors assume independent errors of equal variance."
    return Estimate(cov, "nonrobust", df=scores.df_resid, notes=(note,))


def hc0(scores: Scores) -> Estimate:
    """White's sandwich."""
    return _robust(scores, "HC0", _squares(scores, "HC0", scores.influence))


def hc1(scores: Scores) -> Estimate:
    """HC0 times n / (n - k)."""
    factor = scores.n_observations / scores.df_resid
    return _robust(scores, "HC1", factor * _squares(scores, "HC1", scores.influence))


def hc2(scores: Scores) -> Estimate:
    """Squared residuals divided by one less the leverage."""
    return _leverage_adjusted(scores, "HC2", 0.5)


def hc3(scores: Scores) -> Estimate:
    """Squared residuals divided by the square of one less the leverage."""
    return _leverage_adjusted(scores, "HC3", 1.0)


def row_leverage(scores: Scores) -> FloatArray:
    """The diagonal of the hat matrix, absorbed effects included."""
    leverage = np.einsum("ij,ij->i", scores.basis, scores.basis)
    if scores.effects:
        factors = scores.effects.factors
        own = scores.effects.inverse_information(
            [f.codes for f in factors], [values_of(f) for f in factors]
        )
        leverage += own if scores.weights is None else own * scores.weights
    return leverage


def _leverage_adjusted(scores: Scores, label: str, power: float) -> Estimate:
    scores.require_least_squares(label)
    scores.require_rows(label)
    room = 1 - row_leverage(scores) / scores.frequencies
    fitted_exactly = room < 1e-10
    adjusted = scores.influence * (np.where(fitted_exactly, np.inf, room) ** -power)[:, np.newaxis]
    reliance = np.square(scores.basis[fitted_exactly] @ scores.root_bread.T).sum(axis=0)
    return blank_out(
        _robust(scores, label, _squares(scores, label, adjusted)),
        scores.names,
        reliance > 1e-12 * scores.bread.diagonal(),
        f"it rests on an observation that is fitted exactly, so {label} is undefined. "
        "Drop that row, or merge its category with another",
    )


def _squares(scores: Scores, label: str, influence: FloatArray) -> FloatArray:
    """The sum over observations of the outer product of their influence."""
    scores.require_rows(label)
    return (influence.T if scores.pooling is None else influence.T / scores.frequencies) @ influence


def _robust(scores: Scores, label: str, cov: FloatArray) -> Estimate:
    note = f"Standard errors are robust to heteroskedasticity ({label}); rows are independent."
    return Estimate(cov, label, df=scores.df_resid, use_t=False, notes=(note,))
