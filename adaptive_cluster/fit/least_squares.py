"""Weighted least squares with absorbed effects: from a clean sample to scores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from .._util.options import listed
from .._util.storage import stored_as
from .._util.typing import BoolArray, FloatArray, IntArray
from ..exceptions import DataError, DataWarning, warn
from ..panel.rounding import rounding_error
from ..panel.sample import Sample
from .effects import Effects
from .reduced import upper_inverse
from .scores import Scores

# A column is redundant when less than this share of its length is its own.
_REDUNDANT = 1e-11
# A column this many times longer than its own part may owe that part to rounding.
_SUSPECT = 2e3
# Taking effects out of a column that is this many times its remainder costs five digits.
_FAR = 1e5


@stored_as("fit")
@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted sample. `kept` indexes the columns of ``sample.exog`` that were estimated."""

    sample: Sample
    scores: Scores
    kept: IntArray
    within_ss: float
    notes: tuple[str, ...]


def fit_sample(sample: Sample) -> Fit:
    """Fit `sample`, dropping absorbed and collinear regressors with a warning."""
    effects = Effects(sample.effects, sample.weights) if sample.effects else None
    endog, design = sample.endog, sample.exog
    if effects:
        endog = _within(sample, effects, endog[:, np.newaxis], (sample.endog_name,))[:, 0]
        design = _within(sample, effects, design, sample.exog_names)
    if sample.weights is not None:
        root = np.sqrt(sample.weights)
        fresh = design if effects else None  # The residuals are ours to overwrite.
        endog, design = endog * root, np.multiply(design, root[:, np.newaxis], out=fresh)

    gram = design.T @ design
    lengths = weighted_lengths(sample.exog, sample.weights) if effects else np.sqrt(gram.diagonal())
    empty = _has_nothing_left(sample, np.sqrt(gram.diagonal()), lengths)
    solve = partial(_triangularize, design, endog, gram, lengths)
    kept, upper, rotated = _choose_columns(sample, solve, empty, np.sqrt(gram.diagonal()), lengths)
    notes = _report_dropped(sample, empty, kept)

    raw_exog = sample.exog
    if len(kept) < len(lengths):
        design, raw_exog = np.asfortranarray(design[:, kept]), raw_exog[:, kept]
    params = linalg.solve_triangular(upper, rotated, check_finite=False)
    resid = endog - design @ params
    scores = Scores(
        params=params,
        names=tuple(sample.exog_names[j] for j in kept),
        design=design,
        resid=zero_if_perfect(
            resid, weighted_lengths(sample.endog[:, np.newaxis], sample.weights)[0]
        ),
        root_bread=upper_inverse(upper),
        rows=sample.rows,
        raw_exog=raw_exog,
        entity=sample.entity,
        time=sample.time,
        weights=sample.weights,
        effects=effects,
        pooling=sample.pooling,
    )
    return Fit(sample, scores, kept, float(endog @ endog), notes)


