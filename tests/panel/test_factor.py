"""A factor's shortcuts for rows in a pattern, against a plain look-up of each row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from adaptive_cluster.panel.factor import Factor

N_LEVELS, REPEATS = 60, 40


def laid_out(pattern):
    rng = np.random.default_rng(0)
    levels = rng.permutation(N_LEVELS)
    runs, cycle = levels.repeat(REPEATS), np.tile(levels, REPEATS)
    flawed = runs.copy()
    flawed[[REPEATS + 5, 3 * REPEATS + 5]] = flawed[[3 * REPEATS + 5, REPEATS + 5]]
    codes = {
        "runs": runs,
        "cycle": cycle,
        "runs but for two rows": flawed,
        "each level in two runs": np.tile(levels.repeat(REPEATS // 2), 2),
        "uneven runs": levels.repeat(rng.integers(20, 60, N_LEVELS)),
        "shuffled": rng.permutation(runs),
    }[pattern]
    return Factor(codes, pd.RangeIndex(N_LEVELS), pattern)


@pytest.fixture(
    params=[
        *("runs", "cycle", "runs but for two rows"),
        *("each level in two runs", "uneven runs", "shuffled"),
    ]
)
def factor(request):
    return laid_out(request.param)


def test_only_a_true_table_is_taken_for_one(factor):
    assert (factor._table is not None) == (factor.name in ("runs", "cycle"))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("n_columns", [0, 1, 3])
def test_sums(factor, n_columns, order):
    rng, dummies = np.random.default_rng(1), np.eye(N_LEVELS)[factor.codes].T
    values = np.asarray(rng.standard_normal((len(factor.codes), n_columns)), order=order)
    by = rng.random(len(values))
    assert_allclose(factor.sum(values), dummies @ values, atol=1e-12)
    assert_allclose(factor.sum(values, by), dummies * by @ values, atol=1e-12)
    assert_allclose(factor.sum(by, by), dummies @ by**2)
    assert_array_equal(factor.sum(by > 0.5), dummies @ (by > 0.5))
    assert_array_equal(factor.counts, dummies.sum(axis=1))


def test_subtraction_from_a_column_and_in_place(factor):
    rng = np.random.default_rng(2)
    column, amounts = rng.random((len(factor.codes), 2))[:, 0], rng.random(N_LEVELS + 3)
    out = np.empty(len(column))
    factor.subtract(amounts, column, out)
    factor.subtract(amounts, out, out)
    assert_allclose(out, column - 2 * amounts[factor.codes], atol=1e-15)


def test_parents(factor):
    coarse = factor.codes % 7
    assert_array_equal(
        factor.parents_in(Factor(coarse, pd.RangeIndex(7), "")), np.arange(N_LEVELS) % 7
    )
    coarse[1234] = (coarse[1234] + 1) % 7
    assert factor.parents_in(Factor(coarse, pd.RangeIndex(7), "")) is None
