"""A formula as terms, and the value of each of its factors on every row."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from tokenize import TokenError
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.parse_formula import parse_formula

from ..._util.options import listed
from ..._util.typing import BoolArray, FloatArray
from ...exceptions import DataError
from ..columns import as_column, as_numbers, nan_rows, try_numbers
from ..labels import Coded, codes_among, encode
from .dialects import remedy_for, remedy_for_formula
from .events import Event, Window
from .expressions import Evaluator
from .syntax import plain_name, split_outside_brackets

_MARKED = type(patsy.builtins.C([]))
_EFFECTS = ("EntityEffects", "TimeEffects")


@dataclass(frozen=True)
class Formula:
    """The outcome, and each term as the codes of its factors; the intercept has none.

    `absorbed` is the text after the bar, and `idle` describes operators that do nothing.
    """

    outcome: str
    terms: tuple[tuple[str, ...], ...]
    entity_effects: bool
    time_effects: bool
    absorbed: str
    idle: tuple[str, ...]


@lru_cache(maxsize=256)
def parse(formula: str) -> Formula:
    regression, *after = split_outside_brackets(formula, "|")
    if (
        len(split_outside_brackets(formula, "~")) > 2
        or len(split_outside_brackets(formula, "#")) > 1
    ):
        raise DataError(f"Could not read the formula {formula!r}.{remedy_for_formula(formula)}")
    if len(after) > 1 or after == [""]:
        raise DataError(
            f"The formula {formula!r} may have one bar, with the absorbed effects after it, as in "
            "'y ~ x | firm + year'. Name clusters when fitting: .fit('cluster', groups='firm')."
        )
    try:
        description = patsy.ModelDesc.from_formula(regression)
    except (patsy.PatsyError, SyntaxError, AssertionError, TokenError) as error:
        raise DataError(
            f"Could not read the formula: {error}\n"
            + (
                remedy_for_formula(formula).strip()
                or "Write a name that has spaces or punctuation as Q('the name')."
            )
        ) from None
    left, right = (
        [tuple(factor.code for factor in term.factors) for term in side]
        for side in (description.lhs_termlist, description.rhs_termlist)
    )
    if len(left) != 1 or len(left[0]) != 1:
        raise DataError(
            f"The formula {formula!r} must have one outcome to the left of '~', as in 'y ~ x'."
            + (remedy_for_formula(formula) or " Wrap arithmetic in I(), as in 'I(y - z) ~ x'.")
        )
    terms = tuple(term for term in right if not (len(term) == 1 and term[0] in _EFFECTS))
    if any(code in _EFFECTS for term in terms for code in term):
        raise DataError(
            "EntityEffects and TimeEffects cannot be part of an interaction. Absorb a combination "
            "or slopes after the bar, as in 'y ~ x | region^year + state[year]'."
        )
    named = split_outside_brackets(after[0], "+") if after else []
    entity_effects, time_effects = ((name,) in right or name in named for name in _EFFECTS)
    absorbed = " + ".join(term for term in named if term not in (*_EFFECTS, "0", "1"))
    idle = tuple(_idle_operators(parse_formula(regression)))
    return Formula(left[0][0], terms, entity_effects, time_effects, absorbed, idle)


def _idle_operators(node: Any) -> Iterator[str]:
    """Arithmetic such as ``x ** 2`` or ``a - b``, which as formula syntax changes nothing."""
    codes = [part.token.extra if part.type == "PYTHON_EXPR" else None for part in node.args]
    if len(codes) == 2:
        text = node.origin.relevant_code()
        removes_nothing = (
            node.type == "-"
            and codes[1] is not None
            and codes[1] not in set(_codes_in(node.args[0]))
        )
        if removes_nothing:
            yield f"'- {codes[1]}' removes a term that is not there. To subtract, write I(a - b)."
        elif codes[0] and (node.type == "**" or (node.type in "*:" and codes[0] == codes[1])):
            power = text.replace(":", " * ")
            yield f"{text!r} is just {codes[0]!r} in a formula. For a power, write I({power})."
    for part in node.args:
        yield from _idle_operators(part)


def _codes_in(node: Any) -> Iterator[str]:
    if node.type == "PYTHON_EXPR":
        yield node.token.extra
    for part in node.args:
        yield from _codes_in(part)


@dataclass(frozen=True, eq=False)
class Variable:
    """A factor's value on every row: `numbers`, (n,) or (n, width), or else `labels`.

    `declared` says that the user asked for categories, with ``C()``; `contrast` and `levels`
    are its options. `window` marks the labels as event times, and `operands` are what the
    factor compares.
    """

    missing: BoolArray | None
    numbers: FloatArray | None = None
    labels: Coded | None = None
    declared: bool = False
    contrast: Any = None
    levels: pd.Index | None = None
    window: Window | None = None
    operands: tuple[Any, ...] = ()


def read_variable(
    evaluator: Evaluator,
    code: str,
    *,
    kind: str | None = None,
    learn_from: BoolArray | None = None,
) -> Variable:
    """Evaluate a factor. `kind` is "numbers" or "labels" where that is already settled."""
    value, operands = evaluator.evaluate(code, learn_from)
    if isinstance(value, Event) and kind != "numbers":
        return Variable(value.times.missing(), labels=value.times, window=value.window)
    marked = value if isinstance(value, _MARKED) else None
    if isinstance(value if marked is None else marked.data, Event):
        raise DataError(
            f"event() makes dummies of its own, so it cannot be used as in {code!r}. Write it as "
            "a regressor by itself, or in an interaction such as event(adopted):x."
        )
    if marked is not None and kind == "numbers":
        raise DataError(f"{code!r} must be a number for each row, not a category. Remove the C().")
    columns = _columns(evaluator, code, value if marked is None else marked.data)
    unknown = [
        np.asarray(pd.isna(operand))
        for operand in operands
        if np.shape(operand) == (len(evaluator.rows),)
    ]
    numbers = None if marked is not None or kind == "labels" else _numbers(columns, code, kind)
    if numbers is not None:
        return Variable(either([nan_rows(numbers), *unknown]), numbers, operands=tuple(operands))
    if len(columns) > 1:
        raise DataError(f"{code!r} has several columns, so it cannot be a category.")
    labels, levels = encode(columns[0], code, keep_order=True), None
    if marked is not None and marked.levels is not None and kind is None:
        levels = pd.Index(list(marked.levels), tupleize_cols=False)
        labels = _with_levels(labels, levels)
    missing = either([labels.missing(), *unknown])
    if marked is None:
        return Variable(missing, labels=labels, operands=tuple(operands))
    return Variable(missing, None, labels, True, marked.contrast, levels, None, tuple(operands))


def either(masks: list[BoolArray | None]) -> BoolArray | None:
    """The rows that any mask marks, or None if there are none."""
    marked = [mask for mask in masks if mask is not None and mask.any()]
    return np.logical_or.reduce(marked) if marked else None


def _columns(evaluator: Evaluator, code: str, value: Any) -> list[pd.Series]:
    """A factor's value as columns in the order of the rows."""
    rows = evaluator.rows
    # New rows are not the fit's rows, even where their labels are the same.
    if isinstance(value, pd.Series | pd.DataFrame) and (
        evaluator.fitting or len(value) == len(rows)
    ):
        if value.index is not rows.index and not value.index.equals(rows.index):
            places = rows.align(value.index, f"{code!r} in the formula")
            value = value if places is None else value.iloc[places]
        return [value] if value.ndim == 1 else [column for _, column in value.items()]
    if not hasattr(value, "__len__") or isinstance(value, str) or np.ndim(value) not in (1, 2):
        raise DataError(
            f"{code!r} in the formula must give one value for each row, but is a "
            f"{type(value).__name__}. If it is meant to be a column, the data lacks it."
            + remedy_for(code)
        )
    if len(value) != len(rows):
        raise DataError(
            f"{code!r} in the formula has {len(value):,} values, but the data has {len(rows):,} "
            "rows. Put it in the data as a column."
        )
    return [as_column(part) for part in (np.asarray(value).T if np.ndim(value) == 2 else [value])]


