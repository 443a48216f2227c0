"""Whether the rows of a table are still where a model has them, judged by the model's columns."""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .._util.typing import FloatArray, IntArray
from ..exceptions import silence
from ..panel.columns import try_numbers

Column = tuple[str, FloatArray]

# Loose enough for a column that has been through single precision.
_TOLERANCE = 1e-6
_FUNCTIONS = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "exp2")},
    "np": np,
}


class Verdict(Enum):
    IN_PLACE = "in place"
    DIFFERENT = "different"
    UNKNOWN = "unknown"


@dataclass(frozen=True, eq=False)
class Held:
    """The numbers that a model holds for each of its rows.

    Attributes
    ----------
    outcomes, regressors
        By the names that the model gives them.
    extras
        Weights and offsets, which have no names and need not come from the table.
    formula, namespace
        The formula that made the columns, if any, and the caller's names that it saw.
    """

    outcomes: Sequence[Column]
    regressors: Sequence[Column]
    extras: Sequence[FloatArray] = ()
    formula: str = ""
    namespace: Mapping[str, Any] = field(default_factory=dict)


def columns_of(names: Sequence[Any], values: Any) -> list[Column]:
    """Each column of a vector or matrix, with its name."""
    matrix = np.asarray(values, dtype=float)
    return list(zip(map(str, names), matrix.reshape(len(matrix), -1).T, strict=False))


def judge(held: Held, table: pd.DataFrame, positions: IntArray | None) -> Verdict:
    """Whether the rows of `table` at `positions` are the model's, in the model's order.

    Rows that agree in every column have equal scores, so they may have changed places. Columns
    that tell all rows apart settle the question, whatever has become of the others.
    """
    reader, proof = _Reader(table, held.formula, held.namespace), _Proof(positions)
    columns = [*held.outcomes, *held.regressors]
    unread, moved, overwritten = [], False, False
    # Plain columns come first: they are cheap, and usually enough.
    for j in sorted(range(len(columns)), key=lambda j: columns[j][0] not in reader.columns):
        name, then = columns[j]
        if not _is_telling(then):
            continue
        now = reader.numbers(name)
        if now is not None and _close(proof.used(now), then):
            if proof.completed_by(then):
                return Verdict.IN_PLACE
            continue
        moved |= now is not None and _has_all(now, then)
        overwritten |= name in reader.columns and now is not None
        unread.append(j)
    if moved:
        return Verdict.DIFFERENT

    unnamed = {j: columns[j][1] for j in unread} | dict(enumerate(held.extras, len(columns)))
    for j, then in unnamed.items():
        if not _is_telling(then):
            continue
        if any(_moves_with(proof.used(now), then) for now in reader.all_numbers()):
            unread = [other for other in unread if other != j]
            proof.completed_by(then)
        elif len(np.unique(then)) > 2 and any(_has_all(now, then) for now in reader.all_numbers()):
            return Verdict.DIFFERENT
    has_outcome = bool(held.outcomes) and not any(j < len(held.outcomes) for j in unread)
    if proof.is_complete or has_outcome or not unread:
        return Verdict.IN_PLACE
    return Verdict.DIFFERENT if overwritten else Verdict.UNKNOWN


def is_reordering(now: pd.Series, then: pd.Series, whole: pd.Series) -> bool:
    """Whether `now` differs from `then` only by being the wrong rows of `whole`."""
    if now.array.equals(then.array):
        return False
    codes = pd.factorize(pd.concat([now, then, whole], ignore_index=True))[0] + 1
    taken, needed, offered = np.split(codes, [len(now), 2 * len(now)])
    wanted, there = (np.bincount(part, minlength=codes.max() + 1) for part in (needed, offered))
    return bool((taken != needed).any() and (wanted <= there).all())


class _Proof:
    """Mixes the columns that are in place into one key, until that tells all rows apart."""

    def __init__(self, positions: IntArray | None) -> None:
        self.positions = positions
        self.key: FloatArray | float = 0.0
        self.n_columns, self.is_complete = 0, False

    def used(self, column: FloatArray) -> FloatArray:
        return column if self.positions is None else column[self.positions]

    def completed_by(self, column: FloatArray) -> bool:
        self.n_columns += 1
        self.key = self.key + column * (np.log(self.n_columns + 1.5) / np.abs(column).max())
        # Past the first few, columns are mostly dummies, and a sort for each would be slow.
        if self.n_columns <= 8 or self.n_columns % 32 == 0:
            self.is_complete |= bool(np.diff(np.sort(self.key)).all())
        return self.is_complete


