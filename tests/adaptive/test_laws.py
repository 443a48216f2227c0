"""Difference-in-differences under the default."""

import numpy as np
import pytest

import adaptive_cluster as ac
from tests.adaptive.panels import BOTH, cr2, fit, frame, length_over, series, text


def adoption(seed, groups, dates, *, effect=0.0, share=0.3, n_periods=40):
    """Groups take `dates` in turn; the effect builds up over eight periods."""
    adopted = np.resize(np.array(dates, dtype=float), groups.max() + 1)[groups, None]
    since = np.arange(n_periods) - adopted
    error = series(np.random.default_rng(seed), groups, n_periods, 0.7, share)
    y = error + effect * np.clip(since + 1, 0, 8) / 8
    return frame(y=y, x=1.0 * (since >= 0), adopted=1980 + adopted, group=groups[:, None])


def mean_length(make, formula="y ~ x", groups="unit", name="x"):
    return np.mean([length_over(fit(make(s), formula, **BOTH), groups, name) for s in range(6)])


STAGGERED, AT_ONCE = [*range(10, 30, 2), *[np.inf] * 5], [20, np.inf]


@pytest.mark.parametrize("dates", [STAGGERED, AT_ONCE], ids=["staggered", "at once"])
def test_an_effect_that_builds_up_is_not_dependence(dates):
    def make(seed):
        return adoption(seed, np.arange(1500), dates, effect=2)

    assert 0.999 < mean_length(make) < 1.3
    assert "event study" in text(fit(make(0), **BOTH))
    study = "y ~ event(adopted, before=4, after=4)"
    assert mean_length(make, study, name="event[2]") < 1.25
    assert "Consider" not in text(fit(make(0), study.replace("after=4", "after=8"), **BOTH))


def test_effects_that_differ_between_cohorts_are_not_dependence():
    def make(seed):
        data = adoption(seed, np.arange(900), [10, 18, 26])
        return data.assign(
            y=data["y"] + data["x"] * (data["year"] - 1980) * (data["group"] % 3) / 20
        )

    assert mean_length(make) < 1.4


def test_a_growing_effect_does_not_hide_dependence():
    def make(seed):
        return adoption(seed, np.arange(600) // 20, STAGGERED, effect=2)

    assert 0.9 < mean_length(make, groups="group") < 1.5
    assert mean_length(make) > 2.3


def test_independent_entities_keep_their_degrees_of_freedom():
    fits = [fit(adoption(s, np.arange(200), [12, 16, 20, np.inf]), **BOTH) for s in range(8)]
    assert np.median([results.df_inference["x"] for results in fits]) > 100
    assert not any("event study" in text(results) for results in fits)
    assert all(results.bse["x"] >= cr2(results).bse["x"] for results in fits)


def test_cohorts_that_share_shocks_are_allowed_for():
    dates, groups = [12, 18, 24, 30, np.inf, np.inf], np.arange(240) // 40
    fits = [fit(adoption(s, groups, dates, share=0.1), **BOTH) for s in range(12)]
    spread = np.std([results.params["x"] for results in fits])
    assert np.mean([cr2(results).bse["x"] for results in fits]) < 0.6 * spread
    assert 0.8 < np.mean([results.bse["x"] for results in fits]) / spread < 1.4
    assert (
        np.median([results.df_inference["x"] for results in fits])
        < 40
        < cr2(fits[0]).df_inference["x"]
    )


def test_a_joint_test_survives_few_cohorts():
    data = adoption(0, np.arange(240) // 40, [12, 18, 24, np.inf, np.inf, np.inf], share=0.1)
    results = fit(data, "y ~ event(adopted, before=5, after=5)", **BOTH)
    assert 0 < ac.event_study(results).pretrend.pvalue < 1


def test_the_castle_doctrine_panel():
    castle = ac.datasets.load_castle_doctrine()
    panel = {"entity": "state", "time": "year", **BOTH}
    results = ac.ols("np.log(homicide) ~ law", castle, **panel).fit("adaptive")
    assert 0.999 < length_over(results, "state", "law") < 1.15
    assert results.n_groups == results.clusters.n_clusters == 50
    study = ac.ols("np.log(homicide) ~ event(adopted, before=5, after=3)", castle, **panel)
    assert 0 < ac.event_study(study.fit("adaptive")).pretrend.pvalue < 1


def test_one_treated_entity_borrows_from_the_controls():
    results = fit(adoption(0, np.arange(30), [20, *[np.inf] * 29]), **BOTH)
    assert "Too few entities bear on 'x'" in text(results) and results.details["n_controls"] == 29
    assert "Conley-Taber" not in str(results.summary())
    controls = results.get_robustcov_results("cluster", groups="unit", inference="conley-taber")
    assert results.bse["x"] == pytest.approx(controls.bse["x"], rel=0.3)
    with pytest.warns(ac.InferenceWarning, match="Only one cluster"):
        assert results.bse["x"] > 3 * cr2(results).bse["x"]


def test_one_treated_cluster_is_judged_by_its_movements():
    data = adoption(0, np.arange(50) // 5, [50, *[np.inf] * 9], share=0.6, n_periods=100)
    results = fit(data, **BOTH)
    assert results.clusters.n_clusters == 10 and "One cluster alone" in text(results)
    assert results.bse["x"] > 2 * cr2(results).bse["x"]


def test_an_event_study_that_leaves_nothing_to_measure_warns():
    data = adoption(0, np.arange(200) // 20, [6, np.inf], n_periods=12)
    with pytest.warns(ac.InferenceWarning, match="leaves no period"):
        fit(data, "y ~ event(adopted)", **BOTH)
