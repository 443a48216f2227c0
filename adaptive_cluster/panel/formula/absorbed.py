"""Absorbed effects as in fixest: ``a + b^c + d[t]``, after a formula's bar or in `absorb`."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._util.storage import stored_as
from ..._util.typing import FloatArray
from ...exceptions import DataError
from ..columns import get_column, has_column, try_numbers
from ..labels import Coded, combine
from ..rows import Rows
from ..structure import SlopeColumn, Source, Structure, is_same, labels_from, source_of
from .dialects import remedy_for
from .expressions import Evaluator
from .parse import read_variable
from .syntax import plain_name, split_outside_brackets

_WITH_SLOPES = re.compile(r"(?P<labels>.+?)\[(?:\[(?P<alone>.+)\]|(?P<slopes>.+))\]", re.DOTALL)


@stored_as("expression")
@dataclass(frozen=True)
class Expression:
    """Code to evaluate, where a bare string would be a column's name; None counts periods."""

    code: str | None


def with_absorbed(
    structure: Structure,
    rows: Rows,
    absorb: Any,
    evaluator: Evaluator | None = None,
    after_bar: str = "",
) -> Structure:
    """Add the effects of a formula, which may be expressions, and of `absorb`, which may not."""
    if after_bar:
        structure = _with_terms(structure, after_bar, rows, evaluator, evaluate=True)
    if absorb is None or (isinstance(absorb, list | tuple) and not absorb):
        return structure
    for item, name in rows.named(rows.split(absorb, "absorb"), "absorb"):
        if isinstance(item, str) and not has_column(rows.table, item):
            structure = _with_terms(structure, item, rows, evaluator, evaluate=False)
        else:
            structure = structure.absorbing(rows.coded(item, name), source_of(rows, item))
    return structure


def _with_terms(
    structure: Structure, text: str, rows: Rows, evaluator: Evaluator | None, *, evaluate: bool
) -> Structure:
    def item_of(code: str, *, slope: bool = False) -> Any:
        name = code if has_column(rows.table, code) else _column_named(code)
        if has_column(rows.table, name):
            is_time = structure.time_source == (name,) and evaluator is not None
            if slope and is_time and try_numbers(get_column(rows.table, name, "absorb")) is None:
                return Expression(None)
            return name
        if not evaluate:
            if advice := remedy_for(code):
                raise DataError(f"The data has no column {code!r} (given for absorb).{advice}")
            get_column(rows.table, name or code, "absorb")
        if not slope and _is_arithmetic(code):
            raise DataError(
                f"{code!r} is not an effect that can be absorbed. Write a + b for both effects, "
                "a^b for their interaction, a[t] for slopes, or I(...) around arithmetic."
                + remedy_for(code)
            )
        return Expression(code)

    for codes, slopes, has_levels in _terms(text, rows.table):
        source = tuple(item_of(code) for code in codes)
        parts = [_labels(item, rows, evaluator) for item in source]
        effect = replace(combine(parts), name="^".join(part.name for part in parts))
        if has_levels:
            structure = structure.absorbing(effect, source)
        for code in slopes:
            item = item_of(code, slope=True)
            name = f"{effect.name}[{item if isinstance(item, str) else code}]"
            if not any(
                old.item == item and is_same(old.labels, effect) for old in structure.slopes
            ):
                values = slope_values(item, rows, evaluator)
                slope = SlopeColumn(effect, values, name, source, item)
                structure = replace(structure, slopes=(*structure.slopes, slope))
    return structure


def codes_in(text: str, table: pd.DataFrame) -> Iterator[tuple[str, bool]]:
    """The columns and expressions in absorbed effects, and whether each is a slope."""
    for codes, slopes, _ in _terms(text, table):
        yield from ((code, False) for code in codes)
        yield from ((code, True) for code in slopes)


def _terms(text: str, table: pd.DataFrame) -> Iterator[tuple[list[str], list[str], bool]]:
    """Each term's labels, its slopes, and whether it has an effect beside them."""
    for term in [text] if has_column(table, text) else split_outside_brackets(text, "+"):
        match = None if has_column(table, term) else _WITH_SLOPES.fullmatch(term)
        labels = (match["labels"] if match else term).strip()
        if labels.startswith("(") and len(split_outside_brackets(labels[1:-1], "^:")) > 1:
            labels = labels[1:-1]
        codes = [labels] if has_column(table, labels) else split_outside_brackets(labels, "^:")
        if not all(codes):
            raise DataError(f"The absorbed effects {text!r} lack a name beside a '+' or '^'.")
        slopes = split_outside_brackets(match["alone"] or match["slopes"], ",+") if match else []
        yield codes, slopes, not (match and match["alone"])


def _tree(code: str) -> ast.expr | None:
    if len(split_outside_brackets(code, "#")) > 1:  # Python would see a comment.
        return None
    try:
        return ast.parse(code, mode="eval").body
    except SyntaxError:
        return None


def _column_named(code: str) -> str | None:
    """The name in ``x``, ``Q("x")`` or ``C(x)``."""
    match _tree(code):
        case ast.Call(func=ast.Name(id="C"), args=[inner], keywords=[]) | (ast.expr() as inner):
            return plain_name(inner)
    return None


def _is_arithmetic(code: str) -> bool:
    """In a formula, ``a * b`` and ``a - b`` do not mean what they mean in Python."""
    return isinstance(_tree(code), ast.BinOp | ast.UnaryOp | ast.Constant | ast.Tuple)


def _labels(item: Any, rows: Rows, evaluator: Evaluator | None) -> Coded:
    if not isinstance(item, Expression):
        return rows.coded(item, "absorb")
    assert evaluator is not None and item.code is not None
    variable = read_variable(evaluator, item.code, kind="labels")
    assert variable.labels is not None
    if variable.missing is None:
        return variable.labels
    return replace(variable.labels, codes=np.where(variable.missing, -1, variable.labels.codes))


def new_labels(source: Source, name: str, rows: Rows, evaluator: Evaluator) -> Coded:
    """The labels of the absorbed effect `name` in new data."""
    if isinstance(source, tuple) and any(isinstance(item, Expression) for item in source):
        return combine([_labels(item, rows, evaluator) for item in source])
    return labels_from(rows, source, f"level of the absorbed effect {name!r}")


def slope_values(item: Any, rows: Rows, evaluator: Evaluator | None) -> FloatArray:
    """What an absorbed slope multiplies, with NaN where it is missing."""
    if not isinstance(item, Expression):
        return rows.raw_numbers(item, "an absorbed slope")[0]
    assert evaluator is not None
    if item.code is None:
        return evaluator.on_subset(evaluator.timeline.trend(evaluator.new_rows))
    variable = read_variable(evaluator, item.code, kind="numbers")
    assert variable.numbers is not None
    if variable.numbers.ndim > 1:
        raise DataError(f"The slope {item.code!r} has several columns. List them, as in a[t, z].")
    missing = False if variable.missing is None else variable.missing
    return np.where(missing, np.nan, variable.numbers)
