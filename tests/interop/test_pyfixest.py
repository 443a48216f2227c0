"""pyfixest's feols, fepois and feglm."""

import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import adaptive_cluster as ac
from adaptive_cluster.exceptions import held_warnings
from tests.interop.models import PANEL_KEYS, fixest, with_outcomes
from tests.panels import make_panel

pytest.importorskip("pyfixest")

DATA = with_outcomes(make_panel(8, 3, 36, missing=0.1)).assign(
    z=lambda d: d["z"].mask(d.index % 17 == 0),
    count=lambda d: d["count"] * (d["unit"] != 4),
    copies=lambda d: d["shift"] + 1,
    coin=lambda d: 1 * (np.sin(d.index**2) + d["x"] / 2 > 0),
)
# A singleton, and labels that are not the row numbers.
DATA = DATA[(DATA["unit"] != 7) | ~DATA["unit"].duplicated()].sample(frac=1, random_state=0)
FREQUENCIES = {"weights": "copies", "weights_type": "fweights"}
FITS = {
    "pooled": ("feols", "y ~ x + z", {}),
    "two-way": ("feols", "y ~ x + np.log(w) + i(shift, ref=0) + z | unit + year", {}),
    "weights": ("feols", "y ~ x + z | unit + year", {"weights": "w"}),
    "frequencies": ("feols", "y ~ x + z | unit + year", FREQUENCIES),
    "interacted": ("feols", "y ~ x + z | unit + year + shift^year", {}),
    "singletons kept": ("feols", "y ~ x + z | unit + year", {"fixef_rm": "none"}),
    "collinear": ("feols", "y ~ x + group + z | unit", {}),
    "shifted": ("feols", "y ~ x + z + q2.shift() | unit", {}),
    "iv": ("feols", "y ~ z | x ~ q1 + q2", {}),
    "iv effects": ("feols", "y ~ z | unit + year | x ~ q1 + np.tanh(q2)", {"weights": "w"}),
    "iv frequencies": ("feols", "y ~ z | unit | x ~ q1", FREQUENCIES),
    "poisson": ("fepois", "count ~ x + z", {}),
    "poisson effects": ("fepois", "count ~ x + z | unit + year", {"weights": "w"}),
    "logit": ("feglm", "coin ~ x + z | unit + year", {"family": "logit"}),
    "probit": ("feglm", "coin ~ x + z | unit", {"family": "probit"}),
    "gaussian": ("feglm", "y ~ x + z | unit", {"family": "gaussian"}),
}


def fitted(name, data=DATA, **more):
    function, formula, options = FITS[name]
    return fixest(function, formula, data, **{"vcov": {"CRV1": "group"}, **options, **more})


def clustered(fit, **options):
    return ac.get_robustcov_results(fit, "cluster", **{"groups": "group", **options})


@pytest.mark.parametrize("name", FITS)
def test_coefficients_and_cr1_equal_pyfixests(name):
    fit = fitted(name)
    res = clustered(fit)
    # For a GLM pyfixest takes normal critical values.
    table = clustered(fit, use_t=FITS[name][0] == "feols").tidy()
    pd.testing.assert_frame_equal(table, fit.tidy(), rtol=1e-6, atol=1e-9, check_index_type=False)
    assert res.nobs == fit._N
    loaded = pickle.loads(pickle.dumps(res))
    assert str(loaded.summary()) == str(res.summary())
    assert_allclose(loaded.resid(), fit.resid())
    assert f"({res.bse['x']:.4f})" in str(summary_col([loaded]))
    loaded.remove_data()
    assert str(pickle.loads(pickle.dumps(loaded)).summary()) == str(res.summary())


@pytest.mark.parametrize("name", ["weights", "iv effects", "poisson effects", "logit"])
def test_clusters_that_cross_the_effects(name):
    fit = fitted(name, vcov={"CRV1": "shift"})
    res = ac.get_robustcov_results(fit, "cluster")
    assert_allclose(res.bse, fit.se(), rtol=1e-6)
    assert "No groups were given" in " ".join(res.notes)


@pytest.mark.parametrize(
    ("cov_type", "options"),
    [
        ("adaptive", {}),
        ("driscoll-kraay", {}),
        ("HC2", {}),
        *(("cluster", {"groups": "group", "inference": m}) for m in ("cr2", "cr3", "wild", "art")),
    ],
)
def test_a_linear_fit_equals_our_own(cov_type, options):
    model = ac.ols("y ~ x + z", DATA, weights="w", absorb=["unit", "year"], **PANEL_KEYS)
    ours = model.fit(cov_type, options)
    res = ac.get_robustcov_results(fitted("weights"), cov_type, **PANEL_KEYS, **options)
    assert_allclose(res.conf_int(), ours.conf_int(), rtol=1e-8)
    assert_allclose(res.pvalues, ours.pvalues, rtol=1e-8)


