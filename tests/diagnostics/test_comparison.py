import numpy as np
import pytest
import statsmodels.formula.api as smf

import adaptive_cluster as ac
from tests.diagnostics.designs import experiment
from tests.panels import make_panel


@pytest.fixture(scope="module")
def res():
    return ac.ols("y ~ x + z", make_panel(n_periods=60), entity="unit", time="year").fit()


def test_the_default_schemes_equal_their_own_fits(res):
    table = ac.compare(res, groups="group", alpha=0.1).to_frame()
    fits = {
        "robust": res.get_robustcov_results("HC1"),
        "by unit": res.get_robustcov_results("cluster", groups="unit"),
        "by group": res.get_robustcov_results("cluster", groups="group"),
        "by unit and year": res.get_robustcov_results("cluster", groups=["unit", "year"]),
        "Driscoll-Kraay": res.get_robustcov_results("driscoll-kraay"),
        "adaptive": res.get_robustcov_results("adaptive"),
        "nonrobust": res,
    }
    assert list(table.index) == [(name, label) for name in "xz" for label in fits]
    for label, fit in fits.items():
        expected = [fit.params["z"], fit.bse["z"], fit.pvalues["z"], *fit.conf_int(0.1).loc["z"]]
        np.testing.assert_allclose(table.loc["z", label].iloc[:5].astype(float), expected)


def test_the_ways_to_name_a_scheme(res):
    clusters = ac.Clustering({unit: unit // 4 for unit in range(32)})
    schemes = [
        "ewc",
        "time",
        ["group", "shift"],
        clusters,
        {"groups": "group", "inference": "art"},
        ("cluster", {"groups": "group", "inference": "cr2"}),
        "ewc",
    ]
    found = ac.compare(res, schemes, params="x")
    labels = [
        "EWC",
        "by year",
        "by group and shift",
        "by clustering",
        "by group, art",
        "by group, cr2",
        "EWC (2)",
    ]
    assert list(found.results) == labels
    assert found.to_frame().loc[("x", "by group, art"), "pvalue"] == 2 / 2**8
    assert list(ac.compare(res, {"mine": "group"}).results) == ["mine"]


def test_the_fit_is_not_listed_twice(res):
    clustered = res.get_robustcov_results("cluster", groups="unit")
    assert list(ac.compare(clustered).results).count("by unit") == 1
    assert len(ac.compare(clustered).results) == 5
    adaptive = res.get_robustcov_results("adaptive")
    assert ac.compare(adaptive).results["adaptive"] is adaptive


def test_only_a_fall_under_coarser_clusters_is_flagged():
    data = make_panel(30, 2, 10)
    sign = 1 - 2 * (data["unit"] % 2)
    shock, x = (data.groupby("group")[name].transform("first") for name in ("z", "x"))
    res = ac.ols("y ~ x", data.assign(x=x, y=sign * shock + 0.1 * data["y"])).fit()
    found = ac.compare(res, ["robust", "unit", "group"])
    errors = found.to_frame().loc["x"]
    assert errors["std_err"]["robust"] < 0.5 * errors["std_err"]["by unit"]
    assert errors["falls"].tolist() == [False, False, True]
    assert "falls sharply" in found.summary().as_text()


def test_a_default_that_cannot_be_used_is_explained_and_a_named_one_raises():
    res = ac.ols("y ~ x", make_panel(n_periods=3), entity="unit", time="year").fit()
    found = ac.compare(res)
    assert "adaptive" not in found.results
    assert "'adaptive') is left out" in " ".join(found.notes)
    with pytest.raises(ac.InferenceError, match="short"):
        ac.compare(res, ["adaptive"])
    with pytest.raises(ac.DataError, match="group"):
        ac.compare(res, ["grup"])
    with pytest.raises(ac.InferenceError, match="entity="):
        ac.compare(ac.ols("y ~ x", make_panel()).fit(), ["two-way"])


def test_a_scheme_s_warning_is_kept_under_its_name():
    data = make_panel().eval("law = 1.0 * (group == 0) * (year > 1990)")
    found = ac.compare(ac.ols("y ~ law", data).fit(), ["group"])
    assert any(note.startswith("by group: ") and "one cluster" in note for note in found.notes)


def test_fits_of_statsmodels(res):
    stock = smf.ols("y ~ x + z", make_panel(n_periods=60)).fit()
    adapted = ac.get_robustcov_results(stock, "nonrobust", entity="unit", time="year")
    np.testing.assert_allclose(
        ac.compare(adapted).to_frame()["std_err"], ac.compare(res).to_frame()["std_err"]
    )
    assert list(ac.compare(stock, groups=["unit", "group"]).results) == [
        "robust",
        "by unit",
        "by group",
    ]


def test_other_models_are_compared_and_tested_but_refused_where_least_squares_is_needed():
    data = experiment(10, 30)
    logit = smf.logit("small ~ age", data).fit(disp=0)
    clustered = logit.model.fit(disp=0, cov_type="cluster", cov_kwds={"groups": data["school"]})
    found = ac.compare(logit, ["school"]).to_frame()
    assert found.loc[("age", "by school"), "std_err"] == pytest.approx(clustered.bse["age"])
    tests = ac.cluster_level_test(logit, None, "school").to_frame().loc["age", "pvalue"]
    assert tests.isna().tolist() == [False, False, True, False]
    assert tests.iloc[0] == pytest.approx(tests.iloc[1], abs=0.1)
    for function in (ac.cluster_diagnostics, ac.regression_weights, ac.contamination_bias):
        with pytest.raises(ac.InferenceError, match="needs a least-squares fit, since"):
            function(logit, "age")
