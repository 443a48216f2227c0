"""Tables and columns from any library, as pandas objects and float arrays."""

from collections.abc import Hashable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._util.options import listed, suggestion
from .._util.typing import BoolArray, FloatArray
from ..exceptions import DataError, DataWarning, warn

_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def as_frame(data: Any, *, asked: bool = False) -> pd.DataFrame:
    """The caller's table as a pandas frame that shares its memory where it can.

    Collecting a LazyFrame gives a warning, unless the caller `asked` for a value for each row.
    """
    if isinstance(data, pd.DataFrame):
        return _in_native_order(data.copy(deep=False))
    if _library(data) == "polars" and hasattr(data, "collect"):
        if not asked:
            warn_of_collecting("This needs the rows")
        data = data.collect()
    if _library(data) in ("polars", "pyarrow"):
        frame = pd.DataFrame(_from_arrow(data))
        for place, dtype in enumerate(frame.dtypes):
            if isinstance(dtype, pd.CategoricalDtype):
                frame.isetitem(place, sorted_categories(frame.iloc[:, place]))
        return frame
    if hasattr(data, "to_pandas"):
        return _in_native_order(pd.DataFrame(data.to_pandas()))
    records = isinstance(data, list) and all(isinstance(row, Mapping) for row in data)
    if records or isinstance(data, Mapping) or getattr(getattr(data, "dtype", 0), "names", None):
        try:
            return _in_native_order(pd.DataFrame(dict(data) if isinstance(data, Mapping) else data))
        except ValueError as error:
            raise DataError(f"The columns of the data do not make a table: {error}.") from None
    raise DataError(
        f"The data must be a table with named columns, not {type(data).__name__}. "
        "Pass a pandas or polars DataFrame, a pyarrow Table or a dict of columns."
    )


def warn_of_collecting(reason: str) -> None:
    warn(
        f"{reason}, so the LazyFrame is collected into memory. To silence this warning, pass "
        "frame.collect().",
        DataWarning,
    )


def _in_native_order(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas cannot hash or select big-endian values, which FITS, HDF and netCDF files hold."""
    if _is_swapped(frame.columns.dtype):
        frame.columns = native(frame.columns)
    for place, dtype in enumerate(frame.dtypes):
        if _is_swapped(dtype):
            frame.isetitem(place, native(frame.iloc[:, place].to_numpy()))
    if _is_swapped(frame.index.dtype):
        frame.index = native(frame.index)
    return frame


def _is_swapped(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and not dtype.isnative


def native(values: Any) -> Any:
    """An array, Series or Index in the machine's byte order; anything else as it is."""
    swapped = _is_swapped(getattr(values, "dtype", None))
    return values.astype(values.dtype.newbyteorder("=")) if swapped else values


def is_table(values: Any) -> bool:
    """Whether `values` is a frame of pandas, polars or pyarrow."""
    return hasattr(type(values), "columns") or hasattr(values, "columns")


def as_column(values: Any) -> pd.Series:
    """One-dimensional values as a Series; only a Series keeps its index."""
    values = native(values)
    if isinstance(values, pd.Series):
        return values.set_axis(native(values.index)) if _is_swapped(values.index.dtype) else values
    if _library(values) in ("polars", "pyarrow"):
        return pd.Series(_from_arrow(values))
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    elif isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.data).mask(np.ma.getmaskarray(values))
    elif isinstance(values, list | tuple) and any(value is None for value in values):
        return pd.Series(values, dtype=object)  # As floats, long integer labels would collide.
    return pd.Series(values, copy=False)


def sorted_categories(column: pd.Series) -> pd.Series:
    """Arrow lists categories as they first appear, so the base level would depend on row order."""
    if column.cat.ordered:
        return column
    return column.cat.reorder_categories(column.cat.categories.sort_values())


def _library(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def _from_arrow(data: Any) -> Any:
    try:
        # Nullable integers, because long identifiers lose their last digits as floats.
        wide = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}
        return data.to_pandas(date_as_object=False, types_mapper=lambda kind: wide.get(str(kind)))
    except ImportError:  # polars without pyarrow
        return data.to_dict(as_series=False) if is_table(data) else data.to_list()


