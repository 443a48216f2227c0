"""What another package kept of the meaning of its columns."""

import contextlib
from numbers import Real
from typing import Any

from ..panel.formula.made_elsewhere import Coding
from ..panel.formula.meaning import Level, level_of


def coding_of(fitted: Any) -> Coding:
    """The levels and terms in a fit's patsy or formulaic spec; linearmodels keeps none."""
    coding = Coding()
    # None of this is promised. Without it, the columns are described from their names alone.
    with contextlib.suppress(AttributeError, KeyError, TypeError):
        if hasattr(fitted, "_model_spec"):
            spec = fitted._model_spec["second_stage"].rhs
        else:
            data = fitted.model.data
            spec = getattr(data, "model_spec", None) or data.design_info
        coding = _of_patsy(spec) if hasattr(spec, "factor_infos") else _of_formulaic(spec)
    return coding


def _of_patsy(spec: Any) -> Coding:
    factors = spec.factor_infos.items()
    return Coding(
        {factor.name(): [level_of(v) for v in info.categories or ()] for factor, info in factors},
        {
            name: tuple(factor.name() for factor in term.factors)
            for term, place in spec.term_slices.items()
            for name in spec.column_names[place]
        },
    )


def _of_formulaic(spec: Any) -> Coding:
    coding = Coding()
    for code, (_, state) in spec.encoder_state.items():
        # pyfixest's i() has a state for each of its variables, under which it names its columns.
        inner = {k[len("__contrasts_") : -2]: v for k, v in state.items() if "__contrasts_" in k}
        bins = state.get("bin_mapping", {})
        # It forgets its base level once it has been evaluated a second time, as in predict.
        coding.binned.update({name: set(map(str, bins)) for name in inner})
        for name, own in (inner or {code: state}).items():
            levels = [_pooling(value, bins) for value in own.get("categories", ())]
            coding.levels[name] = levels or coding.levels.get(name, [])
    for term, _, names in spec.structure:
        coding.terms.update(dict.fromkeys(map(str, names), tuple(map(str, term.factors))))
    return coding


def _pooling(value: Any, bins: dict[Any, Any]) -> Level:
    """A bin that is called by a number is at that time; any other spans what it holds."""
    level = level_of(value)
    held = [old for old, new in bins.items() if new == value]
    if level.first == level.last or not held or not all(isinstance(old, Real) for old in held):
        return level
    return Level(level.label, float(min(held)), float(max(held)))
