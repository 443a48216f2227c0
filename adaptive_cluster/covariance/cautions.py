"""What a robust covariance cannot tell: coefficients that rest on too little."""

from itertools import compress
from weakref import WeakKeyDictionary

import numpy as np

from .._util.options import listed
from .._util.typing import BoolArray, FloatArray
from ..discovery.names import cluster_names
from ..fit.estimate import Estimate, blank_out, caution, needs_action
from ..fit.scores import Scores
from ..panel.factor import Factor

# A variance this far below its value for independent rows is rounding error.
NEGLIGIBLE = 1e-16
_FEW_CLUSTERS = 20
_DOMINANT_SHARE = 0.3
_NEARLY_ALL = 0.85
_MOST = 0.6

# The fit and its summary ask the same question of the rows.
_CONCENTRATIONS: WeakKeyDictionary[Scores, WeakKeyDictionary] = WeakKeyDictionary()


def screened(estimate: Estimate, scores: Scores) -> Estimate:
    """Withhold the standard errors that would be meaningless, and warn of fragile ones."""
    names, variances = scores.names, estimate.cov.diagonal()
    floor = NEGLIGIBLE * scores.plain_cov.diagonal()
    estimate = blank_out(
        estimate,
        names,
        variances < -floor,
        "its estimated variance is negative. Use another method, or fewer dimensions",
    )
    estimate = blank_out(
        estimate,
        names,
        ((scores.support == 1) | _on_one_exact_row(scores)) & ~_allowed_for(estimate, scores),
        "it rests on a single observation, whose error cannot be told from the coefficient. "
        "Drop that row, or merge its category with another",
    )
    estimate = blank_out(
        estimate,
        names,
        variances <= floor,
        "it rests on single clusters or periods, in which the residuals cancel exactly. "
        "Absorb dummies that are nested in the clusters, or cluster more finely",
    )
    for groups in estimate.groups:
        alone = _resting_on(1, estimate, scores, groups)
        if alone:
            note = (
                f"Only one cluster{_of(groups, estimate)} is treated by {listed(alone)}, or holds "
                "nearly all of the variation. Its own shocks cannot be told from that effect, so "
                "the standard error is probably too small."
            )
            if scores.is_least_squares:
                note += " Use inference='conley-taber'."
            estimate = estimate.noting(caution(note) if needs_action(alone) else note)
    return estimate


def with_period_caution(estimate: Estimate, scores: Scores, time: Factor) -> Estimate:
    """Warn of regressors that are zero outside one or two periods, as in an event study.

    Their scores cancel within those periods, and an estimator that sums by period sees nothing.
    """
    brief, only_period_dummies = [], True
    has_variance = estimate.cov.diagonal() > NEGLIGIBLE * scores.plain_cov.diagonal()
    has_variance &= ~scores.is_cohort_cell  # Those are withheld.
    for name, column in compress(zip(scores.names, scores.raw_exog.T, strict=True), has_variance):
        if column.all():
            continue
        rows = np.bincount(time.codes[column != 0], minlength=time.n_levels)
        if np.count_nonzero(rows) <= 2 and rows.sum() > 1:
            brief.append(name)
            only_period_dummies &= rows.sum() == time.counts[rows > 0].sum()
    if not brief:
        return estimate
    note = (
        f"Only one or two periods bear on {listed(brief)}. This method learns from many periods, "
        "so the standard error is probably far too small. If the regressor varies between "
        "entities, use cov_type='cluster' or 'adaptive'."
    )
    is_nuisance = only_period_dummies and not needs_action(brief)
    return estimate.noting(note if is_nuisance else caution(note))


def cluster_notes(estimate: Estimate, scores: Scores) -> list[str]:
    """Notes for the summary on few clusters and on a dominant one."""
    notes = []
    for groups in estimate.groups:
        if 1 < groups.n_levels < _FEW_CLUSTERS:
            advice = (
                "this method tends to reject too often; compare inference='cr2' or 'wild'"
                if estimate.label.endswith(("CR0", "CR1"))
                else "inference is less precise than the number of rows suggests"
            )
            notes.append(f"With few clusters ({groups.n_levels}{_of(groups, estimate)}), {advice}.")
        notes += _dominance(scores, groups)
    return notes


