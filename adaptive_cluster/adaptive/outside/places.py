"""The default with `coordinates`: compact clusters, and a fitted model of what links them.

The map is halved again and again into clusters of equally many places. CR2 on those allows any
dependence inside them. For the rest, the residuals are taken for a spatial field plus noise.
That model says, given the regressor, how far CR2 falls short, and with how many degrees of
freedom. A regressor that is not itself smooth in space needs no widening, whatever the field.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg, special

from ..._util.storage import stored_as
from ..._util.typing import BoolArray, FloatArray, IntArray
from ...fit.estimate import Estimate
from ...fit.scores import Scores
from ...inference.few_treated import ClusterPaths
from ...panel.coordinates import bisect, distances, read_places
from ...panel.factor import sum_by_code
from ..by_contrast import leverage_shares
from ..constants import HALVINGS
from .clustered import Widened, as_factor, clustered, leverage_forms, units_of, widened_cr2

# The model is fitted to cells, four to a cluster, and checked on regions of eight clusters.
_TO_CELLS, _TO_REGIONS = 2, 3
# The grid of models: the field's range over the median distance, and its share of the variance.
_RANGES = (1 / 27, 1 / 9, 1 / 3, 1)
_SHARES = np.array([0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.999])


def by_places(scores: Scores, *, coordinates: Any, distance: str = "great-circle") -> Estimate:
    """Inference that allows for dependence between near places, at a range read from the fit."""
    places = read_places(scores.rows, coordinates, scores.entity, distance)
    places.require(5, "cov_type='adaptive' with coordinates")
    used, cell_of_place = np.unique(
        bisect(places.points, HALVINGS + _TO_CELLS), return_inverse=True
    )
    centres = sum_by_code(cell_of_place, places.points, len(used))
    centres /= np.bincount(cell_of_place)[:, np.newaxis]
    clusters, regions = (
        np.unique(used >> steps, return_inverse=True)[1]
        for steps in (_TO_CELLS, _TO_CELLS + _TO_REGIONS)
    )
    cells = as_factor(cell_of_place[places.of_rows.codes], "cell")
    groups = as_factor(clusters[cells.codes], "spatial cluster")
    homes = units_of(scores).parents_in(places.of_rows)
    evidence = {"coordinates": places.coordinates[homes], "spherical": places.spherical}
    cr2, base = clustered(scores, groups, "places", evidence)

    fit = scores.working_model
    paths = ClusterPaths(fit, cells)
    method = Field(
        base,
        fit.root_bread,
        centres=centres,
        spherical=places.spherical,
        clusters=clusters,
        regions=regions,
        loadings=np.array([paths.totals(x * np.sqrt(paths.weights)) for x in fit.basis.T]),
        leverage=leverage_forms(fit.basis, cells),
        scores=cells.sum(fit.basis, fit.resid),
        means=paths.means,
        seen=paths.seen,
    )
    estimate, widening = widened_cr2(scores, cr2, method)
    return estimate.noting(
        f"Standard errors are clustered on {groups.n_levels} compact groups of the "
        f"{len(places):,} places (CR2), and {widening}, which is taken to fade with distance."
    )


@stored_as("field")
@dataclass(frozen=True, eq=False)
class Field(Widened):
    """A fit's sums by cell of the map, along each axis of its basis.

    `loadings` (k, cell, period) weight the cells' mean residuals `means`, and `scores` (cell, k)
    are what the rows themselves give.
    """

    centres: FloatArray
    spherical: bool
    clusters: IntArray
    regions: IntArray
    loadings: FloatArray
    leverage: FloatArray
    scores: FloatArray
    means: FloatArray
    seen: BoolArray

    def ratios(self, turned: FloatArray) -> tuple[FloatArray, FloatArray]:
        area = _map_of(self.centres.tobytes(), self.centres.shape[1], self.spherical)
        distinct, places = np.unique(turned, axis=0, return_inverse=True)
        found = np.array([_guard(_FieldFit(area, self, one), self) for one in distinct])
        return found[places.ravel(), 0], found[places.ravel(), 1]


@dataclass(frozen=True, eq=False)
class _Map:
    """What depends on the locations alone: the models of the cells.

    For each range, `fields` holds the cells' correlations, `centred` those of their deviations
    from the mean, and `values` and `axes` the eigenpairs of that; the values average one.
    """

    fields: FloatArray
    centred: FloatArray
    values: FloatArray
    axes: FloatArray


@lru_cache(maxsize=2)
def _map_of(raw: bytes, n_axes: int, spherical: bool) -> _Map:
    """Kept for the next fit on the same places, as in a table of models or a placebo study."""
    centres = np.frombuffer(raw).reshape(-1, n_axes)
    apart = distances(centres, centres, spherical)
    fields = np.exp(-apart / np.median(apart) / np.reshape(_RANGES, (-1, 1, 1)))
    contrasts = linalg.helmert(len(centres))
    values, axes = np.linalg.eigh(contrasts @ fields @ contrasts.T)
    scale = values.mean(axis=1, keepdims=True)
    values, axes = np.maximum(values / scale, 0), contrasts.T @ axes
    centred = (axes * values[:, np.newaxis]) @ axes.transpose(0, 2, 1)
    return _Map(fields / scale[..., np.newaxis], centred, values, axes)


def _guard(fit: "_FieldFit", field: Field) -> tuple[float, float]:
    """The factor on a contrast's CR2, and what to add to one over its degrees of freedom."""
    fine, coarse = fit.shortfall(field.clusters), fit.shortfall(field.regions)
    ratio, noise = max(fine.ratio, 1), fine.spread - fine.plain_spread
    # Scores may be dependent in a way that the model rules out, as when the slope varies over
    # the map. The regions then show more variance than it allows, and take over; their own
    # borders are charged half as much again.
    if fine.variance > 0 and coarse.variance * coarse.ratio > fine.variance * ratio:
        excess = coarse.variance * coarse.ratio / (fine.variance * ratio)
        pvalue = special.chdtrc(1 / coarse.spread, excess / coarse.spread)
        share = max(1 - pvalue / 0.05, 0)
        ratio *= excess ** (1.5 * share)
        noise += share * (coarse.spread - fine.spread)
    return ratio, max(noise, 0)


