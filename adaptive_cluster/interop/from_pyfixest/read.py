"""The rows, effects and regressors of a pyfixest fit, from attributes that it does not promise."""

import ast
import contextlib
import re
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._util.limits import MAX_CELLS, check_limit
from ..._util.options import listed
from ..._util.typing import BoolArray, FloatArray, IntArray
from ...exceptions import DataError, InferenceError, silence
from ...fit.effects import Effects
from ...panel.columns import has_column, try_numbers
from ...panel.factor import Factor
from ...panel.rows import SETTLED, Rows
from ..convergence import settled_by_effects
from ..detach import detached
from ..evidence import Held
from ..rows import Record, rows_in, rows_of_used
from .agreement import require

FAMILIES = {"fepois": "Poisson", "feglm-logit": "logit", "feglm-probit": "probit"}
# pyfixest absorbs by iterating, so its columns agree with ours only this closely.
_TOLERANCE = 1e-3


@dataclass(eq=False)
class Reading:
    """A fit's arrays. `counted` takes from them the rows that count."""

    fitted: Any

    def __post_init__(self) -> None:
        fitted = self.fitted
        if fitted._lean or not fitted._store_data:
            raise InferenceError(
                "This fit has not kept its data. Fit it again with store_data=True and lean=False."
            )
        self.params = detached(fitted).coef()  # It stores what it works out.
        if not len(self.params):
            raise InferenceError("This fit has only effects, and no coefficient to test.")
        self.names = list(map(str, self.params.index))
        require(self.names == list(map(str, fitted._coefnames)), "names")
        self.not_rebuilt: list[str] = []

    @cached_property
    def rows(self) -> Rows:
        used = self.fitted._data.copy(deep=False)
        return self._counted_rows(rows_of_used(used, self._record))

    def rows_in(self, table: pd.DataFrame) -> Rows:
        """The same rows in the caller's `table`, checked against the fit's own copy."""
        numbers = ((str(name), try_numbers(column)) for name, column in self.fitted._data.items())
        complete = [(name, v) for name, v in numbers if v is not None and np.isfinite(v).all()]
        held = Held([(str(self.fitted._depvar), self.outcome)], complete, formula=self.fitted._fml)
        return self._counted_rows(rows_in(table, self._record, held))

    def _counted_rows(self, rows: Rows) -> Rows:
        return rows.keeping(self._places, {SETTLED: self.n_settled})

    @property
    def n_settled(self) -> int:
        return int(self._settled.sum())

    @property
    def _record(self) -> Record:
        """pyfixest numbers the rows from zero, so nothing can be aligned by the caller's index."""
        fitted = self.fitted
        lacking, separated = (np.fromiter(v, np.intp) for v in (fitted._na_index, fitted.na_index))
        positions = fitted._data.index.to_numpy(np.intp)
        every = np.concatenate([positions, lacking, separated])
        is_in_order = (np.diff(positions) > 0).all() and len(positions) == len(fitted.resid())
        require(is_in_order and np.array_equal(np.sort(every), np.arange(len(every))), "rows")
        counts = {"missing values or singleton effects": len(lacking), SETTLED: len(separated)}
        dropped = {reason: count for reason, count in counts.items() if count}
        return Record(len(every), positions if dropped else None, None, dropped)

    @cached_property
    def has_frequencies(self) -> bool:
        fitted = self.fitted
        found = fitted._weights_type == "fweights" and bool(fitted._has_weights)
        total = self.given_weights.sum() if found else len(fitted._data)
        # Once it has dropped separated rows, pyfixest counts rows whatever the weights.
        is_recounted = len(fitted.na_index) and len(fitted._data) == fitted._N
        require(is_recounted or np.isclose(total, fitted._N, 1e-12), "count of observations")
        return found

    @cached_property
    def _places(self) -> IntArray | None:
        """The fit's rows without the settled ones, each as often as its frequency weight."""
        if not self.has_frequencies:
            return np.flatnonzero(~self._settled) if self._settled.any() else None
        counts = self.given_weights * ~self._settled
        if (counts % 1).any():
            raise DataError("Frequency weights must be whole numbers. Use weights_type='aweights'.")
        cells = int(counts.sum()) * (len(self.names) + 4)
        remedy = "Fit with weights_type='aweights', which changes clustered errors very little."
        check_limit("numbers in the rows that fweights stand for", cells, MAX_CELLS, remedy)
        return np.repeat(np.arange(len(counts)), counts.astype(np.intp))

    @cached_property
    def _settled(self) -> BoolArray:
        """pyfixest looks only for levels that are always zero, and only unless told not to."""
        method, outcome = self.fitted._method, self.outcome
        if method not in FAMILIES or not self.all_effects:
            return np.zeros(len(outcome), dtype=bool)
        ends = 1.0 * ((outcome == 1) & (method != "fepois")) - (outcome == 0)
        weights = np.ravel(self.fitted._irls_weights)
        settled = settled_by_effects(self.all_effects, ends, self.working_resid, weights)
        if settled.all():
            raise InferenceError(
                "The effects predict the outcome perfectly in every row, so no slope can be "
                "estimated. Absorb coarser effects."
            )
        return settled

    @cached_property
    def slope_and_variance(self) -> tuple[FloatArray, FloatArray]:
        """Of a likelihood: the mean's derivative in the index, and the outcome's variance."""
        method, mean = self.fitted._method, np.ravel(self.fitted._Y_hat_response)
        variances = mean if method == "fepois" else mean * (1 - mean)
        is_probit = method == "feglm-probit"
        slope = stats.norm.pdf(np.ravel(self.fitted._Y_hat_link)) if is_probit else variances
        return slope, np.maximum(variances, np.finfo(float).tiny)

    @cached_property
    def working_resid(self) -> FloatArray:
        """Of a likelihood: the residuals on the scale of the link."""
        gap, slope = (
            self.outcome - np.ravel(self.fitted._Y_hat_response),
            self.slope_and_variance[0],
        )
        return np.divide(gap, slope, out=np.zeros(len(gap)), where=slope > 0)

    @cached_property
    def given_weights(self) -> FloatArray:
        fitted = self.fitted
        if not fitted._has_weights:
            return np.ones(len(fitted._data))
        return fitted._data[fitted._weights_name].to_numpy(float)

    @property
    def weights(self) -> FloatArray | None:
        is_weighted = self.fitted._has_weights and not self.has_frequencies
        return self.counted(self.given_weights) if is_weighted else None

    @property
    def outcome(self) -> FloatArray:
        fitted = self.fitted
        return fitted._Y_untransformed.loc[fitted._data.index].to_numpy(float)[:, 0]

    @cached_property
    def effects(self) -> list[Factor]:
        return [f if self._places is None else f.take(self._places) for f in self.all_effects]

    def counted(self, values: FloatArray) -> FloatArray:
        return values if self._places is None else values[self._places]

    def raw(self, stage: str, names: list[str], within: FloatArray) -> FloatArray:
        """The columns `names` of a stage as they were before pyfixest made `within` of them.

        It keeps them only demeaned and weighted. They are looked up or evaluated again, and
        checked; one that cannot be (a shift across dropped rows, say) stays demeaned.
        """
        root = np.sqrt(np.ravel(self.fitted._weights))[:, np.newaxis]
        demeaned = np.asarray(within, dtype=float) / root
        if not self.all_effects:
            return demeaned
        data = self.fitted._data
        columns = {name: try_numbers(data[name]) for name in names if has_column(data, name)}
        if any(columns.get(name) is None for name in names):
            plain = {name: found for name, found in columns.items() if found is not None}
            columns = {**self._evaluated(stage), **plain}
        projection = Effects(self.all_effects, root[:, 0] ** 2)
        raw = np.array(demeaned, order="F")
        for j, name in enumerate(names):
            column = columns.get(name)
            if column is not None and np.isfinite(column).all():
                gap = projection.residualize(column - demeaned[:, j]) * root[:, 0]
                if np.linalg.norm(gap) <= _TOLERANCE * np.linalg.norm(within[:, j]):
                    raw[:, j] = column
                    continue
            self.not_rebuilt.append(name)
        return raw

    @property
    def notes(self) -> list[str]:
        notes = []
        if self.dropped:
            notes.append(f"pyfixest dropped {listed(self.dropped, 20)} as collinear.")
        if self.n_settled:
            notes.append(
                f"pyfixest kept {self.n_settled:,} rows with {SETTLED}. They say nothing of the "
                "slopes, and count neither as observations nor towards the clusters."
            )
        if self.not_rebuilt:
            notes.append(
                f"{listed(self.not_rebuilt)} could not be worked out again from the data, so "
                "checks of who is treated see it with the effects taken out. Make it a column."
            )
        return notes

    @property
    def dropped(self) -> tuple[str, ...]:
        return tuple(map(str, self.fitted._collin_vars or ()))

    @cached_property
    def all_effects(self) -> list[Factor]:
        """The absorbed effects in all the fit's rows, in the formula's order and spelling."""
        fitted = self.fitted
        if not fitted._has_fixef:
            return []
        codes = np.asarray(fitted._fe).reshape(len(fitted._data), -1)
        # Their order in the fit is that of a set, and so changes from run to run.
        inner = [re.sub(r"^__fixed_effect__\((.*)\)$", r"\1", name) for name in fitted._k_fe.index]
        inner = [_respaced(name) for name in inner]
        effects = []
        for name in dict.fromkeys(term.strip() for term in fitted._fixef.split("+")):
            parts = name.split("^")
            if all(has_column(fitted._data, part) for part in parts):
                factor = Rows(fitted._data).coded(parts, "an absorbed effect").factor()
            else:
                own = codes[:, inner.index(_respaced(name.replace("^", "_")))]
                factor = Rows(pd.DataFrame({name: own})).coded(name, "an absorbed effect").factor()
            effects.append(replace(factor, name=name))
        return effects

    def _evaluated(self, stage: str) -> dict[str, FloatArray]:
        """A stage's columns from its stored transforms, or afresh, which is all that i() allows."""
        fitted = self.fitted
        spec = fitted._model_spec[stage].rhs
        for source in (spec, spec.formula):
            # A formula may run any code. If it fails, its columns stay demeaned.
            with contextlib.suppress(Exception), silence():
                own = import_module("pyfixest.estimation.formula.model_matrix")
                context = {"log": own.log, "i": own.factor_interaction, **fitted._context}
                data = fitted._data.copy(deep=False)
                matrix = source.get_model_matrix(data, context=context, na_action="ignore")
                return {str(name): matrix[name].to_numpy(float) for name in matrix.columns}
        return {}


def _respaced(code: str) -> str:
    """An expression as formulaic writes it."""
    try:
        return ast.unparse(ast.parse(code))
    except SyntaxError:
        return "".join(code.split())