@pytest.mark.parametrize("name", ["iv effects", "poisson effects", "logit"])
@pytest.mark.parametrize("cov_type", ["adaptive", "driscoll-kraay", "hac-panel", "ewc", "HC1"])
def test_other_models_take_the_methods_of_scores(name, cov_type):
    res = ac.get_robustcov_results(fitted(name), cov_type, **PANEL_KEYS)
    assert 0.25 < res.bse["x"] / clustered(res).bse["x"] < 4


def test_the_score_bootstrap_equals_that_with_dummies():
    iv = pytest.importorskip("linearmodels.iv")
    data = DATA.dropna().query("unit not in (4, 7)")
    dummies = "C(unit) + C(year) + z"
    pairs = {
        "poisson effects": smf.glm(
            f"count ~ x + {dummies}", data, family=sm.families.Poisson(), var_weights=data["w"]
        ),
        "iv effects": iv.IV2SLS.from_formula(
            f"y ~ 1 + {dummies} + [x ~ q1 + np.tanh(q2)]", data, weights=data["w"]
        ),
    }
    for name, model in pairs.items():
        options = {"groups": data["group"].to_numpy(), "inference": "wild"}
        tests = (clustered(fit, **options).t_test("x") for fit in (fitted(name, data), model.fit()))
        assert_allclose(*(test.conf_int() for test in tests), rtol=1e-3)


@pytest.mark.parametrize("name", ["two-way", "poisson effects", "frequencies"])
def test_groups_as_values_for_the_whole_data(name):
    fit = fitted(name)
    for groups in (DATA["group"], DATA["group"].to_numpy(), DATA["group"].rename("other")):
        assert_allclose(clustered(fit, groups=groups).bse, fit.se(), rtol=1e-6)
    with pytest.raises(ac.DataError, match="another order"):
        clustered(fit, groups=DATA["group"].sort_index())
    later = DATA.assign(added=DATA["group"])
    assert_allclose(clustered(fit, groups="added", data=later).bse, fit.se(), rtol=1e-6)
    with pytest.raises(ac.DataError, match="differs from what was fitted"):
        clustered(fit, data=later.sort_index())


@pytest.mark.parametrize("name", ["weights", "iv effects", "poisson effects"])
def test_two_way_clusters(name):
    fit = fitted(name, vcov={"CRV1": "unit+year"})
    res = ac.get_robustcov_results(fit, "cluster", small_sample="min", repair=False)
    assert_allclose(res.bse, fit.se(), rtol=1e-6)


def test_regressors_are_as_the_user_gave_them():
    res = clustered(fitted("two-way"))
    assert set(np.unique(res._scores.raw_exog[:, 2])) == {0, 1}
    assert "could not be worked out" in " ".join(clustered(fitted("shifted")).notes)
    assert clustered(fitted("collinear"))._dropped == ("group",)


def test_the_panel_is_taken_from_a_fit_that_knows_it():
    known = {"time_id": "year", "panel_id": "unit", "lag": 1}
    fit = fitted("pooled", vcov="hetero", vcov_kwargs=known)
    expected = ac.get_robustcov_results(fitted("pooled"), "adaptive", **PANEL_KEYS)
    assert_allclose(ac.get_robustcov_results(fit, "adaptive").bse, expected.bse)


def test_pyfixests_own_methods_and_the_original_is_left_alone():
    fit = fitted("weights")
    before = dict(vars(fit))
    res = clustered(fit, inference="cr2")
    assert_allclose(res.confint(0.1, keep="x"), res.conf_int(0.1).loc[["x"]])
    assert res.wald_test(R=np.array([[1, 0]]), q=[0.3]).pvalue == res.f_test("x = 0.3").pvalue
    new = DATA.dropna().query("unit != 7")[:5]
    found = pickle.loads(pickle.dumps(res)).predict(new), res.predict(new)
    assert all(vars(fit)[name] is value for name, value in before.items())
    assert_allclose(found, [fit.predict(new)] * 2)
    with pytest.raises(ac.InferenceError, match="own covariance"):
        res.predict(se_fit=True)
    with pytest.raises(ac.InferenceError, match="get_robustcov_results"):
        res.vcov("hetero")


def test_refusals():
    for options in ({"lean": True}, {"store_data": False}):
        with pytest.raises(ac.InferenceError, match="store_data=True"):
            clustered(fitted("pooled", **options))
    with pytest.raises(ac.InferenceError, match="2 pyfixest fits"):
        clustered(fixest("feols", "y ~ sw(x, z)", DATA))
    separated = DATA.assign(
        count=DATA["count"] * (DATA["shift"] != 2), two=1 * (DATA["shift"] == 2)
    )
    with pytest.raises(ac.InferenceError, match=r"predicted perfectly.*'two'"):
        clustered(fixest("fepois", "count ~ x + two | unit", separated, separation_check=["fe"]))
    two_step = copy.copy(fitted("weights"))
    two_step._method = "did2s"
    with pytest.raises(ac.InferenceError, match="did2s"):
        clustered(two_step)


