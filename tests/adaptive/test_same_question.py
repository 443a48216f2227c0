"""One question gets one answer, however the model is written and wherever it is asked."""

import copy
import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from tests.adaptive.panels import cr2, frame, series

pytestmark = pytest.mark.filterwarnings("ignore::adaptive_cluster.InferenceWarning")

PANEL = {"entity": "unit", "time": "year"}
OUTCOMES = [f"o{j}" for j in range(4)]
OPTIONS = [{}, {"coordinates": ["lat", "lon"]}, {"outcomes": OUTCOMES}, {"within": "group"}]


def panel(seed):
    """Two shared measures and a law whose effect builds up; some panels are large or have gaps."""
    rng = np.random.default_rng(seed)
    n_entities, n_periods = rng.choice([30, 60, 240]), rng.choice([4, 7, 15, 40])
    groups = np.arange(n_entities) // 6
    a, b, y, *others = (series(rng, groups, n_periods, 0.5, s) for s in (0.9, 0.3, *[0.6] * 5))
    since = np.arange(n_periods) - rng.integers(2, 2 * n_periods, groups.max() + 1)[groups, None]
    since[:6] = np.arange(n_periods) - 2
    data = frame(
        y=y + np.clip(since + 1, 0, 4) / 2,
        a=a,
        b=a + b,
        c=1.0 * (since >= 0),
        w=rng.lognormal(size=(n_entities, 1)),
        group=groups[:, None],
        lat=30 + groups[:, None] % 4 + rng.random((n_entities, 1)),
        lon=-90 + groups[:, None] // 4 + rng.random((n_entities, 1)),
        **dict(zip(OUTCOMES, others, strict=True)),
    )
    return data[rng.random(len(data)) > (0.15 if seed % 2 and n_periods > 4 else 0)]


def recombined(data, mixing):
    """Regressors whose coefficients are `mixing` times the old ones."""
    columns = data[["a", "b", "c"]].to_numpy() @ np.linalg.inv(mixing)
    return data.assign(**dict(zip("abc", columns.T, strict=True)))


def answer(test):
    return [test.sd.item(), np.asarray(test.df_denom).item(), test.pvalue.item()]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["", "| year", "| unit + year", "| unit[year] + year"]),
    st.sampled_from([None, "w"]),
    st.sampled_from(OPTIONS),
)
def test_recombining_the_regressors_changes_no_answer(seed, effects, weights, options):
    data, rng = panel(seed), np.random.default_rng(seed)
    mixing = rng.normal(size=(3, 3)) * 10.0 ** rng.integers(-2, 3, (3, 1))
    other = recombined(data, mixing).eval("a = a + 30 * a.std()")
    first, second = (
        ac.ols(f"y ~ a + b + c {effects}", d, weights=weights, **PANEL).fit("adaptive", options)
        for d in (data, other)
    )
    assert first.clusters.labels.equals(second.clusters.labels)
    rows = np.pad(mixing, ((0, 0), (len(first.params) - 3, 0)))
    for row, name in zip(rows, "abc", strict=True):
        assert_allclose(answer(first.t_test(row)), answer(second.t_test(name)), 1e-6, 1e-12)
        assert first.t_test(row).sd.item() >= cr2(first).t_test(row).sd.item() * (1 - 1e-9)
    for ours, theirs in ((rows[:2], "a, b"), ("a, b, c", "a, b, c")):
        assert_allclose(first.f_test(ours).pvalue, second.f_test(theirs).pvalue, 1e-6, 1e-12)
    assert_allclose(np.sqrt(np.diag(first.cov_params())), first.bse)


@pytest.mark.parametrize("seed", range(3))
def test_a_quadratic_on_any_scale(seed):
    data = panel(seed)
    fits = [
        ac.ols("y ~ t + I(t ** 2) | unit + year", data.assign(t=t), **PANEL).fit("adaptive")
        for t in (data["a"], 20 + data["a"], 68 + 1.8 * data["a"])
    ]
    assert_allclose([res.f_pvalue for res in fits], fits[0].f_pvalue, rtol=1e-6)


@pytest.mark.parametrize("options", OPTIONS)
def test_a_contrast_keeps_its_guard_after_saving_and_without_the_data(options):
    results = ac.ols("y ~ a + b + c | unit + year", panel(2), **PANEL).fit("adaptive", options)
    slim = copy.copy(results)
    slim.remove_data()
    for stored in pickle.loads(pickle.dumps([results, slim])):
        assert_allclose(answer(stored.t_test("a + 2 * b")), answer(results.t_test("a + 2 * b")))
        assert_allclose(stored.f_test("a - b, c").pvalue, results.f_test("a - b, c").pvalue)


def test_a_wrapped_fits_prediction_is_the_intercept_of_the_model_centred_there():
    data = panel(2).eval("up = 1 * (y > 0)")
    plain, centred = (
        ac.get_robustcov_results(smf.logit("up ~ a + b", d).fit(disp=0), "adaptive", **PANEL)
        for d in (data, data.eval("a = a - 1").eval("b = b - 2"))
    )
    interval = plain.get_prediction({"a": [1], "b": [2]}, which="linear").conf_int()
    assert_allclose(interval[0], centred.conf_int().loc["Intercept"], rtol=1e-6)


def test_a_sum_is_widened_where_its_parts_need_not_be():
    rng, groups = np.random.default_rng(0), np.arange(300) // 20
    common, y = series(rng, groups, 30, 0.6, 1), series(rng, groups, 30, 0.6, 0.12)
    a, b = (common + 0.3 * series(rng, groups, 30, 0.6, 0) for _ in range(2))
    results = ac.ols("y ~ a + b | unit + year", frame(y=y, a=a, b=b), **PANEL).fit("adaptive")
    total, gap = (
        results.t_test(what).sd.item() / cr2(results).t_test(what).sd.item()
        for what in ("a + b", "a - b")
    )
    assert total > 1.5 and gap < 1.15
