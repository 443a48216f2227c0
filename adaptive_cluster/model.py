"""The panel regression model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import patsy

from ._util.options import listed
from ._util.storage import stored_as
from ._util.typing import FloatArray
from .cov_types import canonical_name
from .covariance.groups import without_clusterings
from .exceptions import NeedsRows
from .fit.least_squares import Fit, fit_sample
from .panel.engines.frames import engine_of
from .panel.engines.source import LazySource, read_lazy, reading_again
from .panel.formula.never_treated import warn_if_controls_lost
from .panel.pooling import require_rows
from .panel.sample import Sample, sample_from_arrays, sample_from_formula
from .results.panel import PanelResults


@stored_as("panel-ols")
class PanelOLS:
    r"""Weighted least squares on a panel, with any number of absorbed effects.

    .. math:: y_{it} = x_{it}'\beta + \alpha_i + \gamma_t + u_{it}

    Parameters
    ----------
    endog : array_like
        The outcome.
    exog : array_like
        The regressors. No constant is added.
    entity, time : array_like, optional
        Each row's entity and period. A two-level index stands in for them.
    entity_effects, time_effects : bool
        Whether to absorb :math:`\alpha_i` and :math:`\gamma_t`.
    absorb : list, optional
        Labels of further effects.
    weights : array_like, optional
        Non-negative weights of the squared residuals.
    freq_weights, singletons : optional
        As for `ols`.

    See Also
    --------
    ols : The same model from a formula.

    Examples
    --------
    >>> import adaptive_cluster as ac
    >>> y, x = [1, 3, 4, 10, 13, 14], [0, 1, 2, 0, 1, 2]
    >>> model = ac.PanelOLS(y, x, entity=list("aaabbb"), entity_effects=True)
    >>> round(float(model.fit().params.iloc[0]), 6)
    1.75
    """

    _source: LazySource | None = None

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        entity_effects: bool = False,
        time_effects: bool = False,
        absorb: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        singletons: str = "drop",
    ) -> None:
        self.sample = sample_from_arrays(
            endog,
            exog,
            entity=entity,
            time=time,
            entity_effects=entity_effects,
            time_effects=time_effects,
            absorb=absorb,
            weights=weights,
            freq_weights=freq_weights,
            singletons=singletons,
        )
        self._fit: Fit | None = None

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        entity: Any = None,
        time: Any = None,
        entity_effects: bool = False,
        time_effects: bool = False,
        absorb: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        subset: Any = None,
        singletons: str = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
    ) -> PanelOLS:
        r"""Set up a panel regression from a formula; `ols` is short for this.

        .. math:: y_{it} = x_{it}'\beta + \alpha_i + \gamma_t + u_{it}

        Parameters
        ----------
        formula : str
            A patsy formula, which is run as Python code. Effects after a bar are absorbed, and
            take the place of the intercept: in ``y ~ x | a + b^c + d[t]``, ``b^c`` is an
            interaction and ``d[t]`` an effect and a slope for each level. ``lag(x, k=1)``,
            ``lead``, ``diff`` and ``event(adopted, before=None, after=None, ref=-1)`` follow
            `entity` and `time`; see :doc:`/formulas`.
        data : DataFrame
            A pandas or polars frame, or a pyarrow table. It is never changed. A DuckDB relation, a
            polars LazyFrame, or a Dask or Spark frame is summed by cell where it lives; see
            :doc:`/large-data`.
        entity, time : str or array_like, optional
            Column names or values. A two-level index stands in for them; with neither, this
            is a plain regression.
        entity_effects, time_effects : bool
            Whether to absorb :math:`\alpha_i` and :math:`\gamma_t`.
        absorb : list, optional
            Further effects, as values or as they are written after the bar. A nested list, such
            as ``[["region", "year"]]``, is an interaction too.
        weights : str or array_like, optional
            Non-negative weights of the squared residuals.
        freq_weights : str or array_like, optional
            How many equal rows each row stands for. The results are those of the repeated rows.
        subset : array_like, str or callable, optional
            The rows to use: a mask, its column, a function of the data, or index labels.
        singletons : {"drop", "keep"}
            What to do with a row that is alone at a level of an absorbed effect. It changes no
            estimate, but if it is kept it counts among the rows and the clusters, as with dummies.
        eval_env : int or patsy.EvalEnvironment
            Where the formula finds names that are not columns: that many calls above this one.

        Returns
        -------
        PanelOLS

        Examples
        --------
        >>> import adaptive_cluster as ac
        >>> income = ac.datasets.load_state_income()
        >>> model = ac.ols("np.log(income_pc) ~ year + EntityEffects", income, entity="state")
        >>> model.fit().params.round(3).to_dict()
        {'year': 0.06...}
        >>> formula = "np.log(income_pc) ~ lag(np.log(income_pc)) | division^year + state[year]"
        >>> ac.ols(formula, income, entity="state", time="year").fit("cluster", groups="state").nobs
        3840
        """
        roles = {
            "entity": entity,
            "time": time,
            "entity_effects": entity_effects,
            "time_effects": time_effects,
            "absorb": absorb,
            "weights": weights,
            "freq_weights": freq_weights,
            "subset": subset,
            "singletons": singletons,
        }
        environment = patsy.EvalEnvironment.capture(eval_env, reference=1)
        if engine_of(data):
            return cls._from_sample(*read_lazy(formula, data, roles, environment))
        return cls._from_sample(sample_from_formula(formula, data, **roles, eval_env=environment))

    @classmethod
    def _from_sample(cls, sample: Sample, source: LazySource | None = None) -> PanelOLS:
        model = cls.__new__(cls)
        model.sample, model._fit, model._source = sample, None, source
        return model

    def _can_serve(self, need: NeedsRows) -> bool:
        source = self._source
        return bool(source and source.call and (need.keys or source.may_collect))

    def _serving(self, need: NeedsRows) -> PanelOLS:
        """This model in finer cells, or on its rows."""
        if self._source is None or not self._can_serve(need):
            raise need
        served = self._source.served
        if need.keys not in served:
            served[need.keys] = self._from_sample(*self._source.serving(need, self.sample))
        return served[need.keys]

    @property
    @reading_again
    def endog(self) -> FloatArray:
        """The outcome, on the rows that are used."""
        require_rows(self.sample.pooling, "endog")
        return self.sample.endog

    @property
    @reading_again
    def exog(self) -> FloatArray:
        """The regressors; once fitted, those that were estimated."""
        require_rows(self.sample.pooling, "exog")
        return self.sample.exog if self._fit is None else self._fit.scores.raw_exog

    @property
    def endog_names(self) -> str:
        """Name of the outcome."""
        return self.sample.endog_name

    @property
    def exog_names(self) -> list[str]:
        """Names of the columns of `exog`."""
        return list(self.sample.exog_names if self._fit is None else self._fit.scores.names)

    @reading_again
    def fit(
        self,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        **options: Any,
    ) -> PanelResults:
        """Estimate the model, and choose the method of inference.

        Parameters
        ----------
        cov_type : str
            ``"adaptive"`` finds the clusters and ``"cluster"`` takes them as ``groups``.
            :doc:`/reference` lists every name.
        cov_kwds : dict, optional
            The same as `options`, as statsmodels takes them.
        use_t : bool, optional
            Whether to use t rather than normal critical values. The default is t, except for
            the HC and ``"hac-"`` types, which follow statsmodels.
        **options
            Options of the method, such as ``groups`` and ``inference``. Rows in which
            ``groups`` is missing are dropped, and counted in the summary.

        Returns
        -------
        PanelResults

        Examples
        --------
        >>> import adaptive_cluster as ac
        >>> model = ac.ols("np.log(income_pc) ~ year", ac.datasets.load_state_income())
        >>> model.fit("cluster", groups="division", inference="cr2").n_groups
        9
        """
        cov_type, options = canonical_name(cov_type), _merged(cov_kwds, options)
        model = self._with_complete(without_clusterings(options.get("groups")))
        if model._fit is None:
            model._fit = fit_sample(model.sample)
        return PanelResults(model, model._fit, cov_type, options, use_t)

    def _with_complete(self, groups: Any) -> PanelOLS:
        """This model, or a copy without the rows in which `groups` is missing."""
        missing = None if groups is None else self.sample.rows.missing(groups)
        if missing is None or not missing.any():
            return self
        sample = self.sample
        labels = [sample.rows.coded(item, "groups") for item in sample.rows.split(groups, "groups")]
        warn_if_controls_lost({}, labels, sample.entity, sample.time, count=sample.rows.count)
        if self._source is not None:
            return self._from_sample(*self._source.requiring(groups))
        return self._from_sample(sample.without(missing, "missing values"))


def _merged(cov_kwds: Mapping[str, Any] | None, options: dict[str, Any]) -> dict[str, Any]:
    try:
        given = dict({} if cov_kwds is None else cov_kwds)
    except (TypeError, ValueError):
        raise TypeError(
            f"cov_kwds must be a dict, not {type(cov_kwds).__name__}. Name each option, as in "
            "fit('cluster', groups='state')."
        ) from None
    if twice := [name for name in options if name in given]:
        raise ValueError(f"{listed(twice)} is given both in cov_kwds and as a keyword. Keep one.")
    return given | options


ols = PanelOLS.from_formula
