"""A stand-in for a column, which turns Python's arithmetic into an engine's expression.

It computes as pandas would, in double precision. It has only operations that work row by row.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from types import SimpleNamespace
from typing import Any

import narwhals as nw
import numpy as np

_DATE_PARTS = ("year", "quarter", "month", "day", "dayofweek", "day_of_week", "hour")


@dataclass(frozen=True, eq=False)
class Column:
    """A value for each row.

    Attributes
    ----------
    expr
        None if it can only be computed on the cells, with all of `sources` as their keys.
    kind
        "bool", "int", "float", "text" or "other".
    sources
        The columns of the data that it is made from.
    is_plain
        Whether it is one of those columns, unchanged.
    """

    expr: Any
    kind: str
    sources: frozenset[str] = frozenset()
    is_plain: bool = False

    @classmethod
    def of(cls, name: str, alias: str, dtype: Any) -> Column:
        expr, kind = nw.col(alias), "other"
        if dtype == nw.Boolean or dtype.is_integer():
            kind = "int" if dtype.is_integer() else "bool"
        elif dtype.is_numeric():
            expr, kind = expr.cast(nw.Float64), "float"
        elif dtype in (nw.String, nw.Categorical, nw.Enum):
            expr, kind = expr.cast(nw.String), "text"
        return cls(expr, kind, frozenset([name]), is_plain=True)

    @property
    def is_number(self) -> bool:
        return self.kind in ("bool", "int", "float")

    @property
    def number(self) -> Any:
        """Small integers would wrap around, so all arithmetic is on doubles."""
        return self.expr if self.kind == "float" else self.expr.cast(nw.Float64)

    @property
    def missing(self) -> Any:
        """Most engines tell NaN from null, and take it for the greatest number."""
        null = self.expr.is_null()
        return null | self.expr.is_nan().fill_null(False) if self.kind == "float" else null

    def isna(self) -> Column:
        return _made("bool", lambda: self.missing, self)

    def notna(self) -> Column:
        return ~self.isna()

    def isin(self, values: Any) -> Column:
        return reduce(operator.or_, (self == value for value in values))

    def between(self, left: Any, right: Any) -> Column:
        return (self >= left) & (self <= right)

    def fillna(self, value: Any) -> Column:
        return _where(self.isna(), value, self)

    def clip(self, lower: Any = None, upper: Any = None) -> Column:
        clipped = self if lower is None else _where(self < lower, lower, self)
        return clipped if upper is None else _where(clipped > upper, upper, clipped)

    def astype(self, kind: Any) -> Column:
        if kind in (str, "str", "category"):
            return replace(self, expr=None, kind="other")
        if np.dtype(kind) == float:
            return _numeric("float", lambda x: x, self)
        if np.dtype(kind).kind == "i" and self.kind in ("bool", "int"):
            return _numeric("int", lambda x: x, self)
        raise TypeError(f"astype({kind!r})")

    def map(self, mapping: Any) -> Column:
        return replace(self, expr=None, kind="other")

    @property
    def dt(self) -> SimpleNamespace:
        return SimpleNamespace(**dict.fromkeys(_DATE_PARTS, replace(self, expr=None, kind="int")))

    def __array_ufunc__(self, function: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        if method != "__call__" or options or function.__name__ not in _FUNCTIONS:
            return NotImplemented
        return _FUNCTIONS[function.__name__](*map(_lifted, args))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        known: dict[Any, Any] = {np.where: _where, np.clip: Column.clip, np.isin: Column.isin}
        return known[function](*args, **options) if function in known else NotImplemented

    def __array__(self, *args: Any, **options: Any) -> Any:
        raise TypeError("an array of all rows")

    def __bool__(self) -> bool:
        raise TypeError("one truth value for all rows")

    def __invert__(self) -> Column:
        return _logical(operator.invert, self)

    def _operator(name: Any, reflected: bool = False) -> Any:
        def method(*args: Any) -> Column:
            return _FUNCTIONS[name](*map(_lifted, args[::-1] if reflected else args))

        return method

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __floordiv__, __mod__ = _operator("floor_divide"), _operator("remainder")
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __and__, __or__ = _operator("bitwise_and"), _operator("bitwise_or")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __neg__, __abs__, abs = _operator("negative"), _operator("absolute"), _operator("absolute")
    pow, isnull, notnull = __pow__, isna, notna


def _lifted(value: Any) -> Column:
    if isinstance(value, Column):
        return value
    if np.ndim(value):
        raise TypeError("values for each row from outside the data")
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if isinstance(value, int | float):
        kind = "bool" if isinstance(value, bool) else "int" if isinstance(value, int) else "float"
        return Column(nw.lit(value, nw.Float64 if kind == "float" else None), kind)
    return Column(nw.lit(value), "text") if isinstance(value, str) else Column(None, "other")


def _made(kind: str, build: Callable[[], Any] | None, *parts: Column) -> Column:
    runs = build is not None and all(part.expr is not None for part in parts)
    return Column(
        build() if build is not None and runs else None,
        kind,
        frozenset().union(*(part.sources for part in parts)),
    )


def _numeric(kind: str | None, function: Callable[..., Any], *parts: Column) -> Column:
    """`kind` None keeps whole numbers whole."""
    if not all(part.is_number for part in parts):
        return _made("other", None, *parts)
    kind = kind or ("float" if any(part.kind == "float" for part in parts) else "int")
    return _made(kind, lambda: function(*(part.number for part in parts)), *parts)


def _logical(function: Callable[..., Any], *parts: Column) -> Column:
    if any(part.kind != "bool" for part in parts):
        return _made("other", None, *parts)
    return _made("bool", lambda: function(*(part.expr for part in parts)), *parts)


def _compare(relation: Callable[[Any, Any], Any], left: Column, right: Column) -> Column:
    def build() -> Any:
        alike = left.kind == right.kind  # Long integers do not survive as doubles.
        holds = relation(*(part.expr if alike else part.number for part in (left, right)))
        for part in (part for part in (left, right) if part.sources):
            holds = holds | part.missing if relation is operator.ne else holds & ~part.missing
        return holds.fill_null(relation is operator.ne)

    # The order of categories is not that of their text.
    same_text = left.kind == right.kind == "text" and relation in (operator.eq, operator.ne)
    runs = same_text or (left.is_number and right.is_number)
    return _made("bool", build if runs else None, left, right)


def _where(*args: Any) -> Column:
    test, yes, no = map(_lifted, args)
    kinds = {yes.kind, no.kind}
    if not (test.is_number and yes.is_number and no.is_number):
        return _made("other", None, test, yes, no)
    test = test if test.kind == "bool" else test != 0

    def build() -> Any:
        chosen = nw.when(test.expr.fill_null(False)).then(yes.number).otherwise(no.number)
        return chosen == 1 if kinds == {"bool"} else chosen

    return _made(next(k for k in ("float", "int", "bool") if k in kinds), build, test, yes, no)


def _divide(top: Any, bottom: Any) -> Any:
    """Spark takes a division by zero for a null, which would drop the row in silence."""
    return nw.when(bottom == 0).then(top * math.inf).otherwise(top / bottom)


def _floor(x: Any) -> Any:
    """Spark's is an integer, in which NaN is zero and infinity finite."""
    return (
        nw.when((x.abs() < 2.0**52).fill_null(False)).then(x.floor().cast(nw.Float64)).otherwise(x)
    )


