"""GLM, Logit, Probit and Poisson."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import adaptive_cluster as ac
from tests.interop.models import (
    PANEL_KEYS,
    R_DATA,
    assert_agrees_with_r,
    assert_same_cov,
    with_outcomes,
)
from tests.panels import make_panel

FAMILY, LINK = sm.families, sm.families.links
DATA = with_outcomes(make_panel(8, 3, 12, missing=0.1))
few_clusters = pytest.mark.filterwarnings("ignore:.*(not positive semi|variance is negative)")


def offsets(data):
    return {"exposure": data["w"], "offset": data["shift"] / 10}


MODELS = {
    "logit": lambda d: smf.logit("hit ~ x + z", d),
    "logit offset": lambda d: smf.logit("hit ~ x + z", d, offset=d["shift"] / 10),
    "probit": lambda d: smf.probit("hit ~ x + z", d),
    "probit offset": lambda d: smf.probit("hit ~ x + z", d, offset=d["shift"] / 10),
    "poisson": lambda d: smf.poisson("count ~ x + z", d, **offsets(d)),
    "logit glm": lambda d: smf.glm("hit ~ x + z", d, family=FAMILY.Binomial()),
    "probit glm": lambda d: smf.glm("hit ~ x + z", d, family=FAMILY.Binomial(LINK.Probit())),
    "poisson glm": lambda d: smf.glm("count ~ x + z", d, family=FAMILY.Poisson(), **offsets(d)),
    "gamma": lambda d: smf.glm(
        "size ~ x + z", d, family=FAMILY.Gamma(LINK.Log()), var_weights=d["w"]
    ),
    "trials": lambda d: smf.glm("I(2 * hit) + I(shift + 1) ~ x + z", d, family=FAMILY.Binomial()),
    # Some rows of this likelihood curve upwards.
    "gaussian log": lambda d: smf.glm("size ~ x + z", d, family=FAMILY.Gaussian(LINK.Log())),
    "frequencies": lambda d: smf.glm(
        "count ~ x + z", d, family=FAMILY.Poisson(), freq_weights=d["shift"] + 1
    ),
}


def fitted(name, data=DATA, **options):
    return MODELS[name](data).fit(disp=0, tol=1e-13, **options)


def clustered(fit, **options):
    return ac.get_robustcov_results(fit, "cluster", **{"groups": "group", **options})


@pytest.mark.filterwarnings("ignore:cov_type not fully")
@few_clusters
@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_statsmodels(name):
    fit = fitted(name)
    for groups, keep in [("group", {}), (["unit", "year"], {"repair": False})]:
        theirs = fitted(name, cov_type="cluster", cov_kwds={"groups": DATA[groups].to_numpy()})
        assert_same_cov(clustered(fit, groups=groups, **keep).cov_params(), theirs.cov_params())


@few_clusters
@pytest.mark.parametrize(
    "name", ["logit", "probit", "poisson", "logit glm", "probit glm", "poisson glm", "gamma"]
)
def test_agrees_with_r(name):
    assert_agrees_with_r(name.split()[0], fitted(name, R_DATA), hessian="expected")


def test_the_hessian_stays_as_chosen():
    observed = clustered(fitted("probit"), **PANEL_KEYS)
    expected = observed.get_robustcov_results("cluster", groups="group", hessian="expected")
    again = expected.get_robustcov_results("cluster", groups="group")
    assert again.bse.equals(expected.bse) and not np.allclose(observed.bse, expected.bse)
    assert "expected Hessian" in " ".join(again.notes) and again._scores.entity is not None
    assert "expected Hessian" not in " ".join(observed.notes)


@pytest.mark.parametrize("name", ["probit offset", "poisson", "gamma"])
def test_rows_dropped_for_missing_values(name):
    holed = DATA.assign(x=DATA["x"].mask(DATA.index % 7 == 0))
    expected = clustered(fitted(name, holed.dropna())).bse
    for groups in ("group", holed["group"].to_numpy(), holed["group"][::-1]):
        assert_allclose(clustered(fitted(name, holed), groups=groups).bse, expected)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_rows_of_zero_weight_do_not_count():
    data = DATA.assign(w=DATA["w"] * (DATA["group"] > 0))
    res = clustered(fitted("gamma", data))
    assert (res.n_groups, res.nobs) == (7, (data["w"] > 0).sum())
    assert_allclose(res.bse, clustered(fitted("gamma", data[data["w"] > 0])).bse, rtol=1e-6)


def test_frequencies_equal_repeated_rows():
    repeated = DATA.loc[DATA.index.repeat(DATA["shift"] + 1)].reset_index()
    plain = smf.poisson("count ~ x + z", repeated).fit(disp=0)
    fit = fitted("frequencies")
    assert_allclose(clustered(fit, inference="cr0").bse, clustered(plain, inference="cr0").bse)
    with pytest.raises(ac.InferenceError, match="freq_weights"):
        ac.get_robustcov_results(fit, "HC0")


@pytest.mark.parametrize("name", ["logit", "probit", "logit glm"])
def test_marginal_effects_use_our_covariance(name):
    theirs = fitted(name, cov_type="cluster", cov_kwds={"groups": DATA["group"]}).get_margeff()
    fit = fitted(name)
    ours = clustered(fit).get_margeff()
    assert_allclose(ours.margeff_se, theirs.margeff_se)
    assert_allclose(ours.pvalues, 2 * stats.t.sf(np.abs(theirs.tvalues), 7))
    assert_allclose(ours.conf_int().T, stats.t.interval(0.95, 7, ours.margeff, ours.margeff_se))
    assert "P>|t|" in str(ours.summary())
    assert_allclose(clustered(fit, use_t=False).get_margeff().pvalues, theirs.pvalues)
    assert not np.allclose(fit.get_margeff().margeff_se, theirs.margeff_se)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("logit", {}),
        ("logit", {"which": "linear"}),
        ("probit", {"average": True}),
        ("poisson", {"exposure": np.full(4, 2.0), "offset": np.zeros(4)}),
        ("logit glm", {}),
        ("logit glm", {"which": "mean"}),
    ],
)
def test_predictions_use_our_covariance(name, options):
    theirs = fitted(name, cov_type="cluster", cov_kwds={"groups": DATA["group"]})
    theirs = theirs.get_prediction(DATA[:4], **options)
    ours = clustered(fitted(name)).get_prediction(DATA[:4], **options)
    assert_allclose(ours.se, theirs.se)
    same_reach = 2 * stats.norm.sf(stats.t.ppf(0.975, 7))
    assert_allclose(ours.conf_int(), theirs.conf_int(alpha=same_reach))


def test_score_bootstrap_of_a_gaussian_model_is_the_wild_bootstrap():
    glm = clustered(smf.glm("y ~ x + z", DATA, var_weights=DATA["w"]).fit(), inference="wild")
    ols = clustered(ac.ols("y ~ x + z", DATA, weights="w").fit(), inference="wild")
    assert glm.pvalues.equals(ols.pvalues) and glm.f_pvalue == ols.f_pvalue
    assert_allclose(glm.conf_int(), ols.conf_int())


def test_score_bootstrap_is_the_wild_bootstrap_of_the_working_regression():
    fit = fitted("logit")
    weight = fit.predict() * (1 - fit.predict())
    working = DATA.assign(y=fit.fittedvalues + fit.resid_response / weight)
    linear = clustered(ac.ols("y ~ x + z", working, weights=weight).fit(), inference="wild")
    assert_allclose(clustered(fit, inference="wild").conf_int(), linear.conf_int())


def test_a_loose_optimizer_keeps_the_ties_of_the_bootstrap():
    res = clustered(MODELS["logit"](DATA).fit(method="bfgs", disp=0), inference="wild")
    assert res.t_test("x = 50").pvalue == res.t_test("x = -50").pvalue == 2 / 256


@pytest.mark.parametrize("inference", ["auto", "cr1", "wild"])
@pytest.mark.parametrize("name", ["logit", "poisson glm"])
def test_discovery(name, inference):
    data = with_outcomes(make_panel(8, 3, 150))
    res = ac.get_robustcov_results(
        fitted(name, data), "adaptive", inference=inference, **PANEL_KEYS
    )
    labels = res.clusters.labels
    # Groups may be merged or split, but no cluster takes part of one and part of another.
    shared = pd.crosstab(labels.to_numpy(), labels.index // 3).to_numpy()
    mixed = shared[np.count_nonzero(shared, axis=1) > 1]
    assert 7 <= len(shared) < 24 and np.isin(mixed, (0, 3)).all()
    assert_allclose(res.bse["x"], clustered(res).bse["x"], rtol=0.35)


@pytest.mark.parametrize("name", ["probit", "poisson", "trials"])
def test_summary_and_pickling(name):
    res = clustered(fitted(name), inference="wild")
    loaded = pickle.loads(pickle.dumps(res))
    assert str(loaded.summary()) == str(res.summary()) and "score bootstrap" in str(res.summary())
    assert loaded.llf == res.llf


@pytest.mark.parametrize(
    "options",
    [
        *({"inference": name} for name in ("art", "im", "pairs")),
        {"inference": "wild", "bootstrap_type": "31"},
    ],
)
def test_methods_of_least_squares_are_refused(options):
    with pytest.raises(ac.InferenceError, match=r"least.squares.*Logit"):
        clustered(fitted("logit"), **options)


SEPARATED = DATA.assign(count=DATA["count"] * (DATA["shift"] < 4))
POISSON = {"family": FAMILY.Poisson()}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("fit", "reason"),
    [
        (lambda: MODELS["logit"](DATA).fit_regularized(alpha=5, disp=0), "regularized"),
        (lambda: MODELS["logit glm"](DATA).fit_regularized(alpha=0.1), "regularized"),
        (lambda: MODELS["logit glm"](DATA).fit_constrained("z = 0"), "constrained"),
        (lambda: MODELS["poisson"](DATA).fit_constrained("z = 0", disp=0), "constrained"),
        (lambda: fitted("logit", maxiter=1), "not converged"),
        (lambda: fitted("poisson glm", maxiter=1), "not converged"),
        (lambda: smf.glm("count ~ x + C(shift)", SEPARATED, **POISSON).fit(), r"shift\)\[T.4"),
        (lambda: smf.negativebinomial("count ~ x", DATA).fit(disp=0), "not overdispersed"),
    ],
)
def test_fits_that_have_no_sandwich_are_refused(fit, reason):
    with pytest.raises(ac.InferenceError, match=reason):
        clustered(fit())


def test_a_perfect_fit_has_no_standard_errors():
    fit = smf.glm("I(np.exp(x)) ~ x", DATA, **POISSON)
    with pytest.warns(Warning) as caught:
        assert clustered(fit.fit()).bse.isna().all()
    assert any("fit is perfect" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("options", [{}, {"inference": "cr2", "hessian": "expected"}])
def test_a_glm_with_collinear_columns_has_the_errors_of_what_is_identified(options):
    data = DATA.assign(kind=pd.Categorical(DATA["shift"] > 1, [False, True, "unused"]))
    fits = [
        smf.glm(f"hit ~ x + {terms}", data, family=FAMILY.Binomial(LINK.Probit())).fit(tol=1e-12)
        for terms in ("z + I(2 * z) + kind", "z + I(shift > 1)")
    ]
    with pytest.warns(ac.DataWarning, match="Dropped"):
        found = clustered(fits[0], **options)
    expected = clustered(fits[1], **options)
    assert_allclose(found.conf_int().loc["x"], expected.conf_int().loc["x"], rtol=1e-6)
    assert np.isnan(found.bse["z"])
    both = found.t_test(pd.Series({"z": 1, "I(2 * z)": 2}))
    assert_allclose(both.conf_int(), expected.t_test("z").conf_int(), rtol=1e-6)
