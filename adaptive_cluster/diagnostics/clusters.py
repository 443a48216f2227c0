"""How much each cluster weighs in a fit, and how many clusters there are in effect."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._util.options import listed
from .._util.tables import Report, frame_table, number, text_table
from .._util.typing import BoolArray, FloatArray
from ..covariance.classical import nonrobust, row_leverage
from ..covariance.cluster import cr1
from ..covariance.cr3 import leave_one_out
from ..covariance.leverage.adjustment import adjust
from ..covariance.leverage.hat import ClusterHat
from ..discovery.names import cluster_names
from ..exceptions import InferenceError, LimitError
from ..fit.estimate import caution
from ..fit.scores import Scores
from ..panel.engines.source import reading_again
from ..panel.factor import Factor
from ..plots.estimates import plot_influence
from ..results.base import RobustResults
from .inputs import (
    collinearity_notes,
    columns_of_interest,
    one_grouping,
    our_results,
    own_groups,
    require_least_squares,
    require_residuals,
)

_FEW_EFFECTIVE = 12
_LABELS = {
    "coef": "Estimate",
    "least_without": "Smallest, leaving one out",
    "most_without": "Largest, leaving one out",
    "max_partial_leverage": "Largest partial leverage",
    "treated_clusters": "Clusters where it is not zero",
    "effective_clusters": "Effective clusters, rho = 0",
    "effective_clusters_rho1": "Effective clusters, rho = 1",
    "icc_regressor": "Correlation of the regressor",
    "icc_residual": "Correlation of the residual",
    "moulton": "Moulton factor (of variance)",
    "design_effect": "CR1 variance over nonrobust",
}
_STYLES = {
    "treated_clusters": "{:,.0f}",
    "effective_clusters": "{:,.1f}",
    "effective_clusters_rho1": "{:,.1f}",
    "moulton": "{:,.2f}",
    "design_effect": "{:,.2f}",
}


@dataclass(frozen=True, eq=False, repr=False)
class ClusterDiagnostics:
    """What `cluster_diagnostics` returns.

    Attributes
    ----------
    sizes, leverage : Series
        Each cluster's rows, and the trace of its block of the hat matrix.
    partial_leverage, leave_one_out : DataFrame
        Clusters by coefficients: the cluster's share of the regressor's identifying variation,
        and the estimate without the cluster (NaN if there is none).
    coefficients : DataFrame
        For each coefficient, ``effective_clusters``, ``effective_clusters_rho1``, ``moulton``,
        ``icc_regressor``, ``icc_residual``, ``design_effect`` (the CR1 variance over the
        nonrobust one), ``treated_clusters``, and the extremes of the above.
    hansen_lee : Series
        ``max_share``, ``max_squared_size`` and ``sum_squared_sizes``, each over the rows.
    notes : tuple of str
    names : Series
        What the summary and the plot call each cluster: a discovered one goes by its members.
    """

    sizes: pd.Series
    leverage: pd.Series
    partial_leverage: pd.DataFrame
    leave_one_out: pd.DataFrame
    coefficients: pd.DataFrame
    hansen_lee: pd.Series
    notes: tuple[str, ...]
    names: pd.Series
    _name: str
    _shown: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each cluster.

        The columns are ``size``, ``leverage`` and, for a coefficient x, ``partial_leverage[x]``
        and ``leave_one_out[x]``.
        """
        by_coefficient = {
            "partial_leverage": self.partial_leverage,
            "leave_one_out": self.leave_one_out,
        }
        named = [
            frame.add_prefix(f"{what}[").add_suffix("]") for what, frame in by_coefficient.items()
        ]
        return pd.concat([self.sizes, self.leverage, *named], axis=1)

    def summary(self) -> Report:
        """The clusters, each coefficient and the size conditions, as text, HTML or LaTeX."""
        spread = pd.DataFrame({"Rows": self.sizes, "Leverage": self.leverage})
        spread = spread.agg(["min", "median", "mean", "max"]).T
        spread["largest in"] = [self._largest(self.sizes), self._largest(self.leverage)]
        title = f"Diagnostics of {len(self.sizes):,} clusters ({self._name})"
        tables = [frame_table(spread, title, dict.fromkeys(spread.columns, ",.6g"))]
        for start in range(0, len(self._shown), 3):
            names = self._shown[start : start + 3]
            rows = [
                [label, *(_shown(self.coefficients.loc[name, key], key) for name in names)]
                for key, label in _LABELS.items()
            ]
            moved = [
                (self.leave_one_out[n] - self.coefficients.loc[n, "coef"]).abs() for n in names
            ]
            rows.insert(3, ["Cluster that moves it most", *map(self._largest, moved)])
            tables.append(text_table(rows, ["", *names]))
        conditions = [
            ("Largest size / rows", "near 0, for consistency"),
            ("Largest size squared / rows", "near 0, for normality"),
            ("Sum of squared sizes / rows", "bounded, for normality"),
        ]
        rows = [[*pair, f"{x:,.4g}"] for pair, x in zip(conditions, self.hansen_lee, strict=True)]
        tables.append(
            text_table(rows, ["Hansen-Lee conditions", "should be", "value"], aligns="ll")
        )
        return Report(tables, self.notes)

    def plot(self, ax: Any = None, *, param: str | None = None) -> Any:
        """Draw the leave-one-out estimates of `param` against partial leverage; return the Axes."""
        param = self._shown[0] if param is None else param
        if param not in self.leave_one_out:
            raise ValueError(f"No coefficient {param!r}. There are {listed(self._shown, 10)}.")
        coef = self.coefficients.loc[param, "coef"]
        leverage, without = (
            frame[param].set_axis(self.names)
            for frame in (self.partial_leverage, self.leave_one_out)
        )
        return plot_influence(leverage, without, coef, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _largest(self, values: pd.Series) -> str:
        return "" if values.isna().all() else str(self.names.iloc[values.argmax()])


@reading_again
def cluster_diagnostics(
    results: Any, groups: Any = None, *, params: Any = None
) -> ClusterDiagnostics:
    r"""Measure how evenly the clusters inform each coefficient.

    Parameters
    ----------
    results
        A least-squares fit, ours or another package's.
    groups : optional
        A name, values or a `Clustering`. The default is the fit's clusters, or else its entities.
    params : str or list of str, optional
        The coefficients that the summary shows. The frames hold all.

    Returns
    -------
    ClusterDiagnostics

    Notes
    -----
    Let :math:`\tilde x` be a regressor with the others and the effects partialled out. Cluster
    g has the partial leverage :math:`\tilde x_g' \tilde x_g / \tilde x' \tilde x`. The effective
    number of clusters is :math:`(\sum_g \gamma_g)^2 / \sum_g \gamma_g^2`, where :math:`\gamma_g`
    is the variance that g adds to the estimate when the errors within it have correlation 0, or
    1. The Moulton factor is :math:`1 + (\sum_g n_g^2 / n - 1) \rho_{\tilde x} \rho_u`.

    Examples
    --------
    >>> import adaptive_cluster as ac
    >>> income = ac.datasets.load_state_income()
    >>> res = ac.ols("np.log(income_pc) ~ year", income).fit("cluster", {"groups": "division"})
    >>> found = ac.cluster_diagnostics(res)
    >>> found.sizes.idxmax(), round(float(found.coefficients.loc["year", "effective_clusters"]), 1)
    ('Mountain', 8.0)
    """
    results = our_results(results)
    scores = results._scores
    require_least_squares(scores, "cluster_diagnostics", "leverage comes from its hat matrix")
    shown = [scores.names[j] for j in columns_of_interest(results, params)]
    require_residuals(scores)
    clusters, notes = _clusters(results, groups)
    notes += collinearity_notes(results, shown)
    index, names = clusters.named_levels, list(scores.names)
    called = cluster_names(clusters, scores.entity)

    # Each column is a regressor with the others partialled out, scaled to length one.
    partialled = scores.basis @ scores.root_bread.T / np.sqrt(scores.bread.diagonal())
    partial = clusters.sum(partialled**2)
    leverage, without = np.full(len(index), np.nan), np.full(partial.shape, np.nan)
    try:
        leverage = clusters.sum(row_leverage(scores))
    except LimitError:
        notes.append(caution("Leverage is left out: the absorbed effects have too many levels."))
    try:
        without = _estimates_without(scores, clusters, partial)
    except LimitError:
        notes.append(
            caution("Leaving one out is skipped: there are too many clusters and effects.")
        )
    else:
        notes += _indispensable(pd.DataFrame(without, called, names)[shown])

    sizes, n = scores.sizes(clusters).astype(float), scores.n_observations
    root = 1.0 if scores.weights is None else np.sqrt(scores.weights)[:, np.newaxis]
    shared = clusters.sum(partialled * root) ** 2
    cancels = shared.sum(axis=0) <= 1e-16 * ((partialled * root) ** 2).sum(axis=0)
    icc_x, icc_u = (_correlation(scores, values, clusters) for values in (partialled, scores.resid))
    moulton = 1 + (sizes @ sizes / n - 1) * np.nan_to_num(icc_x * icc_u)
    if scores.pooling is not None and scores.pooling.mirror is not None:
        icc_x = icc_u = moulton = np.full(len(names), np.nan)
        notes.append("With weights, sums by cell do not give the intraclass correlations.")
    columns = {
        "coef": scores.params,
        "least_without": np.fmin.reduce(without),
        "most_without": np.fmax.reduce(without),
        "max_partial_leverage": partial.max(axis=0),
        "treated_clusters": (clusters.sum(np.abs(scores.raw_exog)) > 0).sum(axis=0),
        "effective_clusters": _effective_number(partial),
        "effective_clusters_rho1": _effective_number(np.where(cancels, np.nan, shared)),
        "icc_regressor": icc_x,
        "icc_residual": icc_u,
        "moulton": moulton,
        "design_effect": cr1(scores, clusters).cov.diagonal() / nonrobust(scores).cov.diagonal(),
    }
    coefficients = pd.DataFrame(columns, index=names)
    conditions = {
        "max_share": sizes.max() / n,
        "max_squared_size": sizes.max() ** 2 / n,
        "sum_squared_sizes": sizes @ sizes / n,
    }
    return ClusterDiagnostics(
        sizes=pd.Series(scores.sizes(clusters), index, name="size", copy=True),
        leverage=pd.Series(leverage, index, name="leverage"),
        partial_leverage=pd.DataFrame(partial, index, names),
        leave_one_out=pd.DataFrame(without, index, names),
        coefficients=coefficients,
        hansen_lee=pd.Series(conditions),
        notes=(*notes, *_readings(coefficients.loc[shown], scores)),
        names=pd.Series(list(called), index, name="name"),
        _name=clusters.name,
        _shown=tuple(shown),
    )


def _clusters(results: RobustResults, groups: Any) -> tuple[Factor, list[str]]:
    scores = results._scores
    if groups is not None:
        return one_grouping(scores, groups, "groups"), []
    own = own_groups(results)
    if len(own) == 1:
        return own[0], []
    if own:
        fewest = min(own, key=lambda dimension: dimension.n_levels)
        note = (
            f"Of {len(own)} dimensions this is the one with fewest clusters; groups= picks another."
        )
        return fewest, [note]
    if scores.entity is None or scores.entity.n_levels < 2:
        raise InferenceError("The fit has no clusters and no entities. Pass groups='column'.")
    return scores.entity, ["The fit does not rest on clusters, so these are its entities."]


def _estimates_without(scores: Scores, clusters: Factor, partial: FloatArray) -> FloatArray:
    changes, lost = leave_one_out(scores, clusters)
    if lost.any():
        changes = np.where(lost & _sole_source(scores, clusters, partial), np.nan, changes)
    return scores.params + changes


def _sole_source(scores: Scores, clusters: Factor, partial: FloatArray) -> BoolArray:
    """(G, k) whether a coefficient is not identified without a cluster.

    Part of its partial leverage then lies in the null space of the cluster's block of I - H.
    """
    in_range = adjust(ClusterHat(scores, clusters), -0.5, equal_variances=False).own
    root = scores.root_bread
    kept = ((root @ in_range) * root).sum(axis=2) / scores.bread.diagonal()
    return partial - kept > 1e-8 * partial + 1e-12


def _effective_number(variances: FloatArray) -> FloatArray:
    return variances.sum(axis=0) ** 2 / (variances**2).sum(axis=0)


def _correlation(scores: Scores, values: FloatArray, clusters: Factor) -> FloatArray:
    """The mean product of two rows of one cluster, over the mean square."""
    sizes = scores.sizes(clusters).astype(float)
    totals = clusters.sum((values.T * np.sqrt(scores.frequencies)).T)
    squares = (values**2).sum(axis=0)
    scale = squares * (sizes @ (sizes - 1)) / scores.n_observations
    return ((totals**2).sum(axis=0) - squares) / np.where(scale > 0, scale, np.nan)


def _indispensable(without: pd.DataFrame) -> list[str]:
    return [
        f"{name!r} cannot be estimated without {listed(column.index[column.isna()])}."
        for name, column in without.items()
        if column.isna().any()
    ]


def _readings(coefficients: pd.DataFrame, scores: Scores) -> list[str]:
    """What the figures say, in words."""
    flips = (coefficients["least_without"] < 0) & (coefficients["most_without"] > 0)
    findings = {
        f"In effect fewer than {_FEW_EFFECTIVE} clusters inform {{}}, so CR1 will reject too "
        "often; use inference='cr2' or 'wild'.": coefficients["effective_clusters"]
        < _FEW_EFFECTIVE,
        "Leaving out one cluster can change the sign of {}.": flips,
        "Only one or two clusters are treated by {}; no clustered error is reliable then.": (
            coefficients["treated_clusters"] <= 2
        ),
        "The Moulton factor understates the dependence for {}: it sees only a shock that all rows "
        "of a cluster share, not one that changes over time.": (
            coefficients["design_effect"] > 2 * coefficients["moulton"].clip(lower=1)
        ),
        "A shock common to a whole cluster does not move {}, since effects absorb it; so rho = 1 "
        "has no figure.": (coefficients["effective_clusters_rho1"].isna()),
    }
    notes = [
        text.format(listed(coefficients.index[which]))
        for text, which in findings.items()
        if which.any()
    ]
    if scores.effects:
        notes.append("Leverage includes that of the absorbed effects.")
    return [
        *notes,
        "The Hansen-Lee conditions allow any dependence within a cluster. They describe limits "
        "and have no cut-off: where they fail, prefer inference that is made for few clusters.",
    ]


def _shown(value: float, key: str) -> str:
    return (
        "" if np.isnan(value) else _STYLES[key].format(value) if key in _STYLES else number(value)
    )
