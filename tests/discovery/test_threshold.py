import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adaptive_cluster as ac
from adaptive_cluster.discovery import kernels, long_run
from adaptive_cluster.discovery.threshold import threshold_clusters
from adaptive_cluster.exceptions import DataError, DataWarning
from adaptive_cluster.panel.grid import PanelSeries
from tests.discovery import literal
from tests.panels import make_panel

FIXED = {"bandwidth": 2, "threshold": 0.5}


def make_series(n_series=1, n_groups=3, size=2, n_periods=22, *, gaps=None, seed=0, noise=1.0):
    rng = np.random.default_rng(seed)
    n = n_groups * size
    values = rng.standard_normal((n_series, n_groups, n_periods)).repeat(size, axis=1)
    values += noise * rng.standard_normal(values.shape)
    values[..., 1:] += 0.4 * values[..., :-1]
    observed = np.ones((n, n_periods), dtype=bool)
    if gaps == "scattered":
        observed = rng.random(observed.shape) > 0.15
        observed[0, 9:] = observed[1, :7] = False
    return PanelSeries(values * observed, observed, pd.RangeIndex(n), tuple("abcdef"[:n_series]))


def together(clusters):
    labels = clusters.labels.to_numpy()
    return labels[:, None] == labels


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(long_run, "_CACHED_VALUES", 20)
    monkeypatch.setattr(long_run, "_MOST_VALUES", 70)


CASES = [
    (1, None, "bartlett", "correlation"),
    (2, None, "parzen", "correlation"),
    (3, None, "bartlett", "covariance"),
    (1, None, "quadratic-spectral", "covariance"),
    (1, "scattered", "bartlett", "correlation"),
    (2, "scattered", "quadratic-spectral", "correlation"),
    (2, "scattered", "parzen", "covariance"),
]


@pytest.mark.parametrize(("n_series", "gaps", "kernel", "scale"), CASES)
def test_links_equal_the_literal_formula(n_series, gaps, kernel, scale, small_tiles):
    series = make_series(n_series, gaps=gaps)
    entries = literal.matrix(literal.standardized(series), series.observed, 3, kernel, scale)
    strength = np.abs(entries).sum(axis=(2, 3))
    pairs = strength[np.triu_indices(6, 1)]
    for threshold in np.outer(pairs[pairs < 1], [1 - 1e-7, 1 + 1e-7]).ravel():
        found = threshold_clusters(
            series, bandwidth=3, threshold=threshold, kernel=kernel, scale=scale
        )
        np.testing.assert_array_equal(together(found), literal.together(strength > threshold))