@pytest.mark.parametrize("attribute", ["_irls_weights", "_data", "_na_index", "_fe"])
def test_a_lost_attribute_is_named(attribute):
    fit = copy.copy(fitted("poisson effects"))
    delattr(fit, attribute)
    with pytest.raises(ac.InferenceError, match=f"{attribute}.*pyfixest 0"):
        clustered(fit)


def other_meanings(value, root):
    """What a later release might keep under the same name."""
    yield None
    if isinstance(value, pd.DataFrame | pd.Series):
        yield from (value.iloc[::-1], value.reset_index(drop=True), value.to_numpy())
    elif isinstance(value, np.ndarray) and value.dtype == float and len(value) == len(root):
        yield from (value[::-1], (value.T / root).T, (value.T * root).T, np.sqrt(np.abs(value)))
    elif isinstance(value, np.ndarray | list | str):
        yield from (value[::-1], value[:-1])
    elif isinstance(value, frozenset):
        yield from (frozenset(), [row in value for row in range(len(DATA))])
    elif isinstance(value, bool):
        yield not value


READ = """
    _X _Z _Y_untransformed _Y_hat_link _Y_hat_response _irls_weights _data _na_index na_index _fe
    _k_fe _fixef _has_fixef _has_weights _weights_name _weights_type _coefnames_z _method
    """.split()  # noqa: SIM905


@pytest.mark.parametrize("name", ["frequencies", "iv effects", "poisson effects", "probit"])
def test_a_private_attribute_that_changes_its_meaning_gives_no_wrong_number(name):
    fit, groups = fitted(name), DATA["group"].to_numpy()
    expected, n_refused = clustered(fit, groups=groups), 0
    reports = {"coef": fit.coef().copy, "resid": fit.resid().copy}
    for attribute in set(READ) & set(vars(fit)):
        for value in other_meanings(getattr(fit, attribute), np.sqrt(fit._weights.ravel())):
            changed = copy.copy(fit)
            vars(changed).update(reports, **{attribute: value})
            try:
                with np.errstate(all="ignore"), held_warnings():
                    found = clustered(changed, groups=groups)
            except (ac.InferenceError, ac.DataError):
                n_refused += 1
            else:
                assert_allclose(found.bse, expected.bse, rtol=1e-5, err_msg=attribute)
    assert n_refused > 15


@pytest.mark.parametrize(
    ("function", "outcome", "value", "options"),
    [
        ("feglm", "coin", 1, {"family": "logit"}),
        ("fepois", "count", 0, {"separation_check": [], "weights": "w"}),
    ],
)
def test_entities_that_are_predicted_perfectly_do_not_count(function, outcome, value, options):
    data = DATA.dropna().query("unit not in (4, 7)")
    settled = (data["unit"] % 3 == 0) | (data["year"] == data["year"].min())
    # This entity is settled only once the first year is gone.
    late = (data["unit"] == 1) & ~settled
    data = data.assign(**{outcome: data[outcome].mask(settled, value).mask(late, 0)})
    found, expected = (
        clustered(
            fixest(function, f"{outcome} ~ x + z | unit + year", rows, **options),
            groups=rows["unit"].to_numpy(),
            inference="cr2",
        )
        for rows in (data, data[~(settled | late)])
    )
    assert (found.nobs, found.n_groups) == (expected.nobs, expected.n_groups)
    assert_allclose(found.conf_int(), expected.conf_int(), rtol=1e-3)
    assert "count neither as observations" in " ".join(found.notes)
    assert found.get_robustcov_results("cluster", groups="unit", data=data).nobs == found.nobs


def test_rows_that_two_effects_predict_together_do_not_count():
    """Units 0 to 11 and the early years trade with each other; across the blocks, one way only."""
    data = DATA.dropna().query("unit not in (4, 7)").assign(count=lambda d: d["count"] + 1)
    first, early = data["unit"] < 12, data["year"] < data["year"].median()
    data = data.assign(count=data["count"] * (first == early))[first | ~early]
    # The default way of absorbing gives up on this.
    options = {"demeaner": pytest.importorskip("pyfixest", "0.60").LsmrDemeaner()}
    found, expected = (
        clustered(fixest("fepois", "count ~ x | unit + year", rows, **options))
        for rows in (data, data.query("count > 0"))
    )
    assert found.nobs == expected.nobs < len(data)
    assert_allclose(found.bse, expected.bse, rtol=1e-3)