def has_column(table: pd.DataFrame, name: Any) -> bool:
    """Whether `name` is a column or an index level."""
    if name is None or not isinstance(name, Hashable):
        return False
    try:
        return name in table.columns or name in table.index.names
    except TypeError:  # a tuple that holds arrays
        return False


def get_column(table: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """The column, or else the index level, called `name`."""
    if name in table.columns:
        column = table[name]
        if column.ndim > 1:
            raise DataError(f"The data has several columns named {name!r}. Rename or drop one.")
        return column
    if has_column(table, name):
        level = table.index.get_level_values(table.index.names.index(name))
        return pd.Series(level, index=table.index, name=name)
    if not len(table.columns):
        raise DataError(
            f"The name {name!r} was given for {role}, but this model was built from arrays and "
            "has no columns to look it up in. Pass the values themselves."
        )
    raise DataError(
        f"The data has no column {name!r} (given for {role}).{suggestion(name, table.columns)} "
        f"Its columns are {listed(list(table.columns), 10)}."
    )


def try_numbers(column: pd.Series) -> FloatArray | None:
    """Values as float64 with NaN for missing, or None if they are not numbers."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return column.to_numpy().astype(np.float64, copy=False)
    if dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if isinstance(dtype, pd.ArrowDtype) and dtype.type is Decimal:
        column = column.astype(object)
    if column.dtype != object:
        return None
    values = column.to_numpy()
    if len(values) and isinstance(values[0], str):
        return None
    present = ~is_missing(values)
    if pd.api.types.infer_dtype(values[present]) not in _NUMBER_KINDS:
        kinds = set(map(type, values[present]))
        if not all(issubclass(kind, Real | Decimal | np.bool_) for kind in kinds):
            return None
    numbers = np.full(len(values), np.nan)
    numbers[present] = values[present].astype(np.float64)
    return numbers


def is_missing(values: np.ndarray) -> BoolArray:
    """Missing values, the coded ones of ``read_stata(convert_missing=True)`` included."""
    missing = pd.isna(values)
    if values.dtype == object and pd.api.types.infer_dtype(values).startswith("mixed"):
        missing |= np.array([type(value).__name__ == "StataMissingValue" for value in values])
    return missing


def as_numbers(column: pd.Series, what: str) -> FloatArray:
    """Values as float64 with NaN for missing; `what` names them if they are not numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    numbers = try_numbers(column)
    if numbers is not None:
        return numbers
    present = column.dropna().astype(object)
    if present.empty:
        return np.full(len(column), np.nan)
    unreadable = present[pd.to_numeric(present.astype(str), errors="coerce").isna().to_numpy()]
    example = (unreadable if len(unreadable) else present).iloc[0]
    raise DataError(
        f"{what} must hold numbers, but has {type(example).__name__} values such as {example!r}. "
        "Convert it first: with pd.to_numeric for numbers kept as text (read_csv takes "
        "thousands=, decimal= and na_values=), or with a comparison for a yes-or-no label."
    )


def nan_rows(values: FloatArray) -> BoolArray | None:
    """Rows that hold a NaN, or None if there are none."""
    if not values.size or not np.isnan(values.min()):
        return None
    missing = np.isnan(values)
    return missing if values.ndim == 1 else np.asarray(missing.any(axis=1))


def check_finite(values: FloatArray, what: str, index: pd.Index) -> None:
    """Refuse infinite values, naming the first row that has one."""
    if np.isfinite(values).all():
        return
    infinite = np.asarray(np.isinf(values).reshape(len(values), -1).any(axis=1))
    if infinite.any():
        raise DataError(
            f"{what} is infinite in {count_rows(infinite, index)}, as after the log of zero or a "
            "division by zero. Correct those values, or make them NaN if their rows should go. If "
            "they mark units that are never treated, keep the rows: event() and C() take infinity."
        )


def count_rows(mask: BoolArray, index: pd.Index) -> str:
    """Say how many rows `mask` marks, and where to find the first."""
    count, first = int(mask.sum()), index[[int(mask.argmax())]].tolist()[0]
    if count == 1:
        return f"1 row (at index {first!r})"
    return f"{count:,} rows (the first at index {first!r})"
