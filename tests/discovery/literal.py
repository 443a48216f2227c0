"""The threshold method written out pair by pair and lag by lag, to check the fast one against."""

from itertools import combinations, permutations, product
from math import ceil, cos, log, pi, sin

import numpy as np


def weight(kernel, x):
    if kernel == "bartlett":
        return max(1 - x, 0)
    if kernel == "parzen":
        return 1 - 6 * x**2 + 6 * x**3 if x <= 0.5 else 2 * (1 - x) ** 3 if x <= 1 else 0
    z = 6 * pi * x / 5
    return 25 / (12 * pi**2 * x**2) * (sin(z) / z - cos(z)) if x else 1


def long_run(a, b, shared, bandwidth, kernel):
    """The p x p long-run covariance of `a` and `b` (p, T), on the `shared` periods."""
    total = np.zeros((len(a), len(a)))
    for lag in range(len(shared)):
        w = weight(kernel, lag / bandwidth)
        t = np.array([t for t in range(lag, len(shared)) if w and shared[t] and shared[t - lag]])
        if len(t):
            total += w / len(t) * a[:, t] @ b[:, t - lag].T
            if lag:
                total += w / len(t) * a[:, t - lag] @ b[:, t].T
    return total


def matrix(values, observed, bandwidth, kernel="bartlett", scale="correlation"):
    """(N, N, p, p) signed entries; NaN where a pair shares fewer than three periods."""
    p, n, _ = values.shape
    overlaps = np.array([(a & b).sum() for a, b in combinations(observed, 2)])
    enough = 0.75 * np.average(overlaps, weights=overlaps)
    entries = np.full((n, n, p, p), np.nan)
    for i, j in product(range(n), repeat=2):
        shared, a, b = observed[i] & observed[j], values[:, i], values[:, j]
        if shared.sum() < 3:
            continue
        entries[i, j] = long_run(a, b, shared, bandwidth, kernel)
        entries[i, j] *= min(shared.sum() / enough, 1) ** 0.5
        if scale == "correlation":
            own = [np.abs(long_run(s, s, shared, bandwidth, kernel)).sum() for s in (a, b)]
            entries[i, j] /= np.sqrt(own[0] * own[1]) or 1
    return entries


def standardized(series):
    pooled = np.sqrt((series.values**2).sum(axis=(1, 2)) / series.observed.sum())
    return series.values / pooled[:, None, None]


def blocks(n_periods):
    return np.array_split(np.arange(n_periods), ceil(log(n_periods)))


def losses(series, bandwidth, thresholds, **options):
    values = standardized(series)
    parts = [
        matrix(values[..., t], series.observed[:, t], bandwidth, **options)
        for t in blocks(values.shape[-1])
    ]
    own = np.eye(values.shape[1], dtype=bool)

    def loss(threshold):
        return sum(
            np.nansum(
                (a * (own | (np.abs(a).sum(axis=(2, 3)) > threshold + 1e-12))[..., None, None] - b)
                ** 2
            )
            for a, b in permutations(parts, 2)
        )

    return np.array([loss(threshold) for threshold in thresholds])


def together(linked):
    """Which pairs are joined by some chain of links."""
    reach = linked | np.eye(len(linked), dtype=bool)
    for middle in range(len(reach)):
        reach = reach | np.outer(reach[:, middle], reach[middle])
    return reach
