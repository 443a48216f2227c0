"""statsmodels' GLM, Logit, Probit, Poisson and negative binomial."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from ..._util.options import check_choice
from ..._util.storage import stored_as
from ..._util.tables import Report
from ..._util.typing import FloatArray
from ...exceptions import InferenceError
from ...fit.estimate import caution
from ...fit.scores import Scores
from ..convergence import check_converged
from .copies import bare, private_fit
from .likelihood_scores import scores_of
from .margins import Margins
from .rows import rows_of_model
from .wrapped import WrappedResults, counted_rows, is_glm, refuse_altered

# A coefficient without a standard error may hold this share of a derived quantity's variance.
_NEGLIGIBLE_SHARE = 0.01
_FEW_CLUSTERS = 20


@stored_as("likelihood-results")
class LikelihoodResults(WrappedResults):
    """A model with one linear index. ``hessian=`` chooses the bread, here and in later calls."""

    def __init__(self, fitted: Any) -> None:
        if is_glm(fitted.model):
            fit = [("Family:", _family(fitted.model)), ("Deviance:", f"{fitted.deviance:.6g}")]
        else:
            fit = [("Log-Likelihood:", f"{fitted.llf:.6g}")]
        super().__init__(fitted, fit)
        self._hessian = "observed"
        self._has_frequencies = bool(np.any(getattr(fitted.model, "freq_weights", 1) != 1))

    @property
    def lnalpha_std_err(self) -> float:
        """For a negative binomial, the standard error of the logarithm of alpha."""
        return float(np.asarray(self.bse)[-1] / np.exp(self.lnalpha))

    def summary(  # type: ignore[override]
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        yname_list: Sequence[str] | None = None,
        **options: Any,
    ) -> Report:
        """The summary of `PanelResults`; `yname_list` is another way to name the outcome."""
        yname = yname_list[0] if yname_list and yname is None else yname
        return super().summary(yname, xname, title, alpha, **options)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
    ) -> Margins:
        """Marginal effects as in statsmodels, with our covariance and degrees of freedom.

        The offset, the exposure and ``freq_weights`` count.
        """
        known, withheld = self._cov_in_parts()

        def cov_of(jacobian: FloatArray) -> FloatArray:
            cov = jacobian @ known @ jacobian.T
            lost = jacobian**2 @ withheld.diagonal() > _NEGLIGIBLE_SHARE * cov.diagonal()
            return np.where(lost | lost[:, np.newaxis], np.nan, cov)

        df = self.df_resid_inference if self.use_t else np.inf
        return Margins(bare(self._delegate), cov_of, df, at, method, atexog, dummy, count)

    def get_prediction(self, *args: Any, **kwds: Any) -> Any:
        """statsmodels' predictions, with our covariance and degrees of freedom.

        The fitted rows keep their offset and exposure; for new rows, pass those.
        """
        known, withheld = self._cov_in_parts()
        prediction = self._predicted(known, args, kwds)
        if withheld.any():
            unknown = self._predicted(withheld, args, kwds).var_pred
            blank = np.where(unknown > _NEGLIGIBLE_SHARE * prediction.var_pred, np.nan, 1)
            for part in (prediction, getattr(prediction, "linpred", None)):
                for name in {"var_pred", "linpred_se"} & set(getattr(part, "__dict__", ())):
                    setattr(part, name, getattr(part, name) * blank)
        return prediction

    def _predicted(self, cov: FloatArray, args: Sequence[Any], kwds: Mapping[str, Any]) -> Any:
        probe = bare(self._holding(cov))
        probe.df_resid = df = self.df_resid_inference
        named = dict(zip(inspect.signature(probe.get_prediction).parameters, args, strict=False))
        named |= kwds
        # statsmodels hands the fitted rows on as if they were new, which loses these two.
        for name, undo in (("offset", np.asarray), ("exposure", np.exp)):
            own = getattr(probe.model, name, None)
            if own is not None and named.get("exog") is None and named.get(name) is None:
                named[name] = undo(own)
        prediction = probe.get_prediction(**named)
        if self.use_t:  # statsmodels' delta method ignores use_t
            prediction.df, prediction.dist, prediction.dist_args = df, stats.t, (df,)
        return prediction

    def _cov_in_parts(self) -> tuple[FloatArray, FloatArray]:
        """Our covariance with zeros for what is withheld, and the model's own variances of that."""
        cov = self._contrasts.cov(self._each)
        own = self._scores.bread.diagonal() * self.scale
        return np.nan_to_num(cov), np.diag(np.where(np.isnan(cov.diagonal()), own, 0))

    def _infer(
        self, scores: Scores, cov_type: str, options: Mapping[str, Any], use_t: bool | None = None
    ) -> None:
        options = dict(options)
        hessian = options.pop("hessian", self._hessian)
        check_choice("hessian", hessian, ("observed", "expected"))
        if self._has_frequencies and str(cov_type).upper() in ("HC0", "HC1"):
            raise InferenceError(
                f"{cov_type} would take each row as one observation, which with freq_weights it "
                "is not. Use statsmodels' own cov_type='HC0', or cluster."
            )
        is_from_earlier_release = getattr(scores, "information", None) is None
        if hessian != self._hessian or (is_from_earlier_release and "_stock" in vars(self)):
            other = scores_of(self._stock, scores.rows, hessian)
            scores, self._hessian = replace(other, entity=scores.entity, time=scores.time), hessian
        super()._infer(scores, cov_type, options, use_t)
        if str(options.get("inference")).lower() == "wild":
            self._warn_of_second_index()

    def _warn_of_second_index(self) -> None:
        few = any(groups.n_levels < _FEW_CLUSTERS for groups in self._estimate.groups)
        if few and self._top.model.startswith("NegativeBinomial") and self._names[-1] == "alpha":
            note = caution(
                "The score bootstrap needs each cluster's share of the Hessian, which is only "
                "approximate when alpha is estimated. With so few clusters, compare a GLM with "
                f"family=NegativeBinomial(alpha={self._params[-1]:.4g})."
            )
            self._contrasts = replace(self._contrasts, estimate=self._estimate.noting(note))

    def _fit_notes(self) -> Sequence[str]:
        notes = ["The bread is the expected Hessian."] * (self._hessian == "expected")
        if self._has_frequencies:
            notes.append("Small-sample factors count rows, not the sum of freq_weights.")
        return notes


def adapt_likelihood(fitted: Any) -> tuple[LikelihoodResults, Scores]:
    refuse_altered(fitted)
    fitted = private_fit(fitted)
    scores = scores_of(fitted, rows_of_model(fitted.model, counted_rows(fitted.model)), "observed")
    reported = getattr(fitted, "mle_retvals", None) or {}
    converged = reported.get("converged", getattr(fitted, "converged", True))
    # The flag of 2 is BFGS's loss of precision, which it also meets at the maximum.
    check_converged(scores, scores.influence, converged or reported.get("warnflag") == 2)
    return LikelihoodResults(fitted), scores


def _family(model: Any) -> str:
    return f"{type(model.family).__name__}, {type(model.family.link).__name__.lower()} link"
