"""The search for clusters as docs/calibrated.rst states it, for short balanced panels."""

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components


def centred(rows):
    return rows - rows.mean(axis=1, keepdims=True)


def less_common_part(rows, variances):
    return rows - np.average(rows, axis=0, weights=1 / variances)


def innovations(u, time_effects):
    (n, T), u = u.shape, centred(u)
    if time_effects:
        steps = np.sum(np.diff(u) ** 2, axis=1)
        u = less_common_part(u, np.maximum(steps, np.median(steps)))
    rho = np.sum(u[:, 1:] * u[:, :-1], axis=1, keepdims=True) / np.sum(u**2, axis=1, keepdims=True)
    rho = np.clip(rho + (1 + 4 * rho) / T, -0.99, 0.99)
    e = centred(np.hstack([u[:, :1] * np.sqrt(1 - rho**2), u[:, 1:] - rho * u[:, :-1]]))
    e *= (n + 5) / (np.sum(np.abs(e) / np.abs(e).mean(axis=1, keepdims=True), axis=0) + 5)
    return stats.zscore(np.clip(e / np.abs(e).mean(axis=1, keepdims=True), -3, 3), axis=1)


def clusters(u, time_effects):
    (n, T), labels = u.shape, np.arange(len(u))
    e = innovations(u, time_effects)
    while T >= 6 and labels.max() > 0:
        sizes, groups = np.bincount(labels), np.arange(labels.max() + 1)
        means = np.array([e[labels == g].mean(axis=0) for g in groups])
        if time_effects and len(groups) < n:
            means = less_common_part(means, np.sum(means**2, axis=1))
        means /= np.linalg.norm(means, axis=1, keepdims=True)
        correlations = means @ means.T - 2 * np.eye(len(groups))
        partner, r = correlations.argmax(axis=1), correlations.max(axis=1)
        persistence = np.sum(means[:, 1:] * means[:, :-1], axis=1)
        both = np.maximum(persistence * persistence[partner], 0)
        df = T * (1 - both) / (1 + both) - 3
        t = r * np.sqrt(np.maximum(df, 1) / np.maximum(1 - r**2, 1e-15))
        p = np.where(df >= 1, stats.t.sf(t, np.maximum(df, 1)), 1) * (n - sizes) / sizes[partner]

        alone = sizes == 1
        joins = ~alone & ~alone[partner] & (p <= 0.04 / max(np.sum(~alone), 2))
        ordered = np.sort(p[alone])
        passing = ordered[ordered <= 0.05 * (n - alone.sum() + 1 + np.arange(alone.sum())) / n]
        if len(passing) and not (alone.all() and ordered[0] > 0.04 / n):
            joins |= alone & (p <= passing[-1])
        if not (joins := joins & (r > 0)).any():
            break
        labels = connected_components((partner[:, None] == groups) & joins[:, None])[1][labels]
    return labels
