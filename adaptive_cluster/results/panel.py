"""The results of a panel regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS, WLS, OLSResults
from statsmodels.stats.contrast import WaldTestResults

from .._util.storage import stored_as
from .._util.typing import FloatArray
from ..exceptions import DataError, InferenceWarning, NeedsRows, RefusedError, silence, warn
from ..fit.least_squares import Fit
from ..panel.engines.source import reading_again
from ..panel.formula.describe import describe_design
from ..panel.formula.design import ArrayDesign, FormulaDesign
from ..panel.formula.meaning import Column
from .base import RobustResults
from .effects import Places, places_of, solved, total
from .hypotheses import Prediction
from .slim import Remains, emptied, kept
from .summary import Header

if TYPE_CHECKING:
    from ..model import PanelOLS

# What to use in place of statsmodels' attributes, by the start of their names.
_INSTEAD = {
    ("HC", "cov_HC"): "Use get_robustcov_results('HC1') or its like.",
    ("compare_", "el_test", "conf_int_el"): "It would ignore the fit's method of inference. "
    "Use wald_test or conf_int.",
    ("t_test_pairwise",): "Pass the differences between the levels to t_test.",
    ("get_influence", "outlier_test"): "cluster_diagnostics has leverage and influence.",
}


@stored_as("panel-results")
class PanelResults(RobustResults):
    r"""A fitted `PanelOLS`, with the attributes and methods of statsmodels' regression results.

    The method of inference chosen in `PanelOLS.fit` drives `pvalues`, `conf_int`, `t_test`,
    `f_test`, `wald_test` and `summary` alike. With a sandwich covariance :math:`V`, the
    interval for :math:`c'\beta` is :math:`c'\hat\beta \pm t_{\nu} \sqrt{c'Vc}`, where
    :math:`\nu` is in `df_inference`.

    Examples
    --------
    >>> import adaptive_cluster as ac
    >>> income = ac.datasets.load_state_income()
    >>> model = ac.ols("np.log(income_pc) ~ year", income, entity="state", entity_effects=True)
    >>> res = model.fit("cluster", {"groups": "division"})
    >>> print(res.conf_int().round(4))
               0       1
    year  0.0...  0.0...
    >>> res.get_robustcov_results("cluster", groups="region").n_groups
    4
    """

    def __init__(
        self,
        model: PanelOLS,
        fit: Fit,
        cov_type: str,
        cov_kwds: Mapping[str, Any],
        use_t: bool | None,
    ) -> None:
        super().__init__(model, fit.scores.names, fit.scores.params)
        self._fit = fit
        self._infer(fit.scores, cov_type, cov_kwds, use_t)

    get_robustcov_results = reading_again(RobustResults.get_robustcov_results)

    def _serving(self, need: NeedsRows) -> PanelResults:
        """These results from finer cells, or from the rows."""
        if need.keys not in self._served:
            model = self.model._serving(need)
            options = {name: kept for name, kept in self.cov_kwds.items() if name != "description"}
            with silence():  # Warnings were given the first time.
                self._served[need.keys] = model.fit(self.cov_type, options)
        return self._served[need.keys]

    @cached_property
    def _served(self) -> dict[tuple[str, ...], PanelResults]:
        return {}

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and not hasattr(type(self), name) and hasattr(OLSResults, name):
            instead = (advice for starts, advice in _INSTEAD.items() if name.startswith(starts))
            advice = next(instead, "Fit the model with statsmodels, with any effects as dummies.")
            raise RefusedError(f"PanelResults does not have statsmodels' {name}. {advice}")
        return object.__getattribute__(self, name)

    @kept
    def nobs(self) -> int:
        """Number of rows used, each counted by its frequency."""
        # Results that were saved without their data by 0.2.0 know only their rows.
        return getattr(self._scores, "n_observations", self._scores.nobs)

    @property
    def df_resid(self) -> int:
        """Rows less parameters, absorbed effects included."""
        return self._scores.df_resid

    @kept
    def df_model(self) -> int:
        """Number of slopes: neither the constant nor absorbed effects count."""
        return len(self._names) - (self.k_constant and not self._absorbs_constant)

    @kept
    def k_constant(self) -> int:
        """1 if the regressors or the effects span a constant, else 0."""
        return int(self._absorbs_constant or self._spans_constant)

    @property
    @reading_again
    def resid(self) -> pd.Series:
        """The outcome less `fittedvalues`."""
        self._scores.require_rows("resid")
        return pd.Series(self._resid, self._scores.rows.index)

    @property
    @reading_again
    def wresid(self) -> pd.Series:
        """Residuals times the root of the weights."""
        self._scores.require_rows("wresid")
        return pd.Series(self._scores.resid, self._scores.rows.index, copy=True)

    @property
    @reading_again
    def fittedvalues(self) -> pd.Series:
        """Fitted values, absorbed effects included."""
        self._scores.require_rows("fittedvalues")
        return pd.Series(self._fit.sample.endog - self._resid, self._scores.rows.index)

    @kept
    def ssr(self) -> float:
        """Weighted sum of squared residuals."""
        return float(self._scores.resid @ self._scores.resid)

    @kept
    def centered_tss(self) -> float:
        """Weighted sum of squares of the outcome about its mean."""
        sample = self._fit.sample
        deviations = sample.endog - np.average(sample.endog, weights=sample.weights)
        return float(np.square(deviations * self._root_weights).sum())

    @kept
    def uncentered_tss(self) -> float:
        """Weighted sum of squares of the outcome."""
        return float(np.square(self._fit.sample.endog * self._root_weights).sum())

    @property
    def ess(self) -> float:
        """Explained sum of squares."""
        return (self.centered_tss if self.k_constant else self.uncentered_tss) - self.ssr

    @property
    def scale(self) -> float:
        """Residual variance: `ssr` over `df_resid`."""
        return _ratio(self.ssr, self.df_resid)

    mse_resid = scale

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The inverse of X'WX, with absorbed effects partialled out of X."""
        return self._label(self._scores.bread, self._names)

    @property
    def rsquared(self) -> float:
        """Share of the outcome's variation that the regressors and the effects explain."""
        return 1 - _ratio(self.ssr, self.ssr + self.ess)

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for all parameters, absorbed ones included."""
        return 1 - (1 - self.rsquared) * _ratio(self.nobs - self.k_constant, self.df_resid)

    @kept
    def rsquared_within(self) -> float:
        """Share explained of the variation that the effects leave; `rsquared` if there are none."""
        if not self._scores.effects:
            return self.rsquared
        return 1 - _ratio(self.ssr, self._fit.within_ss)

    @kept
    def llf(self) -> float:
        """Gaussian log-likelihood."""
        if self.ssr == 0:
            return np.inf
        spread = -self.nobs / 2 * (1 + np.log(2 * np.pi * self.ssr / self.nobs))
        pooling = self._scores.pooling
        if pooling is not None and pooling.log_weights is not None:
            return float(spread + pooling.log_weights / 2)
        return float(spread + (np.log(self._own_weights) * self._scores.frequencies).sum() / 2)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * (self.nobs - self.df_resid)

    @property
    def bic(self) -> float:
        """Schwarz's information criterion."""
        return -2 * self.llf + float(np.log(self.nobs)) * (self.nobs - self.df_resid)

    @property
    def effects(self) -> dict[str, pd.Series]:
        """The estimated absorbed effects by name, each a Series over its levels.

        The first effect holds the constant, and the first level of each later one is zero, as
        with dummies. Where that does not settle them (with slopes, nested effects, or levels
        that no rows link), these are one solution of many: only their sums are estimated.
        """
        return {} if self._effects is None else super().effects

    @reading_again
    def predict(
        self, exog: Any = None, transform: bool = True, *, effects: bool = True
    ) -> pd.Series:
        """Predict the outcome.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New data, in the form that the model was given. The fitted rows by default.
        transform : bool
            If False, `exog` holds the regressors themselves, one column for each coefficient.
        effects : bool
            Whether to add the absorbed effects. A row whose effects the fit did not estimate
            is NaN, with a warning.
        """
        regressors, index, places = self._new_rows(exog, transform, effects)
        return pd.Series(self._mean(regressors, places), index)

    @reading_again
    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        weights: Any = None,
        row_labels: Any = None,
        *,
        effects: bool = True,
    ) -> Prediction:
        """Predict with standard errors and intervals; see ``summary_frame()`` of the result.

        A bootstrap works out each row's interval in turn, so pass only the rows that you need.

        Parameters
        ----------
        exog, transform, effects
            As for `predict`. No robust method can estimate the variance of an absorbed
            effect, so that part assumes independent errors, with a warning.
        weights : array_like, optional
            Weights of new rows, which scale the variance of a new observation.
        row_labels : array_like, optional
            Labels of the predictions, in place of the index of `exog`.
        """
        regressors, index, places = self._new_rows(exog, transform, effects)
        if weights is None:
            weights = self._own_weights if exog is None else 1.0
        var_resid = self.scale / np.asarray(weights, dtype=float)
        mean = self._mean(regressors, places)
        index = index if row_labels is None else pd.Index(row_labels)
        if not places:
            return self._prediction(regressors, index, mean, var_resid)

        absorbed, factors = self._scores.effects, self._fit.sample.effects
        assert absorbed is not None
        if self.cov_type != "nonrobust":
            warn(
                "The variance of the absorbed effects in these predictions assumes independent "
                "errors. Pass effects=False for the part that is fully robust.",
                InferenceWarning,
            )
        explained = [total(solved(absorbed, factors, x), places) for x in self._scores.raw_exog.T]
        by_factor = dict(zip(factors, places, strict=True))
        ordered = [by_factor[factor] for factor in absorbed.factors]
        leverage = absorbed.inverse_information(
            [np.maximum(codes, 0) for codes, _ in ordered], [values for _, values in ordered]
        )
        var_effects = np.where(np.isnan(mean), np.nan, leverage)
        rows = regressors - np.transpose(explained)
        return self._prediction(rows, index, mean, var_resid, self.scale * var_effects)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> WaldTestResults:
        """Test the columns of each term of the formula together.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out the terms that have one column.
        extra_constraints : list of tuple, optional
            Further tests, each a name and restrictions as for `wald_test`.
        combine_terms : list of str, optional
            For each, a test of all the terms whose names contain it.
        scalar : bool
            As for `wald_test`.
        """
        columns = np.eye(len(self._fit.sample.exog_names))[:, self._fit.kept]
        slices = self._fit.sample.term_slices.items()
        terms = {name: columns[at][columns[at].any(axis=1)] for name, at in slices}
        tests = [(name, rows) for name, rows in terms.items() if len(rows) > bool(skip_single)]
        for part in combine_terms or ():
            rows = [row for name, own in terms.items() if part in name for row in own]
            if not rows:
                raise ValueError(f"combine_terms has {part!r}, which is in none of {list(terms)}.")
            tests.append((part, np.array(rows)))
        tests += extra_constraints or ()
        found = []
        for _, restrictions in tests:
            test = self.wald_test(restrictions, scalar=scalar)
            count = int(test.df_num if self.use_t else test.df_denom)
            found.append((test.statistic, float(test.pvalue), count, test.df_denom))
        names = ["statistic", "pvalue", "df_constraint", "df_denom"]
        table = pd.DataFrame(found, [name for name, _ in tests], names)
        table = table if self.use_t else table.iloc[:, :3]
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    @property
    def _absorbs_constant(self) -> bool:
        return self._scores.effects is not None and self._scores.effects.has_levels

    @cached_property
    def _spans_constant(self) -> bool:
        """Whether the regressors do, with the help of any absorbed slopes."""
        scores, root = self._scores, self._root_weights
        ones = scores.effects.residualize(np.ones(len(root))) * root if scores.effects else root
        left = ones - scores.basis @ (ones @ scores.basis)
        return bool(np.linalg.norm(left) < 1e-7 * np.linalg.norm(root))

    @property
    def _root_weights(self) -> FloatArray:
        weights = self._scores.weights
        return np.ones(self._scores.nobs) if weights is None else np.sqrt(weights)

    @property
    def _own_weights(self) -> FloatArray:
        """The weight of one observation in each row."""
        return self._root_weights**2 / self._scores.frequencies

    @property
    def _resid(self) -> FloatArray:
        return self._scores.resid / self._root_weights

    @cached_property
    @reading_again
    def _plain_model(self) -> WLS:
        """The regression as statsmodels' diagnostics expect it, if no effects are absorbed."""
        scores, sample = self._scores, self._fit.sample
        scores.require_observations("statsmodels' function")
        exog = pd.DataFrame(scores.raw_exog, scores.rows.index, self._names)
        endog = pd.Series(sample.endog, scores.rows.index, name=sample.endog_name)
        model = OLS(endog, exog) if sample.weights is None else WLS(endog, exog, sample.weights)
        return model.fit().model  # Fitting leaves arrays on the model that some of them read.

    def _new_rows(
        self, data: Any, transform: bool, effects: bool
    ) -> tuple[FloatArray, pd.Index, Places]:
        """Regressors, index and, if they are wanted, the rows' places among the effects."""
        sample = self._fit.sample
        factors = sample.effects if effects else ()
        if data is None:
            self._scores.require_rows("Prediction without new data")
            return self._scores.raw_exog, sample.rows.index, places_of(factors)
        if not transform:
            if factors:
                raise DataError(
                    "With transform=False the rows do not say their levels of the absorbed "
                    "effects. Pass effects=False, or pass the data as the model was given it."
                )
            names = tuple(self._names)
            is_named = set(names) <= set(getattr(data, "columns", ()))
            return *ArrayDesign(names, tuple(range(len(names))), is_named).exog_for(data), []
        regressors, index = sample.exog_for(data)
        regressors = regressors[:, self._fit.kept]
        if not factors:
            return regressors, index, []
        codes, slopes = sample.effect_codes_for(data), sample.slope_values_for(data)
        return regressors, index, list(zip(codes, slopes, strict=True))

    def _mean(self, regressors: FloatArray, places: Places) -> FloatArray:
        mean = regressors @ self._params
        return mean + self._effects.at(places) if places and self._effects else mean

    def _drop_data(self) -> None:
        sample = self._fit.sample
        remains: Any = Remains(sample=emptied(sample, len(sample.endog)), kept=self._fit.kept)
        self._fit = remains

    @property
    def _dropped(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for name in self._fit.sample.exog_names if name not in self._names)

    def _describe(self) -> tuple[Column, ...]:
        design = self._fit.sample.design
        return describe_design(design) if isinstance(design, FormulaDesign) else super()._describe()

    @property
    def _has_cohorts(self) -> bool:
        return any(term.cohorts for term in self._fit.sample.events)

    def _effect_names(self) -> tuple[str, ...]:
        return tuple(factor.name for factor in self._fit.sample.effects)

    def _has_constant(self) -> bool:
        return bool(self.k_constant)

    def _fit_notes(self) -> Sequence[str]:
        return self._fit.notes

    def _header(self) -> Header:
        centered = "" if self.k_constant else " (uncentered)"
        fit = [(f"R-squared{centered}:", f"{self.rsquared:.3f}")]
        if self._scores.effects:
            fit.append(("R-squared (within):", f"{self.rsquared_within:.3f}"))
        else:
            fit.append(("Adj. R-squared:", f"{self.rsquared_adj:.3f}"))
        name = (
            "PanelOLS"
            if (self._scores.pooling or self._scores).weights is None
            else "Weighted PanelOLS"
        )
        return Header(name, self._fit.sample.endog_name, fit)


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else np.nan
