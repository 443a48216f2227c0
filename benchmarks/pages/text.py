"""Numbers and tables as reStructuredText."""

import csv
import io
import textwrap
from collections.abc import Iterable, Sequence

import pandas as pd

Rows = Iterable[Sequence[object]]


def _settled(value: float) -> float:
    """Means of rates often end in 5, and the order of a sum must not decide how that rounds."""
    return round(float(value), 9)


def rate(value: float, digits: int = 3) -> str:
    return "" if pd.isna(value) else f"{_settled(value):.{digits}f}".removeprefix("0")


def ratio(value: float) -> str:
    return "" if pd.isna(value) else f"{_settled(value):.2f}"


def percent(value: float) -> str:
    """Two digits."""
    value = _settled(value)
    return f"{value:.1%}" if value < 0.0995 else f"{value:.0%}"


def paragraph(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False)


def as_csv(rows: Rows) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(rows)
    return out.getvalue()


def table(header: Sequence[str], rows: Rows) -> str:
    body = textwrap.indent(as_csv(rows), "   ").rstrip()
    return f".. csv-table::\n   :header: {as_csv([header])}\n{body}"


def aligned_table(header: Sequence[str], rows: Rows) -> str:
    """A table that also reads well as plain text."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rule = ["=" * width for width in widths]
    lines = [rule, cells[0], rule, *cells[1:], rule]
    return "\n".join(" ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
