"""The user's lazy frame, and all that differs between engines."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import narwhals as nw
import pandas as pd

from ...exceptions import DataError, NeedsRows
from ..columns import as_frame, get_column
from .symbols import Column

_ENGINES = {"duckdb": "DuckDB", "dask": "Dask", "pyspark": "Spark", "polars": "polars"}


def engine_of(data: Any) -> str | None:
    """The engine that `data` is a lazy frame of, if any."""
    library = type(data).__module__.partition(".")[0].strip("_").removesuffix("_expr")
    is_frame = hasattr(type(data), "collect" if library == "polars" else "columns")
    return _ENGINES.get(library) if is_frame else None


class Engine:
    """A lazy frame whose columns go by their positions, so that no name can be read as code."""

    def __init__(self, native: Any) -> None:
        self.name = engine_of(native)
        with self.failures():
            names = list(native.collect_schema() if self.name == "polars" else native.columns)
            safe = [f"c{j}" for j in range(len(names))]
            self.aliases = dict(zip(names, safe, strict=True))
            if self.name == "DuckDB":
                native = native.project(", ".join(f"#{j + 1} AS {c}" for j, c in enumerate(safe)))
            elif self.name == "Spark":
                native = native.toDF(*safe)
            elif self.name == "Dask":
                native = native.rename(columns=self.aliases)
            else:
                native = native.rename(self.aliases)
            self.frame: Any = nw.from_native(native)
            self.schema = self.frame.collect_schema()
        self.outline = pd.DataFrame(columns=names)

    def column(self, name: str, role: str = "the formula") -> Column:
        get_column(self.outline, name, role)
        return Column.of(name, self.aliases[name], self.schema[self.aliases[name]])

    def check_categories(self) -> None:
        """Older polars can crash when it streams a grouping by categories."""
        has_any = any(kind in (nw.Categorical, nw.Enum) for kind in self.schema.dtypes())
        if self.name == "polars" and has_any:
            release = tuple(
                int(part) for part in nw.get_native_namespace(self.frame).__version__.split(".")[:2]
            )
            if release < (1, 32):
                raise NeedsRows("Before polars 1.32, a categorical column needs the rows")

    def is_single_precision(self, name: str) -> bool:
        return bool(self.schema[self.aliases[name]] == nw.Float32)

    def collect(self, query: Any) -> pd.DataFrame:
        """Run a query whose answer is small."""
        return as_frame(self._run(query).to_native()).reset_index(drop=True)

    def for_joining(self, query: Any) -> Any:
        """A small table to join to its own source. polars would keep the source's rows for that."""
        return self._run(query).lazy() if self.name == "polars" else query

    def _run(self, query: Any) -> Any:
        # Streaming keeps polars from holding whole columns.
        return query.collect(engine="streaming") if self.name == "polars" else query.collect()

    @contextmanager
    def failures(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Each engine has a hierarchy of its own.
            raise DataError(
                f"{self.name} could not read or sum the data, so nothing was fitted. "
                f"{type(error).__name__}: {error}"
            ) from error
