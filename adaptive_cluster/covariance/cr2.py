"""CR2, the Bell-McCaffrey sandwich, with Satterthwaite and HTZ degrees of freedom."""

import numpy as np

from .._util.options import check_choice
from .._util.typing import FloatArray
from ..exceptions import InferenceError
from ..fit.estimate import Estimate
from ..fit.scores import Scores
from ..panel.factor import Factor
from .cluster import describe
from .leverage.adjustment import Adjusted, adjust
from .leverage.hat import ClusterHat
from .leverage.satterthwaite import Satterthwaite
from .leverage.working_variances import WhitenedScores

_DF_METHODS = {"satterthwaite": "Satterthwaite", "imbens-kolesar": "Imbens-Kolesár"}


def cr2(scores: Scores, groups: Factor, *, df: str = "satterthwaite") -> Estimate:
    """The sandwich that is unbiased when errors are independent with equal variance.

    `df` names the working model behind the degrees of freedom: those same errors, or
    (``"imbens-kolesar"``) a random effect for each cluster, estimated from the residuals.
    Instruments and likelihoods take the leverage of their `Scores.working_model`.
    """
    check_choice("df", df, _DF_METHODS)
    hat = ClusterHat(scores.working_model.unpooled, groups)
    if df == "imbens-kolesar" and isinstance(hat.scores, WhitenedScores):
        raise InferenceError(
            f"df='imbens-kolesar' needs additive errors, and this is {scores.family}. "
            "Use df='satterthwaite'."
        )
    return from_adjusted(hat, adjust(hat, -0.5, equal_variances=True), df, scores.working_model)


def from_adjusted(
    hat: ClusterHat, adjusted: Adjusted, df: str = "satterthwaite", fit: Scores | None = None
) -> Estimate:
    """CR2 from the adjusted basis, whose sums it uses up. `hat` is that of `fit`, unpooled."""
    fit = fit or hat.scores
    # Nested effects remove a cluster's random effect, and then the two models agree.
    if df == "imbens-kolesar" and not _has_nested_levels(fit, hat.groups):
        own, left, right = _with_random_effects(hat, adjusted, fit)
    else:
        own, (left, right) = (
            adjusted.own,
            moment_factors(hat, adjusted.sums, adjusted.weighted_sums),
        )
    moments = Satterthwaite(hat.scores.root_bread, own, left, right)
    return cr2_estimate(hat, adjusted.dot(hat.scores.resid), moments, df)


def cr2_estimate(
    hat: ClusterHat, sums: FloatArray, moments: Satterthwaite, df: str = "satterthwaite"
) -> Estimate:
    """CR2 from the (G, k) adjusted scores."""
    influence, groups = sums @ hat.scores.root_bread.T, hat.groups
    note = f"{describe(groups)}, CR2 with {_DF_METHODS[df]} degrees of freedom."
    return Estimate(influence.T @ influence, "CR2", df=moments, notes=(note,), groups=(groups,))


def moment_factors(
    hat: ClusterHat, sums: FloatArray, weighted_sums: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    """The `left` and `right` of `Satterthwaite` for independent errors of equal variance."""
    if weighted_sums is None:
        return hat.factors(sums)
    fitted = hat.solve(sums)
    return _symmetric(weighted_sums - hat.weighted_gram(fitted) / 2, fitted)


def _has_nested_levels(fit: Scores, groups: Factor) -> bool:
    nested = ClusterHat(fit, groups, check_size=False).nested
    return bool(nested and nested.has_levels)


def _with_random_effects(
    hat: ClusterHat, adjusted: Adjusted, fit: Scores
) -> tuple[FloatArray, FloatArray, FloatArray]:
    left, right = moment_factors(hat, adjusted.sums.copy(), adjusted.weighted_sums)
    noise, shared = _variance_components(hat, fit)
    root = fit.unpooled_ones
    if adjusted.weighted_sums is not None and hat.root_weights is not None:
        root = root * hat.root_weights
    root, fitted = hat.outside_nested(root), hat.solve(adjusted.sums)
    totals, loadings = adjusted.dot(root), hat.sums(root)
    through_fit = fitted @ (loadings.T @ loadings)
    half = totals[:, :, np.newaxis] * loadings[:, np.newaxis] - through_fit / 2
    extra_left, extra_right = _symmetric(half, fitted)
    extra_own = totals[:, :, np.newaxis] * totals[:, np.newaxis]
    return (
        noise * adjusted.own + shared * (extra_own - extra_left @ extra_right.transpose(0, 2, 1)),
        np.concatenate([noise * left, shared * extra_left], axis=2),
        np.concatenate([right, extra_right], axis=2),
    )


def _symmetric(a: FloatArray, b: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Factors of a b' + b a'."""
    return np.concatenate([a, b], axis=2), np.concatenate([b, a], axis=2)


def _variance_components(hat: ClusterHat, fit: Scores) -> tuple[float, float]:
    """Variance of a row's own error, and the mean covariance of two rows in a cluster."""
    resid = hat.scores.resid if hat.root_weights is None else hat.scores.resid / hat.root_weights
    squares = float(resid @ resid)
    n_pairs = np.square(fit.sizes(hat.groups).astype(float)).sum() - fit.n_observations
    totals = hat.groups.sum(resid, fit.unpooled_ones)
    shared = (totals @ totals - squares) / n_pairs if n_pairs else 0.0
    return max(squares / fit.n_observations - shared, 0.0), float(shared)
