"""The record of columns that another package made, and named in patsy's or fixest's manner."""

from __future__ import annotations

import ast
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from .meaning import UNKNOWN_BASE, Column, Level, Part, column_of, factors_in, level_of, variable_of

_PATSY = re.compile(r"(?P<code>[^\[(]+(?:\(.*?\))?)\[(?P<reduced>T\.)?(?P<level>.*)\]", re.DOTALL)
_FIXEST = re.compile(r"(?P<code>.+?)::(?P<reduced>)(?P<level>.+)", re.DOTALL)


@dataclass(frozen=True)
class Coding:
    """What the package kept of its formula.

    `levels` has every level of each categorical factor, and is empty for numbers. `terms` has the
    factors of each column's term. `binned` marks the factors whose `levels` may lack their base,
    and has the labels of the values that were pooled under other labels.
    """

    levels: dict[str, list[Level]] = field(default_factory=dict)
    terms: dict[str, tuple[str, ...]] = field(default_factory=dict)
    binned: dict[str, set[str]] = field(default_factory=dict)


def describe_names(
    names: Sequence[str],
    coding: Coding | None = None,
    values_of: Callable[[str], Sequence[Any]] = lambda _: (),
) -> tuple[Column, ...]:
    """Describe columns. Where `coding` is silent, `values_of` gives a variable's levels."""
    coding = coding or Coding()
    read = {name: [_part(text, coding.levels) for text in factors_in(name)] for name in names}
    coded: dict[tuple[Any, ...], list[Part]] = defaultdict(list)
    for parts in read.values():
        for place, part in enumerate(parts):
            coded[(place, *(other.code for other in parts))].append(part)
    references = {key: _references(same, coding, values_of) for key, same in coded.items()}
    columns = []
    for name, parts in read.items():
        codes = [part.code for part in parts]
        parts = [replace(p, references=references[(j, *codes)]) for j, p in enumerate(parts)]
        term = coding.terms.get(name, ())
        # Another factor of the term may be missing from a column, where that spans the same.
        fuller = [_factor(code, bool(coding.levels.get(code))) for code in term]
        columns.append(column_of(name, parts, fuller if len(term) > len(parts) else None))
    return tuple(columns)


def _factor(code: str, is_categorical: bool) -> Part:
    return Part(code, code, variable_of(code), "labels" if is_categorical else "numbers")


def _part(text: str, levels: Mapping[str, list[Level]]) -> Part:
    match = _PATSY.fullmatch(text) or _FIXEST.fullmatch(text)
    if match is None:
        return _factor(text, False)
    code = match["code"]
    # A spline's columns are numbered as levels would be.
    is_call = match["reduced"] is None and "(" in code and not code.startswith(("C(", "Q("))
    part = replace(_factor(code, bool(levels.get(code, not is_call))), text=text)
    if part.kind == "numbers":
        return part
    known = (level for level in levels.get(code, ()) if level.label == match["level"])
    level = next(known, None) or level_of(match["level"])
    return replace(part, level=level, references=(UNKNOWN_BASE,) * bool(match["reduced"]))


def _references(
    parts: list[Part], coding: Coding, values_of: Callable[[str], Sequence[Any]]
) -> tuple[Level, ...]:
    """The base of the dummies `parts`, which are of one factor in one term."""
    first, own = parts[0], {part.level.label for part in parts if part.level}
    if not own:
        return ()
    every = list(coding.levels.get(first.code, ()))
    if not every or first.code in coding.binned:
        listed = {level.label for level in every} | coding.binned.get(first.code, set())
        seen = [level_of(value) for value in values_of(first.variable)]
        if not every or listed & {level.label for level in seen}:
            every += [level for level in seen if level.label not in listed]
    is_known = own <= {level.label for level in every}
    if is_known and (left_out := tuple(level for level in every if level.label not in own)):
        return left_out
    if (named := _named_base(first.code)) is not None:
        return (named,)
    return () if is_known else first.references


def _named_base(code: str) -> Level | None:
    """The level in ``C(x, Treatment(level))`` or ``C(x, contr.treatment(base=level))``."""
    try:
        for node in ast.walk(ast.parse(code, mode="eval")):
            if isinstance(node, ast.Call) and ast.unparse(node.func).lower().endswith("treatment"):
                for given in (*node.args, *(keyword.value for keyword in node.keywords)):
                    return level_of(ast.literal_eval(given))
    except (SyntaxError, ValueError):  # The level is a variable of the user's.
        pass
    return None