def test_settled_entities_are_named_as_the_cause_of_a_fit_that_stops_short():
    data = DATA.assign(coin=DATA["coin"].mask(DATA["unit"] % 3 == 0, 1))
    with pytest.raises(ac.InferenceError, match="predicted perfectly"):
        clustered(fitted("probit", data, iwls_maxiter=3))


def test_a_regressor_of_the_settled_entities_alone_is_refused():
    data = DATA.assign(
        coin=DATA["coin"].mask(DATA["unit"] == 0, 1), own=DATA.eval("w * (unit == 0)")
    )
    with pytest.raises(ac.InferenceError, match="'own' varies only in rows"):
        clustered(fixest("feglm", "coin ~ x + own | unit", data, family="logit"))


@pytest.mark.parametrize("effect", ["I(x>0)", "np.floor( q2/2 )", "np.where(w>1,'a',\"b\")"])
def test_an_effect_written_as_an_expression(effect):
    data = DATA.assign(made=eval(effect, {"np": np, "I": np.asarray}, dict(DATA)))
    found, expected = (fixest("feols", f"y ~ x | unit + {e}", data) for e in (effect, "made"))
    assert_allclose(clustered(found).bse, clustered(expected).bse)


def test_a_series_is_matched_by_the_column_that_its_index_is_named_after():
    data = DATA.assign(row=np.arange(len(DATA))[::-1])
    fit = fitted("weights", data)
    by_unit = data.set_index("unit")["group"].rename("other")
    by_row = data.set_index("row")["group"].rename("other").sort_index()
    by_cell = data.set_index(["unit", "year"])["group"].rename("other").sort_index()
    for groups in (by_row, by_cell, by_unit, by_unit.groupby("unit").first()):
        assert_allclose(clustered(fit, groups=groups).bse, fit.se(), rtol=1e-6)
    with pytest.raises(ac.DataError, match="another order"):
        clustered(fit, groups=by_unit.sort_index())


@pytest.mark.parametrize("context", [{"pd": pd}, {"pd": SimpleNamespace(to_numeric=lambda v: v)}])
def test_the_formulas_context_does_not_cost_a_saved_result_its_fit(context):
    res = clustered(fixest("feols", "y ~ x + pd.to_numeric(w)", DATA, context=context))
    loaded = pickle.loads(pickle.dumps(res))
    assert_allclose(loaded.resid(), res.resid())
    if context["pd"] is pd:
        assert_allclose(loaded.predict(DATA[:5]), res.predict(DATA[:5]))


@pytest.mark.parametrize("weights", [None, "w"])
def test_an_average_by_rows_counts_rows_and_not_fitted_means(weights):
    since = (DATA["year"] - DATA["year"].median()).clip(-2, 2).astype(int)
    data = DATA.assign(rel=since.where(DATA["unit"] % 2 == 0, -1))
    data = data.assign(count=(data["count"] + 1) * 3.0 ** data["rel"]).query("unit != 7")
    fit = fixest("fepois", "count ~ i(rel, ref=-1) | unit + year", data, weights=weights)
    study = ac.event_study(clustered(fit), weights="rows")
    rows = data.assign(one=1).query("rel >= 0").groupby("rel")[weights or "one"].sum()
    expected = np.average(study.to_frame().loc[rows.index, "coef"], weights=rows)
    assert_allclose(study.average["coef"], expected)
    assert not any("leave out" in note for note in study.notes)


def test_an_average_by_rows_names_the_rows_that_it_cannot_count():
    since = (DATA["year"] - DATA["year"].median()).clip(-2, 2).astype(int)
    data = DATA.assign(rel=since.where(DATA["unit"] % 2 == 0, -1)).query("unit != 7")
    data["count"] = (data["count"] + 1) * (data["unit"] != 2)
    res = clustered(fixest("fepois", "count ~ i(rel, ref=-1) | unit + year", data))
    res.remove_data()
    study = ac.event_study(res, weights="rows")
    rows = data.query("rel >= 0 and unit != 2")["rel"].value_counts()
    expected = np.average(study.to_frame().loc[rows.index, "coef"], weights=rows)
    assert_allclose(study.average["coef"], expected)
    assert f"leave out the {(data['unit'] == 2).sum()} rows" in " ".join(study.notes)


def test_singletons_count_as_each_package_documents():
    data = DATA.dropna()
    n_units = data["unit"].nunique()
    fits = [
        (fitted("weights", data), n_units - 1),
        (fitted("singletons kept", data), n_units),
        (smf.ols("y ~ x + C(unit)", data).fit(), n_units),
    ]
    panel = pytest.importorskip("linearmodels").PanelOLS
    fits += [
        (
            panel.from_formula("y ~ x + EntityEffects", data.set_index(["unit", "year"])).fit(),
            n_units - 1,
        )
    ]
    for fit, n_groups in fits:
        with held_warnings():
            assert clustered(fit, groups="unit").n_groups == n_groups
