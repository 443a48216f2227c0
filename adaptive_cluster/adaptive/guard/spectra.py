"""Each entity's cosine terms, and the working model: one spectrum, at each entity's own scale."""

import numpy as np

from ..._util.typing import BoolArray, FloatArray
from .. import constants
from ..cells import Cells
from .cosines import Cosines, cosines

# A residual's square is raised by at most the reciprocal of this, for what the fit took from it.
_LEAST_FREE = 0.05
_TINY = 1e-12


class Spectra:
    """The terms of the `weights` (term, r, entity) and of the residuals (term, entity).

    `design` is the former for residuals of equal variance. Term j of entity i has the variance
    ``power[j] * scales[j, i]``. `moves` are the residuals' terms but for the level, over the root
    of their power, and `squares` their squares, corrected for leverage.
    """

    def __init__(self, cells: Cells) -> None:
        self.terms = terms = cosines(cells.shape[1])
        self.weights = self.design = terms.of(cells.weights)
        if (cells.divisor != 1).any():
            self.design = terms.of(cells.weights / np.sqrt(cells.divisor))
        seen = cells.observed.mean(axis=1)
        resid = terms.of(cells.filled(cells.resid)) / np.sqrt(seen)
        resid[0] = cells.resid.sum(axis=1) / seen / np.sqrt(cells.shape[1])
        if cells.entity_effects:
            resid[0] = 0
        leverage = np.einsum("kai,kai->ki", self.design, self.design) / seen
        self.shared = cells.shared_leverage(cells.entity)
        free = np.maximum((1 - leverage) * (1 - self.shared), _LEAST_FREE)
        raw = np.square(resid)
        squares = raw / free

        mass, counts = cells.mass.mean(axis=1) / seen, terms.counts[1:]
        precision, room = mass, counts @ free[1:]
        for _ in range(2):
            power = squares @ precision / len(seen)
            self.power = np.maximum(power, _TINY * (power.max() or 1))
            precision = 1 / _floored(counts / self.power[1:] @ raw[1:] / room)
        root = np.sqrt(self.power[1:, np.newaxis])
        self.moves = resid[1:] / root
        self.squares = squares[1:] / root**2

        refitted = np.square(
            _refitted(self.moves, self.design[1:], root * np.sqrt(mass), precision)
        )
        sizes = terms.bands.sum(axis=1)
        by_band = terms.bands @ refitted / (terms.bands @ free[1:])
        fitted = _following(
            np.vstack([squares[0] / self.power[0], by_band]),
            np.append(1, sizes),
            _floored(counts @ refitted / room),
        )
        # A shock that all share leaves the levels no spread, so they get the slowest movements'.
        self.slowest = self.power[1:3].mean() / self.power[0]
        fitted[0] *= max(self.slowest, 1)
        self.scales = np.vstack([fitted[0], terms.bands.T @ fitted[1:]])


def _floored(scales: FloatArray) -> FloatArray:
    """An entity that never moves would otherwise count for everything."""
    return np.maximum(scales, 1e-6 * (scales.mean() or 1))


def _refitted(
    moves: FloatArray, design: FloatArray, units: FloatArray, precision: FloatArray
) -> FloatArray:
    """`moves` less their generalized least-squares fit to `design`, which is over `units`.

    Least squares leaves a jump in a smooth series that it fits with a step: that is not noise.
    """
    whitened = design * (np.sqrt(precision) / units)[:, np.newaxis]
    gram = sum(term @ term.T for term in whitened)
    slopes = np.linalg.pinv(gram, 1e-10, hermitian=True) @ np.einsum(
        "kai,ki->a", whitened, moves * np.sqrt(precision)
    )
    return moves - slopes @ whitened / np.sqrt(precision)


def _following(squares: FloatArray, counts: FloatArray, noise: FloatArray) -> FloatArray:
    """(band, entity) A + B * `noise`, fitted to `squares` that are means of `counts` terms.

    A noisy entity need not have larger slow shocks. The fits for each share of B are averaged by
    their normal likelihood.
    """
    shares = np.array(constants.NOISE_SHARES)[:, np.newaxis]
    models = 1 - shares + shares * noise / noise.mean()
    sizes = np.maximum(squares @ (1 / models.T) / len(noise), 1e-200)
    deviance = counts[:, np.newaxis] * (np.log(models).sum(axis=1) + len(noise) * np.log(sizes))
    weights = np.exp((deviance.min(axis=1, keepdims=True) - deviance) / 2)
    return (weights * sizes / weights.sum(axis=1, keepdims=True)) @ models


def overlap(observed: BoolArray) -> float:
    """The share of its periods that an entity has in common with a partner.

    Gaps shrink the products of two entities by this much more than each one's squares.
    """
    if observed.all():
        return 1.0
    seen = observed.astype(float)
    counts = seen.sum(axis=1)
    gram = seen.T @ seen if len(seen) > seen.shape[1] else seen @ seen.T
    shared = np.square(gram).sum() - counts @ counts
    possible = counts @ (seen @ seen.sum(axis=0) - counts)
    return float(shared / possible) if shared > 0 else 1.0


def any_dependence(moves: FloatArray, terms: Cosines) -> tuple[float, float]:
    """An F ratio for dependence of any kind among (movement, entity) `moves`, and its df.

    Even and odd terms of a stationary series are uncorrelated, so each pair is a placebo.
    """
    squares = np.square(moves)
    by_term = _reciprocal(squares.mean(axis=1))
    by_entity = _reciprocal(by_term @ squares)
    by_term = _reciprocal(squares @ by_entity) * np.sqrt(terms.counts / terms.frequency.clip(1))[1:]
    is_odd = terms.frequency[1:] % 2 == 1
    products = (moves[is_odd] * by_entity) @ moves[~is_odd].T
    own = (squares[is_odd] * by_entity**2) @ squares[~is_odd].T
    odd, even = by_term[is_odd], by_term[~is_odd]
    if not (expected := odd @ own @ even) > 0:
        return 1.0, 0.0
    weights = np.sqrt(terms.counts / terms.frequency.clip(1))[1:]
    df = np.prod([w.sum() ** 2 / (w @ w) for w in (weights[is_odd], weights[~is_odd])])
    return float(odd @ np.square(products) @ even / expected), float(df)


def _reciprocal(values: FloatArray) -> FloatArray:
    """Zero for what is no more than rounding error."""
    return 1 / np.where(values > 1e-18 * values.max(), values, np.inf)
