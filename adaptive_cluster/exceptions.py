"""The package's warnings and errors."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import Any

__all__ = [
    "AdaptiveClusterWarning",
    "DataError",
    "DataWarning",
    "InferenceError",
    "InferenceWarning",
    "LimitError",
]


class AdaptiveClusterWarning(UserWarning):
    """Base class of every warning that this package gives."""


class DataWarning(AdaptiveClusterWarning):
    """The data or the model is probably not what was meant."""


class InferenceWarning(AdaptiveClusterWarning):
    """A standard error, test or interval is missing, or should not be taken at face value."""


class DataError(ValueError):
    """The data cannot be used as given."""


class InferenceError(ValueError):
    """The method asked for cannot be applied to this fit."""


class RefusedError(InferenceError, AttributeError):
    """A result withholds an attribute: ``hasattr`` is false, and asking for it gives the reason."""


class NeedsRows(RefusedError):
    """An engine's sums by cell cannot serve. They could if `keys` were to split the cells."""

    def __init__(self, reason: str, remedy: str = "", keys: tuple[str, ...] = ()) -> None:
        super().__init__(reason, remedy, keys)
        self.reason, self.keys = reason, keys
        self.remedy = remedy or "Fit a sample of the rows in memory."

    def __str__(self) -> str:
        return f"{self.reason}, and only sums by cell come from a lazy frame. {self.remedy}"


class LimitError(ValueError):
    """The request is past one of the documented size limits."""


# What stands between a user's line and a warning: this package, and code that it runs through.
_BETWEEN = sys.stdlib_module_names | {
    *("adaptive_cluster", "formulaic", "joblib", "narwhals", "numpy", "pandas", "patsy"),
    *("scipy", "statsmodels", "tqdm"),
}
# Python's warning filters belong to the whole process. These belong to one thread or task.
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)
_is_silent: ContextVar[bool] = ContextVar("is_silent", default=False)


def warn(message: str, category: type[AdaptiveClusterWarning]) -> None:
    """Warn at the nearest line of the call stack that is the user's own."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and _is_between(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_between(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package in _BETWEEN or frame.f_code.co_filename == "<formula>"


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect the messages of our warnings in this thread, and give none of them."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


class _InSilentThread:
    """Stands for the pattern of a warning filter, which then leaves other threads alone."""

    def match(self, message: str) -> bool:
        return _is_silent.get()


@contextmanager
def silence() -> Iterator[None]:
    """Give no warning of any package in this thread, as when a formula is evaluated again."""
    filters: Any = warnings.filters
    entry = ("ignore", _InSilentThread(), Warning, None, 0)
    token = _is_silent.set(True)
    filters.insert(0, entry)
    try:
        with held_warnings():
            yield
    finally:
        _is_silent.reset(token)
        # Another thread may have put a copy of the list in its place.
        current: Any = warnings.filters
        for holder in (filters, current):
            with suppress(ValueError):
                holder.remove(entry)