def _within(
    sample: Sample, effects: Effects, columns: FloatArray, names: Sequence[str]
) -> FloatArray:
    """`columns` less their effects. Large effects are rounded, so they get a second pass."""
    left, some = effects.residualize(columns), slice(None, None, len(columns) // 1000 + 1)
    is_far = np.abs(columns[some]).max(axis=0) > _FAR * np.abs(left[some]).max(axis=0)
    for j in np.flatnonzero(is_far).tolist():
        left[:, j] = effects.residualize(left[:, j] + (sample.remainders or {}).get(names[j], 0))
    return left


def zero_if_perfect(resid: FloatArray, endog_length: float) -> FloatArray:
    """Exact zeros in place of residuals that are only rounding error."""
    return np.zeros(len(resid)) if np.linalg.norm(resid) <= 1e-12 * endog_length else resid


def _whiten(values: FloatArray, weights: FloatArray | None) -> FloatArray:
    return values if weights is None else (values.T * np.sqrt(weights)).T


def weighted_lengths(columns: FloatArray, weights: FloatArray | None) -> FloatArray:
    return np.sqrt([x @ (x if weights is None else x * weights) for x in columns.T])


def _has_nothing_left(sample: Sample, left: FloatArray, lengths: FloatArray) -> BoolArray:
    """Which columns are zero, or absorbed by the effects."""
    empty = left <= _REDUNDANT * lengths
    for j in np.flatnonzero(~empty & (left < 1e-8 * lengths)):
        # Tell a column with a huge mean from one that the effects explain but for rounding.
        spread = _whiten(sample.exog[:, j] - sample.exog[:, j].mean(), sample.weights)
        empty[j] = left[j] < 1e-8 * np.linalg.norm(spread)
    return empty


def _choose_columns(
    sample: Sample,
    solve: Callable[[IntArray], tuple[IntArray, FloatArray, FloatArray]],
    empty: BoolArray,
    left: FloatArray,
    lengths: FloatArray,
) -> tuple[IntArray, FloatArray, FloatArray]:
    """`solve` on the columns that are independent at the precision of the data.

    A column whose whole remainder (`left`) is rounding error is marked in `empty`.
    """
    columns = np.flatnonzero(~empty)
    last = np.isin(columns, sample.references)
    kept, upper, rotated = solve(np.append(columns[~last], columns[last]))
    is_suspect = len(kept) and np.abs(lengths[kept] * upper_inverse(upper).T).max() > _SUSPECT
    if is_suspect and (error := rounding_error(sample)) is not None:
        root = _root_of_squares(_whiten(error, sample.weights))
        empty |= left <= np.linalg.norm(root, axis=0)
        kept, upper, rotated = solve(kept[~empty[kept]])
        # Column j of the inverse combines the regressors into j's own part, of length 1.
        while (blurred := np.linalg.norm(root[:, kept] @ upper_inverse(upper), axis=0) >= 1).any():
            kept, upper, rotated = solve(np.delete(kept, blurred.argmax()))
    return solve(np.sort(kept)) if (np.diff(kept) < 0).any() else (kept, upper, rotated)


def _root_of_squares(columns: FloatArray) -> FloatArray:
    """A short matrix in which every combination of `columns` keeps its length."""
    used = np.flatnonzero(columns.any(axis=0))
    root = np.zeros((min(len(used), len(columns)), columns.shape[1]))
    root[:, used] = np.linalg.qr(columns[:, used], mode="r")
    return root


def _triangularize(
    design: FloatArray, endog: FloatArray, gram: FloatArray, lengths: FloatArray, kept: IntArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return the independent columns (earlier ones win), and R and Q'y of their QR."""
    if not len(kept):
        return kept, np.empty((0, 0)), np.empty(0)
    gram = gram[np.ix_(kept, kept)]
    scale = np.sqrt(gram.diagonal())
    # The normal equations square the condition number, so they serve only when it is small.
    if np.linalg.eigvalsh(gram / np.outer(scale, scale))[0] > 1e-3:
        upper = np.linalg.cholesky(gram).T
        moments = (endog @ design)[kept]
        return kept, upper, linalg.solve_triangular(upper, moments, trans="T", check_finite=False)

    upper = np.vstack([design[:, kept].T, endog]).T
    while True:
        upper = np.asarray(np.linalg.qr(upper, mode="r"))
        own = np.zeros(len(kept))
        own[: len(upper)] = np.abs(upper.diagonal()[: len(kept)])
        redundant = np.flatnonzero(own <= _REDUNDANT * lengths[kept])
        if not len(redundant):
            return kept, upper[: len(kept), :-1], upper[: len(kept), -1]
        upper, kept = np.delete(upper, redundant[0], axis=1), np.delete(kept, redundant[0])


def _report_dropped(sample: Sample, empty: BoolArray, kept: IntArray) -> tuple[str, ...]:
    """Warn of each column that went, but for a reference that was asked for; return the notes."""
    names, places = np.array(sample.exog_names, dtype=object), np.arange(len(empty))
    asked, stays = np.isin(places, sample.references), np.isin(places, kept)
    absorbed, collinear = names[empty & ~asked].tolist(), names[~(empty | stays | asked)].tolist()
    effects = listed([factor.name for factor in sample.effects])
    remedy = "Take it out of the model to silence this warning."
    reports = []
    if absorbed:
        reason = f"absorbed by the effects of {effects}" if effects else "zero in every row"
        reports.append((f"Dropped {listed(absorbed, 20)}: {reason}.", remedy))
    if any(name in collinear for term in sample.events for name in term.names):
        remedy = (
            "It acts as a further reference, so the other event times are not measured from ref "
            "alone. Without never-treated units, bin the ends with before= and after=, or choose "
            "the references yourself, as in ref=[-1, -5]."
        )
    if collinear:
        reason = "collinear with the regressors that come earlier"
        reports.append((f"Dropped {listed(collinear, 20)}: {reason}.", remedy))
    notes = tuple(note for note, _ in reports)
    if not len(kept):
        raise DataError(
            " ".join(("No regressor is left to estimate.", *notes))
            + " Add a regressor that varies within the effects, or absorb fewer effects."
        )
    for report in reports:
        warn(" ".join(report), DataWarning)
    if (asked & stays).any():
        warn(
            f"The reference level has a coefficient ({listed(names[asked & stays].tolist())}): no "
            "other term stands in for it, so each level's coefficient is its own, not a difference "
            "from the reference. For differences, add the main effect or the intercept, as in "
            "x + C(g, Treatment(1)):x; otherwise take Treatment() out.",
            DataWarning,
        )
    return notes
