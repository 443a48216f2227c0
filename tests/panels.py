"""Small made-up panels that many tests share."""

import numpy as np
import pandas as pd


def make_panel(n_groups=8, group_size=4, n_periods=30, *, seed=0, missing=0.0):
    """A long frame in which y, x and z move together within each ``group``."""
    rng = np.random.default_rng(seed)
    n_entities = n_groups * group_size
    group = np.repeat(np.arange(n_groups), group_size)

    def series():
        shared = rng.standard_normal((n_groups, n_periods))[group]
        return (shared + rng.standard_normal((n_entities, n_periods))).ravel()

    x, z, error = series(), series(), series()
    frame = pd.DataFrame(
        {
            "unit": np.repeat(np.arange(n_entities), n_periods),
            "year": np.tile(np.arange(1980, 1980 + n_periods), n_entities),
            "group": np.repeat(group, n_periods),
            "x": x,
            "z": z,
            "y": 1 + 0.5 * x + error,
            "w": rng.uniform(0.2, 3, len(x)),
            "shift": rng.integers(0, 5, len(x)),
        }
    )
    return frame[rng.random(len(frame)) >= missing].reset_index(drop=True)
