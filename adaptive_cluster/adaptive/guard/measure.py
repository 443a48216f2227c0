"""The guard: how much of a coefficient's variance lies between the clusters of a partition?"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._util.typing import FloatArray
from ...discovery.whiten import row_products
from .. import constants
from .cells import Cells
from .directions import Cosines, Directions
from .fixed import Spectrum
from .haar import Haar, Windows
from .laws import Law, find_laws, partialled_basis
from .moving import moving_ratio, moving_ratios
from .partition import Partition
from .scales import Ratios, scale_of_frequency, z_score
from .slopes import Slopes
from .verdict import LawReading, Reading, Verdict, judge

# The values that coefficients read together may take up, for each of their directions.
_STACK = 2**20


@dataclass(frozen=True, eq=False)
class _Loadings:
    """A coefficient's weights on the cells; `restored` are those that the clusters' own use.

    `inside` holds the scores of what varies inside each cell, if any has several rows.
    """

    grid: FloatArray
    restored: FloatArray
    inside: FloatArray | None


@dataclass(frozen=True, eq=False)
class _Variance:
    """The residuals' `power` at each frequency, and the shares of a coefficient's variance that lie
    in `moving` terms and in the `level`, by scale. The rest is each entity's own."""

    power: FloatArray
    moving: FloatArray
    level: FloatArray


