"""Other ways to store the clean panel's columns, each with the same content."""

from decimal import Decimal

import numpy as np
import pandas as pd


def _each(function):
    return lambda column: column.astype(object).map(function, na_action="ignore")


def _unused_levels(column):
    labels = _each(lambda n: f"n{n:.0f}")(column)
    return labels.astype(pd.CategoricalDtype(["never", *labels.dropna().unique(), "unused"]))


NUMBERS = {
    "float32": lambda column: column.astype("float32"),
    "Float64": lambda column: column.astype("Float64"),
    "arrow": lambda column: column.astype("float64[pyarrow]"),
    "Decimal": _each(Decimal),
    "objects": lambda column: column.astype(object).where(column.notna(), None),
}
DUMMIES = {
    "Int64": lambda column: column.astype("Int64"),
    "boolean": lambda column: column.astype("boolean"),
    "arrow bool": lambda column: column.astype("boolean").astype("bool[pyarrow]"),
    "bool": lambda column: _each(bool)(column).infer_objects(),
}
LABELS = {
    "Int64": lambda column: column.astype("Int64") + 2**60,
    "sparse integers": lambda column: -(column * 10_007),
    "floats": lambda column: column / 7,
    "text": _each(lambda n: f"é{n:.0f}"),
    "string": lambda column: _each(lambda n: f"n{n:.0f}")(column).astype("string"),
    "arrow string": lambda column: _each(lambda n: f"n{n:.0f}")(column).astype("string[pyarrow]"),
    "categorical": _unused_levels,
    "tuples": _each(lambda n: (n // 2, "ab"[int(n) % 2])),
    "mixed": _each(lambda n: [int(n), f"n{n:.0f}", (n, 0), n + 0.5][int(n) % 4]),
    "bytes": _each(lambda n: b"%d" % n),
    "code": _each(lambda n: f"__import__('sys').exit({n:.0f})"),
}


def _periods(labels):
    return lambda year: (year - 1980).map(dict(enumerate(labels)))


_MONTHS = pd.date_range("1989-06-01", periods=30, freq="MS")
_TRADING = pd.bdate_range("2019-12-09", periods=32).drop(["2019-12-25", "2020-01-01"])
_QUARTERS = pd.period_range("1989Q3", periods=30, freq="Q")
_SPRING = pd.date_range("2021-03-05", periods=30, tz="America/New_York")
TIMES = {
    "199001": (_periods(_MONTHS.year * 100 + _MONTHS.month), "monthly"),
    "19900131": (_periods(_SPRING.strftime("%Y%m%d").astype(int)), "daily"),
    "decimal years": (
        _periods((_MONTHS.year + (_MONTHS.month - 1) / 12).values.round(3)),
        "monthly",
    ),
    "month ends": (_periods(_MONTHS + pd.offsets.MonthEnd()), "monthly"),
    "zoned days": (_periods(_SPRING), "daily"),
    "trading days": (_periods(_TRADING), "trading days"),
    "five-year steps": (_periods(range(1870, 2020, 5)), "every 5 years"),
    "Periods": (_periods(_QUARTERS), "quarterly"),
    "1990Q1": (_periods(_QUARTERS.astype(str)), "quarterly"),
    "1990m10": (_periods([f"{month.year}m{month.month}" for month in _MONTHS]), "monthly"),
    "Jan 1990": (_periods(_MONTHS.strftime("%b %Y")), "monthly"),
    "1990-01-31": (_periods((_MONTHS + pd.offsets.MonthEnd()).astype(str)), "monthly"),
    "31/01/1990": (_periods((_MONTHS + pd.offsets.MonthEnd()).strftime("%d/%m/%Y")), "monthly"),
    "12": (_periods(np.arange(1, 31).astype(str).tolist()), "steps of 1"),
    "ordered categorical": (
        lambda year: _periods([f"{n}-" for n in range(30, 0, -1)])(year).astype(
            pd.CategoricalDtype([f"{n}-" for n in range(30, 0, -1)], ordered=True)
        ),
        "ordered categories",
    ),
}
