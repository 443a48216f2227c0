"""A likelihood's predictions: statsmodels' values, and our inference for each one's contrast."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.base._prediction_inference import PredictionResultsBase, PredictionResultsMean

from ..._util.options import check_choice
from ..._util.typing import Alternative, FloatArray
from ...results.hypotheses import Prediction
from ..delta import Derived

Derive = Callable[[FloatArray, FloatArray], Derived]

_ALTERNATIVES: dict[str, Alternative] = {
    **dict.fromkeys(("two-sided", "2-sided", "2s"), "two-sided"),
    **dict.fromkeys(("larger", "l"), "greater"),
    **dict.fromkeys(("smaller", "s"), "less"),
}


class Predicted(PredictionResultsBase):
    """Predictions whose tests and intervals follow the fit's method of inference."""

    _derived: Derived
    # For a mean: its linear index, and the function from that to the mean.
    _through: tuple[Derived, Callable[[FloatArray], FloatArray]] | None = None

    def conf_int(self, method: str = "endpoint", alpha: float = 0.05, **_: Any) -> FloatArray:
        """A mean's interval is the image of its index's, unless `method` is ``"delta"``."""
        check_choice("method", method, ("endpoint", "delta"))
        if method == "delta" or self._through is None:
            return self._derived.intervals(alpha)
        index, to_mean = self._through
        return np.sort(to_mean(index.intervals(alpha)))

    def t_test(self, value: Any = 0, alternative: str = "two-sided") -> tuple[Any, Any]:
        """The t statistics and p-values of ``predicted = value``."""
        check_choice("alternative", alternative, _ALTERNATIVES)
        shape = np.shape(self.predicted)
        null = np.broadcast_to(value, shape).ravel()
        pvalues = self._derived.pvalues(null, _ALTERNATIVES[alternative])
        return (self.predicted - value) / self.se, pvalues.reshape(shape)


class PredictedMean(Predicted, PredictionResultsMean):
    """The same, under the names that a GLM gives them by default."""


def predict(probe: Any, derive: Derive, args: Sequence[Any], kwds: Mapping[str, Any]) -> Predicted:
    """The predictions of `probe`, a copy of statsmodels' results that is ours to change."""
    named = dict(zip(inspect.signature(probe.get_prediction).parameters, args, strict=False))
    named |= kwds
    # statsmodels hands the fitted rows on as if they were new, which loses these two.
    for name, undo in (("offset", np.asarray), ("exposure", np.exp)):
        own = getattr(probe.model, name, None)
        if own is not None and named.get("exog") is None and named.get(name) is None:
            named[name] = undo(own)
    # It returns only variances, so watch for the regressors or the gradient behind them.
    designs = _watch(probe.model, "predict", lambda args, _: args[1])
    deltas = _watch(probe, "_get_wald_nonlinear", lambda _, found: found)
    theirs = probe.get_prediction(**named)

    is_mean = isinstance(theirs, PredictionResultsMean)
    ours: Any = object.__new__(PredictedMean if is_mean else Predicted)
    vars(ours).update(vars(theirs))
    values, k = np.ravel(theirs.predicted), len(probe.params)
    if deltas:
        rows = np.transpose(deltas[0].grad()).reshape(k, -1).T
    else:
        rows = np.pad(np.asarray(designs[0], dtype=float), [(0, 0), (0, k - designs[0].shape[1])])

    if getattr(theirs, "linpred", None) is None:
        ours._derived = leading = derive(values, rows)
        ours.var_pred = leading.variances.reshape(np.shape(theirs.predicted))[()]
    else:
        linear = theirs.linpred.predicted_mean if is_mean else theirs.linpred
        slopes = (theirs.link.inverse_deriv if is_mean else theirs.deriv)(linear)
        leading = derive(linear, rows)
        ours._derived = derive(values, rows * slopes[:, np.newaxis])
        ours._through = leading, theirs.link.inverse if is_mean else theirs.func
        ours.var_pred = slopes**2 * leading.variances
        if is_mean:
            noise, labels = theirs.linpred.var_resid, theirs.row_labels
            ours.linpred = Prediction(
                linear, leading.variances, noise, leading.df, labels, leading.intervals
            )
        else:
            ours.linpred_se = np.sqrt(leading.variances)
    ours.df = one_or_each(leading.df)
    is_normal = np.isinf(leading.df).all()
    ours.dist, ours.dist_args = (stats.norm, ()) if is_normal else (stats.t, (ours.df,))
    return ours


def one_or_each(df: FloatArray) -> FloatArray | float:
    """One number, where all that have degrees of freedom have the same."""
    distinct = np.unique(df[~np.isnan(df)])
    return float(distinct[0]) if len(distinct) == 1 else df


def _watch(owner: Any, name: str, pick: Callable[[Any, Any], Any]) -> list[Any]:
    """A list that gets what `pick` makes of the arguments and result of a method's first call."""
    seen: list[Any] = []
    method = getattr(owner, name)

    def watched(*args: Any, **kwds: Any) -> Any:
        found = method(*args, **kwds)
        if not seen:
            seen.append(pick(args, found))
        return found

    setattr(owner, name, watched)
    return seen
