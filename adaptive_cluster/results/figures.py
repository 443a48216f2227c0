"""The estimate, error, test and interval of each row of a report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._util.typing import BoolArray, FloatArray
from ..exceptions import held_warnings
from .slim import ALPHAS
from .terms import Entry, contrasts_of, entries_of

if TYPE_CHECKING:
    from .base import RobustResults

COLUMNS = ["coef", "std_err", "pvalue", "lower", "upper"]


def identified(results: RobustResults, contrasts: FloatArray) -> BoolArray:
    """statsmodels keeps collinear columns, and gives them arbitrary coefficients."""
    if results._aliasing is None or not len(contrasts):
        return np.ones(len(contrasts), dtype=bool)
    return results._aliasing.identifies(contrasts)


def tested(results: RobustResults, contrasts: FloatArray, alpha: float | None) -> FloatArray:
    """(m, 5) the `COLUMNS` of each contrast. With no `alpha`, the intervals are not worked out."""
    source, count = results._contrasts, len(contrasts)
    if np.array_equal(contrasts, results._each):
        pvalues = results._pvalues
    else:
        pvalues = source.pvalues(contrasts, np.zeros(count), "two-sided")
    ends = np.full((count, 2), np.nan) if alpha is None else source.intervals(contrasts, alpha)
    errors = np.sqrt(source.variances(contrasts))
    return np.column_stack([contrasts @ results._params, errors, pvalues, ends])


def figures(results: RobustResults, entries: Sequence[Entry], alpha: float | None) -> pd.DataFrame:
    """The `COLUMNS` and ``df`` of `entries` alone, since a bootstrap takes each in turn."""
    contrasts = contrasts_of(entries, len(results._names))
    known = results._kept.get("_mean_figures", {}).get(alpha or ALPHAS[0], {})
    is_new = np.array([entry.name not in known for entry in entries])
    table = np.array([known.get(entry.name, np.zeros(len(COLUMNS) + 1)) for entry in entries])
    if is_new.any():
        table[is_new, :-1] = tested(results, contrasts[is_new], alpha)
        table[is_new, -1] = results._contrasts.degrees_of_freedom(contrasts[is_new])
    return pd.DataFrame(table, [entry.name for entry in entries], [*COLUMNS, "df"])


def mean_figures(results: RobustResults) -> dict[float, dict[str, FloatArray]]:
    """Those of the mean effects at the usual levels, for a summary that has lost its data."""
    means = [entry for entry in entries_of(results) if entry.place is None]
    with held_warnings():  # Nobody has asked for these intervals yet.
        frames = {alpha: figures(results, means, alpha) for alpha in ALPHAS if means}
    return {alpha: dict(zip(f.index, f.to_numpy(), strict=True)) for alpha, f in frames.items()}


def r_squared(results: RobustResults) -> tuple[float | None, float | None]:
    """With the absorbed effects, and within them if there are any."""
    # linearmodels means other things by these two names.
    usual = (getattr(results, name, None) for name in ("rsquared", "rsquared_within"))
    overall, within = getattr(results, "_r_squared", usual)
    return overall, within if results._overview.effects else None
