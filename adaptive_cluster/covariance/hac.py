"""Covariances that allow for dependence over time: Driscoll-Kraay, EWC and panel Newey-West."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.fft import dct

from .._util.limits import MAX_CELLS, check_limit
from .._util.options import check_choice, check_count
from .._util.storage import stored_as
from .._util.typing import FloatArray, IntArray
from ..discovery.clustering import Clustering
from ..exceptions import InferenceError
from ..fit.estimate import Estimate, caution
from ..fit.scores import Scores
from ..panel.factor import Calendar, Factor, sum_by_code
from .cautions import with_period_caution
from .groups import clusters_by_row

Kernel = str | Callable[[int], FloatArray]

_KERNELS: dict[str, Callable[[int], FloatArray]] = {
    "bartlett": lambda maxlags: 1 - np.arange(maxlags + 1) / (maxlags + 1),
    "uniform": lambda maxlags: np.ones(maxlags + 1),
}
_ANY_DEPENDENCE = "Standard errors allow any dependence between entities, and serial correlation"


def driscoll_kraay(
    scores: Scores,
    *,
    maxlags: int | None = None,
    kernel: Kernel = "bartlett",
    use_correction: bool | str = "cluster",
) -> Estimate:
    """Newey-West on the scores summed within each period."""
    time = _periods(scores, "Driscoll-Kraay")
    weights = lag_weights(maxlags, kernel, time)
    cov = long_run_sum(time.sum(scores.influence), time.positions, weights)
    cov *= _correction(scores, use_correction, time.n_levels)
    notes = [f"{_ANY_DEPENDENCE} (Driscoll-Kraay, {len(weights) - 1} lags)."]
    if 2 * (len(weights) - 1) > time.span:
        notes.append(
            caution(
                f"maxlags={len(weights) - 1} is more than half of the {time.span} periods, which "
                "shrinks the standard errors towards zero. Use fewer lags, or cov_type='ewc'."
            )
        )
    estimate = Estimate(cov, "Driscoll-Kraay", df=time.n_levels - 1, notes=tuple(notes))
    return with_period_caution(estimate, scores, time)


def hac_groupsum(
    scores: Scores,
    *,
    maxlags: int | None = None,
    kernel: Kernel = "bartlett",
    weights_func: Kernel | None = None,
    use_correction: bool | str = "cluster",
    df_correction: bool = True,
) -> Estimate:
    """Driscoll-Kraay under statsmodels' name, with its keywords and normal critical values."""
    found = driscoll_kraay(
        scores, maxlags=maxlags, kernel=weights_func or kernel, use_correction=use_correction
    )
    df = found.df if df_correction else scores.df_resid
    return Estimate(found.cov, "hac-groupsum", df=df, use_t=False, notes=found.notes)


def hac_panel(
    scores: Scores,
    *,
    groups: Any = None,
    maxlags: int | None = None,
    kernel: Kernel = "bartlett",
    weights_func: Kernel | None = None,
    use_correction: bool | str = "hac",
    df_correction: bool = True,
) -> Estimate:
    """Newey-West within each entity; entities are independent."""
    units, time, inferred = _units_and_periods(scores, groups)
    weights = lag_weights(maxlags, weights_func or kernel, time)
    cov = long_run_within(scores.influence, units, time, weights)
    cov *= _correction(scores, use_correction, units.n_levels)
    note = (
        f"Standard errors allow serial correlation within each of {units.n_levels:,} independent "
        f"entities (Newey-West, {len(weights) - 1} lags).{inferred}"
    )
    df = units.n_levels - 1 if df_correction and units.n_levels > 1 else scores.df_resid
    return Estimate(cov, "hac-panel", df=df, use_t=False, notes=(note,))


@stored_as("hotelling")
@dataclass(frozen=True)
class Hotelling:
    """The degrees of freedom of a covariance that averages `df` independent outer products."""

    df: float

    def of_contrasts(self, contrasts: FloatArray) -> FloatArray:
        return np.full(len(contrasts), float(self.df))

    def of_joint(self, restrictions: FloatArray) -> float:
        return self.df


