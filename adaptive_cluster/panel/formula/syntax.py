"""Compiling one factor of a formula, with hooks where Python would go wrong in silence.

A called name ``f`` becomes ``f()``, so that a column named C or I hides no function. The hooks
``<label>``, ``<number>``, ``<operand>`` and ``<timed>`` come from the scope that runs the code.
"""

import ast
import re
from functools import lru_cache
from types import CodeType

from ...exceptions import DataError

_ASKS_ABOUT_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_NUMPY_ARITHMETIC = {"add", "subtract", "exp", "expm1", "log", "log1p", "sqrt", "arcsinh"}
_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|\S""")
SHIFTS = ("lag", "lead", "diff")
TIMED = (*SHIFTS, "event")
_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor)


@lru_cache(maxsize=256)
def compile_factor(code: str) -> tuple[CodeType, bool]:
    """Compile a factor; also say whether it multiplies, and so could overflow integers."""
    tree = ast.parse(code, mode="eval")
    nodes = list(ast.walk(tree))
    _refuse_other_languages(code, tree.body, nodes)
    words = {getattr(node, "attr", None) or getattr(node, "id", None) for node in nodes}
    if not words & _ASKS_ABOUT_MISSING:
        _watch_comparisons(tree.body)
    for node in nodes:
        match node:
            # C(x) takes x as it is: long integer labels do not survive as floats.
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]) if name := plain_name(first):
                node.args[0] = _call("<label>", ast.Constant(name))
            # For numpy, True + True is True.
            case ast.BinOp(op=operator) if not isinstance(operator, _BITWISE):
                node.left, node.right = _as_number(node.left), _as_number(node.right)
            case ast.UnaryOp(op=ast.USub()):
                node.operand = _as_number(node.operand)
            case ast.Call(func=ast.Attribute(attr=function)) if function in _NUMPY_ARITHMETIC:
                node.args = [_as_number(argument) for argument in node.args]
    for node in nodes:
        match node:
            case ast.Call(func=ast.Name(id=name) as called) if not _defer_first(node, name):
                called.id += "()"
    products = any(isinstance(node, ast.Pow | ast.Mult) for node in nodes)
    multiplies = (products or bool(words & {"power", "square"})) and "C" not in words
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval"), multiplies


def _refuse_other_languages(code: str, top: ast.expr, nodes: list[ast.AST]) -> None:
    """Habits from R and Stata that Python would run as operations on the bits of integers."""
    if isinstance(top, ast.BinOp) and isinstance(top.op, ast.BitOr):
        raise DataError(
            f"'|' in {code!r} is inside brackets. Absorbed effects follow one bar at the end of "
            "the formula, as in 'y ~ x | firm + year'. For a logical or, write I(a | b)."
        )
    for node in nodes:
        match node:
            case ast.BinOp(op=ast.BitXor(), left=base, right=ast.Constant(value=power)):
                raise DataError(
                    f"'^' in {code!r} is not a power in Python. "
                    f"Write I({ast.unparse(base)} ** {power!r})."
                )
            case ast.BinOp(op=ast.BitXor(), left=left, right=right) if not (
                isinstance(left, ast.Compare) and isinstance(right, ast.Compare)
            ):
                a, b = ast.unparse(left), ast.unparse(right)
                raise DataError(
                    f"'^' in {code!r} would act on the bits of integers. Absorb an interaction "
                    f"after the bar, as in 'y ~ x | {a}^{b}', or write C({a}):C({b}) for its "
                    f"dummies. For a power, write I({a} ** {b})."
                )


def _defer_first(call: ast.Call, name: str) -> bool:
    """``lag(x, 2)`` becomes ``<timed>("lag", keyword, "x", lambda: x, 2)``: x needs other rows."""
    if name not in TIMED:
        return False
    named = [keyword for keyword in call.keywords if keyword.arg in ("x", "adopted")]
    if call.args and not isinstance(call.args[0], ast.Starred):
        first, keyword = call.args.pop(0), None
    elif named and not call.args:
        call.keywords.remove(named[0])
        first, keyword = named[0].value, named[0].arg
    else:
        return False
    later = ast.Lambda(ast.arguments([], [], None, [], [], None, []), first)
    call.func = ast.Name("<timed>", ast.Load())
    call.args[:0] = [*map(ast.Constant, (name, keyword, plain_name(first) or "")), later]
    return True


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """The stripped parts of `text` between separators that are outside brackets and quotes."""
    parts, depth, start = [], 0, 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if depth == 0 and token[0] in separators:
            parts.append(text[start : token.start()].strip())
            start = token.end()
    return [*parts, text[start:].strip()]


def _as_number(node: ast.expr) -> ast.expr:
    return node if plain_name(node) is None else _call("<number>", node)


def plain_name(node: ast.expr) -> str | None:
    """The name in ``x`` or ``Q("x")``; None for any other expression."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def _call(function: str, argument: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), [argument], [])


def _watch_comparisons(node: ast.expr) -> None:
    """Record what is compared row by row: ``x > 0`` is False, not missing, where x is NaN."""
    match node:
        case ast.Compare():
            node.left = _call("<operand>", node.left)
            node.comparators = [_call("<operand>", operand) for operand in node.comparators]
        case ast.BinOp(left=left, right=right):
            _watch_comparisons(left)
            _watch_comparisons(right)
        case ast.Call(func=ast.Attribute(attr="where"), args=[test, _, _]) if plain_name(test):
            node.args[0] = _call("<operand>", _as_number(test))
        case (
            ast.UnaryOp(operand=inner)
            | ast.Call(func=ast.Name(id="I" | "C" | "lag" | "lead" | "diff"), args=[inner, *_])
            | ast.Call(func=ast.Attribute(attr="astype", value=inner))
            | ast.Call(func=ast.Attribute(attr="where", value=ast.Name()), args=[inner, _, _])
        ):
            _watch_comparisons(inner)
