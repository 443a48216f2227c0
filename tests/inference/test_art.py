import pickle
from itertools import product
from math import ceil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adaptive_cluster as ac
from adaptive_cluster.inference.signs import SignChanges
from tests.panels import make_panel

FRAME = make_panel(9, 2, 10, missing=0.3)
X = np.array([[0.0, 1, 0]])


def fit(frame=FRAME, formula="y ~ x + z", **options):
    return ac.ols(formula, frame).fit("cluster", {"groups": "group", "inference": "art", **options})


def flipped(result, columns, values, weighting="root-size"):
    """(2^q, q, r) weighted cluster estimates under every change of signs, the data first."""
    terms = result.details["cluster_estimates"][columns].to_numpy() - values
    if weighting == "root-size":
        terms = terms * np.sqrt(result.details["cluster_sizes"].to_numpy())[:, None]
    return np.array(list(product([1, -1], repeat=len(terms))))[..., None] * terms


def t_statistics(terms):
    return np.sqrt(terms.shape[1]) * terms.mean(axis=1)[:, 0] / terms.std(axis=1, ddof=1)[:, 0]


@pytest.mark.parametrize("weighting", ["root-size", "equal"])
@pytest.mark.parametrize("value", [0, 0.4, 0.7])
def test_pvalues_equal_the_studentized_enumeration(weighting, value):
    result = fit(weighting=weighting)
    t = t_statistics(flipped(result, ["x"], value, weighting))
    expected = {"two-sided": abs(t) >= abs(t[0]), "greater": t >= t[0], "less": t <= t[0]}
    for alternative, extreme in expected.items():
        assert result.t_test(f"x = {value}", alternative=alternative).pvalue == extreme.mean()
    assert result.f_test(f"x = {value}").pvalue == expected["two-sided"].mean()
    observed, draws = result._reference.null_distribution(X[0], value)
    assert observed == pytest.approx(t[0])
    np.testing.assert_allclose(np.sort(draws), np.sort(t))


def test_the_joint_test_randomizes_hotellings_statistic():
    result = fit()
    terms = flipped(result, ["x", "z"], [0.3, 0.1])
    wald = np.array([9 * s.mean(0) @ np.linalg.solve(np.cov(s.T), s.mean(0)) for s in terms])
    test = result.f_test("x = 0.3, z = 0.1")
    assert test.fvalue == pytest.approx(wald[0] / 2)
    assert test.pvalue == np.mean(wald >= wald[0] * (1 - 1e-12))
    assert result.wald_test("x + z = 0.4, x - z = 0.2", use_f=False).pvalue == test.pvalue
    with pytest.raises(ac.InferenceError, match="more clusters than restrictions"):
        fit(FRAME[FRAME.group < 2])._reference.joint(np.eye(3)[1:], np.zeros(2))


@given(
    st.integers(0, 99),
    st.sampled_from([7, 9, 20]),
    st.sampled_from([0.05, 0.1, 0.125, 0.3]),
    st.sampled_from(["root-size", "equal"]),
    st.booleans(),
)
def test_intervals_invert_the_test(seed, n_groups, alpha, weighting, randomized):
    frame = make_panel(n_groups, 2, 10, seed=seed, missing=0.3)
    test = fit(frame, weighting=weighting, randomized=randomized, n_resamples=999)._reference
    lower, upper = test.intervals(X, alpha)[0]
    ends = [lower - 1e-8, lower + 1e-8, upper - 1e-8, upper + 1e-8]
    values = np.concatenate([ends, np.linspace(-1, 2, 20)])
    accepted = test.pvalues(X.repeat(len(values), axis=0), values, "two-sided") > alpha
    np.testing.assert_array_equal(accepted, (lower < values) & (values < upper))


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.1, 0.25])
def test_both_rules_are_the_papers(alpha):
    result = fit(FRAME[FRAME.group < 5])
    for name in result.params.index:
        t = abs(t_statistics(flipped(result, [name], 0)))
        critical = np.sort(t)[ceil((1 - alpha) * 32) - 1]
        share = (32 * alpha - np.sum(t > critical)) / np.sum(t == critical)
        expected = 1 if t[0] > critical else share if t[0] == critical else 0
        assert result.details["table"].rejection_probability(alpha)[name] == pytest.approx(expected)
        assert (result.pvalues[name] <= alpha) == (t[0] > critical)