class _Reader:
    """Works out a model's column from its name, such as ``C(k)[T.b]:np.log(x)``."""

    def __init__(self, table: pd.DataFrame, formula: str, namespace: Mapping[str, Any]) -> None:
        single = ~table.columns.duplicated(keep=False)
        self.columns = {str(table.columns[j]): table.iloc[:, j] for j in np.flatnonzero(single)}
        self.formula, self.namespace = _squeezed(formula), namespace
        self.values: dict[str, Any] = {}
        self.coded: dict[str, tuple[IntArray, dict[str, int]]] = {}

    def all_numbers(self) -> Iterator[FloatArray]:
        found = (try_numbers(column) for column in self.columns.values())
        return (numbers for numbers in found if numbers is not None)

    def numbers(self, name: str) -> FloatArray | None:
        if name in self.columns:
            return try_numbers(self.columns[name])
        try:
            with silence(), np.errstate(all="ignore"):
                return np.prod([self._factor(piece) for piece in _factors_of(name)], axis=0)
        except Exception:  # A formula may run any code. A column that fails is no evidence.
            return None

    def _factor(self, piece: str) -> FloatArray:
        match = re.fullmatch(r"(.+?)\[(?:T\.)?([^\[]*)\]", piece)
        if match is None or _squeezed(piece) in self.formula:
            return np.asarray(self._evaluate(piece), dtype=float).reshape(-1)
        code, level = match.groups()
        values = self._evaluate(code)
        if np.ndim(values) == 2:
            return np.asarray(values, dtype=float)[:, int(level)]
        if code not in self.coded:
            codes, levels = pd.factorize(pd.Series(values))
            self.coded[code] = codes, {str(label): j for j, label in enumerate(levels)}
        codes, places = self.coded[code]
        return (codes == places[level]).astype(float)

    def _evaluate(self, code: str) -> Any:
        if code in self.columns:
            return self.columns[code]
        if code not in self.values:
            # Names can come from a file's header, so only the formula's own text is ever run.
            reads_table = any(name in code for name in self.columns)
            if not (reads_table and _squeezed(code) in self.formula):
                raise LookupError(code)
            own = {"C": lambda values, *_, **__: values, "Q": self.columns.__getitem__}
            scope: Any = ChainMap(self.columns, own, self.namespace, _FUNCTIONS)  # type: ignore[arg-type]
            values = eval(code, {}, scope)
            if len(values) != len(next(iter(self.columns.values()))):
                raise LookupError(code)
            self.values[code] = values
        return self.values[code]


def _factors_of(name: str) -> list[str]:
    """Split at the colons that are outside all brackets."""
    pieces, depth = [""], 0
    for letter in name:
        depth += (letter in "([{") - (letter in ")]}")
        if letter == ":" and not depth:
            pieces.append("")
        else:
            pieces[-1] += letter
    return pieces


def _squeezed(text: str) -> str:
    return "".join(text.replace('"', "'").split())


def _is_telling(column: FloatArray) -> bool:
    """A constant says nothing of order, and a column that is not finite is refused elsewhere."""
    return bool(-np.inf < column.min() < column.max() < np.inf)


def _close(now: FloatArray, then: FloatArray) -> bool:
    if np.array_equal(now, then):
        return True
    # By the spread, not the size: neighbouring dates and identifiers differ by very little.
    return bool((np.abs(now - then) <= _TOLERANCE * np.ptp(then)).all())


def _has_all(now: FloatArray, then: FloatArray) -> bool:
    """Whether every value of `then` is somewhere in `now`, and at least as often."""
    ordered, room = np.sort(now), _TOLERANCE * np.ptp(then)
    values, counts = np.unique(then, return_counts=True)
    found = np.searchsorted(ordered, values + room, "right") - np.searchsorted(
        ordered, values - room
    )
    return bool((found >= counts).all())


def _moves_with(now: FloatArray, then: FloatArray) -> bool:
    """Whether `then` is a monotone function of `now`, as its logarithm or z-score would be."""
    for step in (max(len(now) // 64, 1), 1):
        order = np.argsort(now[::step])
        if not np.isfinite(now[::step]).all():
            return False
        rises, moves = np.diff(now[::step][order]), np.diff(then[::step][order])
        is_function = not moves[rises == 0].any()
        if not (is_function and ((moves >= 0).all() or (moves <= 0).all())):
            return False
    return True
