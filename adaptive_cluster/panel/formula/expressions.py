"""Evaluating one factor of a formula, such as ``np.log(x)`` or ``C(region)``, on a table."""

from __future__ import annotations

import copy
import math
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..._util.limits import MAX_CELLS, check_design, check_limit
from ..._util.options import suggestion
from ..._util.storage import stored_as
from ..._util.typing import BoolArray, IntArray
from ...exceptions import DataError, LimitError
from ..columns import get_column, has_column, native, try_numbers
from ..labels import encode
from ..rows import Rows
from .cohorts import by_cohort
from .dialects import remedy_for
from .events import Event, binned, is_whole, warn_if_partly_dated, window_of
from .stored import Stored
from .syntax import TIMED, compile_factor
from .timeline import Timeline

_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_BUILTINS.update(np=np, pd=pd)
_QUOTE = " Write a name that has spaces or punctuation as Q('the name')."
_ARRAYS = (np.ndarray, pd.Series, pd.DataFrame)


@stored_as("memory")
@dataclass(frozen=True, eq=False)
class Memory:
    """What evaluation took from outside the table, and what it learned from the rows.

    `states` holds, for each factor, the attributes of each stateful transform in it.
    """

    variables: dict[str, Stored] = field(default_factory=dict)
    states: dict[str, list[Stored]] = field(default_factory=dict)
    columns: set[str] = field(default_factory=set)
    timeline: Timeline | None = None


class Evaluator:
    """Evaluates factors on the rows of a table.

    With `namespace` it is fitting: it looks names up there and fills `memory`. Without, it
    is predicting, from `memory` alone.
    """

    def __init__(self, rows: Rows, memory: Memory, namespace: Any = None) -> None:
        self.rows, self.memory, self.namespace = rows, memory, namespace
        self.fitting = namespace is not None
        self.new_rows = None if self.fitting else rows
        self.timeline = memory.timeline or Timeline(None)

    def on_whole_table(self) -> Evaluator:
        """The same evaluator on the rows before the subset."""
        if self.rows.positions is None:
            return self
        return Evaluator(Rows(self.rows.table), self.memory, self.namespace)

    def on_subset(self, values: Any) -> Any:
        """Values for the whole table, on the rows being evaluated."""
        return values if self.rows.positions is None else values.take(self.rows.positions)

    def evaluate(self, code: str, learn_from: BoolArray | None = None) -> tuple[Any, list[Any]]:
        """The value of a factor, and the operands of its comparisons.

        Stateful transforms (``center``, ``bs``) learn only from the rows `learn_from`.
        """
        if self.rows.evaluated and code in self.rows.evaluated:
            return self.rows.evaluated[code](self.rows.positions)
        if has_column(self.rows.table, code):
            return self.column(code), []
        try:
            expression, multiplies = compile_factor(code)
            with np.errstate(all="ignore"):  # NaN and infinity are dealt with afterwards.
                try:
                    return _Scope(self, code, learn_from, multiplies).run(expression)
                except (TypeError, IndexError):
                    if not multiplies:
                        raise
                    return _Scope(self, code, learn_from, False).run(expression)
        except (DataError, LimitError, Warning):
            raise
        except NameError as error:
            raise DataError(self._unknown(getattr(error, "name", None) or code, code)) from None
        except SyntaxError:
            named = suggestion(code, self.rows.table.columns) + _QUOTE
            raise DataError(
                f"{code!r} in the formula is neither a column nor a Python expression."
                + (remedy_for(code) or named)
            ) from None
        except Exception as error:
            raise DataError(
                f"Could not evaluate {code!r} in the formula: {type(error).__name__}: {error}"
                + (f".{remedy}" if (remedy := remedy_for(code)) else "")
            ) from error

    def column(self, name: str) -> pd.Series:
        if self.fitting:
            self.memory.columns.add(name)
        column = get_column(self.rows.table, name, "the formula")
        return column if self.rows.positions is None else column.iloc[self.rows.positions]

    def column_called(self, name: Any) -> Any:
        """The column that `name` refers to, or None. Python normalizes accents in names."""
        if has_column(self.rows.table, name):
            return name
        if not isinstance(name, str) or name.isascii():
            return None
        columns = {unicodedata.normalize("NFKC", str(c)): c for c in self.rows.table.columns}
        return columns.get(unicodedata.normalize("NFKC", name))

    def variable(self, name: str, *, called: bool = False) -> Any:
        """The caller's variable `name`, or one of patsy's; KeyError if there is none."""
        variables = self.memory.variables
        if name not in variables and self.fitting and name in self.namespace:
            value = self.namespace[name]
            if value is not _BUILTINS.get(name, self) and (callable(value) or not called):
                # A copy, so that what the caller does to it later cannot change predictions.
                mutable = isinstance(value, (*_ARRAYS, list, dict))
                variables[name] = Stored(name, copy.copy(value) if mutable else value)
        if name not in variables or (called and not callable(variables[name].get())):
            return _BUILTINS[name]
        value = native(variables[name].get())
        return self._on_rows(value, name) if _has_rows(value, len(self.rows.table)) else value

    def _on_rows(self, value: Any, name: str) -> Any:
        """A variable that has a value for each row of the table, on the rows being evaluated."""
        if isinstance(value, np.ndarray):
            return value if self.rows.positions is None else value[self.rows.positions]
        if not value.index.isin(self.rows.table.index).all():
            return value  # a look-up table that happens to be as long as the data
        places = self.rows.align(value.index, f"{name!r} in the formula")
        return value if places is None else value.iloc[places]

    def _unknown(self, name: str, code: str) -> str:
        called, name = name.endswith("()"), name.removesuffix("()")
        columns, remedy = self.rows.table.columns, remedy_for(code)
        if name in self.memory.columns and not called:
            return f"The new data has no column {name!r}, which the formula uses. Add it."
        if called and name in TIMED:
            return f"{code!r} lacks its first argument. Name the column, as in {name}(x)."
        if has_column(self.rows.table, name):
            return f"{name!r} in {code!r} is a column, not a function." + (
                remedy or " Put '+' or ':' between terms, or write C(x, Treatment(level))."
            )
        spaced = any(not str(column).isidentifier() and name in str(column) for column in columns)
        return (
            f"{name!r} in the formula is neither a column of the data nor a variable of yours."
            + (remedy or suggestion(name, columns) + (_QUOTE if spaced else ""))
        )


