"""Conley's sandwich, which weights each pair of places by their distance."""

from typing import Any

import numpy as np

from ..._util.limits import MAX_CELLS, check_limit
from ..._util.options import check_choice, check_flag
from ..._util.parallel import progress
from ..._util.typing import FloatArray
from ...exceptions import InferenceError
from ...fit.estimate import Estimate, caution
from ...fit.scores import Scores
from ...panel.coordinates import Places, bisect, check_distance, distances, read_places
from ...panel.factor import sum_by_code
from ..cautions import with_period_caution
from ..hac import lag_weights
from ..multiway import repaired

_TILE = 256
# With more of the pairs' weight than this inside the cutoff, a fifth of the variance is lost.
_WIDE = 0.2


def conley(
    scores: Scores,
    *,
    coordinates: Any = None,
    cutoff: float | None = None,
    maxlags: int | None = None,
    kernel: str = "bartlett",
    distance: str = "great-circle",
    use_correction: bool = False,
    repair: bool = True,
) -> Estimate:
    """The sum over pairs of rows, of any periods, of kernel(distance / cutoff) times their scores.

    `cutoff` is in kilometres, or in the unit of Euclidean coordinates. `maxlags` also weights
    rows that are h periods apart by 1 - h / (maxlags + 1). `use_correction` multiplies by
    (n - 1) / (n - K).
    """
    check_choice("kernel", kernel, ("bartlett", "uniform"))
    places = read_places(scores.rows, coordinates, scores.entity, distance)
    places.require(2, "cov_type='conley'")
    advice = " cov_type='scpc' and 'adaptive' take coordinates and need no cutoff."
    cutoff, unit = check_distance("cutoff", cutoff, places, advice), places.unit
    use_correction, repair = (
        check_flag("use_correction", use_correction),
        check_flag("repair", repair),
    )
    tiles, n_places = _Tiles(places, cutoff), len(places)
    if maxlags is None and tiles.covers_all():
        raise InferenceError(
            f"The cutoff of {cutoff:,g}{unit} covers every pair of places. The scores sum to zero, "
            "so that leaves nothing to estimate the variance from. Use a far smaller cutoff, or "
            "cov_type='scpc', which needs none."
        )
    if maxlags is None:
        sums = smoothed = places.of_rows.sum(scores.influence)[:, np.newaxis]
        over_time, periods = 1.0, ", in all periods" * (scores.time is not None)
    else:
        sums, smoothed, over_time = _smoothed_over_time(scores, places, maxlags)
        periods = f", and over {maxlags} lag{'s' * (maxlags != 1)} (Bartlett kernel)"
    cov, weight = tiles.products(sums, smoothed, kernel == "uniform")
    if use_correction:
        cov = cov * (scores.n_observations - 1) / scores.df_resid
    covered = over_time * (weight - n_places) / (n_places * (n_places - 1))
    notes = [
        f"Standard errors allow for dependence within {cutoff:,g}{unit} among {n_places:,} places "
        f"(Conley, {'uniform' if kernel == 'uniform' else 'Bartlett'} kernel){periods}."
    ]
    if covered > _WIDE:
        notes.append(
            caution(
                f"The cutoff gives the average pair of places a weight of {covered:.2f}. So wide "
                "a kernel makes the standard errors too small: lower it, or use cov_type='scpc'."
            )
        )
    elif weight - n_places < 1e-6:
        notes.append(
            caution(
                f"No two places lie within {cutoff:,g}{unit}, so places count as independent. "
                "Check the unit of the cutoff."
            )
        )
    estimate = Estimate(
        cov, "Conley", scores.df_resid, use_t=False, notes=tuple(notes), groups=(places.of_rows,)
    )
    if maxlags is not None and scores.time is not None and weight > _WIDE * n_places**2:
        estimate = with_period_caution(estimate, scores, scores.time)
    cause = "which a spatial kernel allows, above all the uniform one with a wide cutoff"
    return repaired(estimate, repair, cause, "cov_type='scpc'")


