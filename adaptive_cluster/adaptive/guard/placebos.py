"""Placebos: a contrast's weights at one frequency, against the residuals at another.

Every sum of their squares is a quadratic form in the contrast, so a few matrices are kept, once
for the fit. They have a row and a column for each of `Cells.axes`, and come in a stack by band.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.storage import stored_as
from ..._util.typing import FloatArray, IntArray
from ..constants import Tuning
from .spectra import Spectra

# The slowest terms of the residuals are enough to count the independent placebos.
_SAMPLED = 16
# Multiplications, and values held, past which the fit's leverage is read from fewer terms.
_MOST_WORK, _MOST_VALUES = 1e9, 4e6
_NARROW = 500


@stored_as("placebos")
@dataclass(frozen=True, eq=False)
class Placebos:
    """Their weighted `squares`, and the share ``kept / whole`` of those that a fit leaves.

    `sample` (r, term, term) holds some of the placebos themselves.
    """

    squares: FloatArray
    kept: FloatArray
    whole: FloatArray
    sample: FloatArray


class Products:
    """All the placebos of a fit, and the sums that are made of them."""

    def __init__(self, spectra: Spectra, tuning: Tuning) -> None:
        self.spectra, self.terms = spectra, spectra.terms
        power = spectra.power
        self.level_share = min(tuning.level_cap * spectra.slowest, 1.0)
        self.importance = power * self.terms.counts
        self.importance[0] *= self.level_share
        apart = np.abs(self.terms.octaves - self.terms.centres[:, np.newaxis])
        # (band, term of the weights)
        self.emphasis = self.importance * tuning.octave_decay**apart
        self.values = self.against(spectra.moves)

    def against(self, moves: FloatArray) -> FloatArray:
        """(r, term of the weights, movement) the placebos of (movement, entity) `moves`."""
        weights = self.spectra.weights
        values = weights.reshape(-1, weights.shape[2]) @ moves.T
        return values.reshape(*weights.shape[:2], -1).swapaxes(0, 1)

    def working_variances(self) -> FloatArray:
        """The working model's variance in the level, and then in each band."""
        each = _grams(self.spectra.weights, self.spectra.scales)
        each *= (self.spectra.power * self.terms.counts).reshape(-1, 1, 1)
        return np.concatenate([each[:1], np.tensordot(self.terms.bands, each[1:], 1)])

    def own_squares(self) -> FloatArray:
        """What the squares would average if entities were independent, and nothing was fitted."""
        by_band = zip(self.emphasis, self.terms.bands @ self.spectra.squares, strict=True)
        return np.array([np.tensordot(w, _grams(self.spectra.weights, s), 1) for w, s in by_band])

    def as_fitted(self) -> tuple[Placebos, FloatArray]:
        """The placebos of the fit's residuals, and the part of `whole` that is not leverage.

        That differs from `kept`, since least squares passes slow shocks on to fast terms.
        """
        design, terms, power = self.design, self.terms, self.spectra.power
        chosen, stands_for = self._thinned()
        flat = design[chosen].reshape(-1, design.shape[2])
        gram = (flat @ flat.T).reshape(len(chosen), design.shape[1], len(chosen), -1)
        spread = np.tensordot(power * terms.counts, self._energy, 1)
        whole, taken, passed = np.zeros((3, len(terms.bands), *spread.shape))
        for band, members in enumerate(terms.bands[:, chosen[1:] - 1] > 0):
            places, emphasis = 1 + np.flatnonzero(members), self.emphasis[band, chosen] * stands_for
            leverage = gram[:, :, places] * np.sqrt(emphasis).reshape(-1, 1, 1, 1)
            returned = leverage @ spread / power[chosen[places], np.newaxis]
            whole[band] = len(places) * np.tensordot(emphasis, self._energy[chosen], 1)
            taken[band] = np.tensordot(leverage, leverage, ([0, 2, 3], [0, 2, 3]))
            passed[band] = np.tensordot(returned, leverage, ([0, 2, 3], [0, 2, 3]))
        return self.summed(self.values, whole - 2 * taken + passed, whole), whole - taken

    def without(self, shapes: FloatArray) -> tuple[Placebos, FloatArray, float]:
        """The placebos less their fit to `shapes`, that fit (r, term, term), and its F ratio."""
        scale, root = self._row_scales, np.sqrt(self.spectra.power[1:])
        flat = (shapes[:, :, 1:] * scale[:, np.newaxis] / root).reshape(len(shapes), -1)
        mixing = _orthonormalizing(flat)
        basis = (mixing @ flat).reshape(len(mixing), len(scale), len(root))
        found = np.tensordot(self.values * scale[:, np.newaxis], basis, ([1, 2], [1, 2]))
        back = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
        rest = self.values - np.tensordot(found, basis, 1) * back[:, np.newaxis]

        whole = np.tensordot(self.emphasis, self._energy, 1)
        whole *= self.terms.bands.sum(axis=1).reshape(-1, 1, 1)
        kept, design = whole.copy(), self.design
        rows = np.ascontiguousarray(basis.swapaxes(0, 1))
        for form, emphasis, band in zip(kept, self.emphasis, self.terms.bands > 0, strict=True):
            weighted = rows[:, :, band] * (emphasis * back**2).reshape(-1, 1, 1)
            returned = np.tensordot(weighted, rows[:, :, band], ([0, 2], [0, 2])) @ rows
            returned[:, :, band] -= 2 * weighted
            change = rows.reshape(len(rows), -1) @ returned.reshape(len(rows), -1).T
            moved = np.tensordot(change * np.outer(scale, scale), design, 1)
            form += (moved @ design.swapaxes(1, 2)).sum(axis=0)
        means = np.tensordot(found @ mixing, shapes, 1)
        return (
            self.summed(rest, kept, whole),
            means,
            _largest_f(found, rest * scale[:, np.newaxis]),
        )

    def summed(self, values: FloatArray, kept: FloatArray, whole: FloatArray) -> Placebos:
        squares = []
        for emphasis, band in zip(self.emphasis, self.terms.bands, strict=True):
            part = values[:, :, band > 0] * np.sqrt(emphasis)[:, np.newaxis]
            squares.append(np.tensordot(part, part, ([1, 2], [1, 2])))
        sample = values[:, :, :_SAMPLED] * np.sqrt(self.importance)[:, np.newaxis]
        return Placebos(np.array(squares), kept, whole, sample)

    @cached_property
    def design(self) -> FloatArray:
        """`Spectra.design`, or fewer made-up entities with the same products."""
        design = self.spectra.design
        flat = design.reshape(-1, design.shape[2])
        if len(flat) > min(_NARROW, flat.shape[1] / 10):
            return design
        values, axes = np.linalg.eigh(flat @ flat.T)
        return (axes * np.sqrt(np.maximum(values, 0))).reshape(*design.shape[:2], -1)

    @cached_property
    def _energy(self) -> FloatArray:
        return self.design @ self.design.swapaxes(1, 2)

    @cached_property
    def _row_scales(self) -> FloatArray:
        """One over the usual size of the weights' terms; zero for a level that they lack."""
        energy, octaves = self._energy.trace(axis1=1, axis2=2), self.terms.octaves[1:]
        near = np.exp(-2 * np.subtract.outer(octaves, octaves) ** 2)
        smooth = np.append(energy[0], near @ energy[1:] / near.sum(axis=1))
        scales = 1 / np.sqrt(np.maximum(smooth, 1e-6 * smooth.max() + 1e-20))
        scales[0] *= energy[0] > 1e-9 * energy.max()
        return scales

    def _thinned(self) -> tuple[IntArray, FloatArray]:
        """As many terms as can be afforded, evenly from each band, and how many each stands for."""
        n_terms, width, depth = self.design.shape
        affordable = np.sqrt(min(_MOST_WORK / max(depth, width), _MOST_VALUES)) / width
        band = np.append(-1, self.terms.bands.argmax(axis=0)) + 1
        place = np.arange(n_terms) - np.searchsorted(band, band)
        chosen = np.flatnonzero(place % int(np.ceil(n_terms / affordable)) == 0)
        return chosen, (np.bincount(band) / np.bincount(band[chosen]))[band[chosen]]


