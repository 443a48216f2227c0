"""What the results of every other package's model have in common."""

import contextlib
import io
import pickle
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from types import MappingProxyType, ModuleType
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from ..exceptions import DataError, InferenceError, RefusedError, silence
from ..fit.least_squares import Fit
from ..fit.scores import Scores
from ..panel.columns import as_frame, has_column
from ..panel.formula.made_elsewhere import Coding
from ..panel.rows import Rows
from ..results.base import RobustResults
from ..results.contrasts import Aliasing
from ..results.summary import Header
from .columns import coding_of

_REMOVED = "This needs the data, which was removed from the result. Fit again."


class ForeignResults(RobustResults):
    """Our inference beside a fit by another package, which is kept as `_stock`.

    Each public name of that fit is defined here, or is in `_PASSED_ON`, or is in `_REFUSED`
    with a reason. Any other is refused too, since it may rest on the original covariance.

    The fit is pickled apart. statsmodels evaluates its formula again on loading, and a failure
    there, or a missing package, must not cost the estimates and the summary.
    """

    _PASSED_ON: ClassVar[frozenset[str]] = frozenset()
    _REFUSED: ClassVar[Mapping[str, str]] = {}

    # Those passed on that outlive remove_data, and their values once it has been called.
    _FACTS: ClassVar[Sequence[str]] = ()
    _facts: Mapping[str, Any] = MappingProxyType({})

    _fit: Fit  # of least squares only
    _notes: Sequence[str] = ()
    _absorbed: tuple[str, ...] = ()

    def __init__(
        self,
        fitted: Any,
        names: Sequence[Any],
        params: Any,
        header: Header,
        has_constant: bool,
        aliasing: Aliasing | None = None,
    ) -> None:
        super().__init__(None, list(map(str, names)), np.array(params, dtype=float), aliasing)
        del self.model  # in favour of the property below
        self.cov_kwds = {}
        self._stock, self._top, self._constant = fitted, header, has_constant

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or hasattr(type(self), name):
            return object.__getattribute__(self, name)
        if name in self._facts:
            return self._facts[name]
        if name in self._PASSED_ON:
            return getattr(self._delegate, name)
        if name in self._REFUSED:
            raise RefusedError(f"{name} is not available with our inference: {self._REFUSED[name]}")
        if name in dir(self.__dict__.get("_stock")):
            raise RefusedError(
                f"{name} is new to us, and may rest on the original covariance. Read it from the "
                "original fit."
            )
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        passed_on = self._PASSED_ON.intersection(dir(self.__dict__.get("_stock")))
        return sorted({*object.__dir__(self), *passed_on})

    @cached_property
    def model(self) -> Any:  # type: ignore[override]
        """A copy of the other package's model."""
        return self._stock.model

    @property
    def nobs(self) -> int:
        """Number of rows that count."""
        return self._scores.nobs

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """Test the restrictions together on the F scale; they are written as for `t_test`."""
        # A subclass's wald_test has the signature of its own package.
        return RobustResults.wald_test(self, r_matrix, cov_p, invcov, use_f=True)

    @cached_property
    def _delegate(self) -> Any:
        """What answers for the names in `_PASSED_ON`."""
        return self._whole_stock

    @property
    def _whole_stock(self) -> Any:
        if self._kept:
            raise RefusedError(_REMOVED)
        return self._stock

    @cached_property
    def _stock(self) -> Any:
        try:
            return pickle.loads(self.__dict__["_saved_stock"])
        except Exception as error:  # Another package's unpickling code may raise anything.
            if self._kept:
                raise RefusedError(_REMOVED) from error
            raise DataError(
                f"The original model could not be restored ({error}). The estimates, tests and "
                "summary are intact. For the rest, import what the model and its formula use "
                "before loading."
            ) from error

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_stock" in self.__dict__:
            try:
                state["_saved_stock"] = self._pickled_stock()
            except Exception:  # It may hold a lambda, say. Loading then says that it is gone.
                state["_saved_stock"] = b""
        return state

    def _pickled_stock(self) -> bytes:
        return pickled(self._stock)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # A formula finds the caller's names by stack depth, so this is the best moment to try.
        with contextlib.suppress(Exception):
            self._stock = pickle.loads(state["_saved_stock"])
            del self.__dict__["_saved_stock"]

    def __copy__(self) -> "ForeignResults":
        twin = object.__new__(type(self))
        RobustResults.__setstate__(twin, super().__getstate__())
        if "_stock" in self.__dict__:
            twin._stock = self._stock
        return twin

    def _infer(
        self, scores: Scores, cov_type: str, options: Mapping[str, Any], use_t: bool | None = None
    ) -> None:
        options = dict(options)
        if (data := options.pop("data", None)) is not None:
            scores = self._with_data(scores, as_frame(data))
        _require_data(scores.rows, options)
        index = scores.rows.panel_index()
        panel: dict[str, Any] = {}
        if index is not None and scores.entity is None and scores.time is None:
            roles = zip(("entity", "time"), index, strict=True)
            panel = {role: spec for role, spec in roles if spec is not None}
        super()._infer(scores, cov_type, {**panel, **options}, use_t)

    def _with_data(self, scores: Scores, table: pd.DataFrame) -> Scores:
        """`scores`, with the columns of `table` for options to name."""
        rows = replace(self._rows_in(table), dropped=scores.rows.dropped)
        if (fit := vars(self).get("_fit")) is not None:
            sample, own = replace(fit.sample, rows=rows), replace(fit.scores, rows=rows)
            self._fit = replace(fit, sample=sample, scores=own)
        return replace(scores, rows=rows)

    def _rows_in(self, table: pd.DataFrame) -> Rows:
        """The rows that count, found in the caller's `table`."""
        raise NotImplementedError

    def _earlier_groups(self) -> Any:
        if "_contrasts" in vars(self):
            earlier = super()._earlier_groups()
            if earlier is not None or "_stock" not in vars(self):
                return earlier
        return self._known_groups()

    def _drop_data(self) -> None:
        facts = {}
        with silence():
            for name in self._FACTS:
                with contextlib.suppress(AttributeError, DataError):
                    facts[name] = getattr(self, name)
        try:
            self._saved_stock = self._without_rows()
        except DataError:
            self._saved_stock = b""
        self._facts = facts
        for name in ("_fit", "_equations", "_counted"):
            self.__dict__.pop(name, None)

    def _without_rows(self) -> bytes:
        """A pickle of as much of the fit as predicts for new rows, if that is small."""
        return b""

    def _coding(self) -> Coding:
        return coding_of(vars(self).get("_stock"))

    def _effect_names(self) -> tuple[str, ...]:
        return self._absorbed

    def _known_panel(self) -> dict[str, Any]:
        """The entity and time that the other package knows, apart from a two-level index."""
        return {}

    def _known_groups(self) -> Any:
        """The clusters of the original fit, if it has any."""
        return None

    def _header(self) -> Header:
        return self._top

    def _has_constant(self) -> bool:
        return self._constant

    def _fit_notes(self) -> Sequence[str]:
        return self._notes


