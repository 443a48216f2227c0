"""What every diagnostic reads from its arguments: our results, coefficients and groups."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._util.options import listed, suggestion
from .._util.typing import FloatArray
from ..covariance.groups import clusters_by_row, resolve_groups
from ..exceptions import InferenceError
from ..fit.estimate import caution
from ..fit.scores import Scores
from ..interop.adapt import get_robustcov_results
from ..panel.factor import Factor
from ..results.base import RobustResults

# A categorical with more levels than this is taken for a set of fixed effects.
_MOST_LEVELS = 8


def our_results(results: Any) -> RobustResults:
    """`results` if they are ours; else the same fit, with the clusters that it names."""
    if isinstance(results, RobustResults):
        return results
    plain: Any = get_robustcov_results(results, "HC0")
    return plain if plain._known_groups() is None else plain.get_robustcov_results("cluster")


def require_least_squares(scores: Scores, function: str, reason: str) -> None:
    if not scores.is_least_squares:
        raise InferenceError(
            f"{function} needs a least-squares fit, since {reason}, and this is {scores.family}. "
            "Fit the linear model with ols()."
        )


def require_residuals(scores: Scores) -> None:
    if scores.df_resid <= 0 or not scores.resid.any():
        raise InferenceError(
            "The fit is perfect, so it has no residuals to examine. Check that the outcome is "
            "not made from the regressors, and that rows outnumber parameters."
        )


def collinearity_notes(results: Any, names: Sequence[str]) -> list[str]:
    """statsmodels keeps collinear columns; say so if that changes what `names` mean here."""
    aliasing = results._aliasing
    if aliasing is None:
        return []
    identified = dict(zip(results._names, aliasing.identifies(results._each), strict=True))
    unclear = [name for name in names if not identified[name]]
    dropped = [name for name in results._names if name not in results._scores.names]
    message = (
        f"The fit cannot identify {listed(unclear)}, so these figures are for the model without "
        f"{listed(dropped)}. Take collinear regressors out."
    )
    return [caution(message)] if unclear else []


def outcome_of(results: Any) -> FloatArray:
    """The outcome of a least-squares fit, on the rows that it uses."""
    return results._fit.sample.endog


def column_of(scores: Scores, name: Any) -> int:
    """The position of the coefficient `name`."""
    if name not in scores.names:
        raise ValueError(
            f"No coefficient {name!r} was estimated.{suggestion(name, scores.names)} "
            f"There are {listed(scores.names, 10)}."
        )
    return scores.names.index(name)


def columns_of_interest(results: RobustResults, params: Any) -> list[int]:
    """The coefficients that `params` names; by default all but a constant and fixed effects."""
    scores = results._scores
    if params is not None:
        names = list(dict.fromkeys(params if pd.api.types.is_list_like(params) else [params]))
        if not names:
            raise ValueError("params is empty. Name a coefficient, or leave params out.")
        return [column_of(scores, name) for name in names]
    term_of = {column.name: column.term_name for column in results._columns}
    terms = [term_of[name] for name in scores.names]
    n_levels = Counter(terms)
    varies = scores.raw_exog.min(axis=0) < scores.raw_exog.max(axis=0)
    chosen = [j for j, term in enumerate(terms) if varies[j] and n_levels[term] <= _MOST_LEVELS]
    return chosen or list(range(len(terms)))


def own_groups(results: RobustResults) -> list[Factor]:
    """The dimensions that `results` is clustered on, if any."""
    if results._estimate.groups:
        return list(results._estimate.groups)
    clusters = results.clusters
    if clusters is None or clusters.n_clusters < 2:
        return []
    return [clusters_by_row(results._scores, clusters)]


def one_grouping(scores: Scores, spec: Any, role: str) -> Factor:
    """One label for each row, from a name, values or a `Clustering`."""
    first, *others = resolve_groups(scores, spec)
    if others:
        raise ValueError(
            f"{role} must be one grouping, not {len(others) + 1}. To combine columns into one "
            "label, nest them: [['a', 'b']]."
        )
    if first.name == "groups":
        return Factor(first.codes, first.levels, role)
    return first
