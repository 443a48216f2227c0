"""Functions of the coefficients, and the coefficients as a frame."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import adaptive_cluster as ac
from tests.panels import make_panel
from tests.results.every_kind import every_kind

DATA = make_panel().assign(noise=lambda data: np.random.default_rng(1).normal(size=len(data)))
PANEL = {"entity": "unit", "time": "year"}


def fit(right, data=DATA, **options):
    return ac.ols(f"y ~ {right} | unit", data, **PANEL).fit("cluster", **options)


def row(res, what, **options):
    return res.nlcom(what, **options).to_frame().iloc[0]


@pytest.fixture(scope="module")
def res():
    return fit("x * z + lag(y, range(1, 3)) + noise")


def test_a_long_run_effect_has_the_delta_methods_error(res):
    names = ["x", "lag(y)", "lag(y, 2)"]
    b, cov = res.params[names], res.cov_params().loc[names, names]
    rest = 1 - b.iloc[1:].sum()
    gradient = np.array([1, b["x"] / rest, b["x"] / rest]) / rest
    error = np.sqrt(gradient @ cov @ gradient)
    t = stats.t(res.df_inference["x"], b["x"] / rest, error)
    right = [t.mean(), error, 2 * min(t.cdf(1), t.sf(1)), *t.interval(0.9)]
    for what in (
        "x / (1 - lag(y) - lag(y, 2))",
        "x*(1-(lag(y,1)+lag( y,2 )))^-1",
        lambda p: p["x"] / (1 - p.filter(like="lag").sum()),
    ):
        assert_allclose(row(res, what, alpha=0.1, value=1, method="delta"), right, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::adaptive_cluster.InferenceWarning")
def test_every_method_and_model_tests_a_linear_function_as_t_test_does():
    for name, res in every_kind().items():
        weights = np.zeros(len(res.params))
        weights[-2:] = [2, -1][-len(weights) :]
        test = res.t_test((weights, 0.3))
        found = row(res, lambda p, weights=weights: weights @ p - 0.3)
        right = np.ravel(test.sd), np.ravel(test.pvalue), test.conf_int()[0] - 0.3
        assert_allclose(found.iloc[1:], np.concatenate(right), rtol=1e-4, atol=1e-9, err_msg=name)


def test_fiellers_interval_solves_his_quadratic(res):
    names = ["noise", "x"]
    (a, b), cov = res.params[names], res.cov_params().loc[names, names].to_numpy()
    cov = cov * stats.t.ppf(0.975, res.df_inference["x"]) ** 2
    roots = np.sort(np.roots([b * b - cov[1, 1], -2 * (a * b - cov[0, 1]), a * a - cov[0, 0]]))
    found = row(res, "noise / x", method="fieller")
    assert_allclose(found[["lower", "upper"]], roots, rtol=1e-6)
    assert found["pvalue"] == pytest.approx(res.pvalues["noise"])


@pytest.mark.parametrize("inference", ["cr2", "wild"])
def test_fiellers_ends_are_where_the_fits_own_test_rejects(inference):
    res = fit("x + noise", inference=inference)
    for end in row(res, "noise / x", method="fieller")[["lower", "upper"]]:
        assert res.t_test([-end, 1]).pvalue == pytest.approx(0.05, abs=0.002)


def test_a_denominator_that_may_be_zero_gives_an_unbounded_interval(res):
    with pytest.warns(ac.InferenceWarning, match="unbounded.*Only the values"):
        assert row(res, "x / noise")[["lower", "upper"]].tolist() == [-np.inf, np.inf]


def test_a_curved_function_is_warned_of_and_a_constant_is_not(res):
    with pytest.warns(ac.InferenceWarning, match="far from linear"):
        res.nlcom("exp(100 * noise)")
    assert_allclose(row(res, "2 + x * (13 - 13)"), [2, 0, np.nan, 2, 2])


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(-7, 7), st.integers(-5, 5))
def test_a_turning_point_follows_the_units(power, outcome_power):
    data = DATA.assign(y=DATA["y"] - DATA["x"] ** 2)
    scaled = data.assign(x=data["x"] * 10.0**power, y=data["y"] * 10.0**outcome_power)
    first, second = (row(fit("x + I(x ** 2)", d), "-x / (2 * I(x**2))") for d in (data, scaled))
    assert_allclose(second.drop("pvalue"), first.drop("pvalue") * 10.0**power, rtol=1e-5)


@pytest.mark.parametrize(
    ("what", "options", "message"),
    [
        ("x / nois", {}, "Did you mean 'noise'"),
        ("x = 1", {}, "value="),
        ("__import__('os')", {}, "no coefficient starts"),
        ("log(-abs(x))", {}, "not finite"),
        ("x * z", {"method": "fieller"}, "method='delta'"),
        (lambda p: p, {}, "one number"),
        ({}, {}, "at least one"),
    ],
)
def test_bad_requests(res, what, options, message):
    with pytest.raises(ValueError, match=message):
        res.nlcom(what, **options)


def test_rows_in_a_table(res):
    fits, text = [res, fit("x")], "x / (1 - lag(y))"
    asked = {"Long run": text, "Each": [None, "2 * x"], "Sum": "x + z:x"}
    frame = ac.table(fits, keep="x", stars=False, digits=4, nlcom=asked).to_frame()
    own, at = row(res, text), frame.index.tolist().index("Long run")
    assert frame.iloc[at : at + 2, 0].tolist() == [f"{own.coef:.4f}", f"({own.std_err:.4f})"]
    assert frame.loc["Long run", "(2)"] == frame.loc["Each", "(1)"] == ""
    assert frame.loc["Each", "(2)"] == f"{2 * fits[1].params['x']:.4f}"
    with pytest.raises(ValueError, match="no coefficient starts"):
        ac.table(fits, nlcom={"Typed": "x / lga(y)"})


def test_tidy_has_the_fits_own_figures():
    res = fit("x + z", inference="cr2")
    own = [res.params, res.bse, res.tvalues, res.pvalues, res.conf_int(0.1), res.df_inference]
    assert_allclose(res.tidy(0.1), pd.concat(own, axis=1))
    assert res.tidy().index.tolist() == ["x", "z"]
