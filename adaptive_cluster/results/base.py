"""The inference half of a results object, shared by our fits and other packages' fits."""

from __future__ import annotations

import copy
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, TypeVar, get_args

import numpy as np
import pandas as pd
from statsmodels.iolib.smpickle import save_pickle
from statsmodels.regression.linear_model import RegressionResultsWrapper
from statsmodels.stats.contrast import ContrastResults

from .. import cov_types
from .._util.options import check_choice
from .._util.tables import FrameReport, Report
from .._util.typing import Alternative, FloatArray
from ..covariance.cautions import cluster_notes, treated_notes
from ..discovery.clustering import Clustering
from ..exceptions import InferenceError, InferenceWarning, warn
from ..fit.estimate import Estimate, JointTest, Reference
from ..fit.scores import Scores
from ..panel.formula.made_elsewhere import Coding, describe_names
from ..panel.formula.meaning import Column
from .cohorts import cohorts_of, numbered
from .contrasts import Aliasing, Contrasts
from .effects import WithEffects
from .figures import mean_figures
from .for_maketables import ForMaketables
from .hypotheses import ContrastTest, Prediction, joint_result, predicted
from .marked import rows_marked, variable_in
from .quantities import WithQuantities
from .readers import WATCHED, read
from .restrictions import places_among, read_restrictions
from .slim import Remains, kept, strip
from .summary import Header, Overview, Summary, overview_of
from .terms import Patterns
from .version1 import upgraded

Self = TypeVar("Self", bound="RobustResults")


