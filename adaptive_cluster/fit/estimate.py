"""What every estimator returns, and the protocols that it may fill."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .._util.options import listed
from .._util.storage import stored_as
from .._util.typing import Alternative, BoolArray, FloatArray
from ..exceptions import InferenceWarning, warn
from ..panel.factor import Factor

if TYPE_CHECKING:
    from ..discovery.clustering import Clustering


@stored_as("joint-test")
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


class Variance(Protocol):
    """Variances that are worked out for each contrast, since no one matrix holds them all."""

    def variances(self, contrasts: FloatArray) -> FloatArray:
        """(m,) that of each row of `contrasts` (m, k); NaN where there is none."""

    def joint_cov(self, restrictions: FloatArray) -> FloatArray:
        """(q, q) the covariance in a Wald test of `restrictions`, however they are written."""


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


@stored_as("estimate")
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
    variance
        Replaces the variances that `cov` would give. `cov` then lends only its correlations, and
        marks with NaN the coefficients that are withheld.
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
    variance: Variance | None = None

    @property
    def fewest_clusters(self) -> int | None:
        """The count that bounds the rank of `cov`, if any does.

        None does for the default, whose correlations may come from finer clusters than `groups`.
        """
        if self.label == "guarded CR2":
            return None
        return min((groups.n_levels for groups in self.groups), default=None)

    def variances(self, contrasts: FloatArray) -> FloatArray:
        """(m,) the variance of each row of `contrasts`; NaN if a withheld coefficient is in it."""
        variances = contrast_cov(self.cov, contrasts, diagonal=True)
        if self.variance is not None:
            known = ~np.isnan(variances) & contrasts.any(axis=1)
            if known.any():
                variances[known] = self.variance.variances(contrasts[known])
        return variances

    def covariance(self, contrasts: FloatArray) -> FloatArray:
        """(m, m) with `variances` on the diagonal and the correlations of `cov`."""
        cov = contrast_cov(self.cov, contrasts)
        if self.variance is None:
            return cov
        variances, own = self.variances(contrasts), cov.diagonal()
        scale = np.sqrt(np.maximum(variances, 0) / np.where(own > 0, own, np.inf))
        cov *= np.outer(scale, scale)
        np.fill_diagonal(cov, variances)
        return cov

    def noting(self, *notes: str) -> Estimate:
        """The same estimate with more `notes`."""
        return replace(self, notes=(*self.notes, *notes))


def caution(message: str) -> str:
    """Warn with `message`, and return it to be kept as a note: warnings scroll away."""
    warn(message, InferenceWarning)
    return message


def blank_out(estimate: Estimate, names: Sequence[str], lost: BoolArray, reason: str) -> Estimate:
    """Withhold the standard errors of the coefficients that are `lost`, and say why."""
    lost = lost & ~np.isnan(estimate.cov.diagonal())
    if not lost.any():
        return estimate
    cov = np.where(lost | lost[:, np.newaxis], np.nan, estimate.cov)
    which = list(compress(names, lost))
    note = f"No standard error for {listed(which)}: {reason}."
    matters = needs_action(which) or np.isnan(cov.diagonal()).all()
    return replace(estimate, cov=cov).noting(caution(note) if matters else note)


def needs_action(names: Sequence[str]) -> bool:
    """Whether trouble with these coefficients deserves a warning as well as a note.

    Levels of a categorical, and the intercept that is their base level, are usually nuisance
    terms: the fit is fine without their errors. Those of an event study are not.
    """
    return len(names) <= 2 or any(
        name.startswith(("event[", "event(")) or ("[" not in name and name != "Intercept")
        for name in names
    )


def no_estimate(n_params: int, reason: str) -> Estimate:
    """No standard errors at all, with a warning that gives the `reason`."""
    return Estimate(np.full((n_params, n_params), np.nan), "none", notes=(caution(reason),))


def contrast_cov(cov: FloatArray, contrasts: FloatArray, *, diagonal: bool = False) -> FloatArray:
    """``contrasts @ cov @ contrasts.T``, NaN only where a withheld coefficient takes part."""
    lost = (contrasts[:, np.isnan(cov.diagonal())] != 0).any(axis=1)
    product = contrasts @ np.where(np.isnan(cov), 0, cov)
    product[lost] = np.nan
    if diagonal:
        return np.einsum("ij,ij->i", product, contrasts)
    return np.where(lost, np.nan, product @ contrasts.T)
