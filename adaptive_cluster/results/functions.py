"""Arithmetic on the coefficients, from text that is parsed and never run."""

from __future__ import annotations

import ast
import itertools
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._util.options import listed, suggestion
from .._util.typing import FloatArray
from ..panel.formula.meaning import factors_in

Function = Callable[[FloatArray], Any]

_CALLS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "abs": np.abs}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_TOKEN = re.compile(r"\d+\.?\d*(?:[eE][-+]?\d+)?(?![\w.])|[\w.]+|\S")
_ONE_PERIOD = re.compile(r"^(lag|lead|diff)\(([^,]*)\)$")


class UnknownName(ValueError):
    """The text names something that is not a coefficient of this fit."""


def function_of(text: str, known: Mapping[str, FloatArray]) -> Function:
    """`text` as a function of the coefficients. `known` has the contrast behind each name."""
    code, used = _with_placeholders(text, list(known))
    weights = np.array([known[name] for name in used])

    def compiled(node: ast.expr) -> Function:
        match node:
            case ast.Constant(value=int() | float() as number):
                return lambda _: float(number)
            case ast.Name(id=name) if name.startswith("_") and name[1:].isdigit():
                return lambda values: values[int(name[1:])]
            case ast.UnaryOp(op=operator, operand=inner) if type(operator) in _OPERATORS:
                apply, operands = _OPERATORS[type(operator)], [inner]
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                apply, operands = _OPERATORS[type(operator)], [left, right]
            case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in _CALLS:
                apply, operands = _CALLS[name], [inner]
            case _:
                raise SyntaxError
        parts = [compiled(operand) for operand in operands]
        return lambda values: apply(*(part(values) for part in parts))

    try:
        whole = compiled(ast.parse(code, mode="eval").body)
    except SyntaxError:
        raise ValueError(
            f"Could not read {text!r}. Text may have coefficients, numbers, + - * / ** and "
            f"{', '.join(_CALLS)}; for anything else pass a function of params. To test against "
            "another number than zero, pass it as value=."
        ) from None
    if not used:
        raise ValueError(f"{text!r} has no coefficient in it. There are {listed(list(known), 10)}.")
    return lambda params: whole(weights @ params)


def spellings(name: str) -> list[str]:
    """A coefficient's name, then ``b:a`` for ``a:b`` and ``lag(x, 1)`` for ``lag(x)``."""
    factors = factors_in(name)
    orders = itertools.permutations(factors) if len(factors) <= 3 else [tuple(factors)]
    others = [
        ":".join(way)
        for order in orders
        for way in (order, [_ONE_PERIOD.sub(r"\1(\2, 1)", factor) for factor in order])
    ]
    return list(dict.fromkeys([name, *others]))


def _with_placeholders(text: str, names: list[str]) -> tuple[str, list[str]]:
    """Python in which ``_0`` stands for the first of the names returned. The longest name wins."""
    meant = {_tokens(way): name for name in names for way in spellings(name)}
    meant |= {_tokens(name): name for name in names}
    tokens, longest = _tokens(text), max(map(len, meant))
    pieces: list[str] = []
    used: list[str] = []
    while tokens:
        sizes = (n for n in range(min(longest, len(tokens)), 0, -1) if tokens[:n] in meant)
        size, word = next(sizes, 0), tokens[0].removeprefix("np.")
        is_call = word in _CALLS and tokens[1:2] == ("(",)
        if size > 1 or (size and not is_call and not _is_number(word)):
            pieces.append(f" _{len(used)} ")
            used.append(meant[tokens[:size]])
        elif is_call or _is_number(word):
            pieces.append(f" {word} ")
        elif re.match(r"[\w\[:]", word):
            raise UnknownName(
                f"In {text!r}, no coefficient starts at {''.join(tokens[:8])!r}."
                f"{suggestion(word, names)} There are {listed(names, 10)}."
            )
        else:
            pieces.append("**" if word == "^" else word)
        tokens = tokens[max(size, 1) :]
    return "".join(pieces).strip(), used


def _tokens(text: str) -> tuple[str, ...]:
    return tuple(_TOKEN.findall(text.replace("'", '"')))


def _is_number(word: str) -> bool:
    return re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word) is not None
