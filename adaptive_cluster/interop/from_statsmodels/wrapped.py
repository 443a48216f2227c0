"""A statsmodels fit with our inference in place of its own."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import t_test_pairwise

from ..._util.typing import BoolArray, FloatArray
from ...exceptions import DataError, InferenceError
from ...fit.scores import Scores
from ...panel.formula.audit import audit_formula
from ...panel.rows import Rows
from ...results.contrasts import Aliasing
from ...results.summary import Header, Items
from ..delta import Derived
from ..foreign import ForeignResults
from ..rows import in_order_of_fit
from .copies import bare, private_fit
from .marginaleffects import run
from .members import FACTS, PASSED_ON, REFUSED
from .predictions import Derive
from .rows import rows_of_model
from .slim import saved_for_prediction


class WrappedResults(ForeignResults):
    """Tests, intervals and summaries are ours; what `members` lists is passed to statsmodels.

    It is passed to a copy that holds our covariance, so that nothing derived from the
    covariance, such as Cook's distance in a GLM, falls back on the original one.
    """

    _PASSED_ON = PASSED_ON
    _REFUSED = REFUSED
    _FACTS = FACTS

    def __init__(self, fitted: Any, fit: Items, aliasing: Aliasing | None = None) -> None:
        model = fitted.model
        outcome = model.endog_names
        header = Header(
            type(model).__name__, str(outcome if np.ndim(outcome) == 0 else outcome[0]), fit
        )
        names = model.data.param_names
        super().__init__(fitted, names, fitted.params, header, bool(model.k_constant), aliasing)
        self._is_labelled = model.data.row_labels is not None

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwds: Any) -> Any:
        """statsmodels' predictions."""
        return self._stock_for(exog).predict(exog, transform, *args, **kwds)

    def marginaleffects(self, function: Callable[..., Any], **options: Any) -> Any:
        """Run a function of the marginaleffects package, with this fit's method of inference.

        That package knows one covariance matrix and one number of degrees of freedom. Here each
        row of its result is tested as the contrast of its gradient, as `t_test` would.

        Parameters
        ----------
        function : callable
            ``predictions``, ``comparisons``, ``slopes``, their ``avg_`` forms, or ``hypotheses``.
        **options
            Passed to it. ``vcov``, ``equivalence`` and ``joint`` are refused.

        Examples
        --------
        >>> from marginaleffects import avg_slopes  # doctest: +SKIP
        >>> res.marginaleffects(avg_slopes, variables="law")  # doctest: +SKIP
        """
        return run(function, private_fit(self._whole_stock), self._derive(), options)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> Any:
        """Test the columns of each term of the formula together."""
        return LikelihoodModelResults.wald_test_terms(
            self, skip_single, extra_constraints, combine_terms, scalar
        )

    def t_test_pairwise(
        self,
        term_name: str,
        method: str = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> Any:
        """Compare the levels of a categorical term pair by pair."""
        return t_test_pairwise(self, term_name, method, alpha, factor_labels)

    @cached_property
    def _delegate(self) -> Any:
        return self._holding(self._contrasts.cov(self._each), self._whole_stock)

    def _derive(self) -> Derive:
        return partial(Derived, self._contrasts, scale=self.scale)

    def _stock_for(self, exog: Any) -> Any:
        """What predicts for `exog`, which is None for the fitted rows."""
        if self._kept and exog is None:
            raise InferenceError("The fitted rows were removed from the result. Pass new ones.")
        return self._stock

    def _holding(self, cov: FloatArray, stock: Any) -> Any:
        """A copy of the `stock` results with `cov` for its covariance."""
        fitted = private_fit(stock)
        vars(bare(fitted)).update(
            _cache={}, cov_params_default=cov, cov_type=self.cov_type, cov_kwds=dict(self.cov_kwds)
        )
        bare(fitted).use_t = self.use_t
        return fitted

    def _without_rows(self) -> bytes:
        return saved_for_prediction(self._stock)

    def _infer(
        self, scores: Scores, cov_type: str, options: Mapping[str, Any], use_t: bool | None = None
    ) -> None:
        is_first = "_contrasts" not in vars(self)
        super()._infer(scores, cov_type, options, use_t)
        if is_first and not getattr(scores.rows, "reordered", False):
            panel = self.cov_kwds.get("entity"), self.cov_kwds.get("time")
            audit_formula(getattr(self._stock.model, "formula", None), scores.rows, *panel)

    def _rows_in(self, table: pd.DataFrame) -> Rows:
        return rows_of_model(self._stock.model, counted_rows(self._stock.model), table)

    def _known_groups(self) -> Any:
        fitted = self._stock
        if not str(fitted.cov_type).lower().startswith("cluster"):
            return None
        groups = fitted.cov_kwds["groups"]
        groups = np.transpose(groups) if isinstance(groups, tuple) else groups
        return in_order_of_fit(groups, counted_rows(fitted.model))

    def _label(self, values: FloatArray, columns: Sequence[Any] | None = None) -> Any:
        """As in statsmodels, a model of plain arrays gives plain arrays."""
        if not self._is_labelled:
            return np.array(values)
        return super()._label(values, columns)


def refuse_altered(fitted: Any) -> None:
    """Refuse a fit that does not solve its model's own equations, or has lost its data."""
    if type(bare(fitted)).__name__.startswith(("L1", "Regularized")):
        raise altered("fit_regularized")
    if getattr(bare(fitted), "constraints", None) is not None:
        raise altered("fit_constrained")
    if fitted.model.exog is None:
        raise InferenceError("This fit no longer has its data (remove_data). Fit it again.")


def altered(route: str) -> InferenceError:
    """Why our inference does not go with a way of fitting other than ``fit``."""
    if route == "fit_constrained":
        return InferenceError(
            "This fit is constrained, which the sandwich would ignore. Substitute the "
            "constraints into the model, and use .fit()."
        )
    return InferenceError(
        "This fit is regularized, so its estimates are biased and no sandwich applies. "
        f"Use .fit() rather than .{route}()."
    )


def counted_rows(model: Any) -> BoolArray:
    """The rows of positive weight, refusing weights that statsmodels let through in error."""
    weights = np.ones(len(model.exog))
    if is_glm(model):
        weights = weights * model.freq_weights * model.var_weights * model.n_trials
    elif hasattr(model, "wexog"):
        weights = weights * model.weights
    if not (weights >= 0).all():
        raise DataError("Some weights are negative or missing. Drop those rows, or give them zero.")
    return weights > 0


def is_glm(model: Any) -> bool:
    return type(model).__name__ == "GLM"
