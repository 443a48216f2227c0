"""The default as docs/calibrated.rst states it, for one contrast, with dense matrices.

It takes a balanced panel of 4 to 32 periods in which each law is a column of its own. Steps and
symbols are the page's; i is an entity, j a term of the weights and k one of the residuals.
"""

import numpy as np
from scipy import optimize, stats
from scipy.fft import dct

from tests.adaptive.plain_clusters import clusters


def ramp(x, low, high):
    return float(np.clip((x - low) / (high - low), 0, 1))


def z_score(ratio, df, df_below=1e5):
    return stats.norm.isf(max(stats.f.sf(ratio, max(df, 0.1), max(df_below, 0.1)), 1e-300))


def tents(lags, knots):
    """A response for each inner knot: one at that lag, and falling to zero at the next knots."""
    return np.array([np.interp(lags, knots, peak) for peak in np.eye(len(knots))[1:-1]])


def cr2(h, u, annihilator, labels):
    """Step 1: the variance and Satterthwaite's degrees of freedom."""
    adjusted = np.zeros((labels.max() + 1, h.size))
    for g, row in enumerate(adjusted):
        rows = np.repeat(labels == g, h.shape[1])
        values, axes = np.linalg.eigh(annihilator[np.ix_(rows, rows)])
        row[rows] = axes / np.sqrt(np.where(values > 1e-9, values, np.inf)) @ axes.T @ h.flat[rows]
    gram = adjusted @ annihilator @ adjusted.T
    return np.sum((adjusted @ u.ravel()) ** 2), max(np.trace(gram) ** 2 / np.sum(gram**2), 1)


def lengthened(ours, other, weight):
    """Step 7: move the error and the interval's length towards larger ones."""
    (se, half), (se2, half2) = (
        (v**0.5, v**0.5 * stats.t.isf(0.025, df)) for v, df in (ours, other)
    )
    se, half = se + weight * max(se2 - se, 0), half + weight * max(half2 - half, 0)
    return se**2, optimize.brentq(lambda df: stats.t.isf(0.025, df) - half / se, 0.3, 1e9)


def any_dependence(e):
    """Step 6: the z-score of even terms against odd ones, and its degrees of freedom."""
    by_entity = 1 / (e**2 / np.mean(e**2, axis=0)).sum(axis=1, keepdims=True)
    e = e * np.sqrt(by_entity / np.sum(e**2 * by_entity, axis=0))
    w = np.arange(1, e.shape[1] + 1) ** -0.5
    (odd, even), (a, b) = (e[:, 0::2], e[:, 1::2]), (w[0::2], w[1::2])
    df = a.sum() ** 2 / (a @ a) * b.sum() ** 2 / (b @ b)
    return z_score(a @ (odd.T @ even) ** 2 @ b / (a @ (odd.T**2 @ even**2) @ b), df), df


