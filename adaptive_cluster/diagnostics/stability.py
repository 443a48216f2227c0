"""How sure are the clusters? Repeat the search on random blocks of the periods."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from .._util.limits import check_resamples
from .._util.options import check_count, keywords_of, listed, seed_from
from .._util.parallel import repeat
from .._util.tables import Report, text_table
from .._util.typing import BoolArray, FloatArray, IntArray, Seed
from ..discovery.calibrated import without_empty_periods
from ..discovery.clustering import Clustering
from ..discovery.linkage import link
from ..discovery.names import numbered
from ..discovery.neighbours import joined
from ..discovery.threshold import threshold_clusters
from ..discovery.whiten import innovations, standardized
from ..exceptions import InferenceError, held_warnings
from ..panel.grid import PanelSeries

_SHOWN = 50


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """Scores from 0 to 1 for how well a clustering survives on part of the periods.

    Attributes
    ----------
    entities : Series
        The mean overlap (Jaccard index) of each entity's cluster with its cluster in a resample.
    clusters : Series
        The mean score of each cluster's members.
    """

    entities: pd.Series
    clusters: pd.Series
    labels: pd.Series
    n_resamples: int
    block_length: int

    def to_frame(self) -> pd.DataFrame:
        """One row for each entity: its ``cluster``, its ``stability`` and the cluster's."""
        of_cluster = self.clusters.to_numpy()[self.labels.to_numpy()]
        return pd.DataFrame(
            {"cluster": self.labels, "stability": self.entities, "cluster_stability": of_cluster}
        )

    def summary(self) -> Report:
        """The score of each of the largest clusters, and the least stable entities."""
        sizes, shown = np.bincount(self.labels), self.clusters.iloc[:_SHOWN]
        lowest = self.entities.groupby(self.labels.to_numpy()).min()
        rows = [
            [numbered(self.labels, g), f"{sizes[g]:,}", f"{score:.2f}", f"{lowest[g]:.2f}"]
            for g, score in enumerate(shown)
        ]
        headers = ["cluster", "size", "stability", "lowest member"]
        table = text_table(rows, headers, title="Cluster stability")
        notes = [
            f"Mean overlap of an entity's cluster with its cluster in each of {self.n_resamples} "
            f"resamples, which keep two thirds of the blocks of {self.block_length} periods. "
            "One means always the same companions."
        ]
        doubtful = self.entities[self.entities < 0.5].sort_values(kind="stable")
        if len(doubtful):
            notes.append(f"Below 0.5: {listed(list(doubtful.index), 10)}.")
        if len(shown) < len(sizes):
            notes.append(f"{len(sizes) - len(shown):,} smaller clusters are in to_frame().")
        return Report([table], notes)

    def __repr__(self) -> str:
        return self.summary().as_text()


def stability(
    clustering: Clustering,
    *,
    n_resamples: int = 100,
    block_length: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
) -> Stability:
    r"""Score each entity and cluster by repeating the search on two thirds of the periods.

    .. math:: s_i = \operatorname{mean}_b \frac{|C_i \cap C_i^b|}{|C_i \cup C_i^b|}

    where :math:`C_i` is the cluster of entity i and :math:`C_i^b` its cluster in resample b.
    Blocks are drawn without replacement: a repeated period would pass for new evidence.

    Parameters
    ----------
    clustering : Clustering
        As discovery returned it; one read from JSON no longer has its series.
    n_resamples : int
        The number of resamples.
    block_length : int, optional
        In periods; the root of their number by default.
    rng : int or Generator, optional
        The source of randomness; a fixed seed by default.
    n_jobs : int, optional
        As in joblib. The result does not depend on it.

    Examples
    --------
    >>> import adaptive_cluster as ac
    >>> data = ac.simulation.clustered_panel([4, 4], 200, share=0.8)
    >>> found = ac.discover(data, entity="entity", time="time", columns="y")
    >>> found.stability(n_resamples=10).clusters.round(1).tolist()
    [1.0, 1.0]
    """
    if clustering.series is None:
        raise InferenceError(
            "Stability needs the series that the clusters were found in, and this Clustering "
            "was given or read from JSON. Run discover() or the fit again."
        )
    n_periods = int(clustering.series.observed.any(axis=0).sum())
    length = round(n_periods**0.5) if block_length is None else block_length
    length = check_count("block_length", length)
    if 3 * length > n_periods:
        raise ValueError(f"block_length={length} leaves under three blocks of {n_periods} periods.")
    labels = clustering.labels.to_numpy()
    draw = partial(_overlap, _search_of(clustering, clustering.series), labels, n_periods, length)
    n_resamples = check_resamples(n_resamples)
    draws = repeat(draw, n_resamples, seed_from(rng), n_jobs=n_jobs, task="Resampling periods")
    scores = pd.Series(np.mean(draws, axis=0), index=clustering.labels.index, name="stability")
    by_cluster = scores.groupby(labels).mean().rename_axis("cluster")
    return Stability(scores, by_cluster, clustering.labels, n_resamples, length)


def _search_of(clustering: Clustering, series: PanelSeries) -> Callable[[BoolArray], IntArray]:
    """The search that gave `clustering`, as a function of the periods to keep."""
    evidence = clustering.evidence
    if clustering.method == "threshold":
        tuning = {
            k: v for k, v in clustering.tuning.items() if k in keywords_of(threshold_clusters)
        }
        return partial(_by_threshold, series, evidence.get("within"), tuning)
    values, observed = without_empty_periods(series)
    # Whitening comes first, since the joins between blocks would look like shocks.
    whitened = [
        (innovations(values[j], observed, time_effects=time_effects), time_effects)
        for j, time_effects in evidence["tested"].items()
    ]
    return partial(_by_linkage, whitened, observed, evidence["start"])


def _by_linkage(
    whitened: list[tuple[FloatArray, bool]], observed: BoolArray, start: IntArray, kept: BoolArray
) -> IntArray:
    seen = observed[:, kept]
    found = [
        link(standardized(series[:, kept], seen), seen, start, time_effects=time_effects)
        for series, time_effects in whitened
    ]
    return joined([start, *found])


def _by_threshold(
    series: PanelSeries, within: IntArray | None, tuning: dict, kept: BoolArray
) -> IntArray:
    observed = series.observed.copy()
    observed[:, series.observed.any(axis=0)] &= kept
    part = replace(series, values=series.values * observed, observed=observed)
    with held_warnings():
        return threshold_clusters(part, within, **tuning).labels.to_numpy()


def _overlap(
    search: Callable[[BoolArray], IntArray],
    labels: IntArray,
    n_periods: int,
    length: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Each entity's Jaccard index in one resample of circular blocks."""
    n_blocks = n_periods // length
    block = np.roll(np.arange(n_periods) * n_blocks // n_periods, rng.integers(n_periods))
    again = search(rng.permutation(n_blocks)[block] < round(2 * n_blocks / 3))
    _, cell, counts = np.unique(
        labels.astype(np.int64) * len(labels) + again, return_inverse=True, return_counts=True
    )
    both = counts[cell]
    return both / (np.bincount(labels)[labels] + np.bincount(again)[again] - both)
