"""Running a factor of a formula on stand-ins for the columns, to learn what it computes."""

from __future__ import annotations

import builtins
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import patsy

from ...exceptions import DataError, NeedsRows
from ..columns import has_column
from ..formula.expressions import Evaluator
from ..formula.syntax import compile_factor
from .frames import Engine
from .symbols import Column

_MARKED = type(patsy.builtins.C([]))
_REMEDY = (
    "The engine runs what works row by row: arithmetic, comparisons, logs, powers and np.where. "
    "Add any other term to the frame as a column."
)


@dataclass(frozen=True, eq=False)
class Traced:
    """A factor's `value`, which is missing where it or one of its `operands` is.

    `marked` holds the options of a ``C()`` around it. `is_timed` says that it follows the calendar.
    """

    value: Column
    operands: tuple[Column, ...] = ()
    marked: Any = None
    is_timed: bool = False

    @property
    def sources(self) -> frozenset[str]:
        return self.value.sources.union(*(operand.sources for operand in self.operands))

    @property
    def runs(self) -> bool:
        """Whether the engine can compute it."""
        return all(part.expr is not None for part in (self.value, *self.operands))

    @property
    def missing(self) -> Any:
        missing = self.value.missing
        for operand in self.operands:
            missing = missing | operand.missing
        return missing


def trace(code: str, engine: Engine, evaluator: Evaluator) -> Traced:
    """`evaluator` has the frame's outline, and remembers the names that the factor uses."""
    if has_column(engine.outline, code):
        evaluator.memory.columns.add(code)
        return Traced(engine.column(code))
    scope = _Scope(engine, evaluator)
    try:
        value = eval(compile_factor(code)[0], scope)
        marked = value if isinstance(value, _MARKED) else None
        value = value if marked is None else marked.data
        if not isinstance(value, Column):
            raise TypeError("it is not made from columns of the data")
    except DataError:
        raise
    except Exception as error:  # A formula is the caller's code, and may raise anything.
        if isinstance(error, NameError | SyntaxError):
            evaluator.evaluate(code)  # It has the best words for these.
        raise NeedsRows(f"The term {code!r} needs the rows ({error})", _REMEDY) from None
    return Traced(value, tuple(scope.operands), marked, scope.is_timed)


def trace_subset(subset: Callable[[Any], Any], engine: Engine) -> Column:
    """What a function such as ``lambda rows: rows.age > 17`` selects."""
    try:
        chosen = subset(_Table(engine))
        if not isinstance(chosen, Column) or chosen.kind not in ("bool", "other"):
            raise TypeError("it does not give True or False for each row")
    except Exception as error:
        raise NeedsRows(f"This subset needs the rows ({error})", "Filter the frame.") from None
    return chosen


class _Table:
    def __init__(self, engine: Engine) -> None:
        self.__engine = engine

    def __getitem__(self, name: str) -> Column:
        return self.__engine.column(name, "subset")

    __getattr__ = __getitem__


class _Scope(dict[str, Any]):
    """The names that a factor can see, with the hooks of `compile_factor`."""

    def __init__(self, engine: Engine, evaluator: Evaluator) -> None:
        super().__init__()
        self.engine, self.evaluator = engine, evaluator
        self.operands: list[Column] = []
        self.is_timed = False
        self.update({"Q()": self.named, "<label>": self.named, "<operand>": self.operand})
        self.update({"<number>": lambda value: value, "<timed>": self.timed})

    def __missing__(self, name: str) -> Any:
        if name.endswith("()"):
            try:
                function = self.evaluator.variable(name[:-2], called=True)
            except KeyError:
                return vars(builtins)[name[:-2]]
            if hasattr(function, "__patsy_stateful_transform__"):
                raise TypeError(f"{name} learns from all of them")
            return function
        column = self.evaluator.column_called(name)
        if column is None:
            return self.evaluator.variable(name)
        self.evaluator.memory.columns.add(name)
        return self.engine.column(column)

    def named(self, name: str) -> Any:
        try:
            return self.__missing__(name)
        except KeyError:
            raise NameError(name=name) from None

    def operand(self, value: Any) -> Any:
        if isinstance(value, Column):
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
        """Lags and event times are worked out on the cells, with their columns among the keys."""
        n_operands, value = len(self.operands), first()
        del self.operands[n_operands:]
        try:
            own = self[f"{name}()"]
        except KeyError:
            self.is_timed = True
        else:
            return own(**{keyword: value}, **options) if keyword else own(value, *args, **options)
        if isinstance(value, Column):
            return replace(value, expr=None, kind="float")
        if np.ndim(value):
            raise TypeError("values for each row from outside the data")
        return Column(None, "float")
