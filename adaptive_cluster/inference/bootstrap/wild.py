"""The wild cluster bootstrap, and for models other than least squares its score version."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._util.limits import check_resamples
from ..._util.options import check_choice, check_flag, seed_from
from ..._util.storage import stored_as
from ..._util.typing import Alternative, FloatArray, Seed
from ...covariance.cluster import cr1, small_sample_factor
from ...covariance.cr3 import cr3, leave_one_out
from ...exceptions import InferenceError, InferenceWarning, warn
from ...fit.estimate import Estimate, JointTest, blank_out
from ...fit.scores import Scores
from ...panel.factor import Factor
from ..student import wald_statistic
from .resampling import as_extreme, studentized, wald_statistics
from .wild_refit import WildRefit
from .wild_weights import DISTRIBUTIONS, WildWeights

# Distances from the estimate, in standard errors, at which an interval's end is looked for.
_SCAN = np.concatenate([np.geomspace(1e8, 100, 7), np.geomspace(80, 0.5, 36), [0]])
_FEW_SIGN_CHANGES = 2**9
_CHUNK = 2**16


def wild(
    scores: Scores,
    groups: Factor,
    *,
    impose_null: bool = True,
    weights_type: str = "rademacher",
    bootstrap_type: str = "11",
    n_resamples: int = 9999,
    rng: Seed = None,
) -> Estimate:
    r"""Compare the t statistic with those of samples whose residuals are reweighted by cluster.

    Parameters
    ----------
    impose_null : bool
        Whether samples come from the fit under the null hypothesis (WCR) or not (WCU).
    weights_type : {"rademacher", "webb", "mammen"}
        The distribution of the weights :math:`v_g`.
    bootstrap_type : {"11", "13", "31", "33"}
        The variants of MacKinnon, Nielsen and Webb. A first digit 3 takes each cluster's
        residuals from the fit without it; a second studentizes by CR3 and not CR1.
    n_resamples : int
        How many samples to draw. All that exist are used when that is no more work.
    rng : int or Generator, optional
        Without it, a repeated call gives the same answer.

    Notes
    -----
    A sample is :math:`y_g^* = X_g \tilde\beta + v_g \tilde u_g`, and the two-sided p-value is the
    share of samples with :math:`|t^*| \ge |t|`.
    """
    impose_null = check_flag("impose_null", impose_null)
    bootstrap_type = str(bootstrap_type)
    check_choice("bootstrap_type", bootstrap_type, ("11", "13", "31", "33"))
    if bootstrap_type != "11" and not scores.is_least_squares:
        raise InferenceError(
            f"bootstrap_type={bootstrap_type!r} leaves clusters out of a least-squares fit, and "
            f"this is {scores.family}. Use bootstrap_type='11'."
        )
    weights = weights_for(groups, weights_type, n_resamples, rng)
    sandwich = cr3(scores, groups) if bootstrap_type[1] == "3" else cr1(scores, groups)
    if bootstrap_type == "31" and not impose_null:
        reason = "it cannot be estimated once some one cluster is left out. Use bootstrap_type='11'"
        sandwich = blank_out(sandwich, scores.names, leave_one_out(scores, groups)[1], reason)
    reference = WildBootstrap(scores, groups, weights, impose_null, bootstrap_type, sandwich.cov)
    return with_bootstrap(sandwich, reference)


def weights_for(groups: Factor, weights_type: str, n_resamples: int, rng: Seed) -> WildWeights:
    kind = str(weights_type).lower()
    check_choice("weights_type", kind, DISTRIBUTIONS)
    return WildWeights(kind, groups.n_levels, check_resamples(n_resamples), seed_from(rng))


def with_bootstrap(sandwich: Estimate, reference: WildBootstrap) -> Estimate:
    """The standard errors of `sandwich`, with the tests of `reference`."""
    weights, impose_null = reference.weights, reference.impose_null
    name = f"WC{'R' if impose_null else 'U'}{reference.bootstrap_type}"
    kind = "wild cluster" if reference.scores.is_least_squares else "wild score"
    notes = [
        f"P-values and intervals come from the {kind} bootstrap ({name}, null "
        f"{'imposed' if impose_null else 'not imposed'}), with {'all ' * weights.exact}"
        f"{len(weights):,} draws of {weights.kind.title()} weights."
    ]
    if weights.exact and len(weights) <= _FEW_SIGN_CHANGES and weights.kind != "webb":
        notes.append("So few distinct draws make coarse p-values; weights_type='webb' has more.")
    return replace(
        sandwich.noting(*notes),
        label=f"{kind} bootstrap",
        reference=reference,
        details={"exact": weights.exact, "n_resamples": len(weights)},
    )


@dataclass(frozen=True, eq=False)
class Curves:
    """The statistics of some draws, as functions of the statistic t of the data.

    Residuals under the null are linear in t. So a draw's error is linear in t, with the two rows
    of `error` as coefficients, and its variance is quadratic, with the three of `variance`.
    """

    error: FloatArray
    variance: FloatArray
    mass: FloatArray

    def at(self, t: float) -> FloatArray:
        constant, linear, square = self.variance
        return studentized(self.error[0] + t * self.error[1], constant + t * (linear + t * square))

    def extreme_mass(self, t: float, alternative: Alternative) -> float:
        return float(self.mass @ as_extreme(self.at(t), t, alternative))


@stored_as("wild-bootstrap")
@dataclass(frozen=True, eq=False)
class WildBootstrap:
    """The bootstrap distribution of t and Wald statistics. Nothing is drawn until asked for."""

    scores: Scores
    groups: Factor
    weights: WildWeights
    impose_null: bool
    bootstrap_type: str
    cov: FloatArray

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def pvalues(
        self, contrasts: FloatArray, values: FloatArray, alternative: Alternative
    ) -> FloatArray:
        def pvalue(contrast: FloatArray, value: float) -> float:
            t = float(contrast @ self.scores.params - value) / self._scale(contrast)
            return self._pvalue(self._curves(contrast), t, alternative)

        return np.array(list(map(pvalue, contrasts, values)))

    def intervals(self, contrasts: FloatArray, alpha: float) -> FloatArray:
        ends = np.empty((len(contrasts), 2))
        for row, contrast in zip(ends, contrasts, strict=True):
            curves = list(self._curves(contrast))
            reach = np.array([-self._reach(curves, 1, alpha), self._reach(curves, -1, alpha)])
            row[:] = contrast @ self.scores.params + self._scale(contrast) * reach
        if np.isinf(ends).any():
            warn(self._why_unbounded(alpha), InferenceWarning)
        return ends

    def joint(self, restrictions: FloatArray, values: FloatArray) -> JointTest:
        scores, refit = self.scores, self._refit
        statistic = wald_statistic(scores.params, self.cov, restrictions, values)
        directions = restrictions @ scores.root_bread
        # In units of the data's own covariance, the draws' matrices are well conditioned.
        whiten = np.linalg.inv(np.linalg.cholesky(refit.observed(directions)))
        directions, gaps = whiten @ directions, whiten @ (restrictions @ scores.params - values)
        resid = scores.resid
        if self.impose_null:
            resid = resid + refit.imposing(directions, gaps)
        (response,) = refit.responses(directions, [resid], restricted=self.impose_null)
        observed, extreme_mass = float(np.linalg.norm(gaps)), 0.0
        for weights, mass in self.weights:
            errors, influence = response(weights)
            draws = np.sqrt(wald_statistics(errors, influence @ influence.transpose(0, 2, 1)))
            if self.impose_null and not refit.jackknife_errors:
                # Equal weights give the data again, which rounding must not hide.
                draws[np.ptp(weights, axis=1) == 0] = observed
            extreme_mass += float(mass @ as_extreme(draws, observed, "greater"))
        return JointTest(statistic / len(restrictions), self.weights.pvalue(extreme_mass))

    def null_distribution(self, contrast: FloatArray, value: float) -> tuple[float, FloatArray]:
        """The t statistic of ``contrast @ params = value``, and its bootstrap draws.

        The draws are equally likely, so enumerated Mammen weights give their quantiles.
        """
        t = float(contrast @ self.scores.params - value) / self._scale(contrast)
        curves = list(self._curves(contrast))
        draws = np.concatenate([part.at(t) for part in curves])
        mass = np.concatenate([part.mass for part in curves])
        if np.ptp(mass):
            order = np.argsort(draws)
            shares = (np.arange(self.weights.n_resamples) + 0.5) / self.weights.n_resamples
            draws = draws[order[np.searchsorted(np.cumsum(mass[order]), shares * len(draws))]]
        factor = np.sqrt(self._left_out_factor)
        return float(t / factor), draws / factor

    @property
    def _left_out_factor(self) -> float:
        """The small-sample factor that `_scale` lacks."""
        is_cr1 = not self._refit.jackknife_variance
        return small_sample_factor(self.scores, self.groups) if is_cr1 else 1.0

    def _pvalue(self, curves: Iterable[Curves], t: float, alternative: Alternative) -> float:
        return self.weights.pvalue(sum(part.extreme_mass(t, alternative) for part in curves))

    @cached_property
    def _refit(self) -> WildRefit:
        return WildRefit(self.scores, self.groups, self.bootstrap_type)

    def _scale(self, contrast: FloatArray) -> float:
        """The standard error, but for the small-sample factor, which cancels in a test."""
        direction = contrast[np.newaxis] @ self.scores.root_bread
        return float(np.sqrt(self._refit.observed(direction)[0, 0]))

    def _curves(self, contrast: FloatArray) -> Iterator[Curves]:
        """All draws, a chunk at a time."""
        refit, n_left = self._refit, len(self.weights)
        direction = contrast[np.newaxis] @ self.scores.root_bread / self._scale(contrast)
        residuals = [self.scores.resid]
        if self.impose_null:
            residuals.append(refit.imposing(direction, np.ones(1)))
        responses = refit.responses(direction, residuals, restricted=self.impose_null)
        chunk: list[FloatArray] = []
        for weights, mass in self.weights:
            terms = np.zeros((6, len(weights)))
            errors, level = responses[0](weights)
            terms[0], terms[2], terms[5] = errors[:, 0], _dot(level, level), mass
            if self.impose_null:
                errors, slope = responses[1](weights)
                terms[1], terms[3], terms[4] = (
                    errors[:, 0],
                    2 * _dot(level, slope),
                    _dot(slope, slope),
                )
            chunk.append(terms)
            n_left -= len(weights)
            if not n_left or len(chunk) * len(weights) >= _CHUNK:
                terms, chunk = np.hstack(chunk), []
                # A variance that is constant but for rounding must stay so at any distance.
                terms[3:5, terms[4] < 1e-18] = 0
                yield Curves(terms[:2], terms[2:5], terms[5])

    def _reach(self, curves: list[Curves], sign: int, alpha: float) -> float:
        """The largest statistic of the given `sign` that is not rejected, without the sign.

        The p-value need not fall steadily, so the scan comes in from afar before it bisects.
        """

        def stands(t: float) -> bool:
            return self._pvalue(curves, sign * t, "two-sided") > alpha

        first = next((i for i, t in enumerate(_SCAN) if stands(t)), len(_SCAN) - 1)
        if first == 0:
            return np.inf
        inside, outside = _SCAN[first], _SCAN[first - 1]
        while outside - inside > 1e-11 * max(1, inside):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if stands(middle) else (inside, middle)
        return float(inside)

    def _why_unbounded(self, alpha: float) -> str:
        if self.weights.pvalue(0) > alpha and not self.weights.exact:
            cause, remedy = f"{len(self.weights):,} draws", "n_resamples"
        else:
            cause = f"so few clusters ({self.groups.n_levels}, not all of which need bear on it)"
            remedy = "alpha" if self.weights.kind == "webb" else "alpha, or use weights_type='webb'"
        return (
            f"A {100 * (1 - alpha):g}% interval is unbounded: with {cause}, the wild bootstrap "
            f"cannot reject a value however far away it is. Raise {remedy}."
        )


def _dot(left: FloatArray, right: FloatArray) -> FloatArray:
    return np.einsum("bqg,bqg->b", left, right)
