import joblib
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import adaptive_cluster as ac
from adaptive_cluster.simulation import clustered_panel, rejection_rates
from adaptive_cluster.simulation.designs import group_law

PANEL = {"entity": "entity", "time": "time"}


@pytest.fixture(scope="module")
def data():
    return clustered_panel([5] * 10, 50, share=0.8, rho=0.7)


@pytest.fixture(scope="module")
def results(data):
    return ac.ols("y ~ x", data, entity_effects=True, time_effects=True, **PANEL).fit("adaptive")


def test_clustering_by_entity_fails_where_adaptive_matches_known_groups(results):
    methods = {"entity": ("cluster", {"groups": "entity"}), "adaptive": "adaptive"}
    methods["known"] = "cluster", {"groups": "cluster", "inference": "cr2"}
    rates = ac.placebo(results, "cluster", methods=methods, n_resamples=50)
    frame = rates.to_frame()
    rejected = frame["rejection_rate"]
    by_method = rejected.unstack("method")
    assert (by_method["entity"] > 2 * by_method["adaptive"]).all()
    np.testing.assert_allclose(by_method["adaptive"], by_method["known"], atol=0.05)
    np.testing.assert_allclose(frame["std_err"], np.sqrt(rejected * (1 - rejected) / 50))
    assert "law: adaptive" in str(rates.summary())


def test_a_draw_is_the_fit_that_a_user_would_run(data, results):
    rates = ac.placebo(results, "cluster", kind="law", methods="ewc", n_resamples=1, rng=5)
    seed = np.random.default_rng(np.random.default_rng(5).integers(2**63)).integers(2**63)
    by_size = (results.resid**2).groupby(data["entity"]).sum().sort_values().index
    groups = {cluster: i for i, cluster in enumerate((by_size // 5).unique())}
    law = group_law(np.random.default_rng([seed, 0]), np.arange(10), 50)
    law = law[data["cluster"].map(groups), data["time"]]
    model = ac.ols("y ~ x + law + EntityEffects + TimeEffects", data.assign(law=law), **PANEL)
    assert rates.pvalues.iloc[0, 0] == pytest.approx(model.fit("ewc").pvalues["law"])


def test_labels_and_row_order_do_not_change_the_draws(data, results):
    other = data.assign(entity=-data["entity"], cluster=data["cluster"] * 3 % 10).iloc[::-1]
    again = ac.ols("y ~ x", other, entity_effects=True, time_effects=True, **PANEL).fit()
    first, second = (
        ac.placebo(r, "cluster", methods="ewc", n_resamples=2) for r in (results, again)
    )
    np.testing.assert_allclose(first.pvalues, second.pvalues)


def test_defaults_on_another_packages_fit(data):
    fitted = ac.get_robustcov_results(smf.ols("y ~ x", data).fit(), "ewc", df=4, **PANEL)
    rates = ac.placebo(fitted, kind="series", n_resamples=2)
    frame = rates.to_frame().loc["series"]
    assert list(frame.index[:2]) == ["this fit (ewc)", "adaptive"] and len(frame) == 7
    assert (frame["n_draws"] == 2).all() and "by entity (50 groups)" in rates.notes[0]


def test_draws_without_a_test_are_counted_and_explained(results):
    methods = {"too many terms": ("ewc", {"df": 60})}
    with pytest.warns(ac.InferenceWarning, match="no test in 2 of 2 draws. df=60"):
        frame = ac.placebo(results, kind="law", methods=methods, n_resamples=2).to_frame()
    assert frame["n_draws"].item() == 0 and np.isnan(frame["rejection_rate"].item())


def test_refusals(data, results):
    with pytest.raises(ValueError, match="Did you mean 'law'"):
        ac.placebo(results, kind="laws")
    with pytest.raises(ac.DataError, match="whole entities"):
        ac.placebo(results, "time")
    with pytest.raises(ac.InferenceError, match="needs a panel"):
        ac.placebo(ac.ols("y ~ x", data).fit())
    with pytest.raises(ValueError, match="n_jobs"):
        ac.placebo(results, n_jobs=0)
    with pytest.raises(TypeError, match="get_robustcov_results"):
        ac.placebo(smf.ols("y ~ x", data).fit())
    logit = sm.Logit((data["y"] > 0) * 1, data[["x"]]).fit(disp=0)
    with pytest.raises(ac.InferenceError, match="least squares"):
        ac.placebo(ac.get_robustcov_results(logit, "cluster", groups=data["cluster"]))


def long_runs(results, n_jobs):
    def draw(rng):
        return ac.ols("y ~ x", clustered_panel([3] * 5, 30, rng=rng), **PANEL)

    options = {"methods": ["adaptive"], "n_resamples": 27, "n_jobs": n_jobs}
    runs = ac.placebo(results, kind="law", **options), rejection_rates(draw, "x", **options)
    return np.array([[run.pvalues, run.lengths] for run in runs])


@pytest.fixture(scope="module")
def serial(results):
    return long_runs(results, 1)


def test_the_number_of_jobs_changes_nothing(results, serial):
    with joblib.parallel_config("threading"):
        np.testing.assert_array_equal(long_runs(results, 2), serial)


def test_a_dask_cluster_gives_the_serial_result(results, serial):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, scheduler_kwargs=scheduler, **local
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        np.testing.assert_array_equal(long_runs(results, -1), serial)
