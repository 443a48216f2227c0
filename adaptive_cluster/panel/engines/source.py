"""A model's lazy frame, kept for what the first sums turn out not to serve."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import patsy

from ..._util.storage import stored_as
from ...exceptions import DataError, LimitError, NeedsRows, silence
from ..columns import warn_of_collecting
from ..formula.design import FormulaDesign
from ..formula.several_lags import written_out
from ..formula.stored import Stored
from ..sample import Sample, check_formula, sample_from_formula
from .cells import sample_of_cells
from .frames import Engine, engine_of
from .sums import CHANGED

Function = TypeVar("Function", bound=Callable[..., Any])

_is_retrying: ContextVar[bool] = ContextVar("is_retrying", default=False)


@stored_as("lazy-source")
@dataclass(frozen=True, eq=False)
class LazySource:
    """The call that made a sample of cells.

    Attributes
    ----------
    call
        The frame and the keywords of `ols`. Only a polars frame is saved, as its plan; the others
        are handles on a connection.
    variables
        The caller's, as the formula found them.
    may_collect
        Whether to collect the rows where nothing else serves, as 0.2.0 always did for polars.
    keys, required
        As for `sample_of_cells`.
    served
        What has been made for earlier needs, by their keys.
    """

    formula: str
    call: Stored | None
    variables: dict[str, Stored]
    may_collect: bool
    keys: tuple[str, ...] = ()
    required: Any = None
    served: dict[tuple[str, ...], Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"call": self.call if self.may_collect else None, "served": {}}

    def serving(self, need: NeedsRows, first: Sample) -> tuple[Sample, LazySource | None]:
        """The sample `first` again, in finer cells or else in rows."""
        assert self.call is not None
        found: tuple[Sample, LazySource | None] | None = None
        reason = need.reason
        if need.keys:
            try:
                found = self._again(keys=(*self.keys, *need.keys))
            except LimitError as error:
                if not self.may_collect:
                    raise
                reason = _too_many(error)
        if found is None:
            frame, roles = self.call.get()
            rows = _collected(frame, reason)
            with silence():
                environment = patsy.EvalEnvironment([self._namespace])
                sample = sample_from_formula(self.formula, rows, **roles, eval_env=environment)
                if self.required is not None:
                    sample = sample.without(sample.rows.missing(self.required), "missing values")
            found = sample, None
        before, now = _fingerprint(first), _fingerprint(found[0])
        if before.shape != now.shape or not np.allclose(before, now, rtol=1e-7, atol=0):
            raise DataError(CHANGED)
        return found

    def requiring(self, groups: Any) -> tuple[Sample, LazySource]:
        """The sample without the rows in which `groups` is missing."""
        if self.call is None:
            raise NeedsRows("Dropping the rows that lack groups needs the frame", "Fit it again.")
        return self._again(required=groups if self.required is None else [self.required, groups])

    @property
    def _namespace(self) -> dict[str, Any]:
        return {name: stored.get() for name, stored in self.variables.items()}

    def _again(self, **changes: Any) -> tuple[Sample, LazySource]:
        assert self.call is not None
        new, (frame, roles) = replace(self, **changes, served={}), self.call.get()
        with silence():  # Warnings were given the first time.
            sample = sample_of_cells(
                self.formula, frame, roles, self._namespace, new.keys, new.required
            )
        return sample, new


def read_lazy(
    formula: str, frame: Any, roles: Mapping[str, Any], eval_env: patsy.EvalEnvironment
) -> tuple[Sample, LazySource | None]:
    """A sample of cells and its source; or of rows, if a polars frame had to be collected."""
    check_formula(formula)
    formula, may_collect = written_out(formula, eval_env.namespace), engine_of(frame) == "polars"
    try:
        sample = sample_of_cells(formula, frame, roles, eval_env.namespace)
    except NeedsRows as need:
        if not may_collect:
            raise DataError(str(need)) from None
        reason = need.reason
    except LimitError as error:
        if not may_collect:
            raise
        reason = _too_many(error)
    else:
        assert isinstance(sample.design, FormulaDesign)
        call = Stored("the lazy frame", (frame, dict(roles)))
        return sample, LazySource(formula, call, sample.design.memory.variables, may_collect)
    return sample_from_formula(formula, _collected(frame, reason), **roles, eval_env=eval_env), None


def reading_again(function: Function) -> Function:
    """Let a function of a model, or of results, go back to the lazy frame for what it lacks.

    Only the outermost such call does, so that all that it compares has the same rows.
    """

    @wraps(function)
    def retrying(results: Any, *args: Any, **options: Any) -> Any:
        if _is_retrying.get() or not hasattr(type(results), "_serving"):
            return function(results, *args, **options)
        token = _is_retrying.set(True)
        try:
            while True:
                try:
                    return function(results, *args, **options)
                except NeedsRows as error:
                    need = error
                results = results._serving(need)
        finally:
            _is_retrying.reset(token)

    return cast(Function, retrying)


def _collected(frame: Any, reason: str) -> Any:
    warn_of_collecting(reason)
    with Engine(frame).failures():
        return frame.collect()


def _too_many(error: LimitError) -> str:
    return str(error).partition(". ")[0]


def _fingerprint(sample: Sample) -> np.ndarray:
    """Sums that are the same for the rows and for any cells."""
    weights = np.ones(len(sample.endog)) if sample.weights is None else sample.weights
    return np.array([weights.sum(), *(x @ (x * weights) for x in (sample.endog, *sample.exog.T))])
