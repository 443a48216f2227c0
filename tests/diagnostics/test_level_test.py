import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import adaptive_cluster as ac
from adaptive_cluster.diagnostics import cell_scores
from adaptive_cluster.diagnostics.cell_scores import CellScores
from tests.diagnostics.designs import dummy_columns, wls
from tests.panels import make_panel


def test_statistics_equal_their_formulas():
    data = make_panel(6, 4, 5, missing=0.2)
    fit = smf.ols("y ~ x + z", data).fit()
    found = ac.cluster_level_test(fit, "unit", "group")
    partialled = smf.ols("x ~ z", data).fit().resid
    scores = (
        (partialled * fit.resid / (partialled @ partialled))
        .groupby([data["group"], data["unit"]])
        .sum()
    )
    group = scores.index.get_level_values(0).to_numpy()
    products = np.outer(scores, scores)[(group[:, None] == group) & ~np.eye(len(group), dtype=bool)]
    fine, coarse = (
        fit.model.fit(cov_type="cluster", cov_kwds={"groups": data[name]}).bse["x"]
        for name in ("unit", "group")
    )
    root, statistic = np.sqrt(2 * products @ products), found.to_frame().loc["x", "statistic"]
    assert statistic["score-variance"] == pytest.approx((coarse**2 - fine**2) / root)
    assert statistic["average-covariance"] == pytest.approx(products.sum() / (scores @ scores))
    normal = stats.norm.sf(statistic["score-variance"])
    assert found.to_frame().loc[("x", "score-variance"), "pvalue"] == pytest.approx(normal)
    np.testing.assert_allclose(found.errors.loc["x"], [fine, coarse])


def test_the_ibragimov_muller_test_equals_an_enumeration_of_refits():
    data = make_panel(3, 2, 6)
    x = (data["x"] - data["x"].mean()).to_numpy()
    design, unit, group = (
        np.column_stack([x**0, x]),
        data["unit"].to_numpy(),
        data["group"].to_numpy(),
    )

    def residuals(y):
        return y - design @ np.linalg.lstsq(design, y, rcond=None)[0]

    def spread(y):
        squares = np.bincount(group, x * x)
        variances = (np.bincount(unit, x * y) ** 2).reshape(3, 2).sum(axis=1) / squares**2
        return np.var(np.bincount(group, x * y) / squares, ddof=1) / variances.mean()

    resid = residuals(data["y"].to_numpy())
    signs = 1 - 2 * (np.arange(64)[:, None] >> np.arange(6) & 1)
    draws = np.array([spread(residuals(resid * flips[unit])) for flips in signs])
    observed = spread(resid)
    found = ac.cluster_level_test(ac.ols("y ~ x", data).fit(), "unit", "group", n_resamples=40_000)
    statistic, pvalue = found.to_frame().loc["x", "ibragimov-muller"]
    assert statistic == pytest.approx(observed)
    assert pvalue == pytest.approx(np.mean(draws >= observed * (1 - 1e-9)), abs=0.01)


@pytest.mark.parametrize("absorb", [[], ["unit"], ["group"], ["unit", "year"]])
@pytest.mark.parametrize("coarse", ["group", "year"])
def test_each_draw_is_a_refit_with_flipped_residuals(absorb, coarse):
    data = make_panel(2, 2, 6, missing=0.1)
    scores = ac.ols("y ~ x + z", data, absorb=absorb or None, weights="w").fit()._scores
    fine = scores.rows.labels("unit", "fine")
    cells, loading = fine.crossed_with(scores.rows.labels(coarse, "coarse")), scores.design[:, -1]
    ((draws,),) = CellScores(scores, fine, cells, [loading]).resampled(100, 0)
    w = data["w"].to_numpy()
    design = np.column_stack(
        [data[["x", "z"]], dummy_columns(data.assign(one=1), *absorb or ["one"])]
    )
    signs = 1 - 2 * (np.arange(16) >> np.arange(4)[:, None] & 1)
    outcomes = signs[fine.codes] * (scores.resid / np.sqrt(w))[:, None]
    refits = cells.sum(
        (outcomes - design @ wls(outcomes, design, w)) * (loading * np.sqrt(w))[:, None]
    )
    gaps = np.abs(draws[:, :, None] - refits[:, None]).max(axis=0)
    assert gaps.min(axis=1).max() < 1e-9
    assert len(set(gaps.argmin(axis=1))) > 12


