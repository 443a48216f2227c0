"""CR2 for any model: for a likelihood or instruments, through a linear working model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._util.storage import stored_as
from .._util.typing import FloatArray
from ..fit.estimate import DegreesOfFreedom, Estimate
from ..fit.reduced import upper_inverse
from ..fit.scores import Scores
from ..panel.factor import Factor
from .cr2 import cr2
from .leverage.satterthwaite import Satterthwaite
from .quick_cr2 import approximate_cr2


def working_cr2(scores: Scores, groups: Factor) -> Estimate:
    """CR2 of the least-squares problem that has the same scores, under the model's own bread.

    For two-stage least squares that problem is the second stage. A likelihood weights its rows
    by the variance of their generalized residuals, for which each entity's mean square stands in.
    """
    return _through_working_model(cr2, scores, groups)


def quick_cr2(scores: Scores, groups: Factor) -> Estimate:
    """`working_cr2`, for callers that accept errors within 1% and degrees of freedom within 10%."""
    return _through_working_model(approximate_cr2, scores, groups)


def _through_working_model(
    method: Callable[[Scores, Factor], Estimate], scores: Scores, groups: Factor
) -> Estimate:
    if scores.is_least_squares:
        return method(scores, groups)
    scale = np.ones(scores.nobs)
    gram = scores.basis.T @ scores.basis
    is_linear = np.allclose(gram / gram[0, 0], np.eye(len(gram)), atol=1e-6)
    if not is_linear:
        units = scores.entity or groups
        squares = units.sum(scores.resid**2) / units.counts
        scale = np.sqrt(np.maximum(squares, 1e-4 * squares.mean()))[units.codes]
    design = scores.basis * scale[:, np.newaxis]
    upper = np.asarray(np.linalg.qr(design, mode="r"))
    linear = replace(
        scores,
        design=design,
        resid=scores.resid / scale,
        root_bread=upper_inverse(upper),
        weights=scores.weights if is_linear and scores.effects else None,
        effects=scores.effects if is_linear else None,
        family="least squares",
    )
    estimate = method(linear, groups)
    to_params = scores.root_bread @ upper.T @ upper
    assert isinstance(estimate.df, Satterthwaite)
    return replace(
        estimate, cov=to_params @ estimate.cov @ to_params.T, df=_Mapped(estimate.df, to_params)
    )


@stored_as("mapped-df")
@dataclass(frozen=True, eq=False)
class _Mapped:
    """Degrees of freedom of parameters that are `to_params` times those of `inner`."""

    inner: DegreesOfFreedom
    to_params: FloatArray

    def of_contrasts(self, contrasts: FloatArray) -> FloatArray:
        return self.inner.of_contrasts(contrasts @ self.to_params)

    def of_joint(self, restrictions: FloatArray) -> float:
        return self.inner.of_joint(restrictions @ self.to_params)
