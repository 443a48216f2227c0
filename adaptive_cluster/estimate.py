"""What every estimator returns, and the protocols that it may fill."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from ._typing import Alternative, FloatArray
from .panel.factor import Factor

if TYPE_CHECKING:
    from .discovery.clustering import Clustering


@dataclass(frozen=True)
class JointTest:
    """A test of several restrictions; `statistic` is on the F scale (a Wald statistic over q)."""

    statistic: float
    pvalue: float
    df_denom: float | None = None


class DegreesOfFreedom(Protocol):
    """Degrees of freedom that depend on what is tested."""

    def of_contrasts(self, contrasts: FloatArray) -> FloatArray:
        """Those of the t distribution for each row of `contrasts` (m, k)."""

    def of_joint(self, restrictions: FloatArray) -> float:
        """Hotelling's eta for q restrictions: (eta - q + 1) / eta times F is F(q, eta - q + 1)."""


class Reference(Protocol):
    """A reference distribution. Each row of `contrasts` (m, k) is a hypothesis of its own.

    What cannot be computed is NaN, and an unbounded end is infinite. Either comes with a
    reason: a note in the `Estimate`, or an `InferenceWarning`.
    """

    def pvalues(
        self, contrasts: FloatArray, values: FloatArray, alternative: Alternative
    ) -> FloatArray:
        """(m,) p-values of ``contrasts @ params = values``."""

    def intervals(self, contrasts: FloatArray, alpha: float) -> FloatArray:
        """(m, 2) ends of the values that the two-sided test does not reject at `alpha`."""

    def joint(self, restrictions: FloatArray, values: FloatArray) -> JointTest:
        """Test all of ``restrictions @ params = values``; raise InferenceError if impossible."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A covariance matrix and the way to do inference with it.

    Attributes
    ----------
    cov
        (k, k) covariance of the estimates.
    label
        The method in a few words, for the summary's header.
    df
        Degrees of freedom of the t distribution; None for the normal.
    reference
        Replaces the t distribution, for randomization tests and bootstraps.
    use_t
        Whether t critical values are the default.
    notes
        Plain sentences for the foot of the summary.
    groups
        The clusters of the rows, one factor for each dimension.
    clusters
        The discovered clustering, or the one passed as the groups.
    details
        What else the method has to show, by name: ``results.details``.
    """

    cov: FloatArray
    label: str
    df: float | DegreesOfFreedom | None = None
    reference: Reference | None = None
    use_t: bool = True
    notes: tuple[str, ...] = ()
    groups: tuple[Factor, ...] = ()
    clusters: Clustering | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
