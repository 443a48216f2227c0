"""pyfixest's feols, with or without instruments, fepois and feglm."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import linalg

from ..._util.options import listed
from ..._util.typing import FloatArray
from ...exceptions import InferenceError
from ...fit.effects import Effects
from ...fit.least_squares import fit_sample, zero_if_perfect
from ...fit.scores import Scores
from ...inference.linearized import LinearizedScores
from ..convergence import check_converged
from ..instruments.equations import Equations
from ..instruments.results import instrument_note
from ..least_squares import check_same_fit, sample_of
from .agreement import reading_pyfixest, require, require_close
from .read import FAMILIES, Reading
from .results import FixestInstrumentalResults, FixestResults

# The last step began at the estimates before the last, and so is a little behind.
_LAST_STEP = 0.05


@reading_pyfixest()
def adapt_feols(fitted: Any) -> tuple[FixestResults, Scores]:
    if fitted._method == "did2s":
        raise InferenceError(
            "did2s is not supported: its errors allow for a first stage that ours would ignore."
        )
    read = Reading(fitted)
    names = read.names
    exog = read.counted(read.raw("second_stage", names, fitted._X))
    outcome = fitted._depvar, read.counted(read.outcome)
    fit = fit_sample(sample_of(outcome, (names, exog), read.rows, read.weights, read.effects))
    if len(fit.kept) < len(names):
        raise InferenceError(" ".join([*fit.notes, "Take it out and fit again."]))
    _check_residuals(read, fit.scores)
    check_same_fit(read.params, fit)
    measures = (("R-squared:", fitted._r2), ("R-squared (within):", fitted._r2_within))
    shown = [(label, f"{value:.3f}") for label, value in measures if not np.isnan(value)]
    results = FixestResults(read, "feols", shown)
    results._fit = fit
    return results, fit.scores


@reading_pyfixest()
def adapt_feiv(fitted: Any) -> tuple[FixestResults, Scores]:
    read = Reading(fitted)
    names, exogenous = read.names, list(map(str, fitted._coefnames_z))
    endogenous = list(map(str, fitted._model_spec["first_stage"].lhs.column_names))
    if lost := [name for name in names if name not in (*exogenous, *endogenous)]:
        raise InferenceError(
            f"pyfixest dropped {lost[0]!r} from the first stage as collinear with the instruments. "
            "Take the redundant instrument out and fit again."
        )
    both = [(exogenous.index(name), j) for j, name in enumerate(names) if name in exogenous]
    in_first, in_second = np.array(both, dtype=np.intp).reshape(-1, 2).T
    require(len(exogenous) == fitted._Z.shape[1], "instruments")
    require_close(fitted._Z[:, in_first], fitted._X[:, in_second], "instruments")
    excluded = [j for j, name in enumerate(exogenous) if name not in names]
    instruments = [exogenous[j] for j in excluded]
    equations = Equations(
        outcome=read.counted(read.outcome),
        regressors=read.counted(read.raw("second_stage", names, fitted._X)),
        names=tuple(names),
        is_endogenous=np.isin(names, endogenous),
        instruments=read.counted(read.raw("first_stage", instruments, fitted._Z[:, excluded])),
        instrument_names=tuple(instruments),
        weights=read.weights,
        effects=tuple(read.effects),
    )
    results = FixestInstrumentalResults(read, "feols (IV)", [])
    results._equations = equations
    results._notes = [*instrument_note(equations), *results._notes]
    scores = equations.scores(results._params, read.rows)
    _check_residuals(read, scores)
    # One more step, as a share of a standard error: zero if these are the fit's instruments.
    moments = scores.basis.T @ scores.resid
    require(moments @ moments <= 1e-4 * np.mean(scores.resid**2), "coefficients")
    return results, scores


@reading_pyfixest()
def adapt_feglm(fitted: Any) -> tuple[FixestResults, Scores]:
    """The scores are those of the last reweighted least-squares step, as in pyfixest's sandwich."""
    read = Reading(fitted)
    family = FAMILIES[fitted._method]
    raw_exog = read.counted(read.raw("second_stage", read.names, fitted._X))
    # A repeated row has its share of the weight.
    share = 1 / read.given_weights if read.has_frequencies else np.ones(len(fitted._X))
    weights = read.counted(np.ravel(fitted._irls_weights) * share)
    design = np.asfortranarray(read.counted(fitted._X * np.sqrt(share)[:, np.newaxis]))
    resid = read.counted(np.ravel(fitted._u_hat) * np.sqrt(share))
    upper = np.linalg.qr(design, mode="r")
    effects = Effects(read.effects, weights) if read.effects else None
    root = np.sqrt(weights)[:, np.newaxis]
    # pyfixest absorbs only approximately, which would break the bootstrap's exact ties.
    gradient = root * effects.residualize(design / root) if effects else design
    _refuse_if_settled(read, gradient)
    scores = LinearizedScores(
        params=read.params.to_numpy(float),
        names=tuple(read.names),
        design=design,
        resid=zero_if_perfect(resid, 1e3 * np.sqrt(weights.sum())),
        root_bread=linalg.solve_triangular(upper, np.eye(len(read.names))),
        rows=read.rows,
        raw_exog=raw_exog,
        weights=weights,
        effects=effects,
        family=f"a {family} model",
        gradient=gradient,
        outcome_variances=read.counted(read.slope_and_variance[1])
        / (1 if read.weights is None else read.weights),
        prior_weights=read.weights,
    )
    # The last step's residuals sum to zero by construction; the next step's need not.
    ahead = read.counted(read.working_resid) * root[:, 0]
    try:
        check_converged(scores, replace(scores, resid=ahead).influence, bool(fitted.convergence))
    except InferenceError as error:
        if not read.n_settled:
            raise
        raise InferenceError(
            f"The outcome is predicted perfectly in {read.n_settled:,} rows, at levels of an "
            "effect where it never varies, and the fit has not converged. Drop those levels and "
            "fit again."
        ) from error
    _check_last_step(read, scores, ahead)
    fit = [("Family:", family), ("Deviance:", f"{float(np.ravel(fitted.deviance)[0]):.6g}")]
    return FixestResults(read, fitted._method.partition("-")[0], fit), scores


