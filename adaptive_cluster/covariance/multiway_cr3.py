"""The multiway cluster jackknife of MacKinnon, Nielsen and Webb."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._util.options import check_choice
from .._util.storage import stored_as
from .._util.typing import BoolArray, FloatArray
from ..fit.estimate import Estimate, blank_out, contrast_cov
from ..fit.scores import Scores
from ..panel.factor import Factor
from .classical import row_leverage
from .cluster import describe
from .cr3 import LOST, approximation_notes, leave_one_out
from .multiway import intersections


def multiway_cr3(
    scores: Scores, dimensions: Sequence[Factor], *, scaled: bool = False, center: str = "estimate"
) -> Estimate:
    """For each contrast, the largest of V_A + V_B - V_AB and the one-way jackknives V_A and V_B.

    `scaled` and `center` apply to each term, as in `cr3`.
    """
    check_choice("center", center, ("estimate", "mean"))
    one_way, total = [], np.zeros(scores.root_bread.shape)
    lost = np.zeros(len(total), dtype=bool)
    for sign, groups in intersections(dimensions):
        changes, unidentified = _changes(scores, groups)
        changes = changes - changes.mean(axis=0) if center == "mean" else changes
        cov = changes.T @ changes * (1 - scaled / groups.n_levels)
        total += sign * cov
        if any(groups is dimension for dimension in dimensions):
            one_way.append(cov)
            lost |= unidentified
    largest, each = Largest(np.array([*one_way, total])), np.eye(len(total))
    cov = largest.joint_cov(each)
    scale = np.sqrt(largest.variances(each) / np.where(cov.diagonal() > 0, cov.diagonal(), np.inf))
    note = (
        f"{describe(*dimensions)}, by the jackknife (CR3{', times (G - 1) / G' * scaled}). Each is "
        "the largest of the multiway and the one-way errors (MacKinnon, Nielsen and Webb)."
    )
    estimate = Estimate(
        cov * np.outer(scale, scale),
        f"{len(dimensions)}-way CR3",
        df=min(dimension.n_levels for dimension in dimensions) - 1,
        notes=(note, *approximation_notes(scores)),
        groups=tuple(dimensions),
        variance=largest,
    )
    return blank_out(estimate, scores.names, lost, LOST)


def _changes(scores: Scores, groups: Factor) -> tuple[FloatArray, BoolArray]:
    """`leave_one_out`, which for single rows needs only their leverage."""
    if groups.n_levels < scores.nobs:
        return leave_one_out(scores, groups)
    scores = scores.working_model
    room = 1 - row_leverage(scores)
    exact = room < 1e-10
    reliance = np.square(scores.basis[exact] @ scores.root_bread.T).sum(axis=0)
    changes = -scores.influence / np.where(exact, np.inf, room)[:, np.newaxis]
    return changes, reliance > 1e-9 * scores.bread.diagonal()


@stored_as("largest-variance")
@dataclass(frozen=True, eq=False)
class Largest:
    """The largest variance that any of `covs` (m, k, k) gives. Only the last may be indefinite."""

    covs: FloatArray

    def variances(self, contrasts: FloatArray) -> FloatArray:
        return np.max([contrast_cov(cov, contrasts, diagonal=True) for cov in self.covs], axis=0)

    def joint_cov(self, restrictions: FloatArray) -> FloatArray:
        """At least each of the matrices, so the Wald statistic is at most the least of theirs."""
        covs = restrictions @ self.covs @ restrictions.T
        # In units of the one-way matrices' sum, it does not matter how restrictions are written.
        metric = covs[:-1].sum(axis=0)
        errors = np.sqrt(np.where(metric.diagonal() > 0, metric.diagonal(), 1))
        values, axes = np.linalg.eigh(metric / np.outer(errors, errors))
        kept = values > 1e-13 * values[-1]
        whiten = axes[:, kept] / np.sqrt(values[kept]) / errors[:, np.newaxis]
        root = metric @ whiten
        return root @ reduce(_larger, whiten.T @ covs @ whiten) @ root.T


def _larger(one: FloatArray, other: FloatArray) -> FloatArray:
    """`one` plus the positive part of the difference."""
    values, axes = np.linalg.eigh(other - one)
    return one + (axes * np.maximum(values, 0)) @ axes.T
