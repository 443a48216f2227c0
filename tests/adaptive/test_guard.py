"""The guard sees dependence between entities, and nothing else."""

import numpy as np
import pytest
from scipy.fft import dct

import adaptive_cluster as ac
from adaptive_cluster.adaptive.guard.directions import Directions
from adaptive_cluster.adaptive.guard.fixed import Spectrum
from adaptive_cluster.adaptive.guard.haar import Haar
from adaptive_cluster.adaptive.guard.moving import moving_ratio
from adaptive_cluster.adaptive.guard.scales import scale_of_frequency
from adaptive_cluster.simulation.designs import autoregressive
from tests.adaptive.panels import BOTH, by, fit, frame, guard_of, length_over, series
from tests.panels import make_panel


@pytest.mark.parametrize("width", [1, 2, 4])
def test_haar_differences_equal_their_definition(width):
    rng = np.random.default_rng(0)
    seen = rng.random((5, 20)) > 0.3
    values = rng.standard_normal(seen.shape) * seen
    found = Haar(1.0 * seen.T).windows(values.T, [int(np.log2(width))])[0].values[0]
    for entity, first in np.ndindex(5, 21 - 2 * width):
        halves = (slice(first + at, first + at + width) for at in (0, width))
        before, after = (values[entity, half][seen[entity, half]] for half in halves)
        expected = after.mean() - before.mean() if len(before) and len(after) else 0
        assert found[first, entity] == pytest.approx(expected)


@pytest.mark.parametrize("groups", ["unit", "group", "uneven"])
def test_the_moving_ratio_is_near_its_literal_formula(groups):
    data = make_panel(10, 6, 30).assign(uneven=lambda d: np.sqrt(8 * d["unit"]).astype(int))
    guard = guard_of(data, entity_effects=True)
    partition, cells = by(guard, groups), guard.cells
    x, u = np.diff(cells.sum(cells.loadings[0])), np.diff(cells.resid)

    def centred(members):
        matrix, left = x[members].T @ u[members], []
        for lag in (*range(-28, 0), *range(1, 29)):
            shape = np.square(x if lag > 0 else u).sum(axis=0)[: -abs(lag)]
            diagonal = matrix.diagonal(lag)
            left += list(diagonal - shape * (shape @ diagonal) / (shape @ shape))
        return np.array(left)

    each = np.array([centred(partition.labels == g) for g in range(len(partition.sizes))])
    shares = np.bincount(partition.labels, np.square(x).sum(axis=1)) / np.square(x).sum()
    total = each.sum(axis=0)
    within = np.square(each - np.outer(shares, total)).sum() / (1 - shares @ shares)
    x_windows, u_windows = (
        Haar(1.0 * cells.observed.T).windows(v.T, [0])[0]
        for v in (cells.sum(cells.loadings[0]), cells.resid)
    )
    ratio, _ = moving_ratio(x_windows, x_windows, u_windows, partition)
    assert ratio == pytest.approx(total @ total / within, rel=0.02)


def test_the_fixed_ratio_equals_its_literal_formula():
    guard = guard_of(make_panel(6, 4, 16), entity_effects=True)
    cells, partition = guard.cells, by(guard, "group")
    x = np.random.default_rng(0).standard_normal((24, 2))
    own = Directions([x.T])
    (found,) = Spectrum(cells, cells.scores.resid).ratios(own, own, partition)
    terms = dct(cells.resid, norm="ortho")[:, 1:]
    each = np.array([x[partition.labels == g].T @ terms[partition.labels == g] for g in range(6)])
    shares = np.bincount(partition.labels, np.square(x).sum(axis=1)) / np.square(x).sum()
    total = each.sum(axis=0)
    within = np.square(each - shares[:, None, None] * total).sum(axis=(0, 1)) / (
        1 - shares @ shares
    )
    by_entity, scales = np.square(x).sum(axis=1) @ np.square(terms), scale_of_frequency(16)
    above, below = (np.bincount(scales, v / by_entity) for v in (np.square(total).sum(0), within))
    df_below = (1 / (shares @ shares) - 1) * np.bincount(scales)
    np.testing.assert_allclose(found.ratio, above / below * np.maximum(1 - 2 / df_below, 0.5))


@pytest.mark.parametrize("n_clusters", [5, 10])
def test_a_few_independent_clusters_raise_no_alarm_for_a_mean(n_clusters):
    rng, groups = np.random.default_rng(0), np.arange(40) % n_clusters
    panels = (frame(y=series(rng, groups, 100), group=groups[:, None]) for _ in range(40))
    guards = [guard_of(panel, "y ~ 1") for panel in panels]
    verdicts = [guard.verdict(0, by(guard, "group")) for guard in guards]
    assert np.mean([verdict.ratio for verdict in verdicts]) == pytest.approx(1, abs=0.2)
    assert np.mean([verdict.z > 2.75 for verdict in verdicts]) < 0.06