@pytest.mark.parametrize("source", ["rng", "data"])
def test_the_randomized_rule_draws_uniformly(source):
    # Three positive estimates tie only with their mirror image, so p is U times 2/8.
    frame = make_panel(3, 1, 4)
    results = [
        fit(frame.assign(y=100 + frame.y), "y ~ 1", randomized=True, rng=seed)
        if source == "rng"
        else fit(frame.assign(y=100 + frame.y + seed / 50 * frame.x), "y ~ 1", randomized=True)
        for seed in range(60)
    ]
    draws = np.sort([4 * result.pvalues.iloc[0] for result in results])
    np.testing.assert_allclose(draws, np.linspace(0, 1, 60), atol=0.2)


def test_sampled_signs_approach_the_enumeration():
    frame = make_panel(14, 2, 10)
    exact, sampled = fit(frame, n_resamples=2**14), fit(frame)
    assert exact.details["exact"] and exact.details["n_sign_changes"] == 2**14
    assert not sampled.details["exact"] and sampled.details["n_sign_changes"] == 10_000
    np.testing.assert_allclose(sampled.pvalues, exact.pvalues, atol=0.015)
    np.testing.assert_allclose(sampled.conf_int(), exact.conf_int(), atol=0.015)
    assert sampled.pvalues.min() >= 1e-4
    assert fit(frame, rng=1).pvalues["z"] != fit(frame, rng=2).pvalues["z"]


def test_sums_are_those_of_real_signs():
    order = np.random.default_rng(0).permutation(19)
    signs = SignChanges(order, 2000, seed=1).sums(np.eye(19))
    assert (signs[0] == 1).all() and (abs(signs) == 1).all()
    np.testing.assert_allclose(signs.T @ signs / 2001, np.eye(19), atol=0.1)
    assert len(np.unique(SignChanges(np.arange(10), 1023, 1).sums(np.eye(10)), axis=0)) == 1024


@given(st.integers(0, 99), st.floats(-8, 8), st.booleans())
def test_labels_units_and_row_order_change_nothing(seed, power, randomized):
    frame = make_panel(20, 2, 5, seed=seed, missing=0.1)
    other = frame.sample(frac=1, random_state=seed).assign(
        group=lambda d: (7 * d.group % 20).astype(str),
        y=lambda d: d.y * 10**power,
        z=lambda d: d.z / 1e4,
    )
    expected, found = (fit(data, n_resamples=499, randomized=randomized) for data in (frame, other))
    np.testing.assert_array_equal(found.pvalues, expected.pvalues)
    np.testing.assert_allclose(found.conf_int().loc["x"], expected.conf_int().loc["x"] * 10**power)


def test_too_few_clusters_are_explained():
    result = fit(FRAME[FRAME.group < 5])
    assert "smallest two-sided p-value is 0.0625" in " ".join(result.notes)
    with pytest.warns(ac.InferenceWarning, match="95% interval is unbounded.*at least 6 clusters"):
        assert np.isinf(result.conf_int()).all(axis=None)
    assert np.isfinite(result.conf_int(0.1)).all(axis=None)
    assert (result.bse > 0).all()
    with pytest.warns(ac.InferenceWarning, match="Raise n_resamples"):
        fit(n_resamples=9).conf_int()


def test_the_summary_and_a_saved_copy():
    result = fit(make_panel(15, 2, 10))
    text = str(result.summary())
    assert "Randomization test on 15 cluster estimates" in text
    assert "standard errors are CR1's" in " ".join(result.notes)
    np.testing.assert_array_equal(
        result.bse, result.get_robustcov_results("cluster", groups="group").bse
    )
    assert pickle.loads(pickle.dumps(result)).conf_int().equals(result.conf_int())


@pytest.mark.parametrize(
    "options", [{"weighting": "size"}, {"randomized": "no"}, {"n_resamples": 0}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit(**options)
