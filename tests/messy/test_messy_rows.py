"""Missing values, row order, indexes, weights and singletons."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from tests.messy.routes import CLEAN, assert_same, both_routes, fit, holed, numbers, text_of

SHUFFLED = CLEAN.sample(frac=1, random_state=1)


def test_the_clean_frame_agrees_with_statsmodels(expected):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": CLEAN.group}, "use_t": True}
    stock = sm.OLS.from_formula("y ~ x + treated", CLEAN).fit(**options)
    assert_allclose(expected[1][1], [stock.params, stock.bse, stock.pvalues])
    assert_same(numbers("drop-in", CLEAN), expected)


@both_routes
@pytest.mark.parametrize("column", ["y", "x", "w"])
def test_missing_values_are_dropped_and_counted(route, column):
    data = holed(column)
    assert_same(numbers(route, data, weights="w"), numbers("ols", data.dropna(), weights="w"))
    summary = text_of(fit(route, data, "cluster", weights="w", groups="group"))
    assert "Rows dropped: 3 for missing values" in summary


@pytest.mark.parametrize("column", ["unit", "year", "group"])
def test_missing_labels_join_the_one_mask(column):
    data = holed("x", [5, 6], holed(column))
    methods = [("cluster", {"groups": "group"}), ("adaptive", {})]
    for cov_type, options in methods[: 1 if column == "group" else 2]:
        ours, clean = (fit("ols", frame, cov_type, **options) for frame in (data, data.dropna()))
        assert_allclose([ours.params, ours.bse], [clean.params, clean.bse])
        assert ours.resid.index.equals(data.dropna().index)
        assert "Rows dropped: 4 for missing values" in text_of(ours)


@pytest.mark.parametrize("column", ["unit", "year", "group"])
def test_missing_labels_in_rows_that_statsmodels_fitted_are_refused(column):
    with pytest.raises(ac.DataError, match=f"'{column}'.*missing values in 3 rows.*drop"):
        fit("drop-in", holed(column), "cluster", groups="group")
    data = holed("y", data=holed(column))
    assert_same(numbers("drop-in", data), numbers("ols", data.dropna()))


@both_routes
@pytest.mark.filterwarnings("ignore:invalid value encountered in log")
def test_missing_values_made_by_the_formula(route):
    made = CLEAN.assign(lag=CLEAN.x.groupby(CLEAN.unit).shift(), log=np.log(CLEAN.z + 2.01))
    formula = "y ~ x.groupby(unit).shift() + np.log(z + 2.01)"
    assert_same(numbers(route, CLEAN, formula), numbers("ols", made.dropna(), "y ~ lag + log"))
    count = len(made) - len(made.dropna())
    assert count > 18
    assert f"{count} for missing values" in text_of(fit(route, CLEAN, "ewc", formula))


@pytest.mark.parametrize(
    ("route", "column"),
    [("ols", column) for column in ("y", "x", "w", "unit", "year", "group")]
    + [("drop-in", column) for column in ("y", "unit", "year", "group")],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
def test_infinite_values_are_refused_by_name(route, column):
    data = holed(column).fillna(np.inf)
    with pytest.raises(ac.DataError, match=f"'{column}'.*infinite.*NaN"):
        fit(route, data, "cluster", weights="w", groups="group")


def test_the_log_of_zero_is_refused_by_name():
    with pytest.raises(ac.DataError, match=r"'np.log\(treated\)' is infinite"):
        ac.ols("y ~ np.log(treated)", CLEAN)


@both_routes
@pytest.mark.parametrize(
    "data",
    [
        SHUFFLED,
        SHUFFLED.set_axis(np.arange(540) % 7),
        SHUFFLED.set_axis([f"row {n}" for n in range(540)]),
        SHUFFLED.set_index("year", drop=False),
        SHUFFLED.set_index(["unit", "year"]),
        SHUFFLED.set_index(["group", "unit", "year"]),
    ],
    ids=["shuffled", "duplicated", "text", "dates", "two levels", "three levels"],
)
def test_row_order_and_index_change_nothing(route, data, expected):
    before = data.copy()
    assert_same(numbers(route, data), expected)
    pd.testing.assert_frame_equal(data, before)


@both_routes
def test_a_two_level_index_stands_in_for_entity_and_time(route, expected):
    data = SHUFFLED.set_index(["unit", "year"])
    assert_same(numbers(route, data, entity=None, time=None), expected)


@both_routes
@pytest.mark.parametrize("index", [SHUFFLED.index, np.arange(540) % 7])
def test_arrays_follow_the_rows_that_were_dropped(route, index):
    data = holed("x", data=SHUFFLED).set_axis(index)
    for source in (data, data.dropna()):
        # For ac.ols the entity and time help to decide which rows are used.
        panel = data if route == "ols" else source
        arrays = {"entity": panel.unit.values, "time": panel.year.values}
        actual = numbers(route, data, groups=source.group.tolist(), **arrays)
        assert_same(actual, numbers("ols", data.dropna()))


@both_routes
def test_a_series_in_another_order_is_aligned(route, expected):
    series = {"groups": SHUFFLED.group, "entity": SHUFFLED.unit, "time": SHUFFLED.year[::-1]}
    assert_same(numbers(route, CLEAN, **series), expected)


@both_routes
def test_a_series_that_cannot_be_aligned_is_refused(route):
    with pytest.raises(ac.DataError, match=r"groups.*duplicated labels.*to_numpy"):
        fit(route, CLEAN.set_axis(np.arange(540) % 7), "cluster", groups=CLEAN.group)
    with pytest.raises(ac.DataError, match=r"groups.*lacks 540 rows"):
        fit(route, CLEAN.set_axis(np.arange(540) + 1000), "cluster", groups=CLEAN.group)


@both_routes
@pytest.mark.parametrize("role", ["groups", "entity", "time"])
def test_an_array_of_the_wrong_length_is_refused(route, role):
    with pytest.raises(ac.DataError, match=f"{role} has the wrong length: 539 values.*540 rows"):
        fit(route, CLEAN, "cluster", **{"groups": "group", role: np.arange(539)})


@both_routes
def test_zero_weights_equal_dropping_the_rows(route):
    data = CLEAN.assign(w=CLEAN.w.mask((CLEAN.group == 2) | (CLEAN.index == 3), 0))
    actual = numbers(route, data, weights="w")
    assert_same(actual, numbers("ols", data[data.w > 0], weights="w"))
    assert actual[0][:2] == [449, 5]
    assert "91 for zero weight" in text_of(fit(route, data, "ewc", weights="w"))


@both_routes
@pytest.mark.filterwarnings("ignore:invalid value encountered in sqrt")
def test_negative_weights_are_refused(route):
    # statsmodels takes their root, and fails in its own way before our code runs.
    error, message = (ac.DataError, "'w'.*negative") if route == "ols" else (ValueError, None)
    with pytest.raises(error, match=message):
        fit(route, holed("w").fillna(-1), "cluster", weights="w", groups="group")


def test_singletons_are_dropped_repeatedly_and_counted():
    # Each of these rows is alone at a level only once the one before it has gone.
    chain = CLEAN.head(4).assign(unit=[90, 90, 91, 91], year=[1901, 1902, 1902, 1980])
    options = {"entity": "unit", "time": "year", "entity_effects": True, "time_effects": True}
    ours, clean = (
        ac.ols("y ~ x", data, **options).fit("cluster", {"groups": "unit"})
        for data in (pd.concat([CLEAN, chain]), CLEAN)
    )
    assert (ours.nobs, ours.n_groups) == (540, 18)
    assert_allclose([ours.params, ours.bse], [clean.params, clean.bse])
    assert "4 for singleton effects" in text_of(ours)


@both_routes
def test_rows_that_share_an_entity_and_period_are_summed(route):
    # Two people whose residuals differ, but add up to twice those of the clean row.
    noise = np.random.default_rng(0).standard_normal(540)
    people = pd.concat([CLEAN.assign(y=CLEAN.y + noise), CLEAN.assign(y=CLEAN.y - noise)])
    ours, clean = (
        fit(way, data, "adaptive", inference="cr0", on="scores")
        for way, data in [(route, people), ("ols", CLEAN)]
    )
    assert_allclose(ours.clusters.series.values, 2 * clean.clusters.series.values, atol=1e-10)
    assert ours.clusters.labels.equals(clean.clusters.labels)
    assert_allclose(ours.bse, clean.bse)
