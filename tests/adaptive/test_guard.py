"""The guard sees dependence between entities, and nothing else."""

import numpy as np
import pytest

import adaptive_cluster as ac
from adaptive_cluster.simulation.designs import autoregressive
from tests.adaptive.panels import BOTH, design_effect, fit, frame, length_over, series
from tests.panels import make_panel


@pytest.mark.parametrize("missing", [0, 0.3])
def test_it_recovers_the_design_effect(missing):
    panels = (make_panel(30, 5, 100, missing=missing, seed=seed) for seed in range(8))
    fits = (fit(panel, entity_effects=True) for panel in panels)
    ratio = np.mean([results.details["guard"]["widening"]["x"] ** 2 for results in fits])
    assert ratio == pytest.approx(1 + 4 * (1 - missing) * 0.25, rel=0.1)


def test_it_recovers_the_design_effect_of_a_mean():
    rng = np.random.default_rng(0)
    panels = (frame(y=series(rng, np.arange(100) // 5, 60)) for _ in range(30))
    assert np.mean([design_effect(p, "y ~ 1") for p in panels]) == pytest.approx(3, rel=0.2)


def test_dependence_in_three_periods_is_caught():
    rng, groups, during = np.random.default_rng(0), np.arange(200) // 10, np.arange(30) // 3 == 4
    rejections = []
    for _ in range(40):
        x, y = rng.normal(size=(2, 200, 30)) + 1.5 * rng.normal(size=(2, 20, 1))[:, groups] * during
        results = fit(frame(x=x, y=y), **BOTH)
        rejections.append([r.pvalues["x"] < 0.05 for r in (results, results.model.fit("cluster"))])
    ours, by_entity = np.mean(rejections, axis=0)
    assert ours <= 0.15 and by_entity > 0.3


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
    data = dynamics(design, np.arange(600) // 20, 40, np.random.default_rng(2))
    assert design_effect(data, **BOTH) == pytest.approx(1 + 19 * 0.09, rel=0.2)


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
