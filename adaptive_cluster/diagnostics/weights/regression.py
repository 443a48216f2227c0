"""Whose effects a regression coefficient averages, and with what weights."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._util.options import listed
from ..._util.tables import Report, number, text_table
from ..._util.typing import BoolArray, FloatArray
from ...exceptions import InferenceError
from ...fit.estimate import caution
from ...fit.scores import Scores
from ...panel.engines.source import reading_again
from ...panel.factor import Factor, compact
from ...plots.estimates import plot_weights
from ..errors import Errors
from ..inputs import (
    collinearity_notes,
    column_of,
    one_grouping,
    our_results,
    outcome_of,
    require_least_squares,
)
from .arms import Statistic, slope
from .controls import Controls, Projection, are_dummies

_MAX_STEPS = 100
# A variance below this share of the mean counts as none.
_NO_VARIANCE = 1e-8
_UNEVEN = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class RegressionWeights:
    """What `regression_weights` returns.

    Attributes
    ----------
    param : str
    coef : float
    share_negative, sum_negative : float
        Of the rows where the regressor is not zero, the share with a negative ex-post weight;
        and the sum of those weights.
    average_effect, average_effect_se : float
        The estimate with the ex-ante weights undone, and its standard error.
    strata : DataFrame
        Each stratum's ``share`` of the sample, its own slope (``effect``), and the ``weight``
        of that slope in the coefficient, relative to its share.
    notes : tuple of str
    """

    param: str
    coef: float
    share_negative: float
    sum_negative: float
    average_effect: float
    average_effect_se: float
    strata: pd.DataFrame
    notes: tuple[str, ...]
    _frame: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Each row's ``ex_post`` and ``ex_ante`` weight. Either column sums to one."""
        return self._frame.copy()

    def summary(self) -> Report:
        """The weights and the reweighted effect, as text, HTML or LaTeX."""
        ex_ante = self._frame["ex_ante"] * len(self._frame)
        rows = [
            ["Coefficient", number(self.coef)],
            ["Average effect, reweighted", number(self.average_effect)],
            ["Its standard error", number(self.average_effect_se)],
            [
                f"Rows with a negative ex-post weight, where {self.param} is not 0",
                f"{self.share_negative:.1%}",
            ],
            ["Sum of the negative ex-post weights", number(self.sum_negative)],
            ["Smallest ex-ante weight, over the mean", number(ex_ante.min())],
            ["Largest ex-ante weight, over the mean", number(ex_ante.max())],
        ]
        return Report([text_table(rows, title=f"Regression weights of {self.param}")], self.notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw each stratum's effect against its weight; return the Axes."""
        xlabel = "weight in the coefficient, relative to size"
        return plot_weights(self.strata, ax, xlabel=xlabel, ylabel=f"effect of {self.param}")

    def __repr__(self) -> str:
        return self.summary().as_text()


@reading_again
def regression_weights(
    results: Any, param: str, *, by: Any = None, groups: Any = None
) -> RegressionWeights:
    r"""Find the weights with which a coefficient averages effects that differ between rows.

    Parameters
    ----------
    results
        A least-squares fit, ours or another package's.
    param : str
        The regressor. All others, and the absorbed effects, are its controls.
    by : str or array_like, optional
        The strata of the table ``strata`` and of the plot. The default is the categorical
        control with most levels, or else ranges of the ex-ante weight.
    groups : optional
        Clusters for the standard error. The default is the fit's, and HC0 if it has none.

    Returns
    -------
    RegressionWeights

    Notes
    -----
    With :math:`\tilde x` the regressor less its fit on the controls W, the ex-post weights are
    proportional to :math:`\tilde x_i x_i`, and can be negative. If x is as good as random given
    W, with a mean that is linear in W, the coefficient also has the ex-ante weights
    :math:`\mathrm{Var}(x_i | W_i)`, which cannot. That variance is fitted as the exponential of a
    linear function of W, which is exact for strata. The average effect is the same regression
    weighted by its inverse.

    Examples
    --------
    In a staggered adoption, the early adopter's last period has a negative weight.

    >>> import pandas as pd
    >>> import adaptive_cluster as ac
    >>> data = pd.DataFrame({"unit": list("aaabbb"), "period": [1, 2, 3] * 2})
    >>> data = data.assign(law=[0, 1, 1, 0, 0, 1], y=[0, 1, 4, 0.2, 0, 1])
    >>> res = ac.ols("y ~ law", data, absorb=["unit", "period"]).fit()
    >>> weights = ac.regression_weights(res, "law")
    >>> weights.to_frame()["ex_post"].round(2).tolist()
    [0.0, 1.0, -0.5, 0.0, 0.0, 0.5]
    """
    given, results = results, our_results(results)
    scores = results._scores
    require_least_squares(scores, "regression_weights", "only that is a weighted sum of effects")
    scores.require_observations("regression_weights")
    column = column_of(scores, param)
    x, controls = scores.raw_exog[:, column], Controls.of(results, [column])
    if not np.ptp(x):
        raise InferenceError(f"{param!r} is constant, so it has no effects to average.")
    weights = np.ones(scores.nobs) if scores.weights is None else scores.weights
    partialled = scores.basis @ scores.root_bread[column] / np.sqrt(weights)
    ex_post = weights * partialled * x
    ex_post[np.abs(ex_post) <= 1e-11 * np.abs(ex_post).max()] = 0

    variance, kept, average = _reweighted(x, outcome_of(results), controls, weights)
    errors = Errors.of(results, given, groups, kept)
    notes = [
        f"The ex-post weights always apply. The ex-ante weights and the average effect need "
        f"{param} to be as good as random given the controls, as in a stratified experiment; "
        "parallel trends are not enough.",
        *errors.notes,
        *collinearity_notes(results, [param]),
        *_cautions(scores, column, variance, weights),
    ]
    strata = controls.strata if by is None else one_grouping(scores, by, "by")
    ex_ante = weights * variance / (weights @ variance)
    return RegressionWeights(
        param=param,
        coef=float(scores.params[column]),
        share_negative=float(np.mean(ex_post[x != 0] < 0)),
        sum_negative=float(ex_post[ex_post < 0].sum()),
        average_effect=average.value,
        average_effect_se=errors(average.influence),
        strata=_by_stratum(scores, column, partialled, weights, strata or bins_of(variance)),
        notes=tuple(notes),
        _frame=pd.DataFrame({"ex_post": ex_post, "ex_ante": ex_ante}, scores.rows.index),
    )


def bins_of(values: FloatArray, n_bins: int = 20) -> Factor:
    """Ranges of `values` with equal numbers of rows; values equal but for rounding share one."""
    values = np.round(values / (np.abs(values).max() or 1), 9)
    edges = np.quantile(values, np.arange(1, n_bins) / n_bins)
    codes, used = compact(np.searchsorted(edges, values), n_bins)
    return Factor(codes, pd.RangeIndex(len(used)), "range")


def _reweighted(
    x: FloatArray, y: FloatArray, controls: Controls, weights: FloatArray
) -> tuple[FloatArray, BoolArray, Statistic]:
    """Var(x | controls), the rows where it is positive, and the regression that undoes it."""
    kept = np.ones(len(x), dtype=bool)
    if len(controls.factors) == 1 and (strata := controls.strata):
        first = np.empty(strata.n_levels)
        first[strata.codes] = x
        kept = (strata.sum(np.abs(x - first[strata.codes])) > 0)[strata.codes]
    x, y, weights, controls = x[kept], y[kept], weights[kept], controls.take(kept)
    whole = Projection(controls, weights)
    partialled = whole.residuals(x)
    unit = np.sqrt(np.average(partialled**2, weights=weights))
    partialled /= unit
    variance = _exponential_fit(partialled**2, controls, weights)

    inverse = weights / np.where(variance > 0, variance, np.inf)
    pair = Projection(controls, inverse).residuals(np.column_stack([x, y]))
    value, direct = slope(pair[:, 0], pair[:, 1], inverse)
    # The variance is estimated too, and from residuals that are themselves estimates.
    response = -Projection(controls, weights * variance).solve(direct)
    influence = direct + weights * response * (partialled**2 - variance)
    influence -= 2 * weights * partialled * whole.fitted(response * partialled)
    everywhere = np.zeros(len(kept))
    everywhere[kept] = variance
    return everywhere, kept, Statistic(value, influence)


def _exponential_fit(squares: FloatArray, controls: Controls, weights: FloatArray) -> FloatArray:
    """Poisson regression of `squares`, whose mean is one, on the controls and a constant."""
    controls = Controls(
        controls.factors, np.column_stack([np.ones(len(weights)), controls.columns])
    )
    if controls.are_strata:
        fitted = Projection(controls, weights).fitted(squares)
        return np.where(fitted > _NO_VARIANCE, fitted, 0)
    fitted = np.ones(len(squares))
    for _ in range(_MAX_STEPS):
        step = Projection(controls, weights * fitted).solve(weights * (squares - fitted)) * (
            fitted > 0
        )
        largest = np.abs(step).max()
        fitted *= np.exp(step * min(1, 2 / max(largest, 1e-300)))
        fitted[fitted <= _NO_VARIANCE] = 0
        if largest < 1e-8:
            return fitted
    raise InferenceError(
        "The variance of the regressor could not be fitted on these controls. Look for outliers "
        "in them, or use fewer."
    )


def _by_stratum(
    scores: Scores, column: int, partialled: FloatArray, weights: FloatArray, strata: Factor
) -> pd.DataFrame:
    total = scores.bread[column, column]
    weight = strata.sum(weights * partialled**2) / total
    weight[weight < 1e-20] = 0
    excess = strata.sum(scores.influence[:, column]) / np.where(weight > 0, weight, np.nan)
    share = strata.sum(weights) / weights.sum()
    columns = {"share": share, "weight": weight / share, "effect": scores.params[column] + excess}
    return pd.DataFrame(columns, strata.named_levels)


def _cautions(scores: Scores, column: int, variance: FloatArray, weights: FloatArray) -> list[str]:
    notes, name, varies = [], scores.names[column], variance > 0
    if not varies.all():
        notes.append(
            f"In {np.sum(~varies):,} of {len(varies):,} rows the controls fix {name}. They have no "
            "ex-ante weight, and the average effect is that of the other rows."
        )
    shares = weights[varies] / weights[varies].sum()
    efficiency = 1 / (shares @ variance[varies] * (shares @ (1 / variance[varies])))
    if efficiency < _UNEVEN:
        notes.append(
            caution(
                f"{name} hardly varies in some rows, and the reweighted effect leans on them. "
                "Treat it with caution, or drop those rows."
            )
        )
    arms = (
        [
            other
            for j, other in enumerate(scores.names)
            if j != column and are_dummies(scores.raw_exog[:, [column, j]])
        ]
        if are_dummies(scores.raw_exog[:, [column]])
        else []
    )
    if arms:
        notes.append(
            f"{name} never occurs with {listed(arms, 3)}. If these are arms of one treatment, "
            "their effects enter its coefficient as well: see contamination_bias."
        )
    return notes
