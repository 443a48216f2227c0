"""Scores of likelihoods and instruments, and the least-squares problem that stands in for them."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from .._util.storage import stored_as
from .._util.typing import FloatArray
from ..covariance.leverage.working_variances import WhitenedScores
from ..fit.reduced import upper_inverse
from ..fit.scores import Scores

# A row that is all but perfectly predicted keeps this share of the most information in a row.
_LEAST_INFORMATION = 1e-100


@stored_as("linearized-scores")
@dataclass(frozen=True, eq=False, kw_only=True)
class LinearizedScores(Scores):
    """A fit other than least squares, expanded to first order about its estimates.

    Adding d to the coefficients takes ``gradient @ d`` off `resid`, so `bread` inverts
    ``design.T @ gradient``.

    Attributes
    ----------
    information
        (n,) the variance that a likelihood gives each of `resid`, up to a factor. None if they
        are already whitened, and `weights` are then the likelihood's working weights.
    outcome_variances
        (n,) the variance that a likelihood gives each outcome, up to a factor.
    prior_weights
        The weights that the user gave a likelihood.
    """

    gradient: FloatArray
    information: FloatArray | None = None
    outcome_variances: FloatArray | None = None
    prior_weights: FloatArray | None = None

    @property
    def is_likelihood(self) -> bool:
        return self.family not in ("two-stage least squares", "GMM")

    @property
    def row_weights(self) -> FloatArray | None:
        return self.prior_weights if self.is_likelihood else self.weights

    @cached_property
    def working_model(self) -> Scores:  # type: ignore[override]
        """The second stage, or a likelihood's last reweighted regression, under our own bread."""
        state = {field.name: getattr(self, field.name) for field in fields(Scores)}
        state["family"] = "least squares"
        if self.information is not None or self.family == "GMM":
            scale = np.ones(self.nobs) if self.information is None else self.information
            scale = np.sqrt(np.maximum(scale, _LEAST_INFORMATION * scale.max()))
            whitened = self.basis * scale[:, np.newaxis]
            upper = np.asarray(np.linalg.qr(whitened, mode="r"))
            # An orthonormal basis, with a root that keeps every row's influence as it is.
            inverse = upper_inverse(upper)
            to_design = inverse @ inverse.T @ np.linalg.inv(self.root_bread)
            state["design"] = np.asfortranarray(whitened @ to_design)
            state |= {"resid": self.resid / scale, "root_bread": self.root_bread @ upper.T}
        if not self.is_likelihood:
            return Scores(**state)
        return WhitenedScores(**state, variances=self.outcome_variances)
