"""Absorbed effects against dense dummies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from adaptive_cluster.fit import effects, reduced
from tests.panels import make_panel


def dense(frame, absorb):
    design = np.column_stack([frame["x"], *(pd.get_dummies(frame[a], dtype=float) for a in absorb)])
    root = np.sqrt(frame["w"].to_numpy())
    solution, _, rank, _ = np.linalg.lstsq(design * root[:, None], frame["y"] * root, rcond=1e-10)
    return solution[0], design @ solution, len(frame) - rank


@pytest.fixture
def frame():
    frame = make_panel(missing=0.3)
    return frame.assign(cell=frame["group"] * 10_000 + frame["year"] // 5)


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize(
    "absorb",
    [["unit", "year"], ["unit", "cell"], ["unit", "group"], ["unit", "year", "shift", "group"]],
    ids="-".join,
)
def test_equals_dummies(monkeypatch, frame, absorb, direct):
    if not direct:
        monkeypatch.setattr(effects, "MAX_DIRECT", 0)
    res = ac.ols("y ~ x", frame, absorb=absorb, weights="w").fit()
    slope, fitted, df_resid = dense(frame, absorb)
    assert_allclose(res.params["x"], slope, rtol=1e-10)
    assert_allclose(res.fittedvalues, fitted, atol=1e-9)
    assert_allclose(res.predict(frame), fitted, atol=1e-9)
    assert res.df_resid == df_resid


@pytest.mark.parametrize("direct", [True, False])
def test_a_long_chain_of_overlaps(monkeypatch, direct):
    if not direct:
        monkeypatch.setattr(effects, "MAX_DIRECT", 0)
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(150), 4)
    frame = pd.DataFrame({"unit": unit, "firm": unit + np.tile([0, 0, 1, 1], 150), "w": 1.0})
    frame = frame.assign(x=rng.standard_normal(600) + unit, y=rng.standard_normal(600) + unit)
    res = ac.ols("y ~ x", frame, absorb=["unit", "firm"]).fit()
    assert_allclose(res.params["x"], dense(frame, ["unit", "firm"])[0], rtol=1e-8)


@pytest.mark.parametrize("direct", [True, False])
def test_absorbed_and_collinear_regressors_are_dropped_by_name(monkeypatch, frame, direct):
    if not direct:
        monkeypatch.setattr(effects, "MAX_DIRECT", 0)
    frame = frame.assign(age=frame["year"] - np.sqrt(frame["unit"]), both=frame["x"] - frame["z"])
    with pytest.warns(ac.DataWarning) as caught:
        res = ac.ols("y ~ age + x + z + both", frame, absorb=["unit", "year"]).fit()
    first, second = (str(warning.message) for warning in caught)
    assert "'age': absorbed" in first
    assert "'both': collinear" in second
    assert caught[0].filename == __file__
    clean = ac.ols("y ~ x + z", frame, absorb=["unit", "year"]).fit()
    pd.testing.assert_series_equal(res.bse, clean.bse)
    assert_allclose(res.predict(frame), clean.fittedvalues)
    assert "Dropped 'age'" in str(res.summary())


@pytest.mark.parametrize("has_band", [True, False])
def test_firms_on_a_ring(monkeypatch, has_band):
    rng = np.random.default_rng(0)
    moves = rng.integers(-3, 4, (1500, 4)) * (rng.random((1500, 4)) < 0.3)
    firm = (np.arange(1500)[:, np.newaxis] // 3 + moves.cumsum(axis=1)) % 500
    frame = pd.DataFrame({"unit": np.arange(6000) // 4, "firm": firm.ravel()})
    frame["year"] = np.arange(6000) % 4
    frame[["x", "y"]] = rng.standard_normal((6000, 2)) + firm.reshape(-1, 1) / 100
    direct = ac.ols("y ~ x | unit + firm + year", frame).fit()
    monkeypatch.setattr(effects, "MAX_DIRECT", 0)
    if not has_band:
        monkeypatch.setattr(reduced, "MAX_CELLS", 0)
    iterated = ac.ols("y ~ x | unit + firm + year", frame).fit()
    assert iterated._scores.effects.system._is_slow
    assert_allclose(iterated.resid, direct.resid, atol=1e-9)
    assert iterated.df_resid == direct.df_resid


def test_nothing_left_to_estimate(frame):
    with pytest.raises(ac.DataError, match=r"No regressor is left.*'group'"):
        ac.ols("y ~ group", frame, absorb=["unit"]).fit()


def test_a_huge_mean_is_not_mistaken_for_absorption(frame):
    shifted = ac.ols("y ~ I(x + 1e9)", frame, absorb=["unit", "year"]).fit()
    plain = ac.ols("y ~ x", frame, absorb=["unit", "year"]).fit()
    assert_allclose(shifted.params, plain.params, rtol=1e-6)


def test_prediction_with_effects_equals_that_of_dummies(frame):
    new = frame.sample(8, random_state=0).assign(x=2.0)
    ours = ac.ols("y ~ x", frame, absorb=["unit", "year", "shift"], weights="w").fit()
    stock = smf.wls("y ~ x + C(unit) + C(year) + C(shift)", frame, weights=frame["w"]).fit()
    expected = stock.get_prediction(new, weights=np.ones(8)).summary_frame()
    assert_allclose(ours.get_prediction(new).summary_frame(), expected, rtol=1e-8)
    assert_allclose(ours.predict(new, effects=False), 2 * ours.params["x"])
    with pytest.warns(ac.InferenceWarning, match="effects=False"):
        ours.get_robustcov_results("HC1").get_prediction(new)


def test_effects_that_were_not_estimated_are_flagged():
    frame = make_panel()
    early, first_half = frame["year"] < 1995, frame["unit"] < 16
    res = ac.ols("y ~ x", frame[early == first_half], absorb=["unit", "year"]).fit()
    new = pd.DataFrame({"x": 1.0, "unit": [0, 0, 99], "year": [1980, 2000, 1980]})
    for rows, cause in ((new[:2], "no rows link"), (new[::2], "unseen levels of 'unit'")):
        with pytest.warns(ac.DataWarning, match=cause):
            assert res.predict(rows).isna().tolist() == [False, True]
