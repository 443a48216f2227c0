"""linearmodels' PanelOLS and AbsorbingLS."""

import pickle

import pytest
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from tests.interop.models import PANEL_KEYS, fixest
from tests.panels import make_panel

linearmodels = pytest.importorskip("linearmodels")
absorbing = pytest.importorskip("linearmodels.iv.absorbing")
pytestmark = pytest.mark.filterwarnings(
    r"ignore:\s*Inputs contain missing", r"ignore:\s*Variables have been", "ignore:.*singleton"
)

DATA = make_panel(8, 3, 36, missing=0.1).assign(z=lambda d: d["z"].mask(d.index % 17 == 0))
DATA = DATA[(DATA["unit"] != 7) | ~DATA["unit"].duplicated()].sample(frac=1, random_state=0)
INDEXED = DATA.set_index(["unit", "year"])


def panel(terms, **options):
    return linearmodels.PanelOLS.from_formula(f"y ~ {terms}", INDEXED, **options)


def absorbed(exog, effects, weighted=False):
    # Before 7.0 it fails on missing values.
    data = DATA if int(linearmodels.__version__.split(".")[0]) >= 7 else DATA.dropna()
    weights = data["w"] if weighted else None
    absorb = data[effects].astype("category")
    return absorbing.AbsorbingLS(
        data["y"], data.assign(one=1)[exog], absorb=absorb, weights=weights
    )


TWO_WAY = "EntityEffects + TimeEffects"
MODELS = {
    "entity": (lambda: panel("x + z + EntityEffects"), ["unit"], None),
    "constant": (lambda: panel(f"1 + x + z + {TWO_WAY}"), ["unit", "year"], None),
    "weights": (lambda: panel(f"x + z + {TWO_WAY}", weights=INDEXED["w"]), ["unit", "year"], "w"),
    "no singletons": (lambda: panel("x + z + EntityEffects", singletons=False), ["unit"], None),
    "dropped": (lambda: panel("x + group + z + EntityEffects", drop_absorbed=True), ["unit"], None),
    "other": (
        lambda: panel("x + z + TimeEffects", other_effects=INDEXED[["shift"]]),
        ["year", "shift"],
        None,
    ),
    "absorbing": (lambda: absorbed(["x", "z"], ["unit", "year"]), ["unit", "year"], None),
    "absorbing weights": (
        lambda: absorbed(["one", "x", "z"], ["unit", "year"], weighted=True),
        ["unit", "year"],
        "w",
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_equals_our_own_model_and_pyfixest(name):
    build, effects, weights = MODELS[name]
    fit, slopes = build().fit(), ["x", "z"]
    keys = PANEL_KEYS if name.startswith("absorbing") else {}
    res = ac.get_robustcov_results(fit, "adaptive", data=DATA, **keys)
    ours = ac.ols("y ~ x + z", DATA, absorb=effects, weights=weights, **PANEL_KEYS).fit("adaptive")
    assert res.params.equals(fit.params) and res.nobs == ours.nobs
    assert_allclose(res.conf_int().loc[slopes], ours.conf_int(), rtol=1e-7)
    assert_allclose(res.f_pvalue, ours.f_pvalue, rtol=1e-6)

    assert_allclose(res._r_squared, [ours.rsquared, ours.rsquared_within], atol=0.01)

    loaded = pickle.loads(pickle.dumps(res))
    assert str(loaded.summary()) == str(res.summary()) and loaded.rsquared == fit.rsquared
    clustered = loaded.get_robustcov_results("cluster", groups="group")
    formula = f"y ~ x + z | {' + '.join(effects)}"
    theirs = fixest("feols", formula, DATA, weights=weights, vcov={"CRV1": "group"})
    assert_allclose(
        [clustered.params[slopes], clustered.bse[slopes]], [theirs.coef(), theirs.se()], 1e-6
    )


def test_a_constant_beside_effects_has_no_error_and_a_reason():
    res = ac.get_robustcov_results(MODELS["constant"][0]().fit(), "cluster")
    assert res.bse.isna().tolist() == [True, False, False] and res.n_groups == 23
    assert "'Intercept' is the mean of the absorbed effects" in " ".join(res.notes)
    pooled = ac.get_robustcov_results(panel("1 + x").fit(), "cluster", groups=INDEXED["group"])
    assert_allclose(pooled.bse, ac.ols("y ~ x", DATA).fit("cluster", groups="group").bse)


def test_continuous_effects_and_interactions_equal_dummies():
    data = DATA.dropna().query("unit != 7").reset_index(drop=True)
    absorb = data[["year"]].astype("category").assign(w=data["w"])
    slopes = absorbing.Interaction(data[["group"]].astype("category"), data[["z"]])
    pairs = absorbing.Interaction(data[["group", "shift"]].astype("category"))
    model = absorbing.AbsorbingLS(
        data["y"], data[["x"]], absorb=absorb, interactions=[slopes, pairs]
    )
    res = ac.get_robustcov_results(model.fit(), "HC1")
    dummies = ac.ols("y ~ x + w + C(group):z | year + group^shift", data).fit("HC1")
    assert_allclose([res.params["x"], res.bse["x"]], [dummies.params["x"], dummies.bse["x"]], 1e-6)


def test_data_in_any_order_and_the_fits_own_clusters():
    model = MODELS["weights"][0]()
    right = ac.get_robustcov_results(model.fit(), "cluster", groups=INDEXED["group"]).bse
    for data in (DATA.sort_values("x", ignore_index=True), INDEXED.sort_index()):
        res = ac.get_robustcov_results(model.fit(), "cluster", groups="group", data=data)
        assert_allclose(res.bse, right)
    own = model.fit(cov_type="clustered", clusters=INDEXED["group"])
    assert_allclose(ac.get_robustcov_results(own, "cluster").bse, right)


def test_diagnostics_refit_it():
    res = ac.get_robustcov_results(
        MODELS["constant"][0]().fit(), "cluster", groups="group", data=DATA
    )
    ours = ac.ols("y ~ x + z | unit + year", DATA, **PANEL_KEYS).fit("cluster", groups="group")
    assert str(ac.cluster_diagnostics(res).summary()) == str(ac.cluster_diagnostics(ours).summary())


@pytest.mark.parametrize("effects", ["EntityEffects", TWO_WAY])
def test_a_category_without_a_constant_has_a_dummy_for_every_level(effects):
    found, expected = (
        ac.get_robustcov_results(
            panel(f"{start} x + C(shift) + {effects}", weights=INDEXED["w"]).fit(),
            "cluster",
            inference="cr2",
        )
        for start in ("", "1 +")
    )
    assert_allclose(found.conf_int().loc["x"], expected.conf_int().loc["x"])
    assert found.bse.drop("x").isna().all() and "Differences" in " ".join(found.notes)
    difference = found.t_test([0, -1, 1, *[0] * (len(found.params) - 3)])
    assert_allclose(difference.conf_int(), expected.conf_int().iloc[[2]])
    assert_allclose(found.f_pvalue, expected.f_pvalue)
