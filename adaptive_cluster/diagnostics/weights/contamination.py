"""Contamination bias: how much of an arm's coefficient is the effect of the other arms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._util.options import check_choice, listed, suggestion
from ..._util.tables import Report, Table, number, text_table
from ..._util.typing import BoolArray, FloatArray, IntArray
from ...exceptions import DataError, DataWarning, InferenceError, warn
from ...fit.estimate import caution
from ...panel.engines.source import reading_again
from ...panel.factor import Slope
from ...panel.formula.meaning import variable_of
from ...plots.estimates import plot_weights
from ...results.base import RobustResults
from ..errors import Errors
from ..inputs import (
    collinearity_notes,
    column_of,
    our_results,
    outcome_of,
    require_least_squares,
)
from .arms import Arms, Statistic
from .controls import (
    Controls,
    Projection,
    are_dummies,
    categorical_terms,
    factor_of,
    level_codes,
    parts_of,
)
from .regression import bins_of

_DECOMPOSITION = {
    "coef": "coef",
    "own": "own effect",
    "bias": "bias",
    "bias_min": "least bias",
    "bias_max": "most bias",
}
_ALTERNATIVES = {
    "ate": "unweighted (ATE)",
    "one_at_a_time": "one at a time",
    "common": "common weights",
}


@dataclass(frozen=True, eq=False, repr=False)
class ContaminationBias:
    """What `contamination_bias` returns.

    Attributes
    ----------
    strata : DataFrame
        For each ``arm``, ``effect_of`` an arm, and stratum: the stratum's ``share`` of the
        sample, its ``effect``, and the ``weight`` on it in the coefficient of ``arm``. Without a
        categorical control, the strata are ranges of the weight.
    no_overlap : dict
        For each categorical control, its levels that were left out because they lack an arm.
    nobs, n_dropped : int
        Rows in use, and rows left out for lack of overlap.
    notes : tuple of str
    """

    strata: pd.DataFrame
    no_overlap: dict[str, list[Any]]
    nobs: int
    n_dropped: int
    notes: tuple[str, ...]
    _frame: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each arm.

        The columns are ``coef``, ``own``, ``bias``, ``bias_min``, ``bias_max``, ``ate``,
        ``one_at_a_time`` and ``common``, on the rows with overlap; their standard errors, named
        ``coef_se`` and so on; and the fit's own estimate, ``coef_full_sample``.
        """
        return self._frame.copy()

    def summary(self) -> Report:
        """The decomposition and the estimators free of it, as text, HTML or LaTeX."""
        tables = [
            self._table(_DECOMPOSITION, "Contamination bias"),
            self._table(_ALTERNATIVES, "Treatment effects free of it"),
        ]
        return Report(tables, self.notes)

    def plot(self, ax: Any = None, *, arm: str | None = None, effect_of: str | None = None) -> Any:
        """Draw the weights in the coefficient of `arm` against the effects of `effect_of`.

        The default is the first arm, and the first other arm. A slope in the picture is bias.
        """
        names = list(self._frame.index)
        arm = names[0] if arm is None else arm
        check_choice("arm", arm, names)
        if effect_of is None:
            effect_of = next((name for name in names if name != arm), arm)
        check_choice("effect_of", effect_of, names)
        strata = self.strata[(self.strata["arm"] == arm) & (self.strata["effect_of"] == effect_of)]
        kind = "own" if arm == effect_of else "contamination"
        xlabel = f"{kind} weight in the coefficient of {arm}"
        return plot_weights(strata, ax, xlabel=xlabel, ylabel=f"effect of {effect_of}")

    def _table(self, headers: dict[str, str], title: str) -> Table:
        rows = []
        for arm, row in self._frame.iterrows():
            rows.append([str(arm), *(number(row[name]) for name in headers)])
            rows.append(["", *(f"({number(row[f'{name}_se'])})" for name in headers)])
        return text_table(rows, ["", *headers.values()], title=title)

    def __repr__(self) -> str:
        return self.summary().as_text()


