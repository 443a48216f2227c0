"""Anderson and Rubin's test and set, which hold however weak the instruments are."""

import copy
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import optimize

from ..._util.tables import number
from ..._util.typing import FloatArray
from ...exceptions import InferenceError, held_warnings
from ...fit.least_squares import fit_sample
from ...results.panel import PanelResults
from .first_stage import Stages

_HALF = np.pi / 2
_COARSE, _FINE = 12, 4000


@dataclass(frozen=True)
class AndersonRubinSet:
    """The values of a coefficient that the Anderson-Rubin test does not reject.

    ``value in result`` asks about one value.

    Attributes
    ----------
    name : str
        The endogenous regressor.
    alpha : float
        The level of the test.
    intervals : tuple of (float, float)
        The pieces, in order. Usually there is one. Weak instruments give two rays or the whole
        line, with infinite ends; instruments that contradict each other give none.
    """

    name: str
    alpha: float
    intervals: tuple[tuple[float, float], ...]

    def __contains__(self, value: float) -> bool:
        return any(lower <= value <= upper for lower, upper in self.intervals)

    def __repr__(self) -> str:
        pieces = " and ".join(f"[{number(a)}, {number(b)}]" for a, b in self.intervals)
        found = pieces or "empty, so the instruments contradict each other"
        return f"Anderson-Rubin {100 * (1 - self.alpha):g}% set for {self.name}: {found}"


class ReducedForms:
    """Regressions of a y - c x on the instruments, which are linear in a and c."""

    def __init__(self, stages: Stages, first: PanelResults) -> None:
        self.stages, self.first = stages, first
        self.of_outcome = fit_sample(
            replace(first._fit.sample, endog=stages.equations.outcome)
        ).scores
        self.picks = stages.picking_instruments(first)

    def regression(self, a: float, c: float) -> PanelResults:
        """Enough of the regression of a y - c x to test its coefficients."""
        y, x = self.of_outcome, self.first._scores
        scores = replace(x, params=a * y.params - c * x.params, resid=a * y.resid - c * x.resid)
        twin = copy.copy(self.first)
        twin._params = scores.params
        twin._infer(scores, self.stages.cov_type, self.stages.options)
        return twin

    def confidence_set(
        self, name: str, estimate: float, error: float, alpha: float
    ) -> AndersonRubinSet:
        """Invert the test over angles, for which estimate + error * tan(angle) is the value.

        The angles close the line into a circle, on which infinity is the first stage's test.
        """

        def at(angle: float) -> PanelResults:
            a = np.cos(angle)
            return self.regression(a, a * estimate + error * np.sin(angle))

        @cache
        def margin(angle: float) -> float:
            test = at(angle)._contrasts.joint(self.picks, np.zeros(len(self.picks)))
            if np.isnan(test.pvalue):
                raise InferenceError("The instruments cannot be tested with this method.")
            # A resampled p-value that equals alpha rejects.
            return test.pvalue - alpha - 1e-12

        with held_warnings():
            turns = self._turning_angles([at(angle) for angle in (0, _HALF, _HALF / 2)])
            angles = np.union1d(np.linspace(-_HALF, _HALF, _COARSE + 1), turns)
            inside = np.array([margin(angle) > 0 for angle in angles])
            crossings = [
                optimize.brentq(margin, angles[j], angles[j + 1], xtol=1e-10)
                for j in np.flatnonzero(inside[:-1] != inside[1:])
            ]
        finite = [float(estimate + error * np.tan(angle)) for angle in crossings]
        ends = [*[-np.inf] * int(inside[0]), *finite, *[np.inf] * int(inside[-1])]
        return AndersonRubinSet(name, alpha, tuple(zip(ends[::2], ends[1::2], strict=True)))

    def _turning_angles(self, fits: list[PanelResults]) -> FloatArray:
        """Where the Wald statistic has its peaks and troughs, so that no narrow piece is missed.

        A sandwich is quadratic in the cosine and sine, so three regressions give every one.
        """
        angles = np.linspace(-_HALF, _HALF, _FINE + 1)
        cos, sin = np.cos(angles), np.sin(angles)
        slopes = np.column_stack([cos, sin]) @ [self.picks @ fit._params for fit in fits[:2]]
        first, second, between = (fit._contrasts.cov(self.picks) for fit in fits)
        parts = np.nan_to_num([first, second, 2 * between - first - second])
        covs = np.tensordot(np.column_stack([cos**2, sin**2, cos * sin]), parts, 1)
        scale = np.sqrt(parts[0].diagonal() + parts[1].diagonal()) + np.finfo(float).tiny ** 0.25
        inverses = np.linalg.pinv(covs / np.outer(scale, scale), hermitian=True)
        wald = np.einsum("ai,aij,aj->a", slopes / scale, inverses, slopes / scale)
        rises = np.diff(wald) > 0
        return angles[1:-1][rises[:-1] != rises[1:]][: 4 * len(self.picks)]