def default(y, regressors, contrast, *, entity_effects=True, time_effects=True):
    """The error and degrees of freedom, from (entity, period) `y` and a stack of `regressors`."""
    (n, T), r = y.shape, len(regressors)
    dummies = [np.kron(np.eye(n), np.ones((T, 1))), np.tile(np.eye(T), (n, 1))]
    effects = np.hstack([entity_effects * dummies[0], time_effects * dummies[1]])
    within = np.eye(n * T) - effects @ np.linalg.pinv(effects, 1e-10)
    X = within @ regressors.reshape(r, -1).T
    annihilator = within - X @ np.linalg.pinv(X)
    u, h = (annihilator @ y.ravel()).reshape(n, T), (contrast @ np.linalg.pinv(X)).reshape(n, T)
    length = np.linalg.norm(h)
    h, Z = h / length, np.linalg.qr(X)[0].T.reshape(r, n, T)
    v_cr2, df_cr2 = cr2(h, u, annihilator, np.arange(n))

    # Step 2: cosine terms, and the working model.
    C = dct(np.eye(T), norm="ortho", axis=0)
    H, U, Zc = h @ C.T, u @ C.T, Z @ C.T
    octave = np.append(-0.5, np.log2(np.arange(1, T)))
    bands = np.floor(octave[1:]) == np.unique(np.floor(octave[1:]))[:, None]
    sizes, centres = bands.sum(axis=1), bands @ octave[1:] / bands.sum(axis=1)
    free = np.maximum((1 - np.sum(Zc**2, axis=0)) * (1 - time_effects / n), 0.05)
    noise = np.ones(n)
    for _ in range(2):
        p = np.mean(U**2 / free / noise[:, None], axis=0)
        p = np.maximum(p, 1e-12 * p.max())
        noise = np.sum(U**2 / p, axis=1, where=octave >= 0) / free[:, 1:].sum(axis=1)
    e, q = (U / p**0.5)[:, 1:], U**2 / free / p
    whitened = (Zc / np.sqrt(noise[:, None] * p))[:, :, 1:].reshape(r, -1).T
    gls = whitened @ np.linalg.lstsq(whitened, (e / noise[:, None] ** 0.5).ravel(), 1e-5)[0]
    refit = (e - gls.reshape(n, -1) * noise[:, None] ** 0.5) ** 2
    own_noise = refit.sum(axis=1) / free[:, 1:].sum(axis=1)
    mix = np.array([0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 1])[:, None]
    models, W = 1 - mix + mix * own_noise / own_noise.mean(), []
    by_band = [q[:, 0], *(bands @ refit.T / (bands @ free[:, 1:].T))]
    for band, squares in enumerate(by_band, start=-1):
        j = np.floor(octave) == band
        fits = models * np.maximum(np.mean(squares / models, axis=1, keepdims=True), 1e-200)
        log_likelihood = -j.sum() / 2 * np.log(fits).sum(axis=1)
        scales = np.average(fits, 0, np.exp(log_likelihood - log_likelihood.max()))
        W.append(scales @ H**2 @ (p * j))
    W, level = np.array(W), min(2 * p[1:3].mean() / p[0], 1)
    W[0] *= max(p[1:3].mean() / p[0], 1)
    seen = W * np.append(level, np.ones(len(bands)))

    # Step 3: placebos.
    importance = p * np.append(level, np.ones(T - 1))
    w = importance * 0.5 ** np.abs(octave - centres[:, None])

    def total(values):
        return np.einsum("bj,jk,bk->b", w, values, bands)

    def rank(M):
        columns = (M * importance[:, None] ** 0.5)[:, :16]
        gram, apart = columns.T @ columns, 1 - np.eye(columns.shape[1])
        return np.clip(
            gram.diagonal() @ apart @ gram.diagonal() / np.sum(gram**2 * apart), 1, T - 1
        )

    M, own = H.T @ e, total(H.T**2 @ q[:, 1:])
    whole = total(np.outer(np.sum(H**2, axis=0), np.ones(T - 1)))
    G, S = np.einsum("ij,aik->jka", H, Zc[:, :, 1:]), np.einsum("aij,bij,j->ab", Zc, Zc, p)
    unfitted = 1 - total(np.sum(G**2, axis=2)) / whole
    kept = 2 * unfitted - 1 + total(np.sum(G @ S * G, axis=2) / p[1:]) / whole

    # Step 4: carry the bands' ratios to where the variance lies.
    def reading(M, kept, share):
        """The log ratio, its df and the mean ratio; then each band's ratio and df."""
        R = np.where(kept > 1e-6, total(M**2) / own / np.maximum(kept, 1e-6), 1)
        df = np.maximum(rank(M) * sizes * share * (kept > 1e-6), 1e-9)
        faster = centres - np.append(-1, centres)[:, None]
        a = 1 / (1 / df + 0.07 * faster**2)
        a *= (seen / seen.sum() / a.sum(axis=1))[:, None]
        mean, precision = a.sum(axis=0) @ R, 1 / (2 / df + 0.14**2)
        slower = np.average(centres, weights=precision) - centres
        slope = precision * slower @ np.log(np.maximum(R, 1)) / (precision @ slower**2 + 25)
        slope = max(slope, 0) + 0.2 * (1 - 1 / max(mean, 1)) * (
            1 - seen[0] / seen.sum() * ramp(T, 4, 10)
        )
        log_ratio = max(np.log(mean) + max(np.sum(a * faster), 0) * slope, 0)
        return np.array([log_ratio, 1 / np.sum(a.sum(axis=0) ** 2 / df), mean]), R, df

    plain = reading(M, kept, unfitted)[0]

    # Step 5: what is not dependence.
    energy, near = np.sum(Zc**2, axis=(0, 1)), np.exp(-2 * (octave[1:] - octave[1:, None]) ** 2)
    smoothed = near @ energy[1:] / near.sum(axis=1)
    rows = np.repeat(np.append(np.inf if entity_effects else energy[0], smoothed) ** -0.5, T - 1)

    def without(shapes, join):
        """The reading less the fit to `shapes`, their z-score, its use, and the fitting map."""
        columns = (shapes[:, :, 1:] / p[1:] ** 0.5).reshape(len(shapes), -1)
        norms = np.linalg.norm(columns * rows, axis=1)
        norms[norms < 1e-7 * norms.max()] = np.inf
        solve = np.linalg.pinv((columns * rows).T / norms, 1e-4) / norms[:, None] * rows
        take = np.eye(len(rows)) - (rows > 0)[:, None] * columns.T @ solve
        rest = (take @ M.ravel()).reshape(M.shape)
        left = np.sum(take @ np.kron(H.T @ H, np.eye(T - 1)) * take, axis=1)
        left = total(left.reshape(M.shape)) / whole
        other, R, df = reading(rest, join(left, kept), join(left, unfitted))
        n_taken = np.maximum(kept - join(left, kept), 0) @ sizes + 1e-9
        taken = total(M**2 - rest**2) / own / np.maximum(R, 1) @ sizes / n_taken
        use = ramp(df.sum(), 0.25, 0.75) * ramp(plain[0] - other[0], 0, 0.01)
        return other, z_score(taken, n_taken * rank(rest), df.sum()), use, solve, take

    changes = np.diff(regressors, axis=2, prepend=regressors[:, :, :1])
    is_law = np.count_nonzero(changes, axis=(1, 2)) <= max(0.1 * n * T, 2 * n)
    is_law &= changes[is_law].any()
    laws = np.linalg.qr(X[:, is_law])[0].T.reshape(-1, n, T)
    law = np.sum(np.tensordot(laws, h, 2) ** 2)
    lag = np.arange(T) - np.arange(T)[:, None]
    knots = np.append(np.unique(np.minimum([*range(9), 11, 16, 22, 31], T - 1)), T)
    result, path, scores, moves = plain.copy(), 0, np.sum(h * u, axis=0), e

    if not is_law.all():
        shapes = tents(lag, np.append(-knots[:0:-1], knots))
        if T >= 10:
            volatility = np.sum(u**2, axis=0) / np.mean(u**2) / n - 1
            echoes = [(lag < 0) * rho ** np.maximum(-lag - 1.0, 0) for rho in (0, 0.5, 0.85, 1)]
            shapes = np.concatenate([shapes, np.array(echoes) * volatility])
        shapes = C @ shapes @ C.T
        other, z, use, solve, take = without(shapes, np.multiply)
        every = (Zc.swapaxes(1, 2) @ e).reshape(r, -1)
        rest, count = every @ take.T * rows, round(len(take) - np.trace(take))
        axes, singular, _ = np.linalg.svd(every * rows - rest, full_matrices=False)
        spare = np.count_nonzero(rows) - count
        F = singular[0] ** 2 / (count**0.5 + (r - 1) ** 0.5) ** 2 / np.sum((axes[:, 0] @ rest) ** 2)
        feedback = ramp(F * spare, 4, 10) * (spare >= 2 * count)
        result += max(ramp(z, 2, 4), feedback) * use * (1 - law) * (other - plain)
        means = np.tensordot(solve @ M.ravel(), shapes, 1)
        scores += entity_effects * feedback * (means[0, 1:] + means[1:, 0]) @ C[1:] / T**0.5

    has_changed = np.logical_or.accumulate(changes[is_law].any(axis=0), axis=1)
    if has_paths := 0 < np.count_nonzero(changes[is_law].any(axis=(1, 2))) <= 3:
        n_dates = changes[is_law].any(axis=(0, 1)).sum()
        staggered, leads = n_dates > 1, 4 * (n_dates > 2)
        paths = changes[is_law] @ tents(lag, np.append(np.arange(-leads - 1, 0), knots))[:, None]
        shapes = C @ np.einsum("ais,mlit->amlst", laws, paths).reshape(-1, T, T) @ C.T
        other, z, use, *_ = without(shapes, np.minimum)
        other[0] = min(other[0] + 0.35 * staggered * (1 - np.exp(-other[0])), plain[0])
        path = ramp(z - 0.5 * staggered, 1.75, 2.75) * use * law
        result += path * (other - plain)

    if is_law.any():
        moves, expected, size = np.zeros(e.shape), np.zeros(M.shape), np.zeros(T - 1)
        for t in range(1, T):
            cohort = has_changed.argmax(axis=1) * has_changed[:, t]
            same = cohort == cohort[:, None]
            centre = np.eye(n) - same / same.sum(axis=1)
            before = np.sum(moves**2, axis=0)
            moves += np.outer(
                centre @ (u[:, t] - u[:, t - 1]), C[1:, t:].sum(axis=1) / p[1:] ** 0.5
            )
            growth = (np.sum(moves**2, axis=0) - before) / (n - 1 - len(set(cohort) - {0}))
            expected += np.outer(np.sum((centre @ H) ** 2, axis=0), growth)
            size += growth
        left = total(expected) / total(np.outer(np.sum(H**2, axis=0), size))
        moves *= np.sqrt(bands @ q[:, 1:].mean(axis=0) / (bands @ size) @ bands)
        other, _, df = reading(H.T @ moves, left, np.minimum(left, unfitted))
        weight = ramp(z_score(np.exp(result[0] - other[0]), result[1], other[1]), 1, 2.5) * law
        weight *= (1 - ramp(any_dependence(moves)[0], 1.5, 2.5)) * ramp(df.sum(), 0.25, 0.75)
        result, path = result + weight * (other - result), max(path, weight)

    # Step 6: the variance and its degrees of freedom.
    (log_ratio, df_ratio, mean), (z_any, df_any) = result, any_dependence(moves)
    evident = max(ramp(max(z_score(mean, df_ratio), z_any), 1.5, 2.5), 1 / (1 + (df_any / 4) ** 2))
    leverage, exposed = np.sum(np.sum(Z * h, axis=2) ** 2), seen.sum() / W.sum()
    nu = min(df_cr2, 1 / leverage - 1)
    factor = 1 + exposed * (np.exp(log_ratio) - 1)
    pooled, squares = min(leverage * factor, 1), (W / W.sum()) ** 2
    trust = 1 / (1 + (2 / min(df_cr2, max(1 / pooled - 1, 1e-6))) ** 2)
    working = W.sum() / max(1 - (pooled - leverage) * squares[1:] @ (1 / sizes), 0.5)
    variance = max(v_cr2, trust * v_cr2 + (1 - trust) * working)
    doubt = squares @ (1 / (np.append(1, sizes) * max((n - 2) / factor, 1) + 2))
    doubt += leverage / min(40, 2 * T - 4)
    noise = trust**2 / nu + (1 - trust**2) * doubt
    noise += evident * exposed * (1 - pooled) / (df_ratio + 5)
    found = variance * factor, max(1 / noise, 1)

    # Step 7: the jackknife over time, and the clusters.
    width = min(3, T // 2)
    in_stretch, share = (np.convolve(x, np.ones(width)) for x in (scores, np.sum(h**2, axis=0)))
    jackknife = np.sum((in_stretch / (1 - np.minimum(share, 0.5))) ** 2) * (1 / width - 1 / T)
    weight = ramp(jackknife / found[0], 1.5, 2.5) * (1 - law)
    found = lengthened(found, (jackknife, T / width), weight)
    labels, cohorts = (
        clusters(u, time_effects),
        np.unique(has_changed.sum(1), return_inverse=True)[1],
    )
    coarser = [(labels, 1)] * (0 < int(labels.max()) < n - 1)
    coarser += [(cohorts, 0.35 * law * evident)] * bool(has_paths and cohorts.max() > 1)
    for groups, weight in coarser:
        other = cr2(h, u, annihilator, groups)
        weight *= ramp(other[1], 1, 1.5) / (1 + 4 / other[1] ** 2) * (1 - path)
        found = lengthened(found, other, weight)
    return length * found[0] ** 0.5, found[1]
