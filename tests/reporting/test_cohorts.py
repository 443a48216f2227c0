"""Effects by cohort, against means of differences and the imputation estimator."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from adaptive_cluster.covariance.cohorts import many_clusters
from adaptive_cluster.covariance.cr2 import cr2
from adaptive_cluster.covariance.quick_cr2 import approximate_cr2

NEVER = np.nan
LARGE = [3, 5, 6, NEVER, NEVER] * 8
LONE = [4, 5, 6, 6, *[NEVER] * 26]
PANEL = {"entity": "entity", "time": "time"}


def make_data(dates, n_periods=9, seed=0, noise=1.0):
    rng = np.random.default_rng(seed)
    entity, time = np.divmod(np.arange(len(dates) * n_periods), n_periods)
    data = pd.DataFrame({"entity": entity, "time": time, "adopted": np.array(dates, float)[entity]})
    data["since"] = time - data["adopted"]
    data["effect"] = np.where(data["since"] >= 0, (1 + data["since"]) * 9 / data["adopted"], 0)
    shocks = rng.normal(size=len(dates))[entity] + rng.normal(size=n_periods)[time]
    data["y"] = data["effect"] + shocks + noise * rng.normal(size=len(data))
    return data.assign(x=rng.normal(size=len(data)), w=rng.uniform(1, 4, len(dates))[entity])


def model(data, options="", more="", **keywords):
    formula = f"y ~ event(adopted, by_cohort=True{options}){more} | entity + time"
    return ac.ols(formula, data, **PANEL, **keywords)


def differences(data, controls):
    """Each cohort's change since the period before it adopts, less that of the `controls`."""
    wide = data.pivot(index="entity", columns="time", values="y")
    dates = data.groupby("entity")["adopted"].first()
    is_control = dates.isna() if np.isnan(controls) else dates == controls
    rows = []
    for date, members in dates[~is_control].groupby(dates):
        change = wide.sub(wide[date - 1], axis=0)
        gaps = change.loc[members.index].mean() - change[is_control].mean()
        rows += [
            (date, t - date, gap, len(members)) for t, gap in gaps.items() if not t >= controls
        ]
    return pd.DataFrame(rows, columns=["cohort", "since", "gap", "n"])


def means(cells, by):
    return (cells["gap"] * cells["n"]).groupby(cells[by]).sum() / cells.groupby(by)["n"].sum()


@pytest.mark.parametrize(
    ("dates", "controls"), [([3, 3, 3, 5, 5, NEVER, NEVER] * 4, NEVER), ([2, 4, 4, 7] * 7, 7)]
)
def test_sun_and_abraham_averages_differences_in_differences(dates, controls):
    data = make_data(dates)
    study = ac.event_study(model(data).fit("cluster"), weights="rows")
    cells = differences(data, controls)
    after = cells[cells["since"] >= 0]
    assert_allclose(study.to_frame()["coef"], means(cells, "since"), atol=1e-9)
    assert_allclose(study.by_cohort["coef"], means(after, "cohort"))
    assert study.average["coef"] == pytest.approx(np.average(after["gap"], weights=after["n"]))
    assert ("last cohort is the control" in " ".join(study.notes)) == (controls == 7)


def test_wooldridge_is_the_imputation_estimator():
    data = make_data(LARGE)
    treated = data[data["since"] >= 0]
    untreated = smf.wls("y ~ C(entity) + C(time)", rest := data.drop(treated.index), weights=rest.w)
    gaps = treated["y"] - untreated.fit().predict(treated)
    res = model(data, ", ref='before'", weights="w").fit("cluster")
    study = ac.event_study(res, weights="rows")
    assert study.average["coef"] == pytest.approx(np.average(gaps, weights=treated["w"]))
    assert "ref=-1 gives a pre-trend test" in study.notes[-1]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(1, 7), min_size=2, max_size=4, unique=True),
    st.booleans(),
    st.sampled_from(["", ", ref='before'", ", before=2, after=1"]),
)
def test_effects_that_differ_and_grow_are_recovered(dates, has_never, options):
    data = make_data([*dates, *[NEVER] * has_never] * 3, noise=1e-7)
    if "after" in options:  # A bin is exact only if the effect is constant within it.
        flat = np.where(data["since"] >= 0, 9 / data["adopted"], 0)
        data = data.assign(y=data["y"] - data["effect"] + flat, effect=flat)
    study = ac.event_study(model(data, options).fit("nonrobust"), weights="rows")
    compared = data[(data["since"] >= 0) & (has_never | (data["time"] < max(dates)))]
    assert study.average["coef"] == pytest.approx(compared["effect"].mean(), abs=1e-5)
    assert_allclose(study.to_frame().loc[:-1, "coef"], 0, atol=1e-5)


