"""The clean arrays that a model is fitted to."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._util.options import check_choice
from .._util.storage import stored_as
from .._util.typing import BoolArray, FloatArray, IntArray
from ..exceptions import DataError, DataWarning, warn
from .calendar.periods import period_codes
from .columns import as_column, as_frame, as_numbers, check_finite, is_table, nan_rows
from .factor import Calendar, Factor, Slope
from .formula.absorbed import new_labels, slope_values, with_absorbed
from .formula.design import ArrayDesign, FormulaDesign, build_design, rows_to_predict
from .formula.events import EventTerm
from .formula.expressions import Evaluator, Memory
from .formula.never_treated import warn_if_controls_lost
from .formula.parse import Variable, parse, read_variable
from .formula.row_order import warn_if_by_position
from .formula.several_lags import written_out
from .formula.timeline import Timeline
from .labels import codes_among
from .mask import choose_rows, subset_of, with_frequencies
from .pooling import Pooling
from .rows import Rows
from .structure import Source, Structure, read_structure


@stored_as("sample")
@dataclass(frozen=True, eq=False)
class Sample:
    """The outcome, regressors and panel structure on the rows that a fit uses.

    Attributes
    ----------
    endog, exog
        (n,) and (n, k), finite; `exog` is stored by column, and has no intercept when effects
        are absorbed.
    effects
        To absorb: the entity, the time, the others, then the slopes.
    term_slices
        The columns of `exog` that belong to each term of the formula.
    design, effect_sources, slope_sources, effect_memory
        How to get the regressors, the effects and the slopes' values from new data.
    evaluated_on
        The rows that the formula saw, which are those before the mask.
    pooling
        If a row stands for several observations, how. `weights` then holds their number too.
    precision
        For synthetic rows, the relative rounding with which each regressor was stored.
    remainders
        By name, what the synthetic values of a column far from zero lost when they were rounded.
    """

    endog: FloatArray
    exog: FloatArray
    endog_name: str
    exog_names: tuple[str, ...]
    rows: Rows
    design: FormulaDesign | ArrayDesign
    weights: FloatArray | None = None
    entity: Factor | None = None
    time: Calendar | None = None
    effects: tuple[Factor, ...] = ()
    formula: str | None = None
    term_slices: dict[str, slice] = field(default_factory=dict)
    effect_sources: tuple[Source, ...] = ()
    evaluated_on: Rows | None = None
    slope_sources: tuple[Any, ...] = ()
    effect_memory: Memory | None = None
    pooling: Pooling | None = None
    precision: FloatArray | None = None
    remainders: dict[str, FloatArray] | None = None

    @property
    def events(self) -> tuple[EventTerm, ...]:
        """The paths of effects that ``event()`` put among the regressors."""
        return self.design.events if isinstance(self.design, FormulaDesign) else ()

    @property
    def references(self) -> tuple[int, ...]:
        """Columns of `exog` that are the first to go if they are collinear with others."""
        return self.design.references if isinstance(self.design, FormulaDesign) else ()

    @property
    def _intercepts(self) -> list[Factor]:
        return [effect for effect in self.effects if not isinstance(effect, Slope)]

    def without(self, mask: BoolArray, reason: str) -> Sample:
        """Drop the rows that `mask` marks, and the singletons that this leaves."""
        kept, rows = choose_rows(self.rows, [(reason, mask)], None, self._intercepts, reason)
        if kept is None:
            return self
        return self.take(kept, rows, self.pooling and self.pooling.take(kept))._recoded()

    def take(self, kept: IntArray, rows: Rows, pooling: Pooling | None) -> Sample:
        """The same columns at the places `kept`."""
        factors = {self.entity, self.time, *self.effects}
        taken: dict[Any, Any] = {old: old.take(kept) for old in factors if old is not None}
        return replace(
            self,
            endog=self.endog[kept],
            exog=self.exog.T.take(kept, axis=1).T,
            rows=rows,
            pooling=pooling,
            remainders=None,
            weights=None if self.weights is None else self.weights[kept],
            entity=taken.get(self.entity),
            time=taken.get(self.time),
            effects=tuple(taken[effect] for effect in self.effects),
        )

    def _recoded(self) -> Sample:
        """Apply the formula again where its columns depend on the rows: levels, means, knots."""
        design, seen = self.design, self.evaluated_on
        if not isinstance(design, FormulaDesign) or not design.depends_on_rows:
            return self
        if self.formula is None or seen is None or design.names != self.exog_names:
            return self
        kept = self.rows.places_in(seen.positions)
        memory = Memory(dict(design.memory.variables), timeline=design.memory.timeline)
        evaluator = Evaluator(seen, memory, {})
        variables = _read_variables(self.formula, evaluator)
        fields = _code(self.formula, variables, evaluator, kept, self.rows, bool(self._intercepts))
        return replace(self, **fields)

    def exog_for(self, new_data: Any) -> tuple[FloatArray, pd.Index]:
        """The regressors of new rows, NaN throughout a row that lacks any, and their index."""
        return self.design.exog_for(new_data)

    def effect_codes_for(self, new_data: Any) -> list[IntArray]:
        """Each new row's level of each absorbed effect; -1 if it is missing or was not seen."""
        if not self.effects:
            return []
        rows, codes = rows_to_predict(new_data), []
        evaluator = Evaluator(rows, self.effect_memory or Memory())
        for effect, source in zip(self.effects, self.effect_sources, strict=True):
            coded = new_labels(source, effect.name, rows, evaluator)
            is_time = isinstance(effect, Calendar)
            codes.append(
                period_codes(coded, effect) if is_time else codes_among(coded, effect.levels)
            )
        return codes

    def slope_values_for(self, new_data: Any) -> list[FloatArray | None]:
        """For each absorbed effect: the new rows' values if it is a slope, else None."""
        values: list[FloatArray | None] = [None] * len(self._intercepts)
        for item in self.slope_sources:
            rows = rows_to_predict(new_data)
            values.append(slope_values(item, rows, Evaluator(rows, self.effect_memory or Memory())))
        return values


