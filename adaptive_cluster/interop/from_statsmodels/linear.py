"""statsmodels' OLS and WLS."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..._util.storage import stored_as
from ...exceptions import DataError
from ...fit.least_squares import Fit, fit_sample
from ...fit.scores import Scores
from ...panel.columns import check_finite
from ...panel.sample import Sample
from ...results.hypotheses import Prediction
from ..detach import detached
from ..least_squares import aliasing_of, check_same_fit, sample_of
from .copies import bare, private_fit
from .rows import rows_of_model
from .wrapped import WrappedResults, counted_rows, refuse_altered


@stored_as("linear-results")
class LinearResults(WrappedResults):
    """An OLS or WLS fit. Rows of zero weight do not count, as in our own models."""

    def __init__(self, fitted: Any) -> None:
        self._fit = _with_stated_df(fit_sample(_sample_of(fitted.model)), fitted)
        check_same_fit(fitted.params, self._fit)
        centered = "" if fitted.model.k_constant else " (uncentered)"
        fit = [(f"R-squared{centered}:", f"{fitted.rsquared:.3f}")]
        super().__init__(fitted, fit, aliasing_of(self._fit))

    @property
    def df_resid(self) -> int:
        """Rows less parameters."""
        return self._scores.df_resid

    def get_prediction(
        self, exog: Any = None, transform: bool = True, weights: Any = None, row_labels: Any = None
    ) -> Prediction:
        """Predict with standard errors and intervals; see ``summary_frame()`` of the result."""
        # Predicting with the identity for coefficients returns the design of the new rows.
        stock = bare(self._stock_for(exog))
        design = detached(stock, params=self._each).predict(exog, transform=transform)
        index = self.model.data.row_labels if exog is None else getattr(design, "index", None)
        rows = np.atleast_2d(np.asarray(design, dtype=float))
        if weights is None:
            weights = self.model.weights if exog is None else 1.0
        with np.errstate(divide="ignore"):
            var_resid = self.ssr / self.df_resid / np.asarray(weights, dtype=float)
        labels = index if row_labels is None else row_labels
        return self._prediction(rows, labels, rows @ self._params, var_resid)

    def _fit_notes(self) -> Sequence[str]:
        return self._fit.notes


@stored_as("stated-df-scores")
@dataclass(frozen=True, eq=False, kw_only=True)
class StatedScores(Scores):
    """Scores of a model whose ``df_resid`` was lowered by hand, as after demeaning."""

    n_unseen: int

    @property
    def df_resid(self) -> int:
        return super().df_resid - self.n_unseen


def adapt_linear(fitted: Any) -> tuple[LinearResults, Scores]:
    refuse_altered(fitted)
    results = LinearResults(private_fit(fitted))
    return results, results._fit.scores


def _sample_of(model: Any) -> Sample:
    if np.ndim(model.endog) > 1:
        raise DataError(
            f"The outcome has several columns ({', '.join(map(str, model.endog_names[:3]))}, ...), "
            "as a formula makes of text or True/False. Convert it to numbers."
        )
    weights = np.broadcast_to(np.asarray(model.weights, dtype=float), len(model.endog))
    keep = counted_rows(model)
    rows, used = rows_of_model(model, keep), slice(None) if keep.all() else keep
    outcome, regressors = (
        (model.endog_names, model.endog[used]),
        (model.exog_names, model.exog[used]),
    )
    sample = sample_of(outcome, regressors, rows, weights[used])
    check_finite(sample.endog, f"The outcome {model.endog_names!r}", rows.index)
    return sample


def _with_stated_df(fit: Fit, fitted: Any) -> Fit:
    n_unseen = round(len(fitted.model.endog) - fitted.model.rank - fitted.df_resid)
    if not n_unseen:
        return fit
    state = {field.name: getattr(fit.scores, field.name) for field in fields(fit.scores)}
    scores = StatedScores(**state, n_unseen=n_unseen)
    note = (
        f"The model's df_resid was set to {fitted.df_resid:,.0f}. As in statsmodels, clustered "
        "errors count only the regressors; adaptive_cluster.ols can absorb effects."
    )
    return replace(fit, scores=scores, notes=(*fit.notes, note))