@pytest.mark.parametrize("inference", ["cr1", "cr2", "cr3", "wild"])
def test_errors_are_those_of_dummies_made_by_hand(inference):
    data = make_data(LARGE, 7)
    treated = data["since"] >= 0
    data["cell"] = (100 * data["adopted"] + data["time"]).where(treated, 0)
    theirs = ac.ols("y ~ C(cell) | entity + time", data, **PANEL).fit(
        "cluster", inference=inference
    )
    test = theirs.t_test(data.loc[treated, "cell"].value_counts(True).sort_index().to_numpy())
    res = model(data, ", ref='before'").fit("cluster", inference=inference)
    mean = ac.event_study(res, weights="rows").average
    assert_allclose(mean[["coef", "std_err"]], np.ravel([test.effect, test.sd]))
    assert_allclose(mean[["lower", "upper"]], test.conf_int()[0], rtol=1e-4)


def test_a_lone_cohort_gets_the_variance_that_its_dummies_absorb():
    truth = np.sqrt(2 * (1 + 1 / 26))
    studies = [
        ac.event_study(model(make_data(LONE, seed=seed)).fit("cluster", inference="cr2"))
        for seed in range(8)
    ]
    # Only the first cohort reaches time 4. A sandwich alone would give a fifth of the truth.
    errors = [study.to_frame().loc[4, "std_err"] for study in studies]
    assert 0.85 < np.mean(errors) / truth < 1.3


def test_a_noisy_lone_cohort_gets_a_larger_error():
    data = make_data([12, *[NEVER] * 25], 15)
    noisy = data.assign(y=data["y"] + 4 * data["x"] * (data["entity"] == 0))
    calm, wild = (model(d).fit("cluster").bse["event[12, 0]"] for d in (data, noisy))
    assert wild > 2.5 * calm


def test_a_cohort_of_two_has_no_band_of_one_degree_of_freedom():
    fit = model(make_data([3, 3, 6, 6, 6, *[NEVER] * 30]), more=" + x").fit
    plain, default = fit("cluster", inference="cr2"), fit("cluster", inference="auto")
    assert plain.df_inference["event[3, 5]"] < 1.5 < 4 < default.df_inference["event[3, 5]"]
    assert (default.bse >= plain.bse * (1 - 1e-3)).all()
    last = ac.event_study(default).to_frame().loc[5]
    assert last["band_upper"] - last["coef"] < 8 * np.sqrt(2 / 2 + 2 / 30)
    one = pd.Series({"event[3, 5]": 1})
    assert default.f_test(one).pvalue == pytest.approx(default.t_test(one).pvalue)


@pytest.mark.parametrize(
    ("cov_type", "options"),
    [
        ("cluster", {"inference": "wild"}),
        ("cluster", {"inference": "cr3"}),
        ("cluster", {"groups": "time"}),
        ("driscoll-kraay", {}),
        ("ewc", {}),
    ],
)
def test_a_method_that_cannot_see_the_noise_names_one_that_can(cov_type, options):
    fit = model(make_data(LONE)).fit
    with pytest.warns(ac.InferenceWarning) as heard:
        res = fit(cov_type, options)
    assert any("cov_type='adaptive', or 'cluster'" in str(one.message) for one in heard)
    assert np.isnan(ac.event_study(res).average["std_err"])
    for remedy in (fit("adaptive"), fit("cluster", inference="cr2")):
        assert ac.event_study(remedy).average.notna().all()


@pytest.mark.parametrize(
    ("dates", "options", "said"),
    [
        ([3, 3, 5, 5, *[NEVER] * 20], {}, "misses about 50%"),
        (LARGE, {"groups": ["entity", "time"], "repair": False}, "by period as well"),
    ],
)
def test_errors_that_are_too_small_are_warned_of(dates, options, said):
    with pytest.warns(ac.InferenceWarning) as heard:
        model(make_data(dates)).fit("cluster", options)
    assert any(said in str(one.message) for one in heard)


def test_reports_show_the_mean_effect_and_not_each_dummy():
    res = model(make_data(LARGE), more=" + x").fit("cluster")
    mean, name = ac.event_study(res, weights="rows").average, "event (mean effect)"
    assert name in str(res.summary()) and "event[" not in str(res.summary())
    assert "event[3, 0]" in str(res.summary(keep="event"))
    assert ac.table(res, stars=False).to_frame().loc[name].item() == f"{mean['coef']:.3f}"
    assert_allclose(res.nlcom(name).to_frame().iloc[0], mean)
    compared = ac.compare(res, ["entity"]).to_frame().droplevel("scheme")
    assert compared.index.tolist() == [name, "x"]
    assert_allclose(compared.loc[name, mean.index].astype(float), mean)
    assert len(res.tidy()) == len(res.params)


