"""What a model asks of the engine: the keys of the cells, and the numbers to sum within them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ...exceptions import NeedsRows
from ..columns import has_column
from ..formula.absorbed import codes_in
from ..formula.expressions import Evaluator
from ..formula.parse import is_name, parse
from .frames import Engine
from .symbols import Column
from .trace import Traced, trace, trace_subset


@dataclass(frozen=True, eq=False)
class Plan:
    """The rows of a cell agree in `keys`, `labels` and `chosen`.

    Attributes
    ----------
    keys
        Columns of the data. Factors that are made from these alone are evaluated on the cells.
    labels, numbers
        The factors that the engine computes, by their code.
    products
        The variables whose moments are needed: the `numbers` in the outcome, and in each term.
    weights
        By role, the columns of weights and of frequencies.
    kept, chosen
        The subset, as a filter; or as a key, if lags must see the rows around it.
    subset
        The subset, if it is to be applied to the cells.
    """

    keys: tuple[str, ...]
    labels: dict[str, Traced]
    numbers: dict[str, Traced]
    products: tuple[frozenset[str], ...]
    weights: dict[str, Column]
    kept: Column | None = None
    chosen: Column | None = None
    subset: Any = None


def plan_for(
    formula: str,
    roles: Mapping[str, Any],
    more_keys: tuple[str, ...],
    engine: Engine,
    evaluator: Evaluator,
) -> Plan:
    """`roles` are the keywords of `ols`."""
    parsed, outline = parse(formula), engine.outline
    keys = [
        name for role in ("entity", "time") for name in _column_names(roles[role], role, engine)
    ]
    absorbed = [parsed.absorbed, *_texts(roles["absorb"], "absorb", engine)]
    effects = [pair for text in absorbed if text for pair in codes_in(text, outline)]
    terms = [(parsed.outcome,), *parsed.terms]
    codes = [*(code for code, _ in effects), *(code for term in terms for code in term)]
    factors = {code: trace(code, engine, evaluator) for code in dict.fromkeys(codes)}
    labels, numbers = {}, {}
    for code, factor in factors.items():
        # As in `read_variable`, a comparison is a category and a yes-or-no column a number.
        is_compared = factor.value.kind == "bool" and not is_name(code) and code != parsed.outcome
        is_label = factor.marked is not None or is_compared or (code, False) in effects
        is_computed = factor.runs and factor.value.is_number and (code, True) not in effects
        if not is_computed or (is_label and factor.value.is_plain):
            keys += sorted(factor.sources)
        elif is_label:
            labels[code] = factor
        else:
            numbers[code] = factor

    subset, selection = roles["subset"], {}
    if callable(subset) and (chosen := trace_subset(subset, engine)).expr is not None:
        selection["chosen" if any(f.is_timed for f in factors.values()) else "kept"] = chosen
    else:
        keys += sorted(chosen.sources) if callable(subset) else _one_name(subset, "subset", engine)
        selection["subset"] = subset

    keys += more_keys
    labels, numbers = (
        {code: factor for code, factor in found.items() if not factor.sources <= set(keys)}
        for found in (labels, numbers)
    )
    products = dict.fromkeys(frozenset(numbers.keys() & term) for term in terms)
    weights = {
        role: engine.column(name, role)
        for role in ("weights", "freq_weights")
        for name in _one_name(roles[role], role, engine)
    }
    for role, column in weights.items():
        if not column.is_number:
            raise NeedsRows(f"{role} is not stored as numbers", "Cast that column.")
    unique = tuple(dict.fromkeys(keys))
    return Plan(unique, labels, numbers, tuple(filter(None, products)), weights, **selection)


def by_name_only(role: str) -> NeedsRows:
    reason = f"Values for {role} must be matched with the rows"
    return NeedsRows(reason, "Add them to the frame, and pass the column's name.")


def _texts(spec: Any, role: str, engine: Engine) -> Iterator[str]:
    """The text in a spec that does not hold values."""
    if isinstance(spec, str):
        yield spec
    elif isinstance(spec, list | tuple):
        words = {item for item in spec if isinstance(item, str)}
        if len(words) < sum(isinstance(item, str) for item in spec) and not any(
            has_column(engine.outline, word) for word in words
        ):
            raise by_name_only(role)  # a label for each row
        for item in spec:
            yield from _texts(item, role, engine)
    elif spec is not None:
        raise by_name_only(role)


def _column_names(spec: Any, role: str, engine: Engine) -> list[str]:
    names = list(_texts(spec, role, engine))
    for name in names:
        engine.column(name, role)
    return names


def _one_name(spec: Any, role: str, engine: Engine) -> list[str]:
    if not (spec is None or isinstance(spec, str)):
        raise by_name_only(role)
    return _column_names(spec, role, engine)
