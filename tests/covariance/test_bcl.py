from itertools import permutations, product

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import adaptive_cluster as ac
from adaptive_cluster.discovery import long_run
from tests.discovery.literal import blocks
from tests.panels import make_panel


def fit(frame, formula="y ~ x + z", **options):
    return ac.ols(formula, frame, entity="unit", time="year").fit("bcl", options)


def whitened_scores(frame):
    """(entity, period, k) scores of orthonormal regressors, and the root of the bread."""
    plain = smf.ols("y ~ x + z", frame).fit()
    root = np.linalg.cholesky(plain.normalized_cov_params)
    scores = np.zeros((frame.unit.max() + 1, frame.year.nunique(), 3))
    scores[frame.unit, frame.year - 1980] = plain.model.exog @ root * plain.resid.values[:, None]
    return scores, root


def newey_west(scores, bandwidth):
    """(N, N, k, k) blocks, and the roots of the products of their entities' own norms."""
    n, n_periods, k = scores.shape
    pairs = np.zeros((n, n, k, k))
    for t, s in product(range(n_periods), repeat=2):
        if abs(t - s) < bandwidth:
            weight = 1 - abs(t - s) / bandwidth
            pairs += weight * np.einsum("ia,jb->ijab", scores[:, t], scores[:, s])
    own = np.linalg.norm(pairs[range(n), range(n)], axis=(1, 2))
    return pairs, np.sqrt(np.outer(own, own))[..., None, None]


def thresholded(pairs, cut, thresholding):
    norm = np.linalg.norm(pairs, axis=(2, 3))
    share = 1.0 * (norm > cut) if thresholding == "hard" else np.maximum(1 - cut / norm, 0)
    np.fill_diagonal(share, 1)
    return pairs * share[..., None, None]


@pytest.mark.parametrize("thresholding", ["hard", "soft"])
@pytest.mark.parametrize("missing", [0, 0.15])
def test_equals_the_literal_formula(thresholding, missing, monkeypatch):
    monkeypatch.setattr(long_run, "_CACHED_VALUES", 200)
    monkeypatch.setattr(long_run, "_MOST_VALUES", 200)
    frame = make_panel(4, 3, 40, missing=missing)
    scores, root = whitened_scores(frame)
    result = fit(frame, bandwidth=3, thresholding=thresholding)

    parts = [np.divide(*newey_west(scores[:, t], 3)) for t in blocks(40)]
    cuts = np.arange(101) / 100
    losses = [
        sum(((thresholded(a, cut, thresholding) - b) ** 2).sum() for a, b in permutations(parts, 2))
        for cut in cuts
    ]
    constant = cuts[np.argmin(np.round(losses, 8))] / (3 * np.sqrt(np.log(3 * 12) / 10))
    assert result.details["threshold"] == pytest.approx(constant)

    pairs, own = newey_west(scores, 3)
    kept = own * thresholded(pairs / own, constant * 3 * np.sqrt(np.log(36) / 40), thresholding)
    np.testing.assert_allclose(result.cov_params(), root @ kept.sum(axis=(0, 1)) @ root.T)
    assert 0 < result.details["pairs_kept"] == (kept.any(axis=(2, 3)).sum() - 12) / 2 < 66


def test_the_extremes_are_statsmodels_estimators():
    frame = make_panel()
    plain = smf.ols("y ~ x + z", frame)
    common = {"maxlags": 3, "use_correction": False}
    every = plain.fit(
        cov_type="hac-groupsum", cov_kwds={"time": frame.year.values - 1980, **common}
    )
    none = plain.fit(cov_type="hac-panel", cov_kwds={"groups": frame.unit.values, **common})
    for threshold, expected in [(0, every), (np.inf, none)]:
        result = fit(frame, bandwidth=4, threshold=threshold)
        np.testing.assert_allclose(result.cov_params(), expected.cov_params(), rtol=1e-9)


@given(st.integers(0, 99), st.floats(-8, 8))
def test_units_labels_and_row_order_change_nothing(seed, power):
    frame = make_panel(4, 3, 40, seed=seed, missing=0.1)
    other = frame.sample(frac=1, random_state=seed).assign(
        unit=lambda d: -d.unit, y=lambda d: d.y * 10**power, z=lambda d: 1e3 * d.z + 50
    )
    expected, found = (fit(data, thresholding="soft") for data in (frame, other))
    assert found.bse["x"] == pytest.approx(expected.bse["x"] * 10**power, rel=1e-8)


@pytest.mark.parametrize("threshold", ["cv", 0.2])
def test_a_cross_validated_bandwidth_is_the_one_used(threshold):
    frame = make_panel(4, 3, 40)
    chosen = fit(frame, bandwidth="cv", threshold=threshold)
    again = fit(frame, bandwidth=chosen.details["bandwidth"], threshold=chosen.details["threshold"])
    np.testing.assert_allclose(chosen.cov_params(), again.cov_params())


def test_an_indefinite_matrix_is_never_used():
    # One entity cancels the sum of nine others, whose weak positive correlations are dropped.
    rng = np.random.default_rng(0)
    y = rng.standard_normal((10, 400)) + rng.standard_normal(400) / 3
    y[0] = -y[1:].sum(axis=0)
    frame = make_panel(10, 1, 400).assign(y=y.ravel())
    with pytest.warns(ac.InferenceWarning, match="not positive semi-definite.*raised"):
        result = fit(frame, "y ~ 1", bandwidth=1, threshold=4)
    again = fit(frame, "y ~ 1", bandwidth=1, threshold=result.details["threshold"])
    assert result.details["threshold"] > 4 and result.bse.equals(again.bse)
    assert result.bse.iloc[0] > 0
    assert any("not positive semi-definite" in note for note in result.notes)


def test_many_dummies_draw_a_warning():
    with pytest.warns(ac.InferenceWarning, match="Absorb dummies"):
        fit(make_panel(3, 4, 30), "y ~ x + C(year % 12)", thresholding="soft")


def test_bad_requests_are_refused():
    frame = make_panel(2, 2, 10)
    with pytest.raises(ac.InferenceError, match="needs a panel"):
        ac.ols("y ~ x", frame).fit("bcl")
    with pytest.raises(ac.InferenceError, match="several periods"), pytest.warns(ac.DataWarning):
        fit(frame[frame.year == 1980], "y ~ 1")
    with pytest.raises(ValueError, match="Did you mean 'soft'"):
        fit(frame, thresholding="sotf")
    with pytest.raises(ValueError, match="at least 0"):
        fit(frame, threshold=-1)
