"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._util.options import check_alpha, check_choice, check_count
from .._util.typing import FloatArray
from ..panel.formula.meaning import Effect, absorbed_effect
from ..results.base import RobustResults
from ..results.figures import COLUMNS, figures, identified, r_squared
from ..results.functions import UnknownName
from ..results.quantities import quantity
from ..results.terms import Entry, Label, Patterns, chosen, contrasts_of, entries_of, product
from .inputs import require_ours
from .layout import Cell, Figure, ResultsTable, number_format

_MISSING = "n/a"


def table(
    results: Any,
    *,
    keep: Patterns = None,
    drop: Patterns = None,
    rename: Mapping[str, str] | None = None,
    below: str = "std_err",
    alpha: float = 0.05,
    stars: Sequence[float] | bool | None = (0.1, 0.05, 0.01),
    digits: int | None = None,
    rows: Mapping[str, Sequence[Any]] | None = None,
    nlcom: Mapping[str, Any] | None = None,
) -> ResultsTable:
    """Set the coefficients of several fits side by side, with rows that say how each was made.

    Parameters
    ----------
    results : list or dict
        Fits of ours, or wrapped ones. The keys of a dict head the columns.
    keep, drop : str or list of str, optional
        Each a coefficient; or else a term, such as ``"C(year)"``; or else a regular expression.
        `keep` also sets the order. A categorical that is left out gets a row among the effects.
    rename : dict, optional
        Labels for coefficients, outcomes, effects, clusters and the table's own rows. It may hold
        names that this table lacks. Coefficients of different fits with one label share a row.
    below : {"std_err", "interval", "pvalue"}
        What stands under each coefficient. Intervals are at the level `alpha`.
    stars : list of float, or False
        A coefficient gets a star for each level that its own fit's p-value is below.
    digits : int, optional
        Decimals. The default is three, or more where a standard error needs them.
    rows : dict, optional
        Further rows for the foot, each with a value for every fit.
    nlcom : dict, optional
        Rows for functions of the coefficients, by label, as `PanelResults.nlcom` takes them. A
        list gives each fit its own, or None. A fit that lacks a coefficient has a blank.

    Returns
    -------
    ResultsTable
        With ``as_text()``, ``as_latex()``, ``as_html()``, ``as_markdown()`` and ``to_frame()``.

    Examples
    --------
    >>> import adaptive_cluster as ac
    >>> castle = ac.datasets.load_castle_doctrine()
    >>> model = ac.ols("np.log(homicide) ~ law", castle, absorb=["state", "year"])
    >>> fits = {"robust": model.fit("HC1"), "by state": model.fit("cluster", {"groups": "state"})}
    >>> ac.table(fits).to_frame().iloc[1:3]
          robust by state
    law  0.069**    0.069
         (0.034)  (0.056)
    """
    check_choice("below", below, ("std_err", "interval", "pvalue"))
    alpha, levels = check_alpha(alpha), _star_levels(stars)
    digits = None if digits is None else check_count("digits", digits, minimum=0)
    titles, fits = _columns(results)
    labels = {product(str(name)): text for name, text in (rename or {}).items()}

    def label(name: str) -> str:
        return _one_line(labels.get(product(name), name))

    every = [entries_of(fit) for fit in fits]
    wanted = chosen([entry for entries in every for entry in entries], keep, drop, label)
    # An interaction is printed as the first fit to have it wrote it.
    stubs = {product(entry.name): label(entry.name) for entry in reversed(wanted)}
    shown = [[entry for entry in entries if product(entry.name) in stubs] for entries in every]
    level = alpha if below == "interval" else None
    found = [
        _coefficients(fit, own, [stubs[product(entry.name)] for entry in own], level)
        for fit, own in zip(fits, shown, strict=True)
    ]
    order = dict.fromkeys(stubs[product(entry.name)] for entry in wanted)
    lines = [(stub, [own.get(stub) for own in found]) for stub in order]
    derived, remarks = _derived(fits, titles, nlcom or {}, level)
    body: list[list[Cell]] = []
    for stub, values in [*lines, *derived]:
        tops, unders = zip(*(_cells(own, below, levels, digits) for own in values), strict=True)
        body += [[stub, *tops], ["", *unders]]
    foot = [*_effects(fits, shown, label), *_further(rows or {}, len(fits)), *_facts(fits, label)]
    head = [["", *titles], [label("Outcome"), *(label(fit._overview.outcome) for fit in fits)]]
    notes = [*_notes(below, alpha, bool(levels)), *remarks]
    if any(_MISSING in row for row in body):
        notes.append(f"{_MISSING}: cannot be estimated.")
    return ResultsTable(head, body, [[label(stub), *rest] for stub, *rest in foot], notes, levels)


