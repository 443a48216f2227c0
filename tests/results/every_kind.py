"""A result of each method and of each kind of model."""

import warnings
from functools import cache

import pytest
import statsmodels.formula.api as smf

import adaptive_cluster as ac
from adaptive_cluster.cov_types import COV_TYPES, ONE_WAY
from tests.panels import make_panel

PANEL = {"entity": "unit", "time": "year"}
PLACES = {"coordinates": ["lat", "lon"]}
FEW = {"n_resamples": 199}
# What a method needs, or is quicker with.
OPTIONS = {
    "cluster": {"groups": ["unit", "year"]},
    "conley": {**PLACES, "cutoff": 300},
    "scpc": PLACES,
    "menzel": FEW,
    "pairs": FEW,
    "wild": FEW,
}


def data(n_periods=30):
    frame = make_panel(n_periods=n_periods)
    return frame.assign(
        up=1 * (frame["y"] > 1),
        count=(frame["y"] ** 2).round(),
        stage=(frame["y"] > 0).map({True: "high", False: "low"}),
        lat=30 + frame["group"] + frame["unit"] % 4 / 5,
        lon=-100 + frame["unit"] % 3,
        adopted=(1990 + frame["unit"]).where(frame["unit"] < 16),
        treated=1 * ((frame["group"] == 0) & (frame["year"] > 1995)),
    )


@cache
def every_kind(n_periods=30):
    """By name. Shared between tests, so change only copies."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame = data(n_periods)
        return dict([*_ours(frame), *_wrapped(frame)])


def _ours(frame):
    model = ac.ols("y ~ center(x) + C(shift)", frame, time_effects=True, weights="w", **PANEL)
    did = ac.ols("y ~ treated", frame, entity_effects=True, time_effects=True, **PANEL)
    for name in COV_TYPES:
        yield name, model.fit(name, OPTIONS.get(name))
    for name in ONE_WAY:
        options = {"groups": "group", "inference": name, **OPTIONS.get(name, {})}
        yield name, (did if name == "conley-taber" else model).fit("cluster", options)
    given = {"groups": "group", **FEW}
    yield "pairs-t", model.fit("cluster", {**given, "inference": "pairs", "pivotal": True})
    yield "wild-33", model.fit("cluster", {**given, "inference": "wild", "bootstrap_type": "33"})
    for name in ("cr3", "wild"):
        options = {"groups": ["group", "year"], "inference": name, **OPTIONS.get(name, {})}
        yield f"two-way {name}", model.fit("cluster", options)
    yield "threshold", (found := model.fit("adaptive", {"method": "threshold"}))
    yield "clustering", model.fit("cluster", {"groups": found.clusters})
    formula = "y ~ lag(x) + event(adopted, before=2, after=2) | unit[year] + shift^group"
    yield "formula", ac.ols(formula, frame, **PANEL).fit("cluster")
    yield "law", did.fit("adaptive")
    yield "places", model.fit("adaptive", PLACES)
    yield "outcomes", model.fit("adaptive", outcomes=["z", "count"])
    formula = "y ~ event(adopted, by_cohort=True) | unit + year"
    yield "cohorts", ac.ols(formula, frame, **PANEL).fit("adaptive")
    yield "frequencies", ac.ols("y ~ x", frame.eval("f = 1 + up"), freq_weights="f").fit("HC1")
    lazy = pytest.importorskip("polars").from_pandas(frame[["y", "x", "unit"]]).lazy()
    yield "lazy", ac.ols("y ~ x | unit", lazy, entity="unit").fit("cluster")
    yield "text periods", ac.ols("y ~ x", frame, time="stage").fit()
    yield "arrays", ac.PanelOLS(frame["y"], frame[["x"]]).fit("cluster", {"groups": frame["unit"]})


def _wrapped(frame):
    linear, fixest = pytest.importorskip("linearmodels"), pytest.importorskip("pyfixest")
    indexed = frame.set_index(["unit", "year"])
    for name, fit, extra in (
        ("ols", smf.ols("y ~ x + I(2 * x)", frame).fit(), {}),
        ("logit", smf.logit("up ~ x", frame).fit(disp=0), {}),
        ("negbin", smf.negativebinomial("count ~ x", frame).fit(disp=0), {}),
        ("iv", linear.IV2SLS.from_formula("y ~ 1 + [x ~ z]", frame).fit(), {"data": frame}),
        (
            "panel",
            linear.PanelOLS.from_formula("y ~ x + TimeEffects", indexed).fit(),
            {"data": indexed},
        ),
        ("feols", fixest.feols("y ~ x | unit", frame), {}),
        ("feiv", fixest.feols("y ~ 1 | unit | x ~ z", frame), {}),
        ("fepois", fixest.fepois("count ~ x | unit", frame), {}),
    ):
        yield f"{name} adaptive", ac.get_robustcov_results(fit, "adaptive", **PANEL, **extra)
        wild = {"groups": "group", "inference": "wild", **FEW, **extra}
        yield f"{name} wild", ac.get_robustcov_results(fit, "cluster", **wild)