class Guard:
    """Measures the dependence that any partition of the entities leaves in one fit."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.laws = cells, find_laws(cells)
        self.entities = Partition(cells, cells.entity)
        # Fourth powers stay in range, whatever the units.
        self._unit = float(np.abs(cells.resid).max()) or 1.0
        # Not functools.cache, whose cycles would keep the grids alive after the fit.
        self._verdicts: dict[tuple[int, Partition], Verdict] = {}
        self._dependence: dict[tuple[Law | None, Partition], float] = {}

    def verdict(self, j: int, partition: Partition) -> Verdict:
        """What to do about coefficient j, if its errors are clustered by `partition`."""
        if (j, partition) not in self._verdicts:
            law = self.laws.get(j)
            if law or j in self._common:
                readings = self._fixed(self._beside(j, law), law, partition)
            else:
                readings = {j: self._moving(j, partition)}
            for member, reading in readings.items():
                self._verdicts[member, partition] = judge(reading)
        return self._verdicts[j, partition]

    def _beside(self, j: int, law: Law | None) -> list[int]:
        """Coefficient j, and as many that are read off the same spectrum as can share its work."""
        (n_entities, n_periods), family = self.cells.shape, law.members if law else self._common
        size = max(_STACK // max(n_entities, len(family) * n_periods), 1)
        return family[family.index(j) // size * size :][:size]

    def _moving(self, j: int, partition: Partition) -> Reading:
        """The reading of a regressor that keeps moving."""
        cells, x = self.cells, self._loadings(j, partition)
        anywhere = partial(self._any_dependence, None, partition)
        plain = cells.by_period(x.grid)
        variance = self._variance(x, Cosines(plain.T).energy, self._spectrum)
        if variance is None:
            return Reading([], anywhere)
        restored = plain if x.restored is x.grid else cells.by_period(x.restored)

        def ratios(levels: bool) -> Ratios:
            own = theirs = self._haar.windows(plain, self._haar.scales, levels=levels)
            if restored is not plain:
                theirs = self._haar.windows(restored, self._haar.scales, levels=levels)
            return moving_ratios(own, theirs, self._windows, partition)

        least = 0.02 * (variance.moving.sum() + variance.level.sum())
        shares = {False: variance.moving, True: variance.level}
        parts = [(ratios(levels), part) for levels, part in shares.items() if part.sum() > least]
        if cells.kinds[j][1] is not None:
            return Reading(parts, anywhere)
        inside = None if x.inside is None else cells.by_period(x.inside)
        return Reading(parts, anywhere, slope=self._slopes.ratio(restored, inside, partition))

    def _fixed(
        self, members: list[int], law: Law | None, partition: Partition
    ) -> dict[int, Reading]:
        """The readings of the `members` of one law, or of regressors that all entities share."""
        spectrum = law.without_path if law else self._spectrum
        anywhere = partial(self._any_dependence, law, partition)
        readings = dict.fromkeys(members, Reading([], anywhere))
        plain, theirs, shares, path_shares = [], [], {}, []
        for j in members:
            x = self._loadings(j, partition)
            cosines = Cosines(x.grid)
            if variance := self._variance(x, cosines.energy, spectrum):
                axes = cosines.leading_axes(variance.power)
                plain.append(axes @ x.grid.T)
                if x.restored is not x.grid:
                    theirs.append(axes @ x.restored.T)
                shares[j] = variance.moving + variance.level
                path_shares.append(law.path_share(x.grid) if law else 0.0)
        if not shares:
            return readings
        own = Directions(plain)
        restored = Directions(theirs) if theirs else own
        ratios = spectrum.ratios(own, restored, partition)
        beside: list[LawReading | None] = [None] * len(ratios)
        if law:
            # An event study fits the path itself, so its ends are read only if little else is left.
            suffices = [law.is_event_study and r.overall[1] >= constants.PRIOR_DF for r in ratios]
            whole = ratios if all(suffices) else law.spectrum.ratios(own, restored, partition)
            in_cohorts = partial(self._any_dependence, law, self.entities)
            for at, before in enumerate(law.before_adoption(own)):
                with_path = ratios[at] if suffices[at] else whole[at]
                beside[at] = LawReading(with_path, before, in_cohorts, path_shares[at])
        for (j, share), ratio, more in zip(shares.items(), ratios, beside, strict=True):
            readings[j] = Reading([(ratio, share)], anywhere, more)
        return readings

    def _loadings(self, j: int, partition: Partition) -> _Loadings:
        cells, inside = self.cells, None
        rows = cells.weighted(cells.loadings[j])
        grid, restored = cells.sum(rows), partition.restored(rows)
        if cells.has_repeats:
            whole = cells.sum(cells.loadings[j] * cells.scores.resid)
            inside = (whole - grid * cells.resid) / self._unit
        return _Loadings(grid, grid if restored is None else cells.sum(restored), inside)

    def _variance(self, x: _Loadings, energy: FloatArray, spectrum: Spectrum) -> _Variance | None:
        """Given the `energy` of x at each frequency; None if all the variance is the entities' own.

        That is what varies inside a cell, and as much of an entity's mean residual as its
        movements do not explain.
        """
        n_periods, weights = self.cells.shape[1], row_products(x.grid, x.grid)
        if not weights.any():
            return None
        power = weights @ spectrum.power / weights.sum() / self._unit**2
        means = weights @ np.square(spectrum.means / self._unit) * n_periods / weights.sum()
        slowest = power[:3].mean()
        explained = min(means, slowest * max(slowest / power.mean(), 1)) if slowest else 0.0
        power = np.append(explained, power)
        covered, rest = energy @ power, energy[0] * (means - explained)
        if x.inside is not None:
            rest += np.square(x.inside).sum()
        if not covered > 1e-12 * rest:
            return None
        shares = energy * power / (covered + rest)
        moving = np.bincount(scale_of_frequency(n_periods), shares[1:]).astype(float)
        return _Variance(power, moving, np.eye(len(moving))[-1] * shares[0])

    def _any_dependence(self, law: Law | None, partition: Partition) -> float:
        """Evidence, as a z-score, that the residuals are linked between clusters in any way."""
        if (law, partition) in self._dependence:
            return self._dependence[law, partition]
        values = np.divide(law.within_cohorts.T, self._unit, order="C") if law else self._resid
        evidence = []
        for windows in self._haar.windows(values, self._haar.fast_and_slow):
            u = windows.normalised().rounded(self.cells.precision)
            if u.values.any():
                ratio, df = moving_ratio(u, u, u, partition)
                evidence.append(z_score(ratio, df))
        return self._dependence.setdefault((law, partition), max(evidence, default=0.0))

    @cached_property
    def _observed(self) -> FloatArray:
        return self.cells.by_period(self.cells.observed)

    @cached_property
    def _haar(self) -> Haar:
        return Haar(self._observed)

    @cached_property
    def _resid(self) -> FloatArray:
        """(period, entity), in double precision: the levels may dwarf the changes."""
        return np.divide(self.cells.resid.T, self._unit, order="C")

    @cached_property
    def _windows(self) -> list[Windows]:
        windows = self._haar.windows(self._resid, self._haar.scales)
        return [scale.rounded(self.cells.precision) for scale in windows]

    @cached_property
    def _slopes(self) -> Slopes:
        return Slopes(self._resid, self._observed)

    @cached_property
    def _common(self) -> list[int]:
        return [j for j, (common, _) in enumerate(self.cells.kinds) if common]

    @cached_property
    def _spectrum(self) -> Spectrum:
        cells = self.cells
        return Spectrum(cells, cells.scores.resid, partialled_basis(cells, self._common))
