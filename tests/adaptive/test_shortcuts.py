"""What spares the guard work on large panels, against the plain way."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from adaptive_cluster.adaptive import api
from adaptive_cluster.adaptive.guard import cosines, dynamics, placebos, spectra
from adaptive_cluster.inference.few_treated import treated_clusters
from tests.adaptive.panels import BOTH, fit, frame, series

STUDY = "y ~ event(adopted, before=3, after=3) + x"


def panel(n_entities=240, n_periods=24):
    """Weak dependence, which the guard must measure because discovery misses it."""
    rng, groups = np.random.default_rng(0), np.arange(n_entities) // 20
    y, x = (series(rng, groups, n_periods, 0.5, 0.25) for _ in range(2))
    adopted = np.array([8, 12, 15, np.inf])[groups % 4, None]
    return frame(
        y=y,
        x=x,
        law=1.0 * (np.arange(n_periods) >= adopted),
        adopted=1980 + adopted,
        group=groups[:, None],
        w=rng.lognormal(size=(n_entities, 1)) * rng.uniform(0.5, 1, y.shape),
    )


def answers(data, formula):
    results = fit(data, formula, **BOTH)
    return [results.bse, results.df_inference]


def test_made_up_entities_with_the_same_products_change_nothing(monkeypatch):
    data = panel(600)
    narrowed = answers(data, "y ~ x + law")
    monkeypatch.setattr(placebos, "_NARROW", 0)
    assert_allclose(narrowed, answers(data, "y ~ x + law"), rtol=1e-9)


def test_leverage_from_some_of_the_terms(monkeypatch):
    exact = answers(panel(), STUDY)
    monkeypatch.setattr(placebos, "_MOST_VALUES", 1e4)
    thinned = answers(panel(), STUDY)
    assert_allclose(thinned, exact, rtol=0.05)
    assert not np.array_equal(thinned, exact)


def test_a_long_panel_needs_only_some_of_its_fast_terms(monkeypatch):
    data = panel(n_periods=128)
    spaced = answers(data, "y ~ x + law")[0]
    monkeypatch.setattr(cosines, "_PER_OCTAVE", 64)
    for module in (spectra, dynamics):
        monkeypatch.setattr(module, "cosines", cosines.cosines.__wrapped__)
    for name in ("_stationary_shapes", "_echoes"):
        monkeypatch.setattr(dynamics, name, getattr(dynamics, name).__wrapped__)
    assert_allclose(spaced, answers(data, "y ~ x + law")[0], rtol=0.03)


@pytest.mark.parametrize("n_treated", [2, 3, 100])
def test_treated_entities_that_a_sample_of_the_rows_misses(n_treated):
    data = panel()
    # Every second row is sampled, and these are the others.
    data["x"] = 1.0 * ((data["unit"] < n_treated) & (data["year"] % 2 == 1))
    scores = fit(data, **BOTH)._scores
    found = np.flatnonzero(treated_clusters(scores, scores.entity, most=2))
    assert found.tolist() == ([0, 1] if n_treated == 2 else [])


def test_the_variation_of_clusters_from_that_of_entities():
    data = panel().sample(frac=0.8, random_state=0)
    scores = fit(data, "y ~ x + law", weights="w", **BOTH)._scores
    groups = scores.rows.labels("group", "groups")
    squares = pd.DataFrame(
        np.square(scores.design @ np.linalg.inv(scores.design.T @ scores.design))
    )
    scores.variation(scores.entity)
    assert_allclose(scores.variation(groups), squares.groupby(groups.codes).sum() / squares.sum())


def test_too_many_resamples_are_refused_before_the_search(monkeypatch):
    monkeypatch.delattr(api, "guarded_cr2")
    with pytest.raises(ac.LimitError, match="resamples"):
        fit(panel(), options={"inference": "wild", "n_resamples": 10**9})
