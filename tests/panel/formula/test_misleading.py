"""Formulas that run, and would mislead: each gives the right number, a warning or an error."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from adaptive_cluster.panel.formula.audit import audit_formula
from adaptive_cluster.panel.rows import Rows
from tests.panels import make_panel

PANEL = {"entity": "unit", "time": "year"}
DATA = make_panel(9, 3, 12).assign(
    adopted=lambda d: np.array([1984, 1987, np.nan])[d.unit % 3],
    rel=lambda d: (d.year - d.adopted).clip(-3, 3),
    treated=lambda d: 1.0 * d.adopted.notna(),
    filled=lambda d: d.rel.fillna(-1).astype(int),
)
EVENT_STUDY = ac.ols("y ~ event(adopted, 3, 3) | unit + year", DATA, **PANEL).fit().params


def fit(formula, data=DATA, **options):
    return ac.ols(formula, data, **PANEL | options).fit()


@pytest.mark.parametrize(
    ("levels", "reference"),
    [
        (DATA.filled.astype(str), "-1"),
        (DATA.filled.astype(float).astype(str), "-1"),
        (DATA.filled.map("{:+d}".format).str.replace("-", "\u2212"), "reference=-1"),
        (DATA.filled.astype(str).replace({"-3": "<=-3", "3": "3+"}).astype("category"), "-1"),
        (DATA.filled, "'-1'"),
        ((DATA.filled / 10).astype("float32"), "-0.1"),
        (pd.to_datetime((DATA.filled + 2000).astype(str)), "'1999-01-01'"),
    ],
)
def test_a_reference_is_found_by_its_value(levels, reference):
    res = fit(f"y ~ C(level, Treatment({reference})) | unit + year", DATA.assign(level=levels))
    assert_allclose(np.sort(res.params), np.sort(EVENT_STUDY))


@pytest.mark.parametrize(
    "coding", ["Treatment(-1)", "Sum(-1)", "Treatment(-1), levels=range(-3, 4)"]
)
def test_a_reference_without_rows_is_refused(coding):
    with pytest.raises(ac.DataError, match="reference -1 is not a level"):
        fit(f"y ~ C(filled, {coding})", DATA.assign(y=DATA.y.where(DATA.filled != -1)))


def test_a_position_is_taken_only_where_it_cannot_be_a_value():
    words = DATA.assign(kind=np.array(list("abc"))[DATA.unit % 3])
    assert fit("y ~ C(kind, Treatment(-1))", words).params.index[-1].endswith("[T.b]")
    with pytest.warns(ac.DataWarning, match="position: 1991 is left out"):
        fit("y ~ C(year, Treatment(-1))")
    with pytest.warns(ac.DataWarning, match="position: 't3' is left out"):
        fit("y ~ C(level, Treatment(-1))", DATA.assign(level="t" + DATA.filled.astype(str)))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ C(filled, Treatment(-1)):treated | unit + year",
        "y ~ treated:C(filled, Treatment(-1)) + C(unit) + C(year)",
        "y ~ C(filled, Treatment(-1)):C(treated, Treatment(0)) | unit + year",
    ],
)
@pytest.mark.filterwarnings("ignore:Dropped")
def test_the_reference_is_the_column_that_goes_from_an_interaction(formula):
    assert_allclose(fit(formula).params.filter(like="filled"), EVENT_STUDY)


def test_a_reference_that_nothing_stands_in_for_is_kept_and_flagged():
    formula = "y ~ C(group, Treatment(3)):x + z"
    with pytest.warns(ac.DataWarning, match="reference level has a coefficient"):
        assert_allclose(fit(formula).params, smf.ols(formula, DATA).fit().params)


@pytest.mark.parametrize(
    ("term", "data", "options", "fault"),
    [
        ("x.groupby(unit).shift()", DATA[::-1], {}, "not in the order"),
        ("x.groupby(unit).shift()", DATA[::-1], {"entity": None, "time": None}, "not in the order"),
        ("x.groupby(unit).transform('diff')", DATA[::-1], {}, "not in the order"),
        ("x.groupby(unit).cumsum()", DATA[::-1], {}, "not in the order"),
        ("w.groupby(unit).pct_change()", DATA.drop(5), {}, "1 of them come after a gap"),
        ("x.groupby(unit).transform(lambda s: s.rolling(2).sum())", DATA.drop(5), {}, "a gap"),
        ("np.log(w).groupby(unit).diff()", DATA[DATA.year != 1985], {}, "a gap"),
        ("x.groupby(unit).shift()", DATA, {"subset": DATA.year > 1983}, "only the subset"),
        ("x.sort_index().groupby(unit).shift()", DATA.drop(5)[::-1], {}, "a gap"),
        ("x.shift()", DATA, {}, "into the next"),
        ("np.roll(x, 1)", DATA, {}, "into the next"),
    ],
)
def test_a_shift_that_departs_from_the_calendar_is_flagged(term, data, options, fault):
    with pytest.warns(ac.DataWarning, match=fault):
        fit(f"y ~ {term}", data, **options)


def test_a_shift_that_follows_the_calendar_is_not():
    by_year = DATA.sort_values(["year", "unit"])
    res = fit("y ~ x.groupby(unit).shift() + shift", by_year, subset=DATA.unit > 2)
    assert_allclose(res.params, fit("y ~ lag(x) + shift", subset=DATA.unit > 2).params)
    fit("y ~ x.groupby(unit).cumsum()", DATA.drop(5))
    fit("y ~ x.groupby(unit).shift()", entity="group")


@pytest.mark.parametrize(
    "term", ["group^year", "C(group ^ year)", "I(year ^ -1)", "I(x * (unit^shift))"]
)
def test_a_caret_is_never_bitwise(term):
    with pytest.raises(ac.DataError, match=r"'\^' in"):
        fit(f"y ~ {term}")


@pytest.mark.parametrize("terms", ["x + x**2", "x*x", "z + x:x", "year - group"])
def test_arithmetic_that_does_nothing_is_flagged(terms):
    with pytest.warns(ac.DataWarning, match=r"write I\("):
        fit(f"y ~ {terms}")


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ C(rel, Treatment(-1)) | unit + year",
        "y ~ I(year >= adopted) | unit + year",
        "y ~ I(1 * (rel >= 0)) + C(unit)",
        "y ~ np.where(year - adopted >= 0, 1, 0)",
        "y ~ C(pd.cut(rel, [-9, -2, -1, 9])) | unit",
        "y ~ post | unit",
        "y ~ I(post * group) | unit",
        "y ~ x + C(adopted)",
        "y ~ x | adopted^year",
    ],
)
@pytest.mark.parametrize("declared", [PANEL, {"time": None}])
def test_never_treated_units_are_not_dropped_in_silence(formula, declared):
    data = DATA.assign(post=(DATA.rel >= 0).where(DATA.rel.notna()).astype(float))
    with pytest.warns(ac.DataWarning, match="108 rows .*never treated"):
        fit(formula, data, **declared)


def test_nor_for_lack_of_a_cluster_or_from_arrays():
    with pytest.warns(ac.DataWarning, match="never treated"):
        ac.ols("y ~ x", DATA, **PANEL).fit("cluster", groups="adopted")
    with pytest.warns(ac.DataWarning, match="never treated"):
        ac.PanelOLS(DATA.y, DATA[["rel"]], entity=DATA.unit, time=DATA.year)


@pytest.mark.parametrize("term", ["x", "shift", "C(shift)", "C(group)", "I(x > 0)", "age"])
def test_other_variables_may_be_missing_for_whole_entities(term):
    data = DATA.assign(age=DATA.year - 1950 + DATA.unit)
    columns = ["x", "shift", "group", "age"]
    data[columns] = data[columns].where(data.unit > 1, axis=0)
    assert fit(f"y ~ {term}", data).nobs == 300


@pytest.mark.parametrize("never", [np.inf, -np.inf])
def test_an_infinite_event_time_is_a_level(never):
    data = DATA.fillna(never)
    with pytest.warns(ac.DataWarning, match=r"Dropped .*inf\]': absorbed"):
        assert_allclose(fit("y ~ C(rel, Treatment(-1)) | unit + year", data).params, EVENT_STUDY)
    expected = fit("y ~ x | adopted^year", DATA.fillna(0)).params
    assert_allclose(fit("y ~ x | adopted^year", data).params, expected)


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("y ~ x + i.year", "'C(year)'"),
        ("y ~ ib1984.year#c.x", "'y ~ C(year, Treatment(1984)):x'"),
        ("y ~ c.x##c.x + i.group##c.z", "'y ~ x + I(x ** 2) + C(group) * z'"),
        ("y ~ group#year", "C(group):C(year)"),
        ("y ~ L2.x", "'lag(x, 2)'"),
        ("D.y ~ x", "'diff(y)'"),
        ("y ~ LD.x", "'lag(diff(x))'"),
        ("y ~ L(1/2).x", "'lag(x, 1) + lag(x, 2)'"),
        ("reg y x i.year", "'y ~ x + C(year)'"),
        ("y ~ x, absorb(unit)", "after a bar"),
        ("y ~ x, vce(cluster group)", "groups='group'"),
        ("y ~ x, robust", "'HC1'"),
        ("y ~ x [aw=w]", "weights='w'"),
        ("y ~ x if year > 1984", "subset="),
        ("y ~ (x = z)", "no instruments"),
        ("y ~ 1 + [x ~ z]", "no instruments"),
        ("y ~ x + FixedEffects", "EntityEffects"),
        ("y ~ l(x, 2)", "lag(x, 2)"),
        ("y ~ l(x, 1:3)", "lag(x, range(1, 3 + 1))"),
        ("y ~ f(x)", "lead(x)"),
        ("d(y) ~ x", "diff(y)"),
        ("y ~ i(filled, ref=-1)", "C(filled, Treatment(-1))"),
        ("y ~ i(year, treated, 1984)", "C(year, Treatment(1984)):treated"),
        ("y ~ sunab(adopted, year)", "event(adopted, by_cohort=True)"),
        ("y ~ csw(x, z)", "one model for each"),
        ("y ~ as.factor(group)", "C(group)"),
        ("y ~ relevel(factor(group), ref=2)", "C(group, Treatment(2))"),
        ("y ~ C(group(reference=1))", "C(group, Treatment(1))"),
        ("y ~ C(group, ref=1)", "C(group, Treatment(1))"),
        ("log(w) ~ x", "np.log"),
        ("y ~ poly(x, 2)", "I(x ** 2)"),
        ("y ~ `real wage`", "Q('real wage')"),
        ("y ~ real wage", "Q('the name')"),
        ("y ~ .", "Name each regressor"),
        ("y ~ (x + z)^2", "(a + b) ** 2"),
        ("y ~ x | i.unit", "C(unit)"),
        ("y ~ x | group#year", "y ~ x | C(group):C(year)"),
    ],
)
@pytest.mark.parametrize("columns", [[], ["i", "c", "L", "D", "l", "f", "d"]])
def test_another_packages_syntax_gets_its_remedy(formula, remedy, columns):
    with pytest.raises(ac.DataError, match=re.escape(remedy)):
        fit(formula, DATA.assign(**dict.fromkeys(columns, 1)))


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ C(text, Treatment(-1))", DATA, "position: '3' is left out"),
        ("y ~ x + group^year", DATA, "bits of integers"),
        ("y ~ x.groupby(unit).shift()", DATA[::-1], "not in the order"),
        ("y ~ C(rel)", DATA, "never treated"),
        ("y ~ x + x**2", DATA, "is just 'x'"),
        ("y ~ I(year >= adopted) + C(text, Treatment('-1')) + x.groupby(unit).shift()", DATA, None),
    ],
)
def test_a_statsmodels_formula_gets_the_same_warnings(formula, data, message, recwarn):
    data = data.assign(text=data.filled.astype(str))
    used = data.index.get_indexer(smf.ols(formula, data).data.row_labels)
    audit_formula(formula, Rows(data).keeping(used, {}), **PANEL)
    said = [str(w.message) for w in recwarn if w.category is ac.DataWarning]
    assert [message in text for text in said] == ([True] if message else [])
