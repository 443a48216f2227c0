"""A mistyped label is warned of, whatever becomes of its row."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from tests.panels import make_panel

CLEAN = make_panel(4, 3, 8).assign(unit=lambda d: "São Paulo " + d.unit.astype(str))
PANEL = {"entity": "unit", "time": "year"}
TYPED = [
    "SÃO PAULO 0",
    " São Paulo 0",
    "São  Paulo 0",
    "SãoPaulo 0",
    "São\u00a0Paulo 0",
    "Sa\u0303o Paulo 0",
    "São Paulo \uff10",
    "\ufeffSão Paulo 0",
    "São Paulo 0\u200b",
]


def mistyped(typed):
    return CLEAN.assign(unit=CLEAN.unit.mask(CLEAN.index == 3, typed))


@pytest.mark.parametrize("typed", TYPED)
def test_a_twin_that_goes_as_a_singleton_is_warned_of_once_and_the_advice_works(typed):
    data = mistyped(typed)
    with pytest.warns(ac.DataWarning, match="differ only by") as caught:
        ac.ols("y ~ x | unit", data, **PANEL)
    (message,) = (str(warning.message) for warning in caught)
    remedies = re.search(r"use (\.replace.*\)), or .* with (\..*)\.$", message).groups()
    for remedy in remedies[: 1 if re.search("[\ufeff\u200b]", typed) else 2]:
        mended = data.assign(unit=eval(f"data.unit{remedy}"))
        assert_allclose(*(ac.ols("y ~ x | unit", d).fit().params for d in (mended, CLEAN)))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ lag(x)", PANEL),
        ("y ~ x | unit", {}),
        ("y ~ x | unit^group", {}),
        ("y ~ x | unit[[year]]", {}),
        ("y ~ x", {"entity": ["group", "unit"]}),
    ],
)
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_twin_is_found_in_every_role(formula, options, dtype):
    with pytest.warns(ac.DataWarning, match="'unit' has labels that differ only by"):
        ac.ols(formula, mistyped(TYPED[0]).astype({"unit": dtype}), **options)


def test_a_twin_in_a_row_that_another_package_dropped_is_found():
    fit = smf.ols("y ~ x", mistyped(TYPED[0]).assign(x=CLEAN.x.mask(CLEAN.index == 3))).fit()
    with pytest.warns(ac.DataWarning, match="differ only by"):
        ac.get_robustcov_results(fit, "cluster", groups="unit")


def test_labels_that_only_look_like_twins_pass_in_silence():
    pasted = CLEAN.unit.replace({"São Paulo 0": "1 11", "São Paulo 1": "11 1"})
    cleaned_away = pd.Categorical(CLEAN.unit, [*CLEAN.unit.unique(), TYPED[0]])
    for unit in (pasted, cleaned_away):
        assert ac.ols("y ~ x | unit", CLEAN.assign(unit=unit)).fit().nobs == len(CLEAN)


def test_another_spelling_of_a_period_is_no_singleton():
    year = CLEAN.year.astype(str) + np.where(CLEAN.index == 3, " q1", "Q1")
    res, clean = (
        ac.ols("y ~ x | unit", data, time_effects=True, **PANEL).fit("cluster")
        for data in (CLEAN.assign(year=year), CLEAN)
    )
    assert res.nobs == len(CLEAN)
    assert_allclose(res.bse, clean.bse)
