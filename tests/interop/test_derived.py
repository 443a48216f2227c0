"""Every quantity derived from a wrapped fit is tested as the contrast of its gradient."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from tests.interop.models import with_outcomes
from tests.panels import make_panel

# marginaleffects reserves the name "group".
DATA = with_outcomes(make_panel()).dropna(ignore_index=True).rename(columns={"group": "g"})
FITS = {
    "ols": lambda: smf.ols("y ~ x + z", DATA).fit(),
    "poisson": lambda: smf.poisson("count ~ x + z", DATA).fit(disp=0),
    "glm": lambda: smf.glm("count ~ x + z", DATA, family=sm.families.Poisson()).fit(),
}
METHODS = [{}, {"inference": "cr2"}, {"inference": "wild", "n_resamples": 199, "rng": 0}]


def clustered(name, **options):
    return ac.get_robustcov_results(FITS[name](), "cluster", groups="g", **options)


def gradient_of_mean_slope(res):
    """Of the average derivative in x."""
    if hasattr(res, "rsquared"):
        return np.array([0.0, 1, 0])
    exog, params = res.model.exog, res.params.to_numpy()
    mean = np.exp(exog @ params)
    return params[1] * mean @ exog / len(exog) + np.array([0, mean.mean(), 0])


@dataclass
class Tripled:
    cov: np.ndarray

    def variances(self, contrasts):
        return self.joint_cov(contrasts).diagonal().copy()

    def joint_cov(self, restrictions):
        return 9 * restrictions @ self.cov @ restrictions.T


@pytest.mark.parametrize("name", FITS)
def test_variances_come_from_the_estimate_and_never_from_its_matrix(name):
    plain, res = clustered(name), clustered(name)
    estimate = replace(res._estimate, variance=Tripled(res._estimate.cov))
    res._contrasts = replace(res._contrasts, estimate=estimate)

    def errors(res):
        found = [res.bse, res.t_test("x + z").sd, res.f_test("x, z").fvalue ** -0.5]
        for rows in (None, DATA[:3]):
            prediction = res.get_prediction(rows)
            found += [prediction.se, prediction.summary_frame().iloc[:, 1]]
        if name != "ols":
            found += [res.get_margeff().margeff_se, res.get_margeff(dummy=True).margeff_se]
            found += [res.get_prediction(which="mean", average=True).se]
        return np.concatenate([np.ravel(part) for part in found])

    assert_allclose(errors(res), 3 * errors(plain))


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize("name", ["poisson", "glm"])
def test_margins_and_predictions_follow_the_method(name, options):
    res = clustered(name, **options)
    margins, gradient = res.get_margeff(), gradient_of_mean_slope(res)
    test = res.t_test(gradient)
    shifted = test.conf_int()[0] - test.effect + margins.margeff[0]
    assert_allclose(margins.conf_int()[0], shifted, rtol=1e-4)
    ends = res.t_test(res.model.exog[:2]).conf_int(0.1)
    assert_allclose(res.get_prediction(DATA[:2]).conf_int(alpha=0.1), np.exp(ends), rtol=1e-6)


def test_code_in_marginaleffects_gets_the_degrees_of_freedom_of_our_tests():
    read = eval("lambda res: res.df_resid", {"__name__": "marginaleffects.classes.model"})
    assert read(clustered("glm")) == DATA["g"].nunique() - 1
    assert read(clustered("ols", use_t=False)) == np.inf
    with pytest.raises(ac.InferenceError, match="a test of its own"):
        read(clustered("ols", inference="cr2"))


@pytest.fixture(scope="module")
def me():
    if not pytest.importorskip("polars").__version__.startswith("1."):
        pytest.skip("marginaleffects 0.6 fails on any model with polars 2")
    return pytest.importorskip("marginaleffects")


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize("name", ["ols", "poisson"])
def test_marginaleffects_through_the_result(me, name, options):
    res = clustered(name, **options)
    found = res.marginaleffects(me.avg_slopes, variables="x", conf_level=0.9)
    assert_allclose(found.jacobian[0], gradient_of_mean_slope(res), atol=1e-3)
    test = res.t_test(found.jacobian)
    ends = test.conf_int(0.1)[0] - test.effect + found["estimate"][0]
    assert_allclose([found["conf_low"][0], found["conf_high"][0]], ends, rtol=1e-3)
    if name == "ols":
        assert_allclose(found["p_value"][0], res.pvalues["x"], rtol=1e-3)


def test_marginaleffects_tests_hypotheses_and_transforms_our_intervals(me):
    res = clustered("ols", inference="cr2")
    found = res.marginaleffects(me.hypotheses, hypothesis="x - z = 1")
    assert_allclose(found["p_value"][0], res.t_test("x - z = 1").pvalue, rtol=1e-4)
    found = res.marginaleffects(me.avg_comparisons, variables="x", transform=np.exp)
    assert_allclose(found["conf_low"][0], np.exp(res.conf_int().loc["x", 0]), rtol=1e-4)
    with pytest.raises(ac.InferenceError, match="bypass"):
        res.marginaleffects(me.avg_slopes, vcov="HC3")


def test_marginaleffects_called_directly_is_right_or_refused(me):
    res = clustered("ols")
    assert_allclose(me.avg_slopes(res, variables="z")["p_value"][0], res.pvalues["z"], rtol=1e-3)
    joint = me.hypotheses(res, joint=["x", "z"])
    assert joint["df2"][0] == res.f_test("x, z").df_denom < res.df_resid
    for options in METHODS[1:]:
        with pytest.raises(ac.InferenceError, match=r"res\.marginaleffects"):
            me.avg_slopes(clustered("ols", **options), variables="x")


def test_marginaleffects_does_not_take_a_wrapped_fit_for_pyfixests(me):
    fit = pytest.importorskip("pyfixest").feols("y ~ x | unit", DATA)
    with pytest.raises(ac.InferenceError, match="t_test"):
        me.avg_slopes(ac.get_robustcov_results(fit, "cluster", groups="g"))
