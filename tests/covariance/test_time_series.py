"""Estimators with lags, against sums over all pairs of rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import adaptive_cluster as ac
from tests.panels import make_panel


@pytest.fixture(params=["regular", "gaps"])
def frame(request):
    frame = make_panel(5, 2, 24, missing=0.15 if request.param == "gaps" else 0)
    return frame[frame["year"] != 1990] if request.param == "gaps" else frame


def fit(frame, cov_type, **options):
    return ac.ols("y ~ x + z", frame, entity="unit", time="year").fit(cov_type, options)


def pairwise(frame, weight):
    design = np.column_stack([np.ones(len(frame)), frame[["x", "z"]]])
    solver = np.linalg.pinv(design)
    influence = solver * (frame["y"] - design @ solver @ frame["y"]).to_numpy()
    return influence @ weight @ influence.T


def bartlett(frame, maxlags):
    lags = np.abs(np.subtract.outer(*[frame["year"].to_numpy()] * 2))
    return np.maximum(1 - lags / (maxlags + 1), 0)


def same(frame, column):
    return np.equal.outer(*[frame[column].to_numpy()] * 2)


def test_driscoll_kraay(frame):
    res = fit(frame, "driscoll-kraay", maxlags=3, use_correction=False)
    assert_allclose(res.cov_params(), pairwise(frame, bartlett(frame, 3)), rtol=1e-10)


def test_hac_panel(frame):
    res = fit(frame.sample(frac=1, random_state=0), "hac-panel", maxlags=3, use_correction=False)
    expected = pairwise(frame, bartlett(frame, 3) * same(frame, "unit"))
    assert_allclose(res.cov_params(), expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::adaptive_cluster.InferenceWarning")  # not positive definite
def test_two_way_with_serially_correlated_time_effects(frame):
    options = {"groups": ["year", "unit"], "maxlags": 2, "inference": "cr0", "repair": False}
    res = fit(frame, "cluster", **options)
    expected = pairwise(frame, np.maximum(same(frame, "unit"), bartlett(frame, 2)))
    given = expected.diagonal() > 0
    assert res.bse.notna().tolist() == given.tolist()
    assert_allclose(res.cov_params().loc[given, given], expected[given][:, given], rtol=1e-10)


def test_no_lags_is_plain_two_way_clustering(frame):
    plain = fit(frame, "cluster", groups=["unit", "year"])
    lagged = fit(frame, "cluster", groups=["unit", "year"], maxlags=0)
    assert_allclose(lagged.cov_params(), plain.cov_params(), rtol=1e-12)


def test_automatic_lags_grow_with_persistence():
    frame = make_panel(10, 2, 100)

    def lags(data):
        model = ac.ols("y ~ 1", data, entity="unit", time="year")
        note = model.fit("cluster", {"groups": ["unit", "year"], "maxlags": "auto"}).notes[0]
        return int(note.split("over ")[1].split()[0])

    assert lags(frame) < 4 < 10 < lags(frame.assign(y=frame["y"] + np.sin(frame["year"] / 9)))


def test_ewc(frame):
    res = fit(frame, "ewc", df=5)
    period = frame["year"].to_numpy() - 1980 + 0.5
    cosines = np.sqrt(2) * np.cos(np.pi * np.outer(period, np.arange(1, 6)) / 24)
    cov = pairwise(frame, cosines @ cosines.T / 5)
    assert_allclose(res.cov_params(), cov, rtol=1e-10)
    assert_allclose(res.pvalues, 2 * stats.t.sf(np.abs(res.tvalues), 5))
    slopes = res.params.to_numpy()[1:]
    hotelling = slopes @ np.linalg.solve(cov[1:, 1:], slopes) / 2 * (5 - 2 + 1) / 5
    assert_allclose(res.f_pvalue, stats.f.sf(hotelling, 2, 4))


def test_default_lags_and_terms():
    frame = make_panel(2, 2, 125)
    assert fit(frame, "ewc").df_resid_inference == 10
    assert_allclose(fit(frame, "driscoll-kraay").bse, fit(frame, "driscoll-kraay", maxlags=4).bse)


def test_refusals(frame):
    with pytest.raises(ac.InferenceError, match="pass time="):
        ac.ols("y ~ x", frame).fit("ewc")
    with pytest.raises(ac.InferenceError, match="Lower it"):
        fit(frame, "driscoll-kraay", maxlags=50)
    with pytest.raises(ac.InferenceError, match="one is time"):
        fit(frame, "cluster", groups=["unit", "shift"], maxlags=1)
    with pytest.warns(ac.InferenceWarning, match="more than half"):
        fit(frame, "driscoll-kraay", maxlags=20)


@pytest.mark.parametrize("cov_type", ["driscoll-kraay", "hac-groupsum", "ewc"])
@pytest.mark.parametrize("term", ["I(1 * (year == 1985))", "treated:C(year)"])
def test_a_regressor_of_one_period_is_warned_of(cov_type, term):
    frame = make_panel().assign(treated=lambda f: 1 * (f["group"] < 4))
    model = ac.ols(f"y ~ x + {term}", frame, entity="unit", time="year")
    with pytest.warns(ac.InferenceWarning, match="Only one or two periods bear on"):
        model.fit(cov_type)


def test_period_dummies_get_a_note_and_no_warning():
    res = ac.ols("y ~ x + C(year)", make_panel(), entity="unit", time="year").fit("ewc")
    assert any("Only one or two periods bear on 'C(year)" in note for note in res.notes)


def test_a_fit_left_without_any_standard_error_is_warned_of():
    model = ac.ols("y ~ C(year)", make_panel(), entity="unit", time="year")
    with pytest.warns(ac.InferenceWarning, match="No standard error"):
        assert model.fit("driscoll-kraay").bse.isna().all()


def test_hac_panel_takes_a_clustering(frame):
    clusters = ac.Clustering(frame.groupby("unit")["group"].first())
    expected = fit(frame, "hac-panel", groups="group").bse
    assert_allclose(fit(frame, "hac-panel", groups=clusters).bse, expected)
