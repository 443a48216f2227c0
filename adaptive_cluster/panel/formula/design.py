"""The design matrix, and a plain recipe for building it again from new data.

patsy decides the order, coding and names of the columns. Its own record of that does not
pickle, so the decisions are copied into tuples and arrays.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import patsy

from ..._util.limits import check_design
from ..._util.options import listed
from ..._util.storage import stored_as
from ..._util.typing import FloatArray, IntArray
from ...exceptions import DataError, DataWarning, warn
from ..columns import as_frame, as_numbers, check_finite, get_column, is_table
from ..factor import Factor
from ..labels import check_labels, codes_among, warn_if_numbers
from ..rows import Rows
from .cohorts import cohort_coding
from .events import Dummy, EventTerm, Window, event_coding
from .expressions import Evaluator, Memory
from .parse import Variable, either, read_variable
from .references import settle_reference

# A column is the product of pieces (factor, coding, column of the factor or of its coding).
Piece: TypeAlias = tuple[str, FloatArray | None, int]
Term: TypeAlias = tuple[str, ...]


@stored_as("formula-design")
@dataclass(frozen=True, eq=False)
class FormulaDesign:
    """How a formula's factors become regressors.

    `references` are the columns of levels that were named as the reference, yet have a column
    because their term is coded in full.
    """

    names: tuple[str, ...]
    columns: tuple[tuple[Piece, ...], ...]
    term_slices: dict[str, slice]
    levels: dict[str, pd.Index]
    memory: Memory
    events: tuple[EventTerm, ...] = ()
    references: tuple[int, ...] = ()

    @property
    def factors(self) -> dict[str, str]:
        """Whether each factor in use gives "labels" or "numbers"."""
        codes = (piece[0] for pieces in self.columns for piece in pieces)
        return {code: "labels" if code in self.levels else "numbers" for code in codes}

    @property
    def depends_on_rows(self) -> bool:
        """Whether fewer rows could mean other columns."""
        return bool(self.levels or self.memory.states)

    def assemble(self, values: dict[str, np.ndarray], n_rows: int) -> FloatArray:
        """The regressors, from each factor's numbers or level codes."""
        exog = np.empty((n_rows, len(self.names)), order="F")
        for out, pieces in zip(exog.T, self.columns, strict=True):
            if not pieces:
                out[:] = 1
            for place, (code, coding, j) in enumerate(pieces):
                value = values[code]
                if coding is not None and not place:  # "wrap" spares a buffer; -1 is blanked later.
                    coding[:, j].take(value, out=out, mode="wrap")
                    continue
                if coding is not None:
                    value = coding[:, j][value]
                elif value.ndim == 2:
                    value = value[:, j]
                if place:
                    out *= value
                else:
                    out[:] = value
        return exog

    def exog_for(self, new_data: Any) -> tuple[FloatArray, pd.Index]:
        rows = Rows(_new_table(new_data))
        evaluator = Evaluator(rows, self.memory)
        values: dict[str, np.ndarray] = {}
        unknown = []
        for code, kind in self.factors.items():
            variable = read_variable(evaluator, code, kind=kind)
            unknown.append(variable.missing)
            if variable.numbers is not None:
                check_finite(variable.numbers, repr(code), rows.index)
                values[code] = variable.numbers
            elif variable.labels is not None:
                labels = variable.labels
                values[code] = codes_among(labels, self.levels[code])
                unknown.append(values[code] < 0)
                unseen = np.unique(labels.codes[(values[code] < 0) & (labels.codes >= 0)])
                if len(unseen):
                    warn(
                        f"{code!r} has levels that the fit did not see "
                        f"({listed(labels.levels[unseen].tolist())}), so their rows are predicted "
                        "as NaN.",
                        DataWarning,
                    )
        exog, missing = self.assemble(values, len(rows)), either(unknown)
        if missing is not None:
            exog[missing] = np.nan
        return exog, rows.index


@stored_as("array-design")
@dataclass(frozen=True, eq=False)
class ArrayDesign:
    """Regressors that were given as a matrix: the labels of its columns, and those kept."""

    given: tuple[Any, ...]
    kept: tuple[int, ...]
    labelled: bool

    def exog_for(self, new_data: Any) -> tuple[FloatArray, pd.Index]:
        wanted = [self.given[j] for j in self.kept]
        if is_table(new_data) or isinstance(new_data, dict):
            table = _new_table(new_data)
            if self.labelled or all(name in table.columns for name in wanted):
                columns = [get_column(table, name, "the regressors") for name in wanted]
                return self._matrix(columns, table.index)
        else:
            values = np.asarray(new_data)
            if values.ndim < 2:
                values = values.reshape((-1, 1) if len(self.kept) == 1 else (1, -1))
            by_row = isinstance(new_data, pd.Series) and len(self.kept) == 1
            table = pd.DataFrame(values, index=new_data.index if by_row else None)
        if table.shape[1] not in (len(self.given), len(self.kept)):
            raise DataError(
                f"The new data has {table.shape[1]} columns, but the model was given "
                f"{len(self.given)} regressors: {listed(self.given)}. Pass one column for each."
            )
        places = self.kept if table.shape[1] == len(self.given) else range(len(self.kept))
        return self._matrix([table.iloc[:, j] for j in places], table.index)

    @staticmethod
    def _matrix(columns: list[pd.Series], index: pd.Index) -> tuple[FloatArray, pd.Index]:
        exog = np.array([as_numbers(column, repr(column.name)) for column in columns]).T
        check_finite(exog, "A regressor", index)
        exog[np.isnan(exog).any(axis=1)] = np.nan
        return exog, index