def _grams(weights: FloatArray, by_entity: FloatArray) -> FloatArray:
    """(term, r, r) sums over entities of the products of `weights`, times `by_entity`."""
    by_entity = np.broadcast_to(by_entity, weights.shape[::2])
    return np.array([(term * own) @ term.T for term, own in zip(weights, by_entity, strict=True)])


def _largest_f(found: FloatArray, rest: FloatArray) -> float:
    """The F ratio of the (r, s) coefficients `found` in their best direction, net of the search."""
    (width, n_shapes), left = found.shape, np.count_nonzero(rest[0]) - found.shape[1]
    if left < 2 * n_shapes or not found.any():
        return 0.0
    axes, sizes, _ = np.linalg.svd(found, full_matrices=False)
    noise = np.square(np.tensordot(axes[:, 0], rest, 1)).sum() / left
    return float(sizes[0] ** 2 / (np.sqrt(n_shapes) + np.sqrt(width - 1)) ** 2 / (noise or np.inf))


def _orthonormalizing(rows: FloatArray) -> FloatArray:
    """The combinations of `rows` that are an orthonormal basis of them."""
    lengths = np.linalg.norm(rows, axis=1)
    scale = 1 / np.where(lengths > 1e-7 * lengths.max(), lengths, np.inf)
    values, axes = np.linalg.eigh(rows @ rows.T * np.outer(scale, scale))
    return (axes[:, values > 1e-8] / np.sqrt(values[values > 1e-8])).T * scale
