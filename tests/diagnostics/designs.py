"""Data and slow, literal references for the tests of the diagnostics."""

import numpy as np
import pandas as pd


def experiment(n_schools=6, size=24, *, seed=0):
    """Three arms, whose shares and effects both differ between schools."""
    rng = np.random.default_rng(seed)
    school = np.repeat(np.arange(n_schools), size)
    shares = rng.dirichlet([3, 3, 3], n_schools).cumsum(axis=1)
    arm = (rng.random((len(school), 1)) > shares[school, :2]).sum(axis=1)
    first = np.arange(len(school)) % size < 6
    arm[first] = np.arange(first.sum()) % 3
    effects = rng.normal(1, 2, (n_schools, 3))
    age = rng.standard_normal(len(school))
    return pd.DataFrame(
        {
            "school": school,
            "treatment": np.array(["regular", "small", "with aide"])[arm],
            "small": 1.0 * (arm == 1),
            "aide": 1.0 * (arm == 2),
            "age": age,
            "room": rng.integers(0, 3, len(school)),
            "town": rng.integers(0, 25, len(school)),
            "w": rng.uniform(0.5, 2, len(school)),
            "score": effects[school, arm] + age * arm + rng.standard_normal(len(school)),
        }
    )


def wls(y, design, weights):
    root = np.sqrt(weights)
    return np.linalg.lstsq(design * root[:, None], (y.T * root).T, rcond=None)[0]


def dummy_columns(data, *names):
    return np.column_stack([pd.get_dummies(data[name]).to_numpy(float) for name in names])


def derivative_errors(estimate, weights, labels, step=1e-5):
    """Clustered standard errors by the infinitesimal jackknife: nudge each cluster's weights."""
    slopes = np.array(
        [
            (estimate(weights * (1 + step * rows)) - estimate(weights * (1 - step * rows)))
            / (2 * step)
            for rows in (labels == label for label in np.unique(labels))
        ]
    )
    return np.sqrt((slopes**2).sum(axis=0) * len(slopes) / (len(slopes) - 1))