def _columns(results: Any) -> tuple[list[str], list[RobustResults]]:
    if isinstance(results, Mapping):
        titles, fits = list(map(_one_line, results)), list(results.values())
    else:
        fits = list(results) if pd.api.types.is_list_like(results) else [results]
        titles = [f"({number})" for number in range(1, len(fits) + 1)]
    if not fits:
        raise ValueError("table needs at least one fit.")
    return titles, [require_ours(fit, "table") for fit in fits]


def _star_levels(stars: Any) -> list[float]:
    if stars is None or isinstance(stars, bool):
        return [0.1, 0.05, 0.01] if stars else []
    return sorted({check_alpha(level) for level in np.atleast_1d(stars)}, reverse=True)


def _coefficients(
    fit: RobustResults, own: list[Entry], stubs: list[str], alpha: float | None
) -> dict[str, FloatArray]:
    """The figures of each label."""
    if not own:
        return {}
    if len(set(stubs)) < len(own):
        raise ValueError("rename gives two coefficients of one fit the same label.")
    found = figures(fit, own, alpha)[COLUMNS].to_numpy(copy=True)
    found[~identified(fit, contrasts_of(own, len(fit._names)))] = np.nan
    return dict(zip(stubs, found, strict=True))


def _derived(
    fits: list[RobustResults], titles: list[str], asked: Mapping[str, Any], alpha: float | None
) -> tuple[list[tuple[str, list[FloatArray | None]]], list[str]]:
    """The figures of each function in each fit, and notes that say where they are not usual."""
    if not isinstance(asked, Mapping):
        raise TypeError("nlcom takes a dict by label, such as {'Long run': 'x / (1 - lag(y))'}.")
    lines = []
    places: dict[str, list[str]] = {}
    for name, given in asked.items():
        is_each = isinstance(given, list | tuple)
        if is_each and len(given) != len(fits):
            raise ValueError(f"nlcom's {name!r} needs a list of {len(fits)}, one for each fit.")
        stub, lacking = _one_line(name), []
        values: list[FloatArray | None] = [None] * len(fits)
        for j, what in enumerate(given if is_each else [given] * len(fits)):
            if what is None:
                continue
            try:
                values[j], notes = quantity(fits[j], stub, what, alpha)
            except (UnknownName, KeyError) as error:
                lacking.append(error)
                continue
            for note in notes:
                places.setdefault(note, []).append(titles[j])
        if lacking and (is_each or len(lacking) == len(fits)):
            raise lacking[0]
        lines.append((stub, values))
    return lines, [f"{', '.join(where)}: {note}" for note, where in places.items()]


def _cells(
    values: FloatArray | None, below: str, levels: list[float], digits: int | None
) -> tuple[Cell, Cell]:
    """An estimate, and what stands below it."""
    if values is None:
        return "", ""
    coef, error, pvalue, lower, upper = values
    if np.isnan(coef):
        return _MISSING, ""
    style = number_format(coef if np.isnan(error) else error, digits)
    value, text = {
        "std_err": (error, f"({error:{style}})"),
        "interval": (lower, f"[{lower:{style}}, {upper:{style}}]"),
        "pvalue": (pvalue, "(<0.001)" if pvalue < 0.001 else f"({pvalue:.3f})"),
    }[below]
    top = Figure(f"{coef:{style}}", sum(bool(pvalue < level) for level in levels))
    return top, _MISSING if np.isnan(value) else Figure(text)