def _smoothed_over_time(
    scores: Scores, places: Places, maxlags: int
) -> tuple[FloatArray, FloatArray, float]:
    """(place, period, k) the influence, the same with Bartlett's weights on nearby periods, and the
    mean weight of a pair of periods."""
    time = scores.require_time("cov_type='conley' with maxlags")
    shape = len(places), time.n_levels, len(scores.params)
    remedy = "Leave out maxlags, or round the coordinates or the times."
    check_limit("place-by-period-by-coefficient cells", int(np.prod(shape)), MAX_CELLS // 2, remedy)
    weights = np.append(lag_weights(maxlags, "bartlett", time), 0)
    cells = places.of_rows.codes.astype(np.intp) * time.n_levels + time.codes
    sums = sum_by_code(cells, scores.influence, shape[0] * shape[1]).reshape(shape)
    smoothed, total = sums.copy(), float(time.n_levels)
    for step in range(1, min(len(weights) - 1, time.n_levels)):
        lags = np.minimum(time.positions[step:] - time.positions[:-step], len(weights) - 1)
        near = weights[lags][:, np.newaxis]
        smoothed[:, step:] += near * sums[:, :-step]
        smoothed[:, :-step] += near * sums[:, step:]
        total += 2 * near.sum()
    return sums, smoothed, total / time.n_levels**2


class _Tiles:
    """The places in compact tiles, so that most pairs of tiles are settled by their centres."""

    def __init__(self, places: Places, cutoff: float) -> None:
        tiles = bisect(places.points, int(np.ceil(np.log2(max(len(places) / _TILE, 1)))))
        self.members = np.split(
            np.argsort(tiles, kind="stable"), np.cumsum(np.bincount(tiles))[:-1]
        )
        self.points = [places.points[members] for members in self.members]
        self.spherical, self.cutoff = places.spherical, cutoff
        # A pair exactly at the cutoff is within it, whatever the rounding of its coordinates.
        self.reach = cutoff * (1 + 1e-9) + 1e-14 * np.abs(places.points).max()
        self.centres = np.array([p[np.square(p - p.mean(0)).sum(1).argmin()] for p in self.points])
        pairs = zip(self.centres, self.points, strict=True)
        self.radii = np.array([distances(c[None], p, self.spherical).max() for c, p in pairs])

    def _bounds(self, a: int) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest distance from tile `a` to each tile up to it."""
        apart = distances(self.centres[a : a + 1], self.centres[: a + 1], self.spherical)[0]
        slack = (self.radii[: a + 1] + self.radii[a]) * (1 + 1e-9) + 1e-9 * self.cutoff
        return apart - slack, apart + slack

    def _distances(self, a: int, b: int) -> FloatArray:
        return distances(self.points[a], self.points[b], self.spherical)

    def covers_all(self) -> bool:
        """Whether every pair is within the cutoff."""
        every = range(len(self.points))
        if any(self._bounds(a)[0].max() > self.reach for a in every):
            return False
        return all(
            self._distances(a, int(b)).max() <= self.reach
            for a in every
            for b in np.flatnonzero(self._bounds(a)[1] > self.reach)
        )

    def products(
        self, left: FloatArray, right: FloatArray, uniform: bool
    ) -> tuple[FloatArray, float]:
        """The sum over periods of ``left.T @ kernel @ right``, which must be symmetric, and the sum
        of the kernel. Both arrays are (place, period, k)."""
        k, n_tiles = left.shape[2], len(self.points)
        parts = [
            np.c_[right[rows].reshape(len(rows), -1), np.ones(len(rows))] for rows in self.members
        ]
        half, weight = np.zeros((k, k)), 0.0
        for a in progress(range(n_tiles), n_tiles, "Conley", unit="tile", quick=64):
            least, greatest = self._bounds(a)
            smoothed = np.zeros(parts[a].shape)
            for b in np.flatnonzero(least <= self.reach):
                if uniform and greatest[b] < self.cutoff:
                    term = parts[b].sum(axis=0)
                elif uniform:
                    term = (self._distances(a, int(b)) <= self.reach) @ parts[b]
                else:
                    lengths = self._distances(a, int(b))
                    np.subtract(self.cutoff, lengths, out=lengths)
                    term = np.maximum(lengths, 0, out=lengths) @ parts[b] / self.cutoff
                smoothed += term / 2 if b == a else term
            half += left[self.members[a]].reshape(-1, k).T @ smoothed[:, :-1].reshape(-1, k)
            weight += 2 * smoothed[:, -1].sum()
        return half + half.T, weight
