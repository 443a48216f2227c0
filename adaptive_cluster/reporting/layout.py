"""A table of fits, in each format."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._util.options import check_flag
from .._util.tables import escape_html, escape_latex

_MARKDOWN = re.compile(r"([\\`*_\[\]<>|#$~&^])")
# What pandoc would turn into curly quotes, dashes, dots and citations, or GitHub into an emoji.
_SMART = re.compile(r"""["@]|(?<!\w)'|'(?!\w)|(?<=-)-|(?<=\.)\.|:(?=[\w+-]+:)""")
# pandoc's rule, under which "$5 to $10" is no formula.
_MATH = re.compile(r"(\$(?=\S)[^$]*(?<=\S)\$(?!\d))")
_MINUS = re.compile(r"(?<![\de])-(?=\d|inf)")
_NARROWEST_NOTES = 66


class Figure(NamedTuple):
    """A number, which is lined up with those above and below it."""

    text: str
    stars: int = 0

    def __str__(self) -> str:
        return self.text + "*" * self.stars


Cell = str | Figure
Rows = Sequence[Sequence[Cell]]


@dataclass(frozen=True, eq=False, repr=False)
class ResultsTable:
    """What `table` returns. It prints as text, and shows as HTML in a notebook."""

    _head: Rows
    _body: Rows
    _foot: Rows
    _notes: Sequence[str]
    _levels: Sequence[float]

    def to_frame(self) -> pd.DataFrame:
        """The cells as text, a column for each fit. The row under a coefficient has no name."""
        titles, *rows = [[str(cell) for cell in row] for row in self._rows]
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], titles[1:])

    def as_text(self) -> str:
        """The table as plain text."""
        stubs, *columns = map(_lined_up, zip(*self._rows, strict=True))
        cells = [[stub.ljust(max(map(len, stubs))) for stub in stubs]]
        cells += [[cell.center(max(map(len, column))) for cell in column] for column in columns]
        lines = ["   ".join(row) for row in zip(*cells, strict=True)]
        width = len(lines[0])
        lines.insert(len(self._head) + len(self._body), "-" * width)
        lines.insert(len(self._head), "-" * width)
        notes = [textwrap.fill(note, max(width, _NARROWEST_NOTES)) for note in self._all_notes()]
        return "\n".join(["=" * width, *map(str.rstrip, lines), "=" * width, *notes])

    def as_markdown(self, *, math: bool = False) -> str:
        """The table as Markdown, in the form with pipes that GitHub and pandoc read.

        Labels come out as they are typed. With `math`, what lies between dollar signs is left
        for the reader to set as mathematics.
        """

        def escape(cell: Cell) -> str:
            return _escaped(str(cell), _markdown, math, r"\vert ")

        lines = [f"| {' | '.join(map(escape, row))} |" for row in self._rows]
        lines.insert(1, "|:--|" + ":-:|" * (len(self._head[0]) - 1))
        return "\n".join([*lines, "", " ".join(map(escape, self._all_notes()))])

    def as_html(self) -> str:
        """The table as HTML."""

        def line(row: Sequence[Cell], tag: str, ruled: bool) -> str:
            stub, *cells = (escape_html(str(cell)) for cell in row)
            rule = ' style="border-top: 1px solid"' if ruled else ""
            rest = "".join(f'<{tag} style="text-align: center">{cell}</{tag}>' for cell in cells)
            return f'<tr{rule}><th style="text-align: left">{stub}</th>{rest}</tr>'

        lines = ['<table style="border-collapse: collapse; border-bottom: 1px solid">']
        for rows, part in ((self._head, "thead"), (self._body, "tbody"), (self._foot, "tbody")):
            tag = "th" if part == "thead" else "td"
            lines += [f"<{part}>", *(line(r, tag, not i) for i, r in enumerate(rows)), f"</{part}>"]
        notes = escape_html(" ".join(self._all_notes()))
        return "\n".join([*lines, "</table>", f"<p><small>{notes}</small></p>"])

    def as_latex(
        self, *, caption: str | None = None, label: str | None = None, math: bool = False
    ) -> str:
        """The table as a LaTeX ``tabular``, which needs the booktabs package.

        With a `caption` or a `label`, which are LaTeX and so are not escaped, it is a float. The
        table's own labels come out as they are typed. With `math`, what lies between dollar signs
        is mathematics, as in ``rename={"lag(y)": "$y_{t-1}$"}``.
        """

        def line(row: Sequence[Cell]) -> str:
            return " & ".join(_latex(cell, math) for cell in row) + r" \\"

        n_columns = len(self._head[0])
        lines = [rf"\begin{{tabular}}{{l{'c' * (n_columns - 1)}}}"]
        for rule, rows in (("top", self._head), ("mid", self._body), ("mid", self._foot)):
            lines += [rf"\{rule}rule", *map(line, rows)]
        notes = [
            _latex(text, math)
            for note in self._notes
            for text in textwrap.wrap(note, max(_NARROWEST_NOTES, 15 * n_columns))
        ]
        notes += self._legend(lambda stars, level: f"$^{{{stars}}}\\,p<{level:g}$")
        lines.append(r"\bottomrule")
        lines += [rf"\multicolumn{{{n_columns}}}{{l}}{{\footnotesize {note}}} \\" for note in notes]
        lines.append(r"\end{tabular}")
        if caption is not None or label is not None:
            named = [rf"\caption{{{caption or ''}}}", *[rf"\label{{{label}}}"] * bool(label)]
            lines = [
                r"\begin{table}[htbp]",
                r"\centering",
                *named,
                r"\smallskip",
                *lines,
                r"\end{table}",
            ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.as_text()

    _repr_html_ = as_html

    @property
    def _rows(self) -> Rows:
        return [*self._head, *self._body, *self._foot]

    def _all_notes(self) -> list[str]:
        return [*self._notes, *self._legend(lambda stars, level: f"{stars} p < {level:g}")]

    def _legend(self, entry: Callable[[str, float], str]) -> list[str]:
        entries = [entry("*" * count, level) for count, level in enumerate(self._levels, 1)]
        return [", ".join(entries)] if entries else []


def number_format(error: float, digits: int | None = None) -> str:
    """The format of an estimate and its error, in which the error keeps two significant digits."""
    if digits is not None:
        return f".{digits}f"
    size = int(np.floor(np.log10(abs(error)))) if np.isfinite(error) and error else 0
    return f".{max(3, 1 - size) if size < 1 else max(3 - size, 0)}f" if -7 < size < 9 else ".2e"


def _lined_up(column: Sequence[Cell]) -> list[str]:
    """Pad the single numbers of a column, so that their decimal points fall under each other."""
    parts: dict[Cell, tuple[str, str, str]] = {
        cell: str(cell).partition(".")
        for cell in column
        if isinstance(cell, Figure) and cell.text.count(".") == 1
    }
    left, right = (max((len(part[side]) for part in parts.values()), default=0) for side in (0, 2))
    padded = {cell: f"{a:>{left}}.{b:<{right}}" for cell, (a, _, b) in parts.items()}
    return [padded.get(cell, str(cell)) for cell in column]


def _escaped(text: str, escape: Callable[[str], str], math: bool, bar: str = "|") -> str:
    """`text` escaped, but for its formulas if `math`. In those, `bar` stands for a bar."""
    pieces = _MATH.split(text) if check_flag("math", math) else [text]
    return "".join(
        piece.replace("|", bar) if place % 2 else escape(piece)
        for place, piece in enumerate(pieces)
    )


def _markdown(text: str) -> str:
    return _SMART.sub(r"\\\g<0>", _MARKDOWN.sub(r"\\\1", text))


def _latex(cell: Cell, math: bool) -> str:
    if isinstance(cell, str):
        return _escaped(cell, escape_latex, math)
    text = _MINUS.sub("$-$", escape_latex(cell.text)).replace("inf", r"$\infty$").replace("$$", "")
    text = re.sub(r"e([-+]\d+)", lambda power: rf"$\times10^{{{int(power[1])}}}$", text)
    # A sign and stars take no room, so that centred numbers line up.
    text = re.sub(r"^\$-\$", r"\\llap{$-$}", text)
    return text + (rf"\rlap{{$^{{{'*' * cell.stars}}}$}}" if cell.stars else "")
