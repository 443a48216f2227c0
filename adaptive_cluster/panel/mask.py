"""The one mask: which rows a fit keeps, and why it drops the others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._util.options import listed
from .._util.typing import BoolArray, FloatArray, IntArray
from ..exceptions import DataError
from .columns import check_finite, count_rows
from .factor import Factor
from .labels import Coded
from .rows import Rows


def subset_of(rows: Rows, subset: Any) -> Rows:
    """The rows that `subset` selects: a mask, or labels of the index as in ``data.loc``."""
    if not len(rows):
        raise DataError("The data is empty: it has no rows. Check the steps that built it.")
    if subset is None:
        return rows
    if callable(subset):
        subset = subset(rows.table)
    if isinstance(subset, slice):
        chosen = np.zeros(len(rows), dtype=bool)
        chosen[rows.index.slice_indexer(subset.start, subset.stop, subset.step)] = True
    elif isinstance(subset, str) or pd.api.types.infer_dtype(_peek(subset)) == "boolean":
        values = rows.raw_numbers(subset, "subset")[0]
        chosen = values == 1
        if not (chosen | (values == 0) | np.isnan(values)).all():
            raise DataError(f"The subset column {subset!r} must hold only True and False.")
    else:
        chosen = _with_labels(rows.index, pd.Index(subset))
    if not chosen.any():
        raise DataError("The subset is empty: it selects no rows of the data.")
    return rows if chosen.all() else rows.keeping(np.flatnonzero(chosen), {})


def with_frequencies(rows: Rows, freq_weights: Any) -> Rows:
    """`rows`, each of which stands for `freq_weights` equal observations."""
    if freq_weights is None:
        return rows
    values, name = rows.raw_numbers(freq_weights, "freq_weights")
    check_finite(values, f"{name!r} (freq_weights)", rows.index)
    if (wrong := (values < 0) | (values % 1 > 0)).any():
        raise DataError(
            f"{name!r} (freq_weights) counts equal rows, but is negative or fractional in "
            f"{count_rows(wrong, rows.index)}. Pass sampling or precision weights as weights=."
        )
    if not (values > 0).any():
        raise DataError(f"No rows are left: {name!r} (freq_weights) is always zero or missing.")
    frequencies = np.ones(len(rows.table))
    frequencies[slice(None) if rows.positions is None else rows.positions] = values
    return replace(rows, frequencies=frequencies)


def _peek(subset: Any) -> Any:
    return subset.to_pandas() if hasattr(subset, "to_pandas") else subset


def _with_labels(index: pd.Index, labels: pd.Index) -> BoolArray:
    absent = labels[~labels.isin(index)]
    if len(absent):
        raise DataError(
            f"subset names rows that are not in the data's index: {listed(absent.tolist())}. "
            "Pass index labels, or True or False for each row."
        )
    chosen = index.isin(labels)
    if chosen.sum() != len(labels):
        raise DataError(
            "subset has duplicated labels, or names labels that the data's index repeats. "
            "Pass True or False for each row instead; a 0/1 mask needs .astype(bool)."
        )
    return chosen


def choose_rows(
    rows: Rows,
    missing: Sequence[tuple[str, BoolArray | None]],
    weights: tuple[FloatArray, str] | None,
    effects: Sequence[Coded | Factor],
    reason: str = "missing values",
) -> tuple[IntArray | None, Rows]:
    """The places of the rows to keep (None for all), and those rows.

    `missing` marks, for each column by name, the rows that lack it.
    """
    lacking = [(name, mask) for name, mask in missing if mask is not None]
    keep = np.ones(len(rows), dtype=bool)
    for _, mask in lacking:
        keep &= ~mask
    dropped = {reason: rows.count(~keep)}
    if not keep.any():
        worst = sorted(lacking, key=lambda pair: -pair[1].sum())[:3]
        counts = ", ".join(f"{name!r} in {rows.count(mask):,}" for name, mask in worst)
        raise DataError(
            f"No rows are left: all {dropped[reason]:,} have missing values ({counts}). "
            "Fill them in, or leave such a column out of the model."
        )
    if weights is not None:
        zero = _zero_weights(*weights, keep, rows.index)
        dropped["zero weight"] = rows.count(zero)
        keep &= ~zero
    kept = None if keep.all() else np.flatnonzero(keep)
    alone = None if rows.keeps_singletons else _singleton_rows(rows, effects, kept)
    if alone is not None:
        if alone.all():
            raise DataError(
                "No rows are left: each is alone at its level of an absorbed effect "
                f"({listed([effect.name for effect in effects])}), which then fits it exactly. "
                "Entity effects need more than one period, and time effects more than one entity "
                "in a period. Leave the effect out, or use a coarser one."
            )
        dropped["singleton effects"] = int(alone.sum())
        kept = np.flatnonzero(keep)[~alone]
    return kept, rows.keeping(kept, dropped)


def _singleton_rows(
    rows: Rows, effects: Sequence[Coded | Factor], kept: IntArray | None
) -> BoolArray | None:
    codes = [effect.codes if kept is None else effect.codes[kept] for effect in effects]
    if (frequencies := rows.used_frequencies) is None or not codes:
        return singletons(codes)
    several = (frequencies if kept is None else frequencies[kept]) > 1
    alone = singletons([np.append(levels, levels[several]) for levels in codes])
    return None if alone is None else alone[: len(several)]


def _zero_weights(weights: FloatArray, name: str, keep: BoolArray, index: pd.Index) -> BoolArray:
    check_finite(np.where(keep, weights, 0), f"{name!r} (weights)", index)
    negative = keep & (weights < 0)
    if negative.any():
        raise DataError(
            f"{name!r} (weights) is negative in {count_rows(negative, index)}. "
            "Correct those weights, or set them to zero to drop the rows."
        )
    if not (weights[keep] > 0).any():
        raise DataError(f"No rows are left: {name!r} (weights) is zero in every usable row.")
    return keep & (weights == 0)


def singletons(effects: Sequence[IntArray]) -> BoolArray | None:
    """Rows that are alone at a level, or become so as others go; None if there are none."""
    counts = [np.bincount(codes) for codes in effects]
    lonely = [np.flatnonzero(count == 1) for count in counts]
    if not any(map(len, lonely)):
        return None
    # The sum of a level's row numbers is its last row once the rest are gone, so each round
    # costs only as much as it drops, however long a chain of singletons is.
    numbers = np.arange(len(effects[0]), dtype=float)
    sums = [np.bincount(codes, numbers) for codes in effects]
    alone = np.zeros(len(numbers), dtype=bool)
    while any(map(len, lonely)):
        last = [total[levels] for total, levels in zip(sums, lonely, strict=True)]
        going = np.unique(np.concatenate(last)).astype(np.intp)
        alone[going] = True
        lonely = []
        for codes, count, total in zip(effects, counts, sums, strict=True):
            levels = codes[going]
            np.subtract.at(count, levels, 1)
            np.subtract.at(total, levels, numbers[going])
            lonely.append(levels[count[levels] == 1])
    return alone
