"""CR2's adjustment for a likelihood, whose outcomes have variances V that differ between rows.

With B a cluster's block of I - H for the whitened rows, any A with A B A' = I makes the sandwich
unbiased. Pustejovsky and Tipton take A = (V B V)^(-1/2) V, which is B^(-1/2) turned by a rotation.
Where B is singular, as with an effect for the cluster, the rotation turns part of the scores out
of B's range and the variance falls short. There B^(-1/2) is used as it is.
"""

from dataclasses import dataclass

import numpy as np

from ..._util.typing import FloatArray
from ...fit.dummies import dense, dummies, reciprocal
from ...fit.scores import Scores
from .batches import gathered, padded_rows
from .hat import ClusterHat
from .lanczos import pseudo_power

# The trapezoid rule in log t is good to exp(-pi^2 / step), and the tails to exp(-3 margin).
_STEP, _MARGIN = 0.55, 6.0
# Smaller shares of a cluster's largest variance would only add nodes.
_LEAST_VARIANCE = 1e-10
# Rows times the squared number of columns. Larger fits go without the rotation.
_MOST_WORK = 5e8


@dataclass(frozen=True, eq=False, kw_only=True)
class WhitenedScores(Scores):
    """Least squares whose residuals have equal variance as they stand, whatever the `weights`.

    `variances` are those of the outcomes before they were whitened.
    """

    variances: FloatArray | None = None


def is_rotated(hat: ClusterHat) -> bool:
    """Whether the adjustment can differ from B^(-1/2)."""
    scores = hat.scores
    variances = scores.variances if isinstance(scores, WhitenedScores) else None
    if variances is None or hat.nested or np.ptp(variances) == 0:
        return False
    return scores.nobs * hat.width**2 <= _MOST_WORK


def rotated_basis(hat: ClusterHat) -> FloatArray:
    """(n, k) A' times the basis, in every cluster."""
    scores, groups = hat.scores, hat.groups
    assert isinstance(scores, WhitenedScores) and scores.variances is not None
    whole, adjusted = _orthonormal_columns(hat), np.zeros(scores.basis.shape, order="F")
    for _, rows, mask in padded_rows(groups, np.arange(groups.n_levels), whole.shape[1]):
        columns, basis = (
            np.ascontiguousarray(gathered(part, rows, mask).transpose(1, 2, 0))
            for part in (whole, scores.basis)
        )
        if columns.shape[1] < columns.shape[2]:
            columns = np.swapaxes(np.linalg.qr(columns.transpose(0, 2, 1), mode="r"), 1, 2)
        across = columns.transpose(0, 2, 1)
        leverage, axes = np.linalg.eigh(across @ columns)
        factor = pseudo_power(1 - leverage, -0.5)
        # (factor - 1) / leverage, written so that no leverage is divided by.
        gain = np.where(factor > 0, factor**2 / (1 + factor), -1)[:, np.newaxis]
        found = basis + columns @ ((axes * gain) @ axes.transpose(0, 2, 1) @ (across @ basis))
        if (regular := factor[:, -1] > 0).any():
            variances = scores.variances[rows[regular], np.newaxis]
            found[regular] = _by_quadrature(
                columns[regular], basis[regular], variances, 1 / factor.max()
            )
        real = np.ones(rows.shape, dtype=bool) if mask is None else mask > 0
        adjusted[rows[real]] = found[real]
    return adjusted


def _orthonormal_columns(hat: ClusterHat) -> FloatArray:
    """U with H = U U', if no effect is nested."""
    if not hat.crossed:
        return hat.scores.basis
    levels = dense(dummies(hat.crossed, hat.root_weights))
    levels *= reciprocal(np.linalg.norm(levels, axis=0))
    values, axes = np.linalg.eigh(levels.T @ levels)
    return np.hstack([levels @ (axes * pseudo_power(values, -0.5)), hat.scores.basis])


def _by_quadrature(
    columns: FloatArray, basis: FloatArray, variances: FloatArray, least_root: float
) -> FloatArray:
    """A' times the `basis` (b, m, k) of b clusters whose B is I - U U', with U the `columns`.

    M^(-1/2) is 2 / pi times the integral of (M + t^2)^(-1) over t > 0, and V B V is diagonal but
    for those columns, so Woodbury's formula gives each inverse. No eigenvalue of any B^(1/2) is
    below `least_root`.
    """
    v = np.maximum(variances / variances.max(axis=1, keepdims=True), _LEAST_VARIANCE)
    nodes = np.exp(np.arange(np.log(v.min() * least_root) - _MARGIN, _MARGIN + _STEP, _STEP))
    widths = np.full(len(nodes), 2 / np.pi * _STEP)
    widths[0] /= 1 - np.exp(-_STEP)  # Further down the terms form a geometric series.
    across, adjusted = columns.transpose(0, 2, 1), basis.copy()
    for t, width in zip(nodes, widths, strict=True):
        share = v / (v**2 + t**2)
        damped = columns * (v * share)
        middle = np.eye(columns.shape[2]) - across @ damped
        adjusted += damped @ np.linalg.solve(middle, across @ (basis * (width * t * share)))
    return adjusted
