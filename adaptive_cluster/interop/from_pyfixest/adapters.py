"""pyfixest's feols, with or without instruments, fepois and feglm."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, stats

from ..._util.typing import FloatArray
from ...exceptions import InferenceError
from ...fit.effects import Effects
from ...fit.least_squares import fit_sample, zero_if_perfect
from ...fit.scores import Scores
from ...inference.linearized import LinearizedScores
from ..convergence import check_converged
from ..foreign import reading
from ..instruments.equations import Equations
from ..instruments.results import instrument_note
from ..least_squares import check_same_fit, sample_of
from .read import TESTED, Reading
from .results import FixestInstrumentalResults, FixestResults

_FAMILIES = {"fepois": "Poisson", "feglm-logit": "logit", "feglm-probit": "probit"}


@reading("pyfixest", TESTED)
def adapt_feols(fitted: Any) -> tuple[FixestResults, Scores]:
    if fitted._method == "did2s":
        raise InferenceError(
            "did2s is not supported: its errors allow for a first stage that ours would ignore."
        )
    read, names = Reading(fitted), list(map(str, fitted._coefnames))
    exog = read.repeated(read.raw("second_stage", names, fitted._X))
    outcome = fitted._depvar, read.repeated(read.outcome)
    fit = fit_sample(sample_of(outcome, (names, exog), read.rows, read.weights, read.effects))
    if len(fit.kept) < len(names):
        raise InferenceError(" ".join([*fit.notes, "Take it out and fit again."]))
    check_same_fit(fitted._beta_hat, fit)
    measures = (("R-squared:", fitted._r2), ("R-squared (within):", fitted._r2_within))
    shown = [(label, f"{value:.3f}") for label, value in measures if not np.isnan(value)]
    results = FixestResults(read, "feols", shown)
    results._fit = fit
    return results, fit.scores


@reading("pyfixest", TESTED)
def adapt_feiv(fitted: Any) -> tuple[FixestResults, Scores]:
    read = Reading(fitted)
    names, exogenous = list(map(str, fitted._coefnames)), list(map(str, fitted._coefnames_z))
    endogenous = list(map(str, fitted._model_spec["first_stage"].lhs.column_names))
    if lost := [name for name in names if name not in (*exogenous, *endogenous)]:
        raise InferenceError(
            f"pyfixest dropped {lost[0]!r} from the first stage as collinear with the instruments. "
            "Take the redundant instrument out and fit again."
        )
    excluded = [j for j, name in enumerate(exogenous) if name not in names]
    instruments = [exogenous[j] for j in excluded]
    equations = Equations(
        outcome=read.repeated(read.outcome),
        regressors=read.repeated(read.raw("second_stage", names, fitted._X)),
        names=tuple(names),
        is_endogenous=np.isin(names, endogenous),
        instruments=read.repeated(read.raw("first_stage", instruments, fitted._Z[:, excluded])),
        instrument_names=tuple(instruments),
        weights=read.weights,
        effects=tuple(read.effects),
    )
    results = FixestInstrumentalResults(read, "feols (IV)", [])
    results._equations = equations
    results._notes = [*instrument_note(equations), *results._notes]
    return results, equations.scores(results._params, read.rows)


@reading("pyfixest", TESTED)
def adapt_feglm(fitted: Any) -> tuple[FixestResults, Scores]:
    """The scores are those of the last reweighted least-squares step, as in pyfixest's sandwich."""
    read, names = Reading(fitted), list(map(str, fitted._coefnames))
    family = _FAMILIES[fitted._method]
    raw_exog = read.repeated(read.raw("second_stage", names, fitted._X))
    # A repeated row has its share of the weight.
    share = np.ones(len(fitted._X)) if read.repeats is None else 1 / read.given_weights
    weights = read.repeated(np.ravel(fitted._irls_weights) * share)
    design = np.asfortranarray(read.repeated(fitted._X * np.sqrt(share)[:, np.newaxis]))
    resid = read.repeated(np.ravel(fitted._u_hat) * np.sqrt(share))
    upper = np.linalg.qr(design, mode="r")
    effects = Effects(read.effects, weights) if read.effects else None
    root = np.sqrt(weights)[:, np.newaxis]
    scores = LinearizedScores(
        params=np.array(fitted._beta_hat, dtype=float).ravel(),
        names=tuple(names),
        design=design,
        resid=zero_if_perfect(resid, 1e3 * np.sqrt(weights.sum())),
        root_bread=linalg.solve_triangular(upper, np.eye(len(names))),
        rows=read.rows,
        raw_exog=raw_exog,
        weights=weights,
        effects=effects,
        family=f"a {family} model",
        # pyfixest absorbs only approximately, which would break the bootstrap's exact ties.
        gradient=root * effects.residualize(design / root) if effects else design,
        outcome_variances=read.repeated(_variances(fitted))
        / (1 if read.weights is None else read.weights),
        prior_weights=read.weights,
    )
    # The last step's residuals sum to zero by construction; the next step's need not.
    ahead = read.repeated(_working_resid(fitted, read.outcome)) * root[:, 0]
    check_converged(scores, replace(scores, resid=ahead).influence, bool(fitted.convergence))
    fit = [("Family:", family), ("Deviance:", f"{float(np.ravel(fitted.deviance)[0]):.6g}")]
    return FixestResults(read, fitted._method.partition("-")[0], fit), scores


def _variances(fitted: Any) -> FloatArray:
    mean = np.ravel(fitted._Y_hat_response)
    variances = mean if fitted._method == "fepois" else mean * (1 - mean)
    return np.maximum(variances, np.finfo(float).tiny)


def _working_resid(fitted: Any, outcome: FloatArray) -> FloatArray:
    """The residuals on the scale of the link."""
    mean, index = np.ravel(fitted._Y_hat_response), np.ravel(fitted._Y_hat_link)
    slopes = {
        "fepois": mean,
        "feglm-logit": mean * (1 - mean),
        "feglm-probit": stats.norm.pdf(index),
    }
    slope = slopes[fitted._method]
    return np.divide(outcome - mean, slope, out=np.zeros(len(mean)), where=slope > 0)