class RobustResults(WithEffects, WithQuantities, ForMaketables, RegressionResultsWrapper):
    """Estimates with one method of inference, which drives every test and interval.

    statsmodels' ecosystem looks for its wrapper class, none of whose forwarding is used.
    """

    __dir__ = object.__dir__

    model: Any
    cov_type: str
    cov_kwds: dict[str, Any]
    _contrasts: Contrasts
    # The values of the `kept` properties, once the data is removed.
    _kept: Mapping[str, Any] = MappingProxyType({})
    _record: tuple[Column, ...] | None = None
    # Regressors that another package left out as collinear.
    _dropped: tuple[str, ...] = ()

    def __init__(
        self, model: Any, names: Sequence[str], params: FloatArray, aliasing: Aliasing | None = None
    ) -> None:
        self.model = model
        self._names, self._params, self._aliasing = list(names), params, aliasing

    def __getattribute__(self, name: str) -> Any:
        if name in WATCHED:
            return read(self, name, sys._getframe(1))
        return object.__getattribute__(self, name)

    def _infer(
        self, scores: Scores, cov_type: str, options: Mapping[str, Any], use_t: bool | None = None
    ) -> None:
        cov_type = cov_types.canonical_name(cov_type)
        scores = cov_types.with_panel(scores, options)
        if "_contrasts" in vars(self) and scores.rows is not self._scores.rows:
            self._record = None  # A table that has just been passed may show the base levels.
        if self._has_cohorts and not scores.cohorts:
            scores = replace(scores, cohorts=numbered(scores.names, cohorts_of(self._columns)))
        earlier = None
        if cov_type == "cluster" and options.get("groups") is None:
            earlier = self._earlier_groups()
        if earlier is None:
            estimate = cov_types.compute(scores, cov_type, options)
        else:
            estimate = cov_types.compute(scores, cov_type, {**options, "groups": earlier})
            estimate = estimate.noting(
                "No groups were given, so those of the earlier fit are used."
            )
            options = {**options, "groups": self.cov_kwds.get("groups", earlier)}
        self.cov_type = cov_type
        use_t = options.get("use_t") if use_t is None else use_t
        use_t = estimate.use_t and estimate.df is not None if use_t is None else bool(use_t)
        self._contrasts = Contrasts(scores, estimate, use_t, self._aliasing)
        self.cov_kwds = {**options, "use_t": use_t, "description": " ".join(estimate.notes)}

    def _earlier_groups(self) -> Any:
        """The groups that this result was given or found, if it has been through `_infer`."""
        if "_contrasts" not in vars(self):
            return None
        given, used = self.cov_kwds.get("groups"), self._estimate.groups
        if self.clusters is not None or self.cov_type not in ("cluster", "menzel"):
            return self.clusters
        # Codes cannot have been reordered since the fit, as the caller's array can.
        return used[0] if given is not None and len(used) == 1 else given

    def get_robustcov_results(
        self: Self, cov_type: str = "HC1", use_t: bool | None = None, **kwds: Any
    ) -> Self:
        """The same fit with another method of inference. Nothing is refitted or changed.

        Parameters
        ----------
        cov_type : str
            Any name that `PanelOLS.fit` takes.
        use_t : bool, optional
            Whether to use t rather than normal critical values.
        **kwds
            What `PanelOLS.fit` takes as ``cov_kwds``. For ``"cluster"``, ``groups`` defaults to
            the groups that this fit was given or found, and then to the entity.
        """
        if self._kept:
            raise InferenceError(
                "Another method needs the data, which was removed from the result. Fit again."
            )
        twin = copy.copy(self)
        twin._infer(self._scores, cov_type, kwds, use_t)
        return twin

    @property
    def _scores(self) -> Scores:
        return self._contrasts.scores

    @property
    def _estimate(self) -> Estimate:
        return self._contrasts.estimate

    @property
    def _reference(self) -> Reference:
        return self._contrasts.reference

    @property
    def use_t(self) -> bool:
        """Whether critical values come from the t distribution rather than the normal."""
        return self._contrasts.use_t

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._label(self._params)

    @property
    def bse(self) -> pd.Series:
        """Standard errors; NaN, with a reason in `notes`, where none can be given."""
        return self._label(np.sqrt(self._contrasts.variances(self._each)))

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of zero coefficients."""
        return self._label(self._pvalues)

    @property
    def df_inference(self) -> pd.Series:
        """Degrees of freedom of each coefficient's t distribution; infinite for the normal."""
        return self._label(self._contrasts.degrees_of_freedom(self._each))

    @property
    def df_resid_inference(self) -> float:
        """The smallest of `df_inference`, for code that expects one number."""
        df = replace(self._contrasts, use_t=True).degrees_of_freedom(self._each)
        return float(np.fmin.reduce(df))

    @property
    def n_groups(self) -> int | tuple[int, ...] | None:
        """Number of clusters, one for each dimension if there are several."""
        counts = tuple(groups.n_levels for groups in self._estimate.groups)
        return counts[0] if len(counts) == 1 else counts or None

    @property
    def clusters(self) -> Clustering | None:
        """The clusters that were found, or passed as a `Clustering`; else None."""
        return self._estimate.clusters

    @property
    def details(self) -> dict[str, Any]:
        """What else the method reports, such as the estimates of each cluster."""
        return dict(self._estimate.details)

    @kept
    def notes(self) -> list[str]:
        """The sentences at the foot of the summary."""
        joint = self._joint
        omitted = [f"The joint F test is omitted. {joint}"] if isinstance(joint, str) else []
        cautions = treated_notes(self._estimate, self._scores)
        inference = self.cov_kwds.get("inference", "auto" if self.cov_type == "adaptive" else None)
        # "auto" allows for few and unequal clusters, and has its own notes where it cannot.
        if str(inference).lower() != "auto":
            cautions = [*cluster_notes(self._estimate, self._scores), *cautions]
        return [*self._estimate.notes, *cautions, *self._fit_notes(), *omitted]

    @property
    def fvalue(self) -> float:
        """F statistic of the hypothesis that all slopes are zero; NaN if it cannot be tested."""
        return self._model_test.statistic

    @property
    def f_pvalue(self) -> float:
        """p-value of `fvalue`."""
        return self._model_test.pvalue

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Intervals of the values that the two-sided test does not reject at `alpha`.

        `cols` chooses coefficients, by name or by position.
        """
        if cols is None:
            return self._label(self._contrasts.intervals(self._each, alpha), [0, 1])
        places = self._places(cols)
        ends = np.full((len(self._names), 2), np.nan)
        ends[places] = self._contrasts.intervals(self._each[places], alpha)
        return self._label(ends, [0, 1]).take(places, axis=0)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> pd.DataFrame:
        """The covariance of the estimates, of those in `column`, or of ``r_matrix @ params``.

        With `other`, that between ``r_matrix @ params`` and ``other @ params``. statsmodels'
        `scale` and `cov_p` are refused, since they would replace the fit's covariance.
        """
        self._require_own_covariance(cov_p, scale=scale)
        if r_matrix is not None and column is not None:
            raise ValueError("Give r_matrix or column, not both.")
        if other is not None:
            if r_matrix is None:
                raise ValueError("other can only be given with r_matrix.")
            left, right = self._parse(r_matrix)[0], self._parse(other)[0]
            return self._contrasts.cov(np.vstack([left, right]))[: len(left), len(left) :]
        if r_matrix is not None:
            return self._contrasts.cov(self._parse(r_matrix)[0])
        if column is not None:
            block = self._contrasts.cov(self._each[self._places(column)])
            return block if np.ndim(column) else block[0, 0]
        return self._label(self._contrasts.cov(self._each), self._names)

    def t_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        use_t: bool | None = None,
        *,
        alternative: Alternative = "two-sided",
    ) -> ContrastResults:
        """Test each of the restrictions ``R @ params = q`` on its own.

        Parameters
        ----------
        r_matrix : str, array_like, Series, DataFrame, dict or tuple
            Restrictions such as ``"x = 1, x - z = 0"``, a matrix R, or a pair (R, q). A Series
            or a frame is read by its labels, with zero for the coefficients that it leaves
            out. A dict gives values, as in statsmodels: ``{"x": 1}`` is ``"x = 1"``.
        cov_p : array_like, optional
            Only the fit's own covariance is accepted; for another, see `get_robustcov_results`.
        use_t : bool, optional
            Overrides the fit's choice of critical values.
        alternative : {"two-sided", "greater", "less"}
            What the contrast is, relative to q, if the restriction fails.
        """
        check_choice("alternative", alternative, get_args(Alternative))
        self._require_own_covariance(cov_p)
        contrasts, values = self._parse(r_matrix)
        source = self._contrasts if use_t is None else replace(self._contrasts, use_t=use_t)
        effect, sd = contrasts @ self._params, np.sqrt(source.variances(contrasts))
        if np.isnan(sd).any():
            warn(
                "A contrast has no standard error: it is not identified, or rests on single "
                "clusters or on a coefficient that has none. Its test is NaN.",
                InferenceWarning,
            )
        return ContrastTest(
            effect,
            sd,
            (effect - values) / sd,
            source.pvalues(contrasts, values, alternative),
            source.degrees_of_freedom(contrasts),
            partial(source.intervals, contrasts),
        )

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """Test the restrictions together on the F scale; see `wald_test`."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> ContrastResults:
        """Test the restrictions together, on the F scale if `use_f` and else the chi-squared.

        `r_matrix` and `cov_p` are as for `t_test`, and `use_f` follows `use_t` by default.
        `invcov` is refused, and so is any `df_constraints` but the number of restrictions.
        With ``scalar=False`` the statistic is a 1 by 1 array.
        """
        self._require_own_covariance(cov_p, invcov=invcov)
        restrictions, values = self._parse(r_matrix)
        if df_constraints not in (None, len(restrictions)):
            raise InferenceError(
                f"df_constraints={df_constraints} differs from the {len(restrictions)} "
                "restrictions. Leave out the restrictions that follow from the others."
            )
        use_f = self.use_t if use_f is None else use_f
        resampled = self._estimate.reference is not None
        source = self._contrasts
        if not (use_f or resampled):
            source = replace(source, estimate=replace(self._estimate, df=None))
        test = source.joint(restrictions, values)
        return joint_result(
            test, len(restrictions), use_f=use_f, resampled=resampled, scalar=scalar is not False
        )

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        slim: bool = False,
        *,
        keep: Patterns = None,
        drop: Patterns = None,
    ) -> Report:
        """The fit, the coefficients and notes on the inference, as text, HTML or LaTeX.

        `keep` and `drop` choose the coefficients to show, by name, term or regular expression:
        ``drop="C(state)"`` leaves out all those dummies.
        """
        return Summary.of(self, yname, xname, alpha, keep, drop).as_report(title, slim)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
        *,
        keep: Patterns = None,
        drop: Patterns = None,
    ) -> FrameReport:
        """The summary with data frames as its ``tables``."""
        return Summary.of(self, yname, xname, alpha, keep, drop).as_frames(title, float_format)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the results to a path or a file. `load` reads them back.

        With `remove_data`, the file holds a copy that `remove_data` has made small.
        """
        saved = copy.copy(self) if remove_data else self
        if remove_data:
            saved.remove_data()
        save_pickle(saved, fname)

    def remove_data(self) -> None:
        """Let go of everything that has an entry for each row. No other object is changed.

        The summary, the measures of fit, prediction for new rows and tests that rest on the
        covariance go on working. A bootstrap keeps each coefficient's p-value and its 90%, 95%
        and 99% intervals. What needs the rows is refused, and so is prediction with ``lag``,
        ``event`` or a trend in dates.
        """
        if not self._kept:
            strip(self)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in (vars(self) | {"_record": self._columns}).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
            or isinstance(value, Remains)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(upgraded(state))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: cov_type={self.cov_type!r}; call summary() to read it>"

    @property
    def _each(self) -> FloatArray:
        return np.eye(len(self._names))

    @property
    def _columns(self) -> tuple[Column, ...]:
        """What each regressor is, those that were dropped included."""
        if self._record is None:
            self._record = self._describe()
        return self._record

    @kept
    def _rows_marked(self) -> dict[str, float]:
        sample = getattr(vars(self).get("_fit"), "sample", None)
        return rows_marked(self._columns, self._scores, sample)

    @kept
    def _mean_figures(self) -> dict[float, dict[str, FloatArray]]:
        return mean_figures(self)

    @cached_property
    def _pvalues(self) -> FloatArray:
        return self._contrasts.pvalues(self._each, np.zeros(len(self._names)), "two-sided")

    @kept
    def _overview(self) -> Overview:
        return overview_of(self)

    @kept
    def _model_test(self) -> JointTest:
        return (
            self._joint if isinstance(self._joint, JointTest) else JointTest(np.nan, np.nan, np.nan)
        )

    @cached_property
    def _joint(self) -> JointTest | str | None:
        """The test of all slopes, or why it cannot be done; None if there is nothing to test."""
        if self._has_cohorts:  # Hundreds of effects, with and without controls, are no hypothesis.
            return None
        slopes = self._contrasts.slopes(self._has_constant())
        if not len(slopes) or np.isnan(self._estimate.cov).all():
            return None
        try:
            return self._contrasts.joint(slopes, np.zeros(len(slopes)))
        except InferenceError as error:
            return str(error)

    def _parse(self, hypotheses: Any) -> tuple[FloatArray, FloatArray]:
        return read_restrictions(hypotheses, self._names)

    def _places(self, columns: Any) -> list[int]:
        return places_among([columns] if np.ndim(columns) == 0 else columns, self._names)

    def _require_own_covariance(self, cov_p: Any, **others: Any) -> None:
        """statsmodels' anova_lm passes the fit's own covariance back as `cov_p`."""
        if cov_p is not None and not np.array_equal(cov_p, self.cov_params(), equal_nan=True):
            others["cov_p"] = cov_p
        for name, value in others.items():
            if value is not None:
                raise InferenceError(
                    f"{name} is refused: a result uses its own covariance, with the distribution "
                    "that goes with it. For another, call get_robustcov_results."
                )

    def _label(self, values: FloatArray, columns: Sequence[Any] | None = None) -> Any:
        if columns is None:
            return pd.Series(values, self._names, copy=True)
        return pd.DataFrame(values, self._names, columns, copy=True)

    def _prediction(
        self,
        rows: FloatArray,
        index: pd.Index | None,
        mean: FloatArray,
        var_resid: FloatArray | float,
        var_effects: FloatArray | None = None,
    ) -> Prediction:
        """A prediction that depends on the coefficients through `rows`."""
        return predicted(self._contrasts, rows, index, mean, var_resid, var_effects)

    def _describe(self) -> tuple[Column, ...]:
        def values_of(variable: str) -> list[Any]:
            factor = variable_in(self._scores, variable)
            return [] if factor is None else factor.levels.tolist()

        return describe_names([*self._names, *self._dropped], self._coding(), values_of)

    def _coding(self) -> Coding | None:
        """What the package that made the columns kept of their meaning."""
        return None

    @property
    def _has_cohorts(self) -> bool:
        return False

    def _header(self) -> Header:
        raise NotImplementedError

    def _has_constant(self) -> bool:
        raise NotImplementedError

    def _fit_notes(self) -> Sequence[str]:
        return ()

    def _effect_names(self) -> tuple[str, ...]:
        absorbed = self._scores.effects
        return tuple(factor.name for factor in absorbed.factors) if absorbed else ()

    def _drop_data(self) -> None:
        """Rebind, and never change, the fields of a subclass that hold rows."""
