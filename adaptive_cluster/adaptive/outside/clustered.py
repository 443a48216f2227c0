"""CR2 on a partition that came from outside the panel, widened for what crosses its borders."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._util.typing import FloatArray, IntArray
from ...covariance.working import quick_cr2
from ...discovery.clustering import Clustering
from ...fit.estimate import Estimate, contrast_cov
from ...fit.scores import Scores
from ...panel.factor import Factor
from ..by_contrast import MOST_LEVERAGE_VALUES, ByContrast, Interval, Sandwich
from ..notes import describe_widening, is_main


@dataclass(frozen=True, eq=False)
class Widened(ByContrast):
    """`base`, times a ratio for each contrast."""

    def ratios(self, turned: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For combinations of the basis: the ratios, and what they add to one over the df."""
        raise NotImplementedError

    def _interval(self, contrasts: FloatArray) -> Interval:
        cr2, (ratio, noise) = (
            self.base.interval(contrasts),
            self.ratios(contrasts @ self.root_bread),
        )
        return Interval(cr2.variance * ratio, 1 / np.minimum(1 / cr2.df + noise, 1))


def units_of(scores: Scores) -> Factor:
    """The entities; without any, each row is one."""
    if scores.entity is not None:
        return scores.entity
    index = scores.rows.index
    levels = index if index.is_unique else pd.RangeIndex(len(index))
    return Factor(np.arange(scores.nobs), levels, str(levels.name or "row"))


def as_factor(labels: IntArray, name: str) -> Factor:
    """`labels` numbered without holes."""
    used, codes = np.unique(labels, return_inverse=True)
    return Factor(codes, pd.RangeIndex(len(used)), name)


def leverage_forms(basis: FloatArray, groups: Factor) -> FloatArray:
    """(G, k, k) each group's part of the Gram matrix of `basis`; its mean if k is large."""
    k = basis.shape[1]
    if groups.n_levels * k * k > MOST_LEVERAGE_VALUES:
        return groups.sum(np.einsum("nk,nk->n", basis, basis)).reshape(-1, 1, 1) / k
    return np.stack([groups.sum(basis, column) for column in basis.T], axis=1)


def clustered(
    scores: Scores, groups: Factor, method: str, evidence: dict[str, Any] | None = None
) -> tuple[Estimate, Sandwich]:
    """CR2 by `groups`, which it shows as a `Clustering`."""
    units = units_of(scores)
    labels = pd.Series(units.parents_in(groups), units.named_levels)
    clusters = Clustering(labels, method=method, evidence=evidence)
    estimate = quick_cr2(scores, as_factor(clusters.labels.to_numpy()[units.codes], groups.name))
    return replace(estimate, clusters=clusters), Sandwich.of(estimate, scores.plain_cov)


def widened_cr2(scores: Scores, cr2: Estimate, method: Widened) -> tuple[Estimate, str]:
    """The estimate, and how much wider than `cr2` it is, as the end of a sentence."""
    each = np.eye(len(scores.params))
    plain = contrast_cov(cr2.cov, each, diagonal=True)
    ratios = np.maximum(method.variances(each) / np.where(plain > 0, plain, np.inf), 1)
    table = pd.DataFrame({"ratio": ratios, "widening": np.sqrt(ratios)}, index=list(scores.names))
    amount = describe_widening(scores, np.sqrt(ratios), is_main(scores)) or "not widened"
    estimate = replace(
        cr2, label="guarded CR2", df=method, notes=(), details={"guard": table}, variance=method
    )
    return estimate, f"{amount} for dependence between the clusters"