def test_size_and_power():
    rng = np.random.default_rng(0)
    data = make_panel(10, 6, 5)
    pvalues = []
    for _ in range(100):
        y = rng.standard_normal(len(data)) + rng.standard_normal(60)[data["unit"]]
        res = ac.PanelOLS(y, np.column_stack([y**0, data["x"]])).fit()
        test = ac.cluster_level_test(
            res, data["unit"].values, data["group"].values, n_resamples=99, rng=rng
        )
        pvalues.append(test.to_frame()["pvalue"].to_numpy())
    for column in np.transpose(pvalues):
        assert stats.kstest(column, "uniform").pvalue > 0.005
    dependent = ac.ols("y ~ x", make_panel(15, 10, 10)).fit()
    assert (ac.cluster_level_test(dependent, "unit", "group").to_frame()["pvalue"] < 0.01).all()


def test_a_second_dimension_gets_the_average_covariance_test():
    data = make_panel(1, 20, 20)
    found = ac.cluster_level_test(ac.ols("y ~ x", data).fit(), "unit", "year")
    assert list(found.to_frame().index) == [("x", "average-covariance")]
    assert found.pvalues["x"] < 0.01
    assert "not enough for 'x'" in found.summary().as_text()


def test_effects_of_short_entities_do_not_fool_the_tests():
    data = make_panel(300, 1, 3)
    absorbed = ac.ols("y ~ x", data, absorb=["unit"]).fit()
    assert (
        ac.cluster_level_test(absorbed, None, "unit", n_resamples=199).to_frame()["pvalue"] > 0.02
    ).all()
    # With pairs of rows as the fine clusters, no small-sample factor makes up for the effects.
    data = make_panel(200, 3, 2).assign(
        x=lambda d: np.sin(d["unit"] ** 2), y=lambda d: np.sin(d["unit"] ** 3)
    )
    found = ac.cluster_level_test(ac.ols("y ~ x", data, absorb=["group"]).fit(), "unit", "group")
    assert np.isnan(found.to_frame().loc[("x", "score-variance"), "pvalue"])
    assert "withheld" in found.notes[-1]
    assert found.pvalues["x"] > 0.02


def test_two_periods_with_entity_effects_cannot_show_dependence():
    res = ac.ols("y ~ x", make_panel(50, 1, 2), absorb=["unit"], weights="w").fit()
    with pytest.warns(ac.InferenceWarning, match="cannot be tested"):
        assert ac.cluster_level_test(res, None, "unit").to_frame().isna().all(axis=None)


@given(st.integers(0, 100))
def test_row_order_labels_and_units_change_nothing(seed):
    data = make_panel(5, 3, 4)
    relabel = np.random.default_rng(seed).permutation(15)
    other = data.sample(frac=1, random_state=seed).assign(
        unit=lambda d: relabel[d["unit"]], x=lambda d: 1e6 * d["x"]
    )
    one, two = (
        ac.cluster_level_test(ac.ols("y ~ x", d).fit(), "unit", "group", n_resamples=99).to_frame()
        for d in (data, other)
    )
    pd.testing.assert_frame_equal(one, two)


def test_batches_change_nothing(monkeypatch):
    res = ac.ols("y ~ x + z", make_panel(5, 3, 4)).fit()
    whole = ac.cluster_level_test(res, "unit", "group", n_resamples=99).to_frame()
    monkeypatch.setattr(cell_scores, "_BATCH_VALUES", 300)
    pd.testing.assert_frame_equal(
        ac.cluster_level_test(res, "unit", "group", n_resamples=99).to_frame(), whole
    )


def test_what_cannot_be_tested():
    data = make_panel(4, 3, 5)
    res = ac.ols("y ~ x + C(unit)", data).fit()
    with pytest.raises(ac.InferenceError, match="Swap"):
        ac.cluster_level_test(res, "group", "unit")
    with pytest.raises(ac.InferenceError, match="same clusters"):
        ac.cluster_level_test(res, "unit", data["unit"] + 1)
    res = ac.ols("y ~ C(unit)", data).fit()
    with pytest.warns(ac.InferenceWarning, match="cannot be tested"):
        found = ac.cluster_level_test(res, "unit", "group", params="C(unit)[T.1]")
    assert found.to_frame().isna().all(axis=None)