def _numbers(columns: list[pd.Series], code: str, kind: str | None) -> FloatArray | None:
    if len(columns) > 1:
        return np.array([as_numbers(column, repr(code)) for column in columns]).T
    if columns[0].dtype.kind == "m":
        raise DataError(f"{code!r} holds durations. Choose their unit, as with .dt.days.")
    if kind == "numbers" or columns[0].dtype.kind == "c":
        return as_numbers(columns[0], repr(code))
    # A yes-or-no column is a 0/1 number. A comparison stays a category, as in statsmodels.
    if columns[0].dtype.kind == "b" and not is_name(code):
        return None
    return try_numbers(columns[0])


def is_name(code: str) -> bool:
    try:
        return plain_name(ast.parse(code, mode="eval").body) is not None
    except SyntaxError:  # a column called "class" or "yield"
        return True


def _with_levels(labels: Coded, levels: pd.Index) -> Coded:
    codes = codes_among(labels, levels)
    strays = np.unique(labels.codes[(codes < 0) & (labels.codes >= 0)])
    if len(strays):
        raise DataError(
            f"{labels.name!r} has values that are not among its levels: "
            f"{listed(labels.levels[strays].tolist())}. Add them to levels=, or drop their rows."
        )
    return Coded(codes, levels, labels.name)