@pytest.mark.parametrize(("dates", "options"), [(LARGE, {}), (LONE, {"inference": "auto"})])
def test_the_study_survives_saving_and_the_removal_of_data(dates, options):
    res = model(make_data(dates)).fit("cluster", options)
    study, loaded = ac.event_study(res), pickle.loads(pickle.dumps(res))
    assert str(ac.event_study(loaded)) == str(study)
    loaded.remove_data()
    assert str(ac.table(loaded)) == str(ac.table(res))
    if not options:  # Degrees of freedom for any mean of so many effects are too large to keep.
        assert str(ac.event_study(loaded)) == str(study)


@pytest.mark.parametrize("dates", [LARGE, LONE])
@pytest.mark.parametrize("package", ["statsmodels", "pyfixest"])
def test_wrapped_fits_give_the_same_study(dates, package):
    data = make_data(dates)
    ours = ac.event_study(model(data).fit("cluster", inference="cr2"))
    data["rel"] = data["since"].fillna(-1).astype(int)
    data["cohort"] = pd.Categorical(data["adopted"].fillna(0).astype(int))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if package == "pyfixest":
            pytest.importorskip("numpy", "2.1", reason="pyfixest's i(a, b) needs it")
            feols = pytest.importorskip("pyfixest").feols
            fit = feols("y ~ i(rel, cohort, ref=-1) | entity + time", data)
            asked = {"cohort": "cohort"}
        else:
            cells = data.query("rel != -1")[["cohort", "rel"]].drop_duplicates().to_numpy()
            asked = {"term": {f"d{j}": (int(c), int(t)) for j, (c, t) in enumerate(cells)}}
            for name, (c, t) in asked["term"].items():
                data[name] = 1.0 * ((data["cohort"] == c) & (data["rel"] == t))
            fit = smf.ols(f"y ~ {'+'.join(asked['term'])} + C(entity) + C(time)", data).fit()
        res = ac.get_robustcov_results(fit, "cluster", inference="cr2", **PANEL)
    study = ac.event_study(res, **asked)
    assert_allclose(study.to_frame(), ours.to_frame(), rtol=1e-4, atol=1e-6)
    assert_allclose(study.by_cohort, ours.by_cohort, rtol=1e-4, atol=1e-6)


def test_units_and_order_do_not_matter():
    data = make_data(LONE).drop([3, 25, 100])
    other = data.assign(y=data["y"] * 1e6, entity=-data["entity"]).sample(frac=1, random_state=0)
    first, second = (model(d).fit("cluster", inference="auto") for d in (data, other))
    assert_allclose(second.bse, 1e6 * first.bse, rtol=1e-5)


def test_castle_has_errors_for_its_cohorts_of_one_state():
    castle = ac.datasets.load_castle_doctrine()
    formula = "np.log(homicide) ~ event(adopted, by_cohort=True) | state + year"
    study = ac.event_study(ac.ols(formula, castle, entity="state", time="year").fit("adaptive"))
    errors = study.by_cohort["std_err"]
    assert min(errors[2006], errors[2010]) > 2 * errors[2007]
    assert np.isfinite(study.to_frame().drop(-1)).all(axis=None)
    assert 0 < study.pretrend.pvalue < 1


@pytest.mark.parametrize("weights", [None, "w"])
def test_many_clusters_need_no_block_each(monkeypatch, weights):
    data = make_data([3, 4, 4, *[5, 6, 6, NEVER, NEVER] * 30])
    data = data.assign(x=data["x"] * (data["entity"] % 20 == 0), w=data["w"] ** 2).drop([50, 700])
    scores = model(data, more=" + x", weights=weights).fit("nonrobust")._scores
    exact = cr2(scores, scores.entity)
    monkeypatch.setattr(many_clusters, "_MOST_VALUES", 30_000)
    quick = approximate_cr2(scores, scores.entity)
    assert len(quick.df.own) < 30
    assert_allclose(quick.cov, exact.cov, rtol=1e-5, atol=1e-9)
    each = np.vstack([np.eye(len(exact.cov))[8:], np.array(scores.cohorts) > 1])
    assert_allclose(quick.df.of_contrasts(each), exact.df.of_contrasts(each), rtol=0.1)
