"""The controls of a regression, and least squares on them with any weights or rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ..._util.typing import BoolArray, FloatArray, IntArray
from ...exceptions import DataError
from ...fit.effects import Effects, dummies
from ...fit.scores import Scores
from ...panel.factor import Factor, Slope
from ...panel.formula.meaning import Part, variable_of
from ...results.base import RobustResults


@dataclass(frozen=True, eq=False)
class Controls:
    """Categorical controls as `factors`, absorbed or not, and the other `columns`."""

    factors: tuple[Factor, ...]
    columns: FloatArray

    @classmethod
    def of(cls, results: RobustResults, without: Sequence[int]) -> Controls:
        """Everything in the fit but the regressors `without`."""
        scores = results._scores
        factors = list(scores.effects.factors if scores.effects else ())
        rest = [j for j in range(len(scores.names)) if j not in without]
        plain = cls(tuple(factors), scores.raw_exog[:, rest])
        if not plain.has_constant:
            return plain
        for term, levels in categorical_terms(results).items():
            columns = list(levels)
            if not set(columns) & set(without) and are_dummies(scores.raw_exog[:, columns]):
                factors.append(factor_of(scores, term, levels))
                rest = [j for j in rest if j not in levels]
        return cls(tuple(factors), scores.raw_exog[:, rest])

    @property
    def strata(self) -> Factor | None:
        """The set of dummies with most levels. Absorbed slopes are not dummies."""
        plain = (factor for factor in self.factors if not isinstance(factor, Slope))
        return max(plain, key=lambda factor: factor.n_levels, default=None)

    @property
    def has_constant(self) -> bool:
        if self.strata or (np.ptp(self.columns, axis=0) == 0).any():
            return True
        ones = np.ones(len(self.columns))
        return bool(np.allclose(Projection(self, ones).fitted(ones), 1))

    @property
    def are_strata(self) -> bool:
        """Whether there is nothing but one set of dummies, or a constant."""
        return len(self.factors) == bool(self.strata) and not np.ptp(self.columns, axis=0).any()

    def take(self, rows: BoolArray) -> Controls:
        return Controls(tuple(factor.take(rows) for factor in self.factors), self.columns[rows])


class Projection:
    """Weighted least squares on the controls D, evaluated also at rows of zero weight."""

    def __init__(self, controls: Controls, weights: FloatArray) -> None:
        self.controls, self.weights = controls, weights
        used = weights > 0
        self._effects, self._levels = _effects_of(controls.factors, weights, used)
        columns = controls.columns
        varies = np.ptp(columns, axis=0) > 0
        if controls.strata or not varies.all():
            columns = columns - varies * columns.mean(axis=0)
        scale = np.sqrt(np.mean(columns**2, axis=0) * weights.sum())
        columns = columns / np.where(scale > 0, scale, 1)
        self._scaled = columns
        columns = columns - self._by_effects(columns * weights[:, np.newaxis])
        upper = np.linalg.qr(columns[used] * np.sqrt(weights[used, np.newaxis]), mode="r")
        _, singular, axes = np.linalg.svd(upper, full_matrices=False)
        real = singular > 1e-10
        # Orthonormal under the weights, and orthogonal to the factors.
        self.basis = columns @ (axes[real].T / singular[real])

    def solve(self, values: FloatArray) -> FloatArray:
        """D (D'WD)^- D' `values`, for a vector or each column of a matrix."""
        columns = values.reshape(len(values), -1)
        solved = self._by_effects(columns) + self.basis @ (self.basis.T @ columns)
        return solved.reshape(values.shape)

    def fitted(self, values: FloatArray) -> FloatArray:
        return self.solve((values.T * self.weights).T)

    def residuals(self, values: FloatArray) -> FloatArray:
        return values - self.fitted(values)

    def identified(self) -> BoolArray:
        """The rows whose fitted value the weighted rows settle."""
        rng = np.random.default_rng(0)
        probe = self._scaled @ rng.standard_normal((self._scaled.shape[1], 2))
        probe *= np.sqrt(self.weights.sum())
        for factor in self.controls.factors:
            part = dummies([factor]) @ rng.standard_normal((factor.n_levels, 2))
            probe += part / (part.std() or 1)
        return (self.weights > 0) | (np.abs(self.residuals(probe)).max(axis=1) < 1e-6)

    def _by_effects(self, columns: FloatArray) -> FloatArray:
        if self._effects is None or not columns.size:
            return np.zeros(columns.shape)
        return self._levels @ self._effects.solve(self._levels.T @ columns)


def _effects_of(
    factors: Sequence[Factor], weights: FloatArray, used: BoolArray
) -> tuple[Effects | None, sparse.csr_array]:
    """The effects on the `used` rows, and all rows' dummies of the levels that occur there."""
    if not factors:
        return None, sparse.csr_array((len(used), 0))
    whole = {factor.take(used): factor for factor in factors}
    effects = Effects(list(whole), weights[used])
    ordered = [whole[part] for part in effects.factors]
    occurs = np.concatenate([factor.sum(weights) > 0 for factor in ordered])
    return effects, dummies(ordered)[:, np.flatnonzero(occurs)]


def categorical_terms(results: RobustResults) -> dict[str, dict[int, str]]:
    """For each categorical main effect of a formula, its columns and their levels."""
    terms: dict[str, dict[int, str]] = {}
    for j, parts in enumerate(parts_of(results)):
        if len(parts) == 1 and (part := parts[0]).kind != "numbers" and part.cohort is None:
            terms.setdefault(part.code, {})[j] = part.level.label if part.level else part.text
    return terms


def parts_of(results: RobustResults) -> list[tuple[Part, ...]]:
    """The factors of each regressor that was estimated."""
    parts = {column.name: column.parts for column in results._columns}
    return [parts[name] for name in results._scores.names]


def are_dummies(columns: FloatArray) -> bool:
    """Whether `columns` hold zeros and ones, with at most one 1 in a row."""
    return bool(((columns == 0) | (columns == 1)).all() and columns.sum(axis=1).max() <= 1)


def level_codes(columns: FloatArray) -> IntArray:
    """0 where all dummies are zero, else one more than the position of the 1."""
    return (columns @ np.arange(1, columns.shape[1] + 1)).astype(np.intp)


def factor_of(scores: Scores, term: str, levels: dict[int, str]) -> Factor:
    """The factor that a term's dummies code, with the data's own labels where they are known."""
    codes, name = level_codes(scores.raw_exog[:, list(levels)]), variable_of(term)
    coded = Factor(codes, pd.Index(["(base)", *levels.values()]), name).take(np.arange(len(codes)))
    try:
        labelled = scores.rows.labels(name, name)
    except (DataError, KeyError):
        return coded
    same = labelled.n_levels == coded.n_levels and coded.parents_in(labelled) is not None
    return labelled if same else coded
