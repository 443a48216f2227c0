"""People in state-by-year cells, and a comparison of two fits to them."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

PANEL = {"entity": "state", "time": "year"}


def people(n=4000, n_states=16, n_years=12, seed=0):
    """Unequal cells, of which some are empty and some hold one person."""
    rng = np.random.default_rng(seed)
    shares = np.linspace(1, 4, n_states) ** 3
    state, t = rng.choice(n_states, n, p=shares / shares.sum()), rng.integers(0, n_years, n)
    starts = 2003.0 + np.arange(n_states) % (n_years - 5)
    adopted = np.where(np.arange(n_states) % 3 == 0, np.nan, starts)[state]
    region = state // 4
    shocks = (
        rng.normal(size=(n_states, n_years))
        + rng.normal(size=(n_states, n_years))[::4].repeat(4, axis=0)[:n_states]
    )
    data = pd.DataFrame(
        {
            "state": np.char.add("s", state.astype(str)),
            "year": 2000 + t,
            "region": region,
            "town": state * 3 + rng.integers(0, 3, n),
            "lat": 30.0 + state,
            "lon": -100.0 + state * 7 % 16,
            "adopted": adopted,
            "law": (2000 + t >= adopted).astype(int),
            "price": rng.normal(size=(n_states, n_years))[state, t],
            "age": rng.integers(18, 90, n),
            "female": rng.random(n) < 0.5,
            "school": rng.choice(["none", "high", "college"], n),
            "x": rng.normal(size=n) + shocks[state, t] / 2,
            "w": rng.lognormal(size=n),
            "f": rng.integers(1, 4, n),
        }
    )
    data["y"] = data.law / 2 + data.x + data.age / 50 + shocks[state, t] + rng.normal(size=n)
    return data.assign(wage=np.exp(data.y / 4))


def assert_same(ours, theirs, rtol=1e-6):
    """Every figure that a table or a summary shows."""
    assert list(ours.params.index) == list(theirs.params.index)
    assert (ours.nobs, ours.df_resid, ours.n_groups) == (
        theirs.nobs,
        theirs.df_resid,
        theirs.n_groups,
    )
    assert ours.notes == theirs.notes
    for name in ("params", "bse", "df_inference", "rsquared", "rsquared_within", "llf", "fvalue"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol, 1e-14, err_msg=name)
    assert_allclose(ours.pvalues, theirs.pvalues, rtol, atol=rtol)
    dropped = [[n for n in fit._overview.notes if "dropped" in n] for fit in (ours, theirs)]
    assert dropped[0] == dropped[1]


FEW = {"n_resamples": 99}
PLACES = {"coordinates": ["lat", "lon"]}
METHODS = {
    "default": ("adaptive", {}),
    "nonrobust": ("nonrobust", {}),
    **{name: ("cluster", {"inference": name}) for name in ("cr1", "cr2", "cr3", "auto")},
    "hansen": ("cluster", {"inference": "cr3", "df": "hansen"}),
    "imbens-kolesar": ("cluster", {"groups": "town", "inference": "cr2", "df": "imbens-kolesar"}),
    "regions": ("cluster", {"groups": "region", "inference": "cr2"}),
    "two-way": ("cluster", {"groups": ["town", "year"]}),
    "wild": ("cluster", {"inference": "wild", **FEW}),
    "pairs": ("cluster", {"inference": "pairs", **FEW}),
    "art": ("cluster", {"groups": "region", "inference": "art"}),
    "im": ("cluster", {"groups": "region", "inference": "im"}),
    "found, cr2": ("adaptive", {"inference": "cr2"}),
    "within": ("adaptive", {"within": "region"}),
    "places": ("adaptive", PLACES),
    "threshold": ("adaptive", {"method": "threshold", "inference": "cr1"}),
    "conley": ("conley", {**PLACES, "cutoff": 400}),
    "conley, lags": ("conley", {**PLACES, "cutoff": 400, "maxlags": 2}),
    "two-way cr3": ("cluster", {"groups": ["state", "year"], "inference": "cr3"}),
    "two-way wild": ("cluster", {"groups": ["state", "year"], "inference": "wild", **FEW}),
    "scpc": ("scpc", PLACES),
    "menzel": ("menzel", FEW),
    **{name: (name, {}) for name in ("driscoll-kraay", "ewc", "hac-panel", "bcl")},
}


HOSTILE = ['a"; DROP TABLE t; --', "b`.`c d", "^e.*$", "*", "c0", "fault"]
LABEL = "O'Hare\"; --"


def messy(n=3000):
    """Nulls, NaN, narrow types, a column near 1e9, and names and labels that look like code."""
    import pyarrow as pa

    data, rng = people(n, seed=1), np.random.default_rng(2)
    data.loc[data.state == "s9", "state"] = LABEL

    def holed(values, kind=None):
        values = np.asarray(values)
        if values.dtype.kind == "f":
            values = np.where(rng.random(n) < 0.02, np.nan, values)
        return pa.array(values, kind, mask=rng.random(n) < 0.02)

    columns = {name: pa.array(data[name]) for name in data}
    columns |= {name: holed(data[name]) for name in ("y", "x", "state", "school", "female", "town")}
    columns |= {
        "age": holed(data.age, pa.int8()),
        "year": holed(data.year, pa.int16()),
        "w": holed(data.w * (rng.random(n) > 0.02)),
        "f": holed(data.f - 1, pa.int32()),
        "single": holed(100 + data.x.astype("float32")),
        "far": pa.array(1e9 + data.x),
        "apart": pa.array(1e7 * data.region + data.x),
        "twin": pa.array(data.x + 1e-5 * rng.normal(size=n)),
        "date": pa.array(pd.to_datetime(data.year.astype(str)).dt.date),
    }
    named = ("y", "x", "state", "year", "w", "school")
    return pa.table(columns | {new: columns[old] for new, old in zip(HOSTILE, named, strict=True)})


EFFECTS = " | state + year"
# The formula and keywords of fits to `messy`.
CASES = {
    "narrow types": ("y ~ law + I(age * age) + age:single + female" + EFFECTS, {}),
    "near 1e9": ("y ~ law + far" + EFFECTS, {}),
    "cells far apart": ("y ~ law + apart" + EFFECTS, {}),
    "nearly collinear": ("wage ~ law + twin + I(twin + 1e-6 * age)" + EFFECTS, {}),
    "collinear in float32": ("y ~ law + single + x" + EFFECTS, {}),
    "weights": ("np.log(wage) ~ law + x" + EFFECTS, {"weights": "w", "freq_weights": "f"}),
    "categories": ("y ~ C(school, Treatment('none')) * x + I(x > 0) + C(age // 30) + price", {}),
    "event": (
        "y ~ event(adopted, before=2, after=2) + x | state + year + school",
        {"subset": lambda rows: (rows.age > 20) & (rows["state"] != LABEL)},
    ),
    "hostile names": (
        f"Q({HOSTILE[0]!r}) ~ Q({HOSTILE[1]!r}) + fault + I(state == {LABEL!r}):x",
        {"entity": HOSTILE[2], "time": "*", "weights": "c0", "absorb": HOSTILE[2:4]},
    ),
    "all at once": (
        f"Q({HOSTILE[0]!r}) ~ law + far + I(age * age * single) + TimeEffects",
        {"entity": HOSTILE[2], "time": "*"},
    ),
    "functions": (
        "np.sqrt(wage) ~ np.log(x + 2) + I(x ** 0.5 / age) + np.where(female, age % 7, -1)"
        " + np.maximum(x, 1) + np.arcsinh(y)",
        {"time": "date"},
    ),
    "lags": ("y ~ lag(price) + diff(law) + x" + EFFECTS, {"subset": lambda rows: rows.year > 2002}),
    "slopes": (
        "I(y > 1) ~ law + x | state[year] + region^year + C(age // 40)",
        {"subset": "female"},
    ),
    "nothing varies": ("price ~ law + I(date.dt.year > 2004) | state", {"singletons": "keep"}),
}
