"""Formulas give patsy's matrices, and give them again for new data."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from adaptive_cluster.exceptions import DataError, DataWarning, LimitError
from adaptive_cluster.panel.sample import sample_from_formula
from tests.panels import make_panel

POWER = 3
DATA = make_panel(3, 2, 8).assign(
    kind=lambda d: np.array(["b", "a", "c"])[d.year % 3],
    grade=lambda d: pd.Categorical.from_codes(d.unit % 2, ["low", "high"]),
    **{"real wage": lambda d: d.w, "préço": lambda d: d.z},
)
FORMULAS = [
    "y ~ 1",
    "y ~ z + x - 1",
    "y ~ x:z + w + x + 1",
    "np.log(w) ~ x * kind + grade",
    "y ~ 0 + kind:grade + x:grade",
    "y ~ C(kind, Treatment('c')) * C(group, Sum) + C(unit, Poly):z",
    "y ~ C(kind, levels=['c', 'a', 'b']) + C(group, [[1], [0], [-1]])",
    "y ~ center(x) + standardize(z):kind + bs(center(w), df=4):grade",
    "y ~ cr(x, df=3) + te(cr(z, df=3), cc(w, df=3))",
    "y ~ I(x ** POWER) + squared(z) + I(x > 0):w + abs(z)",
    "y ~ Q('real wage') + préço + C(year // 4)",
]


def squared(values):
    return values**2


def sample(formula, data=DATA, **options):
    return sample_from_formula(formula, data, eval_env=patsy.EvalEnvironment.capture(1), **options)


def assert_as_patsy(ours, formula, data):
    endog, exog = patsy.dmatrices(formula, data)
    assert list(ours.exog_names) == exog.design_info.column_names
    assert ours.term_slices == dict(exog.design_info.term_name_slices)
    assert_allclose(ours.exog, exog, atol=1e-13)
    assert_array_equal(ours.endog, endog[:, 0])
    assert ours.exog.flags.f_contiguous


@pytest.mark.parametrize("formula", FORMULAS)
def test_matrix_is_patsys_and_survives_pickling(formula):
    ours = sample(formula)
    assert_as_patsy(ours, formula, DATA)
    exog, index = pickle.loads(pickle.dumps(ours)).exog_for(DATA.iloc[[7, 2]].drop(columns="y"))
    assert_allclose(exog, ours.exog[[7, 2]], atol=1e-13)
    assert index.tolist() == [7, 2]


@given(
    st.lists(st.sampled_from(["x", "z", "w", "year", "x:z", "z:x", "w*x", "1", "0"]), min_size=1)
)
def test_numeric_terms_are_named_and_ordered_as_by_patsy(terms):
    formula = "y ~ " + " + ".join([*terms, "shift"])
    assert_as_patsy(sample(formula), formula, DATA)


@pytest.mark.parametrize("formula", FORMULAS[1:])
def test_dropped_rows_leave_no_trace(formula):
    data = DATA.copy()
    data.loc[data.x.idxmax(), ["y", "x", "z"]] = np.nan
    data.loc[data.w.idxmax(), ["y", "x"]] = np.nan
    ours = sample(formula, data)
    assert_as_patsy(ours, formula, data.dropna())
    assert ours.rows.dropped == {"missing values": 2}


def test_without_equals_a_fresh_sample():
    formula = "y ~ kind + center(x) + I(z ** POWER)"
    mask = ((DATA.kind == "a") | ((DATA.unit == 0) & (DATA.year > 1980))).to_numpy()
    options = {"entity": "unit", "time": "year", "entity_effects": True, "weights": "w"}
    ours = sample(formula, **options).without(mask, "missing groups")
    fresh = sample(formula, DATA[~mask], **options)
    assert ours.exog_names == fresh.exog_names == ("kind[T.c]", "center(x)", "I(z ** POWER)")
    assert_allclose(ours.exog, fresh.exog)
    assert_array_equal(ours.weights, fresh.weights)
    assert_array_equal(ours.time.positions, fresh.time.positions)
    assert ours.effects[0] is ours.entity
    assert ours.rows.dropped == {"missing groups": mask.sum(), "singleton effects": 1}


def test_absorbed_effects_stand_in_for_the_intercept():
    for formula in ["y ~ kind + x + EntityEffects", "y ~ 0 + kind + x + EntityEffects"]:
        ours = sample(formula, DATA.set_index(["unit", "year"]))
        assert ours.exog_names == ("kind[T.b]", "kind[T.c]", "x")
        assert ours.term_slices == {"kind": slice(0, 2), "x": slice(2, 3)}
        assert [effect.name for effect in ours.effects] == ["unit"]


def test_a_lag_sees_rows_that_are_dropped():
    data = DATA.assign(y=DATA.y.mask(DATA.year == 1983))
    ours = sample("y ~ 0 + x.groupby(unit).shift()", data)
    assert_array_equal(
        ours.exog[:, 0], DATA.x[DATA.year.isin([1980, 1981, 1983, 1984, 1985, 1986])]
    )


@pytest.mark.parametrize(
    "term", ["I(x > 0)", "C(x > x.median())", "np.where(x > 0, 1, 0)", "I((x > 0).astype(int) * z)"]
)
def test_a_comparison_with_a_missing_value_is_missing(term):
    data = DATA.assign(x=DATA.x.mask(DATA.index == 4))
    assert sample(f"y ~ {term}", data).rows.dropped == {"missing values": 1}


@pytest.mark.parametrize("term", ["x.fillna(0)", "I(x.fillna(0) > 0)", "I(x.notna() & (x > 0))"])
def test_a_formula_may_handle_missing_values_itself(term):
    assert not sample(f"y ~ {term}", DATA.assign(x=DATA.x.mask(DATA.index == 4))).rows.dropped


@pytest.mark.parametrize("dtype", [bool, "boolean"])
def test_bool_columns_are_zero_or_one_in_arithmetic(dtype):
    formula = "y ~ I(a + b) + I(-a - Q('b')) + x:a + center(a) + np.log1p(b) + np.where(a, x, z)"
    plain = DATA.assign(a=(DATA.x > 0) * 1.0, b=(DATA.z > 0) * 1.0)
    if dtype == "boolean":
        plain.loc[3, "a"] = np.nan
    ours = sample(formula + " + I(~a & b)", plain.astype({"a": dtype, "b": dtype}))
    clean = sample(formula + " + I((a == 0) & (b == 1))", plain.dropna())
    assert_allclose(ours.exog, clean.exog)


def test_integers_do_not_overflow():
    data = DATA.assign(age=(DATA.unit + 100).astype("int8"), people=DATA.year * 10**7)
    ours = sample("y ~ 0 + I(age ** 2) + I(age + age) + I(people * people)", data)
    age, people = data.age.astype(float), data.people.astype(float)
    assert_allclose(ours.exog.T, [age**2, 2 * age, people**2])


def test_variables_of_the_caller_are_aligned_subset_and_copied():
    backwards, values, cuts = DATA.z[::-1], DATA.w.to_numpy(), [0.0]
    formula = "y ~ 0 + np.asarray(backwards) + values + I(x - cuts[0])"
    ours = sample(formula, subset=DATA.unit > 1)
    expected = DATA.loc[DATA.unit > 1, ["z", "w", "x"]]
    assert_array_equal(ours.exog, expected)
    cuts[0] = 5.0
    new = expected.assign(backwards=backwards, values=values[expected.index], cuts=7)
    assert_array_equal(ours.exog_for(new)[0], expected)


def test_a_variable_of_the_fitted_rows_is_not_used_for_new_rows():
    outside = DATA.z
    ours = sample("y ~ I(x * outside)")
    with pytest.raises(DataError, match=f"has {len(outside)} values"):
        ours.exog_for({"x": [1.0, 2.0]})


def test_columns_may_be_named_like_functions_and_keywords():
    data = DATA.rename(columns={"x": "C", "z": "yield", "w": "\u00b5"})
    ours = sample("y ~ 0 + C + yield + np.log(\u00b5) + C(unit):C", data)
    assert ours.exog_names[0] == "C"
    assert_array_equal(ours.exog[:, ours.term_slices["yield"]].ravel(), DATA.z)
    assert_allclose(ours.exog[:, ours.term_slices["np.log(\u00b5)"]].ravel(), np.log(DATA.w))


def test_new_rows_with_missing_or_unseen_values_are_nan():
    ours = sample("y ~ x + kind")
    with pytest.warns(DataWarning, match=r"'kind'.*did not see \('d'\)"):
        exog, _ = ours.exog_for({"x": [1, None, 1, 1], "kind": ["c", "a", None, "d"]})
    assert exog[0].tolist() == [1, 0, 1, 1]
    assert np.isnan(exog[1:]).all()
    assert ours.exog_for({"x": 2, "kind": "a"})[0].tolist() == [[1, 0, 0, 2]]
    with pytest.raises(DataError, match="new data has no column 'x'"):
        ours.exog_for({"kind": ["a"]})


def test_a_function_that_cannot_be_saved_spoils_only_prediction():
    def local(values):
        return values + 1

    ours = sample("y ~ local(x)")
    loaded = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(ours))))
    assert_array_equal(loaded.exog, ours.exog_for(DATA)[0])
    with pytest.raises(DataError, match="'local', which could not be saved"):
        loaded.exog_for(DATA)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ yeer", "Did you mean 'year'"),
        ("y ~ np.log(wage)", r"Q\('the name'\)"),
        ("y ~ np.log(real wage)", r"Q\('the name'\)"),
        ("y ~ Q('reel wage')", "Did you mean 'real wage'"),
        ("y ~ lgo(x)", "'lgo' in the formula is neither"),
        ("y ~ (x", "Could not read the formula"),
        ("x + z", "one outcome"),
        ("y + x ~ z", "one outcome"),
        ("kind ~ x", "'kind' must hold numbers"),
        ("C(unit) ~ x", "not a category"),
        ("y ~ np.log(kind)", r"Could not evaluate 'np.log\(kind\)'"),
        ("y ~ POWER", "one value for each row"),
        ("y ~ x:EntityEffects", "interaction"),
        ("y ~ x + TimeEffects", "time='column'"),
        ("y ~ I(year ^ 2)", r"not a power.*\*\* 2"),
        ("y ~ (year | unit)", "one bar at the end"),
        ("y ~ pd.to_timedelta(year)", "durations"),
        ("y ~ 0", "no regressors"),
        ("y ~ C(kind, levels=['a', 'b'])", "not among its levels: 'c'"),
        ("y ~ C(kind, Treatment('e'))", "Could not code"),
        ("y ~ center(np.log(unit))", "infinite in 8 rows"),
    ],
)
def test_a_bad_formula_is_explained(formula, message):
    with pytest.raises(DataError, match=message):
        sample(formula)


def test_a_category_with_one_level_is_flagged():
    with pytest.warns(DataWarning, match="'kind' is 'a' in every row"):
        sample("y ~ x + kind", DATA.assign(y=DATA.y.where(DATA.kind == "a")))


@pytest.mark.parametrize(
    "term",
    [
        "bs(x, 10**9)",
        "cr(x, df=50_000)",
        "cc(x, knots=np.arange(20_000))",
        "te(cr(x, df=30), cr(z, df=30), cr(w, df=30))",
    ],
)
def test_too_wide_a_spline_is_refused_before_it_is_made(term):
    with pytest.raises(LimitError, match="fewer columns"):
        sample(f"y ~ {term}")


def test_too_many_dummies_are_refused():
    with pytest.raises(LimitError, match=r"C\(x\):C\(z\):C\(w\).*absorb"):
        sample("y ~ C(x):C(z):C(w)")