def ewc(scores: Scores, *, df: int | None = None) -> Estimate:
    """The mean square of the first `df` cosine transforms of the scores summed by period."""
    time = _periods(scores, "EWC")
    df = default_terms(time.n_levels) if df is None else check_count("df", df)
    if df >= time.n_levels:
        raise InferenceError(f"df={df} needs more than the {time.n_levels} periods. Lower it.")
    remedy = f"Round {time.name!r} to a coarser period, such as the day or the month."
    check_limit("period-by-coefficient cells", time.span * len(scores.params), MAX_CELLS, remedy)
    sums = sum_by_code(time.positions, time.sum(scores.influence), time.span)
    terms = dct(sums, axis=0, norm="ortho")[1 : df + 1]
    note = f"{_ANY_DEPENDENCE} (equal-weighted cosine estimator, {df} terms)."
    estimate = Estimate(terms.T @ terms * time.span / df, "EWC", df=Hotelling(df), notes=(note,))
    return with_period_caution(estimate, scores, time)


def default_lags(n_periods: int) -> int:
    """Newey and West's floor(4 (T / 100)^(2/9))."""
    return int(4 * (n_periods / 100) ** (2 / 9))


def default_terms(n_periods: int) -> int:
    """EWC's floor(0.4 T^(2/3)) cosine terms, and at least one."""
    return max(int(0.4 * n_periods ** (2 / 3) + 1e-9), 1)


def lag_weights(maxlags: int | None, kernel: Kernel, time: Calendar) -> FloatArray:
    """Weights of lags 0 to `maxlags`, or to `default_lags` if it is not given."""
    if maxlags is None:
        maxlags = default_lags(time.n_levels)
    maxlags = check_count("maxlags", maxlags, minimum=0)
    if maxlags >= time.span:
        raise InferenceError(
            f"maxlags={maxlags} needs more than the {time.span} periods. Lower it."
        )
    if not callable(kernel):
        check_choice("kernel", kernel, _KERNELS)
        kernel = _KERNELS[kernel]
    return np.asarray(kernel(maxlags), dtype=float)


def long_run_sum(sums: FloatArray, positions: IntArray, weights: FloatArray) -> FloatArray:
    """Add the products of rows of `sums`, weighted by the distance of their rising `positions`."""
    total = weights[0] * sums.T @ sums
    padded = np.append(weights, 0)
    for step in range(1, min(len(weights), len(sums))):
        lags = np.minimum(positions[step:] - positions[:-step], len(weights))
        product = (sums[step:].T * padded[lags]) @ sums[:-step]
        total += product + product.T
    return total


def long_run_within(
    influence: FloatArray, units: Factor, time: Calendar, weights: FloatArray
) -> FloatArray:
    """`long_run_sum` within each of `units`, added up."""
    cells = units.crossed_with(time)
    positions = np.empty(cells.n_levels, dtype=np.int64)
    # End to end on one axis, far enough apart that no lag reaches from one unit to the next.
    stride = time.span + len(weights)
    positions[cells.codes] = units.codes.astype(np.int64) * stride + time.positions[time.codes]
    return long_run_sum(cells.sum(influence), positions, weights)


def _periods(scores: Scores, method: str) -> Calendar:
    time = scores.require_time(method)
    if time.n_levels < 3:
        raise InferenceError(
            f"{method} needs many periods, and {time.name!r} has {time.n_levels}. "
            "Use cov_type='cluster' with known groups."
        )
    return time


def _units_and_periods(scores: Scores, groups: Any) -> tuple[Factor, Calendar, str]:
    """As in statsmodels, either of the two can be read off rows sorted by entity, then time."""
    units = scores.entity
    if isinstance(groups, Clustering):
        units = clusters_by_row(scores, groups)
    elif groups is not None:
        units = scores.rows.labels(groups, "groups")
    if units is None:
        scores.require_observations("hac-panel without an entity")
        time = scores.require_time("hac-panel")
        codes = np.concatenate([[0], np.cumsum(np.diff(time.codes) < 0)])
        units = Factor(codes, pd.RangeIndex(codes[-1] + 1), "entity")
        return units, time, " A new entity is taken to start wherever time steps back."
    if scores.time is not None:
        return units, scores.time, ""
    scores.require_observations("hac-panel without a time")
    codes = pd.Series(units.codes).groupby(units.codes).cumcount().to_numpy()
    span = codes.max() + 1
    time = Calendar(codes, pd.RangeIndex(span), "row", np.arange(span), "rows")
    return units, time, " With no time given, each entity's rows are taken as consecutive periods."


def _correction(scores: Scores, kind: bool | str, n_groups: int) -> float:
    if kind is False:
        return 1.0
    check_choice("use_correction (or False)", kind, ("hac", "cluster"))
    if kind == "hac" or n_groups == 1:
        return scores.n_observations / scores.df_resid
    return n_groups / (n_groups - 1) * (scores.n_observations - 1) / scores.df_resid
