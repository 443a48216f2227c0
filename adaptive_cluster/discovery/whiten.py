"""From raw series to innovations whose correlations have one known null distribution."""

import numpy as np

from .._util.typing import BoolArray, FloatArray

# Innovations are cut at this many mean absolute deviations: 2.4 standard deviations if normal.
_CLIP = 3.0
# Each period's scale is shrunk towards one as if by this many more entities.
_PRIOR_ENTITIES = 5
_MAX_PERSISTENCE = 0.99


def innovations(values: FloatArray, observed: BoolArray, *, time_effects: bool) -> FloatArray:
    """Remove persistence, common volatility and heavy tails from (entity, period) `values`.

    Each row comes back with mean zero and mean square one over its observed periods, or as
    zeros if the series is constant. Every step is continuous in the data, so rounding error
    cannot reorder anything, as it could with ranks.
    """
    counts = np.maximum(observed.sum(axis=1), 1)
    noise = 1e-11 * np.abs(values).max(axis=1) + 1e-14 * np.abs(values).max()
    series = _centred(values, observed, counts)
    moving = np.abs(series).max(axis=1) > noise
    if not moving.all():
        series[~moving] = 0
        observed = observed & moving[:, np.newaxis]
    if not moving.any():
        return series
    series /= np.abs(series).max()
    if time_effects:
        series = _centred(_without_common_part(series, observed, moving), observed, counts)
    series = _centred(_prewhitened(series, observed, counts), observed, counts)

    size = np.abs(series)
    by_entity = _inverse(size.sum(axis=1) / counts)
    by_period = (observed.sum(axis=0) + _PRIOR_ENTITIES) / (by_entity @ size + _PRIOR_ENTITIES)
    series *= by_period
    series *= _inverse(size @ by_period / counts)[:, np.newaxis]
    return standardized(np.clip(series, -_CLIP, _CLIP, out=series), observed)


def standardized(series: FloatArray, observed: BoolArray) -> FloatArray:
    """Rows with mean zero and mean square one over their observed periods."""
    counts = np.maximum(observed.sum(axis=1), 1)
    series = _centred(series, observed, counts)
    spread = np.sqrt(row_products(series, series) / counts)
    series *= _inverse(np.where(spread > 1e-9, spread, 0))[:, np.newaxis]
    return series


def row_products(a: FloatArray, b: FloatArray) -> FloatArray:
    """The inner product of each row of `a` with that of `b`."""
    return np.einsum("it,it->i", a, b)


def cancels_by_period(values: FloatArray) -> bool:
    """Whether (entity, period) `values` sum to zero in every period, as after time effects."""
    return bool(np.abs(values.sum(axis=0)).sum() <= 1e-6 * np.abs(values).sum())


def _centred(values: FloatArray, observed: BoolArray, counts: FloatArray) -> FloatArray:
    centred = values - (values.sum(axis=1) / counts)[:, np.newaxis]
    return centred if observed.all() else centred * observed


def _inverse(values: FloatArray) -> FloatArray:
    return (values > 0) / np.where(values > 0, values, 1)


def _without_common_part(series: FloatArray, observed: BoolArray, moving: BoolArray) -> FloatArray:
    """Take out time effects again, with less weight on volatile entities.

    A plain period mean passes the shocks of a volatile entity on to all the others, which
    then seem to move together.
    """
    changes = np.diff(series, axis=1) * (observed[:, 1:] & observed[:, :-1])
    variance = row_products(changes, changes) / np.maximum(observed.sum(axis=1), 1)
    weights = moving / np.maximum(variance, np.median(variance[moving]) or 1.0)
    return (series - (weights @ series) * _inverse(weights @ observed)) * observed


def _prewhitened(series: FloatArray, observed: BoolArray, counts: FloatArray) -> FloatArray:
    """Each entity's AR(1) innovations; after a gap, the error of the forecast across it."""
    now, before = series[:, 1:], series[:, :-1]
    pairs = (observed[:, 1:] & observed[:, :-1]).sum(axis=1)
    rho = row_products(now, before) * _inverse(row_products(series, series))
    rho *= (counts - 1) / np.maximum(pairs, 1)
    # The estimate is biased towards zero by about (1 + 4 rho) / T.
    rho = np.clip(rho + (1 + 4 * rho) / counts, -_MAX_PERSISTENCE, _MAX_PERSISTENCE)
    result = np.empty_like(series)
    result[:, 1:] = now - rho[:, np.newaxis] * before
    result[:, 0] = series[:, 0] * np.sqrt(1 - rho**2)
    if observed.all():
        return result
    last_seen = np.maximum.accumulate(np.where(observed, np.arange(series.shape[1]), -1), axis=1)
    entity, previous = np.nonzero(observed[:, 1:] & ~observed[:, :-1])
    last, period = last_seen[entity, previous], previous + 1
    carried = np.where(last < 0, 0, rho[entity] ** (period - last))
    error = series[entity, period] - carried * series[entity, last]
    result[entity, period] = error * np.sqrt((1 - rho[entity] ** 2) / (1 - carried**2))
    return result * observed
