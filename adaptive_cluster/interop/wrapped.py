"""A statsmodels fit with our inference in place of its own."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.stats.contrast import t_test_pairwise

from .._typing import FloatArray
from ..contrasts import Aliasing
from ..results_base import RobustResults
from ..scores import Scores
from ..summary import Header


class WrappedResults(RobustResults):
    """Tests, intervals and summaries are ours; anything else is passed to statsmodels.

    It is passed to a copy that holds our covariance, so that nothing derived from the
    covariance, such as a marginal effect, falls back on the original one.
    """

    def __init__(self, fitted: Any, aliasing: Aliasing | None = None) -> None:
        names = [str(name) for name in fitted.model.data.param_names]
        super().__init__(fitted.model, names, np.array(fitted.params, dtype=float), aliasing)
        self._stock = fitted

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or hasattr(RobustResults, name):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return getattr(self._stock, name)

    def __dir__(self) -> list[str]:
        return sorted({*object.__dir__(self), *dir(self._stock)})

    def wald_test_terms(self, **kwds: Any) -> Any:
        """Test the columns of each term of the formula together."""
        return LikelihoodModelResults.wald_test_terms(self, **{"scalar": True, **kwds})

    def t_test_pairwise(self, term_name: str, method: str = "hs", alpha: float = 0.05) -> Any:
        """Compare the levels of a categorical term pair by pair."""
        return t_test_pairwise(self, term_name, method=method, alpha=alpha)

    def _infer(
        self, scores: Scores, cov_type: str, options: Mapping[str, Any], use_t: bool | None = None
    ) -> None:
        index = scores.rows.panel_index()
        panel: dict[str, Any] = {}
        if index is not None and scores.entity is None and scores.time is None:
            panel = dict(zip(("entity", "time"), index, strict=True))
        super()._infer(scores, cov_type, {**panel, **options}, use_t)
        self._stock = self._with_our_covariance(self._stock)

    def _with_our_covariance(self, fitted: Any) -> Any:
        is_wrapper = isinstance(fitted, ResultsWrapper)
        bare = copy.copy(fitted._results if is_wrapper else fitted)
        bare._cache = {}
        bare.cov_params_default = self._contrasts.cov(self._each)
        bare.cov_type, bare.cov_kwds, bare.use_t = self.cov_type, self.cov_kwds, self.use_t
        return type(fitted)(bare) if is_wrapper else bare

    def _label(self, values: FloatArray, columns: Sequence[Any] | None = None) -> Any:
        """As in statsmodels, a model of plain arrays gives plain arrays."""
        if self.model.data.row_labels is None:
            return np.array(values)
        return super()._label(values, columns)

    def _header(self) -> Header:
        fit = [("Log-Likelihood:", f"{self._stock.llf:#.6g}".rstrip("."))]
        return Header(type(self.model).__name__, str(self.model.endog_names), fit)

    def _has_constant(self) -> bool:
        return bool(self.model.k_constant)
