"""Staggered adoption, with effects that differ by cohort and grow: are the averages' errors honest?

python -m benchmarks.methods.cohorts [DRAWS] [METHOD ...]

For each design and estimator: the size of the 5% test of the overall effect, its interval's median
length over that of the interval from the true standard deviation, how often the 95% band covers
the whole path, the band's median width on the same scale, and the size of the pre-trend test.
"""

import sys
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

import adaptive_cluster as ac
from adaptive_cluster.simulation.designs import group_series, long_panel

METHODS = {
    "adaptive": ("adaptive", {}),
    "CR1": ("cluster", {}),
    "CR2": ("cluster", {"inference": "cr2"}),
}
ESTIMATORS = {"Sun-Abraham": "-1", "Wooldridge": "'before'"}
N_FEW = 14


def few_dates(rng, n_entities, n_periods):
    """Fourteen adopters, on up to 16 dates: about ten cohorts where there are 20 periods."""
    dates = np.full(n_entities, np.nan)
    dates[rng.permutation(n_entities)[:N_FEW]] = rng.integers(3, n_periods - 1, N_FEW)
    return dates


def few(rng, *, rho=0.5, spread=0.0, treated_scale=1.0):
    dates = few_dates(rng, 50, 20)
    scales = rng.lognormal(0, spread, 50) * np.where(np.isnan(dates), 1, treated_scale)
    return dates, group_series(rng, np.arange(50), 20, rho, 0.5) * scales[:, np.newaxis]


def with_gaps(rng):
    dates, noise = few(rng)
    return dates, np.where(rng.random(noise.shape) < 0.1, np.nan, noise)


def real(name, rng):
    wide = real_series()[name]
    n_periods = min(wide.shape[1], 20)
    first = rng.integers(wide.shape[1] - n_periods + 1)
    return few_dates(rng, len(wide), n_periods), wide[:, first : first + n_periods]


@cache
def real_series():
    income, castle = ac.datasets.load_state_income(), ac.datasets.load_castle_doctrine()
    return {
        name: np.log(data.pivot(index="state", columns="year", values=name).to_numpy(float))
        for data, name in ((income, "income_pc"), (castle, "homicide"))
    }


def large(dates, n_entities, rng):
    return np.resize(dates, n_entities), group_series(rng, np.arange(n_entities), 12, 0.5, 0.5)


def by_region(rng):
    """Regions share shocks and adopt together, and no method is told of them."""
    regions = np.repeat(np.arange(20), 4)
    dates = np.append(rng.integers(6, 14, 8), [np.nan] * 12)
    return dates[regions], group_series(rng, regions, 20, 0.5, 0.5)


DESIGNS = {
    "200 entities, 4 cohorts": partial(large, [3, 5, 7, 9, np.nan, np.nan], 200),
    "40 entities, all adopt": partial(large, np.arange(3.0, 11), 40),
    "14 of 50 adopt": few,
    "14 of 50, AR(0.95)": partial(few, rho=0.95),
    "14 of 50, unequal noise": partial(few, spread=0.6),
    "14 of 50, twice as noisy": partial(few, treated_scale=2),
    "14 of 50, gaps": with_gaps,
    "14 of 48, log income": partial(real, "income_pc"),
    "14 of 50, log homicides": partial(real, "homicide"),
    "8 of 20 hidden regions": by_region,
}


def one_draw(design, methods, rng):
    dates, noise = design(rng)
    since = np.arange(noise.shape[1]) - dates[:, np.newaxis]
    # Early cohorts gain more, and faster.
    effects = np.where(since >= 0, (1 + since) * 5 / dates[:, np.newaxis], 0) * np.nanstd(noise)
    data = long_panel(np.arange(len(dates)), y=noise + effects, truth=effects).dropna()
    data["adopted"] = dates[data["entity"]]
    for estimator, ref in ESTIMATORS.items():
        right = f"event(adopted, ref={ref}, by_cohort=True) | entity + time"
        model = ac.ols(f"y ~ {right}", data, entity="entity", time="time")
        path, overall = targets(data, ref)
        for method in methods:
            study = ac.event_study(model.fit(*METHODS[method]), weights="rows")
            frame, mean = study.to_frame().query("std_err != 0"), study.average
            truth = path.reindex(frame.index, fill_value=0)
            yield {
                "estimator": estimator,
                "method": method,
                "rejects": not mean["lower"] <= overall <= mean["upper"],
                "error": mean["coef"] - overall,
                "length": mean["upper"] - mean["lower"],
                "covers": truth.between(frame["band_lower"], frame["band_upper"]).all(),
                "path_error": np.square(frame["coef"] - truth).mean(),
                "width": np.sqrt(np.square(frame["band_upper"] - frame["band_lower"]).mean()),
                "pretrend": study.pretrend.pvalue,
            }


def targets(data, ref):
    """The mean true effect at each time and overall, in the rows that can be compared."""
    data = data.assign(since=data["time"] - data["adopted"])
    is_base = data["since"] == -1 if ref == "-1" else data["since"] < 0
    usable = (data["since"] >= 0) & data["adopted"].isin(data.loc[is_base, "adopted"])
    if data["adopted"].notna().all():
        usable &= data["time"] < data["adopted"].max()
    return data[usable].groupby("since")["truth"].mean(), data.loc[usable, "truth"].mean()


def measures(draws):
    """Lengths are in units of 3.92 true standard deviations. A missing interval is a miss."""
    pretrend = draws["pretrend"].dropna()
    return {
        "size": draws["rejects"].mean(),
        "length": draws["length"].median() / (3.92 * np.sqrt(np.square(draws["error"]).mean())),
        "band": draws["covers"].mean(),
        "width": draws["width"].median() / (3.92 * np.sqrt(draws["path_error"].mean())),
        "pre-trend": (pretrend < 0.05).mean(),
    }


def main(n_draws=500, *methods):
    warnings.simplefilter("ignore", ac.AdaptiveClusterWarning)
    print(f"{'':<50}", *(f"{name:>9}" for name in ("size", "length", "band", "width", "pre-trend")))
    for seed, (name, design) in enumerate(DESIGNS.items()):
        rng = np.random.default_rng(seed)
        rows = [r for _ in range(int(n_draws)) for r in one_draw(design, methods or METHODS, rng)]
        for (estimator, method), draws in pd.DataFrame(rows).groupby(["estimator", "method"]):
            cells = (f"{value:9.3f}" for value in measures(draws).values())
            print(f"{name:<27} {estimator:<12} {method:<9}", *cells, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
