"""The means that placebos have, with no dependence at all, when a model omits some dynamics.

Each shape is a (term of the weights, term of the residuals) matrix.
"""

from functools import lru_cache

import numpy as np

from ..._util.typing import FloatArray, IntArray
from ..cells import Cells
from ..constants import Tuning
from .cosines import cosines
from .laws import Laws


def lag_shapes(cells: Cells, tuning: Tuning) -> FloatArray:
    """A lagged outcome, an omitted lag or feedback: means that depend on the time between dates.

    They may also rise and fall with the variance of the residuals.
    """
    n_periods = cells.shape[1]
    shapes = _stationary_shapes(n_periods, tuning)
    if n_periods < tuning.volatile_periods:
        return shapes
    squares = np.einsum("it,it->t", cells.mass * cells.resid, cells.resid)
    matrix = cosines(n_periods).matrix
    volatile = matrix * (squares / (squares.mean() or 1) - 1)
    return np.concatenate([shapes, _echoes(n_periods, tuning.volatile_decays) @ volatile.T])


def path_shapes(weights: FloatArray, laws: Laws, tuning: Tuning) -> FloatArray:
    """An effect that follows any path after each change of `laws`.

    `weights` (term, law, entity) are those of the laws' own contrasts.
    """
    changes = laws.changes
    assert changes is not None
    # With one or two dates, leads would use up the periods before them, which are all the evidence.
    leads = np.arange(-tuning.leads * (laws.n_dates > 2) - 1, 0)
    knots = np.append(leads, _lags(changes.shape[2], tuning))
    dates = np.flatnonzero(changes.any(axis=(0, 1)))
    by_date = np.tensordot(weights, changes[:, :, dates], (2, 1))
    by_date = by_date.reshape(len(weights), -1, len(dates)).swapaxes(0, 1)
    shapes = _responses(by_date, dates, knots, changes.shape[2])
    return shapes.reshape(-1, *shapes.shape[2:])


@lru_cache(maxsize=4)
def _stationary_shapes(n_periods: int, tuning: Tuning) -> FloatArray:
    lags = _lags(n_periods, tuning)
    knots = np.append(-lags[:0:-1], lags)
    return _responses(cosines(n_periods).matrix, np.arange(n_periods), knots, n_periods)


@lru_cache(maxsize=4)
def _echoes(n_periods: int, decays: tuple[float, ...]) -> FloatArray:
    """(decay, term, period) the terms of what follows a shock in each period, and then fades."""
    matrix, rates = cosines(n_periods).matrix, np.reshape(decays, (-1, 1))
    echoes = np.zeros((len(decays), *matrix.shape))
    for period in range(n_periods - 2, -1, -1):
        echoes[:, :, period] = matrix[:, period + 1] + rates * echoes[:, :, period + 1]
    return echoes


def _lags(n_periods: int, tuning: Tuning) -> IntArray:
    spaced = np.round(tuning.free_lags * tuning.lag_spacing ** np.arange(50))
    lags = np.unique(np.append(np.arange(tuning.free_lags), spaced).clip(max=n_periods - 1))
    return np.append(lags, n_periods).astype(np.intp)


def _responses(weights: FloatArray, dates: IntArray, knots: IntArray, n_periods: int) -> FloatArray:
    """(inner knot, ..., term) sums over `dates` of `weights` times the terms of a response.

    The response is one at that knot's lag after the date, and falls linearly to the next knots.
    """
    # Summing twice from the end gives the terms of a ramp that starts at each date.
    lead = -knots[0]
    padded = np.pad(cosines(n_periods).matrix.T, ((lead, 1), (0, 0)))
    ramps = padded[::-1].cumsum(axis=0).cumsum(axis=0)[::-1]
    each = [weights @ ramps[np.minimum(dates + knot + lead + 1, len(ramps) - 1)] for knot in knots]
    slopes = np.diff(each, axis=0) / np.diff(knots).reshape(-1, *[1] * weights.ndim)
    return np.diff(slopes, axis=0)
