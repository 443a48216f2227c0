"""Summaries whose names come out as text in HTML and LaTeX."""

import copy
import html
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
# In LaTeX, a last column with a longer entry than this is set as a paragraph.
_LONG_CELL = 40
_NUMBER = re.compile(r"[-+]?(inf|nan|[\d,]*\.?\d+(e[-+]?\d+)?)%?")
_LIGATURE = re.compile(r"(?<=-)(?=-)|(?<=,)(?=,)")
_QUOTE = re.compile(r"(?<![^\W\d])'|'(?![^\W\d])")  # but not an apostrophe within a word
# pdflatex sets these letters in math only.
_GREEK = [*range(0x3B1, 0x3BF), 0x3C0, 0x3C1, *range(0x3C3, 0x3CA), *map(ord, "ΓΔΘΛΞΠΦΨΩ"), 0x3A3]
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
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",  # The default text font has no straight one.
        "\u2260": r"$\neq$",
        "\u2248": r"$\approx$",
        "\u221e": r"$\infty$",
        "\u00d7": r"$\times$",
        "\u2212": "$-$",
        "\u2264": r"$\leq$",
        "\u2265": r"$\geq$",
    }
)


def _greek(code: int) -> str:
    name = unicodedata.name(chr(code)).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.lower() if chr(code).islower() else name.title()}$"


_LATEX |= {code: _greek(code) for code in _GREEK}


def escape_latex(text: str) -> str:
    """LaTeX that prints `text` as it is typed, with no ligatures and no curly quotes."""
    return _LIGATURE.sub("{}", _QUOTE.sub(r"\\textquotesingle{}", text.translate(_LATEX)))


def escape_html(text: str) -> str:
    return html.escape(text, quote=False)


def number(value: float, decimals: int = 4) -> str:
    """Fixed decimals for ordinary sizes; significant digits where those would hide the value."""
    if not np.isfinite(value):
        return str(float(value))
    if value != 0 and not 10.0 ** (1 - decimals) <= abs(value) < 1e4:
        return f"{value:.{decimals - 1}g}" if abs(value) < 1 else f"{value:.4g}"
    return f"{value:.{decimals}f}"


class Table(SimpleTable):
    """statsmodels' table, with its cells escaped in HTML and LaTeX."""

    def as_text(self, width: int = WIDTH, **layout: Any) -> str:
        """The table as text, with its columns spread evenly over at least `width` characters."""
        widths = [max(len(str(c.data)) for c in column) + 1 for column in zip(*self, strict=True)]
        spare = max(width, len(self.title or "")) - sum(widths) - len(widths) + 1
        extra, more = divmod(max(spare, 0), len(widths))
        widths = [own + extra + (place < more) for place, own in enumerate(widths)]
        return super().as_text(**{"colwidths": widths, **layout})

    def as_html(self, **_: Any) -> str:
        """The table as HTML."""
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{escape_html(self.title)}</caption>")
        aligns = self._aligns()
        for row, texts in zip(self, self._texts(), strict=True):
            tags = ["th" if row.datatype == "header" or c.datatype == "stub" else "td" for c in row]
            cells = [
                f'<{tag} style="text-align: {align}">{escape_html(text)}</{tag}>'
                for tag, align, text in zip(tags, aligns, texts, strict=True)
            ]
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """The table as LaTeX, which needs the booktabs package."""
        texts, columns = self._texts(), [align[0] for align in self._aligns()]
        if max(len(row[-1]) for row in texts) > _LONG_CELL:
            columns[-1] = r"p{0.6\linewidth}"
        lines = [rf"\begin{{tabular}}{{{''.join(columns)}}}", r"\toprule"]
        for row, cells in zip(self, texts, strict=True):
            lines.append(" & ".join(map(_latex_cell, cells)) + r" \\")
            lines += [r"\midrule"] * (row.datatype == "header")
        lines += [r"\bottomrule", r"\end{tabular}"]
        if self.title:
            lines.insert(0, rf"\textbf{{{escape_latex(self.title)}}}\\*[0.5ex]")
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def _repr_html_(self, **_: Any) -> str:
        return self.as_html()

    def _repr_latex_(self, center: bool = True, **_: Any) -> str:
        return self.as_latex_tabular(center)

    def _texts(self) -> list[list[str]]:
        return [[str(cell.data).strip() for cell in row] for row in self]

    def _aligns(self) -> list[str]:
        """To the right for a column that holds numbers."""
        texts = zip(self, self._texts(), strict=True)
        body = [cells for row, cells in texts if row.datatype != "header"] or self._texts()
        return [
            "right"
            if any(map(_NUMBER.fullmatch, column)) and max(map(len, column)) <= _LONG_CELL
            else "left"
            for column in zip(*body, strict=True)
        ]


def text_table(
    rows: Sequence[Sequence[str]],
    headers: Sequence[str] | None = None,
    *,
    title: str = "",
    aligns: str = "l",
) -> Table:
    """Lay out text. `aligns` has an l, c or r for each column; those it leaves out get r."""
    named = None if headers is None else [header.replace("\n", " ") for header in headers]
    layout = {"data_aligns": aligns.ljust(len(named or rows[0]), "r"), "table_dec_below": "="}
    table = Table([list(row) for row in rows], named, title=title, txt_fmt=layout)
    for place, cell in enumerate(table[0]):
        cell.datatype = place  # so that a header is aligned as its column is
    return table


