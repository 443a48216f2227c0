"""CR2 for hundreds of cohort effects in thousands of clusters, with no k-by-k block for each.

The errors are exact. In the degrees of freedom only the heaviest clusters are kept apart. The
others of a cohort are taken to be alike but for their size, and so have Kish's effective number,
less one for the cohort's mean.
"""

import numpy as np

from ..._util.typing import IntArray
from ...fit.estimate import Estimate
from ..cr2 import cr2_estimate, moment_factors
from ..leverage.hat import ClusterHat
from ..leverage.parts import adjusted_parts
from ..leverage.satterthwaite import Satterthwaite

# Values in the blocks of the clusters that are kept apart.
_MOST_VALUES = 5e6


def has_too_many_blocks(hat: ClusterHat) -> bool:
    scores = hat.scores
    return bool(scores.cohorts) and hat.groups.n_levels * len(scores.params) ** 2 > 2 * _MOST_VALUES


def cr2_by_cohort(hat: ClusterHat, weighted: bool) -> Estimate:
    scores, n_groups, k = hat.scores, hat.groups.n_levels, len(hat.scores.params)
    shares = scores.variation(hat.groups).max(axis=1)
    # Equal clusters share a fate, so that their labels change nothing.
    is_heavy = shares > (1 + 1e-9) * np.sort(shares)[-1 - int(_MOST_VALUES / (k * hat.width))]
    n_heavy = int(is_heavy.sum())
    keys = np.where(is_heavy, -2 - np.arange(n_groups), _cohort_of_each(hat))
    places = np.unique(keys, return_inverse=True)[1]

    sums, sizes = np.empty((n_groups, k)), np.empty(n_groups)
    own, links = np.zeros((places.max() + 1, k, k)), np.zeros((1 + weighted, n_heavy, k, hat.width))
    for apart in (True, False):
        for part in adjusted_parts(hat, np.flatnonzero(is_heavy == apart), -0.5, weighted):
            sums[part.clusters], sizes[part.clusters] = (
                part.dot(scores.resid),
                part.own.trace(0, 1, 2),
            )
            for place, block in zip(places[part.clusters], part.own, strict=True):
                own[place] += block
            if apart:
                part.write(list(links), places[part.clusters])

    squares = np.bincount(places, sizes**2)
    effective = np.bincount(places, sizes) ** 2 / np.where(squares > 0, squares, 1)
    left = right = links[0]
    if n_heavy:
        left, right = moment_factors(hat, left, links[1] if weighted else None)
    slack = 1 / np.maximum(effective - 1, 1) - 1
    return cr2_estimate(hat, sums, Satterthwaite(scores.root_bread, own, left, right, slack))


def _cohort_of_each(hat: ClusterHat) -> IntArray:
    """The last cohort that has a dummy in each cluster, or -1."""
    marked = hat.groups.sum(hat.scores.raw_exog) != 0
    return np.where(marked, hat.scores.cohorts, -1).max(axis=1)
