"""How much of the sample each dummy marks."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..exceptions import DataError, RefusedError
from ..fit.scores import Scores
from ..panel.factor import Factor
from ..panel.formula.meaning import Column


def rows_marked(columns: Sequence[Column], scores: Scores, sample: Any) -> dict[str, float]:
    """The total weight of the rows in which each column is not zero, where that can be told.

    `sample` has the columns that the fit dropped, if it is ours to see.
    """
    values = dict(zip(scores.names, scores.raw_exog.T, strict=True))
    if sample is not None:
        values = dict(zip(sample.exog_names, sample.exog.T, strict=True)) | values
    weights, marked = scores.row_weights, {}
    summed = (scores.pooling and scores.pooling.nonzero) or {}
    labels: dict[str, Factor | None] = {}
    for column in columns:
        found = values.get(column.name)
        found = _from_data(column, scores, labels) if found is None else found
        if column.name in summed:
            marked[column.name] = summed[column.name][1]
        elif found is not None:
            total = np.count_nonzero(found) if weights is None else weights @ (found != 0)
            marked[column.name] = float(total)
    return marked


def variable_in(scores: Scores, name: str) -> Factor | None:
    """A column of the fit's data as labels, if it is there and complete."""
    with contextlib.suppress(DataError, KeyError, RefusedError):
        coded = scores.rows.coded(name, name)
        return coded.factor() if coded.missing() is None else None
    return None


def _from_data(column: Column, scores: Scores, known: dict[str, Factor | None]) -> Any:
    """Which rows a product of plain variables marks; None if it is anything else."""
    marked = np.ones(scores.nobs, dtype=bool)
    for part in column.parts:
        if part.variable not in known:
            known[part.variable] = variable_in(scores, part.variable)
        if (factor := known[part.variable]) is None:
            return None
        if part.kind == "numbers":
            is_set = np.asarray(factor.levels != 0)
        else:
            is_set = np.asarray(factor.levels.astype(str) == getattr(part.level, "label", None))
        if not is_set.any():
            return None
        marked &= is_set[factor.codes]
    return marked
