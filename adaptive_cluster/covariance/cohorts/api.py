"""What a sandwich misses when each cohort has an effect at each time.

A cohort's residuals then sum to zero in every period that has a dummy. So no sandwich sees the
shocks of a cohort that lies within one cluster, nor anything at all if it sums over periods.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from ..._util.options import listed
from ..._util.typing import BoolArray
from ...fit.estimate import Estimate, caution
from ...fit.scores import Scores
from ...panel.factor import Factor
from .noise import Cohort, Donors, all_moves, unseen_moves
from .variances import ENOUGH_DF, AddedNoise, Moderated

_FEWEST_DONORS = 2
# Without a correction for leverage, one cluster's variance is missed in each cohort. More than
# this share is warned of.
_TOLERABLE = 0.15
_CORRECTED = ("CR2", "CR3", "HC2", "HC3")
_BY_ENTITY = "Use cov_type='adaptive', or 'cluster' with groups that hold whole entities."


def with_small_cohorts(estimate: Estimate, scores: Scores, *, is_auto: bool) -> Estimate:
    """`estimate` with the noise of cohorts in one cluster, or else without their errors.

    If `is_auto`, a mean of effects that has few degrees of freedom borrows more.
    """
    if not scores.cohorts:
        return estimate
    time = scores.time
    by_period = [time is not None and time.parents_in(g) is not None for g in estimate.groups]
    if by_period and all(by_period):
        return summed_by_period(estimate, scores)
    if any(by_period):
        estimate = _also_by_period(estimate, scores)
    groups = _clusters(estimate, scores)
    cohorts = _cohorts(scores, groups)
    if not is_auto:
        estimate = _with_caution(estimate, [c for c in cohorts if c.columns.any()])
    lone = [cohort for cohort in cohorts if cohort.n_clusters == 1]
    others = [cohort for cohort in cohorts if cohort.n_clusters > 1]
    n_donors = sum(cohort.n_clusters - 1 for cohort in others)
    if remedy := _obstacle(estimate, scores, n_donors):
        return _without_lone(estimate, scores, lone, remedy) if lone else estimate
    lone += [part for cohort in others for part in _alone_at_times(scores, groups, cohort)]
    unseen = {cohort: move for cohort in lone if (move := unseen_moves(scores, cohort)).any()}
    moderates = is_auto and any(cohort.n_clusters <= ENOUGH_DF for cohort in others)
    if not (unseen or moderates):
        return estimate
    if groups.name == "row":
        scores.require_observations("Without clusters, the error of a cohort with one row")

    donors = Donors(scores, groups, others)
    if unseen:
        root, scale_df = donors.noise(unseen, correlated=is_auto)
        noise = AddedNoise(estimate.cov, estimate.variance, estimate.df, root, scale_df, n_donors)
        flat = root.reshape(len(root), -1)
        estimate = replace(
            _allowed_for(estimate, scores),
            cov=estimate.cov + flat @ flat.T,
            df=None if estimate.df is None else noise,
            variance=None if estimate.variance is None else noise,
        ).noting(
            f"{_count(len(unseen))} the only cluster of its cohort, in some or all periods, and "
            "the cohort's dummies absorb its shocks. Their variance is added from the other "
            "clusters' residuals, scaled to its own untreated periods."
        )
    if moderates:
        moves = {cohort: all_moves(scores, groups, cohort) for cohort in cohorts}
        root, scale_df = donors.noise(moves, correlated=False)
        model = AddedNoise(np.zeros_like(estimate.cov), None, None, root, scale_df, n_donors)
        both = Moderated(estimate.cov, estimate.variance, estimate.df, model, scores.is_cohort_cell)
        estimate = replace(_allowed_for(estimate, scores), df=both, variance=both).noting(
            f"A mean of cohort effects with under {ENOUGH_DF} degrees of freedom borrows more "
            "from the other clusters' residuals, which never lowers its standard error."
        )
    return estimate


def summed_by_period(estimate: Estimate, scores: Scores) -> Estimate:
    """`estimate` without the errors of any cohort's effects."""
    reason = "A cohort's residuals sum to zero in each period, and this method sums over periods."
    return _withheld(estimate, scores, scores.is_cohort_cell, f"{reason} {_BY_ENTITY}")


def _also_by_period(estimate: Estimate, scores: Scores) -> Estimate:
    note = (
        "A cohort's residuals sum to zero in each period, so clustering by period as well only "
        f"takes variance away, and the errors are probably too small. {_BY_ENTITY}"
    )
    return _allowed_for(estimate, scores).noting(caution(note))


