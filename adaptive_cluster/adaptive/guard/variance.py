"""A contrast's variance and degrees of freedom under the default."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.storage import stored_as
from ..._util.typing import FloatArray
from ...fit.estimate import contrast_cov
from ..by_contrast import ByContrast, Interval, Sandwich, lengths_of
from ..constants import Tuning
from .design_effect import DesignEffect, PlaceboSums, quadratic, ramp, z_score
from .stretches import Stretches


@dataclass(frozen=True)
class Reading:
    """What the guard finds for each contrast.

    `factor` multiplies the variance by entity, and `evidence` is how evident dependence is. CR2
    has the weight `trust` beside the working variance, of which `unseen` is the share that lies
    in the entities' levels and trends.
    """

    interval: Interval
    effect: DesignEffect
    factor: FloatArray
    evidence: FloatArray
    trust: FloatArray
    unseen: FloatArray


@stored_as("guard")
@dataclass(frozen=True, eq=False)
class Guard(ByContrast):
    """CR2 by entity (`base`) times a design effect, and no shorter than other clusters make it.

    The forms act on a contrast times `root_bread` and `axes`, and give variances in units of
    ``scale ** 2``; `within_cells` gives that of the noise inside cells. `leverage` gives one over
    the number of entities that the contrast rests on. `anywhere` is the F ratio for dependence of
    any kind, and its df.
    """

    tuning: Tuning
    axes: FloatArray
    scale: float
    sums: PlaceboSums
    within_cells: FloatArray
    leverage: FloatArray
    stretches: Stretches
    n_entities: int
    n_periods: int
    overlap: float
    anywhere: tuple[float, float]
    by_cohort: Sandwich | None
    found: tuple[Sandwich, ...] = ()
    given: tuple[Sandwich, ...] = ()

    @cached_property
    def any_z(self) -> float:
        """The z-score for dependence of any kind."""
        return float(z_score(*np.array(self.anywhere)))

    def turned(self, contrasts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each contrast's direction among `axes`, and the share of its weights that lies there."""
        rotated = contrasts @ self.root_bread
        inside = rotated / lengths_of(rotated)[:, np.newaxis] @ self.axes
        return inside / lengths_of(inside)[:, np.newaxis], np.square(inside).sum(axis=1)

    def read(self, contrasts: FloatArray) -> Reading:
        """Before any other clusters are heard. Variances are for contrasts of length one."""
        return self._remembered(self._read, contrasts)

    def _read(self, contrasts: FloatArray) -> Reading:
        tuning, (turned, inside) = self.tuning, self.turned(contrasts)
        cr2 = self.base.interval(contrasts)
        by_band = quadratic(self.sums.working, turned)
        working = np.maximum(by_band.sum(axis=1) + quadratic(self.within_cells, turned), 1e-200)

        effect = self.sums.design_effect(turned, tuning, self.any_z)
        assumed = 1 / (1 + (self.anywhere[1] / tuning.weak_test) ** 2)
        evidence = np.maximum(ramp(np.maximum(effect.z, self.any_z), tuning.evidence), assumed)
        exposed = inside * self.sums.variances(turned).sum(axis=1) / working
        factor = 1 + (effect.ratio - 1) / self.overlap * exposed

        # The residuals of the few entities that a contrast rests on hide their own shocks.
        leverage = np.minimum(quadratic(self.leverage, turned) * inside, 1)
        trust, df = self._trust(cr2.df, leverage)
        # Entities that move together count as fewer still, and the fit takes what they share.
        pooled = np.minimum(leverage * factor, 1)
        heeded = self._trust(cr2.df, pooled)[0]
        squares, counts = np.square(by_band / working[:, np.newaxis]), self.sums.counts
        left = np.maximum(
            1 - (pooled - leverage) * (squares[:, 1:] @ (1 / counts)), tuning.least_left
        )
        blend = heeded * cr2.variance + (1 - heeded) * inside * working * self.scale**2 / left

        # The working variance is unsure of the spectrum, and of those entities' own scale.
        terms = np.outer(np.maximum((self.n_entities - 2) / factor, 1), np.append(1, counts))
        doubt = (squares / (terms + 2)).sum(axis=1)
        doubt += leverage / min(tuning.entity_df, 2 * (self.n_periods - 2))
        noise = heeded**2 / df + (1 - heeded**2) * doubt
        noise += evidence * exposed * (1 - pooled) / (effect.df + tuning.prior_df)
        interval = Interval(np.maximum(cr2.variance, blend) * factor, 1 / np.minimum(noise, 1))
        unseen = by_band[:, :2].sum(axis=1) / working * inside
        return Reading(interval, effect, factor, evidence, trust, unseen)

    def _interval(self, contrasts: FloatArray) -> Interval:
        tuning, reading = self.tuning, self.read(contrasts)
        interval, (turned, inside) = reading.interval, self.turned(contrasts)

        over_time = self.stretches.interval(turned)
        over_time = Interval(over_time.variance * inside, over_time.df)
        excess = over_time.variance / np.where(interval.variance > 0, interval.variance, np.inf)
        # A law's scores move over time with its effect.
        law = self.sums.law_share(turned)
        interval = interval.lengthened(over_time, ramp(excess, tuning.crisis) * (1 - law))

        coarser: list[tuple[Sandwich, FloatArray | float]] = [(own, 1.0) for own in self.found]
        if self.by_cohort:
            # Entities that share shocks are likely to share a date of adoption too.
            coarser.append((self.by_cohort, tuning.cohort_weight * law * reading.evidence))
        for clusters, relevance in coarser:
            other = clusters.interval(contrasts)
            weight = ramp(other.df, (1, 1.5)) / (1 + (tuning.few_clusters / other.df) ** 2)
            interval = interval.lengthened(other, weight * relevance * (1 - reading.effect.path))
        return interval.no_shorter_than(self.given, contrasts)

    def trust(self, contrasts: FloatArray) -> FloatArray:
        """The weight of CR2 beside the working variance."""
        turned, inside = self.turned(contrasts)
        leverage = np.minimum(quadratic(self.leverage, turned) * inside, 1)
        return self._trust(self.base.interval(contrasts).df, leverage)[0]

    def _trust(self, cr2_df: FloatArray, leverage: FloatArray) -> tuple[FloatArray, FloatArray]:
        df = np.minimum(cr2_df, np.maximum(1 / np.maximum(leverage, 1e-12) - 1, 1e-6))
        return np.where(leverage > 0, 1 / (1 + (self.tuning.few_entities / df) ** 2), 1), df

    def _forms(self, restrictions: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        turned = restrictions @ self.root_bread @ self.axes
        leverage = quadratic(self.leverage, turned).mean(keepdims=True)
        trust = self._trust(np.array(np.inf), leverage)[0].item()
        working = turned @ (self.sums.working.sum(axis=0) + self.within_cells) @ turned.T
        cr2 = contrast_cov(self.base.cov, restrictions) / self.scale**2
        placebos = turned @ self.sums.fitted.squares.sum(axis=0) @ turned.T
        return trust * cr2 + (1 - trust) * working, placebos, trust
