"""The multiway jackknife and wild bootstrap, against versions that refit everything."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from adaptive_cluster.covariance.multiway_cr3 import Largest
from tests.panels import make_panel

DATA = make_panel(7, 2, 9, seed=1, missing=0.1).eval("up = 1 * (y > 1)")
SLOPES = ["x", "z"]
MODELS = [((), None), (("unit", "year"), None), (("shift", "year"), "w")]


def fit(absorb, weights, groups, **options):
    model = ac.ols("y ~ x + z", DATA, absorb=list(absorb) or None, weights=weights)
    return model.fit("cluster", groups=groups, **options)


def written_out(absorb, weights):
    root = np.sqrt(DATA[[weights]].to_numpy()) if weights else 1
    dummies = [pd.get_dummies(DATA[name]) for name in absorb] or [np.ones(len(DATA))]
    return np.column_stack([DATA[SLOPES], *dummies]) * root, (DATA[["y"]].to_numpy() * root)[:, 0]


def terms(groups):
    """The sign of each intersection, and a column for each of its clusters."""
    for size in range(1, len(groups) + 1):
        for names in itertools.combinations(groups, size):
            yield -((-1) ** size), pd.get_dummies(DATA.groupby(list(names)).ngroup()).to_numpy()


@pytest.mark.parametrize(
    "groups", [["group", "year"], ["unit", "year"], ["group", "year", "shift"]]
)
@pytest.mark.parametrize(("absorb", "weights"), MODELS)
def test_the_jackknife_is_the_largest_of_its_refitted_terms(absorb, weights, groups):
    x, y = written_out(absorb, weights)
    covs, total = [], 0
    for sign, members in terms(groups):
        kept = [np.ones(len(y), dtype=bool), *~members.T]
        whole, *others = (np.linalg.lstsq(x[rows], y[rows], 1e-10)[0][:2] for rows in kept)
        covs.append((others - whole).T @ (others - whole) * (1 - 1 / len(others)))
        total = total + sign * covs[-1]
    covs = [*covs[: len(groups)], total]
    res = fit(absorb, weights, groups, inference="cr3", scaled=True)
    for text, row in (("x", [1, 0]), ("z", [0, 1]), ("x - 2 * z", [1, -2])):
        assert_allclose(res.t_test(text).sd ** 2, max(row @ cov @ row for cov in covs), 1e-6)
    assert res.df_resid_inference == DATA[groups].nunique().min() - 1
    slopes = res.params[SLOPES].to_numpy()
    walds = [slopes @ np.linalg.solve(cov, slopes) for cov in covs]
    least = min(wald for wald in walds if wald > 0)
    assert 2 * res.f_test("x, z").fvalue <= least * (1 + 1e-6)


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_a_joint_test_does_not_depend_on_how_it_is_written(seed):
    rng = np.random.default_rng(seed)
    a, b, both = (root @ root.T for root in rng.normal(size=(3, 4, 5)))
    largest, rows = Largest(np.array([a, b, a + b - both])), rng.normal(size=(3, 4))
    mix = np.triu(rng.uniform(1, 2, (3, 3)))
    cov = largest.joint_cov(rows)
    assert_allclose(largest.joint_cov(mix @ rows), mix @ cov @ mix.T, rtol=1e-6)
    assert_allclose(largest.joint_cov(rows[:1])[0], largest.variances(rows[:1]))
    assert all(np.linalg.eigvalsh(cov - rows @ v @ rows.T)[0] > -1e-8 for v in largest.covs)


def test_a_likelihoods_jackknife_combines_its_one_way_ones():
    logit = smf.logit("up ~ x + z", DATA).fit(disp=0)
    a, b, both, two_way = (
        ac.get_robustcov_results(logit, "cluster", groups=groups, inference="cr3").bse ** 2
        for groups in ("unit", "year", [["unit", "year"]], ["unit", "year"])
    )
    assert_allclose(two_way, np.max([a, b, a + b - both], axis=0))


def refitted_pvalue(absorb, weights, rows, values, impose_null):
    x, y = written_out(absorb, weights)
    solver, rows = np.linalg.pinv(x, 1e-10), np.array(rows, dtype=float)
    loadings, parts = rows @ solver[:2], list(terms(["group", "year"]))

    def wald(outcome, centre):
        influence, gap = loadings * (outcome - x @ (solver @ outcome)), loadings @ outcome - centre
        cov = sum(
            sign / (1 - 1 / members.shape[1]) * (influence @ members) @ (influence @ members).T
            for sign, members in parts
        )
        return gap @ np.linalg.solve(cov, gap) if np.linalg.eigvalsh(cov)[0] > 0 else np.nan

    centre = values if impose_null else loadings @ y
    fitted = x @ (solver @ y) - np.linalg.pinv(loadings) @ (loadings @ y - centre)
    signs = np.array(list(itertools.product([1, -1], repeat=7)))[:, DATA["group"]]
    draws = np.array([wald(fitted + v * (y - fitted), centre) for v in signs])
    return max(np.mean(draws[~np.isnan(draws)] >= wald(y, values) * (1 - 1e-8)), 1 / 128)


@pytest.mark.parametrize("impose_null", [True, False])
@pytest.mark.parametrize(("absorb", "weights"), MODELS)
def test_the_wild_bootstrap_equals_refitting_every_sample(absorb, weights, impose_null):
    res = fit(absorb, weights, ["year", "group"], inference="wild", impose_null=impose_null)

    def expected(rows, values):
        return refitted_pvalue(absorb, weights, rows, np.array(values), impose_null)

    assert_allclose(res.t_test("x = 0.3").pvalue, expected([[1, 0]], [0.3]))
    assert_allclose(res.f_test("x = 0.4, z = 0").pvalue, expected(np.eye(2), [0.4, 0]))
    for end, outwards in zip(res.conf_int(0.1).loc["x"], (-1e-5, 1e-5), strict=True):
        assert expected([[1, 0]], [end + outwards]) <= 0.1 < expected([[1, 0]], [end - outwards])
    plain = fit(absorb, weights, ["year", "group"], repair=False)
    assert_allclose(res.bse, plain.bse)
    assert_allclose(pickle.loads(pickle.dumps(res)).pvalues, res.pvalues)


def test_a_nested_dimension_leaves_the_score_bootstrap_as_it_is():
    logit = smf.logit("up ~ x + z", DATA).fit(disp=0)
    one, two = (
        ac.get_robustcov_results(logit, "cluster", groups=groups, inference="wild")
        for groups in ("group", ["unit", "group"])
    )
    assert_allclose(two.conf_int(), one.conf_int(), rtol=1e-6)
    assert_allclose(two.f_pvalue, one.f_pvalue)


@pytest.mark.parametrize("inference", ["cr3", "wild"])
def test_frequency_weights_equal_repeated_rows(inference):
    data = DATA.assign(count=1 + DATA["shift"])
    found, expected = (
        model.fit("cluster", groups=["unit", "year"], inference=inference).conf_int()
        for model in (
            ac.ols("y ~ x + z | unit", data, freq_weights="count"),
            ac.ols("y ~ x + z | unit", data.loc[data.index.repeat(data["count"])]),
        )
    )
    assert_allclose(found, expected, rtol=1e-6)