def _new_table(new_data: Any) -> pd.DataFrame:
    """New data as a table; a Series or a dict of single values is one row."""
    if isinstance(new_data, pd.Series):
        return pd.DataFrame([new_data.to_dict()], index=[new_data.name or 0])
    if isinstance(new_data, dict) and not any(map(pd.api.types.is_list_like, new_data.values())):
        return pd.DataFrame([new_data])
    return as_frame(new_data, asked=True)


def rows_to_predict(new_data: Any) -> Rows:
    """New data as rows; a bare matrix has no columns to look effects up in."""
    if is_table(new_data) or isinstance(new_data, dict | pd.Series):
        return Rows(_new_table(new_data))
    if isinstance(new_data, list) and new_data and isinstance(new_data[0], dict):
        return Rows(as_frame(new_data))
    named = getattr(getattr(new_data, "dtype", None), "names", None)
    return Rows(as_frame(new_data) if named else pd.DataFrame(index=range(len(new_data))))


def build_design(
    terms: tuple[Term, ...],
    variables: dict[str, Variable],
    kept: IntArray | None,
    rows: Rows,
    memory: Memory,
    *,
    absorbed: bool,
) -> tuple[FormulaDesign, FloatArray]:
    """Code the terms on the rows `kept`. Absorbed effects stand in for the intercept."""
    if absorbed:
        terms = ((), *(term for term in terms if term))
    values: dict[str, np.ndarray] = {}
    levels: dict[str, pd.Index] = {}
    contrasts: dict[str, Any] = {}
    asked: dict[str, int | None] = {}
    events: dict[str, _EventColumns] = {}
    for code in dict.fromkeys(code for term in terms for code in term):
        variable = variables[code]
        if variable.numbers is not None:
            values[code] = variable.numbers if kept is None else variable.numbers[kept]
            check_finite(values[code], repr(code), rows.index)
            continue
        assert variable.labels is not None
        if variable.window is not None:
            coder = event_coding if variable.window.cohorts is None else cohort_coding
            factor, coding, dummies = coder(variable.labels.take(kept), variable.window)
            events[code] = _EventColumns(variable.window, coding, dummies)
        else:
            factor = _categories(variable, kept, rows)
            contrasts[code], asked[code] = settle_reference(variable.contrast, factor)
        values[code], levels[code] = factor.codes, factor.levels
    widths = {
        code: len(levels[code]) if code in levels else math.prod(value.shape[1:])
        for code, value in values.items()
    }
    # To patsy an event is a matrix of numbers, so that no interaction brings its reference back.
    widths |= {code: len(event.dummies) for code, event in events.items()}
    _check_size(terms, widths, len(rows))
    if levels or any(width != 1 for width in widths.values()):
        coded = _ask_patsy(terms, widths, {code: levels[code] for code in contrasts}, contrasts)
    else:
        coded = _plain_terms(terms)
    names: list[str] = []
    columns: list[tuple[Piece, ...]] = []
    slices = {}
    for term, named_columns in coded.items():
        if term or not absorbed:
            slices[_term_name(term)] = slice(len(names), len(names) + len(named_columns))
            names.extend(name for name, _ in named_columns)
            columns.extend(pieces for _, pieces in named_columns)
    references = tuple(
        place
        for place, pieces in enumerate(columns)
        if any(asked.get(code) == j and _is_full(coding) for code, coding, j in pieces)
    )
    paths = _name_events(names, columns, events)
    design = FormulaDesign(tuple(names), tuple(columns), slices, levels, memory, paths, references)
    return design, design.assemble(values, len(rows))


class _EventColumns(NamedTuple):
    window: Window
    coding: FloatArray
    dummies: list[Dummy]


def _is_full(coding: FloatArray | None) -> bool:
    return coding is not None and coding.shape[0] == coding.shape[1]