class _WithModules(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        is_module = isinstance(value, ModuleType)
        return (import_module, (value.__name__,)) if is_module else NotImplemented


def pickled(value: Any) -> bytes:
    """A pickle in which a module, such as one that a formula uses, stands by its name."""
    file = io.BytesIO()
    _WithModules(file, protocol=4).dump(value)
    return file.getvalue()


def reasons(*groups: tuple[str, str]) -> dict[str, str]:
    """A table of refusals from pairs of some names, separated by spaces, and their reason."""
    return {name: reason for names, reason in groups for name in names.split()}


@contextlib.contextmanager
def reading(package: str, tested: str) -> Iterator[None]:
    """Turn the loss of an attribute that `package` does not promise into a clear refusal."""
    try:
        yield
    except AttributeError as error:
        if not type(error.obj).__module__.startswith(package):
            raise
        raise InferenceError(
            f"This {package} fit has no attribute {error.name!r}, which is needed to read it. "
            f"Fit it again with {package} {tested}, the version that is tested."
        ) from error


def _require_data(rows: Rows, options: Mapping[str, Any]) -> None:
    """Say what to do where a column is named and the model has kept none."""
    if not rows.table.columns.empty:
        return
    for role in ("groups", "entity", "time", "coordinates", "outcomes"):
        spec = options.get(role)
        # A longer list holds labels, not names.
        for name in spec if isinstance(spec, list | tuple) and len(spec) <= 8 else [spec]:
            if isinstance(name, str) and not has_column(rows.table, name):
                raise DataError(
                    f"This model does not keep the data, so {role}={name!r} cannot be looked "
                    "up. Pass data=frame as well, or the values themselves."
                )
