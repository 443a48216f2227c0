"""The wild bootstrap against a version that builds and refits every sample."""

import itertools
import json
import pickle
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from adaptive_cluster.inference.bootstrap.wild_weights import WildWeights
from tests.panels import make_panel

REFERENCE = Path(__file__).parents[2] / "reference"
SMALL = make_panel(6, 2, 5, seed=3, missing=0.1)
ROOT5 = np.sqrt(5)
SUPPORT = {
    "rademacher": {1: 0.5, -1: 0.5},
    "webb": {sign * np.sqrt(square): 1 / 6 for sign in (1, -1) for square in (0.5, 1, 1.5)},
    "mammen": {(1 - ROOT5) / 2: (ROOT5 + 1) / 2 / ROOT5, (1 + ROOT5) / 2: (ROOT5 - 1) / 2 / ROOT5},
}


def fit(data=SMALL, formula="y ~ x + z", absorb=None, weights=None, **options):
    model = ac.ols(formula, data, absorb=absorb, weights=weights)
    return model.fit("cluster", {"groups": "group", "inference": "wild", **options})


class Refitted:
    """Least squares with every dummy written out, for many outcomes at once."""

    def __init__(self, data, absorb=None, weights=None):
        root = np.sqrt(data[[weights]].to_numpy()) if weights else np.ones((len(data), 1))
        dummies = [pd.get_dummies(data[name]) for name in absorb or ()] or [np.ones(len(data))]
        self.x = np.column_stack([data[["x", "z"]], *dummies]).astype(float) * root
        self.y = data[["y"]].to_numpy() * root
        self.group = data["group"].to_numpy()
        self.clusters = [self.group == g for g in np.unique(self.group)]

    def moments(self, y, rows, variant):
        """Estimates of the restrictions (draws, q), and their covariances."""
        solver = np.linalg.pinv(self.x, 1e-10)
        resid, estimates = y - self.x @ (solver @ y), rows @ solver[:2] @ y
        if variant == "1":
            parts = [rows @ solver[:2, g] @ resid[g] for g in self.clusters]
        else:
            without = [np.linalg.pinv(self.x[~g], 1e-10)[:2] @ y[~g] for g in self.clusters]
            parts = [rows @ slopes - estimates for slopes in without]
        return estimates.T, np.einsum("gqb,grb->bqr", parts, parts)

    def source(self, rows, values, variant):
        """Fitted values and residuals, with `rows` held at `values`."""
        fixed = np.linalg.pinv(rows) @ values
        free = np.linalg.svd(rows)[2][len(rows) :].T if len(rows) else np.eye(2)
        x = np.column_stack([self.x[:, :2] @ free, self.x[:, 2:]])
        y = self.y[:, 0] - self.x[:, :2] @ fixed
        resid = y - x @ np.linalg.pinv(x, 1e-10) @ y
        fitted = self.y[:, 0] - resid
        if variant == "3":
            for g in self.clusters:
                resid[g] = y[g] - x[g] @ np.linalg.pinv(x[~g], 1e-10) @ y[~g]
        return fitted, resid

    def test(self, rows, values, kind="11", impose_null=True, weights_type="rademacher"):
        """The statistic of the data and of each sample (t, or Wald), and each sample's chance."""
        rows, values = np.array(rows, dtype=float), np.array(values, dtype=float)
        held = slice(None) if impose_null else slice(0)
        fitted, resid = self.source(rows[held], values[held], kind[0])
        support = SUPPORT[weights_type]
        draws = list(itertools.product(support, repeat=len(self.clusters)))
        chances = np.array([np.prod([support[v] for v in draw]) for draw in draws])
        samples = fitted[:, None] + np.transpose(draws)[self.group] * resid[:, None]
        estimates, covs = self.moments(np.hstack([self.y, samples]), rows, kind[1])
        gaps = estimates - (values if impose_null else estimates[0])
        gaps[0] = estimates[0] - values
        if len(rows) == 1:
            statistics = gaps[:, 0] / np.sqrt(covs[:, 0, 0])
        else:
            statistics = np.einsum("bq,bqr,br->b", gaps, np.linalg.inv(covs), gaps)
        return statistics[0], statistics[1:], chances


def share(draws, observed, chances):
    return max(chances[draws >= observed - 1e-8].sum(), chances.min())


