"""CR3, the cluster jackknife, without refitting."""

from .._util.options import check_choice
from .._util.typing import BoolArray, FloatArray
from ..fit.estimate import Estimate, blank_out
from ..fit.scores import Scores
from ..panel.factor import Factor
from .cluster import describe
from .leverage.adjustment import adjust
from .leverage.hat import ClusterHat
from .leverage.working_variances import WhitenedScores

LOST = (
    "it cannot be estimated once some one cluster is left out. Absorb dummies that are nested in "
    "the clusters, or cluster more finely"
)


def cr3(
    scores: Scores, groups: Factor, *, scaled: bool = False, center: str = "estimate"
) -> Estimate:
    """The sum of squared changes in the estimates as each cluster is left out.

    `scaled` multiplies by (G - 1) / G. `center` measures the changes from the full-sample
    ``"estimate"`` or from their own ``"mean"``.
    """
    check_choice("center", center, ("estimate", "mean"))
    changes, lost = leave_one_out(scores, groups)
    if center == "mean":
        changes = changes - changes.mean(axis=0)
    n_groups = groups.n_levels
    cov = changes.T @ changes * ((n_groups - 1) / n_groups if scaled else 1)
    note = f"{describe(groups)}, by the jackknife (CR3{', times (G - 1) / G' if scaled else ''})."
    notes = note, *approximation_notes(scores)
    estimate = Estimate(cov, "CR3", df=n_groups - 1, notes=notes, groups=(groups,))
    return blank_out(estimate, scores.names, lost, LOST)


def approximation_notes(scores: Scores) -> list[str]:
    """How the jackknife of a model other than least squares differs from refitting."""
    if scores.is_least_squares:
        return []
    held = "working weights" if isinstance(scores.working_model, WhitenedScores) else "first stage"
    return [f"Each cluster is left out with the {held} of the whole sample."]


def leave_one_out(scores: Scores, groups: Factor) -> tuple[FloatArray, BoolArray]:
    """(G, k) estimates without each cluster less the full ones, and which are not identified."""
    scores = scores.working_model
    adjusted = adjust(ClusterHat(scores, groups), -1, equal_variances=False)
    root = scores.root_bread
    lost = (root @ adjusted.lost @ root.T).diagonal() > 1e-9 * scores.bread.diagonal()
    return -adjusted.dot(scores.resid) @ root.T, lost
