"""linearmodels' PanelOLS and AbsorbingLS."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..._util.options import listed
from ..._util.storage import stored_as
from ..._util.typing import BoolArray
from ...exceptions import InferenceError, held_warnings
from ...fit.least_squares import fit_sample
from ...fit.scores import Scores
from ...panel.factor import Factor, Slope
from ...panel.mask import choose_rows
from ...panel.rows import Rows
from ...results.contrasts import Aliasing
from ...results.summary import Header
from ..foreign import reading
from ..least_squares import aliasing_of, check_same_fit, sample_of
from .results import TESTED, LinearmodelsResults
from .rows import named_values, rows_of_model


@stored_as("absorbed-results")
class AbsorbedResults(LinearmodelsResults):
    """Least squares with absorbed effects. As in our own models, singletons do not count."""

    def __init__(self, fitted: Any) -> None:
        model, names = fitted.model, list(map(str, fitted.params.index))
        is_panel = type(model).__name__ == "PanelOLS"
        every, exog = named_values(model.exog)
        exog = exog[:, [every.index(name) for name in names]]
        rows = rows_of_model(model)
        effects = _panel_effects(model) if is_panel else _absorbed_effects(model)
        plain = [factor for factor in effects if not isinstance(factor, Slope)]
        is_slope = np.ptp(exog, axis=0) > 0 if plain else np.ones(len(names), dtype=bool)
        if not is_slope.any():
            raise InferenceError("This fit has only effects, and no coefficient to test.")

        self._counted, rows = choose_rows(rows, [], None, plain)
        used = slice(None) if self._counted is None else self._counted
        (outcome,), endog = named_values(model.dependent)
        sample = sample_of(
            (outcome, endog[used]),
            (np.array(names)[is_slope], exog[used][:, is_slope]),
            rows,
            named_values(model.weights)[1][used, 0],
            effects if self._counted is None else [f.take(self._counted) for f in effects],
        )
        # Without "1 +" a category gets a dummy for each level, and the effects span their sum.
        with held_warnings():
            self._fit = fit_sample(sample)
        check_same_fit(np.asarray(fitted.params)[is_slope], self._fit)

        # The two models mean different things by `rsquared`.
        if is_panel:
            self._r_squared = float(fitted.rsquared_inclusive), float(fitted.rsquared)
        else:
            self._r_squared = float(fitted.rsquared), float(fitted.absorbed_rsquared)
        shown = zip(
            ["R-squared:", "R-squared (within):"][: 1 + bool(effects)],
            self._r_squared,
            strict=False,
        )
        header = Header(type(model).__name__, outcome, [(a, f"{b:.3f}") for a, b in shown])
        constant = bool(model.has_constant)
        aliasing = _with_constant(aliasing_of(self._fit), is_slope)
        super().__init__(fitted, names, fitted.params, header, constant, aliasing)
        self._dropped = tuple(name for name in every if name not in names)
        self._absorbed = tuple(factor.name for factor in effects)
        self._notes = [
            f"{name!r} is the mean of the absorbed effects, and has no standard error."
            for name in map(str, np.array(names)[~is_slope])
        ]
        if len(self._fit.kept) < is_slope.sum():
            assert aliasing is not None
            tied = list(compress(names, is_slope & ~aliasing.identifies(self._each)))
            self._notes += [
                f"No standard error for {listed(tied)}: collinear with each other or the effects. "
                "Differences between the levels of a category can still be tested."
            ]

    @property
    def df_resid(self) -> int:
        """Rows less parameters, absorbed effects included."""
        return self._scores.df_resid

    def _known_panel(self) -> dict[str, Any]:
        if self._top.model != "PanelOLS":
            return {}
        index = self._stock.model.dependent.index
        index = index if self._counted is None else index[self._counted]
        levels = (index.get_level_values(level) for level in range(2))
        return dict(zip(("entity", "time"), levels, strict=True))


def adapt_absorbed(fitted: Any) -> tuple[AbsorbedResults, Scores]:
    with reading("linearmodels", TESTED):
        results = AbsorbedResults(fitted)
    return results, results._fit.scores


def _with_constant(slopes: Aliasing | None, is_slope: BoolArray) -> Aliasing | None:
    """A constant beside effects is one more of them: no contrast that involves it is identified."""
    if is_slope.all():
        return slopes
    places, picks = np.flatnonzero(is_slope), np.eye(len(is_slope))[is_slope]
    if slopes is None:
        return Aliasing(places, picks, np.ones(len(is_slope)))
    return Aliasing(places[slopes.kept], slopes.implied @ picks, slopes.lengths @ picks + ~is_slope)


def _panel_effects(model: Any) -> list[Factor]:
    index = model.dependent.index
    wanted = model.entity_effects, model.time_effects
    frame = index.to_frame(index=False).loc[:, list(wanted)]
    effects = [_factor(frame[[name]]) for name in frame]
    if model.other_effects:
        others = model._other_effect_cats.dataframe
        effects += [_factor(others[[name]]) for name in others]
    return effects


def _absorbed_effects(model: Any) -> list[Factor]:
    absorbed = model._absorb_inter
    effects = [_factor(absorbed.cat[[name]]) for name in absorbed.cat]
    effects += _slopes(absorbed.cat[[]], absorbed.cont)
    for interaction in model._interaction_list:
        if len(interaction.cont.columns):
            effects += _slopes(interaction.cat, interaction.cont)
        else:
            effects.append(_factor(interaction.cat))
    return effects


def _slopes(categories: pd.DataFrame, values: pd.DataFrame) -> Sequence[Factor]:
    """A slope on each column of `values` within each combination of the `categories`."""
    by = _factor(categories) if len(categories.columns) else None
    codes = by.codes if by else np.zeros(len(values), dtype=np.intp)
    levels = by.levels if by else pd.Index(["all"])
    return [
        Slope(codes, levels, f"{by.name}[{name}]" if by else str(name), column.to_numpy(float))
        for name, column in values.items()
    ]


def _factor(columns: pd.DataFrame) -> Factor:
    rows = Rows(columns.reset_index(drop=True).rename(columns=str))
    names = list(rows.table.columns)
    return replace(rows.coded(names, "an absorbed effect").factor(), name="^".join(names))
