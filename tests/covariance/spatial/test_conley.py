from functools import partial

import numpy as np
import pytest
import statsmodels.formula.api as smf

import adaptive_cluster as ac
from adaptive_cluster.covariance.spatial import conley
from adaptive_cluster.panel.coordinates import bisect
from tests.places import WHERE, haversine, make_places


def double_sum(influence, apart, cutoff, kernel):
    weights = apart <= cutoff if kernel == "uniform" else np.maximum(1 - apart / cutoff, 0)
    return np.einsum("ab,ai,bj->ij", weights, influence, influence)


@pytest.mark.parametrize("kernel", ["bartlett", "uniform"])
@pytest.mark.parametrize("tile", [4, 256])
def test_a_weighted_panel_with_gaps_equals_the_double_sum(kernel, tile, monkeypatch):
    monkeypatch.setattr(conley, "_TILE", tile)
    data = make_places(100, 3).sample(frac=0.9, random_state=0)
    model = ac.ols("y ~ x + z", data, entity="unit", time="year", weights="w")
    res = model.fit("conley", **WHERE, cutoff=450, kernel=kernel)
    fit = smf.wls("y ~ x + z", data, weights=data.w).fit()
    influence = fit.model.wexog * np.c_[fit.wresid] @ fit.normalized_cov_params.to_numpy()
    expected = double_sum(influence, haversine(data), 450, kernel)
    np.testing.assert_allclose(res.cov_params(), expected, rtol=1e-8)


def test_a_logit_on_projected_coordinates_equals_the_double_sum():
    data = make_places().eval("up = 1 * (y > 0)").eval("east = lon * 1e5").eval("north = lat * 1e5")
    fit = smf.logit("up ~ x", data).fit(disp=0)
    options = {"coordinates": ["east", "north"], "distance": "euclidean", "cutoff": 4e5}
    res = ac.get_robustcov_results(fit, "conley", **options, use_correction=True)
    points = data.east.to_numpy() + 1j * data.north.to_numpy()
    influence = fit.model.score_obs(fit.params) @ fit.cov_params().to_numpy()
    expected = double_sum(influence, np.abs(points[:, None] - points), 4e5, "bartlett")
    np.testing.assert_allclose(res.cov_params(), expected * 149 / 148, rtol=1e-6)


def test_cutoffs_that_cannot_be_meant():
    model = ac.ols("y ~ x", make_places())
    with pytest.raises(ValueError, match="cutoff must be a positive distance in kilometres"):
        model.fit("conley", **WHERE)
    with pytest.raises(ac.InferenceError, match="covers every pair"):
        model.fit("conley", **WHERE, cutoff=500_000)
    with pytest.warns(ac.InferenceWarning, match="too small"):
        model.fit("conley", **WHERE, cutoff=2500)
    with pytest.warns(ac.InferenceWarning, match="unit of the cutoff"):
        tiny = model.fit("conley", **WHERE, cutoff=0.1)
    np.testing.assert_allclose(tiny.bse, model.fit("HC0").bse)


def test_negative_eigenvalues_are_repaired_with_a_warning():
    model = ac.ols("y ~ x + z + w + lat * lon + I(lat ** 2)", make_places(40))
    options = {**WHERE, "cutoff": 600, "kernel": "uniform"}
    with pytest.warns(ac.InferenceWarning, match="set to zero"):
        values = np.linalg.eigvalsh(model.fit("conley", **options).cov_params())
    assert values[0] > -1e-12 * values[-1]


@pytest.mark.parametrize("kernel", ["bartlett", "uniform"])
@pytest.mark.parametrize("maxlags", [0, 2])
def test_a_cutoff_in_time_multiplies_the_kernels(kernel, maxlags, monkeypatch):
    monkeypatch.setattr(conley, "_TILE", 8)
    data = make_places(40, 7).sample(frac=0.9, random_state=0)
    data = data[data.year != data.year.min() + 3]
    model = ac.ols("y ~ x + z", data, entity="unit", time="year")
    res = model.fit("conley", **WHERE, cutoff=450, kernel=kernel, maxlags=maxlags)
    fit = smf.ols("y ~ x + z", data).fit()
    influence = fit.model.exog * np.c_[fit.resid] @ fit.normalized_cov_params.to_numpy()
    apart, lags = haversine(data), np.abs(np.subtract.outer(*[data.year.to_numpy()] * 2))
    weights = apart <= 450 if kernel == "uniform" else np.maximum(1 - apart / 450, 0)
    weights = weights * np.maximum(1 - lags / (maxlags + 1), 0)
    np.testing.assert_allclose(res.cov_params(), influence.T @ weights @ influence, rtol=1e-8)


def test_a_cutoff_over_the_whole_map_with_lags_is_driscoll_and_kraays():
    data = make_places(10, 30)
    model = ac.ols("y ~ x", data, entity="unit", time="year")
    res = model.fit("conley", **WHERE, cutoff=1e6, kernel="uniform", maxlags=2)
    expected = model.fit("driscoll-kraay", maxlags=2, use_correction=False)
    np.testing.assert_allclose(res.cov_params(), expected.cov_params())
    with pytest.raises(ac.InferenceError, match="time="):
        ac.ols("y ~ x", data).fit("conley", **WHERE, cutoff=300, maxlags=2)


def on_lattice(shape, unit=1, origin=0):
    points = np.indices(shape).reshape(len(shape), -1).T * unit + origin
    x, y = np.random.default_rng(0).normal(size=(2, len(points)))
    axes = dict(zip("abc", points.T, strict=False))
    model = ac.ols("y ~ x", {"x": x, "y": y, **axes})
    return partial(model.fit, coordinates=list(axes), distance="euclidean")


@pytest.mark.parametrize(("unit", "origin"), [(0.1, 0), (0.7, 1e7), (1 / 3, -5)])
@pytest.mark.parametrize("shape", [(18, 18), (7, 7, 7)])
def test_a_lattice_gives_the_same_errors_in_any_unit(shape, unit, origin):
    """Its pairs lie exactly at the cutoff, its axes are equally long, and eigenvalues repeat."""
    plain, moved = on_lattice(shape), on_lattice(shape, unit, origin)
    found, expected = (
        fit("conley", kernel="uniform", cutoff=2 * size)
        for fit, size in ((moved, unit), (plain, 1))
    )
    np.testing.assert_allclose(found.bse, expected.bse)
    found, expected = (fit("scpc", q=1, conditional=False) for fit in (moved, plain))
    np.testing.assert_allclose(found.conf_int(), expected.conf_int(), rtol=1e-5)
    assert found.details["q"] == len(shape) and "q=1 was raised" in " ".join(found.notes)
    points = np.indices(shape).reshape(len(shape), -1).T * 1.0
    assert (bisect(points * unit + origin % 1e3, 6) == bisect(points, 6)).all()


def test_a_cutoff_that_covers_every_pair_is_refused_before_they_are_summed(monkeypatch):
    monkeypatch.setattr(conley, "_TILE", 4)
    monkeypatch.delattr(conley._Tiles, "products")
    data = make_places()
    with pytest.raises(ac.InferenceError, match="covers every pair"):
        ac.ols("y ~ x", data).fit("conley", **WHERE, cutoff=haversine(data).max() * 1.0001)
