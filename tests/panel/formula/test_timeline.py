"""lag, lead and diff equal a merge on entity and period."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import adaptive_cluster as ac
from tests.panels import make_panel
from tests.reference.pyfixest_formulas import merged, staggered_panel

DATA = staggered_panel()
PANEL = {"entity": "unit", "time": "year"}
TIMES = {
    "years": lambda year: year,
    "fifth years": lambda year: 1900 + 5 * (year - 1980),
    "months as text": lambda year: pd.period_range("1990-09", periods=40, freq="M")[
        year - 1980
    ].strftime("%b %Y"),
    "trading days": lambda year: pd.bdate_range("2020-01-01", periods=40)[year - 1980],
    "quarters": lambda year: pd.period_range("1990Q3", periods=40, freq="Q")[year - 1980],
}


def regressor(term, data=DATA, **options):
    """The term's one column on every row of the data."""
    sample = ac.ols(f"y ~ 0 + {term}", data, **PANEL | options).sample
    return pd.Series(sample.exog[:, 0], sample.rows.index).reindex(data.index).to_numpy()


@given(st.integers(0, 99), st.integers(-3, 3), st.sampled_from(sorted(TIMES)), st.booleans())
def test_lags_equal_a_merge_for_shuffled_rows_with_gaps(seed, k, form, whole_gap):
    data = make_panel(3, 3, 12, seed=seed, missing=0.25).sample(frac=1, random_state=seed)
    if whole_gap and form != "trading days":  # There it would be a holiday.
        data = data[data.year != 1985]
    expected, dated = merged(data, "x", k), data.assign(year=TIMES[form](data.year.to_numpy()))
    assert_array_equal(regressor(f"lag(x, {k})", dated), expected)
    assert_array_equal(regressor(f"lead(x, k={-k})", dated), expected)
    assert_array_equal(regressor(f"diff(x, {k})", dated), data.x - expected)


def test_lags_come_before_the_subset_and_the_mask():
    data = DATA.assign(y=DATA.y.mask(DATA.year == 1986))
    used = (data.year > 1983) & data.y.notna()
    expected = np.where(used, np.log(merged(data, "w", 1)), np.nan)
    assert_array_equal(regressor("lag(np.log(w))", data, subset=data.year > 1983), expected)


