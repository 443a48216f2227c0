"""What each regressor is. Reports read this record, and a column's name is only for printing."""

from __future__ import annotations

import ast
import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from ..._util.storage import stored_as
from .syntax import plain_name

_NUMBER = r"[-+]?(?:\d+\.?\d*(?:e[-+]?\d+)?|inf)"
_SINGLE = re.compile(rf"(?:t(?=[-+])|t=)?(?P<lead>[<>]=?)?(?P<time>{_NUMBER})(?P<trail>[a-z+-]*)")
_RANGE = re.compile(rf"([\[(]?)({_NUMBER})(?:,|to|\.\.|-)({_NUMBER})([\])]?)")
_AND_BEYOND = {"+": 0, "plus": 0, "-": -1}
_AND_BEYOND |= {j + word: -1 for j in ("or", "and") for word in ("less", "earlier", "before")}
_AND_BEYOND |= {j + word: 1 for j in ("or", "and") for word in ("more", "later", "after")}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2264": "<=", "\u2265": ">="})
_EARLY = ("pre", "before", "early", "earlier")
_LATE = ("post", "after", "late", "later")
_NEVER = ("never", "nevertreated", "never_treated", "never-treated", "control", "nan", "none")


@stored_as("level")
@dataclass(frozen=True)
class Level:
    """A category, and the times from `first` to `last` that it would stand for in an event study.

    An open end is infinite, and an end that is not known is NaN: "3+" runs from 3 to infinity,
    and "post" from NaN to infinity. A level for the never treated is infinite at both ends.
    """

    label: str
    first: float = math.nan
    last: float = math.nan


# The base of dummies that were made elsewhere, from data that we cannot see.
UNKNOWN_BASE = Level("the level left out")


@stored_as("part")
@dataclass(frozen=True)
class Part:
    """One factor of a column.

    Attributes
    ----------
    text, code, variable
        With its level, without it, and what it is made of: ``C(t)[T.3]``, ``C(t)`` and ``t``.
    kind
        "numbers", "labels" or "event".
    level
        The category that a dummy marks; None for numbers, and for codings such as ``Sum``.
    references
        The levels that the dummies are measured from.
    cohort
        The period of adoption, for the dummy of one cohort at one time.
    has_controls
        False for such a dummy if it has no untreated rows to be compared with, and is no effect.
    """

    text: str
    code: str
    variable: str
    kind: str = "numbers"
    level: Level | None = None
    references: tuple[Level, ...] = ()
    cohort: str | None = None
    has_controls: bool = True


class Effect(NamedTuple):
    """An intercept for each combination of the variables `by`, or a slope on those in `slopes`."""

    by: tuple[str, ...]
    slopes: tuple[str, ...] = ()


@stored_as("column")
@dataclass(frozen=True)
class Column:
    """A regressor: the product of its `parts`. `term` has the factors of the formula's term."""

    name: str
    parts: tuple[Part, ...]
    term: tuple[Part, ...]

    @property
    def term_name(self) -> str:
        return ":".join(part.code for part in self.term) or self.name

    @property
    def effect(self) -> Effect | None:
        """The absorbed effect that does the work of the column's term, if any does."""
        kinds = {part.kind for part in self.term}
        if "labels" not in kinds or "event" in kinds:
            return None
        by = tuple(part.variable for part in self.term if part.kind == "labels")
        return Effect(by, tuple(part.variable for part in self.term if part.kind == "numbers"))

    @property
    def cell(self) -> Part | None:
        """The part that makes this the dummy of one cohort at one time."""
        return next((part for part in self.parts if part.cohort is not None), None)

    def path(self, *varying: Part) -> str:
        """The name that the column shares with those that differ only in the parts `varying`."""
        return ":".join(part.code if part in varying else part.text for part in self.parts)


def column_of(name: str, parts: list[Part], term: list[Part] | None = None) -> Column:
    """A column whose term, unless it is given, has the same factors."""
    bare = (Part(part.code, part.code, part.variable, part.kind) for part in term or parts)
    return Column(name, tuple(parts), tuple(bare))


def level_of(value: Any) -> Level:
    """A category, with the times that its label spells: 3, "3+", "<= -3", "(2, 5]", "post"."""
    label = str(value)
    text = "".join(label.translate(_SIGNS).lower().split())
    if match := _SINGLE.fullmatch(text):
        time, lead, trail = float(match["time"]), match["lead"], match["trail"]
        if lead and not trail:
            strict = "=" not in lead and time.is_integer()
            return Level(
                label, *((-math.inf, time - strict) if "<" in lead else (time + strict, math.inf))
            )
        if not trail:
            return Level(label, time, time)
        if trail in _AND_BEYOND and not lead:
            is_early = (_AND_BEYOND[trail] or time) < 0
            return Level(label, *((-math.inf, time) if is_early else (time, math.inf)))
    if match := _RANGE.fullmatch(text):
        first, last = float(match[2]), float(match[3])
        first = first // 1 + 1 if match[1] == "(" and math.isfinite(first) else first
        last = -(-last // 1) - 1 if match[4] == ")" and math.isfinite(last) else last
        return Level(label, first, last) if first <= last else Level(label)
    if text in _NEVER:
        return Level(label, -math.inf, -math.inf)
    return Level(
        label, -math.inf if text in _EARLY else math.nan, math.inf if text in _LATE else math.nan
    )


@lru_cache(maxsize=1024)
def variable_of(code: str) -> str:
    """What a factor is made of: ``arm`` for ``C(arm, Treatment("none"))`` or ``Q("arm")``."""
    try:
        node = ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError):
        return code
    match node:
        case ast.Call(func=ast.Name(id="C"), args=[inner, *_]):
            node = inner
    return plain_name(node) or ast.unparse(node)


def absorbed_effect(name: str) -> Effect:
    """An effect as it is written after a formula's bar: ``a``, ``a^b`` or ``a[t]``."""
    by, _, slope = name[:-1].rpartition("[") if name.endswith("]") else (name, "", "")
    slopes = (variable_of(slope),) if by and slope else ()
    return Effect(tuple(map(variable_of, (by if slopes else name).split("^"))), slopes)


def factors_in(name: str) -> list[str]:
    """The factors of a product as they are printed. pyfixest's ``a::1`` is one."""
    factors, depth, start = [], 0, 0
    # A level may be an interval such as (0, 5], so the kinds of bracket are not told apart.
    for token in re.finditer(r"::|[:()\[\]]", name):
        depth += (token[0] in "([") - (token[0] in ")]")
        if token[0] == ":" and not depth:
            factors.append(name[start : token.start()])
            start = token.end()
    return [*factors, name[start:]]
