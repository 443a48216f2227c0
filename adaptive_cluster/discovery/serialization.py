"""Entity labels as JSON values, with their types.

None, booleans, integers, strings and finite floats stand for themselves. Any other label is
``{"type": name, "value": ...}``. Reading looks the name up in a fixed table: nothing in a
document is ever imported or evaluated. Stored documents depend on these names and forms, so
add to them and change none.
"""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..exceptions import DataError

_NUMPY_TYPE = re.compile(
    r"bool|u?int\d+|float(16|32|64)|complex(64|128)|(datetime|timedelta)64(\[\w+\])?"
)
_NUMBER_DTYPE = re.compile(r"bool|boolean|[uU]?[iI]nt\d+|[fF]loat(32|64)|complex(64|128)")


def encode_label(label: Any) -> Any:
    """Return `label` in a form that JSON holds without loss."""
    if label is None or type(label) in (bool, int, str):
        return label
    if type(label) is float and math.isfinite(label):
        return label
    for name, (kind, encode, _) in _CODECS.items():
        if isinstance(label, kind):
            return {"type": name, "value": encode(label)}
    # What is left of these are subclasses, such as enumerations, that equal their plain value.
    if isinstance(label, str):
        return str.__str__(label)
    if isinstance(label, int):
        return int(label)
    raise DataError(
        f"The entity label {label!r} is a {type(label).__name__}, which JSON cannot hold. "
        "Label the entities with strings, numbers, dates or tuples of those."
    )


def decode_label(stored: Any) -> Any:
    """Undo `encode_label`."""
    if isinstance(stored, list):
        raise ValueError(f"{stored!r} is not a label")
    if not isinstance(stored, dict):
        return stored
    if stored["type"] not in _CODECS:
        raise ValueError(f"{stored['type']!r} is not a known type of label")
    return _CODECS[stored["type"]][2](stored["value"])


def encode_index(index: pd.Index) -> dict[str, Any]:
    """Return the labels, name and dtype of `index` as JSON values."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [encode_index(index.get_level_values(i)) for i in range(index.nlevels)]}
    stored = {"name": encode_label(index.name), "dtype": str(index.dtype)}
    if isinstance(index, pd.CategoricalIndex):
        stored |= {"categories": encode_index(index.categories), "ordered": bool(index.ordered)}
    return stored | {"values": _encode_all(index)}


def decode_index(stored: dict[str, Any]) -> pd.Index:
    """Undo `encode_index`."""
    if "levels" in stored:
        return pd.MultiIndex.from_arrays([decode_index(level) for level in stored["levels"]])
    values, dtype, name = _decode_all(stored["values"]), stored["dtype"], stored["name"]
    if dtype == "category":
        dtype = pd.CategoricalDtype(decode_index(stored["categories"]), stored["ordered"])
    elif dtype not in ("object", "string") and not _NUMBER_DTYPE.fullmatch(dtype):
        dtype = None  # Dates, periods, intervals and text: the labels say what they are.
    index = pd.Index(values, dtype=dtype, name=decode_label(name), tupleize_cols=False)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index.as_unit(values[0].unit)
    return index


def _encode_all(labels: Any) -> list[Any]:
    return [encode_label(label) for label in labels]


def _decode_all(stored: list[Any]) -> list[Any]:
    return [decode_label(label) for label in stored]


def _encode_numpy(scalar: np.generic) -> list[Any]:
    if scalar.dtype.kind in "SU":
        return [scalar.dtype.kind, encode_label(scalar.item())]
    if not _NUMPY_TYPE.fullmatch(scalar.dtype.name):
        raise DataError(f"JSON cannot hold labels of type {scalar.dtype}. Convert them first.")
    plain = scalar.astype(np.int64) if scalar.dtype.kind in "mM" else scalar
    return [scalar.dtype.name, encode_label(plain.item())]


def _decode_numpy(stored: list[Any]) -> Any:
    dtype, value = stored
    if dtype not in ("S", "U") and not _NUMPY_TYPE.fullmatch(dtype):
        raise ValueError(f"{dtype!r} is not a known type of label")
    return np.array(decode_label(value), dtype=dtype)[()]


def _zone_name(moment: dt.datetime) -> str | None:
    """The name of a zoneinfo or pytz time zone; other zones are kept as their offset."""
    return getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)


def _decode_datetime(stored: list[Any]) -> dt.datetime:
    moment = dt.datetime.fromisoformat(stored[0])
    return moment.astimezone(ZoneInfo(stored[1])) if stored[1] else moment


def _decode_timestamp(stored: list[Any]) -> pd.Timestamp:
    text, zone, unit = stored
    moment = pd.Timestamp(text).as_unit(unit)
    # ZoneInfo vets the name; pandas then picks the kind of zone that it uses itself.
    return moment.tz_convert(ZoneInfo(zone).key) if zone else moment


# Name -> (class, encode, decode). A subclass stands before its base.
_CODECS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "numpy": (np.generic, _encode_numpy, _decode_numpy),
    "float": (float, float.__repr__, float),
    "complex": (complex, repr, complex),
    "decimal": (Decimal, str, Decimal),
    "fraction": (Fraction, lambda x: [x.numerator, x.denominator], lambda x: Fraction(*x)),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "uuid": (UUID, str, UUID),
    "tuple": (tuple, _encode_all, lambda x: tuple(_decode_all(x))),
    "frozenset": (
        frozenset,
        lambda x: sorted(_encode_all(x), key=repr),
        lambda x: frozenset(_decode_all(x)),
    ),
    "NA": (type(pd.NA), lambda _: None, lambda _: pd.NA),
    "NaT": (type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "timestamp": (
        pd.Timestamp,
        lambda x: [x.isoformat(), _zone_name(x), x.unit],
        _decode_timestamp,
    ),
    "datetime": (dt.datetime, lambda x: [x.isoformat(), _zone_name(x)], _decode_datetime),
    "date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "duration": (
        pd.Timedelta,
        lambda x: _encode_numpy(x.to_timedelta64()),
        lambda x: pd.Timedelta(_decode_numpy(x)),
    ),
    "timedelta": (
        dt.timedelta,
        lambda x: [x.days, x.seconds, x.microseconds],
        lambda x: dt.timedelta(*x),
    ),
    "period": (
        pd.Period,
        lambda x: [x.ordinal, x.freqstr],
        lambda x: pd.Period(ordinal=x[0], freq=x[1]),
    ),
    "interval": (
        pd.Interval,
        lambda x: _encode_all([x.left, x.right, x.closed]),
        lambda x: pd.Interval(*_decode_all(x)),
    ),
}