def test_lags_nest_and_sit_inside_other_terms():
    once, twice = merged(DATA, "x", 1), merged(DATA, "x", 2)
    assert_allclose(regressor("lag(diff(x))"), once - twice)
    assert_allclose(regressor("center(lag(x=x))"), once - np.nanmean(once))
    assert_allclose(regressor("I(sum(lag(x, k) for k in (1, 2)))"), once + twice)
    holed = DATA.assign(x=DATA.x.mask(DATA.year == 1984))
    before = merged(holed, "x", 1)
    assert_allclose(regressor("lag(x > 0)", holed), np.where(np.isnan(before), np.nan, before > 0))


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("lag(y, range(1, 4)) + x", "lag(y) + lag(y, 2) + lag(y, 3) + x"),
        ("lead(x, k=(0, 2)) + diff(x, [3])", "lead(x, 0) + lead(x, 2) + diff(x, 3)"),
        ("w:lag(x, np.arange(1, 4)) - w:lag(x, 2)", "w:lag(x) + w:lag(x, 3)"),
        ("lag(np.log(w), [2, -1]) + lag(np.log(w), 2)", "lag(np.log(w), 2) + lag(np.log(w), -1)"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no value in")
def test_several_periods_are_the_terms_written_out(short, long):
    res, written = (ac.ols(f"y ~ {terms} | group", DATA, **PANEL).fit() for terms in (short, long))
    pd.testing.assert_series_equal(res.params, written.params)
    assert_array_equal(pickle.loads(pickle.dumps(res)).predict(DATA), written.predict(DATA))


def test_the_periods_may_use_the_callers_variables_and_function():
    order = 2  # noqa: F841

    def lead(values, powers):
        return np.power.outer(values.to_numpy(), powers)

    model = ac.ols("y ~ 0 + lag(x, range(1, order + 1)) + lead(x, [1, 2])", DATA, **PANEL)
    assert model.exog_names == ["lag(x)", "lag(x, 2)", "lead(x, [1, 2])[0]", "lead(x, [1, 2])[1]"]


def test_too_many_periods_are_refused_before_they_are_listed():
    with pytest.raises(ac.LimitError, match="fewer periods"):
        regressor("lag(x, range(10**12))")


def test_labels_can_be_lagged():
    data = DATA.assign(kind=np.array(list("abcde"))[DATA["shift"]])
    res = ac.ols("y ~ lag(kind)", data, **PANEL).fit()
    by_hand = ac.ols("y ~ before", data.assign(before=merged(data, "kind", 1))).fit()
    assert_allclose(res.params, by_hand.params)
    assert_allclose(res.predict(data).dropna(), by_hand.fittedvalues)


def test_the_callers_function_wins_but_not_a_column_or_a_number():
    def lag(values, by=1):
        return values + by

    lead = 2
    model = ac.ols("y ~ 0 + lag(x, by=3) + lead(x, lead)", DATA, **PANEL)
    expected = np.column_stack([DATA.x + 3, merged(DATA, "x", -lead)])
    assert_array_equal(model.exog, expected[~np.isnan(expected[:, 1])])
    assert_array_equal(regressor("lag(lag)", DATA.assign(lag=DATA.x)), merged(DATA, "x", 1))


def test_an_index_a_single_series_and_repeated_values_all_serve():
    expected = merged(DATA, "x", 1)
    indexed = DATA.set_index(["unit", "year"])
    assert_array_equal(regressor("lag(x)", indexed, entity=None, time=None), expected)
    one = (DATA.unit == 0).to_numpy()
    assert_array_equal(regressor("lag(x)", DATA[one], entity=None), expected[one])
    doubled = pd.concat([DATA, DATA], ignore_index=True)
    assert_array_equal(regressor("lag(x)", doubled), np.tile(expected, 2))


@pytest.mark.parametrize("form", TIMES)
def test_new_periods_take_their_past_from_the_fit_after_saving(form):
    data = make_panel(3, 2, 12).sample(frac=1, random_state=0)
    expected = np.column_stack([merged(data, "x", 1), data.z - merged(data, "z", 2)])
    late = (data.year > 1988).to_numpy()
    data["year"] = TIMES[form](data.year.to_numpy())
    res = ac.ols("y ~ 0 + lag(x) + diff(z, 2)", data[~late], **PANEL).fit()
    res = pickle.loads(pickle.dumps(res))
    assert_allclose(res.predict(data[late]), expected[late] @ res.params)
    assert_allclose(res.predict(data), expected @ res.params)


def test_a_gap_in_new_data_is_not_filled_from_the_fit():
    res = ac.ols("y ~ 0 + lag(x)", make_panel(9, 3, 12, seed=1), **PANEL).fit()
    assert_allclose(res.predict(DATA), merged(DATA, "x", 1) * res.params.iloc[0])


def test_new_data_must_lie_on_the_calendar_of_the_fit():
    res = ac.ols("y ~ lag(x)", DATA[DATA.year % 2 == 0], **PANEL).fit()
    with pytest.raises(ac.DataError, match="not on the calendar of the fit"):
        res.predict(DATA)
    with pytest.raises(ac.DataError, match="no column 'unit'"):
        res.predict(DATA.drop(columns="unit"))


def test_lags_survive_the_loss_of_rows_without_a_group():
    data = DATA.assign(group=DATA.group.mask(DATA.year == 1985), before=merged(DATA, "x", 1))
    res, by_hand = (
        ac.ols(f"y ~ C(shift) + {term}", data, **PANEL).fit("cluster", groups="group")
        for term in ("lag(x)", "before")
    )
    assert_allclose(res.bse, by_hand.bse)


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("lag(x)", {"time": None}, "time='column'"),
        ("lag(x)", {"entity": None}, "entity='column'"),
        ("lag(x)", {"entity": "group"}, "several different values"),
        ("lag(x, 1.5)", {}, "whole number"),
        ("np.log(lag(x, [1, 2]))", {}, "a term for each"),
        ("lag(x, range(1, 1))", {}, "at least one"),
        ("lag(x, [1, 1.5])", {}, "whole numbers"),
        ("lag('x')", {}, "without quotes"),
        ("lag(C(group))", {}, "around lag"),
        ("lag()", {}, "first argument"),
        ("lag(x, 40)", {}, "No rows are left"),
    ],
)
def test_a_bad_lag_is_explained(term, options, message):
    with pytest.raises(ac.DataError, match=message):
        regressor(term, **options)
