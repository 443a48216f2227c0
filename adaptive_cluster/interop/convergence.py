"""Whether a likelihood is at its maximum, and if not, which rows keep it from having one."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from .._util.options import listed
from .._util.typing import BoolArray, FloatArray
from ..exceptions import DataError, InferenceError
from ..fit.effects import Effects
from ..fit.scores import Scores
from ..panel.columns import count_rows
from ..panel.factor import Factor

# How far, in standard errors, one more Newton step may move an estimate that counts as final.
_LARGEST_STEP = 0.05
# A step moves the index of a perfectly predicted row by about one in a logit or Poisson, and by
# a few tenths in a probit, and leaves the other rows where they are.
_RUNNING, _RESTING = 0.05, 1e-3


def check_converged(scores: Scores, influence: FloatArray, reported: bool) -> None:
    """An optimizer may report success at a flat spot, so also ask what one more step would do."""
    exog, step = scores.raw_exog, influence.sum(axis=0)
    rounding = 1e-6 * np.abs(exog @ scores.params).max() / np.abs(exog).max(axis=0)
    moving = np.abs(step) > _LARGEST_STEP * np.linalg.norm(influence, axis=0) + rounding
    if reported and not moving.any():
        return
    shift = np.abs(scores.effects.residualize(exog @ step) if scores.effects else exog @ step)
    if (running := _running(shift)).any():
        raise InferenceError(
            f"The outcome is predicted perfectly in {_described(scores, running)}, so the fit has "
            "not converged and a sandwich would mislead. Drop those rows, which say nothing about "
            "the other coefficients, and fit again."
        )
    which = f" for {listed(list(compress(scores.names, moving)))}" if moving.any() else ""
    raise InferenceError(
        f"The fit has not converged{which}, so a sandwich would mislead. If a regressor predicts "
        "the outcome perfectly, take it out. Otherwise raise maxiter, and leave out any penalty."
    )


def settled_by_effects(
    effects: Sequence[Factor], ends: FloatArray, resid: FloatArray, weights: FloatArray
) -> BoolArray:
    """Rows that the effects predict perfectly, as those of an entity whose outcome is always 1.

    `ends` is -1 for an outcome at its lowest possible value, 1 at its highest and else 0.
    `resid` and `weights` are the working ones. Such rows have no weight in the limit, so the
    slopes are those of a fit without them.
    """
    left = np.ones(len(ends), dtype=bool)
    while True:
        before = left.sum()
        for effect in effects:
            left &= (np.abs(effect.sum(ends * left)) < effect.sum(1.0 * left))[effect.codes]
        if left.sum() == before:
            break
    if len(effects) > 1 and left.any():
        # Several effects can do it together, which shows in the step that they would take next.
        places = np.flatnonzero(left)
        others = Effects([effect.take(places) for effect in effects], weights[places])
        shift = resid[places] - others.residualize(resid[places])
        running = _running(np.abs(shift))
        if (np.sign(shift) == ends[places])[running].all():
            left[places[running]] = False
    return ~left


def _running(shift: FloatArray) -> BoolArray:
    """The rows that a step moves far, provided that it leaves all the others alone."""
    running = shift > _RUNNING
    return running & (not running.all() and shift[~running].max() < _RESTING)


def _described(scores: Scores, chosen: BoolArray) -> str:
    """The `chosen` rows, with the coefficients and the category that belong to them alone."""
    rows = scores.rows
    columns = zip(scores.names, scores.raw_exog[~chosen].T, strict=True)
    own = [name for name, column in columns if not column.any()]
    found = [f"those of {listed(own)}"] if own else []
    categories = []
    for name in rows.table.columns:
        if any(f"{name}" in coefficient for coefficient in scores.names):
            try:
                factor = rows.coded(name, "a category").factor()
            except DataError:
                continue
            inside = np.unique(factor.codes[chosen])
            if 2 * len(inside) <= chosen.sum() == factor.counts[inside].sum():
                categories.append(
                    (len(inside), f"where {name} is {listed(list(factor.levels[inside]))}")
                )
    found += [min(categories)[1]] if categories else []
    return ", ".join([count_rows(chosen, rows.index), *found])
