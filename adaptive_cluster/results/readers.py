"""What other packages' functions may read from a result.

statsmodels' diagnostics rebuild a regression from ``results.model`` and test it as if errors were
independent. They offer no hook, and patching them would change them for everyone. So a result
looks at who is asking for a few attributes, and answers rightly or refuses.
"""

from __future__ import annotations

import sys
from numbers import Real
from types import FrameType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from ..exceptions import InferenceError

if TYPE_CHECKING:
    from .base import RobustResults

_DATA = frozenset({"model", "resid", "wresid", "fittedvalues", "ssr", "scale", "mse_resid"})
WATCHED = _DATA | {"df_resid", "params"}

_ANALYSES = ("statsmodels.stats.", "statsmodels.graphics.", "statsmodels.sandbox.")
# These modules describe a fit, make a covariance by request, or test through the result itself.
_HARMLESS_MODULES = ("graphics.regressionplots", "stats.sandwich_covariance", "stats.contrast")
# Independent errors are the null hypothesis of the first; the others use the result's f_test.
_HARMLESS_FUNCTIONS = {"acorr_breusch_godfrey", "anova2_lm_single", "anova3_lm_single"}
# These take the labels off statsmodels' own results, and go by position.
_UNLABELLED = ("regressionplots", "outliers_influence", "sandwich_covariance")


def read(results: RobustResults, name: str, caller: FrameType) -> Any:
    """The attribute `name` as the code that runs in `caller` should see it."""
    module = _module(caller)
    if module.startswith(_ANALYSES):
        if name in _DATA:
            function = _checked_analysis(results, caller)
            if name == "model":
                return _whole_model(results, function)
        if module.endswith(_UNLABELLED) and isinstance(value := getattr(results, name), pd.Series):
            return value.to_numpy()
    elif name == "params" and module == "statsmodels.iolib.summary2":
        # summary_col's rows of effects look for the names of dummies, in a lambda.
        if caller.f_code.co_name == "<lambda>":
            names = [*results._names, *(f"C({effect})" for effect in results._overview.effects)]
            return pd.Series(results._params, results._names).reindex(names)
    elif name == "params" and module == "maketables.extractors":
        # It takes whatever has params for a fit of statsmodels. An error sends it on to our hooks.
        raise InferenceError("maketables would leave out the absorbed effects. Use table().")
    elif name == "df_resid" and module.startswith("marginaleffects."):
        return _one_df(results)
    elif module.startswith("stargazer."):
        if name == "df_resid":
            return _TwoDfs(results.df_resid, getattr(results._model_test, "df_denom", None))
        if name == "resid" and results._scores.is_least_squares:
            return results._scores.resid  # weighted, as the residual standard error is
        if name == "resid" and callable(method := getattr(results, name)):  # as in pyfixest
            return method()
    return object.__getattribute__(results, name)


def _one_df(results: RobustResults) -> float:
    """The degrees of freedom of every test, if one number and one matrix tell it all."""
    estimate, student = results._estimate, results._contrasts.student
    has_one_df = estimate.df is None or isinstance(estimate.df, Real) or not results.use_t
    if has_one_df and estimate.reference is None and estimate.variance is None:
        return float(student.degrees_of_freedom(np.ones((1, 1)))[0])
    raise InferenceError(
        f"marginaleffects takes one covariance matrix and one t distribution, and {estimate.label} "
        "gives each quantity a test of its own. Call it through the result, as in "
        "res.marginaleffects(avg_slopes, variables='x'); for a joint test, use f_test."
    )


def _checked_analysis(results: RobustResults, caller: FrameType) -> str:
    """The name of the function that the user called, unless it would ignore our inference."""
    frames, frame = [], caller
    while frame is not None:
        if _module(frame).startswith(_ANALYSES):
            frames.append(frame)
        frame = frame.f_back  # type: ignore[assignment]
    entry, functions = frames[-1], [frame.f_code.co_name for frame in frames]
    owner = entry.f_locals.get("self")
    name = entry.f_code.co_name if owner is None else type(owner).__name__
    is_harmless = (
        _module(entry).endswith(_HARMLESS_MODULES)
        or name.endswith("Influence")
        or _HARMLESS_FUNCTIONS.intersection(functions)
        or functions[0] == "anova_single"  # It has yet to look at the type that was asked for.
    )
    if results.cov_type != "nonrobust" and not is_harmless:
        raise InferenceError(
            f"statsmodels' {name} assumes independent errors, and would ignore this fit's "
            f"cov_type={results.cov_type!r}. Put the terms in question into the model and use "
            "wald_test or wald_test_terms, or pass it a fit with cov_type='nonrobust'."
        )
    return name


def _whole_model(results: RobustResults, function: str) -> Model:
    """A statsmodels model with all the regressors of the fit."""
    if isinstance(results.model, Model):
        return results.model
    if function in ("anova_lm", "t_test_pairwise"):
        raise InferenceError(
            f"statsmodels' {function} reads the formula from a model of its own. Use "
            "wald_test_terms or t_test, which follow this fit's method of inference."
        )
    if results._overview.effects or not hasattr(type(results), "_plain_model"):
        lacking = "absorbed effects" if results._overview.effects else "estimator"
        raise InferenceError(
            f"statsmodels' {function} would work on the regressors alone, knowing nothing of "
            f"this fit's {lacking}. Pass it a fit by statsmodels, with any effects as dummies."
        )
    return results._plain_model  # type: ignore[attr-defined]


class _TwoDfs(float):
    """stargazer prints one number beside the residual standard error and beside F."""

    of_test: float | None

    def __new__(cls, residual: float, of_test: float | None = None) -> _TwoDfs:
        both = super().__new__(cls, residual)
        both.of_test = of_test
        return both

    def __format__(self, spec: str) -> str:
        if sys._getframe(1).f_code.co_name != "_generate_f_statistic":
            return super().__format__(spec)
        return "resampled" if self.of_test is None else f"{round(self.of_test, 1):.10g}"


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))
