"""Labels of any type as integer codes, with -1 for a missing label."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._util.storage import stored_as
from .._util.typing import BoolArray, IntArray
from ..exceptions import DataError, DataWarning, warn
from .columns import get_column, has_column, is_missing, sorted_categories
from .factor import Factor, compact

# A categorical is deliberate, unless it has more numbers than this for levels.
_MOST_NUMBERED_CATEGORIES = 50
_MISSING_AS_TEXT = {"nan", "NaN", "NaT", "<NA>"}
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
# A space between digits tells "1 11" from "11 1".
_IDLE_SPACE = re.compile(r" (?:(?<!\d )|(?!\d))")
_WRITTEN_NUMBER = re.compile(r"\s*[-+\u2212(]?[$€£]?\s*[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[%)€]?\s*")


@stored_as("coded")
@dataclass(frozen=True, eq=False)
class Coded:
    """Labels before the mask is applied: a code may be -1, and a level may be unused."""

    codes: IntArray
    levels: pd.Index
    name: str
    ordered: bool = False

    def missing(self) -> BoolArray | None:
        """Rows without a label, or None if there are none."""
        return self.codes < 0 if len(self.codes) and self.codes.min() < 0 else None

    def take(self, rows: IntArray | None) -> Coded:
        if rows is None:
            return self
        return Coded(self.codes[rows], self.levels, self.name, self.ordered)

    def factor(self) -> Factor:
        """The levels that occur. No label may be missing."""
        codes, used = compact(self.codes, len(self.levels))
        levels = self.levels if len(used) == len(self.levels) else self.levels[used]
        return Factor(codes, levels, self.name)

    def checked(self) -> Factor:
        """The same, as by `check_labels`, but a label's twin may be among the unused levels."""
        warn_of_twins(self)
        return finite_labels(self.factor())


