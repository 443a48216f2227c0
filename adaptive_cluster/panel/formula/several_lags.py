"""``lag(y, range(1, 4))`` written out as ``(lag(y) + lag(y, 2) + lag(y, 3))``."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Mapping, Sized
from tokenize import TokenError
from typing import Any

import numpy as np
import patsy
from patsy.parse_formula import parse_formula

from ..._util.limits import check_regressors
from ...exceptions import DataError
from .events import is_whole
from .syntax import SHIFTS, split_outside_brackets

_MENTIONS_A_SHIFT = re.compile(rf"\b(?:{'|'.join(SHIFTS)})\s*\(")


def written_out(formula: str, namespace: Mapping[str, Any]) -> str:
    """The formula with a term for each of the periods that a lag, lead or difference lists.

    The periods may use the caller's variables, which are in `namespace`.
    """
    if not _MENTIONS_A_SHIFT.search(formula):
        return formula
    regression, *after = split_outside_brackets(formula, "|")
    try:
        factors = list(_factors(parse_formula(regression).args[-1]))
    except (patsy.PatsyError, SyntaxError, AssertionError, TokenError):
        return formula  # The parser proper says what is wrong.
    text = regression
    for origin in reversed(factors):
        if terms := _terms_for(origin.relevant_code(), namespace):
            text = f"{text[: origin.start]}({' + '.join(terms)}){text[origin.end :]}"
    return formula if text == regression else " | ".join([text, *after])


def _factors(node: Any) -> Iterator[patsy.Origin]:
    if node.type == "PYTHON_EXPR":
        yield node.origin
    for part in node.args:
        yield from _factors(part)


def _terms_for(code: str, namespace: Mapping[str, Any]) -> list[str]:
    """A call for each period; none unless `code` is one of ours with several."""
    try:
        call = ast.parse(code, mode="eval").body
    except SyntaxError:
        return []
    if not isinstance(call, ast.Call) or (name := getattr(call.func, "id", "")) not in SHIFTS:
        return []
    given = dict(zip("xk", call.args, strict=False)) | {key.arg: key.value for key in call.keywords}
    if callable(namespace.get(name)) or set(given) != {"x", "k"} or len(call.args) > 2:
        return []
    names = {node.id for node in ast.walk(given["k"]) if isinstance(node, ast.Name)}
    scope = {"np": np} | {name: namespace[name] for name in names if name in namespace}
    try:
        periods = eval(ast.unparse(given["k"]), scope)
    except Exception:  # Evaluating the factor gives the message.
        return []
    if not isinstance(periods, Sized) or getattr(periods, "ndim", 1) != 1:
        return []
    check_regressors(len(periods), f"List fewer periods in {code!r}.")
    listed = list(periods)  # type: ignore[call-overload]
    if not listed or not all(map(is_whole, listed)):
        raise DataError(
            f"{code!r} must list whole numbers of periods, at least one. The end of a range is "
            f"left out, so {name}(x, range(1, 5)) gives four."
        )
    column = ast.get_source_segment(code, given["x"])
    return [f"{name}({column})" if k == 1 else f"{name}({column}, {int(k)})" for k in listed]