@pytest.mark.parametrize("impose_null", [True, False])
@pytest.mark.parametrize("kind", ["11", "13", "31", "33"])
@pytest.mark.parametrize(
    ("absorb", "weights"),
    [
        (None, None),
        (None, "w"),
        (["unit"], "w"),
        (["year"], None),
        (["unit", "year"], None),
        (["unit", "year", "shift"], "w"),
    ],
)
def test_enumeration_equals_refitting_every_sample(absorb, weights, kind, impose_null):
    res = fit(absorb=absorb, weights=weights, bootstrap_type=kind, impose_null=impose_null)
    plain = Refitted(SMALL, absorb, weights)
    t, draws, chances = plain.test([[1, -2]], [0.3], kind, impose_null)
    for alternative, turn in {"two-sided": abs, "greater": np.array, "less": np.negative}.items():
        pvalue = res.t_test("x - 2 * z = 0.3", alternative=alternative).pvalue
        assert pvalue == share(turn(draws), turn(t), chances)

    contrast = np.array([0, 1, -2.0])[bool(absorb) :]
    observed, ours = res._reference.null_distribution(contrast, 0.3)
    assert_allclose(observed, res.t_test("x - 2 * z = 0.3").tvalue)
    assert_allclose(np.sort(ours) / observed, np.sort(draws) / t, atol=1e-8)

    wald, draws, chances = plain.test(np.eye(2), [0.3, 0.1], kind, impose_null)
    assert res.f_test("x = 0.3, z = 0.1").pvalue == share(draws, wald, chances)


@pytest.mark.parametrize("kind", ["13", "33"])
def test_jackknife_variants_on_a_balanced_panel(kind):
    data, absorb = make_panel(6, 2, 5), ["unit", "year"]
    t, draws, chances = Refitted(data, absorb).test([[1, 0]], [0.2], kind)
    pvalue = fit(data, absorb=absorb, bootstrap_type=kind).t_test("x = 0.2").pvalue
    assert pvalue == share(abs(draws), abs(t), chances)


@pytest.mark.parametrize("weights_type", ["webb", "mammen"])
def test_other_weights_are_enumerated_with_their_chances(weights_type):
    data = SMALL[SMALL["group"] < 4]
    res = fit(data, weights_type=weights_type)
    t, draws, chances = Refitted(data).test([[1, 0]], [0.2], weights_type=weights_type)
    assert res.details == {"exact": True, "n_resamples": len(draws)}
    assert_allclose(res.t_test("x = 0.2").pvalue, share(abs(draws), abs(t), chances), rtol=1e-12)
    observed, ours = res._reference.null_distribution(np.array([0, 1, 0.0]), 0.2)
    assert_allclose(np.mean(ours >= observed - 1e-8), share(draws, t, chances), atol=1e-3)


@pytest.mark.parametrize(("kind", "skew"), [("rademacher", 0), ("webb", 0), ("mammen", 1)])
def test_moments_of_sampled_weights(kind, skew):
    draws = np.vstack([weights for weights, _ in WildWeights(kind, 37, 5000, seed=1)])
    assert draws.shape == (5000, 37)
    assert_allclose([np.mean(draws**power) for power in (1, 2, 3)], [0, 1, skew], atol=0.015)
    assert_allclose(np.corrcoef(draws.T), np.eye(37), atol=0.07)


def test_sampled_draws_with_many_clusters_equal_refitting():
    data = make_panel(45, 1, 4, missing=0.1)
    res, plain = fit(data, absorb=["year"], n_resamples=50), Refitted(data, ["year"])
    weights = np.vstack([batch for batch, _ in res._reference.weights])
    weights = weights[:, np.argsort(res._reference._refit.order)]
    row = np.array([[1.0, 0]])
    fitted, resid = plain.source(row, np.array([0.4]), "1")
    samples = fitted[:, None] + weights.T[plain.group] * resid[:, None]
    estimates, covs = plain.moments(np.hstack([plain.y, samples]), row, "1")
    t = (estimates[:, 0] - 0.4) / np.sqrt(covs[:, 0, 0])
    assert res.t_test("x = 0.4").pvalue == np.mean(abs(t) >= abs(t[0]))


def test_sampling_agrees_with_enumeration():
    data = make_panel(14, 2, 5)
    exact, sampled = fit(data, n_resamples=2**14), fit(data)
    assert exact.details["exact"] and not sampled.details["exact"]
    assert_allclose(sampled.pvalues, exact.pvalues, atol=0.015)


@pytest.mark.parametrize("case", json.loads((REFERENCE / "wildboottest_values.json").read_text()))
def test_agrees_with_wildboottest(case):
    data = pd.read_csv(REFERENCE / "panel.csv").query("kept == 1")
    res = fit(data, groups="unit", n_resamples=19_999, **case["options"])
    error = np.sqrt(case["pvalue"] * (1 - case["pvalue"]) * (1 / 19_999 + 1 / case["draws"]))
    assert abs(res.t_test("z").pvalue - case["pvalue"]) < 3.5 * error


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ I(x + 1e5) + z"])
def test_equal_weights_tie_with_the_data_however_far_the_null(formula):
    res = fit(formula=formula)
    for value in (1e3, -1e6, 1e9):
        assert res.t_test((np.eye(3)[1], value)).pvalue == 2 / 64
        assert res.f_test((np.eye(3)[1:], [value, value])).pvalue == 2 / 64


