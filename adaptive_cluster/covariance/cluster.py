"""The one-way cluster sandwich, CR0 and CR1."""

from collections.abc import Sequence
from dataclasses import replace

from .._util.typing import FloatArray
from ..fit.effects import Effects
from ..fit.estimate import Estimate
from ..fit.scores import Scores
from ..panel.factor import Factor, Slope


def cr0(scores: Scores, groups: Factor) -> Estimate:
    """The sum over clusters of the outer product of their summed influence."""
    return _one_way(groups, "CR0", _sandwich(scores, groups))


def cr1(
    scores: Scores, groups: Factor, *, use_correction: bool = True, df_correction: bool = True
) -> Estimate:
    """CR0 times G / (G - 1) * (n - 1) / (n - K), with G - 1 degrees of freedom.

    As in statsmodels, `use_correction` turns off the factor, and `df_correction` the G - 1.
    """
    factor = small_sample_factor(scores, groups) if use_correction else 1.0
    label = "CR1" if use_correction else "CR0"
    estimate = _one_way(groups, label, factor * _sandwich(scores, groups))
    return estimate if df_correction else replace(estimate, df=scores.df_resid)


def cluster_influence(scores: Scores, groups: Factor) -> FloatArray:
    """(G, k) each cluster's share of the estimation error."""
    return groups.sum(scores.design, scores.resid) @ scores.root_bread @ scores.root_bread.T


def small_sample_factor(scores: Scores, groups: Factor) -> float:
    """G / (G - 1) * (n - 1) / (n - K)."""
    return groups.n_levels / (groups.n_levels - 1) * row_factor(scores, [groups])


def row_factor(scores: Scores, dimensions: Sequence[Factor]) -> float:
    """(n - 1) / (n - K), where K leaves out effects nested in any of `dimensions`.

    Summing within clusters already pays for those. As in fixest, the constant counts, each other
    effect counts its levels but one, and absorbed slopes count as they would among the regressors.
    """
    n, n_params, effects = scores.n_observations, len(scores.params), scores.effects
    if effects:
        levels = [f for f in effects.factors if not isinstance(f, Slope)]
        crossed = [f for f in levels if all(f.parents_in(d) is None for d in dimensions)]
        absorbed = sum(f.n_levels - 1 for f in crossed) + bool(levels)
        if effects.has_slopes:
            absorbed += effects.rank - (Effects(levels).rank if levels else 0)
        # Redundant levels must not use up every row.
        n_params += absorbed if n_params + absorbed < n else effects.rank
    return (n - 1) / (n - n_params)


def describe(*dimensions: Factor) -> str:
    """The start of every clustered method's note."""
    sizes = " and ".join(f"{d.name} ({d.n_levels:,} clusters)" for d in dimensions)
    return f"Standard errors are clustered by {sizes}"


def _sandwich(scores: Scores, groups: Factor) -> FloatArray:
    sums = cluster_influence(scores, groups)
    return sums.T @ sums


def _one_way(groups: Factor, label: str, cov: FloatArray) -> Estimate:
    note = f"{describe(groups)}, {label}."
    return Estimate(cov, label, df=groups.n_levels - 1, notes=(note,), groups=(groups,))
