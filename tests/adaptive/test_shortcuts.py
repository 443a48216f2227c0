"""What spares the guard work on large panels, against the plain way."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.fft import dct

import adaptive_cluster as ac
from adaptive_cluster.adaptive import api
from adaptive_cluster.adaptive.guard import cells, directions, measure
from adaptive_cluster.adaptive.guard.directions import Cosines, Directions
from adaptive_cluster.adaptive.guard.fixed import Spectrum
from adaptive_cluster.inference.few_treated import treated_clusters
from tests.adaptive.panels import BOTH, by, fit, frame, guard_of, series

STUDY = "y ~ event(adopted, before=3, after=3)"


def panel(twist="plain", n_entities=240):
    """Weak dependence, which the guard must measure because discovery misses it."""
    rng, groups = np.random.default_rng(0), np.arange(n_entities) // 20
    y, x = (series(rng, groups, 24, 0.5, 0.25) for _ in range(2))
    adopted = np.array([8, 12, 15, np.inf])[groups % 4, None]
    data = frame(
        y=y,
        x=x,
        law=1.0 * (np.arange(24) >= adopted),
        adopted=1980 + adopted,
        common=rng.standard_normal(24),
        group=groups[:, None],
        w=rng.lognormal(size=(n_entities, 1)) * rng.uniform(0.5, 1, y.shape),
    )
    if twist == "gaps":
        return data[rng.random(len(data)) > 0.2]
    if twist == "repeats":
        return pd.concat([data, data.assign(y=data["y"] + rng.standard_normal(len(data)))])
    if twist == "large levels":
        return data.assign(y=data["y"] + 1e7 * (data["unit"] % 5))
    if twist == "units":
        return data.assign(y=data["y"] * 1e-45, x=data["x"] * 1e40, w=data["w"] * 1e50)
    if twist == "outlier":
        data.loc[7, ["x", "y"]] = 1e9, -1e9
    return data


@pytest.mark.filterwarnings("ignore::adaptive_cluster.InferenceWarning")
@pytest.mark.parametrize("twist", ["plain", "gaps", "repeats", "large levels", "units", "outlier"])
@pytest.mark.parametrize(
    "formula", ["y ~ x + law | unit + year", STUDY + "| unit + year", "y ~ x + common"]
)
def test_single_precision_leaves_five_digits(monkeypatch, formula, twist):
    found = []
    for many in (np.inf, 0):
        monkeypatch.setattr(cells, "_MANY_CELLS", many)
        results = fit(panel(twist), formula, weights="w")
        found.append([results.bse, results.df_inference, results.details["guard"]["ratio"]])
    assert_allclose(*found, rtol=1e-5)
    assert twist == "outlier" or not np.array_equal(*found)


@pytest.mark.parametrize("groups", ["unit", "group"])
def test_dummies_read_together_equal_those_read_alone(groups):
    guard = guard_of(panel("gaps"), STUDY, weights="w", **BOTH)
    law, partition = guard.laws[2], by(guard, groups)
    assert len(law.members) > 3
    for j, together in guard._fixed(law.members, law, partition).items():
        alone = guard._fixed([j], law, partition)[j]
        for name in ("ratio", "df"):
            assert_allclose(*(getattr(r.parts[0][0], name) for r in (together, alone)), rtol=1e-8)
        assert_allclose(together.law.before, alone.law.before, rtol=1e-8)


@pytest.mark.parametrize("stack", [1, 1000])
def test_dummies_that_are_too_many_for_one_stack(monkeypatch, stack):
    whole = fit(panel(), STUDY, **BOTH)
    monkeypatch.setattr(measure, "_STACK", stack)
    split = fit(panel(), STUDY, **BOTH)
    assert_allclose([split.bse, split.df_inference], [whole.bse, whole.df_inference], rtol=1e-8)


@pytest.mark.parametrize("n_treated", [2, 3, 100])
def test_treated_entities_that_a_sample_of_the_rows_misses(n_treated):
    data = panel()
    # Every second row is sampled, and these are the others.
    data["x"] = 1.0 * ((data["unit"] < n_treated) & (data["year"] % 2 == 1))
    scores = guard_of(data, **BOTH).cells.scores
    found = np.flatnonzero(treated_clusters(scores, scores.entity, most=2))
    assert found.tolist() == ([0, 1] if n_treated == 2 else [])


@pytest.mark.parametrize("n_directions", [2, 9])
def test_what_the_fit_takes_is_the_mean_over_all_changes_of_sign(n_directions):
    data = panel(n_entities=80).query("year < 1988")
    guard = guard_of(data, "y ~ x + common", entity_effects=True)
    scores, partition = guard.cells.scores, by(guard, "group")
    x = np.random.default_rng(0).standard_normal((n_directions, 80))

    def energy(resid):
        return np.square(x @ dct(resid.reshape(80, 8), norm="ortho")[:, 1:]).sum(axis=0)

    flipped = [scores.resid * np.array(s)[data["group"]] for s in product((-1, 1), repeat=4)]
    taken = [energy(u) - energy(u - scores.basis @ (u @ scores.basis)) for u in flipped]
    spectrum = Spectrum(guard.cells, scores.resid, scores.basis)
    assert_allclose(spectrum._taken_by_the_fit(Directions([x]), partition)[0][0], np.mean(taken, 0))


@pytest.mark.parametrize("few", [0, 99])
@pytest.mark.parametrize("shape", [(40, 12), (8, 12)])
def test_cosine_terms_from_cross_products(monkeypatch, shape, few):
    monkeypatch.setattr(directions, "_FEW_PERIODS", few)
    rng = np.random.default_rng(0)
    grid, power = rng.standard_normal(shape), rng.random(12)
    terms, cosines = dct(grid, norm="ortho"), Cosines(grid)
    assert_allclose(cosines.energy, np.square(terms).sum(axis=0))
    left, roots, _ = np.linalg.svd(terms * np.sqrt(power), full_matrices=False)
    x = cosines.leading_axes(power) @ grid.T
    assert_allclose(x.T @ x, left[:, :6] * roots[:6] ** 2 @ left[:, :6].T, atol=1e-12)


def test_a_path_that_is_a_regressor_can_be_left_out():
    data = panel()
    study = guard_of(data, STUDY, **BOTH)
    dummies = pd.DataFrame(2 * study.cells.scores.raw_exog).add_prefix("d")
    doubled = guard_of(data.join(dummies), "y ~ " + " + ".join(dummies), **BOTH)
    short, whole = study.laws[0], doubled.laws[0]
    assert short._paths().shape[1] < whole._paths().shape[1]
    assert_allclose(short.without_path.values, whole.without_path.values, atol=1e-9)


def test_the_variation_of_clusters_from_that_of_entities():
    data = panel("gaps")
    scores = guard_of(data, "y ~ x + law", weights="w", **BOTH).cells.scores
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