def encode(column: pd.Series, name: str, *, keep_order: bool = False) -> Coded:
    """Number the labels in sorted order, or with `keep_order` in a categorical's own order.

    Blank text is a missing label, as in Stata.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        column = sorted_categories(column.array.__arrow_array__().to_pandas())
        dtype = column.dtype
    declared = isinstance(dtype, pd.CategoricalDtype)
    if declared:
        codes, levels = column.array.codes.astype(np.intp), dtype.categories
    else:
        counted = _count_off(column)
        if counted is not None:
            return Coded(*counted, name)
        codes, levels = _hash(column, name)
    levels = _plain(levels)
    order = np.flatnonzero(~_is_blank(levels))
    if declared and not keep_order:  # A category that was cleaned away is no twin of another.
        order = order[np.bincount(codes + 1, minlength=len(levels) + 1)[order + 1] > 0]
    if not (declared and keep_order):
        order = order[_sort_order(levels[order])]
    if not np.array_equal(order, np.arange(len(levels))):
        renumbered = np.full(len(levels) + 1, -1)
        renumbered[order] = np.arange(len(order))
        codes, levels = renumbered[codes], _plain(levels[order])
    return Coded(codes, levels, name, declared and keep_order and bool(dtype.ordered))


def _count_off(column: pd.Series) -> tuple[IntArray, pd.Index] | None:
    """Codes of integers that lie close together, found without hashing."""
    dtype = column.dtype
    if dtype.kind not in "iu" or not len(column):
        return None
    if isinstance(dtype, np.dtype):
        values = column.to_numpy()
    elif hasattr(dtype, "numpy_dtype") and not column.hasnans:
        values = column.to_numpy(dtype=dtype.numpy_dtype)
    else:
        return None
    low, high = int(values.min()), int(values.max())
    if high - low >= 4 * len(values) or high >= 2**63:
        return None
    codes, used = compact(np.subtract(values, low, dtype=np.intp, casting="unsafe"), high - low + 1)
    return codes, pd.Index(used + low)


def _hash(column: pd.Series, name: str) -> tuple[IntArray, pd.Index]:
    try:
        codes, levels = column.factorize()
    except (TypeError, NotImplementedError):
        raise DataError(
            f"{name!r} holds values that cannot serve as labels, such as lists. "
            "Convert them to tuples or to text."
        ) from None
    return codes, levels


def _plain(levels: pd.Index) -> pd.Index:
    """Levels in the type that they would have in an ordinary frame."""
    if isinstance(levels.dtype, np.dtype) and levels.dtype != object:
        return levels
    if isinstance(levels, pd.DatetimeIndex | pd.PeriodIndex | pd.IntervalIndex):
        return levels
    if isinstance(levels.dtype, pd.StringDtype) and levels.dtype.na_value is not pd.NA:
        return levels
    values = levels.tolist()
    plain = pd.Index(values, tupleize_cols=False)
    return plain if plain.is_unique else pd.Index(values, dtype=object, tupleize_cols=False)


def _is_blank(levels: pd.Index) -> BoolArray:
    if levels.inferred_type == "string":
        return np.asarray(levels.isna() | (levels.str.strip() == ""))
    if levels.dtype != object:
        return levels.isna()
    blank = [isinstance(level, str) and not level.strip() for level in levels]
    return is_missing(levels.to_numpy()) | np.array(blank, dtype=bool)


def _sort_order(levels: pd.Index) -> IntArray:
    try:
        return np.arange(len(levels)) if levels.is_monotonic_increasing else levels.argsort()
    except TypeError:
        keys = [_mixed_key(level) for level in levels]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__))


def _mixed_key(label: Any) -> tuple[str, Any]:
    return ("", label) if isinstance(label, Real) else (type(label).__name__, str(label))


def combine(parts: Sequence[Coded]) -> Coded:
    """One label for each combination that occurs; missing where any part is."""
    if len(parts) == 1:
        return parts[0]
    present = np.flatnonzero(np.logical_and.reduce([part.codes >= 0 for part in parts]))
    joint: IntArray = np.zeros(len(present), dtype=np.int64)
    size = 1
    for part in parts:
        joint, used = compact(
            joint * len(part.levels) + part.codes[present], size * len(part.levels)
        )
        size = len(used)
    example = np.empty(size, dtype=np.intp)
    example[joint] = present
    levels = pd.MultiIndex(
        levels=[part.levels for part in parts],
        codes=[part.codes[example] for part in parts],
        names=[part.name for part in parts],
    )
    codes = np.full(len(parts[0].codes), -1)
    codes[present] = joint
    return Coded(codes, levels, " x ".join(part.name for part in parts))


def codes_among(coded: Coded, levels: pd.Index) -> IntArray:
    """The place of each row's label in `levels`; -1 if it is missing or not there."""
    known = levels.to_flat_index()
    return np.append(known.get_indexer(coded.levels.to_flat_index()), -1)[coded.codes]


def check_labels(factor: Factor, *, finite: bool = True) -> Factor:
    """Warn of labels that look like two spellings of one; if `finite`, refuse infinite ones."""
    warn_of_twins(factor)
    return finite_labels(factor) if finite else factor


def finite_labels(factor: Factor) -> Factor:
    """Refuse infinite labels."""
    for name, levels, codes in _by_column(factor):
        if levels.dtype.kind == "f" and np.isinf(levels.to_numpy()[codes]).any():
            raise DataError(
                f"{name!r} has infinite values, which are not labels. If they stand for a group, "
                "such as the never treated, give it a code with .replace(np.inf, -999). Otherwise "
                "correct them, or make them NaN if their rows should go."
            )
    return factor


def _by_column(labels: Coded | Factor) -> Iterator[tuple[str, pd.Index, Any]]:
    """The name and levels of each column behind the labels, and which of those they use."""
    levels = labels.levels
    if isinstance(levels, pd.MultiIndex):
        yield from zip(levels.names, levels.levels, levels.codes, strict=True)
    else:
        yield labels.name, levels, slice(None)


