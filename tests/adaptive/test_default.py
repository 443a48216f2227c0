import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import adaptive_cluster as ac
from adaptive_cluster.covariance.working import working_cr2
from adaptive_cluster.simulation.designs import autoregressive
from tests.adaptive.panels import BOTH, cr2, fit, frame, length_over, series, text
from tests.panels import make_panel


def noise(data, seed=1):
    return np.random.default_rng(seed).standard_normal(len(data))


def shared(data, rho=0.0, seed=2):
    codes = (data["year"] - 1980).to_numpy()
    shocks = np.random.default_rng(seed).standard_normal((1, codes.max() + 1))
    return autoregressive(shocks, rho)[0, codes]


def law(data, dates):
    return (data["year"] - 1980 >= data["group"].map(dict(enumerate(dates)))).astype(float)


@pytest.fixture
def data():
    return make_panel(8, 5, 101)


def test_with_clear_clusters_it_is_near_cr2_by_them(data):
    results = fit(data, "y ~ x + z", **BOTH)
    assert results.clusters.labels.tolist() == (np.arange(40) // 5).tolist()
    assert 0.95 < length_over(results, "group") < 1.25
    assert len(results.notes) == 1 and "8 clusters of the 40 entities" in text(results)
    assert results.details["clusters"]["x"] is results.clusters


def test_the_widening_in_the_note_is_over_cr2_by_entity():
    results = fit(make_panel(8, 5, 12), **BOTH)
    widening = results.bse["x"] / cr2(results).bse["x"]
    assert results.details["guard"]["widening"]["x"] == pytest.approx(widening)
    assert f"CR2 by unit, widened by {widening - 1:.0%}" in text(results)


def test_predictions_do_not_suffer_from_an_uncentred_regressor(data):
    data["y"], data["far"] = noise(data), data["x"] + 100
    far = fit(data, "y ~ far").t_test("Intercept + 100 * far").sd.item()
    assert far == pytest.approx(fit(data).bse["Intercept"])


def test_two_entities(data):
    results = fit(data[data["unit"].isin([0, 39])], entity_effects=True)
    assert "Too few entities" in text(results) and results.pvalues["x"] < 0.01
    with pytest.warns(ac.DataWarning), pytest.raises(ac.DataError, match="two entities"):
        fit(data[data["unit"] == 0])


def test_dummies_and_absorbed_effects_agree():
    data = make_panel(6, 3, 30)
    absorbed, listed = fit(data, **BOTH), fit(data, "y ~ x + C(unit) + C(year)")
    assert listed.bse["x"] == pytest.approx(absorbed.bse["x"])
    assert listed.pvalues["x"] == pytest.approx(absorbed.pvalues["x"])


def test_repeated_rows_and_a_sparser_calendar_change_nothing(data):
    expected = fit(data, entity_effects=True).bse
    np.testing.assert_allclose(fit(pd.concat([data] * 2), entity_effects=True).bse, expected)
    data["year"] += 2 * (data["year"] // 5)
    np.testing.assert_allclose(fit(data, entity_effects=True).bse, expected)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.booleans())
def test_row_order_labels_and_units_change_nothing(seed, effects):
    data, rng = make_panel(6, 4, 40, seed=seed, missing=0.1), np.random.default_rng(seed)
    data["law"] = law(data, [10, 20, 30])
    other = data.sample(frac=1, random_state=seed)
    other = other.assign(unit=rng.permutation(24)[other["unit"]].astype(str))
    other = other.assign(y=other["y"] * 1e6, x=other["x"] * -1e-5, w=other["w"] * 7)
    model = {"weights": "w", **(BOTH if effects else {})}
    first, second = (fit(frame, "y ~ x + law", **model) for frame in (data, other))
    np.testing.assert_allclose(first.pvalues, second.pvalues, rtol=1e-5)
    assert first.f_test("x, law").statistic == pytest.approx(second.f_test("x, law").statistic)
    assert np.linalg.eigvalsh(first.cov_params()).min() > 0
    low = first.conf_int().loc["x", 0]
    assert first.t_test(f"x = {low:.15f}").pvalue == pytest.approx(0.05)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_extreme_units(data, unit):
    scaled = data.assign(y=data["y"] * unit, x=data["x"] * unit)
    np.testing.assert_allclose(fit(scaled).tvalues, fit(data).tvalues)


def test_within_and_on(data):
    data["pair"], data["law"] = data["group"] // 2, law(data, [30, 40, 50, 60])
    assert fit(data, options={"within": "pair"}).clusters.sizes.tolist() == [10] * 4
    for on in ("law", "regressors"):
        found = fit(data, "y ~ law", {"on": on}, **BOTH).clusters
        assert found.sizes.tolist() == [20, 5, 5, 5, 5]
    known = ac.Clustering(data.groupby("unit")["pair"].first())
    assert fit(data, options={"within": known}).clusters.n_clusters == 4
    assert "the given series" in text(fit(data, options={"on": "x"}))
    with pytest.raises(ac.DataError, match="never varies"):
        fit(data, options={"on": "group"})
    with pytest.raises(ValueError, match="method='threshold'"):
        fit(data, options={"bandwidth": 3})


def test_short_panels():
    three = make_panel(n_periods=3)
    with pytest.raises(ac.InferenceError, match=r"too short.*within.*coordinates.*outcomes"):
        fit(three)
    results = fit(three, options={"within": "group"})
    assert results.pvalues.equals(cr2(results, "group").pvalues) and "not checked" in text(results)
    assert length_over(fit(make_panel(n_periods=4), **BOTH)) > 1


def test_within_of_two_groupings_is_no_shorter_than_clustering_by_both(data):
    data["kind"] = data["unit"] % 7
    results = fit(data, options={"within": ["group", "kind"]}, **BOTH)
    both = results.get_robustcov_results("cluster", groups=["group", "kind"])
    assert results.bse["x"] >= both.bse["x"] * (1 - 1e-9) and "group and kind" in text(results)
    with pytest.warns(ac.InferenceWarning, match="need one partition"):
        fit(data, options={"within": ["group", "kind"], "inference": "cr1"}, **BOTH)


def test_given_groups_without_a_panel():
    model = ac.ols("y ~ x", make_panel())
    auto, cr2 = (model.fit("cluster", {"groups": "group", "inference": i}) for i in ("auto", "cr2"))
    assert auto.pvalues.equals(cr2.pvalues) and "not checked" in text(auto)


def test_other_models_get_cr2_of_their_working_model(data):
    panel, exog = {"entity": data["unit"], "time": data["year"]}, sm.add_constant(data[["x"]])
    logit = sm.Logit((data["y"] > 1) * 1, exog).fit(disp=0)
    results = ac.get_robustcov_results(logit, "adaptive", **panel)
    known = ac.get_robustcov_results(logit, "cluster", groups=data["group"])
    assert results.clusters.n_clusters == 8
    assert results.bse["x"] == pytest.approx(known.bse["x"], rel=0.1)

    gaussian = ac.get_robustcov_results(sm.GLM(data["y"], exog).fit(), "cluster", groups=data.group)
    linear = ac.ols("y ~ x", data).fit("cluster", {"groups": "group", "inference": "cr2"})
    estimate = working_cr2(gaussian._scores, gaussian._estimate.groups[0])
    np.testing.assert_allclose(estimate.cov, linear.cov_params())
    np.testing.assert_allclose(estimate.df.of_contrasts(np.eye(2)), linear.df_inference)


def test_groups_that_the_residuals_hide_are_allowed_for():
    rng, groups = np.random.default_rng(0), np.arange(120) // 12
    x, y = (series(rng, groups, 80, share=share) for share in (0.7, 0.12))
    results = fit(frame(x=x, y=y), **BOTH)
    assert results.clusters.n_clusters > 100
    assert results.details["guard"]["ratio"]["x"] == pytest.approx(1 + 11 * 0.7 * 0.12, rel=0.2)


def test_entities_that_all_move_together_rest_on_time(data):
    data["x"] += 3 * shared(data)
    data["y"] += 3 * shared(data, seed=3)
    results = fit(data)
    assert results.clusters.n_clusters == 1 and "all 40 move together" in text(results)
    by_year = results.get_robustcov_results("cluster", groups="year")
    assert 0.7 < results.bse["x"] / by_year.bse["x"] < 1.7 and results.n_groups == 40


def test_random_effects_are_not_widened_for_a_common_shock(data):
    data["levels"] = noise(data) + shared(data) + 5 * noise(data, 4)[data["unit"]]
    results = fit(data, "levels ~ 1")
    assert results.bse.item() == pytest.approx(cr2(results).bse.item(), rel=0.1)


@pytest.mark.parametrize("n_entities", [3, 40])
@pytest.mark.parametrize("regressor", ["mean", "series", "step"])
def test_a_shock_that_all_share_counts_though_the_fit_takes_it(regressor, n_entities):
    rng, fits = np.random.default_rng(0), []
    for _ in range(30):
        y = series(rng, np.zeros(n_entities, dtype=int), 40, 0.5, 0.8)
        x = series(rng, [0], 40, 0.5) if regressor == "series" else 1.0 * (np.arange(40) >= 20)
        fits.append(fit(frame(y=y, x=x), "y ~ 1" if regressor == "mean" else "y ~ x | unit"))
    spread = np.sqrt(np.mean([results.params.item() ** 2 for results in fits]))
    length = np.mean([np.ptp(results.conf_int().to_numpy()) for results in fits])
    assert 0.8 < length / (3.92 * spread) < 2.2


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from(["y ~ x + law", "y ~ law + C(shift)", "y ~ 1"]))
def test_no_error_is_below_that_of_cr2_by_entity(seed, formula):
    data = make_panel(6, 4, 6 + seed % 30, seed=seed, missing=0.02 * (seed % 30 > 3))
    data["law"] = law(data, [2, 3, 4])
    results = fit(data, formula, time_effects=bool(seed % 2) and formula != "y ~ 1")
    assert (results.bse >= cr2(results).bse * (1 - 1e-9)).all()
    assert np.linalg.eigvalsh(results.cov_params()).min() > 0
    assert pickle.loads(pickle.dumps(results)).pvalues.equals(results.pvalues)


def test_joint_tests_do_not_depend_on_how_they_are_written(data):
    data["law"] = law(data, [30, 40, 50, 60])
    results = fit(data[data["year"] < 2030], "y ~ x + law")
    assert results.f_test("x, law").pvalue == pytest.approx(results.f_test("x + law, law").pvalue)
    for name in ("Intercept", "law"):
        assert results.f_test(name).pvalue == pytest.approx(results.pvalues[name])


def test_what_time_cannot_check_is_said():
    rng, groups = np.random.default_rng(0), np.arange(100) // 10
    x, y = (series(rng, groups, 20, share=0) for _ in range(2))
    assert len(fit(frame(x=x, y=y), **BOTH).notes) == 1
    trends = [rng.standard_normal((10, 1))[groups] * np.linspace(-2, 2, 20) for _ in range(2)]
    data = frame(x=x + trends[0], y=y + trends[1], trait=x[:, :1], group=groups[:, None])
    assert re.search("levels or trends.*within.*coordinates", text(fit(data, **BOTH)))
    assert "trends" not in text(fit(data, options={"within": "group"}, **BOTH))
    with pytest.warns(ac.InferenceWarning, match="'trait' never changes over time"):
        fit(data, "y ~ x + trait | year")
