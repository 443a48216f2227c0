"""A partition of the entities, with its CR2 and what the guard needs to know of it."""

from functools import cached_property

import numpy as np
import pandas as pd

from ..._util.typing import FloatArray, IntArray
from ...covariance.cautions import NEGLIGIBLE
from ...covariance.working import quick_cr2
from ...discovery.clustering import Clustering
from ...discovery.linkage import group_sums
from ...discovery.names import DISCOVERED
from ...fit.estimate import DegreesOfFreedom, Estimate, contrast_cov
from ...panel.factor import Factor, Slope, compact
from .cells import Cells
from .haar import products

# Below this leverage, what a shared effect takes from a cluster is not worth giving back.
_SLIGHT = 0.025
_CHUNK = 2**18


class Partition:
    """Each entity's cluster. `source` says for the summary where the clusters come from."""

    def __init__(
        self, cells: Cells, groups: Factor, source: str = "", clustering: Clustering | None = None
    ) -> None:
        labels = cells.entity.parents_in(groups)
        assert labels is not None
        self.cells, self.groups, self.labels = cells, groups, labels
        self.source, self.clustering = source, clustering
        self.sizes = np.bincount(labels)

    @classmethod
    def found(cls, cells: Cells, clustering: Clustering, source: str) -> "Partition":
        """From a clustering whose entities are in the order of the fit's."""
        codes = clustering.labels.to_numpy()[cells.entity.codes]
        groups = Factor(codes, pd.RangeIndex(clustering.n_clusters), DISCOVERED)
        return cls(cells, groups, source, clustering)

    @property
    def is_trivial(self) -> bool:
        """Whether every entity stands alone."""
        return len(self.sizes) == len(self.labels)

    @cached_property
    def cr2(self) -> Estimate:
        return self.cells.cr2 if self.is_trivial else quick_cr2(self.cells.scores, self.groups)

    @property
    def degrees_of_freedom(self) -> DegreesOfFreedom:
        df = self.cr2.df
        assert not (df is None or isinstance(df, float | int))
        return df

    @cached_property
    def variances(self) -> FloatArray:
        """Of each contrast of the cells; zero where these clusters say nothing about it."""
        contrasts = self.cells.contrasts
        if len(self.sizes) < 2:
            return np.zeros(len(contrasts))
        variances = contrast_cov(self.cr2.cov, contrasts, diagonal=True)
        plain = contrast_cov(self.cells.scores.plain_cov, contrasts, diagonal=True)
        return np.where(variances > NEGLIGIBLE * plain, variances, 0)

    @cached_property
    def df(self) -> FloatArray:
        """Degrees of freedom of `variances`."""
        df, known = np.zeros(len(self.variances)), self.variances > 0
        if known.any():
            df[known] = self.degrees_of_freedom.of_contrasts(self.cells.contrasts[known])
        # CR2 drops a cluster that alone identifies a coefficient, and counts the others in full.
        shares = group_sums(self.cells.variation, self.labels)
        return np.minimum(np.nan_to_num(df), 1 / np.square(shares).sum(axis=0) - 0.5)

    def own_squares(self, x: FloatArray, u: FloatArray) -> FloatArray:
        """(segment, s, t) the sum over clusters of their own squared products.

        The products are of (segment, s, entity) `x` and (segment, t, entity) `u`.
        """
        alone = np.flatnonzero(self.sizes[self.labels] == 1)
        own = products(*(np.square(values[:, :, alone]) for values in (x, u)))
        for batch in self._batches:
            step = max(_CHUNK // (own.size + own[0].size * batch.shape[1] // 4), 1)
            for first in range(0, len(batch), step):
                a, b = (
                    values[:, :, batch[first : first + step]].swapaxes(1, 2) for values in (x, u)
                )
                each = a @ b.swapaxes(2, 3)
                own += np.einsum("gcst,gcst->gst", each, each)
        return own

    @cached_property
    def _batches(self) -> list[IntArray]:
        """(cluster, member) entities: one array for each size of cluster above one."""
        order, starts = np.argsort(self.labels, kind="stable"), np.cumsum(self.sizes) - self.sizes
        return [
            order[starts[self.sizes == size, np.newaxis] + np.arange(size)]
            for size in np.unique(self.sizes[self.sizes > 1])
        ]

    def sums(self, values: FloatArray) -> FloatArray:
        """(cluster, column) sums of (entity, column) `values`, in any order of the clusters."""
        return values if self.is_trivial else group_sums(values, self.labels)

    def shares(self, weights: FloatArray) -> tuple[FloatArray, float]:
        """The share of `weights` in each entity's cluster, and the sum of the squared shares."""
        shares = np.bincount(self.labels, weights) / weights.sum()
        return shares[self.labels], float(shares @ shares)

    def restored(self, rows: FloatArray) -> FloatArray | None:
        """Loadings with CR2's adjustment for the finest shared effect; None if it is slight.

        Without it the guard would take the effect's leverage for dependence, and count it twice.
        """
        if self._leverage is None:
            return None
        (codes, gain), weights = self._leverage, self.cells.scores.weights
        extra = (gain * np.bincount(codes, rows))[codes]
        return rows + (extra if weights is None else weights * extra)

    @cached_property
    def _leverage(self) -> tuple[IntArray, FloatArray] | None:
        cells, scores = self.cells, self.cells.scores
        shared = [
            factor
            for factor in (scores.effects.factors if scores.effects else ())
            if factor is not cells.entity and not isinstance(factor, Slope)
            if factor is cells.time or cells.entity.parents_in(factor) is None
        ]
        effect = max(shared + [cells.time] * cells.time_effects, key=_n_levels, default=None)
        if effect is None:
            return None
        n_levels = effect.n_levels
        pairs = self.groups.codes.astype(np.intp) * n_levels + effect.codes
        codes, used = compact(pairs, len(self.sizes) * n_levels)
        mass = np.bincount(codes, scores.weights)
        leverage = mass / np.bincount(effect.codes, scores.weights)[used % n_levels]
        if leverage @ mass < _SLIGHT * mass.sum():
            return None
        rest = 1 - leverage
        return codes, np.where(rest > 1e-9, np.maximum(rest, 1e-9) ** -0.5 - 1, 0) / mass


def _n_levels(factor: Factor) -> int:
    return factor.n_levels