def sample_from_formula(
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
    eval_env: patsy.EvalEnvironment | None = None,
) -> Sample:
    """Evaluate a formula on all rows of the subset, then drop the rows that cannot be used."""
    check_formula(formula)
    namespace = {} if eval_env is None else eval_env.namespace
    formula = written_out(formula, namespace)
    parsed = parse(formula)
    given = data if isinstance(data, Rows) else Rows(as_frame(data))
    seen = subset_of(replace(given, keeps_singletons=_keeps(singletons)), subset)
    seen = with_frequencies(seen, freq_weights)
    structure = read_structure(
        seen,
        entity=entity,
        time=time,
        entity_effects=parsed.entity_effects or entity_effects,
        time_effects=parsed.time_effects or time_effects,
        weights=weights,
    )
    whole = partial(read_structure, Rows(seen.table), entity=entity, time=time)
    timeline = Timeline(whole if seen.positions is not None else partial(replace, structure))
    evaluator = Evaluator(seen, Memory(timeline=timeline), namespace)
    # The regressors learn their means again when rows go, and the effects do not.
    of_effects = Evaluator(seen, Memory(timeline=timeline), namespace)
    variables = _read_variables(formula, evaluator)
    structure = with_absorbed(structure, seen, absorb, of_effects, parsed.absorbed)
    for message in parsed.idle:
        warn(message, DataWarning)
    for code in variables:
        warn_if_by_position(code, evaluator, structure)
    missing = [(code, variable.missing) for code, variable in variables.items()]
    kept, fields = structure.settle(seen, missing)
    _check_controls(variables, structure, seen)
    return Sample(
        formula=formula,
        evaluated_on=seen,
        endog_name=parsed.outcome,
        effect_memory=of_effects.memory,
        **fields,
        **_code(formula, variables, evaluator, kept, fields["rows"], bool(structure.effects)),
    )


def check_formula(formula: Any) -> None:
    if not isinstance(formula, str):
        raise DataError(
            f"The formula must be text such as 'y ~ x', not {type(formula).__name__}. "
            "It comes first, and the data second."
        )


def _keeps(singletons: str) -> bool:
    check_choice("singletons", singletons, ("drop", "keep"))
    return singletons == "keep"


def _check_controls(variables: dict[str, Variable], structure: Structure, rows: Rows) -> None:
    """`variables` starts with the outcome."""
    (_, outcome), *regressors = variables.items()
    entity = structure.entity or next(iter(structure.effects), None)
    warn_if_controls_lost(
        dict(regressors), structure.effects, entity, structure.time, outcome.missing, rows.count
    )


def _read_variables(formula: str, evaluator: Evaluator) -> dict[str, Variable]:
    parsed = parse(formula)
    variables = {parsed.outcome: read_variable(evaluator, parsed.outcome, kind="numbers")}
    for term in parsed.terms:
        for code in term:
            if code not in variables:
                variables[code] = read_variable(evaluator, code)
    return variables


def _code(
    formula: str,
    variables: dict[str, Variable],
    evaluator: Evaluator,
    kept: IntArray | None,
    rows: Rows,
    absorbed: bool,
) -> dict[str, Any]:
    """The fields of a Sample that come from the formula."""
    parsed = parse(formula)
    if kept is not None and evaluator.memory.states:
        # Means and knots come from the rows that are used, as they would in a clean frame.
        used = np.zeros(len(evaluator.rows), dtype=bool)
        used[kept] = True
        for code in [code for code in variables if code in evaluator.memory.states]:
            kind = "numbers" if code == parsed.outcome else None
            variables[code] = again = read_variable(evaluator, code, kind=kind, learn_from=used)
            if again.missing is not None and again.missing[kept].any():
                raise DataError(
                    f"{code!r} has missing values once it is computed from the rows that the fit "
                    "uses. Compute it beforehand, as a column of the data."
                )
    endog = variables[parsed.outcome].numbers
    if endog is None or endog.ndim > 1:
        raise DataError(f"The outcome {parsed.outcome!r} has several columns. Fit one at a time.")
    endog = endog.copy() if kept is None else endog[kept]
    check_finite(endog, f"The outcome {parsed.outcome!r}", rows.index)
    design, exog = build_design(
        parsed.terms, variables, kept, rows, evaluator.memory, absorbed=absorbed
    )
    _check_regressors(design.names, absorbed)
    return {
        "endog": endog,
        "exog": exog,
        "exog_names": design.names,
        "term_slices": design.term_slices,
        "design": design,
    }