def warn_of_twins(labels: Coded | Factor) -> None:
    """Warn of text that is probably mistyped. The twin of a label may be in a row that is gone."""
    for name, levels, codes in _by_column(labels):
        if levels.dtype.kind != "O" or not levels.inferred_type.startswith(("string", "mixed")):
            continue
        written = levels.tolist()
        folded = _folded(written)
        if len(set(folded)) == len(folded) and _MISSING_AS_TEXT.isdisjoint(written):
            continue
        used = np.arange(len(levels))[codes][labels.codes[labels.codes >= 0]]
        counts = np.bincount(used, minlength=len(levels))
        for label in sorted(_MISSING_AS_TEXT.intersection(levels[counts > 0])):
            warn(
                f"{name!r} has the text {label!r}, as .astype(str) makes of a missing value. It is "
                f"taken as a label. To drop those rows instead, use .replace({label!r}, None).",
                DataWarning,
            )
        kinds = pd.factorize(np.array(folded, dtype=object))[0]
        twinned = (np.bincount(kinds) > 1) & (np.bincount(kinds, counts) > 0)
        if twinned.any():
            places = np.flatnonzero(kinds == twinned.argmax())
            usual, rare = places[np.argsort(-counts[places], kind="stable")[:2]]
            _warn_of_pair(name, written[usual], written[rare], int(twinned.sum()))


def _folded(labels: list[Any]) -> list[str]:
    """The labels without case, spaces or Unicode form, all worked on as one long text."""
    text = "\0".join([str(label).replace("\0", "") for label in labels])
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    return _IDLE_SPACE.sub("", " ".join(_INVISIBLE.sub("", text).split())).split("\0")


def _warn_of_pair(name: str, first: Any, second: Any, n_pairs: int) -> None:
    looks = {unicodedata.normalize("NFKC", repr(label)) for label in (first, second)}
    one, other = map(ascii if len(looks) == 1 else repr, (first, second))
    warn(
        f"{name!r} has labels that differ only by case, spaces, Unicode form or type, such as "
        f"{one} and {other}{f' ({n_pairs:,} such sets)' * (n_pairs > 1)}. They are kept apart, so "
        "a mistyped row may be dropped as a singleton. If they are the same, use "
        f".replace({{{other}: {one}}}), or clean the whole column with "
        ".astype('string').str.normalize('NFKC').str.casefold().str.split().str.join('').",
        DataWarning,
    )


def warn_if_numbers(factor: Factor, table: pd.DataFrame) -> None:
    """Warn of a regressor that becomes dummies, but was probably meant as a number."""
    is_text = factor.levels.inferred_type.startswith(("string", "mixed"))
    if has_column(table, factor.name):
        dtype = get_column(table, factor.name, "the formula").dtype
        if isinstance(dtype, pd.CategoricalDtype):
            is_text &= factor.n_levels > _MOST_NUMBERED_CATEGORIES
        else:
            is_text = dtype.kind in "OU"
    if not is_text or not factor.n_levels:
        return
    # A sample is enough to judge, and keeps a column of a million distinct values quick.
    picks = np.arange(0, factor.n_levels, max(1, factor.n_levels // 2000))
    labels = factor.levels[picks].tolist()
    numeric = np.array([bool(_WRITTEN_NUMBER.fullmatch(str(label))) for label in labels])
    if max(numeric.mean(), np.average(numeric, weights=factor.counts[picks])) < 0.8:
        return
    others = [label for label, fits in zip(labels, numeric, strict=True) if not fits]
    odd = f", and others such as {others[0]!r}" if others else ""
    warn(
        f"{factor.name!r} is stored as text or objects but looks like numbers "
        f"({labels[numeric.argmax()]!r}{odd}), so "
        f"each of its {factor.n_levels:,} values becomes a dummy. Convert it with pd.to_numeric "
        "(read_csv takes thousands=, decimal= and na_values=), or write "
        f"C({factor.name}) if dummies are meant.",
        DataWarning,
    )