def treated_notes(estimate: Estimate, scores: Scores) -> list[str]:
    """Notes for the summary on coefficients that rest on two clusters."""
    notes = []
    for groups in estimate.groups:
        alone = _resting_on(1, estimate, scores, groups)
        pairs = [name for name in _resting_on(2, estimate, scores, groups) if name not in alone]
        if pairs:
            notes.append(
                f"Only two clusters{_of(groups, estimate)} are treated by {listed(pairs)}, or hold "
                "nearly all of the variation, so inference is fragile; see cluster_diagnostics."
            )
    return notes


def _allowed_for(estimate: Estimate, scores: Scores) -> BoolArray:
    """Coefficients whose method is made for few treated clusters."""
    return np.array([name in estimate.details.get("few_treated", ()) for name in scores.names])


def _on_one_exact_row(scores: Scores) -> BoolArray:
    """Coefficients that take most of their variance from one row that is fitted exactly.

    A base category with one observation does that to all the other categories.
    """
    if not scores.is_least_squares:
        return np.zeros(len(scores.params), dtype=bool)
    size = np.abs(scores.resid)
    is_exact = size <= 1e-8 * size.max()
    exact = scores.design[is_exact] @ scores.root_bread
    if scores.pooling is not None:
        exact /= np.sqrt(scores.pooling.frequencies[is_exact, np.newaxis])
    held = np.square(exact @ scores.root_bread.T).max(axis=0, initial=0)
    return held > _MOST * scores.bread.diagonal()


def _dominance(scores: Scores, groups: Factor) -> list[str]:
    sizes = groups.counts if scores.weights is None else groups.sum(scores.weights)
    largest = int(np.argmax(sizes))
    share = sizes[largest] / sizes.sum()
    if share < max(_DOMINANT_SHARE, min(2 / groups.n_levels, 0.8)) or groups.n_levels == 1:
        return []
    name = cluster_names(groups, scores.entity)[largest]
    return [
        f"One dominant cluster ({groups.name} {name}) holds {share:.0%} of the "
        "sample; see cluster_diagnostics."
    ]


def _resting_on(count: int, estimate: Estimate, scores: Scores, groups: Factor) -> list[str]:
    """Coefficients whose regressor is zero outside `count` clusters, or identified by so few.

    The second also finds a lone control cluster, and treatments that are not coded 0/1.
    """
    if groups.n_levels <= count:
        return []
    held, n_treated = _concentration(scores, groups)
    # Out of very few clusters, one or two hold most of the variation by chance.
    resting = (held[count - 1] > _NEARLY_ALL) & (groups.n_levels > 2 * count + 1)
    resting |= n_treated <= count
    resting &= ~np.isnan(estimate.cov.diagonal()) & ~_allowed_for(estimate, scores)
    return list(compress(scores.names, resting))


def _concentration(scores: Scores, groups: Factor) -> tuple[FloatArray, FloatArray]:
    """For each coefficient: the shares of its variation that one and two clusters can hold, and
    in how many clusters its regressor is not zero."""
    known = _CONCENTRATIONS.setdefault(scores, WeakKeyDictionary())
    if groups not in known:
        largest = np.partition(scores.variation(groups), -2, axis=0)[:-3:-1].cumsum(axis=0)
        n_treated = [
            np.inf if is_set.all() else np.count_nonzero(np.bincount(groups.codes[is_set]))
            for is_set in (column != 0 for column in scores.raw_exog.T)
        ]
        known[groups] = largest, np.array(n_treated)
    return known[groups]


def _of(groups: Factor, estimate: Estimate) -> str:
    return f" of {groups.name}" if len(estimate.groups) > 1 else ""
