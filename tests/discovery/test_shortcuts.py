"""What spares discovery work on large panels, against the plain way."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adaptive_cluster.discovery import linkage, neighbours
from adaptive_cluster.discovery.calibrated import correlated_groups
from adaptive_cluster.discovery.steps import change_dates


def lives(rng, n_entities, n_periods, shortest):
    """Entities that enter and leave."""
    entry = rng.integers(n_periods // 2, size=(n_entities, 1))
    age = np.arange(n_periods) - entry
    return (age >= 0) & (age < rng.integers(shortest, n_periods, size=(n_entities, 1)))


@given(st.integers(0, 99), st.sampled_from([8, 16, 64]), st.sampled_from([0, 1e-4, 1e-7]))
def test_tiles_on_shared_periods_find_the_partners_of_a_full_matrix(seed, tile, spread):
    rng = np.random.default_rng(seed)
    unit = rng.standard_normal((150, 24)) * lives(rng, 150, 24, 2)
    unit[::3] = unit[0] * (1 + spread * rng.standard_normal((50, 24)))
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    unit[rng.integers(150)] = 0
    tiled, full = (
        sorted(zip(*neighbours.nearest_partners(unit, size), strict=True)) for size in (tile, 150)
    )
    assert tiled == full


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize("pair", ["none", "short", "long"])
def test_the_first_look_among_many_entities_agrees_with_the_search(monkeypatch, pair, balanced):
    rng = np.random.default_rng(0)
    observed = lives(rng, 1500, 20, 3)
    observed[:2] = np.arange(20) < (8 if pair == "short" else 20)
    if balanced:
        observed = np.ones((1500, observed[0].sum()), dtype=bool)
    values = rng.standard_normal(observed.shape)
    if pair != "none":
        values[1] = values[0] + (0.002 if pair == "short" else 0.1) * values[1]
    sizes, partners = [], linkage.nearest_partners
    monkeypatch.setattr(linkage, "nearest_partners", lambda u: sizes.append(len(u)) or partners(u))
    found = []
    for many in (np.inf, 0):
        sizes.clear()
        monkeypatch.setattr(linkage, "_MANY_ENTITIES", many)
        found.append(correlated_groups(values * observed, observed, np.arange(1500), False))
    np.testing.assert_array_equal(*found)
    assert (found[0][0] == found[0][1]) == (pair != "none")
    if pair == "none" and not balanced:
        assert max(sizes) < 1000


def test_entities_with_two_periods_are_not_twins():
    rng = np.random.default_rng(0)
    observed = lives(rng, 400, 12, 2)
    values = rng.standard_normal(observed.shape) * observed
    assert correlated_groups(values, observed, np.arange(400), False).max() == 399


def literal_dates(values, observed):
    dates, in_gaps, n_compared = np.zeros(values.shape, dtype=bool), [], 0
    for entity, seen in enumerate(map(np.flatnonzero, observed)):
        for last, now in pairwise(seen):
            n_compared += 1
            if values[entity, last] != values[entity, now]:
                dates[entity, now] = now == last + 1
                in_gaps += [(entity, range(last + 1, now + 1))] * int(now > last + 1)
    if dates.sum() + len(in_gaps) > max(0.1 * n_compared, 2 * len(values)):
        return None
    popularity = dates.sum(axis=0)
    for entity, gap in in_gaps:
        dates[entity, max(gap, key=lambda period: (popularity[period], period))] = True
    return dates


@settings(max_examples=60)
@given(st.integers(0, 999), st.sampled_from([0, 0.2, 0.7]), st.sampled_from([0.02, 0.12, 0.5]))
def test_dates_of_change_equal_a_walk_through_each_entity(seed, missing, rate):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 12), rng.integers(1, 25)
    observed = rng.random(shape) >= missing
    values = (1.0 + (rng.random(shape) < rate).cumsum(axis=1)) * observed
    np.testing.assert_equal(change_dates(values, observed), literal_dates(values, observed))