@pytest.mark.parametrize(("n_series", "gaps", "kernel", "scale"), CASES)
def test_losses_equal_the_literal_formula(n_series, gaps, kernel, scale, small_tiles):
    series = make_series(n_series, gaps=gaps)
    found = threshold_clusters(series, kernel=kernel, scale=scale)
    surface = found.evidence["cv"].pivot(index="bandwidth", columns="threshold", values="loss")
    assert surface.index.tolist() == [1, 2, 3, 4]
    some = surface.columns[:: len(surface.columns) // 10]
    for bandwidth in (1, 4):
        expected = literal.losses(series, bandwidth, some, kernel=kernel, scale=scale)
        np.testing.assert_allclose(surface.loc[bandwidth, some], expected, rtol=1e-9)
    chosen = surface.loc[found.tuning["bandwidth"], found.tuning["threshold"]]
    assert chosen == pytest.approx(surface.min(axis=None), rel=1e-10)


@pytest.mark.parametrize("fixed", [{"bandwidth": 3}, {"threshold": 0.4}, {"threshold": 0}])
def test_fixing_one_setting_takes_a_slice_of_the_losses(fixed):
    series = make_series(2)
    ((name, value),) = fixed.items()
    whole = threshold_clusters(series).evidence["cv"]
    found = threshold_clusters(series, **fixed)
    np.testing.assert_allclose(found.evidence["cv"], whole[whole[name] == value])
    assert found.tuning[name] == value
    assert name not in found.tuning["cross_validated"]


def test_a_gap_in_the_calendar_is_not_a_lag():
    series = make_series()
    series.observed[:, [5, 11, 12]] = False
    series.values[..., [5, 11, 12]] = 0
    tiles = long_run.LongRun().tiles(
        series.values[None], series.observed[None], np.array([4.0]), ""
    )
    expected = literal.matrix(series.values, series.observed, 4)[..., 0, 0]
    np.testing.assert_allclose(next(tiles).entries[0, 0, :, 0], expected)


@pytest.mark.parametrize("kernel", kernels.KERNELS)
def test_fourier_smoothing_equals_the_dense_product(kernel, monkeypatch):
    values = make_series(2).values
    weights = kernels.lag_weights(kernel, np.array([4.5]), values.shape[-1])[0]
    dense = kernels.smooth(values, weights)
    monkeypatch.setattr(kernels, "_DENSE_PERIODS", 0)
    np.testing.assert_allclose(kernels.smooth(values, weights), dense, atol=1e-12)


@given(st.integers(0, 99), st.floats(-150, 150), st.sampled_from([None, "scattered"]))
def test_units_and_order_change_nothing(seed, power, gaps):
    series = make_series(2, 4, 3, 40, gaps=gaps, seed=seed)
    order = np.random.default_rng(seed).permutation(12)
    values = series.values[::-1, order] * np.array([-(10.0**power), 3])[:, None, None]
    other = replace(series, values=values, observed=series.observed[order])
    found, again = threshold_clusters(series), threshold_clusters(other)
    assert found.tuning == again.tuning
    np.testing.assert_array_equal(together(found)[np.ix_(order, order)], together(again))


@pytest.mark.parametrize("gaps", [None, "scattered"])
def test_clear_clusters_are_recovered(gaps):
    series = make_series(1, 5, 6, 150, gaps=gaps, noise=0.5)
    np.testing.assert_array_equal(
        together(threshold_clusters(series))[1:, 1:], np.kron(np.eye(5), np.ones((6, 6)))[1:, 1:]
    )


def test_an_outlier_does_not_set_a_series_aside():
    series = make_series(2, 4, 3, 40)
    series.values[1, 0, 5] = 1e4
    assert "series_set_aside" not in threshold_clusters(series).tuning


def test_a_brief_overlap_joins_no_clusters():
    series = make_series(1, 2, 4, 100, noise=0.3)
    series.observed[0, 4:] = False
    series.values[0, 0, 4:] = 0
    series.values[0, :, :4] = [1, -2, 3, 1]
    assert threshold_clusters(series, **FIXED).sizes.tolist() == [4, 3, 1]


def test_within_is_never_split():
    series = make_series(1, 3, 2, 100, noise=0.3)
    found = threshold_clusters(series, np.array([70, 1, 2, 3, 4, 70]), **FIXED)
    assert found.labels.tolist() == [0, 0, 1, 1, 0, 0]


def test_many_links_never_make_a_large_matrix():
    series = make_series(1, 2, 1500, 60, noise=0.1)
    tracemalloc.start()
    found = threshold_clusters(series, bandwidth=1, threshold=0.8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.sizes.tolist() == [1500, 1500]
    assert peak < 3000**2 * 8 / 4


def test_entities_that_do_not_vary_stay_alone():
    series = make_series(1, 2, 4, 100, noise=0.3)
    series.values[0, :2] *= 1e-16
    found = threshold_clusters(series)
    assert found.sizes.tolist() == [4, 2, 1, 1]
    assert found.tuning["entities_without_evidence"] == 2
    series.values[0, :2] = 0.1
    with pytest.warns(DataWarning, match="'0', '1' are constant"):
        assert threshold_clusters(series, center=True).sizes.tolist() == [4, 2, 1, 1]
    with pytest.raises(DataError, match="never varies"):
        threshold_clusters(replace(series, values=np.full_like(series.values, 0.1)), center=True)


def test_packing_group_dummies_changes_no_loss():
    series = make_series(4)
    series.values[1:] *= np.eye(3).repeat(2, axis=1)[..., None]
    losses = threshold_clusters(series, bandwidth=2).evidence["cv"][::10]
    np.testing.assert_allclose(losses.loss, literal.losses(series, 2, losses.threshold))


@pytest.mark.parametrize("entity_effects", [False, True])
def test_time_dummies_are_set_aside(entity_effects):
    frame = make_panel(4, 4, 40)
    model = ac.ols(
        "y ~ x + C(year)", frame, entity="unit", time="year", entity_effects=entity_effects
    )
    series = model.fit()._scores.score_series("test")
    lasting = [i for i, name in enumerate(series.names) if "year" not in name]
    names = tuple(series.names[i] for i in lasting)
    expected = threshold_clusters(replace(series, values=series.values[lasting], names=names))
    found = threshold_clusters(series)
    assert "and 37 more" in found.tuning["series_set_aside"]
    pd.testing.assert_frame_equal(found.evidence["cv"], expected.evidence["cv"])


def test_short_panels_are_explained():
    with pytest.warns(DataWarning, match="With 6 periods"):
        threshold_clusters(make_series(n_periods=6))
    with pytest.raises(DataError, match="at least 6 periods"):
        threshold_clusters(make_series(n_periods=5))
    with pytest.raises(DataError, match="more than 2 periods"):
        threshold_clusters(make_series(n_periods=2), **FIXED)


def test_one_entity_is_one_cluster():
    assert threshold_clusters(make_series(1, 1, 1)).n_clusters == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 0}, "1 means no lags"),
        ({"bandwidth": 23}, "longer than the panel"),
        ({"bandwidth": True}, "bandwidth must be"),
        ({"threshold": "CV"}, "threshold must be 'cv'"),
        ({"threshold": np.nan}, "threshold must be"),
        ({"threshold": 1.5}, "between 0 and 1"),
        ({"kernel": "bartlet"}, "Did you mean 'bartlett'"),
        ({"scale": "cov"}, "Unknown scale"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        threshold_clusters(make_series(), **options)