def _arcsinh(x: Any) -> Any:
    size = (x.abs() + (x * x + 1).sqrt()).log()
    return nw.when(x < 0).then(size * -1).otherwise(size)


def _extreme(relation: Callable[[Any, Any], Any], left: Column, right: Column) -> Column:
    return _where(relation(left, right) | left.isna(), left, right)


_WHOLE: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "power": operator.pow,
    "square": lambda x: x * x,
    "negative": lambda x: x * -1,
    "absolute": lambda x: x.abs(),
    "floor_divide": lambda a, b: _floor(_divide(a, b)),
    "remainder": lambda a, b: a - b * _floor(_divide(a, b)),
}
_REAL: dict[str, Callable[..., Any]] = {
    "divide": _divide,
    "floor": _floor,
    "ceil": lambda x: _floor(x * -1) * -1,
    "sqrt": lambda x: x.sqrt(),
    "exp": lambda x: x.exp(),
    "log": lambda x: x.log(),
    "log2": lambda x: x.log(2),
    "log10": lambda x: x.log(10),
    "log1p": lambda x: (x + 1).log(),
    "arcsinh": _arcsinh,
}
_RELATIONS = {
    "equal": operator.eq,
    "not_equal": operator.ne,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
}
_FUNCTIONS: dict[str, Callable[..., Column]] = {
    **{name: partial(_numeric, None, function) for name, function in _WHOLE.items()},
    **{name: partial(_numeric, "float", function) for name, function in _REAL.items()},
    **{name: partial(_compare, relation) for name, relation in _RELATIONS.items()},
    "bitwise_and": partial(_logical, operator.and_),
    "bitwise_or": partial(_logical, operator.or_),
    "maximum": partial(_extreme, operator.ge),
    "minimum": partial(_extreme, operator.le),
    "isnan": Column.isna,
}