@reading_again
def contamination_bias(results: Any, treatment: Any, *, groups: Any = None) -> ContaminationBias:
    r"""Split each arm's coefficient into its own effect and the effects of the other arms.

    Parameters
    ----------
    results
        A least-squares fit, ours or another package's, with the arms beside controls or effects.
    treatment : str or list of str
        A categorical regressor, by its column or as the formula writes it; or its dummies.
    groups : optional
        Clusters for the standard errors. The default is the fit's, and HC0 if it has none.

    Returns
    -------
    ContaminationBias

    Warns
    -----
    DataWarning
        If rows are left out because some arm does not occur at their controls.

    Notes
    -----
    Goldsmith-Pinkham, Hull and Kolesár show that with effects :math:`\tau(W)` that vary with the
    controls, and :math:`\Lambda(W) = E[\mathrm{Var}(X|W)]^{-1} \mathrm{Var}(X|W)`,

    .. math:: \beta_k = E[\Lambda_{kk} \tau_k] + \sum_{l \ne k} E[\Lambda_{kl} \tau_l].

    The first term is the own effect and the rest is the bias. Its worst cases reorder the estimated
    effects among the distinct values of W, with and against their total weights. The
    common-weights estimator weights the controls by
    :math:`1 / \sum_k p_k(W)^{-1}`, with the probabilities of a multinomial logit.

    Examples
    --------
    Only arm b's effect differs between the two schools, yet it enters a's coefficient.

    >>> import pandas as pd
    >>> import adaptive_cluster as ac
    >>> data = pd.DataFrame({"arm": list("0000aaaab" + "0abbbbbbb"), "school": [1] * 9 + [2] * 9})
    >>> data["score"] = 3.0 * (data["arm"] == "b") * (data["school"] == 1)
    >>> res = ac.ols("score ~ arm", data, absorb=["school"]).fit()
    >>> ac.contamination_bias(res, "arm").to_frame().loc["b", ["ate", "one_at_a_time"]].round(2)
    ate              1.50
    one_at_a_time    1.43
    Name: b, dtype: float64
    """
    given, results = results, our_results(results)
    scores = results._scores
    require_least_squares(scores, "contamination_bias", "it splits a regression coefficient")
    scores.require_observations("contamination_bias")
    levels, base = _treatment(results, treatment)
    columns, names = list(levels), list(levels.values())
    arms, controls = level_codes(scores.raw_exog[:, columns]), Controls.of(results, columns)
    if arms.all() or not controls.has_constant:
        raise InferenceError(
            "The arms need a base to be compared with. Fit the model with an intercept or "
            "effects, and without the dummy of one arm."
        )
    weights = np.ones(scores.nobs) if scores.weights is None else scores.weights
    kept = _overlap(arms, controls, weights)
    lacking = {
        factor.name: factor.levels[factor.sum(kept * 1.0) == 0].tolist()
        for factor in controls.factors
        if not isinstance(factor, Slope)
    }
    lacking = {name: found for name, found in lacking.items() if found}
    errors = Errors.of(results, given, groups, kept)
    fit = Arms(outcome_of(results)[kept], arms[kept], controls.take(kept), weights[kept])

    notes = [f"Effects are relative to {base}, on {kept.sum():,} rows.", *errors.notes]
    notes += collinearity_notes(results, [scores.names[j] for j in columns])
    if not kept.all():
        notes.append(_left_out(kept, lacking))
        warn(notes[-1], DataWarning)
    if not fit.propensity.converged:
        notes.append(
            caution(
                "The controls predict some arm without error, so there is no common-weights "
                "estimate, and the others extrapolate. Keep the rows at which all arms occur."
            )
        )
    frame = pd.DataFrame(
        [_row(fit, arm, errors) for arm in range(1, len(names) + 1)], pd.Index(names, name="arm")
    )
    frame["coef_full_sample"] = scores.params[columns]
    notes.append(
        "The least and most bias are the worst cases, with the estimated effects sorted by their "
        "weights. Noise in those estimates widens them."
    )
    n_kept = int(kept.sum())
    strata = _strata(fit, names)
    return ContaminationBias(strata, lacking, n_kept, len(kept) - n_kept, tuple(notes), frame)