class _Scope(dict[str, Any]):
    """The names that one evaluation of one factor can see, fetched as they are asked for."""

    def __init__(
        self, evaluator: Evaluator, code: str, learn_from: BoolArray | None, as_floats: bool
    ) -> None:
        super().__init__()
        self.evaluator, self.code = evaluator, code
        self.learn_from, self.as_floats = learn_from, as_floats
        self.operands: list[Any] = []
        self.states: list[Stored] = []
        self.update({"Q()": self.quoted, "<label>": self.label, "<operand>": self.operand})
        self.update({"<number>": _bool_as_number, "<timed>": self.timed})
        self.n_shifts = 0

    def run(self, expression: CodeType) -> tuple[Any, list[Any]]:
        value = eval(expression, self)
        if self.states and self.evaluator.fitting:
            self.evaluator.memory.states[self.code] = self.states
        return value, self.operands

    def __missing__(self, name: str) -> Any:
        if name.endswith("()"):
            try:
                function = self.evaluator.variable(name[:-2], called=True)
            except KeyError:
                return self["__builtins__"][name[:-2]]
            kind = getattr(function, "__patsy_stateful_transform__", None)
            return function if kind is None else self.stateful(kind)
        return self.lookup(name, self.widen)

    def widen(self, column: pd.Series) -> pd.Series:
        return _for_arithmetic(column, self.as_floats)

    def lookup(self, name: str, prepare: Callable[[pd.Series], pd.Series]) -> Any:
        evaluator = self.evaluator
        column, stored = evaluator.column_called(name), evaluator.memory.variables.get(name)
        was_column = evaluator.fitting or name in evaluator.memory.columns
        # New data may replace a variable that had a value for each row, but not a constant.
        if not was_column and (stored is None or not isinstance(stored.get(), _ARRAYS)):
            column = None
        if column is not None:
            if evaluator.fitting:
                evaluator.memory.columns.add(name)
            return prepare(evaluator.column(column))
        if name in evaluator.memory.columns:
            raise NameError(name=name)
        return evaluator.variable(name)

    def quoted(self, name: str) -> Any:
        try:
            return self.lookup(name, self.widen)
        except KeyError:
            raise NameError(name=name) from None

    def label(self, name: str) -> Any:
        try:
            return self.lookup(name, lambda column: column)
        except KeyError:
            raise NameError(name=name) from None

    def operand(self, value: Any) -> Any:
        self.operands.append(value)
        return value

    def timed(
        self,
        name: str,
        keyword: str | None,
        subject: str,
        first: Callable[[], Any],
        /,
        *args: Any,
        **options: Any,
    ) -> Any:
        """``lag``, ``lead``, ``diff`` or ``event``; a function of the caller's comes first."""
        n_operands = len(self.operands)
        try:
            own = self[f"{name}()"]
        except KeyError:
            pass
        else:
            value = first()
            del self.operands[n_operands:]
            return own(**{keyword: value}, **options) if keyword else own(value, *args, **options)
        values = self._on_whole_table(first, name)
        for operand in self.operands[n_operands:]:
            if _has_rows(operand, len(values)):
                values = _bool_as_number(values).mask(np.asarray(pd.isna(operand)))
        del self.operands[n_operands:]
        if name == "event":
            return self._event(values, subject, *args, **options)
        return self.evaluator.on_subset(
            self._shifted(_bool_as_number(values), name, *args, **options)
        )

    def _on_whole_table(self, first: Callable[[], Any], name: str) -> pd.Series:
        evaluator, learn_from = self.evaluator, self.learn_from
        self.evaluator = evaluator.on_whole_table()
        rows = self.evaluator.rows
        if evaluator.rows.positions is not None:
            self.learn_from = np.zeros(len(rows), dtype=bool)
            self.learn_from[evaluator.rows.positions] = True if learn_from is None else learn_from
        try:
            value = first()
        finally:
            self.evaluator, self.learn_from = evaluator, learn_from
        if name == "event" and not isinstance(value, bool) and pd.api.types.is_scalar(value):
            return pd.Series(value, index=rows.index)
        if np.ndim(value) != 1 or len(value) != len(rows):
            raise DataError(
                f"{name}() in {self.code!r} takes one column, with a value for each row. Name it "
                f"without quotes, and put C() or a spline around {name}(), not inside it."
            )
        column, places = rows.locate(value, f"the column in {self.code!r}")
        return (column if places is None else column.iloc[places]).set_axis(rows.index)

    def _shifted(self, values: pd.Series, name: str, k: Any = 1) -> pd.Series:
        if not is_whole(k):
            raise DataError(
                f"{name}() in {self.code!r} takes one whole number of periods. Several make a "
                f"term for each only as regressors, with nothing around: {name}(x, range(1, 5))."
            )
        self.n_shifts += 1
        shifted = self.evaluator.timeline.shifted(
            values,
            -int(k) if name == "lead" else int(k),
            self.evaluator.new_rows,
            (self.code, self.n_shifts),
            self.evaluator.rows.positions,
        )
        return values - shifted if name == "diff" else shifted

    def _event(self, adopted: pd.Series, subject: str, *args: Any, **options: Any) -> Event:
        evaluator, window = self.evaluator, window_of(subject, *args, **options)
        dates = encode(adopted, subject or self.code)
        if adopted.dtype.kind == "b":
            raise DataError(
                f"{self.code!r} needs the period of adoption, not whether a row is treated. Make "
                "it with data[time].where(data[treated]).groupby(data[entity]).transform('min')."
            )
        elapsed = evaluator.timeline.periods_since(dates, evaluator.new_rows, self.code)
        if evaluator.fitting and evaluator.timeline.is_panel:
            warn_if_partly_dated(dates, evaluator.timeline.clock.entity, self.code)
        if window.cohorts is None:
            return binned(evaluator.on_subset(elapsed), window, self.code)
        periods = evaluator.timeline.trend(evaluator.new_rows)
        times = evaluator.timeline.clock.time if evaluator.new_rows is None else None
        event = by_cohort(elapsed, periods, dates, times, window)
        return Event(event.times.take(evaluator.rows.positions), event.window)

    def stateful(self, kind: type) -> Callable[..., Any]:
        def transform(*args: Any, **options: Any) -> Any:
            return self._transform(kind(), tuple(map(_bool_as_number, args)), options)

        return transform

    def _observations(self, used: BoolArray) -> BoolArray | IntArray:
        """The rows `used`, each as often as it was observed."""
        if (frequencies := self.evaluator.rows.used_frequencies) is None:
            return used
        counts = np.nan_to_num(frequencies * used).astype(np.int64)
        remedy = "Compute the term beforehand, as a column of the data."
        check_limit(f"observations for {self.code!r}", int(counts.sum()), MAX_CELLS, remedy)
        return np.repeat(np.arange(len(used)), counts)

    def _transform(self, state: Any, args: tuple[Any, ...], options: Mapping[str, Any]) -> Any:
        """Apply a stateful transform to the rows with finite values: patsy's cannot skip any."""
        n_rows = len(self.evaluator.rows)
        if self.evaluator.fitting:
            remedy = f"Ask for fewer columns in {self.code!r}."
            check_design(n_rows, _width_asked(state, args, options), remedy)
        finite, infinite = np.ones(n_rows, dtype=bool), np.zeros(n_rows, dtype=bool)
        for arg in args:
            if _has_rows(arg, n_rows) and np.asarray(arg).dtype.kind == "f":
                values = np.column_stack([arg])
                finite &= np.isfinite(values).all(axis=1)
                infinite |= np.isinf(values).any(axis=1)

        def on(rows: BoolArray | IntArray) -> list[Any]:
            return [
                getattr(arg, "iloc", arg)[rows] if _has_rows(arg, n_rows) else arg for arg in args
            ]

        used = finite if self.learn_from is None else finite & self.learn_from
        if not self.evaluator.fitting:
            vars(state).update(self.evaluator.memory.states[self.code][len(self.states)].get())
        else:
            state.memorize_chunk(*on(self._observations(used)), **options)
            state.memorize_finish()
        self.states.append(Stored(self.code, dict(vars(state))))
        try:
            result = state.transform(*on(finite), **options)
        except NotImplementedError:  # A dropped row lies beyond the outer knots of a spline.
            finite, result = used, state.transform(*on(used), **options)
        if finite.all():
            return result
        full = np.full((n_rows, *np.shape(result)[1:]), np.nan)
        full[finite], full[infinite] = result, np.inf
        if not isinstance(result, pd.Series | pd.DataFrame):
            return full
        return type(result)(full, index=self.evaluator.rows.index)


