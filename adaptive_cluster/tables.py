"""Summaries whose names come out as text in HTML and LaTeX."""

import copy
import html
import textwrap
from collections.abc import Callable, Iterable

import numpy as np
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "#$%&_{}"},
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "\\": r"\textbackslash{}",
        # A bare bracket or star at the start of a row would be read as part of the line break.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)


def escape_latex(text: str) -> str:
    return text.translate(_LATEX)


def escape_html(text: str) -> str:
    return html.escape(text, quote=False)


def number(value: float, decimals: int = 4) -> str:
    """Fixed decimals for ordinary sizes; significant digits where those would hide the value."""
    if not np.isfinite(value):
        return str(float(value))
    if value != 0 and not 10.0 ** (1 - decimals) <= abs(value) < 1e4:
        return f"{value:.{decimals - 1}g}" if abs(value) < 1 else f"{value:.4g}"
    return f"{value:.{decimals}f}"


class Report(summary.Summary):
    """statsmodels' summary, of `tables` followed by numbered `notes`."""

    def __init__(self, tables: Iterable[SimpleTable] = (), notes: Iterable[str] = ()) -> None:
        super().__init__()
        self.tables = list(tables)
        numbered = [f"[{position}] {note}" for position, note in enumerate(notes, 1)]
        if numbered:
            self.add_extra_txt(["Notes:", *numbered])

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """The summary as plain text."""
        blocks = [table.as_text().split("\n") for table in self.tables]
        lines = blocks[0]
        for block in blocks[1:]:
            lines += block[1:] if block[0] == lines[-1] else ["", *block]
        width = max(78, *map(len, lines))
        notes = [textwrap.fill(note, width, subsequent_indent="    ") for note in self._notes()]
        return "\n".join([*lines, "", *notes] if notes else lines)

    def as_html(self) -> str:
        """The summary as HTML."""
        tables = [_escaped(table, escape_html).as_html() for table in self.tables]
        return "\n".join([*tables, "<br/>\n".join(map(escape_html, self._notes()))])

    def as_latex(self) -> str:
        """The summary as LaTeX, which needs the booktabs package."""
        tables = [_escaped(table, escape_latex).as_latex_tabular() for table in self.tables]
        notes = [f"\\noindent {escape_latex(note)}" for note in self._notes()]
        return "\n\n".join([*tables, *notes])

    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []


class FrameReport(summary2.Summary):
    """statsmodels' summary of data frames."""

    def as_html(self) -> str:
        """The summary as HTML."""
        return summary2.Summary.as_html(self._escaped(escape_html))

    def as_latex(self, label: str = "") -> str:
        """The summary as LaTeX."""
        # statsmodels escapes some characters in some cells. Stand-ins keep it from seeing any.
        hide = {code: 0xE000 + code for code in _LATEX}
        latex = summary2.Summary.as_latex(self._escaped(lambda text: text.translate(hide)), label)
        return latex.translate({hide[code]: escaped for code, escaped in _LATEX.items()})

    def _escaped(self, escape: Callable[[str], str]) -> "FrameReport":
        def cell(value: object) -> object:
            return escape(value) if isinstance(value, str) else value

        twin = copy.copy(self)
        twin.tables = [table.map(cell).rename(index=cell, columns=cell) for table in self.tables]
        twin.extra_txt = [escape(text) for text in self.extra_txt]
        twin.title = self.title and escape(self.title)
        return twin


def _escaped(table: SimpleTable, escape: Callable[[str], str]) -> SimpleTable:
    table = copy.deepcopy(table)
    table.title = table.title and escape(table.title)
    for row in table:
        row.table.output_formats["latex"]["replacements"] = {}
        for cell in row:
            if isinstance(cell.data, str):
                cell.data = escape(cell.data)
    return table