def _name_events(
    names: list[str], columns: list[tuple[Piece, ...]], events: dict[str, _EventColumns]
) -> tuple[EventTerm, ...]:
    """Give the columns of events their short names and their coding, in place."""
    subjects = [event.window.subject for event in events.values()]
    paths: dict[tuple[str, str], list[tuple[int, Dummy]]] = {}
    for place, pieces in enumerate(columns):
        for code, _, j in pieces:
            if code not in events:
                continue
            window, _, dummies = events[code]
            distinct = window.subject and subjects.count(window.subject) == 1
            short = (
                "event" if len(events) == 1 else f"event({window.subject})" if distinct else code
            )
            long = f"{code}[{j}]" if len(dummies) > 1 else code
            label = names[place].replace(long, short)
            names[place] = names[place].replace(long, short + window.suffix(dummies[j]))
            paths.setdefault((code, label), []).append((place, dummies[j]))
        columns[place] = tuple(
            (code, events[code].coding if code in events else coding, j)
            for code, coding, j in pieces
        )
    return tuple(
        EventTerm(
            label,
            tuple(names[place] for place, _ in path),
            tuple(dummy.time for _, dummy in path),
            events[code].window.reference,
            (events[code].window.first, events[code].window.last),
            tuple(dummy.cohort for _, dummy in path if dummy.cohort is not None),
            tuple(names[place] for place, dummy in path if not dummy.has_controls),
        )
        for (code, label), path in paths.items()
    )


def _categories(variable: Variable, kept: IntArray | None, rows: Rows) -> Factor:
    assert variable.labels is not None
    labels = variable.labels.take(kept)
    if variable.levels is not None and variable.contrast is not None:
        return Factor(labels.codes, labels.levels, labels.name)  # The contrast counts on them all.
    factor = check_labels(labels.factor(), finite=False)
    if not variable.declared:
        warn_if_numbers(factor, rows.table)
    if factor.n_levels == 1:
        warn(
            f"{factor.name!r} is {factor.levels.tolist()[0]!r} in every row that the fit uses, so "
            "it has no effect to estimate. Remove it from the formula.",
            DataWarning,
        )
    return factor


def _check_size(terms: tuple[Term, ...], widths: dict[str, int], n_rows: int) -> None:
    sizes = {term: math.prod(widths[code] for code in term) for term in terms}
    if not sizes:
        return
    largest = max(sizes, key=sizes.__getitem__)
    remedy = (
        f"The term {_term_name(largest)!r} makes up to {sizes[largest]:,} columns. Absorb "
        "categories with absorb= or after a bar, which needs no dummies, and convert numbers kept "
        "as text with pd.to_numeric."
    )
    check_design(n_rows, sum(sizes.values()), remedy)


def _term_name(term: Term) -> str:
    return ":".join(term) or "Intercept"


def _plain_terms(terms: tuple[Term, ...]) -> dict[Term, list[tuple[str, tuple[Piece, ...]]]]:
    """patsy's answer when every factor is one numeric column: the intercept, then as written."""
    return {
        term: [(_term_name(term), tuple((code, None, 0) for code in term))]
        for term in sorted(terms, key=bool)
    }


def _ask_patsy(
    terms: tuple[Term, ...],
    widths: dict[str, int],
    levels: dict[str, pd.Index],
    contrasts: dict[str, Any],
) -> dict[Term, list[tuple[str, tuple[Piece, ...]]]]:
    """Each term's named columns. patsy needs to see only the shape of the data."""
    outline = {
        code: patsy.builtins.C([], contrasts[code], levels[code].tolist())
        if code in levels
        else np.zeros((1, width))
        for code, width in widths.items()
    }
    termlist = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [termlist], lambda: iter([outline]), patsy.EvalEnvironment([])
        )
    except (patsy.PatsyError, ValueError) as error:
        raise DataError(
            f"Could not code {listed(list(levels))} on the rows that the fit uses: {error}"
        ) from None
    coded = {}
    for term, subterms in info.term_codings.items():
        columns: list[tuple[Piece, ...]] = []
        for subterm in subterms:
            choices = []
            for factor in subterm.factors:
                code, contrast = factor.name(), subterm.contrast_matrices.get(factor)
                coding = None if contrast is None else np.asarray(contrast.matrix, dtype=float)
                if coding is not None and len(coding) != widths[code]:
                    raise DataError(
                        f"The contrast in {code!r} has {len(coding)} rows, but the fit uses "
                        f"{widths[code]} levels. Give it a row for each, or name them in levels=."
                    )
                width = widths[code] if coding is None else coding.shape[1]
                choices.append([(code, coding, j) for j in range(width)])
            # The first factor varies fastest.
            columns.extend(pieces[::-1] for pieces in itertools.product(*choices[::-1]))
        names = info.column_names[info.term_slices[term]]
        coded[tuple(factor.name() for factor in term.factors)] = list(
            zip(names, columns, strict=True)
        )
    return coded
