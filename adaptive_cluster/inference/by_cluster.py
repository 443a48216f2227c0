"""One least-squares estimate from each cluster: the raw material of ART and the IM t-test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._util.options import listed
from .._util.storage import stored_as
from .._util.tables import Table, text_table
from .._util.typing import BoolArray, FloatArray, IntArray
from ..discovery.names import cluster_names
from ..exceptions import InferenceError, InferenceWarning, warn
from ..fit.scores import Scores
from ..panel.factor import Factor

# Relative sizes below which a singular value, or the spread of the estimates, is rounding error.
_TOLERANCE = 1e-8
_REMEDY = "Use coarser clusters, or inference='cr2' or 'wild', which pool the clusters."


@stored_as("cluster-estimates")
@dataclass(frozen=True, eq=False)
class ClusterEstimates:
    """The estimates of q clusters.

    Attributes
    ----------
    shifts
        (q, k) each cluster's estimate less `params`. Where a cluster's regressors are collinear
        it is one of many solutions, so read it only through `of_contrast`.
    spans, owners
        Orthonormal rows that span what the `collinear` clusters can estimate, in the
        coordinates of `root_bread`, and the cluster of each row.
    squares
        (q,) sums of squared full-sample residuals.
    called
        The clusters' names in messages, if not their `levels`.
    """

    params: FloatArray
    names: tuple[str, ...]
    root_bread: FloatArray
    levels: pd.Index
    sizes: IntArray
    shifts: FloatArray
    collinear: BoolArray
    spans: FloatArray
    owners: IntArray
    squares: FloatArray
    called: pd.Index | None = None

    def __len__(self) -> int:
        return len(self.sizes)

    def unable(self, contrast: FloatArray) -> BoolArray:
        """Which clusters cannot estimate ``contrast @ params``."""
        direction = contrast @ self.root_bread
        reached = np.bincount(self.owners, (self.spans @ direction) ** 2, minlength=len(self))
        return self.collinear & (reached < (1 - 1e-12) * (direction @ direction))

    def obstacle(self, contrast: FloatArray) -> str | None:
        """Why the clusters give no test of `contrast`, as the end of a sentence; else None."""
        unable = self.unable(contrast)
        if unable.any():
            names = self.levels if self.called is None else self.called
            return (
                f"cannot be estimated within {_named(names[unable])}, "
                "where the regressors are constant or collinear"
            )
        noise = np.linalg.norm(contrast @ self.root_bread) * np.sqrt(
            self.squares.sum() / self.sizes.sum()
        )
        if np.ptp(self.shifts @ contrast) <= _TOLERANCE * noise:
            return (
                "is the same in every cluster by construction, which leaves no spread to judge by"
            )
        return None

    def of_contrast(self, contrast: FloatArray) -> FloatArray | None:
        """(q,) each cluster's estimate of `contrast`, or None where there is an obstacle."""
        obstacle = self.obstacle(contrast)
        if obstacle is None:
            return self.params @ contrast + self.shifts @ contrast
        # Single coefficients were explained when the estimates were made.
        if np.count_nonzero(contrast) != 1:
            warn(f"The combination tested {obstacle}. {_REMEDY}", InferenceWarning)
        return None

    def of_restrictions(self, restrictions: FloatArray) -> FloatArray:
        """(q, r) each cluster's estimates of all the restrictions."""
        for number, restriction in enumerate(restrictions, 1):
            if obstacle := self.obstacle(restriction):
                raise InferenceError(f"Restriction {number} {obstacle}. {_REMEDY}")
        return restrictions @ self.params + self.shifts @ restrictions.T

    def to_frame(self) -> pd.DataFrame:
        """Clusters by coefficients, with NaN for what a cluster cannot estimate."""
        unable = np.transpose([self.unable(unit) for unit in np.eye(len(self.params))])
        estimates = np.where(unable, np.nan, self.params + self.shifts)
        return pd.DataFrame(estimates, index=self.levels, columns=list(self.names))

    def details(self) -> dict[str, Any]:
        sizes = pd.Series(self.sizes, index=self.levels, name="nobs")
        return {"cluster_estimates": self.to_frame(), "cluster_sizes": sizes}


