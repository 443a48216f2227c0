"""inference="cr3": the cluster jackknife, with G - 1 degrees of freedom or with Hansen's."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._util.options import check_choice, listed
from .._util.storage import stored_as
from .._util.typing import Alternative, FloatArray
from ..covariance.cluster import describe
from ..covariance.cr2 import Satterthwaite
from ..covariance.cr3 import approximation_notes, cr3
from ..covariance.leverage.adjustment import Adjusted, adjust, cluster_grams
from ..covariance.leverage.hat import ClusterHat
from ..fit.estimate import Estimate, JointTest, contrast_cov
from ..fit.scores import Scores
from ..panel.factor import Factor
from .student import Student


def jackknife(
    scores: Scores,
    groups: Factor,
    *,
    scaled: bool = False,
    center: str = "estimate",
    df: str = "clusters",
) -> Estimate:
    """CR3 with G - 1 degrees of freedom (``"clusters"``), or Hansen's adjusted jackknife."""
    check_choice("df", df, ("clusters", "hansen"))
    if df == "clusters":
        return cr3(scores, groups, scaled=scaled, center=center)
    if scaled or center != "estimate":
        raise ValueError(
            "df='hansen' brings its own scale and centre. Leave out scaled and center."
        )
    return _hansen(scores.working_model, groups).noting(*approximation_notes(scores))


def _hansen(scores: Scores, groups: Factor) -> Estimate:
    """Leave out every cluster, by the pseudo-inverse where that loses a coefficient.

    A change in the estimates is then a part that is linear in the residuals, less what is lost
    of the estimates themselves. The two are uncorrelated under the working model.
    """
    hat, root = ClusterHat(scores, groups), scores.root_bread
    adjusted = adjust(hat, -1, equal_variances=False)
    changes = -adjusted.dot(scores.resid) @ root.T
    own, left, right = adjusted.own, adjusted.sums, hat.solve(adjusted.sums)
    notes = [
        f"{describe(groups)}, by the jackknife (CR3). Tests and intervals use Hansen's scale and "
        "degrees of freedom, so they are not those of the t column alone."
    ]
    if np.trace(adjusted.lost) > 1e-8:
        lost = _lost_projections(hat, adjusted)
        changes -= np.einsum("gij,gj->gi", lost, changes + scores.params)
        dropped = np.linalg.inv(root) @ lost @ root
        kept = np.eye(len(root)) - dropped
        own = kept @ own @ kept.transpose(0, 2, 1) + dropped @ dropped.transpose(0, 2, 1)
        left = np.concatenate([kept @ left, -dropped], axis=2)
        right = np.concatenate([kept @ right, dropped], axis=2)
        names = np.array(scores.names)[lost.diagonal(0, 1, 2).max(axis=0) > 1e-8]
        notes.append(
            f"Without some one cluster, {listed(list(names))} cannot be estimated, and the "
            "pseudo-inverse stands in. That is very cautious; with one treated cluster among "
            "many, see inference='conley-taber'."
        )
    cov, df = changes.T @ changes, Satterthwaite(root, own, left, right)
    reference = Hansen(scores.params, cov, df, root @ own.sum(axis=0) @ root.T, scores.bread)
    scale = dict(zip(scores.names, reference.scales(np.eye(len(root))).tolist(), strict=True))
    details = {"scale": scale, "few_treated": list(scores.names)}
    return Estimate(
        cov, "CR3, Hansen", df, reference, notes=tuple(notes), groups=(groups,), details=details
    )


def _lost_projections(hat: ClusterHat, adjusted: Adjusted) -> FloatArray:
    """(G, k, k) the projection on the coefficients that no other cluster says anything about."""
    basis, root = hat.scores.basis, hat.scores.root_bread
    fitted = np.stack([hat.solve(hat.sums(column)) for column in basis.T], axis=2)
    seen = np.stack([adjusted.dot(column) for column in basis.T], axis=2) - adjusted.sums @ fitted
    values, axes = np.linalg.eigh(cluster_grams(basis, hat.groups) - seen)
    projections = np.zeros(axes.shape)
    for g in np.flatnonzero(values[:, -1] > 1e-6):
        span = np.linalg.qr(root @ axes[g][:, values[g] > 1e-6])[0]
        projections[g] = span @ span.T
    return projections


@stored_as("hansen-reference")
@dataclass(frozen=True, eq=False)
class Hansen:
    """Student's t once the jackknife's upward bias is divided out.

    With independent errors of unit variance, `cov` has the mean `expected`, and the estimates
    have the covariance `bread`.
    """

    params: FloatArray
    cov: FloatArray
    df: Satterthwaite
    expected: FloatArray
    bread: FloatArray

    def scales(self, contrasts: FloatArray) -> FloatArray:
        """Hansen's a for each contrast."""
        expected = contrast_cov(self.expected, contrasts, diagonal=True)
        return np.sqrt(expected / contrast_cov(self.bread, contrasts, diagonal=True))

    def pvalues(
        self, contrasts: FloatArray, values: FloatArray, alternative: Alternative
    ) -> FloatArray:
        estimates = contrasts @ self.params
        stretched = estimates - (estimates - values) * self.scales(contrasts)
        return Student(self.params, self.cov, self.df).pvalues(contrasts, stretched, alternative)

    def intervals(self, contrasts: FloatArray, alpha: float) -> FloatArray:
        estimates = (contrasts @ self.params)[:, np.newaxis]
        reach = Student(self.params, self.cov, self.df).intervals(contrasts, alpha) - estimates
        return estimates + reach / self.scales(contrasts)[:, np.newaxis]

    def joint(self, restrictions: FloatArray, values: FloatArray) -> JointTest:
        """Each principal direction of the bias gets its own scale, and then the HTZ test."""
        expected, bread = (contrast_cov(m, restrictions) for m in (self.expected, self.bread))
        ratios, axes = linalg.eigh(expected, bread)
        rotated = axes.T @ restrictions
        estimates = rotated @ self.params
        stretched = estimates - (estimates - axes.T @ values) * np.sqrt(np.abs(ratios))
        return Student(self.params, self.cov, self.df).joint(rotated, stretched)
