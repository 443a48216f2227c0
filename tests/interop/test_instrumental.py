"""linearmodels' IV2SLS and IVGMM."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import adaptive_cluster as ac
from tests.interop.models import (
    PANEL_KEYS,
    R_DATA,
    assert_agrees_with_r,
    assert_same_cov,
    with_outcomes,
)
from tests.panels import make_panel

iv = pytest.importorskip("linearmodels.iv")
pytestmark = pytest.mark.filterwarnings(r"ignore:\s*Inputs contain missing")

FORMULA = "y ~ 1 + z + [x ~ q1 + q2]"
DATA = with_outcomes(make_panel(7, 3, 12, missing=0.1))
HOLED = DATA.assign(q1=DATA["q1"].mask(DATA.index % 7 == 0))


def two_stage(data=DATA, **options):
    exog = data.assign(Intercept=1.0)[["Intercept", "z"]]
    return iv.IV2SLS(data["y"], exog, data["x"], data[["q1", "q2"]], **options).fit()


def clustered(fit, **options):
    return ac.get_robustcov_results(fit, "cluster", **{"groups": "group", **options})


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", ["IV2SLS", "IVGMM"])
def test_agrees_with_linearmodels(kind, weighted):
    model = getattr(iv, kind).from_formula(FORMULA, DATA, weights=DATA["w"] if weighted else None)
    fit = model.fit()
    assert_same_cov(ac.get_robustcov_results(fit, "HC0").cov, fit.cov)
    for inference, debiased in {"cr0": False, "cr1": True}.items():
        theirs = model.fit(cov_type="clustered", clusters=DATA["group"], debiased=debiased)
        ours = clustered(fit, inference=inference, data=DATA)
        assert_same_cov(ours.cov, theirs.cov)
        assert_allclose([ours.std_errors, ours.tstats], [theirs.std_errors, theirs.tstats])


def test_two_way_agrees_with_linearmodels():
    model = iv.IV2SLS.from_formula(FORMULA, DATA)
    theirs = model.fit(cov_type="clustered", clusters=DATA[["unit", "year"]])
    ours = clustered(theirs, groups=["unit", "year"], inference="cr0", data=DATA)
    assert_same_cov(ours.cov, theirs.cov)


def test_gmm_with_a_clustered_weight_matrix():
    model = iv.IVGMM.from_formula(FORMULA, DATA, weight_type="clustered", clusters=DATA["unit"])
    theirs = model.fit(cov_type="clustered", clusters=DATA["unit"], iter_limit=5)
    assert_same_cov(clustered(theirs, groups=DATA["unit"], inference="cr0").cov, theirs.cov)


def test_agrees_with_r():
    assert_agrees_with_r("iv", two_stage(R_DATA), data=R_DATA)
    assert_agrees_with_r("weighted_iv", two_stage(R_DATA, weights=R_DATA["w"]), data=R_DATA)


def test_every_way_to_name_the_groups_when_rows_are_missing():
    expected = clustered(two_stage(HOLED.dropna()), groups=HOLED.dropna()["group"]).bse
    repeated_labels = HOLED.set_index("year")
    indexed = HOLED.set_index(["group", HOLED.index])
    columns = [np.column_stack([np.ones(len(HOLED)), HOLED["z"]]), HOLED["x"], HOLED[["q1", "q2"]]]
    of_arrays = iv.IV2SLS(*map(np.asarray, [HOLED["y"], *columns])).fit()
    for fit, options in [
        (two_stage(HOLED), {"data": HOLED}),
        (two_stage(HOLED), {"data": HOLED[::-1]}),
        (two_stage(HOLED), {"groups": HOLED["group"].to_numpy()}),
        (two_stage(HOLED), {"groups": HOLED["group"][::-1]}),
        (two_stage(HOLED.dropna()), {"data": HOLED}),
        (two_stage(repeated_labels), {"data": repeated_labels}),
        (two_stage(indexed), {}),
        (of_arrays, {"data": repeated_labels}),
        (of_arrays, {"groups": HOLED["group"].to_numpy()}),
    ]:
        assert_allclose(clustered(fit, **options).bse, expected)


def test_other_data_is_refused():
    with pytest.raises(ac.DataError, match="differs from what was fitted"):
        clustered(two_stage(), data=DATA.sort_values("x").reset_index(drop=True))
    with pytest.raises(ac.DataError, match="data=frame"):
        clustered(two_stage())


def test_score_bootstrap_equals_refitting_with_fixed_regressors():
    res = clustered(two_stage(), inference="wild", data=DATA)
    exog, instruments = (
        np.column_stack([np.ones(len(DATA)), DATA[names]])
        for names in (["z", "x"], ["z", "q1", "q2"])
    )
    solver = np.linalg.pinv(instruments @ np.linalg.pinv(instruments) @ exog)
    y, group = DATA["y"].to_numpy(), DATA["group"].to_numpy()
    bread = solver @ solver.T
    restricted = solver @ y - bread[2] / bread[2, 2] * (solver[2] @ y - 0.4)

    def statistic(outcome):
        params = solver @ outcome
        shares = np.bincount(group, solver[2] * (outcome - exog @ params))
        return abs(params[2] - 0.4) / np.linalg.norm(shares)

    draws = [
        statistic(exog @ restricted + np.array(signs)[group] * (y - exog @ restricted))
        for signs in itertools.product([1, -1], repeat=7)
    ]
    assert res.t_test("x = 0.4").pvalue == np.mean(np.array(draws) >= statistic(y) - 1e-9)


@pytest.mark.parametrize("kind", ["IV2SLS", "IVGMM"])
def test_discovery_by_columns_or_by_index(kind):
    data = with_outcomes(make_panel(8, 3, 100))
    fit = getattr(iv, kind).from_formula(FORMULA, data).fit()
    res = ac.get_robustcov_results(fit, "adaptive", data=data, **PANEL_KEYS)
    assert res.clusters.sizes.tolist() == [3] * 8
    assert "data" not in res.cov_kwds and clustered(res).n_groups == 8
    indexed = getattr(iv, kind).from_formula(FORMULA, data.set_index(["unit", "year"])).fit()
    assert_allclose(ac.get_robustcov_results(indexed, "adaptive").bse, res.bse)


def test_nothing_of_the_original_covariance_shows_through():
    fit = two_stage()
    res = pickle.loads(pickle.dumps(clustered(fit, data=DATA)))
    assert res.rsquared == fit.rsquared and res.resids.equals(fit.resids)
    assert not hasattr(res, "f_statistic") and not hasattr(res, "sargan")
    assert "Instruments: q1, q2" in " ".join(res.notes) and "IV2SLS" in str(res.summary())


def test_refusals():
    with pytest.raises(ac.InferenceError, match="two-stage least squares"):
        clustered(two_stage(), inference="art", data=DATA)
    with pytest.raises(ac.InferenceError, match="IVLIML is not supported"):
        clustered(iv.IVLIML.from_formula(FORMULA, DATA).fit(), data=DATA)


def test_tables_show_our_errors_and_leave_the_model_alone():
    fit = two_stage()
    res = pickle.loads(pickle.dumps(clustered(fit, data=DATA)))
    assert f"({res.bse['x']:.4f})" in str(summary_col([res, clustered(fit, data=DATA)]))
    assert not hasattr(fit.model, "exog_names")
    table = pytest.importorskip("stargazer.stargazer").Stargazer([res])
    assert f"({res.bse['x']:.3f})" in table.render_latex()
