"""Rows that stand for several observations: frequency weights, and the short way by cell."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from adaptive_cluster.fit import by_cell
from tests.people import METHODS, PANEL, assert_same, people

pytestmark = pytest.mark.filterwarnings(
    "ignore::adaptive_cluster.InferenceWarning", "ignore:With 12 periods"
)

DATA = people(700).assign(f=lambda data: np.where(data.index % 20, data.f, 0))
DATA.loc[::31, "x"] = np.nan
DATA.loc[::37, "town"] = np.nan
REPEATED = DATA.loc[DATA.index.repeat(DATA.f)].reset_index(drop=True)
FORMULA = "y ~ law + standardize(x) | state + year"
EVERY = METHODS | {name: (name, {}) for name in ("HC0", "HC1", "HC2", "HC3")}


@pytest.mark.parametrize("method", EVERY)
def test_frequencies_are_repeated_rows(method):
    ours = ac.ols(FORMULA, DATA, weights="w", freq_weights="f", **PANEL)
    theirs = ac.ols(FORMULA, REPEATED, weights="w", **PANEL)
    assert_same(ours.fit(*EVERY[method]), theirs.fit(*EVERY[method]))


def test_frequencies_against_statsmodels():
    data = DATA.dropna(subset="x")
    exog = sm.add_constant(data[["x", "age"]])
    ours = ac.PanelOLS(data.y, exog, freq_weights=data.f).fit()
    theirs = sm.GLM(data.y, exog, freq_weights=data.f).fit()
    assert_allclose(ours.bse, theirs.bse)
    assert_allclose(ours.resid, theirs.resid_response[data.f > 0])
    assert ours.summary().as_text().count("Weighted") == 0


def test_diagnostics_count_frequencies():
    ours = ac.ols(FORMULA, DATA, freq_weights="f", **PANEL).fit("cluster")
    theirs = ac.ols(FORMULA, REPEATED, **PANEL).fit("cluster")
    assert str(ac.cluster_diagnostics(ours)) == str(ac.cluster_diagnostics(theirs))
    with pytest.raises(ac.InferenceError, match="cannot use freq_weights"):
        ac.regression_weights(ours, "law")


def test_a_row_that_stands_for_two_is_no_singleton():
    data = {"y": [1, 2, 4, 3, 5], "x": [0, 1, 3, 1, 1], "g": list("aaabc"), "f": [1, 1, 1, 2, 1]}
    assert ac.ols("y ~ x | g", data, freq_weights="f").fit().nobs == 5


@pytest.mark.parametrize("counts", [DATA.w, -DATA.f, DATA.f * 0, DATA.w * np.inf])
def test_frequencies_must_be_counts(counts):
    with pytest.raises(ac.DataError, match="freq_weights"):
        ac.ols("y ~ x", DATA, freq_weights=counts)


@pytest.mark.parametrize(
    ("formula", "keywords", "method", "is_short"),
    [
        ("y ~ law + x + female | state[year] + year", {}, "default", True),
        ("y ~ law + x + price", {"weights": "w"}, "default", True),
        ("y ~ law * x | state + year", {"weights": "w", "freq_weights": "f"}, "regions", True),
        ("y ~ law + I(x + 1e9) | state + year", {}, "found, cr2", True),
        ("y ~ law + x | state + year", {}, "hansen", True),
        ("y ~ law + x | state + year", {}, "pairs", True),
        ("y ~ law + x | state[age] + year", {}, "default", False),
        ("y ~ law + x + I(x + price) | state", {}, "default", False),
    ],
)
def test_the_short_way_changes_nothing(monkeypatch, formula, keywords, method, is_short):
    model, taken = ac.ols(formula, people(6000, 12, 10), **PANEL, **keywords), []
    long = model.fit(*METHODS[method])
    synthesize = by_cell.synthesize
    monkeypatch.setattr(by_cell, "_MANY_ROWS", 0)
    monkeypatch.setattr(by_cell, "synthesize", lambda sums: taken.append(1) or synthesize(sums))
    short = model.fit(*METHODS[method])
    assert bool(taken) == is_short
    assert_same(short, long)
    assert str(ac.cluster_diagnostics(short)) == str(ac.cluster_diagnostics(long))
