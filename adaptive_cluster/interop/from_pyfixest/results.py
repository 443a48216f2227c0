"""Our inference under pyfixest's names."""

import contextlib
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from ..._util.options import check_choice
from ..._util.storage import stored_as
from ...exceptions import InferenceError, RefusedError
from ...panel.rows import Rows
from ...results.summary import Header, Items
from ..detach import detached
from ..foreign import ForeignResults, pickled, reasons
from ..instruments.results import InstrumentedResults
from .agreement import reading_pyfixest
from .read import Reading


@stored_as("fixest-results")
class FixestResults(ForeignResults):
    """A fit by pyfixest. Its tables and tests are ours, under its names and statsmodels'."""

    _PASSED_ON = frozenset(
        """
        FixestFormula preconditioner convergence deviance fixef maxiter n_separation_na na_index
        resid separation_check tol
        """.split()  # noqa: SIM905
    )
    _FACTS = ("convergence", "deviance", "n_separation_na")
    _REFUSED = reasons(
        ("effects", "pyfixest estimates them with fixef()."),
        (
            "vcov get_inference",
            "it would change these results. Use get_robustcov_results, or cov_params.",
        ),
        ("wildboottest", "use get_robustcov_results('cluster', inference='wild')."),
        ("etable", "it would show the original errors. Use adaptive_cluster.table."),
        (
            "coefplot iplot",
            "it would show the original errors. Use adaptive_cluster.event_study, or tidy.",
        ),
        (
            "IV_Diag IV_weakness_test eff_F",
            "it uses the original covariance. See first_stage and effective_f.",
        ),
        (
            "aggregate ccv decompose iplot_aggregate plot_ritest ritest "
            "test_treatment_heterogeneity",
            "it has its own inference. Use the original fit.",
        ),
        (
            "add_fixest_multi_context demean drop_multicol_vars get_fit get_performance "
            "prepare_model_matrix residualize to_array update wls_transform",
            "it is a step in fitting, and would change these results.",
        ),
    )

    def __init__(self, reading: Reading, name: str, fit: Items) -> None:
        fitted = reading.fitted
        header = Header(name, str(fitted._depvar), fit)
        has_constant = fitted._has_fixef or "Intercept" in fitted._coefnames
        super().__init__(_private(fitted), reading.names, reading.params, header, has_constant)
        self._dropped, self._notes = reading.dropped, reading.notes
        self._absorbed = tuple(factor.name for factor in reading.effects)
        self._r2 = {name: float(getattr(fitted, name)) for name in ("_r2", "_adj_r2", "_r2_within")}

    @cached_property
    def model(self) -> Any:  # type: ignore[override]
        """A copy of the fit, with the names that summary_col and stargazer read."""
        return detached(self._stock, endog_names=self._top.outcome, exog_names=list(self._names))

    @property
    def df_resid(self) -> int:
        """Rows less parameters, absorbed effects included."""
        return self._scores.df_resid

    @property
    def df_model(self) -> int:
        """Number of slopes: neither the constant nor absorbed effects count."""
        return len(self._names) - ("Intercept" in self._names)

    @property
    def rsquared(self) -> float:
        """For least squares, the share of the variation that regressors and effects explain."""
        return self._measure("_r2")

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the number of parameters."""
        return self._measure("_adj_r2")

    @property
    def rsquared_within(self) -> float:
        """Share explained of the variation that the effects leave."""
        return self._measure("_r2_within")

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table of coefficients, in pyfixest's layout."""
        columns = [self.params, self.bse, self.tvalues, self.pvalues]
        table = pd.concat(columns, axis=1, keys=["Estimate", "Std. Error", "t value", "Pr(>|t|)"])
        return table.join(self.confint(alpha)).rename_axis("Coefficient")

    def coef(self) -> pd.Series:
        """pyfixest's name for `params`."""
        return self.params.rename("Estimate").rename_axis("Coefficient")

    def se(self) -> pd.Series:
        """pyfixest's name for `bse`."""
        return self.bse.rename("Std. Error").rename_axis("Coefficient")

    def tstat(self) -> pd.Series:
        """pyfixest's name for `tvalues`."""
        return self.tvalues.rename("t value").rename_axis("Coefficient")

    def pvalue(self) -> pd.Series:
        """pyfixest's name for `pvalues`."""
        return self.pvalues.rename("Pr(>|t|)").rename_axis("Coefficient")

    def confint(
        self,
        alpha: float = 0.05,
        keep: str | Sequence[str] | None = None,
        drop: str | Sequence[str] | None = None,
        exact_match: bool | None = False,
        joint: bool = False,
        seed: int | None = None,
        reps: int = 10_000,
    ) -> pd.DataFrame:
        """`conf_int` in pyfixest's layout, for the names that match `keep` and not `drop`."""
        if joint:
            raise InferenceError(
                "Joint intervals are not offered here. adaptive_cluster.event_study has "
                "simultaneous bands, and f_test tests coefficients together."
            )

        def matching(patterns: str | Sequence[str] | None) -> list[str]:
            wanted = [patterns] if isinstance(patterns, str) else patterns or ()
            wanted = [f"^{re.escape(text)}$" if exact_match else text for text in wanted]
            return [name for text in wanted for name in self._names if re.search(text, name)]

        names = dict.fromkeys(matching(keep) if keep else self._names)
        unwanted = matching(drop)
        labels = [f"{100 * share:.1f}%" for share in (alpha / 2, 1 - alpha / 2)]
        intervals = self.conf_int(alpha).set_axis(labels, axis=1)
        return intervals.loc[[name for name in names if name not in unwanted]]

    def wald_test(  # type: ignore[override]
        self,
        r_matrix: Any = None,
        q: Any = None,
        distribution: str | None = None,
        *,
        R: Any = None,
        **kwds: Any,
    ) -> ContrastResults:
        """Test the restrictions together, written as for `t_test` or as pyfixest's `R` and `q`.

        With none, all coefficients are tested. The result has ``statistic`` and ``pvalue``.
        """
        if r_matrix is not None and R is not None:
            raise ValueError("Give r_matrix or R, not both.")
        matrix = next((given for given in (r_matrix, R) if given is not None), self._each)
        if distribution is not None:
            check_choice("distribution", distribution, ("F", "chi2"))
            kwds["use_f"] = distribution == "F"
        return super().wald_test(matrix if q is None else (matrix, q), **kwds)

    def predict(
        self,
        newdata: Any = None,
        atol: float = 1e-6,
        btol: float = 1e-6,
        type: str = "link",
        se_fit: bool | None = False,
        interval: str | None = None,
        alpha: float = 0.05,
    ) -> Any:
        """pyfixest's predictions, without their errors, which would rest on its own covariance."""
        if se_fit or interval:
            raise InferenceError(
                "pyfixest's errors of prediction use its own covariance. Test a combination of "
                "coefficients with t_test, or fit with adaptive_cluster.ols and use get_prediction."
            )
        return np.array(self._stock.predict(newdata, atol=atol, btol=btol, type=type))

    def _measure(self, name: str) -> float:
        value = self._r2[name]
        if np.isnan(value):
            raise RefusedError("pyfixest has no such R-squared for this kind of fit.")
        return value

    @property
    def _fml(self) -> str:
        """The first thing that marginaleffects reads from what it takes for pyfixest's own fit."""
        raise RefusedError(
            "These results are not pyfixest's own, and a package that reads them as such would "
            "lose our inference. Use t_test or nlcom, or pass it the original fit."
        )

    def _pickled_stock(self) -> bytes:
        """A lambda in the formula's context is left out: only predicting new rows needs it."""
        context = {}
        for name, value in self._stock._context.items():
            with contextlib.suppress(Exception):  # Pickling may run any code.
                pickled(value)
                context[name] = value
        return pickled(detached(self._stock, _context=context))

    @reading_pyfixest()
    def _rows_in(self, table: pd.DataFrame) -> Rows:
        return Reading(self._stock).rows_in(table)

    def _known_panel(self) -> dict[str, Any]:
        fitted = self._stock
        entity = getattr(fitted, "_panel_id", None) or getattr(fitted, "_idname", None)
        time = getattr(fitted, "_time_id", None) or getattr(fitted, "_tname", None)
        return {role: name for role, name in (("entity", entity), ("time", time)) if name}

    @reading_pyfixest()
    def _known_groups(self) -> Any:
        fitted = self._stock
        return list(fitted._clustervar) if fitted._is_clustered else None


@stored_as("fixest-instrumental-results")
class FixestInstrumentalResults(InstrumentedResults, FixestResults):
    """An instrumental-variables fit by pyfixest."""


def _private(fitted: Any) -> Any:
    """A copy without the functions and other fits that are bound to the original."""
    twin = detached(fitted, _lookup_demeaned_data={}, _model_1st_stage=None)
    for name, value in vars(fitted).items():
        if callable(value):
            delattr(twin, name)
    # The context can be all of the caller's variables.
    named = set(re.findall(r"\w+", fitted._fml)).intersection(fitted._context or ())
    twin._context = {name: fitted._context[name] for name in named}
    return twin