def frame_table(
    frame: pd.DataFrame, title: str = "", formats: Mapping[str, str] | None = None
) -> Table:
    """Lay out a frame with its index. `formats` are by column; a missing value is a blank."""

    def cell(value: Any, column: Any) -> str:
        if isinstance(value, str):
            return value
        if pd.isna(value):
            return ""
        if formats and column in formats:
            return format(value, formats[column])
        return f"{value:,}" if isinstance(value, int | np.integer) else number(value)

    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    columns = [[str(label) for label in level] for level in levels]
    columns += [[cell(value, name) for value in values] for name, values in frame.items()]
    headers = ["" if name is None else str(name) for name in (*frame.index.names, *frame.columns)]
    rows = list(zip(*columns, strict=True))
    return text_table(rows, headers, title=title, aligns="l" * len(levels))


class Report(summary.Summary):
    """statsmodels' summary, of `tables` followed by numbered `notes`."""

    def __init__(self, tables: Iterable[SimpleTable] = (), notes: Iterable[str] = ()) -> None:
        super().__init__()
        self.tables = [_as_table(table) for table in tables]
        numbered = [f"[{position}] {note}" for position, note in enumerate(notes, 1)]
        if numbered:
            self.add_extra_txt(["Notes:", *numbered])

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """The summary as plain text."""
        lines: list[str] = []
        tables = [_as_table(table) for table in self.tables]
        texts = [table.as_text() for table in tables]
        width = max([WIDTH, *(len(text.rpartition("\n")[2]) for text in texts)])
        for text in texts if width == WIDTH else (table.as_text(width) for table in tables):
            block = text.split("\n")
            lines += block[1:] if lines[-1:] == block[:1] else [""] * bool(lines) + block
        notes = [textwrap.fill(note, width, subsequent_indent="    ") for note in self._notes()]
        return "\n".join([*lines, "", *notes] if notes else lines)

    def as_html(self) -> str:
        """The summary as HTML."""
        tables = [_as_table(table).as_html() for table in self.tables]
        notes = "<br/>\n".join(map(escape_html, self._notes()))
        return "\n".join([*tables, f"<p>{notes}</p>"] if notes else tables)

    def as_latex(self) -> str:
        """The summary as LaTeX, which needs the booktabs package."""
        tables = [_as_table(table).as_latex_tabular() for table in self.tables]
        return "\n".join([*tables, *_latex_notes(self._notes())])

    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []


class Text(str):
    """A summary that is a plain string, with a `report` behind it for HTML and LaTeX."""

    report: Report

    @classmethod
    def of(cls, text: str, report: Report) -> "Text":
        made = cls(text)
        made.report = report
        return made

    def __repr__(self) -> str:
        return str(self)

    def as_text(self) -> str:
        """The summary as plain text."""
        return str(self)

    def as_html(self) -> str:
        """The summary as HTML."""
        return self.report.as_html()

    def as_latex(self) -> str:
        """The summary as LaTeX, which needs the booktabs package."""
        return self.report.as_latex()

    _repr_html_ = as_html


class FrameReport(summary2.Summary):
    """statsmodels' summary of data frames."""

    def as_html(self) -> str:
        """The summary as HTML."""
        return summary2.Summary.as_html(self._escaped(escape_html))

    def as_latex(self, label: str = "") -> str:
        """The summary as LaTeX."""
        # statsmodels escapes some characters in some cells. Stand-ins keep it from seeing any.
        hide = {code: 0xE000 + code for code in _LATEX if code < 128}
        hidden = self._escaped(lambda text: escape_latex(text).translate(hide))
        hidden.extra_txt = []
        latex = summary2.Summary.as_latex(hidden, label).rpartition(r"\end{table}")[0]
        latex = latex.translate({stand_in: code for code, stand_in in hide.items()})
        # Inside the float, the notes stay with their table.
        return "\n".join([latex.rstrip(), *_latex_notes(self.extra_txt), r"\end{table}"])

    def _escaped(self, escape: Callable[[str], str]) -> "FrameReport":
        def cell(value: object) -> object:
            return escape(value) if isinstance(value, str) else value

        twin = copy.copy(self)
        twin.tables = [table.map(cell).rename(index=cell, columns=cell) for table in self.tables]
        twin.extra_txt = [escape(text) for text in self.extra_txt]
        twin.title = self.title and escape(self.title)
        return twin


def _as_table(table: SimpleTable) -> Table:
    if not isinstance(table, Table):
        table = copy.copy(table)
        table.__class__ = Table
    return table


def _latex_notes(notes: Sequence[str]) -> list[str]:
    lines = [rf"{escape_latex(note)}\par" for note in notes]
    return [r"\begin{flushleft}\footnotesize", *lines, r"\end{flushleft}"] if lines else []


def _latex_cell(text: str) -> str:
    """Numbers get a real minus sign."""
    if not _NUMBER.fullmatch(text):
        return escape_latex(text)
    if text.endswith("inf"):
        return f"${text[:-3]}\\infty$"
    return re.sub("^-", "$-$", escape_latex(text))