def _width_asked(state: Any, args: tuple[Any, ...], options: Mapping[str, Any]) -> int:
    """At least how many columns one of patsy's splines would make; 1 for other transforms."""
    if not type(state).__module__.startswith("patsy."):
        return 1
    if type(state).__name__ == "TE":
        return math.prod(np.shape(arg)[1] for arg in args if np.ndim(arg) == 2) - 1
    if type(state).__name__ not in ("BS", "CR", "CC"):
        return 1
    given = dict(zip(("x", "df", "knots"), args, strict=False)) | dict(options)
    return int(given["df"]) if is_whole(given.get("df")) else int(np.size(given.get("knots", 1)))


def _has_rows(value: Any, n_rows: int) -> bool:
    return isinstance(value, _ARRAYS) and value.ndim > 0 and len(value) == n_rows


def _bool_as_number(value: Any) -> Any:
    if isinstance(value, pd.Series) and value.dtype.kind == "b":
        return pd.Series(try_numbers(value), index=value.index, name=value.name)
    return value


def _for_arithmetic(column: pd.Series, as_floats: bool) -> pd.Series:
    """A numeric column in a type that does not overflow, as the square of an int8 age would."""
    kind = column.dtype.kind
    if kind == "b" and not column.hasnans:
        return column.astype(bool)
    if kind == "b" or (kind == "O" and pd.api.types.infer_dtype(column) == "boolean"):
        return column.astype("boolean")
    if kind in "iu" and not as_floats and not column.hasnans:
        return column.astype(np.int64)
    numbers = try_numbers(column)
    if numbers is None:
        return column.copy()
    return pd.Series(numbers, index=column.index, name=column.name, copy=True)
