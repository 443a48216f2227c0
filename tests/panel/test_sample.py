"""Samples from arrays, and effects looked up for new data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from adaptive_cluster.exceptions import DataError
from adaptive_cluster.panel.sample import sample_from_arrays, sample_from_formula
from tests.panels import make_panel

DATA = make_panel(3, 2, 5)


def test_pandas_inputs_are_aligned_and_share_one_mask():
    exog = DATA[["x", "z"]].assign(x=DATA.x.mask(DATA.index == 3))
    weights = DATA.w.mask(DATA.index == 8, 0)
    sample = sample_from_arrays(DATA.y, exog[::-1], entity=DATA.unit[::-1], weights=weights)
    used = DATA.drop([3, 8])
    assert sample.exog_names == ("x", "z")
    assert_array_equal(sample.exog, used[["x", "z"]])
    assert_array_equal(sample.entity.codes, used.unit)
    assert sample.exog.flags.f_contiguous
    assert sample.rows.dropped == {"missing values": 1, "zero weight": 1}
    assert_array_equal(sample.exog_for(used)[0], sample.exog)


def test_a_matrix_gets_statsmodels_names_and_loses_its_constant_to_effects():
    exog = np.column_stack([DATA.x, np.ones(30), DATA.z])
    assert sample_from_arrays(DATA.y.to_numpy(), exog).exog_names == ("x1", "const", "x2")
    sample = sample_from_arrays(DATA.y.to_numpy(), exog, entity=DATA.unit, entity_effects=True)
    assert sample.exog_names == ("x1", "x2")
    for new in (exog[:1], exog[0], exog[:1, ::2]):
        assert_array_equal(sample.exog_for(new)[0], exog[:1, ::2])
    with pytest.raises(DataError, match="4 columns"):
        sample.exog_for(np.ones((1, 4)))
    with pytest.raises(DataError, match="absorbed effect 'unit'"):
        sample.effect_codes_for(exog)


@pytest.mark.parametrize(
    ("endog", "exog", "message"),
    [
        (DATA.y, DATA.x.to_numpy()[1:], "exog has the wrong length"),
        (DATA[["y", "z"]], DATA.x, "one outcome"),
        (DATA.y, DATA[["x", "x"]], "Several regressors are named 'x'"),
        (DATA.y, DATA[["x"]].astype(str), r"'x' \(exog\) must hold numbers"),
        (DATA.y, 1 / DATA[["unit"]], "'unit' is infinite"),
        ("y ~ x", DATA, r"ols\(formula"),
    ],
)
def test_bad_arrays_are_explained(endog, exog, message):
    with pytest.raises(DataError, match=message):
        sample_from_arrays(endog, exog)


def test_effects_of_new_rows():
    data = DATA.assign(when=[f"{year}Q1" for year in DATA.year])
    sample = sample_from_formula(
        "y ~ x + EntityEffects + TimeEffects",
        data,
        entity=data.unit,
        time="when",
        absorb=["unit", ["group", "year"]],
    )
    new = {"unit": [2, 9, None], "when": ["1981q1", "1990Q1", "1980Q1"], "group": 1}
    codes = sample.effect_codes_for(pd.DataFrame(new).assign(year=[1981, 1990, 1980]))
    assert np.array(codes).tolist() == [[2, -1, -1], [1, -1, 0], [6, -1, 5]]


@pytest.mark.parametrize("names", [["unit", "year"], [None, None]])
def test_a_two_level_index_is_the_panel(names):
    data = DATA.set_index(["unit", "year"]).rename_axis(names)
    sample = sample_from_formula("y ~ x", data, entity_effects=True, time_effects=True)
    assert_array_equal(sample.effect_codes_for(data), [DATA.unit, DATA.year - 1980])


def test_naming_one_level_of_the_index_leaves_the_other():
    sample = sample_from_formula("y ~ x", DATA.set_index(["year", "unit"]), entity="unit")
    assert sample.time.name == "year"


def test_an_effect_derived_from_a_column_is_not_looked_up_in_it():
    sample = sample_from_formula("y ~ x", DATA, absorb=DATA.unit // 2)
    with pytest.raises(DataError, match="by column name"):
        sample.effect_codes_for(DATA)


def test_the_sample_and_the_callers_frame_are_independent():
    data = DATA.copy()
    sample = sample_from_formula("y ~ x", data, entity="unit", time="year", weights="w")
    pd.testing.assert_frame_equal(data, DATA)
    data.loc[:, ["y", "x", "w", "unit"]] = 7
    arrays = [sample.endog, sample.exog[:, 1], sample.weights, sample.entity.codes]
    assert_array_equal(arrays, DATA[["y", "x", "w", "unit"]].T)