def test_a_pvalue_is_never_zero():
    assert fit(impose_null=False).t_test("x = 100").pvalue == 1 / 64
    assert fit(make_panel(20, 1, 5), n_resamples=99).t_test("x = 100").pvalue == 1 / 100


@given(
    seed=st.integers(0, 1000),
    n_groups=st.sampled_from([7, 15]),
    alpha=st.sampled_from([0.05, 0.1, 0.5]),
    kind=st.sampled_from(["11", "13", "31", "33"]),
    impose_null=st.booleans(),
)
def test_interval_agrees_with_its_test(seed, n_groups, alpha, kind, impose_null):
    data = make_panel(n_groups, 2, 4, seed=seed, missing=0.1)
    res = fit(data, bootstrap_type=kind, impose_null=impose_null, n_resamples=399)
    ends = res.t_test("x").conf_int(alpha)[0]
    inward = np.array([1e-7, -1e-7]) * res.bse["x"]
    rows = np.eye(3)[[1, 1]]
    assert (res.t_test((rows, ends + inward)).pvalue > alpha).all()
    for distance in (1, 1e7, 1e8):
        assert (res.t_test((rows, ends - distance * inward)).pvalue <= alpha).all()


def test_unbounded_intervals_are_reported():
    data = SMALL[SMALL["group"] < 5]
    with pytest.warns(ac.InferenceWarning, match="unbounded.*webb"):
        assert fit(data).conf_int().loc["x"].tolist() == [-np.inf, np.inf]
    assert np.isfinite(fit(data).conf_int(0.1)).all(axis=None)
    assert np.isfinite(fit(data, weights_type="webb").conf_int()).all(axis=None)
    with pytest.warns(ac.InferenceWarning, match="unbounded.*n_resamples"):
        fit(make_panel(20, 1, 5), n_resamples=9).conf_int()


def test_a_coefficient_that_few_clusters_bear_on_is_unbounded():
    data = make_panel(9, 2, 5).assign(x=lambda d: d["x"] * (d["group"] < 3))
    res = fit(data, "y ~ x", absorb=["unit"])
    assert res.t_test("x = 1e6").pvalue == 2 / 8
    with pytest.warns(ac.InferenceWarning, match="unbounded"):
        assert np.isinf(res.conf_int()).all(axis=None)


@given(seed=st.integers(0, 1000), unit=st.sampled_from([1e-6, 1e6]))
def test_row_order_labels_and_units_change_nothing(seed, unit):
    data = make_panel(15, 2, 4, seed=seed)
    other = data.sample(frac=1, random_state=seed)
    other = other.assign(group=(other["group"] * 7 % 15).astype(str), x=other["x"] * unit)
    first, second = (fit(d, absorb=["year"], n_resamples=199) for d in (data, other))
    assert first.pvalues.equals(second.pvalues)
    assert first.f_pvalue == second.f_pvalue
    assert_allclose(first.conf_int().loc["x"], second.conf_int().loc["x"] * unit, rtol=1e-7)


def test_explicit_dummies_equal_absorbed_effects():
    for kind in ("11", "31", "33"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ac.InferenceWarning)  # of the dummies' own errors
            dummies = fit(formula="y ~ x + z + C(unit)", bootstrap_type=kind)
        absorbed = fit(absorb=["unit"], bootstrap_type=kind)
        assert dummies.t_test("x = 0.3").pvalue == absorbed.t_test("x = 0.3").pvalue


def test_draws_repeat_and_survive_pickling():
    data = make_panel(15, 2, 4)
    res = fit(data, n_resamples=199, bootstrap_type="33", rng=np.random.default_rng(5))
    assert res.t_test("z").pvalue == res.pvalues["z"]
    assert pickle.loads(pickle.dumps(res)).pvalues.equals(res.pvalues)
    assert not fit(data, n_resamples=199, rng=1).pvalues.equals(fit(data, n_resamples=199).pvalues)
    assert "WCR33" in str(res.summary())


def test_memory_does_not_grow_with_the_draws():
    res = fit(make_panel(2000, 1, 2), n_resamples=3000)
    tracemalloc.start()
    res.t_test("z")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 3000 * 8 / 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights_type": "web"}, "Did you mean 'webb'"),
        ({"bootstrap_type": 22}, "Unknown bootstrap_type"),
        ({"impose_null": "no"}, "True or False"),
        ({"n_resamples": 0}, "n_resamples"),
        ({"groups": ["group", "year"], "bootstrap_type": "33"}, "2-way groups"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options)
