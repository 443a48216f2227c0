"""Haar differences: the mean of the next b periods less that of the previous b.

They are free of entity effects, and stationary for levels and for random walks alike.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ..._util.typing import BoolArray, FloatArray

# Products are formed within one or two segments of this many windows: more add little precision.
_SEGMENT = 32


@dataclass(frozen=True, eq=False)
class Gaps:
    """(segment, window, entity) ones where a window was observed.

    `fill` is the (harmonic) share of their cells that were, and `partners` the number of other
    entities that an observation has in its period.
    """

    seen: FloatArray
    fill: float
    partners: float

    @cached_property
    def together(self) -> FloatArray:
        """(segment, s, t) the number of entities that have both windows."""
        return products(self.seen, self.seen)


@dataclass(frozen=True, eq=False)
class Windows:
    """One scale of a series, as (segment, window, entity); a half spans `overlapping` windows."""

    values: FloatArray
    gaps: Gaps | None
    overlapping: int

    @cached_property
    def squares(self) -> FloatArray:
        return np.square(self.values)

    @cached_property
    def gram(self) -> FloatArray:
        return products(self.values, self.values)

    @cached_property
    def correlation(self) -> FloatArray:
        spread = np.sqrt(self.gram.diagonal(0, 1, 2))
        return divided(self.gram, spread[:, :, np.newaxis] * spread[:, np.newaxis])

    @cached_property
    def energy_with(self) -> FloatArray:
        """(segment, s, t) the sum of squares in window s of the entities that have window t."""
        if self.gaps:
            return products(self.squares, self.gaps.seen)
        energy = self.gram.diagonal(0, 1, 2)
        return energy[:, :, np.newaxis] * (energy[:, np.newaxis] > 0)

    def normalised(self) -> "Windows":
        """With about the same energy for every window, and the same for every entity."""
        squares = self.squares.reshape(-1, self.values.shape[2])

        def inverse(energy: FloatArray) -> FloatArray:
            return divided(energy > 1e-18 * energy.max(), energy)

        by_entity = inverse(squares.sum(axis=0))
        by_window = inverse(squares @ by_entity)
        by_entity *= inverse(by_window @ squares * by_entity)
        values = self.values * np.sqrt(by_entity)
        values *= np.sqrt(by_window).reshape(*values.shape[:2], 1)
        return Windows(values, self.gaps, self.overlapping)

    def rounded(self, precision: DTypeLike) -> "Windows":
        return Windows(self.values.astype(precision, copy=False), self.gaps, self.overlapping)


class Haar:
    """Cuts (period, entity) series into windows, given which of their cells are observed.

    A window counts if both its halves hold an observation; if `whole`, only if none is missing.
    Windows have the precision of their series, and gaps that of the ones in `observed`.
    """

    def __init__(self, observed: FloatArray, *, whole: bool = False) -> None:
        self.n_periods, self._whole = len(observed), whole
        self.scales = range(max(int(np.log2(self.n_periods / 3)) + 1, 1))
        self._observed = None if observed.all() else observed
        self._partners = partners(observed.sum(axis=1, dtype=float))
        self._gaps: dict[int, tuple[FloatArray, FloatArray, Gaps]] = {}

    @property
    def fast_and_slow(self) -> list[int]:
        """Two scales that stand in for all: the fastest, and the slowest with enough windows."""
        return sorted({0, max(int(np.log2(self.n_periods / 6)), 0)})

    def windows(
        self, values: FloatArray, scales: Sequence[int], *, levels: bool = False
    ) -> list[Windows]:
        """Differences between the halves of each window; with `levels`, their sums."""
        if self._observed is not None and (new := [s for s in scales if s not in self._gaps]):
            for scale, before, after in self._halves(self._observed, new):
                self._gaps[scale] = self._counts(before, after, 2**scale)
        windows, join = [], np.add if levels else np.subtract
        for scale, before, after in self._halves(values, scales):
            if self._observed is None:
                joined, gaps = join(after, before), None
            else:
                in_before, in_after, gaps = self._gaps[scale]
                joined = after / in_after
                join(joined, before / in_before, out=joined)
            windows.append(Windows(_segments(joined), gaps, -(-(2**scale) // self._stride(scale))))
        return windows

    def _stride(self, scale: int) -> int:
        """Windows overlap where there would be few, and are spaced out where too many."""
        n_periods, width = self.n_periods, 2**scale
        stride = width if n_periods >= 16 * width else 1 if n_periods <= 24 else width // 2
        return max(stride, -(-n_periods // (2 * _SEGMENT)))

    def _halves(
        self, values: FloatArray, scales: Sequence[int]
    ) -> Iterator[tuple[int, FloatArray, FloatArray]]:
        """Sums over the first and the second half of each window, for each of the rising `scales`.

        Each width adds up two of the last, which unlike a running sum loses no digits.
        """
        for scale in range(scales[-1] + 1):
            width = 2**scale
            if scale:
                values = values[: -(width // 2)] + values[width // 2 :]
            if scale in scales:
                stop, stride = len(values) - width, self._stride(scale)
                start = (stop - 1) % stride // 2
                yield scale, values[start:stop:stride], values[start + width :: stride]

    def _counts(
        self, before: FloatArray, after: FloatArray, width: int
    ) -> tuple[FloatArray, FloatArray, Gaps]:
        """The cells in each half, or infinity if the window does not count."""
        seen = np.minimum(before, after) >= (width if self._whole else 1)
        ones = seen.astype(before.dtype)
        with np.errstate(divide="ignore"):
            before, after = np.maximum(before, 1) / ones, np.maximum(after, 1) / ones
        spread = width * float((1 / before + 1 / after).sum())
        fill = 2 * np.count_nonzero(seen) / spread if spread else 1.0
        return before, after, Gaps(_segments(ones), fill, self._partners)


def products(a: FloatArray, b: FloatArray) -> FloatArray:
    """Sums over entities of each window of `a` times each window of `b`."""
    return (a @ np.swapaxes(b, -1, -2)).astype(float, copy=False)


def partners(counts: FloatArray) -> float:
    """The mean number of others that a member has, in sets of the sizes `counts`."""
    return float(np.vdot(counts, counts - 1) / max(counts.sum(), 1))


def divided(a: FloatArray | BoolArray, b: FloatArray) -> FloatArray:
    """a / b, and zero where b is."""
    return a / np.where(b > 0, b, np.inf)


def _segments(windows: FloatArray) -> FloatArray:
    n_segments = -(-len(windows) // _SEGMENT)
    return windows[: len(windows) - len(windows) % n_segments].reshape(
        n_segments, -1, windows.shape[1]
    )
