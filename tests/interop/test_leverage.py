"""CR2 and CR3 of likelihoods and instruments."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from adaptive_cluster.covariance.working import quick_cr2
from tests.interop.models import FOLDER, R_DATA, fixest

FROZEN = json.loads((FOLDER / "other_models_leverage.json").read_text())["fits"]
SLOPES = ["x", "z"]
DATA = R_DATA.assign(offset=np.log(R_DATA["w"]) + R_DATA["shift"] / 10)
COUNTED = DATA.groupby("unit").filter(lambda rows: rows["count"].any() and len(rows) > 1)
TIGHT = {"iwls_tol": 1e-13, "iwls_maxiter": 100}
GAMMA, POISSON = sm.families.Gamma(sm.families.links.Log()), sm.families.Poisson()


def glm(formula, family, data=DATA, **options):
    return smf.glm(formula, data, family=family, **options).fit(atol=0, rtol=1e-14)


def two_stage(formula, model="IV2SLS", **options):
    kind = getattr(pytest.importorskip("linearmodels"), model)
    return kind.from_formula(formula, DATA, **options).fit()


def clustered(fit, inference="cr2", data=DATA, **options):
    if hasattr(fit, "normalized_cov_params"):
        options = {"hessian": "expected", **options}
    groups = data["group"].to_numpy()
    return ac.get_robustcov_results(fit, "cluster", groups=groups, inference=inference, **options)


IV = "y ~ 1 + z + [x ~ q1 + q2]"
FITS = [
    ("logit", lambda: smf.logit("hit ~ x + z", DATA).fit(disp=0)),
    ("logit", lambda: fixest("feglm", "hit ~ x + z", DATA, family="logit", **TIGHT)),
    ("probit", lambda: smf.probit("hit ~ x + z", DATA).fit(disp=0)),
    ("probit", lambda: fixest("feglm", "hit ~ x + z", DATA, family="probit", **TIGHT)),
    ("poisson", lambda: smf.poisson("count ~ x + z", DATA, offset=DATA["offset"]).fit(disp=0)),
    ("gamma", lambda: glm("size ~ x + z", GAMMA, var_weights=DATA["w"])),
    ("poisson_years", lambda: glm("count ~ x + z + C(year)", POISSON, var_weights=DATA["w"])),
    ("poisson_years", lambda: fixest("fepois", "count ~ x + z | year", DATA, weights="w", **TIGHT)),
    ("poisson_two_way", lambda: glm("count ~ x + z + C(year) + C(unit)", POISSON, COUNTED)),
    ("poisson_two_way", lambda: fixest("fepois", "count ~ x + z | year + unit", COUNTED, **TIGHT)),
    ("iv", lambda: two_stage(IV)),
    ("estimatr_iv", lambda: fixest("feols", "y ~ z | x ~ q1 + q2", DATA)),
    ("weighted_iv", lambda: two_stage(IV, weights=DATA["w"])),
    ("weighted_iv", lambda: fixest("feols", "y ~ z | x ~ q1 + q2", DATA, weights="w")),
    ("iv_two_way", lambda: fixest("feols", "y ~ z | year + unit | x ~ q1 + q2", DATA, weights="w")),
]


@pytest.mark.filterwarnings("ignore:.*'C.unit.")
@pytest.mark.parametrize(("name", "fitted"), FITS)
def test_agrees_with_r(name, fitted):
    fit, frozen = fitted(), FROZEN[name]
    data = COUNTED if name == "poisson_two_way" else DATA
    res = clustered(fit, data=data)
    assert_allclose(res.cov_params().loc[SLOPES, SLOPES], frozen["cr2"], rtol=2e-6)
    assert_allclose(res.df_inference[SLOPES], frozen["df"], rtol=2e-6)
    if "joint" in frozen:
        test = res.f_test("x = 0, z = 0")
        assert_allclose([test.statistic, test.df_denom], frozen["joint"], rtol=2e-6)
    if "cr3" in frozen:
        jackknife = clustered(fit, "cr3")
        assert_allclose(jackknife.cov_params().loc[SLOPES, SLOPES], frozen["cr3"], rtol=2e-6)
        assert any("of the whole sample" in note for note in jackknife.notes)


@pytest.mark.parametrize(("name", "fitted"), [FITS[2], FITS[7], FITS[12]])
def test_auto_without_a_panel_and_the_quick_form_are_the_same_cr2(name, fitted):
    res = ac.get_robustcov_results(
        fitted(), "cluster", groups=DATA["group"].values, inference="cr2"
    )
    auto = res.get_robustcov_results("cluster", inference="auto")
    assert_allclose(auto.conf_int(), res.conf_int(), rtol=1e-10)
    assert_allclose(quick_cr2(res._scores, res._estimate.groups[0]).cov, res.cov_params())


@pytest.mark.parametrize("effects", ["", "+ C(year)", "+ C(unit)"])
def test_cr2_is_unbiased_under_the_likelihoods_own_variances(effects):
    """Also with nested effects, where the rotated adjustment would fall short."""
    res = clustered(glm(f"count ~ x {effects}", POISSON, COUNTED), "cr0", COUNTED)
    moments = quick_cr2(res._scores, res._estimate.groups[0]).df
    pick = np.array(res._names) == "x"
    expected = moments.root_bread @ moments.own.sum(axis=0) @ moments.root_bread.T
    assert_allclose(expected[pick, pick], res._scores.bread[pick, pick], rtol=1e-6)


def test_cr3_of_a_likelihood_is_one_newton_step_without_each_cluster():
    fit = smf.logit("hit ~ x + z", DATA).fit(disp=0)
    rest = (smf.logit("hit ~ x + z", DATA[DATA["group"] != g]) for g in DATA["group"].unique())
    steps = np.array([np.linalg.solve(m.hessian(fit.params), m.score(fit.params)) for m in rest])
    assert_allclose(clustered(fit, "cr3").cov_params(), steps.T @ steps, rtol=1e-8)


def test_the_observed_hessian_changes_only_the_bread():
    fit = smf.probit("hit ~ x + z", DATA).fit(disp=0)
    both = [clustered(fit, hessian=kind) for kind in ("observed", "expected")]
    meats = [np.linalg.solve(r._scores.bread, r.cov_params()) for r in both]
    meats = [np.linalg.solve(r._scores.bread, m.T) for r, m in zip(both, meats, strict=True)]
    assert_allclose(*meats, rtol=1e-8)


@pytest.mark.parametrize("inference", ["cr2", "cr3"])
def test_frequency_weights_are_repeated_rows(inference):
    times = 1 + np.arange(len(DATA)) % 3
    long = DATA.iloc[np.repeat(np.arange(len(DATA)), times)].reset_index()
    weighted = clustered(glm("count ~ x + z", POISSON, freq_weights=times), inference)
    repeated = clustered(glm("count ~ x + z", POISSON, long), inference, long)
    assert_allclose(weighted.conf_int(), repeated.conf_int(), rtol=1e-7)


@pytest.mark.parametrize("inference", ["cr2", "cr3"])
def test_negative_binomial_is_corrected_as_much_as_its_glm(inference):
    rng = np.random.default_rng(0)
    data = DATA.assign(
        count=rng.poisson(np.exp(1 + 0.2 * DATA["x"]) * rng.gamma(2, 0.5, len(DATA)))
    )
    fit = smf.negativebinomial("count ~ x + z", data).fit(disp=0)
    known = glm("count ~ x + z", sm.families.NegativeBinomial(alpha=fit.params["alpha"]), data)
    ratios = [
        clustered(f, inference, hessian="observed").bse
        / clustered(f, "cr0", hessian="observed").bse
        for f in (fit, known)
    ]
    assert_allclose(ratios[0][SLOPES], ratios[1][SLOPES], rtol=0.02)


@pytest.mark.parametrize(
    "options", [{}, {"inference": "cr3"}, {"inference": "cr3", "df": "hansen"}]
)
def test_gmm_with_one_instrument_is_two_stage_least_squares(options):
    fits = [
        two_stage("y ~ 1 + z + [x ~ q1]", kind, weights=DATA["w"]) for kind in ("IVGMM", "IV2SLS")
    ]
    assert_allclose(*(clustered(fit, **options).conf_int() for fit in fits), rtol=1e-7)


def test_a_likelihood_has_no_random_effects_for_imbens_and_kolesar():
    with pytest.raises(ac.InferenceError, match="df='satterthwaite'"):
        clustered(FITS[0][1](), df="imbens-kolesar")


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([1e-6, 1, 1e6]), st.sampled_from([2, 40]))
def test_row_order_and_units_change_nothing(seed, unit, size):
    """Clusters of two rows have fewer rows than the model has columns."""
    data = DATA.assign(group=pd.factorize(np.arange(len(DATA)) // size)[0])
    other = data.sample(frac=1, random_state=seed)
    other = other.assign(z=(other["z"] + 100) * unit, count=other["count"] * 1000)
    found = [clustered(glm("count ~ x + z", POISSON, d), data=d) for d in (data, other)]
    assert_allclose(*(res.pvalues[SLOPES] for res in found), rtol=1e-5)


def test_the_quick_form_of_a_large_poisson_fit_is_within_one_percent():
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.arange(12_000), 30)
    x = rng.normal(size=12_000) + rng.normal(size=400)[unit] * year / 15
    count = rng.poisson(np.exp(1 + 0.3 * x + rng.normal(size=400)[unit]))
    data = pd.DataFrame({"group": unit, "year": year, "x": x, "count": count})
    for effects in ("", "| group + year"):
        fit = fixest("fepois", f"count ~ x {effects}", data)
        res = ac.get_robustcov_results(fit, "cluster", groups="group", inference="cr2")
        quick = quick_cr2(res._scores, res._estimate.groups[0])
        assert_allclose(np.sqrt(quick.cov.diagonal()), res.bse, rtol=0.01)
        assert_allclose(quick.df.of_contrasts(res._each), res.df_inference, rtol=0.1)
