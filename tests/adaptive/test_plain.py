"""The product against the plain version, on panels that between them call on every rule."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from adaptive_cluster.adaptive import constants
from adaptive_cluster.simulation.designs import autoregressive
from tests.adaptive.panels import frame, series
from tests.adaptive.plain import default

pytestmark = pytest.mark.filterwarnings("ignore::adaptive_cluster.InferenceWarning")

N, GROUPS = 36, np.arange(36) // 4
NEVER = (1e8, 1e9)


def since(dates, n_periods):
    return np.arange(n_periods) - np.resize(dates, N)[:, np.newaxis]


def shared(rng, n_periods=16, share=0.5):
    y, x, z = (series(rng, GROUPS, n_periods, 0.5, share) for _ in range(3))
    return y, [x, z + x]


def short(rng):
    return shared(rng, 4)


def clustered(rng):
    return shared(rng, 24, 0.85)


def lagged(rng):
    y = autoregressive(rng.normal(size=(N, 15)) * np.exp(rng.normal(size=15) / 2), 0.5)
    return y[:, 1:], [y[:, :-1]]


def omitted_lag(rng):
    x, noise = rng.normal(size=(2, N, 21))
    return (3 * x[:, :-1] + noise[:, 1:]), [x[:, 1:], noise[::-1, 1:]]


def crisis(rng):
    y, x = rng.normal(size=(2, N, 20))
    return y + 3 * x * np.isin(np.arange(20), [7, 8, 9]), [x]


def growing_law(rng):
    time = since(np.repeat([4, 7, 10, 99, 5, 99, 8, 11, 99], 4), 16)
    y, (x, _) = shared(rng, share=0.4)
    return y + np.clip(time + 1, 0, 6), [1.0 * (time >= 0), x]


def one_date(rng):
    time = since([8, 99], 16)
    return shared(rng)[0] + np.clip(time + 1, 0, 6) / 2, [1.0 * (time >= 0)]


def cohort_effects(rng):
    time = since([6, 9, 12, 99], 20)
    y = rng.normal(size=time.shape) + np.maximum(time, 0) * np.resize([0.4, -0.4, 0, 0], (N, 1))
    return y, [1.0 * (time >= 0)]


def event_study(rng):
    time = since([12, 15, 99], 24)
    dummies = [1.0 * (time.clip(max=3) == e) for e in range(4)]
    return rng.normal(size=time.shape) + 2 * np.maximum(time, 0), dummies


def law_by_group(rng):
    return shared(rng)[0], [1.0 * (since(np.repeat([5, 8, 11, 99], 9), 16) >= 0)]


def common_step(rng):
    return series(rng, np.zeros(N, dtype=int), 20, 0.5), [1.0 * (since([10], 20) >= 0)]


def two_treated(rng):
    y = shared(rng)[0] * rng.lognormal(size=(N, 1))
    return y, [1.0 * (since([9, 9, *[99] * 34], 16) >= 0)]


def with_levels(rng):
    y, regressors = shared(rng)
    return y + 3 * rng.normal(size=(N, 1)), [x + rng.normal(size=(N, 1)) for x in regressors]


def product(y, regressors, contrast, **effects):
    data = frame(y=y, **{f"x{j}": x for j, x in enumerate(regressors)})
    panel = {"entity": data.pop("unit"), "time": data.pop("year")}
    effects = {"entity_effects": True, "time_effects": True} | effects
    test = ac.PanelOLS(data.pop("y"), data, **panel, **effects).fit("adaptive").t_test(contrast)
    return test.sd.item(), np.asarray(test.df_denom).item()


def drawn(design, seed):
    rng = np.random.default_rng(seed)
    y, regressors = design(rng)
    return y, np.array(regressors), np.append(1, rng.random(len(regressors) - 1) / 2)


# Each design, its effects if they are not two-way, and the rules that it must call on.
CASES = [
    (shared, {}, [{"slow_growth": 0}, {"evidence": NEVER}]),
    (shared, {"time_effects": False}, [{"drift": 0}]),
    (with_levels, {"entity_effects": False}, [{"level_cap": 1e9}]),
    (short, {"entity_effects": False}, [{"level_periods": (0, 1)}]),
    (short, {}, [{"weak_test": 1e-9}]),
    (clustered, {}, [{"few_clusters": 1e9}]),
    (lagged, {}, [{"volatile_periods": 99}]),
    (omitted_lag, {}, [{"dynamics": NEVER, "feedback": NEVER}, {"feedback": NEVER}]),
    (crisis, {}, [{"crisis": NEVER}]),
    (growing_law, {}, [{"law_path": NEVER}, {"leads": 0}, {"path_growth": 0}]),
    (one_date, {}, [{"one_date_path": NEVER}]),
    (cohort_effects, {}, [{"cohort_paths": NEVER}]),
    (event_study, {}, [{"cohort_paths": NEVER}]),
    (law_by_group, {}, [{"cohort_weight": 0}]),
    (common_step, {"time_effects": False}, [{"least_left": 1}]),
    (two_treated, {}, [{"few_entities": 1e-9}]),
]


@pytest.mark.parametrize(("design", "effects", "rules"), CASES)
def test_the_product_equals_the_plain_version(design, effects, rules, monkeypatch):
    panels, tuning = [drawn(design, seed) for seed in range(3)], constants.TUNING
    plain = [default(*panel, **effects) for panel in panels]
    assert_allclose([product(*panel, **effects) for panel in panels], plain, rtol=1e-6)
    for off in rules:
        monkeypatch.setattr(constants, "TUNING", replace(tuning, **off))
        assert not np.allclose([product(*panel, **effects) for panel in panels], plain, 1e-5, 0), (
            off
        )
