"""The refit of a wild bootstrap sample, as a linear function of the clusters' weights.

A sample with the errors v_g u_g moves a contrast by the sum of v_g a_g'u_g, where a = Qd is the
contrast's direction d in the basis Q. Its residuals are I - H times those errors, and
`ClusterHat` gives H from cluster sums. So rows are visited once, and not for each draw.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.typing import FloatArray, IntArray
from ...covariance.leverage.adjustment import Adjusted, adjust
from ...covariance.leverage.hat import ClusterHat
from ...covariance.leverage.lanczos import apply_power
from ...fit.scores import Scores
from ...panel.factor import Factor
from ..linearized import LinearizedScores
from .resampling import data_order


@dataclass(frozen=True, eq=False)
class Response:
    """What weights do to q contrasts.

    Attributes
    ----------
    shares, own
        (G, q) each cluster's share of the error, and (q, G) its influence before the refit.
    coefficients, exposure
        (G, width) the fit of each cluster's errors, and (width, q * G) what a fit takes off
        the influence.
    """

    shares: FloatArray
    own: FloatArray
    coefficients: FloatArray
    exposure: FloatArray

    def __call__(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For `weights` (b, G), the errors (b, q) and the clusters' influence (b, q, G)."""
        if self._matrix is not None:
            influence = (weights @ self._matrix).reshape(-1, *self.own.shape)
        else:
            influence = weights[:, np.newaxis] * self.own
            influence -= (weights @ self.coefficients @ self.exposure).reshape(influence.shape)
        return weights @ self.shares, influence

    @cached_property
    def _matrix(self) -> FloatArray | None:
        """All in one product, where clusters are so few that this is less work."""
        n_groups, width = self.coefficients.shape
        if n_groups > max(2 * width, 32):
            return None
        direct = np.eye(n_groups)[:, np.newaxis] * self.own
        return direct.reshape(n_groups, -1) - self.coefficients @ self.exposure


def gradient_of(scores: Scores) -> FloatArray:
    """(n, k) what the residuals lose as the estimates move along each column of the basis."""
    if isinstance(scores, LinearizedScores):
        return scores.gradient @ scores.root_bread
    return scores.basis


class WildRefit:
    """Builds each `Response`, with the clusters in the order of `data_order`.

    `directions` (q, k) are always contrasts times ``scores.root_bread``.
    """

    def __init__(self, scores: Scores, groups: Factor, bootstrap_type: str) -> None:
        self.scores, self.groups = scores, groups
        self.jackknife_errors, self.jackknife_variance = (digit == "3" for digit in bootstrap_type)
        self.hat = ClusterHat(scores, groups)
        self.order: IntArray = data_order(scores, groups)

    def observed(self, directions: FloatArray) -> FloatArray:
        """(q, q) the covariance of the contrasts in the data, with no small-sample factor."""
        influence = self._observed_sums @ directions.T
        return influence.T @ influence

    def imposing(self, directions: FloatArray, gaps: FloatArray) -> FloatArray:
        """What the residuals gain when the contrasts are forced down by `gaps`."""
        return self._gradient @ np.linalg.lstsq(directions, gaps, rcond=None)[0]

    def responses(
        self, directions: FloatArray, residuals: list[FloatArray], *, restricted: bool
    ) -> list[Response]:
        """The response of the contrasts to each vector of `residuals`."""
        exposure = self._exposure(directions)[self.order].T.reshape(self.hat.width, -1)
        responses = []
        for errors in residuals:
            if self.jackknife_errors:
                errors = self._left_out(errors, directions if restricted else directions[:0])
            sums = self._resid_sums if errors is self.scores.resid else self._sums(errors)
            sums = sums[self.order]
            own = shares = sums[:, self.hat.n_crossed :] @ directions.T
            if self.jackknife_variance:
                own = self._adjusted.dot(errors)[self.order] @ directions.T
            responses.append(Response(shares, own.T.copy(), self.hat.solve(sums), exposure))
        return responses

    def _exposure(self, directions: FloatArray) -> FloatArray:
        """(G, q, width) how each cluster's influence falls as the coefficients rise."""
        if self.jackknife_variance:
            return directions @ self._adjusted.sums
        exposure = []
        for direction in directions:
            loading = self.scores.basis @ direction
            exposure.append(self._sums(loading))
            if isinstance(self.scores, LinearizedScores):
                exposure[-1][:, self.hat.n_crossed :] = self.groups.sum(
                    (self._gradient.T * loading).T
                )
        return np.stack(exposure, axis=1)

    def _sums(self, values: FloatArray) -> FloatArray:
        """`ClusterHat.sums`, without its sparse matrix where the basis is all there is."""
        if self.hat.crossed:
            return self.hat.sums(values)
        return self.groups.sum(self.scores.basis, values)

    def _left_out(self, resid: FloatArray, held: FloatArray) -> FloatArray:
        """Each cluster's residuals from a fit without it, in which the contrasts `held` stay."""
        hat = self.hat
        free = np.eye(held.shape[1]) - np.linalg.pinv(held) @ held

        def block(vector: FloatArray) -> FloatArray:
            vector = hat.outside_nested(vector)
            fitted = np.array(hat.solve(hat.sums(vector)))
            fitted[:, hat.n_crossed :] = fitted[:, hat.n_crossed :] @ free
            return vector - hat.outside_nested(hat.spread(fitted))

        return hat.outside_nested(apply_power(block, resid, -1, self.groups))

    @cached_property
    def _gradient(self) -> FloatArray:
        return gradient_of(self.scores)

    @cached_property
    def _resid_sums(self) -> FloatArray:
        sums = self._sums(self.scores.resid)
        # An optimizer stops short of scores that sum to zero, which would break exact ties.
        return sums - sums.mean(axis=0) if isinstance(self.scores, LinearizedScores) else sums

    @cached_property
    def _observed_sums(self) -> FloatArray:
        if self.jackknife_variance:
            return self._adjusted.dot(self.scores.resid)
        return self._resid_sums[:, self.hat.n_crossed :]

    @cached_property
    def _adjusted(self) -> Adjusted:
        return adjust(self.hat, -1, equal_variances=False)