def _check_regressors(names: tuple[str, ...], absorbed: bool) -> None:
    if not names:
        beside = " beside the absorbed effects, which include the intercept" if absorbed else ""
        raise DataError(f"The model has no regressors{beside}. Add one.")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"Several regressors are named {twice!r}. Rename or drop one.")


def sample_from_arrays(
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
) -> Sample:
    """Take the outcome and regressors as given. pandas objects are aligned by index."""
    outcome = _columns_of(endog, "endog")
    if len(outcome) != 1:
        raise DataError(f"endog has {len(outcome)} columns. Fit one outcome at a time.")
    regressors = _columns_of(exog, "exog")
    labelled = is_table(exog) or getattr(exog, "name", None) is not None
    indexed = [data for data in (endog, exog) if isinstance(data, pd.Series | pd.DataFrame)]
    index = indexed[0].index if indexed else pd.RangeIndex(len(outcome[0]))
    shares_index = isinstance(exog, pd.DataFrame) and exog.index.equals(index)
    table = as_frame(exog) if shares_index else pd.DataFrame(index=index)
    seen = subset_of(Rows(table, indexed=bool(indexed), keeps_singletons=_keeps(singletons)), None)
    seen = with_frequencies(seen, freq_weights)
    structure = read_structure(
        seen,
        entity=entity,
        time=time,
        entity_effects=entity_effects,
        time_effects=time_effects,
        weights=weights,
    )
    structure = with_absorbed(structure, seen, absorb)
    endog_name = "y" if outcome[0].name is None else str(outcome[0].name)
    y = _aligned(seen, outcome[0], endog, "endog", endog_name)
    given = [column.name if labelled else f"x{j + 1}" for j, column in enumerate(regressors)]
    xs = [
        _aligned(seen, column, exog, "exog", str(name))
        for column, name in zip(regressors, given, strict=True)
    ]
    missing = [
        (str(name), nan_rows(x)) for name, x in zip([endog_name, *given], [y, *xs], strict=True)
    ]
    kept, fields = structure.settle(seen, missing)
    rows = fields["rows"]
    columns_read = zip(missing, (y, *xs), strict=True)
    _check_controls({name: Variable(mask, x) for (name, mask), x in columns_read}, structure, seen)
    y, *xs = (values if kept is None else values[kept] for values in (y, *xs))
    constant = next((j for j, x in enumerate(xs) if x[0] == 1 and (x == 1).all()), None)
    if not labelled and constant is not None:  # statsmodels' names
        given = [f"x{j + 1}" for j in range(len(xs) - 1)]
        given.insert(constant, "const")
    columns = tuple(j for j in range(len(xs)) if j != constant or not structure.effects)
    names = tuple(str(given[j]) for j in columns)
    _check_regressors(names, bool(structure.effects))
    check_finite(y, f"The outcome {endog_name!r}", rows.index)
    for j in columns:
        check_finite(xs[j], repr(str(given[j])), rows.index)
    return Sample(
        endog=y.copy(),
        exog=np.array([xs[j] for j in columns]).T,
        endog_name=endog_name,
        exog_names=names,
        design=ArrayDesign(tuple(given), columns, labelled),
        term_slices={name: slice(j, j + 1) for j, name in enumerate(names)},
        **fields,
    )


def _columns_of(values: Any, role: str) -> list[pd.Series]:
    if is_table(values):
        return [column for _, column in as_frame(values).items()]
    if isinstance(values, str) or not hasattr(values, "__len__") or np.ndim(values) not in (1, 2):
        raise DataError(
            f"{role} must be a vector, a matrix or a frame of numbers. "
            "For a formula, use ols(formula, data)."
        )
    if np.ndim(values) == 1:
        return [as_column(values)]
    matrix = values if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
    return [as_column(column) for column in matrix.T]


def _aligned(rows: Rows, column: pd.Series, source: Any, role: str, name: str) -> FloatArray:
    has_index = isinstance(source, pd.Series | pd.DataFrame)
    column, places = rows.locate(column if has_index else column.array, role)
    numbers = as_numbers(column, f"{name!r} ({role})")
    return numbers if places is None else numbers[places]
