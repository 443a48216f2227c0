"""Size and power of cluster_level_test at the 5% level.

    python -m benchmarks.methods.level_tests [--draws 2000]

In every design the regressor and the error are correlated within fine clusters, and the regressor
within coarse ones too. Under the alternative, part of the error is shared within coarse clusters.
Exits with 1 if a test rejects a true null less than 2% or more than 8% of the time.
"""

import argparse
import sys
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import adaptive_cluster as ac

LEVEL, BAND = 0.05, (0.02, 0.08)
SHARED = 0.25


@dataclass(frozen=True)
class Design:
    """Coarse clusters of `sizes` entities, each seen in `periods` periods."""

    sizes: tuple
    periods: int = 10
    fine: str | None = "entity"
    coarse: str = "group"
    effects: dict = field(default_factory=dict)
    heavy_tails: bool = False


TWO_WAY = {"entity_effects": True, "time_effects": True}
DESIGNS = {
    "20 of 10": Design((10,) * 20),
    "8 of 12": Design((12,) * 8),
    "50 of 4": Design((4,) * 50),
    "unequal": Design(tuple(range(3, 33, 2))),
    "heavy tails": Design((10,) * 20, heavy_tails=True),
    "two-way effects": Design((10,) * 20, effects=TWO_WAY),
    "rows in entities": Design((1,) * 40, fine=None, coarse="entity"),
    "same, with effects": Design((1,) * 100, 6, None, "entity", {"entity_effects": True}),
    "second dimension": Design((1,) * 50, periods=20, coarse="period"),
}


def simulate(design, shared, rng):
    group = np.repeat(np.arange(len(design.sizes)), design.sizes)
    shape = len(group), design.periods
    entity, period = np.indices(shape)

    def coarse_part():
        if design.coarse == "period":
            return rng.standard_normal(design.periods)[period]
        if not design.effects:
            return rng.standard_normal((len(design.sizes), 1))[group]
        # Entity effects would absorb a constant shock, so this one is a random walk.
        steps = rng.standard_normal((len(design.sizes), design.periods))
        return (steps.cumsum(axis=1) / (design.periods / 6) ** 0.5)[group]

    def fine_part():
        noise = (
            rng.standard_t(4, shape) / 2**0.5 if design.heavy_tails else rng.standard_normal(shape)
        )
        if design.fine is None:
            return noise
        return (noise + rng.standard_normal((shape[0], 1))) / 2**0.5

    x = coarse_part() + fine_part()
    error = shared**0.5 * coarse_part() + (1 - shared) ** 0.5 * fine_part()
    if design.heavy_tails:
        error *= 0.5 + np.abs(x)
    columns = {"entity": entity, "period": period, "group": group[entity], "x": x, "y": x + error}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def original_spread_pvalue(data, rng):
    """Ibragimov and Müller's own test: a regression in each cluster, and normal draws."""
    x = data["x"] - data["x"].groupby(data["group"]).transform("mean")
    y = data["y"] - data["y"].groupby(data["group"]).transform("mean")
    group = data["group"].to_numpy()
    squares = np.bincount(group, x * x)
    slopes = np.bincount(group, x * y) / squares
    by_entity = np.bincount(data["entity"], x * (y - slopes[group] * x))
    owner = group[np.unique(data["entity"], return_index=True)[1]]
    sizes = np.bincount(owner)
    errors = np.sqrt(np.bincount(owner, by_entity**2) * sizes / (sizes - 1)) / squares
    draws = (errors * rng.standard_normal((499, len(errors)))).var(axis=1)
    return np.mean(draws >= slopes.var())


def rejection_rates(design, shared, draws, rng):
    pvalues = []
    for _ in range(draws):
        data = simulate(design, shared, rng)
        res = ac.ols("y ~ x", data, entity="entity", time="period", **design.effects).fit()
        test = ac.cluster_level_test(res, design.fine, design.coarse, n_resamples=199, rng=rng)
        rows = test.to_frame().loc["x"]
        pvalues.append(rows["pvalue"].to_dict())
        if design.coarse == "group" and not design.effects and not shared:
            pvalues[-1]["(original ibragimov-muller)"] = original_spread_pvalue(data, rng)
    pvalues = pd.DataFrame(pvalues)
    return (pvalues <= LEVEL).sum() / pvalues.notna().sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=2000, help="for size; a quarter for power")
    draws, rng = parser.parse_args().draws, np.random.default_rng(0)
    tables = {}
    for title, shared, count in (("Size", 0, draws), ("Power", SHARED, draws // 4)):
        rates = {name: rejection_rates(one, shared, count, rng) for name, one in DESIGNS.items()}
        tables[title] = pd.DataFrame(list(rates.values()), list(rates))
        print(
            f"\n{title}, {count:,} draws\n{tables[title].to_string(float_format='%.3f', na_rep='')}"
        )
    ours = tables["Size"][tables["Power"].columns].to_numpy()
    low, high = np.nanmin(ours), np.nanmax(ours)
    print(f"\nOur sizes run from {low:.3f} to {high:.3f}. The last column is not ours.")
    return 0 if BAND[0] <= low and high <= BAND[1] else 1


if __name__ == "__main__":
    sys.exit(main())
