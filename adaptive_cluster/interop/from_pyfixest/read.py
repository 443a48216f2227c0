"""The rows, effects and regressors of a pyfixest fit, from attributes that it does not promise."""

import contextlib
import re
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from ..._util.limits import MAX_CELLS, check_limit
from ..._util.options import listed
from ..._util.typing import FloatArray, IntArray
from ...exceptions import DataError, InferenceError, silence
from ...fit.effects import Effects
from ...panel.columns import has_column, try_numbers
from ...panel.factor import Factor
from ...panel.rows import Rows
from ..evidence import Held
from ..rows import Record, rows_in, rows_of_used

TESTED = "0.50"
# pyfixest absorbs by iterating, so its columns agree with ours only this closely.
_TOLERANCE = 1e-3


@dataclass(eq=False)
class Reading:
    """A fit's arrays. A row with a frequency weight is repeated that often."""

    fitted: Any

    def __post_init__(self) -> None:
        fitted = self.fitted
        if fitted._lean or not fitted._store_data:
            raise InferenceError(
                "This fit has not kept its data. Fit it again with store_data=True and lean=False."
            )
        if not len(fitted._coefnames):
            raise InferenceError("This fit has only effects, and no coefficient to test.")
        self.not_rebuilt: list[str] = []

    @cached_property
    def rows(self) -> Rows:
        used = self.fitted._data.copy(deep=False)
        return rows_of_used(used, self._record).keeping(self.repeats, {})

    def rows_in(self, table: pd.DataFrame) -> Rows:
        """The same rows in the caller's `table`, checked against the fit's own copy."""
        numbers = ((str(name), try_numbers(column)) for name, column in self.fitted._data.items())
        complete = [(name, v) for name, v in numbers if v is not None and np.isfinite(v).all()]
        held = Held([(str(self.fitted._depvar), self.outcome)], complete, formula=self.fitted._fml)
        return rows_in(table, self._record, held).keeping(self.repeats, {})

    @property
    def _record(self) -> Record:
        """pyfixest numbers the rows from zero, so nothing can be aligned by the caller's index."""
        fitted = self.fitted
        counts = {
            "missing values or singleton effects": len(fitted._na_index),
            "an outcome that the effects predict perfectly": fitted.n_separation_na,
        }
        dropped = {reason: count for reason, count in counts.items() if count}
        positions = fitted._data.index.to_numpy(np.intp) if dropped else None
        return Record(len(fitted._data) + sum(dropped.values()), positions, None, dropped)

    @cached_property
    def repeats(self) -> IntArray | None:
        if self.fitted._weights_type != "fweights" or not self.fitted._has_weights:
            return None
        counts = self.given_weights
        if (counts % 1).any():
            raise DataError("Frequency weights must be whole numbers. Use weights_type='aweights'.")
        cells = int(counts.sum()) * (len(self.fitted._coefnames) + 4)
        remedy = "Fit with weights_type='aweights', which changes clustered errors very little."
        check_limit("numbers in the rows that fweights stand for", cells, MAX_CELLS, remedy)
        return np.repeat(np.arange(len(counts)), counts.astype(np.intp))

    @cached_property
    def given_weights(self) -> FloatArray:
        fitted = self.fitted
        if not fitted._has_weights:
            return np.ones(len(fitted._data))
        return fitted._data[fitted._weights_name].to_numpy(float)

    @property
    def weights(self) -> FloatArray | None:
        return self.given_weights if self.fitted._has_weights and self.repeats is None else None

    @property
    def outcome(self) -> FloatArray:
        fitted = self.fitted
        return fitted._Y_untransformed.loc[fitted._data.index].to_numpy(float)[:, 0]

    @property
    def effects(self) -> list[Factor]:
        return [f if self.repeats is None else f.take(self.repeats) for f in self._effects]

    def repeated(self, values: FloatArray) -> FloatArray:
        return values if self.repeats is None else values[self.repeats]

    def raw(self, stage: str, names: list[str], within: FloatArray) -> FloatArray:
        """The columns `names` of a stage as they were before pyfixest made `within` of them.

        It keeps them only demeaned and weighted. They are looked up or evaluated again, and
        checked; one that cannot be (a shift across dropped rows, say) stays demeaned.
        """
        root = np.sqrt(np.ravel(self.fitted._weights))[:, np.newaxis]
        demeaned = np.asarray(within, dtype=float) / root
        if not self._effects:
            return demeaned
        data = self.fitted._data
        columns = {name: try_numbers(data[name]) for name in names if has_column(data, name)}
        if any(columns.get(name) is None for name in names):
            plain = {name: found for name, found in columns.items() if found is not None}
            columns = {**self._evaluated(stage), **plain}
        projection = Effects(self._effects, root[:, 0] ** 2)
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
    def _effects(self) -> list[Factor]:
        fitted = self.fitted
        if not fitted._has_fixef:
            return []
        codes = np.asarray(fitted._fe).reshape(len(fitted._data), -1)
        # Their order in the fit is that of a set, and so changes from run to run.
        inner = [re.sub(r"^__fixed_effect__\((.*)\)$", r"\1", name) for name in fitted._k_fe.index]
        effects = []
        for name in (term.strip() for term in fitted._fixef.split("+")):
            parts = name.split("^")
            if all(has_column(fitted._data, part) for part in parts):
                factor = Rows(fitted._data).coded(parts, "an absorbed effect").factor()
            else:
                own = codes[:, inner.index(name.replace("^", "_"))]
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
