"""The first stage, the effective F and the Anderson-Rubin set."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import adaptive_cluster as ac
from adaptive_cluster.covariance import quick_cr2
from adaptive_cluster.interop.instruments.anderson_rubin import ReducedForms
from tests.interop.models import PANEL_KEYS, fixest
from tests.panels import make_panel

iv = pytest.importorskip("linearmodels.iv")


def instrumented(strength, seed=0):
    data = make_panel(10, 2, 26)
    rng = np.random.default_rng(seed)
    a, b, shock, noise = (
        rng.normal(size=(4, len(data))) + rng.normal(size=(4, 10))[:, data["group"]] / 2
    )
    d = strength * (a + b / 2) + shock + data["z"]
    return data.assign(a=a, b=b, d=d, e=d + noise / 5, y=0.5 * d + 0.8 * shock + noise)


def fit(data, instruments="a + b", cov_type="cluster", **options):
    stock = iv.IV2SLS.from_formula(f"y ~ 1 + z + [d ~ {instruments}]", data).fit()
    keys = {"groups": "group"} if cov_type == "cluster" else PANEL_KEYS
    return ac.get_robustcov_results(stock, cov_type, data=data, **keys, **options)


STRONG, WEAK = instrumented(1.0), instrumented(0.03)
METHODS = [("cluster", {}), ("cluster", {"inference": "wild"}), ("adaptive", {}), ("HC1", {})]


@pytest.mark.parametrize(("cov_type", "options"), METHODS)
def test_the_first_stage_is_the_regression_with_the_same_method(cov_type, options):
    stage = fit(STRONG, "a + b", cov_type, **options).first_stage
    groups = {"groups": "group"} if cov_type == "cluster" else {}
    direct = ac.ols("d ~ z + a + b", STRONG, **PANEL_KEYS).fit(cov_type, **groups, **options)
    assert_allclose(stage.individual["d"].conf_int(), direct.conf_int())
    test = direct.f_test("a = 0, b = 0")
    assert_allclose(stage.diagnostics.loc["d", ["f.stat", "f.pval"]], [test.statistic, test.pvalue])
    left = np.column_stack([ac.ols(f"{name} ~ z", STRONG).fit().resid for name in "ab"])
    slopes, cov = direct.params[["a", "b"]], direct.cov_params().iloc[2:, 2:].to_numpy()
    literal = slopes @ left.T @ left @ slopes / np.trace(cov @ left.T @ left)
    assert_allclose(stage.diagnostics.loc["d", "effective.f"], literal)


def test_agrees_with_the_peers():
    stock = fixest("feols", "y ~ 1 | unit + year | d ~ a + b", STRONG, vcov={"CRV1": "group"})
    res = ac.get_robustcov_results(stock, "cluster")
    stock.eff_F()
    assert_allclose(res.effective_f, stock._eff_F, rtol=1e-6)
    assert_allclose(res.first_stage().individual["d"].bse, stock._model_1st_stage.se(), rtol=1e-6)
    theirs = iv.IV2SLS.from_formula("y ~ 1 + z + [d ~ a + b]", STRONG).fit().first_stage
    name = "partial.rsquared"
    assert_allclose(fit(STRONG).first_stage.diagnostics[name], theirs.diagnostics[name])


def test_a_weak_first_stage_gets_a_note():
    weak = fit(WEAK, "a")
    # Montiel Olea and Pflueger's value for one instrument and a bias of 10%.
    assert_allclose(weak.first_stage.diagnostics["critical.value"], 23.11, atol=0.005)
    assert "is weak" in str(weak.summary()) and "is weak" in str(weak.first_stage.summary())
    assert "weak" not in str(fit(STRONG).summary())
    loaded = pickle.loads(pickle.dumps(weak))
    assert loaded.anderson_rubin_set() == weak.anderson_rubin_set()
    loaded.remove_data()
    assert loaded.notes == weak.notes and loaded.effective_f == weak.effective_f


def test_two_regressors_that_the_instruments_cannot_tell_apart():
    stock = iv.IV2SLS.from_formula("y ~ 1 + z + [d + e ~ a + b]", STRONG).fit()
    res = ac.get_robustcov_results(stock, "cluster", groups=STRONG["group"])
    assert (res.first_stage.diagnostics["f.stat"] > 30).all() and "is weak" in " ".join(res.notes)
    with pytest.raises(ac.InferenceError, match="one endogenous"):
        res.anderson_rubin_set()


@pytest.mark.parametrize("data", [STRONG, WEAK, instrumented(0.15, 1), instrumented(0.1, 5)])
def test_one_instrument_gives_the_roots_of_a_quadratic(data):
    def cr1(outcome):
        res = ac.ols(f"{outcome} ~ z + a", data).fit("cluster", groups="group")
        return res.params["a"], res.bse["a"] ** 2

    (gamma, yy), (pi, xx), (_, both) = cr1("y"), cr1("d"), cr1("I(y + d)")
    critical = stats.t.ppf(0.975, 9) ** 2
    terms = [
        pi**2 - critical * xx,
        critical * (both - yy - xx) - 2 * gamma * pi,
        gamma**2 - critical * yy,
    ]
    roots = np.roots(terms)
    ends = sorted(roots) if np.isreal(roots).all() else []
    expected = ends if terms[0] > 0 else [-np.inf, *ends, np.inf]
    assert_allclose(np.ravel(fit(data, "a").anderson_rubin_set().intervals), expected, rtol=1e-7)


@pytest.mark.parametrize(("cov_type", "options"), METHODS)
def test_the_set_agrees_with_its_test(cov_type, options):
    res = fit(STRONG, "a" if cov_type == "HC1" else "a + b", cov_type, **options)
    ((lower, upper),) = res.anderson_rubin_set(0.1).intervals
    room = (upper - lower) / 50
    values = lower - room, lower + room, upper - room, upper + room
    accepted = [bool(res.anderson_rubin_test(value).pvalue > 0.1) for value in values]
    assert accepted == [False, True, True, False]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 99),
    strength=st.sampled_from([0, 0.1, 0.3, 3]),
    unit=st.sampled_from([1e-6, 1e5]),
)
def test_the_set_is_what_direct_regressions_accept_in_any_units(seed, strength, unit):
    data = instrumented(strength, seed)
    found = fit(data.assign(d=data["d"] * unit, a=data["a"] / unit)).anderson_rubin_set()
    for value in (-30, -1, 0.3, 0.5, 0.7, 1.2, 4):
        direct = ac.ols("y ~ z + a + b", data.assign(y=data["y"] - value * data["d"]))
        test = direct.fit("cluster", groups="group").f_test("a = 0, b = 0")
        assert (value / unit in found) == (test.pvalue > 0.05)


@pytest.mark.parametrize("data", [STRONG, instrumented(0.4, 1)])
@pytest.mark.parametrize("inference", ["cr1", "cr2", "cr3"])
def test_a_sandwich_gives_exact_ends_from_few_regressions(data, inference, monkeypatch):
    res, calls, regression = fit(data, inference=inference), [], ReducedForms.regression
    monkeypatch.setattr(ReducedForms, "regression", lambda *a: calls.append(a) or regression(*a))
    ends = np.ravel(res.anderson_rubin_set().intervals)
    assert len(calls) <= 4 and np.isfinite(ends).sum() == 2
    assert_allclose(
        [res.anderson_rubin_test(b).pvalue for b in ends[np.isfinite(ends)]], 0.05, 1e-6
    )


def test_instruments_that_contradict_each_other_give_an_empty_set():
    found = fit(STRONG.assign(y=STRONG["y"] + 5 * STRONG["b"])).anderson_rubin_set()
    assert found.intervals == () and "empty" in str(found)


def test_the_defaults_tests_share_cr2_and_equal_direct_regressions(monkeypatch):
    monkeypatch.setattr(quick_cr2, "_SMALL", 0)
    monkeypatch.setattr(quick_cr2, "_FEW_CLUSTERS", 0)
    forms = fit(STRONG, cov_type="adaptive")._reduced_forms()
    for value in (0.0, 0.4, 0.6):
        direct = ac.ols(f"I(y - {value} * d) ~ z + a + b", STRONG, **PANEL_KEYS).fit("adaptive")
        shared = forms.regression(1, value).f_test(forms.picks)
        assert_allclose(shared.pvalue, direct.f_test("a, b").pvalue, rtol=1e-8)
        assert forms._swept.sweep
