"""Checks of what we read from pyfixest's private attributes against what its fits report.

A later release may keep a name and change what it holds. That must end in a refusal.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._util.typing import FloatArray
from ...exceptions import DataError, InferenceError, LimitError
from ..foreign import reading

TESTED = "0.60"


@contextlib.contextmanager
def reading_pyfixest() -> Iterator[None]:
    """Turn a failure on an attribute that is gone, or has another shape, into a refusal."""
    try:
        with reading("pyfixest", TESTED):
            yield
    except (DataError, InferenceError, LimitError):
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise _refusal(f"reading it failed with {error!r}") from error


def require(agrees: Any, what: str) -> None:
    if not agrees:
        raise _refusal(f"what it holds does not agree with its {what}")


def require_close(ours: FloatArray, theirs: FloatArray, what: str, within: float = 0.01) -> None:
    """Each column must differ by under `within` of its length: pyfixest solves by iterating."""
    gaps, lengths = (np.linalg.norm(values, axis=0) for values in (ours - theirs, theirs))
    require(ours.shape == theirs.shape and (gaps <= within * lengths).all(), what)


def _refusal(cause: str) -> InferenceError:
    return InferenceError(
        f"This pyfixest fit cannot be read safely: {cause}. If it was changed after fitting, or "
        f"fitted with a loose tolerance, fit it again. Otherwise use pyfixest {TESTED}, the "
        "version that is tested."
    )
