"""Anderson and Rubin's test and set, which hold however weak the instruments are."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats

from ..._util.tables import number
from ..._util.typing import FloatArray
from ...exceptions import InferenceError, held_warnings
from ...fit.estimate import JointTest
from ...fit.least_squares import fit_sample
from ...results.panel import PanelResults
from .first_stage import Stages

_HALF = np.pi / 2
_GRID = np.linspace(-_HALF, _HALF, 4001)
# An end this near a test, in angle, is final. Angles this far apart determine a quadratic well.
_NEAR, _APART = 0.005, 0.05
_MOST_RUNS = 60
_TINY = 1e-100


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
        self._swept = replace(first._scores, sweep={})

    def regression(self, a: float, c: float) -> PanelResults:
        """Enough of the regression of a y - c x to test its coefficients."""
        y, x = self.of_outcome, self._swept
        scores = replace(x, params=a * y.params - c * x.params, resid=a * y.resid - c * x.resid)
        twin = copy.copy(self.first)
        twin._params = scores.params
        twin._infer(scores, self.stages.cov_type, self.stages.options)
        return twin

    def confidence_set(
        self, name: str, estimate: float, error: float, alpha: float
    ) -> AndersonRubinSet:
        """Invert the test over angles, for which estimate + error * tan(angle) is the value.

        The angles close the line into a circle, on which infinity is the first stage's test. The
        method of inference is run only where a `_Curve` puts the ends, until they stay put.
        """
        y, x = self.of_outcome, self.first._scores
        mix = np.array([[1, -estimate], [0, -error]])
        slopes = mix @ [self.picks @ y.params, self.picks @ x.params]
        curve = _Curve(slopes, self._plain_sandwich(mix @ [y.resid, x.resid]), alpha)

        def run(angle: float) -> FloatArray:
            """Record the test at `angle`, and return the instruments' covariance there."""
            a, c = np.array([np.cos(angle), np.sin(angle)]) @ mix * [1, -1]
            fit, scale = (self.first, c**2) if angle == _HALF else (self.regression(a, c), 1)
            curve.tests[angle] = fit._contrasts.joint(self.picks, np.zeros(len(self.picks)))
            if np.isnan(curve.tests[angle].pvalue):
                raise InferenceError("The instruments cannot be tested with this method.")
            return scale * fit._contrasts.cov(self.picks)

        with held_warnings():
            at_infinity, angles = run(_HALF), curve.crossings()
            if len(angles) != 2 or np.diff([-_HALF, *angles, _HALF]).min() < _APART:
                angles = [-_HALF / 2, _HALF / 2]
            curve.pass_through([_HALF, *angles], [at_infinity, *map(run, angles)])
            while len(curve.tests) < _MOST_RUNS and (angles := curve.untested()):
                for angle in angles:
                    run(angle)
        finite = [float(estimate + error * np.tan(angle)) for angle in curve.crossings()]
        rays = int(curve.margins(np.array([_HALF]))[0] > 0)
        ends = [*[-np.inf] * rays, *finite, *[np.inf] * rays]
        return AndersonRubinSet(name, alpha, tuple(zip(ends[::2], ends[1::2], strict=True)))

    def _plain_sandwich(self, residuals: FloatArray) -> FloatArray:
        """The parts of the instruments' CR0, by the first stage's clusters, for two `residuals`."""
        scores, groups = self.first._scores, self.first._estimate.groups
        loadings = scores.basis @ (self.picks @ scores.root_bread).T
        one, other = (
            groups[0].sum(loadings, resid) if groups else loadings * resid[:, np.newaxis]
            for resid in residuals
        )
        return np.array([one.T @ one, other.T @ other, one.T @ other + other.T @ one])


class _Curve:
    """The Wald statistic against its critical value at every angle, from the tests at a few.

    The instruments' coefficients are linear in the cosine and the sine. A sandwich is quadratic in
    them, with three `parts`, and has one critical value, so the curve is then exact. For any other
    method, each test implies a critical value, and those are interpolated.
    """

    def __init__(self, slopes: FloatArray, parts: FloatArray, alpha: float) -> None:
        self.slopes, self.parts, self.alpha = slopes, parts, alpha
        self.tests: dict[float, JointTest] = {}

    def pass_through(self, angles: list[float], covs: list[FloatArray]) -> None:
        """Take the quadratic through three covariances, if it is a covariance everywhere."""
        parts = np.tensordot(np.linalg.inv(_squares(np.array(angles))), np.array(covs), 1)
        if np.linalg.eigvalsh(self._scaled(_GRID, parts)[1]).min() > 0:
            self.parts = parts

    def margins(self, angles: FloatArray) -> FloatArray:
        """The log of the critical value over the statistic: positive inside the set."""
        return self._margin_function()(angles)

    def crossings(self) -> list[float]:
        margins = self._margin_function()
        angles = np.union1d(_GRID, list(self.tests))
        inside = margins(angles) > 0

        def root(lower: float, upper: float) -> float:
            def margin(angle: float) -> float:
                return float(margins(np.array([angle]))[0])

            if margin(lower) * margin(upper) > 0:  # One of them is the root, but for rounding.
                return min(lower, upper, key=lambda angle: abs(margin(angle)))
            return optimize.brentq(margin, lower, upper)

        return [root(*angles[j : j + 2]) for j in np.flatnonzero(inside[:-1] != inside[1:])]

    def untested(self) -> list[float]:
        """The ends that no test is near; without any end, the angle that comes closest to one."""
        wanted = self.crossings() or [float(_GRID[np.abs(self.margins(_GRID)).argmin()])]
        tested = np.array([-_HALF, *self.tests])
        return [angle for angle in wanted if np.abs(tested - angle).min() > _NEAR]

    def _margin_function(self) -> Callable[[FloatArray], FloatArray]:
        tested = np.array(list(self.tests))
        critical = self._log_wald(tested) + [self._margin(test) for test in self.tests.values()]
        return lambda at: np.interp(at, tested, critical, period=np.pi) - self._log_wald(at)

    def _margin(self, test: JointTest) -> float:
        """On the F scale. Far from alpha, a resampled p-value says less than the statistic."""
        low, high = self.alpha / 20, (1 + self.alpha) / 2
        # A resampled p-value that equals alpha rejects.
        levels = [self.alpha + 1e-10, np.clip(test.pvalue, low, high)]
        critical, implied = stats.f.isf(
            levels, self.slopes.shape[1], min(test.df_denom or 1e8, 1e8)
        )
        if not low <= test.pvalue <= high:
            implied = (np.fmax if test.pvalue < low else np.fmin)(implied, test.statistic)
        return float(np.log(critical / np.clip(implied, _TINY, 1 / _TINY)))

    def _log_wald(self, angles: FloatArray) -> FloatArray:
        slopes, covs = self._scaled(angles, self.parts)
        wald = np.einsum("ai,aij,aj->a", slopes, np.linalg.pinv(covs, hermitian=True), slopes)
        return np.log(np.maximum(wald, _TINY))

    def _scaled(self, angles: FloatArray, parts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The coefficients and their covariances, in units that make those of order one."""
        scale = np.sqrt(self.parts[0].diagonal() + self.parts[1].diagonal()) + _TINY
        slopes = np.column_stack([np.cos(angles), np.sin(angles)]) @ self.slopes
        return slopes / scale, np.tensordot(_squares(angles), parts, 1) / np.outer(scale, scale)


def _squares(angles: FloatArray) -> FloatArray:
    cos, sin = np.cos(angles), np.sin(angles)
    return np.column_stack([cos**2, sin**2, cos * sin])
