"""Coefficients that clusters cannot serve: those with few treated entities, or few entities."""

import numpy as np
from scipy import special

from .._util.options import listed
from .._util.typing import IntArray
from ..covariance.hac import Hotelling, default_terms
from ..fit.estimate import Estimate, caution, needs_action
from ..fit.scores import Scores
from ..inference.few_treated import few_treated
from . import constants
from .guard.measure import Guard
from .widened import rescaled

_MIN_TERMS = 3
# Terms are dropped until those left keep this share of the long-run variance, on average.
_KEPT = 0.8
_MAX_PERSISTENCE = 0.95


def exceptions(guard: Guard) -> list[tuple[IntArray, Estimate]]:
    """Sets of coefficients, each with the estimate that stands in for CR2 there."""
    scores, df = guard.cells.scores, guard.entities.df
    # A regressor that few entities hold seldom changes, or leaves few degrees of freedom.
    is_rare = any(dates is not None and not common for common, dates in guard.cells.kinds)
    borrowed = few_treated(scores, guard.cells.entity) if is_rare or df.min() < 20 else None
    found = [borrowed] if borrowed else []
    # Time says little about a step, so a law keeps whatever degrees of freedom it has.
    is_law = np.isin(np.arange(len(df)), list(guard.laws))
    is_short = df < np.where(is_law, 0.99, constants.FEW_DF[0] + 0.5)
    is_short &= ~scores.is_cohort_cell
    if borrowed:
        is_short[borrowed[0]] = False
    if is_short.any():
        members = np.flatnonzero(is_short)
        estimate = _time_series(scores, members)
        found.append(
            (members, estimate.noting(*_notes(scores, members, bool(is_law[members].any()))))
        )
    return found


def _notes(scores: Scores, members: IntArray, has_law: bool) -> list[str]:
    which = [scores.names[j] for j in members]
    note = (
        f"Too few entities bear on {listed(which, 3)} to cluster by them, so those errors come "
        "from the scores' movements over time (cosine terms, corrected for persistence)."
    )
    if has_law and needs_action(which):
        return [caution(f"{note} A step gives that little to go on: the errors may be too small.")]
    return [note]


def _time_series(scores: Scores, coefficients: IntArray) -> Estimate:
    """EWC with a number of terms that suits the persistence of the scores of `coefficients`.

    Cosine terms of an AR(1) understate its long-run variance by a known factor, which is
    divided out. They also miss whatever is constant over time, such as entity random effects.
    Where clustering by entity shows evidently more than each entity's own terms, that is added.
    """
    entity, time = scores.require_panel("The time-series fallback")
    n_periods, n_entities = time.n_levels, entity.n_levels
    totals = time.sum(scores.influence)
    squares = np.square(totals).sum(axis=0)
    rho = (totals[1:] * totals[:-1]).sum(axis=0) / np.where(squares > 0, squares, 1)
    rho = np.clip(rho + (1 + 4 * rho) / n_periods, 0, _MAX_PERSISTENCE)

    most = max(default_terms(n_periods), min(_MIN_TERMS, n_periods - 1))
    angles = np.pi * np.arange(1, most + 1)[:, np.newaxis] / n_periods
    spectrum = (1 - rho) ** 2 / (1 - 2 * rho * np.cos(angles) + rho**2)
    kept = np.cumsum(spectrum, axis=0) / np.arange(1, most + 1)[:, np.newaxis]
    enough = int(np.sum(np.median(kept[:, coefficients], axis=1) >= _KEPT))
    n_terms = min(max(enough, _MIN_TERMS), most)
    cosines = np.cos(angles[:n_terms] * (np.arange(n_periods) + 0.5)) * np.sqrt(2 / n_terms)
    terms = cosines @ totals / np.sqrt(kept[n_terms - 1])
    cov = terms.T @ terms

    by_entity = entity.sum(scores.influence) * np.sqrt(n_entities / max(n_entities - 1, 1))
    clustered = np.square(by_entity).sum(axis=0)
    own = sum(
        np.square(entity.sum(scores.influence * cosine[time.codes, np.newaxis])).sum(axis=0)
        for cosine in cosines
    )
    own = own / kept[n_terms - 1]
    df_entity = max(n_entities - 1, 1)
    evident = clustered > own * special.fdtri(df_entity, n_entities * n_terms, 0.99)
    missed = np.where(evident, clustered - own, 0)
    extra = by_entity * np.sqrt(missed / np.where(evident, clustered, 1))
    cov += extra.T @ extra
    share = missed / np.where(evident, cov.diagonal(), 1)
    df = 1 / np.maximum((1 - share) ** 2 / n_terms + share**2 / df_entity, 1 / n_terms)
    return rescaled(Estimate(cov, "adjusted cosine terms", Hotelling(n_terms)), cov.diagonal(), df)