def _check_residuals(read: Reading, scores: Scores) -> None:
    """They depend on the outcome, regressors, effects, weights and the order of the rows."""
    if not scores.resid.any():
        return
    reported = read.counted(np.ravel(read.fitted.resid()))
    # pyfixest's tolerance is absolute, and so leaves much of the effects in a tiny outcome.
    reported = scores.effects.residualize(reported) if scores.effects else reported
    root = 1 if scores.weights is None else np.sqrt(scores.weights)
    require_close(scores.resid, reported * root, "residuals")


def _check_last_step(read: Reading, scores: LinearizedScores, ahead: FloatArray) -> None:
    """Its weights, residuals and regressors must be those that the fitted values imply."""
    fitted, (slope, variances) = read.fitted, read.slope_and_variance
    assert scores.weights is not None
    root, prior = np.sqrt(scores.weights), 1 if read.weights is None else read.weights
    implied = np.sqrt(read.counted(slope**2 / variances) * prior)
    require_close(root, implied, "fitted values", _LAST_STEP)
    require_close(scores.gradient, scores.design, "effects")
    if not scores.resid.any():
        return
    require_close(ahead, scores.resid, "fitted values", _LAST_STEP)
    # resid() is on the scale of the outcome for fepois, and of the link for feglm.
    reported = np.ravel(fitted.resid()) / (slope if fitted._method == "fepois" else 1)
    require_close(scores.resid, read.counted(reported) * root, "residuals", _LAST_STEP)
    offset = getattr(fitted, "_offset", None)
    index = read.counted(np.ravel(fitted._Y_hat_link) - (0 if offset is None else offset.ravel()))
    index = root * (scores.effects.residualize(index) if scores.effects else index)
    gap = np.linalg.norm(index - scores.gradient @ scores.params)
    require(gap <= 1e-3 * (np.linalg.norm(index) + np.linalg.norm(scores.resid)), "coefficients")


def _refuse_if_settled(read: Reading, gradient: FloatArray) -> None:
    """A regressor may have varied only in the rows that the effects predict perfectly."""
    if not read.n_settled:
        return
    own, before = (np.abs(np.diag(np.linalg.qr(x, mode="r"))) for x in (gradient, read.fitted._X))
    lost = own <= 1e-3 * before[: len(own)]
    if lost.any():
        raise InferenceError(
            f"{listed(list(compress(read.names, lost)))} varies only in rows whose outcome the "
            "effects predict perfectly, and so has no estimate. Take it out and fit again."
        )