def estimate_by_cluster(
    scores: Scores, groups: Factor, method: str
) -> tuple[ClusterEstimates, list[str]]:
    """Fit each cluster by itself; also return the notes that the summary owes its reader.

    Regressing a cluster's residuals on its own regressors gives its estimate less the pooled
    one. So each cluster has its own intercept and its own nested effects, while absorbed effects
    that reach across clusters stay as the full sample estimated them.
    """
    if not scores.is_least_squares:
        raise InferenceError(
            f"{method} fits each cluster by least squares, and this model is {scores.family}. "
            "Use inference='cr1', or inference='wild' for a score bootstrap."
        )
    sizes, k = groups.counts, len(scores.params)
    by_cluster, starts = np.argsort(groups.codes, kind="stable"), np.cumsum(sizes) - sizes
    shifts, collinear = np.empty((len(sizes), k)), np.empty(len(sizes), dtype=bool)
    spans, owners = [], []
    for size in np.unique(sizes):
        batch = np.flatnonzero(sizes == size)
        rows = by_cluster[starts[batch, np.newaxis] + np.arange(size)]
        left, singular, right = np.linalg.svd(scores.basis[rows], full_matrices=False)
        # A cluster with its fair share of the variation has singular values of root(size / n).
        real = singular > _TOLERANCE * np.maximum(singular[:, :1], np.sqrt(size / scores.nobs))
        fitted = np.einsum("gnr,gn->gr", left, scores.resid[rows])
        fitted = np.divide(fitted, singular, out=np.zeros_like(fitted), where=real)
        shifts[batch] = np.einsum("gr,grk->gk", fitted, right) @ scores.root_bread.T
        collinear[batch] = real.sum(axis=1) < k
        partial = real & collinear[batch, np.newaxis]
        spans.append(right[partial])
        owners.append(batch[np.nonzero(partial)[0]])
    levels = groups.named_levels
    estimates = ClusterEstimates(
        params=scores.params,
        names=scores.names,
        root_bread=scores.root_bread,
        levels=levels,
        sizes=scores.sizes(groups),
        shifts=shifts,
        collinear=collinear,
        spans=np.concatenate(spans),
        owners=np.concatenate(owners),
        squares=groups.sum(scores.resid**2),
        called=cluster_names(groups, scores.entity),
    )
    return estimates, _shared_effects(scores, groups) + _untestable(estimates, method)


def _named(clusters: pd.Index) -> str:
    return f"cluster{'s' * (len(clusters) > 1)} {listed(clusters)}"


def _shared_effects(scores: Scores, groups: Factor) -> list[str]:
    shared = [factor.name for factor in scores.crossed_effects(groups)]
    if not shared:
        return []
    notes = [
        f"The effects of {listed(shared)} are shared between clusters, so they were partialled "
        "out on the full sample first. That makes the cluster estimates slightly dependent."
    ]
    some_row = np.empty(groups.n_levels, dtype=np.intp)
    some_row[groups.codes] = np.arange(scores.nobs)
    changes = scores.raw_exog != scores.raw_exog[some_row][groups.codes]
    constant = groups.sum(changes.astype(float)) == 0
    if constant.any():
        names = [name for name, flat in zip(scores.names, constant.T, strict=True) if flat.any()]
        where = _named(cluster_names(groups, scores.entity)[constant.any(axis=1)])
        notes.append(
            f"There is no variation in {listed(names)} within {where}. "
            "An estimate there is only a comparison with the other clusters, through the shared "
            "effects, and can be far noisier than the rest."
        )
    return notes


def _untestable(estimates: ClusterEstimates, method: str) -> list[str]:
    by_obstacle: dict[str, list[str]] = {}
    for name, unit in zip(estimates.names, np.eye(len(estimates.names)), strict=True):
        if obstacle := estimates.obstacle(unit):
            by_obstacle.setdefault(obstacle, []).append(name)
    if not by_obstacle:
        return []
    # Dummies fail by the dozen, each in many clusters; what fails in few is more likely to matter.
    reasons = [
        f"{'Each of ' * (len(names) > 1)}{listed(names)} {obstacle}."
        for obstacle, names in sorted(by_obstacle.items(), key=lambda item: len(item[0]))
    ]
    if len(reasons) > 3:
        reasons[3:] = ["For the rest, see the gaps in details['cluster_estimates']."]
    count = sum(map(len, by_obstacle.values()))
    note = (
        f"{method} gives no p-value or interval for {count} of {len(estimates.names)} "
        f"coefficients. {' '.join(reasons)} {_REMEDY}"
    )
    warn(note, InferenceWarning)
    return [note]


def coefficient_table(
    title: str, estimates: ClusterEstimates, tests: Sequence[Sequence[float]], alpha: float
) -> Table:
    """Lay out each coefficient's mean, t, p-value and interval, with its range over clusters."""
    frame = estimates.to_frame()
    rows = [
        [f"{x:.4g}" for x in (mean, least, most)]
        + [f"{t:.3f}", f"{pvalue:.4f}", f"{lower:.4g}", f"{upper:.4g}"]
        for (mean, t, pvalue, lower, upper), least, most in zip(
            tests, frame.min(), frame.max(), strict=True
        )
    ]
    headers = ["mean", "min", "max", "t", "P>|t|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    named = [[name, *row] for name, row in zip(estimates.names, rows, strict=True)]
    return text_table(named, ["", *headers], title=title)


def t_statistic(values: FloatArray) -> float:
    """The one-sample t statistic of `values`."""
    spread = values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean() / spread) if spread else float(np.copysign(np.inf, values[0]))