def _effects(fits: list[RobustResults], shown: list[list[Entry]], label: Label) -> list[list[str]]:
    """A row for each effect that is absorbed, or whose dummies are left out of the table."""
    absorbed = [{absorbed_effect(name): name for name in fit._overview.effects} for fit in fits]
    dummies = [[effect for c in fit._columns if (effect := c.effect)] for fit in fits]
    listed = [effect for own in absorbed for effect in own]
    for own, entries in zip(dummies, shown, strict=True):
        visible = {entry.column.effect for entry in entries}
        listed += [effect for effect in dict.fromkeys(own) if effect not in visible]
    written = {effect: name for own in absorbed for effect, name in own.items()}

    def renamed(effect: Effect) -> Effect:
        """An effect such as ``a^b`` may have a label of its own, or else takes its variables'."""
        if effect in written and label(written[effect]) != written[effect]:
            return Effect((label(written[effect]),))
        return Effect(tuple(map(label, effect.by)), tuple(map(label, effect.slopes)))

    def same(effect: Effect) -> set[tuple[frozenset[str], ...]]:
        return {tuple(map(frozenset, effect)), tuple(map(frozenset, renamed(effect)))}

    has = [set().union(*map(same, {*a, *b})) for a, b in zip(absorbed, dummies, strict=True)]
    rows: list[list[str]] = []
    seen: set[tuple[frozenset[str], ...]] = set()
    for effect in dict.fromkeys(listed):
        if not same(effect) & seen:
            by, slopes = map(" \u00d7 ".join, renamed(effect))
            stub = f"{slopes} slopes by {by}" if slopes else f"{by} effects"
            rows.append([stub, *("Yes" if same(effect) & own else "No" for own in has)])
        seen |= same(effect)
    return rows


def _further(rows: Mapping[str, Sequence[Any]], n_fits: int) -> list[list[str]]:
    for name, values in rows.items():
        if not pd.api.types.is_list_like(values) or len(values) != n_fits:
            raise ValueError(f"The row {name!r} needs a list of {n_fits} values, one for each fit.")
    return [[name, *map(_plain, values)] for name, values in rows.items()]


def _facts(fits: list[RobustResults], label: Label) -> list[list[str]]:
    """The method, the clusters, the observations and the fit; but no row that would be empty."""

    def facts(fit: RobustResults) -> dict[str, str]:
        about = fit._overview
        overall, within = r_squared(fit)
        return {
            "Inference": label(about.method),
            "Clustered by": ", ".join(label(name) for name, _ in about.clusters),
            "Clusters": ", ".join(f"{count:,}" for _, count in about.clusters),
            "Observations": f"{about.nobs:,}",
            "R-squared": _plain(overall),
            "Within R-squared": _plain(within),
        }

    columns = [facts(fit) for fit in fits]
    models = [fit._overview.model for fit in fits]
    rows = [["Model", *map(label, models)]] * (len(set(models)) > 1)
    rows += [[stub, *(column[stub] for column in columns)] for stub in columns[0]]
    return [row for row in rows if any(row[1:])]


def _notes(below: str, alpha: float, has_stars: bool) -> list[str]:
    if below == "interval":
        return [f"{100 * (1 - alpha):g}% confidence intervals in brackets."]
    if below == "pvalue":
        return ["P-values in parentheses."]
    # A bootstrap, or few degrees of freedom, can deny a star to twice the standard error.
    return ["Standard errors in parentheses." + " Stars follow each fit's own test." * has_stars]


def _plain(value: Any) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return ""
    return f"{value:.3f}" if isinstance(value, float | np.floating) else _one_line(value)


def _one_line(text: Any) -> str:
    return " ".join(str(text).split())