def _treatment(results: RobustResults, treatment: Any) -> tuple[dict[int, str], str]:
    """The columns of the arms with their labels, and a description of the base."""
    scores, base = results._scores, "the rows in none of the arms"
    if not pd.api.types.is_list_like(treatment):
        treatment = str(treatment)
    elif len(treatment) == 1:
        (treatment,) = map(str, treatment)
    if isinstance(treatment, str) and treatment not in scores.names:
        term, levels = _term(results, treatment)
        parts = [term]
        if are_dummies(scores.raw_exog[:, list(levels)]):
            factor = factor_of(scores, term, levels)
            in_base = factor.codes[~scores.raw_exog[:, list(levels)].any(axis=1)]
            if len(in_base) and factor.levels[in_base[0]] != "(base)":
                base = repr(str(factor.levels[in_base[0]]))
    else:
        parts = [treatment] if isinstance(treatment, str) else list(dict.fromkeys(treatment))
        levels = {column_of(scores, name): name for name in parts}
    if not levels or not are_dummies(scores.raw_exog[:, list(levels)]):
        raise DataError(
            f"The columns of {listed(parts)} must be dummies of which at most one is 1 in a row. "
            "Write a numeric arm as C(arm), with treatment coding; for a continuous regressor, "
            "use regression_weights."
        )
    mixed = [
        scores.names[j]
        for j, own in enumerate(parts_of(results))
        if j not in levels and any(part.code in parts or part.text in parts for part in own)
    ]
    if mixed:
        raise InferenceError(
            f"The treatment is interacted in {listed(mixed)}. Fit the model without those terms: "
            "contamination_bias lets the effects vary with all controls itself."
        )
    return levels, base


def _term(results: RobustResults, treatment: str) -> tuple[str, dict[int, str]]:
    scores, terms = results._scores, categorical_terms(results)

    def plain(text: str) -> str:
        return text.replace(" ", "").replace("'", '"')

    for same in (plain, variable_of):
        found = [term for term in terms if same(term) == same(treatment)]
        if len(found) == 1:
            return found[0], terms[found[0]]
    known = [*map(variable_of, terms), *scores.names]
    raise ValueError(
        f"The fit has no categorical regressor {treatment!r}.{suggestion(treatment, known)} Name "
        f"one, or list its dummies among {listed(scores.names, 10)}."
    )


def _overlap(arms: IntArray, controls: Controls, weights: FloatArray) -> BoolArray:
    """The rows at whose controls every arm's regression is identified."""
    kept = np.ones(len(arms), dtype=bool)
    while True:
        before = kept.sum()
        for arm in range(arms.max() + 1):
            rows = kept & (arms == arm)
            if not rows.any():
                raise InferenceError(
                    "There is no overlap: at no value of the controls do all arms occur. Merge "
                    "small arms, or use fewer controls or coarser strata."
                )
            kept &= Projection(controls, weights * rows).identified()
        if kept.sum() == before:
            return kept


def _left_out(kept: BoolArray, lacking: dict[str, list[Any]]) -> str:
    strata = "; ".join(f"{name} {listed(levels)}" for name, levels in lacking.items())
    return (
        f"{np.sum(~kept):,} of {len(kept):,} rows lack overlap and are left out: some arm does not "
        f"occur at their controls{f' ({strata})' if strata else ''}. All figures, coef too, are "
        "for the other rows; the fit's own estimate is coef_full_sample in to_frame()."
    )


def _row(fit: Arms, arm: int, errors: Errors) -> dict[str, float]:
    coef, own = fit.coefficient(arm), fit.own(arm)
    nothing = np.zeros(len(fit.arms))
    found = {
        "coef": coef,
        "own": own,
        "bias": coef.plus(own, -1) if fit.arms.max() > 1 else Statistic(0.0, nothing),
        "bias_min": fit.worst_bias(arm, -1),
        "bias_max": fit.worst_bias(arm, 1),
        "ate": fit.average(arm),
        "one_at_a_time": fit.one_at_a_time(arm),
        "common": fit.common(arm)
        if fit.propensity.converged
        else Statistic(np.nan, nothing + np.nan),
    }
    values = {name: statistic.value for name, statistic in found.items()}
    return values | {f"{name}_se": errors(one.influence) for name, one in found.items()}


def _strata(fit: Arms, names: list[str]) -> pd.DataFrame:
    frames = []
    for arm, name in enumerate(names, 1):
        for other, other_name in enumerate(names, 1):
            weight = fit.weights_on(arm, other)
            strata = fit.controls.strata or bins_of(weight)
            share = strata.sum(fit.weights)
            columns = {
                "arm": name,
                "effect_of": other_name,
                "share": share,
                "weight": strata.sum(fit.weights * weight) / share,
                "effect": strata.sum(fit.weights * fit.effects[:, other]) / share,
            }
            frames.append(pd.DataFrame(columns, strata.named_levels))
    return pd.concat(frames)