@dataclass(frozen=True)
class _Shortfall:
    """A clustered variance, the model's factor on it, and one over its degrees of freedom.

    `plain_spread` is that reciprocal if the residuals were independent.
    """

    variance: float
    ratio: float
    spread: float
    plain_spread: float


class _FieldFit:
    """The models of the grid, weighted by their likelihood, as one contrast sees them.

    Two cells' scores have the covariance ``correlation * products``, where `products` pairs
    their loadings over time through the residuals' own covariance over time.
    """

    def __init__(self, area: _Map, field: Field, turned: FloatArray) -> None:
        n_cells, self.area = len(field.centres), area
        self.leverage = leverage_shares(field.leverage, turned[np.newaxis])[:, 0]
        self.scores = field.scores @ turned
        loadings = np.tensordot(turned, field.loadings, 1)
        common = field.means.sum(axis=0) / field.seen.sum(axis=0)
        resid = (field.means - common) * field.seen
        self.within = np.square(self.scores - (loadings * field.means).sum(axis=1)).sum()
        paired = loadings @ _narrowed(resid).T
        self.products = paired @ paired.T / (n_cells - 1)
        self.weights, self.scales = _likelihoods(area, resid @ _narrowed(loadings).T)

    def shortfall(self, labels: IntArray) -> _Shortfall:
        """Compare the true variance with the mean of CR2 on the groups `labels` of the cells."""
        area, n_cells = self.area, len(labels)
        members = np.eye(labels.max() + 1)[labels].T
        leverage = members @ self.leverage
        inflation = 1 / np.sqrt(np.maximum(1 - leverage, 1e-12))
        # From the groups' errors to their adjusted scores, once the coefficient is fitted.
        fitted = (np.eye(len(members)) - leverage[:, np.newaxis]) * inflation[:, np.newaxis]
        adjusted, plain = fitted @ members, (fitted * leverage) @ fitted.T
        variance = float(np.square(members @ self.scores * inflation).sum())
        if np.trace(plain) < 1e-6:
            return _Shortfall(variance, 1.0, 1.0, 1.0)

        def over_models(noise: FloatArray, fields: FloatArray, pairs: FloatArray) -> FloatArray:
            shared = np.tensordot(fields, pairs)[:, np.newaxis]
            mixed = (1 - _SHARES) * np.vdot(noise, pairs) + _SHARES * shared
            return np.maximum(self.scales * mixed + self.within, np.finfo(float).tiny)

        demeaned = np.eye(n_cells) - 1 / n_cells
        true = over_models(np.eye(n_cells), area.fields, self.products)
        seen = over_models(demeaned, area.centred, adjusted.T @ adjusted * self.products)
        # Where the clustered variance sees nothing at all, no factor can mend it.
        logs = np.log(true / np.where(seen > 1e-8 * true, seen, true))
        mean = np.vdot(self.weights, logs)
        doubt = np.vdot(self.weights, (logs - mean) ** 2) / 2

        mass = self.weights * self.scales
        model = (mass @ (1 - _SHARES)).sum() * demeaned
        model += np.tensordot(mass @ _SHARES, area.centred, 1)
        cov = adjusted @ (model * self.products) @ adjusted.T + self.within * plain
        return _Shortfall(variance, np.exp(mean + doubt), _spread(cov) + doubt, _spread(plain))


def _likelihoods(area: _Map, series: FloatArray) -> tuple[FloatArray, FloatArray]:
    """(range, share) each model's weight and fitted variance, from a series for each cell."""
    shape = len(_RANGES), len(_SHARES)
    if not series.any():
        return np.full(shape, 1 / np.prod(shape)), np.ones(shape)
    series = series / np.abs(series).max()
    energy = np.square(series.T @ area.axes).sum(axis=1)
    energy /= energy.mean(axis=1, keepdims=True)
    shares = _SHARES[:, np.newaxis]
    spectra = 1 - shares + shares * area.values[:, np.newaxis]
    scales = (energy[:, np.newaxis] / spectra).mean(axis=2)
    deviance = np.log(spectra).sum(axis=2) + energy.shape[1] * np.log(scales)
    n_series = 1 / _spread(series.T @ series)
    weights = np.exp(n_series * (deviance.min() - deviance) / 2)
    return weights / weights.sum(), scales


def _narrowed(series: FloatArray) -> FloatArray:
    """No more rows than columns, with the same products between the columns."""
    return np.asarray(np.linalg.qr(series, mode="r"))


def _spread(cov: FloatArray) -> float:
    """One over Satterthwaite's degrees of freedom for a sum of squares with this covariance."""
    total = np.trace(cov)
    return float(np.square(cov / total).sum()) if total > 0 else 1.0
