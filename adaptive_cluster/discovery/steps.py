"""Series that stand still but for a few changes, such as a law: their dates give the groups.

A correlation test has no power here, since a single step is one observation.
"""

import numpy as np

from .._util.typing import BoolArray, FloatArray, IntArray

# A step series changes at most this often: in this share of periods, or twice an entity.
_RARE = 0.1


def change_dates(values: FloatArray, observed: BoolArray) -> BoolArray | None:
    """(entity, period) where each series changes; None if changes are not rare.

    A change that falls in a gap gets the date, within the gap, at which most others change.
    """
    n_periods, tolerance = values.shape[1], 1e-13 * max(values.max(), -values.min())
    # Rows are joined end to end, since numpy is slow along a short axis.
    flat, seen = values.ravel(), observed.ravel()
    follows = np.append(False, seen[1:] & seen[:-1])
    follows[::n_periods] = False

    def moves(start: int, stop: int) -> BoolArray:
        steps = flat[start:stop] - flat[start - 1 : stop - 1]
        return (np.abs(steps, out=steps) > tolerance) & follows[start:stop]

    # Most series are far from rare, and a third of the entities is enough to show it.
    head = moves(1, third := flat.size // 3 + 1)
    n_seen, n_entities = np.count_nonzero(seen), len(values)
    if np.count_nonzero(head) > max(_RARE * n_seen, 2 * n_entities):
        return None
    dates = np.concatenate([[False], head, moves(third, flat.size)]).reshape(values.shape)
    # After a gap, a value is compared with the last before it.
    enters, leaves = np.flatnonzero(seen & ~follows), np.flatnonzero(seen & ~np.roll(follows, -1))
    resumes = enters[1:] // n_periods == leaves[:-1] // n_periods
    after, before = enters[1:][resumes], leaves[:-1][resumes]
    changed = np.abs(flat[after] - flat[before]) > tolerance
    n_compared = np.count_nonzero(follows) + len(after)
    if np.count_nonzero(dates) + changed.sum() > max(_RARE * n_compared, 2 * n_entities):
        return None
    if changed.any():
        entity, period = np.divmod(after[changed], n_periods)
        # Ranks dates by how many entities change then, and the later of two equal dates first.
        rank = np.append(dates.sum(axis=0) * n_periods + np.arange(n_periods), 0)
        gaps = np.column_stack([before[changed] % n_periods + 1, period + 1]).ravel()
        dates[entity, np.maximum.reduceat(rank, gaps)[::2] % n_periods] = True
    return dates


def cohorts(dates: BoolArray) -> IntArray:
    """Group the entities that change at the same dates. Those that never change form one group."""
    packed = np.ascontiguousarray(np.packbits(dates, axis=1))
    return np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
