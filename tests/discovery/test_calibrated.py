import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import adaptive_cluster as ac
from adaptive_cluster.discovery import linkage, neighbours
from adaptive_cluster.discovery.whiten import _prewhitened, innovations
from adaptive_cluster.simulation.designs import autoregressive, group_law, group_series

GROUPS = np.repeat(np.arange(6), 5)


def series(seed=0, n_periods=120, rho=0.2, share=0.6, groups=GROUPS):
    return group_series(np.random.default_rng(seed), groups, n_periods, rho, share)


def found_in(values, **options):
    return ac.discover(pd.DataFrame(values.T), **options)


def parts(labels):
    labels = pd.Series(labels)
    return {frozenset(members) for members in labels.groupby(labels.to_numpy()).groups.values()}


@pytest.mark.parametrize("trouble", ["none", "persistence", "volatility", "gaps", "time effects"])
def test_recovers_the_clusters(trouble):
    values, rng = series(rho=0.97 if trouble == "persistence" else 0.2), np.random.default_rng(1)
    if trouble == "volatility":
        values *= np.exp(autoregressive(rng.standard_normal((1, 120)), 0.9))
    if trouble == "gaps":
        values[rng.random(values.shape) < 0.15] = np.nan
        values[::4, :30] = np.nan
    if trouble == "time effects":
        values -= values.mean(axis=0)
    assert parts(found_in(values).labels) == parts(GROUPS)


def test_independent_random_walks_with_common_volatility_stay_alone():
    rng, n_linked = np.random.default_rng(0), 0
    for _ in range(60):
        shocks = rng.standard_t(3, (30, 80)) * np.exp(0.7 * rng.standard_normal(80))
        n_linked += found_in(np.cumsum(shocks, axis=1)).n_clusters < 30
    assert n_linked <= 6


def test_negative_correlation_does_not_link():
    values = series(groups=np.zeros(10, dtype=int))
    values[5:] *= -1
    assert parts(found_in(values).labels) == parts(np.arange(10) // 5)


def test_the_slow_look_sees_what_noise_hides(monkeypatch):
    rng = np.random.default_rng(0)
    shared = autoregressive(rng.standard_normal((6, 400)), 0.9)[GROUPS]
    values = 0.38 * shared + rng.standard_normal((30, 400))
    with_it = found_in(values).n_clusters
    monkeypatch.setattr(linkage, "_MIN_BLOCKS", 1000)
    assert 6 <= with_it < found_in(values).n_clusters - 5


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_order_and_each_entitys_units_change_nothing(seed):
    rng, values = np.random.default_rng(seed), series(seed, 50, share=0.4)
    changed = values * 10.0 ** rng.integers(-3, 4, (30, 1)) + rng.normal(size=(30, 1))
    shuffled = pd.DataFrame(changed.T).iloc[:, rng.permutation(30)]
    assert parts(ac.discover(shuffled).labels) == parts(found_in(values).labels)


def test_constant_entities_stay_alone_and_known_groups_stay_whole():
    values = series()
    values[0], values[1] = 3.0, 0.0
    labels = found_in(values).labels
    assert parts(labels) == parts(np.r_[-1, -2, GROUPS[2:]])
    within = np.r_[0, 0, 0, 3:29, 0]
    assert parts(found_in(values, within=within).labels) == parts(GROUPS % 5)


def test_a_law_shows_its_cohorts_through_gaps():
    rng = np.random.default_rng(0)
    dates = np.array([10, 20, 30, 99, 99, 99])[GROUPS]
    law = (np.arange(40) >= dates[:, np.newaxis]) * rng.uniform(1, 2, (30, 1))
    law[0, 8:12] = law[6, 20] = law[20, :15] = np.nan
    assert parts(found_in(law).labels) == parts(dates)


def test_several_series_link_what_any_of_them_links():
    entity, time = np.divmod(np.arange(30 * 120), 120)
    law = group_law(np.random.default_rng(0), GROUPS // 2, 120)
    frame = pd.DataFrame({"a": series().ravel(), "law": law.ravel(), "e": entity, "t": time})
    frame["trend"] = np.sqrt(time)
    found = ac.discover(frame, entity="e", time="t", columns=["a", "law", "trend"])
    assert parts(found.labels) == parts(law[:, -1])


def test_short_panels_are_refused_or_warned_about():
    with pytest.raises(ac.InferenceError, match=r"too short.*cov_type='cluster'"):
        found_in(series(n_periods=5))
    with pytest.warns(ac.InferenceWarning, match="24 periods"):
        found_in(series(n_periods=24))
    assert found_in(series(n_periods=25)).n_clusters < 30


def test_tiles_in_single_precision_find_what_a_full_matrix_finds():
    rng = np.random.default_rng(0)
    unit = rng.standard_normal((90, 12))
    # Near ties that single precision cannot order, exact ties, and a constant series.
    unit[[20, 50, 80]] = unit[0] + 1e-3 * rng.standard_normal((3, 12))
    unit[[33, 66]] = unit[1]
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    unit[5] = 0
    tiled, full = (set(zip(*neighbours.nearest_partners(unit, t), strict=True)) for t in (8, 90))
    assert tiled == full
    assert {(1, 33), (1, 66)} <= full and not any(5 in pair for pair in full)


def test_components_and_group_sums_match_scipy_and_a_loop():
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 400, (2, 250))
    expected = connected_components(coo_array((np.ones(250), (a, b)), (400, 400)), directed=False)
    labels = neighbours.components(400, a, b)
    np.testing.assert_array_equal(labels, expected[1])
    values = rng.standard_normal((400, 3))
    sums = [values[labels == g].sum(axis=0) for g in range(expected[0])]
    np.testing.assert_allclose(linkage.group_sums(values, labels), sums)


def test_innovations_are_white_with_unit_variance_across_gaps():
    rng = np.random.default_rng(0)
    observed = rng.random((200, 200)) > 0.3
    values = autoregressive(rng.standard_normal(observed.shape), 0.9) * observed
    errors = _prewhitened(values, observed, observed.sum(axis=1))
    after_gap = np.c_[np.zeros(200, bool), ~observed[:, :-1]] & observed
    assert errors[after_gap].var() == pytest.approx(errors[observed & ~after_gap].var(), rel=0.15)
    white = innovations(values, observed, time_effects=False)
    assert abs(np.mean(white[:, 1:] * white[:, :-1])) < 0.03


class TestStability:
    def test_an_entity_between_two_clusters_is_the_least_stable(self):
        values = series(share=0.8)
        values[0] = values[1:5].mean(axis=0) + values[5:10].mean(axis=0) + 3 * series(9)[0]
        stable = found_in(values).stability(n_resamples=30)
        assert stable.entities.idxmin() == 0 and stable.entities[0] < 0.8
        assert (stable.entities[10:] > 0.9).all()
        frame = stable.to_frame()
        np.testing.assert_allclose(frame.groupby("cluster")["stability"].mean(), stable.clusters)
        assert "30 resamples" in " ".join(str(stable.summary()).split())

    def test_repeats_itself_and_serves_the_threshold_method(self):
        found = found_in(series(share=0.8), method="threshold", threshold=0.5, bandwidth=1)
        first, second = (found.stability(n_resamples=4).entities for _ in range(2))
        assert first.equals(second) and first.min() > 0.9

    def test_refusals(self):
        found = found_in(series())
        with pytest.raises(ValueError, match="three blocks"):
            found.stability(block_length=50)
        with pytest.raises(ac.InferenceError, match="JSON"):
            ac.Clustering.from_json(found.to_json()).stability()
