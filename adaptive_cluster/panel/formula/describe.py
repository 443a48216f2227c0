"""The record of the columns that one of our formulas made."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .design import FormulaDesign, Piece
from .events import EventTerm
from .meaning import Column, Level, Part, column_of, factors_in, level_of, variable_of


def describe_design(design: FormulaDesign) -> tuple[Column, ...]:
    """Every column, whether or not the fit could estimate it."""
    events = {name: (term, j) for term in design.events for j, name in enumerate(term.names)}
    columns = []
    for place in design.term_slices.values():
        made: dict[str, list[Part]] = {}
        left_out: dict[int, tuple[Level, ...]] = {}
        for name, pieces in zip(design.names[place], design.columns[place], strict=True):
            texts = factors_in(name)
            texts = texts if len(texts) == len(pieces) else [code for code, _, _ in pieces]
            made[name] = [
                _event_part(text, *events[name])
                if name in events and piece[0].startswith("event(")
                else _part(text, piece, design, left_out)
                for text, piece in zip(texts, pieces, strict=True)
            ]
        named = _named_references(design, place, list(made.values()))
        # patsy leaves a factor out of some of a term's columns, but never out of all.
        term = max(made.values(), key=len, default=[])
        for name, parts in made.items():
            parts = [replace(p, references=named[p.code]) if p.code in named else p for p in parts]
            columns.append(column_of(name, parts, term))
    return tuple(columns)


def _part(
    text: str, piece: Piece, design: FormulaDesign, left_out: dict[int, tuple[Level, ...]]
) -> Part:
    """`left_out` remembers the references of each coding."""
    code, coding, j = piece
    if coding is None:
        return Part(text, code, variable_of(code))
    levels, (marked,) = design.levels[code], np.nonzero(coding[:, j])
    if len(marked) != 1 or coding[marked[0], j] != 1:
        return Part(text, code, variable_of(code), "labels")
    if id(coding) not in left_out:
        left_out[id(coding)] = tuple(map(level_of, levels[~coding.any(axis=1)]))
    level = level_of(levels[marked[0]])
    return Part(text, code, variable_of(code), "labels", level, left_out[id(coding)])


def _named_references(
    design: FormulaDesign, place: slice, columns: list[list[Part]]
) -> dict[str, tuple[Level, ...]]:
    """The levels that were asked for as the reference, in factors that are coded in full."""
    asked = [columns[j - place.start] for j in design.references if place.start <= j < place.stop]
    shared = set.intersection(*map(set, asked)) if asked else ()
    return {part.code: (part.level,) for part in shared if part.level and not part.references}


def _event_part(text: str, term: EventTerm, j: int) -> Part:
    def level(time: int, is_binned: bool = True) -> Level:
        early, late = (is_binned and time == end for end in term.binned)
        label = f"{'<=' if early else '>=' if late else ''}{time}"
        return Level(label, -math.inf if early else time, math.inf if late else time)

    code, has_controls = text.rpartition("[")[0], term.names[j] not in term.uncompared
    own, references = level(term.times[j], has_controls), tuple(map(level, term.reference))
    cohort = term.cohorts[j] if term.cohorts else None
    return Part(text, code, code, "event", own, references, cohort, has_controls)