@pytest.mark.parametrize("missing", [0, 0.3])
def test_it_recovers_the_design_effect(missing):
    panels = (make_panel(30, 5, 100, missing=missing, seed=seed) for seed in range(8))
    guards = (guard_of(panel, entity_effects=True) for panel in panels)
    ratio = np.mean([guard.verdict(0, guard.entities).ratio for guard in guards])
    assert ratio == pytest.approx(1 + 4 * (1 - missing) * 0.25, rel=0.06)


def test_it_recovers_the_design_effect_of_a_mean():
    rng = np.random.default_rng(0)
    guards = (guard_of(frame(y=series(rng, np.arange(100) // 5, 60)), "y ~ 1") for _ in range(30))
    assert np.mean([g.verdict(0, g.entities).ratio for g in guards]) == pytest.approx(3, rel=0.15)


def test_time_effects_are_not_corrected_twice():
    guard = guard_of(make_panel(4, 6, 600), **BOTH)
    assert guard.verdict(0, by(guard, "group")).ratio == pytest.approx(1, abs=0.05)


def test_noise_on_its_own_lag_gets_the_true_error():
    y = np.random.default_rng(0).standard_normal((300, 61))
    results = fit(frame(y=y[:, 1:], x=y[:, :-1]), **BOTH)
    assert results.bse["x"] == pytest.approx((300 * 60) ** -0.5, rel=0.1)


def dynamics(design, groups, n_periods, rng):
    def fresh(rho):
        return series(rng, groups, n_periods + 21, rho, 0.3)[:, 20:]

    if design == "lagged outcome":
        y = autoregressive(series(rng, groups, n_periods + 21, 0, 0.3), 0.5)[:, 20:]
        return frame(y=y[:, 1:], x=y[:, :-1], group=groups[:, None])
    if design == "omitted lag":
        x = fresh(0.6)
        return frame(y=x[:, 1:] + x[:, :-1] + fresh(0.5)[:, 1:], x=x[:, 1:], group=groups[:, None])
    y = fresh(0)
    return frame(y=y[:, 1:], x=fresh(0.6)[:, 1:] + 0.7 * y[:, :-1], group=groups[:, None])


@pytest.mark.parametrize("design", ["lagged outcome", "omitted lag", "feedback"])
@pytest.mark.parametrize("twist", ["plain", "gaps", "weights", "no entity effects"])
def test_dynamics_within_entities_are_not_dependence(design, twist):
    rng = np.random.default_rng(1)
    data, model = dynamics(design, np.arange(2000), 30, rng), dict(BOTH)
    if twist == "gaps":
        data = data[rng.random(len(data)) > 0.15]
    elif twist == "weights":
        model["weights"] = rng.uniform(0.2, 3, 2000)[data["unit"]]
    elif twist == "no entity effects":
        model["entity_effects"] = False
    assert 0.999 < length_over(fit(data, **model)) < 1.12


@pytest.mark.parametrize("design", ["lagged outcome", "omitted lag", "feedback"])
def test_dynamics_do_not_hide_dependence(design):
    guard = guard_of(dynamics(design, np.arange(600) // 20, 40, np.random.default_rng(2)), **BOTH)
    assert guard.verdict(0, guard.entities).ratio == pytest.approx(1 + 19 * 0.09, rel=0.2)


def test_explicit_inference_is_not_warned_of_dynamics():
    data = dynamics("lagged outcome", np.arange(400), 40, np.random.default_rng(3))
    results = fit(data, options={"inference": "cr1"}, **BOTH)
    assert results.details["guard"].loc["x", "ratio"] < 1.2


@pytest.mark.parametrize("inference", ["cr1", "art"])
def test_explicit_inference_is_warned_about_and_left_alone(inference):
    data = frame(y=series(np.random.default_rng(0), np.arange(80) // 40, 100, share=0.05))
    with pytest.warns(ac.InferenceWarning, match="do not look independent"):
        results = fit(data, "y ~ 1", {"inference": inference})
    plain = results.get_robustcov_results("cluster", groups=results.clusters, inference=inference)
    assert results.pvalues.item() == pytest.approx(plain.pvalues.item())


def test_a_slope_that_moves_over_time_is_caught():
    rng = np.random.default_rng(0)
    x, noise = rng.standard_normal((2, 40, 100))
    results = fit(frame(x=x, y=x * rng.standard_normal(100) + noise))
    by_year = results.get_robustcov_results("cluster", groups="year")
    assert results.get_robustcov_results("cluster", groups="unit").bse["x"] < 0.4 * by_year.bse["x"]
    assert results.bse["x"] == pytest.approx(by_year.bse["x"], rel=0.5)