def _allowed_for(estimate: Estimate, scores: Scores) -> Estimate:
    """Spare the cohorts' effects the cautions on coefficients that rest on few clusters."""
    cells = compress(scores.names, scores.is_cohort_cell)
    few_treated = list(dict.fromkeys([*estimate.details.get("few_treated", ()), *cells]))
    return replace(estimate, details={**estimate.details, "few_treated": few_treated})


def _clusters(estimate: Estimate, scores: Scores) -> Factor:
    """The dimension that holds whole entities. A method with no clusters has one for each row."""
    entity = scores.entity
    whole = [g for g in estimate.groups if entity is None or entity.parents_in(g) is not None]
    if whole:
        return whole[0]
    if entity is None or (scores.shares_few_cells and not estimate.groups):
        rows = np.arange(scores.nobs)
        return Factor(rows, pd.Index(rows), "row")
    return entity


def _cohorts(scores: Scores, groups: Factor) -> list[Cohort]:
    units, numbers = scores.entity or groups, np.array(scores.cohorts)
    members: dict[bytes, tuple[BoolArray, BoolArray]] = {}
    is_control = np.ones(units.n_levels, dtype=bool)
    for number in np.unique(numbers[numbers >= 0]):
        columns = numbers == number
        has = units.sum(np.abs(scores.raw_exog[:, columns]).sum(axis=1)) > 0
        is_control &= ~has
        # Two terms may give the same entities dummies, and their noise counts once.
        members[has.tobytes()] = has, columns | members.get(has.tobytes(), (has, columns))[1]
    sets = [*members.values(), (is_control, np.zeros(len(numbers), dtype=bool))]
    found = ((np.flatnonzero(has[units.codes]), columns) for has, columns in sets if has.any())
    return [Cohort(rows, own, len(np.unique(groups.codes[rows]))) for rows, own in found]


def _alone_at_times(scores: Scores, groups: Factor, cohort: Cohort) -> list[Cohort]:
    """The clusters of `cohort` that gaps in the panel leave alone in some period."""
    assert scores.time is not None
    clusters = groups.codes[cohort.rows]
    ends = pd.Series(clusters).groupby(scores.time.codes[cohort.rows]).agg(["min", "max"])
    alone = ends.loc[ends["min"] == ends["max"], "min"].unique()
    return [Cohort(cohort.rows[clusters == cluster], cohort.columns, 1) for cluster in alone]


def _with_caution(estimate: Estimate, treated: list[Cohort]) -> Estimate:
    missed = sum(c.n_clusters > 1 for c in treated) / sum(c.n_clusters for c in treated)
    if missed <= _TOLERABLE or estimate.reference or any(c in estimate.label for c in _CORRECTED):
        return estimate
    return estimate.noting(
        caution(
            f"The cohorts are small, and {estimate.label} misses about {missed:.0%} of their "
            "variance, since each cohort's residuals sum to zero. Use cov_type='adaptive', "
            "or 'cluster' with inference='cr2'."
        )
    )


def _obstacle(estimate: Estimate, scores: Scores, n_donors: int) -> str | None:
    pooled = "Merge cohorts, or fit one effect for all of them."
    if not scores.is_least_squares:
        return f"Only least squares can borrow that noise. {pooled}"
    if n_donors < _FEWEST_DONORS:
        return f"Too few other clusters have residuals to borrow from. {pooled}"
    if scores.entity is None or scores.time is None:
        return "Pass entity= and time=, and that noise is borrowed from the other clusters."
    lacks_errors = np.isnan(estimate.cov.diagonal()[scores.is_cohort_cell]).any()
    if estimate.reference is not None or lacks_errors:
        return "Use cov_type='adaptive', or 'cluster' with inference='cr2', to borrow that noise."
    return None


def _without_lone(estimate: Estimate, scores: Scores, lone: list[Cohort], remedy: str) -> Estimate:
    lost = np.any([c.columns if c.columns.any() else scores.is_cohort_cell for c in lone], axis=0)
    reason = f"{_count(len(lone))} a whole cohort, whose dummies absorb its shocks. {remedy}"
    return _withheld(estimate, scores, lost, reason)


def _withheld(estimate: Estimate, scores: Scores, lost: BoolArray, reason: str) -> Estimate:
    names = listed(list(compress(scores.names, lost)), 3)
    cov = np.where(lost | lost[:, np.newaxis], np.nan, estimate.cov)
    note = f"No standard error for {names}, or for any mean of them. {reason}"
    return replace(estimate, cov=cov).noting(caution(note))


def _count(n_clusters: int) -> str:
    return "One cluster is" if n_clusters == 1 else f"Each of {n_clusters} clusters is"
