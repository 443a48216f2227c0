"""What a robust covariance cannot tell: coefficients that rest on too little."""

import numpy as np

from .._typing import FloatArray, IntArray
from ..estimate import Estimate, blank_out, caution, needs_action
from ..options import listed
from ..panel.factor import Factor
from ..scores import Scores

# A variance this far below its value for independent rows is rounding error.
NEGLIGIBLE = 1e-16
_FEW_CLUSTERS = 20
_DOMINANT_SHARE = 0.3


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
    support = np.array([np.count_nonzero(column) for column in scores.raw_exog.T])
    estimate = blank_out(
        estimate,
        names,
        support == 1,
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
    candidates = np.flatnonzero((support < scores.nobs) & ~np.isnan(estimate.cov.diagonal()))
    for groups in estimate.groups:
        alone = [names[j] for j in candidates if _n_treated(scores.raw_exog[:, j], groups) == 1]
        if alone:
            note = (
                f"Only one cluster of {groups.name} is treated by {listed(alone)}. Its own "
                "shocks cannot be told from that effect, so the standard error is too small."
            )
            estimate = estimate.noting(caution(note) if needs_action(alone) else note)
    return estimate


def cluster_notes(estimate: Estimate, scores: Scores) -> list[str]:
    """Notes for the summary on few clusters, a dominant one, and few treated ones."""
    notes = []
    for groups in estimate.groups:
        if 1 < groups.n_levels < _FEW_CLUSTERS:
            advice = (
                "this method tends to reject too often; compare inference='cr2' or 'wild'"
                if estimate.label.endswith(("CR0", "CR1"))
                else "inference is less precise than the number of rows suggests"
            )
            which = f" of {groups.name}" if len(estimate.groups) > 1 else ""
            notes.append(f"With few clusters ({groups.n_levels}{which}), {advice}.")
        notes += _dominance(
            groups, groups.counts if scores.weights is None else groups.sum(scores.weights)
        )
        pairs = [
            name
            for name, column in zip(scores.names, scores.raw_exog.T, strict=True)
            if groups.n_levels > 2 and not column.all() and _n_treated(column, groups) == 2
        ]
        if pairs:
            notes.append(
                f"Only two clusters of {groups.name} are treated by {listed(pairs)}, so inference "
                "on it is fragile; see cluster_diagnostics."
            )
    return notes


def _dominance(groups: Factor, sizes: FloatArray | IntArray) -> list[str]:
    largest = int(np.argmax(sizes))
    share = sizes[largest] / sizes.sum()
    if share < max(_DOMINANT_SHARE, min(2 / groups.n_levels, 0.8)) or groups.n_levels == 1:
        return []
    return [
        f"One dominant cluster ({groups.name} {groups.levels[largest]}) holds {share:.0%} of the "
        "sample; see cluster_diagnostics."
    ]


def _n_treated(column: FloatArray, groups: Factor) -> int:
    return int(np.count_nonzero(np.bincount(groups.codes[column != 0])))
