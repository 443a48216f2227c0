"""statsmodels' GLM, Logit, Probit, Poisson and negative binomial."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._util.options import check_choice
from ..._util.storage import stored_as
from ..._util.tables import Report
from ...exceptions import InferenceError
from ...fit.estimate import caution
from ...fit.least_squares import fit_sample
from ...fit.scores import Scores
from ...results.contrasts import Aliasing
from ..convergence import check_converged
from ..least_squares import aliasing_of, sample_of
from .copies import bare, private_fit
from .likelihood_scores import Collinear, scores_of
from .margins import Margins
from .predictions import Predicted, predict
from .rows import rows_of_model
from .wrapped import WrappedResults, counted_rows, is_glm, refuse_altered

_FEW_CLUSTERS = 20


@stored_as("likelihood-results")
class LikelihoodResults(WrappedResults):
    """A model with one linear index. ``hessian=`` chooses the bread, here and in later calls."""

    def __init__(self, fitted: Any, aliasing: Aliasing | None = None) -> None:
        if is_glm(fitted.model):
            fit = [("Family:", _family(fitted.model)), ("Deviance:", f"{fitted.deviance:.6g}")]
        else:
            fit = [("Log-Likelihood:", f"{fitted.llf:.6g}")]
        super().__init__(fitted, fit, aliasing)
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
        """Marginal effects as in statsmodels, each tested as the contrast of its gradient.

        The offset, the exposure and ``freq_weights`` count.
        """
        return Margins(bare(self._delegate), self._derive(), at, method, atexog, dummy, count)

    def get_prediction(self, *args: Any, **kwds: Any) -> Predicted:
        """statsmodels' predictions, each tested as the contrast of its gradient.

        The fitted rows keep their offset and exposure; for new rows, pass those.
        """
        stock = self._stock_for(args[0] if args else kwds.get("exog"))
        probe = bare(self._holding(np.zeros_like(self._each), stock))
        vars(probe)["scale"] = self.scale
        return predict(probe, self._derive(), args, kwds)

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
            other = scores_of(self._stock, scores.rows, hessian, self._aliasing)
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
        return [*notes, *self._notes]


def adapt_likelihood(fitted: Any) -> tuple[LikelihoodResults, Scores]:
    refuse_altered(fitted)
    fitted = private_fit(fitted)
    model, aliasing = fitted.model, None
    notes: Sequence[str] = ()
    rows = rows_of_model(model, keep := counted_rows(model))
    try:
        scores = scores_of(fitted, rows, "observed")
    except Collinear:
        if not is_glm(model):  # Only a GLM is fitted by a pseudoinverse.
            raise
        exog = np.asarray(model.exog, dtype=float)[keep]
        index = "index", exog @ np.asarray(fitted.params)
        plain = fit_sample(sample_of(index, (model.exog_names, exog), rows))
        aliasing, notes = aliasing_of(plain), plain.notes
        scores = scores_of(fitted, rows, "observed", aliasing)
    reported = getattr(fitted, "mle_retvals", None) or {}
    converged = reported.get("converged", getattr(fitted, "converged", True))
    # The flag of 2 is BFGS's loss of precision, which it also meets at the maximum.
    check_converged(scores, scores.influence, converged or reported.get("warnflag") == 2)
    results = LikelihoodResults(fitted, aliasing)
    results._notes = notes
    return results, scores


def _family(model: Any) -> str:
    return f"{type(model.family).__name__}, {type(model.family.link).__name__.lower()} link"
