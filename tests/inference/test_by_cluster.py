from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import adaptive_cluster as ac
from adaptive_cluster.cov_types import compute
from tests.panels import make_panel

FRAME = make_panel(7, 3, 12, missing=0.2)
PANEL = {"entity": "unit", "time": "year"}


def fit(formula="y ~ x + z", frame=FRAME, inference="im", **model):
    options = {"groups": "group", "inference": inference}
    return ac.ols(formula, frame, **PANEL, **model).fit("cluster", options)


def refits(formula, frame=FRAME, weighted=False):
    return pd.DataFrame(
        {
            group: smf.wls(formula, part, weights=part.w if weighted else 1.0).fit().params
            for group, part in frame.groupby("group")
        }
    ).T


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("nested", [False, True])
def test_estimates_equal_a_refit_of_each_cluster(weights, nested):
    result = fit(weights=weights, entity_effects=nested)
    found = result.details["cluster_estimates"]
    expected = refits("y ~ x + z" + " + C(unit)" * nested, weighted=bool(weights))
    np.testing.assert_allclose(found, expected[found.columns], rtol=1e-9)
    assert found.index.name == "group"
    assert result.details["cluster_sizes"].tolist() == FRAME.groupby("group").size().tolist()
    assert "partialled" not in " ".join(result.notes)


def test_shared_effects_are_partialled_out_first():
    result = fit(entity_effects=True, time_effects=True)
    rest = {name: smf.ols(f"{name} ~ C(unit) + C(year)", FRAME).fit().resid for name in "xyz"}
    expected = refits("y ~ 0 + x + z", FRAME.assign(**rest))
    np.testing.assert_allclose(result.details["cluster_estimates"], expected, rtol=1e-7)
    assert "'year' are shared between clusters" in " ".join(result.notes)


def test_a_cluster_that_is_never_treated_is_pointed_out():
    frame = FRAME.assign(x=1.0 * (FRAME.year > 1982 + FRAME.group) * (FRAME.group != 2))
    result = fit(frame=frame, entity_effects=True, time_effects=True)
    assert "no variation in 'x' within cluster '2'." in " ".join(result.notes)


def test_clusters_of_very_different_scale_are_all_estimated():
    frame = FRAME.assign(x=FRAME.x * np.where(FRAME.group == 0, 1e-6, 1))
    found = fit(frame=frame).details["cluster_estimates"]
    np.testing.assert_allclose(found, refits("y ~ x + z", frame), rtol=1e-6)


@pytest.mark.parametrize("inference", ["art", "im"])
@pytest.mark.parametrize("nested", [False, True])
def test_what_a_cluster_cannot_estimate_is_named(inference, nested):
    frame = FRAME.assign(z=FRAME.z.mask(FRAME.group == 4, 2.5), group=FRAME.group.map("g{}".format))
    with pytest.warns(ac.InferenceWarning, match="'z' cannot be estimated within cluster 'g4'"):
        result = fit(frame=frame, inference=inference, entity_effects=nested)
    estimates = result.details["cluster_estimates"]
    expected = refits("y ~ x + z" + " + C(unit)" * nested, frame.query("group != 'g4'")).z
    np.testing.assert_allclose(estimates.z.drop("g4"), expected)
    assert estimates.loc["g4"].notna().tolist() == [name == "x" for name in estimates]
    assert np.isnan(result.pvalues["z"]) and result.conf_int().loc["z"].isna().all()
    assert np.isfinite(result.pvalues["x"]) and np.isfinite(result.conf_int().loc["x"]).all()
    assert "'g4'" in str(result.summary())
    if not nested:
        assert np.isfinite(result._reference.pvalues([np.array([1, 0, 2.5])], [0], "two-sided"))
    with pytest.warns(ac.InferenceWarning):
        assert np.isnan(result.t_test("x + z = 0").pvalue)


def test_dummies_do_not_hold_up_the_slope():
    with pytest.warns(ac.InferenceWarning):
        dummies = fit("y ~ x + z + C(unit)")
    assert dummies.pvalues["x"] == pytest.approx(fit(entity_effects=True).pvalues["x"], rel=1e-8)


def test_mirror_images_give_no_zero_standard_error():
    with pytest.warns(ac.InferenceWarning, match="same in every cluster"):
        result = fit("y ~ x", make_panel(2, 1, 20), entity_effects=True, time_effects=True)
    assert result.bse.isna().all() and result.pvalues.isna().all()


@pytest.mark.parametrize("inference", ["art", "im"])
def test_other_families_are_refused(inference):
    scores = replace(fit()._scores, family="Logit")
    with pytest.raises(ac.InferenceError, match="least squares, and this model is Logit"):
        compute(scores, "cluster", {"groups": "group", "inference": inference})


def test_im_is_a_one_sample_t_test():
    result, sample = fit(), refits("y ~ x + z")
    expected = stats.ttest_1samp(sample, 0)
    np.testing.assert_allclose(result.pvalues, expected.pvalue)
    np.testing.assert_allclose(result.conf_int(0.1).T, expected.confidence_interval(0.9))
    np.testing.assert_allclose(result.cov_params(), sample.cov() / 7)
    for alternative in ("less", "greater", "two-sided"):
        expected = stats.ttest_1samp(sample.x - sample.z, 0.4, alternative=alternative)
        found = result.t_test("x - z = 0.4", alternative=alternative)
        assert found.pvalue == pytest.approx(expected.pvalue)
    joint = result.f_test("x - z = 0.4")
    assert (joint.fvalue, joint.pvalue) == pytest.approx((expected.statistic**2, expected.pvalue))
    with pytest.raises(ac.InferenceError, match="one restriction at a time"):
        result.f_test("x = 0, z = 0")
    assert "t-test on 7 cluster estimates" in str(result.summary())
