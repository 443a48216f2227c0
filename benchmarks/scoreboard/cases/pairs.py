"""Real pairs: both sides are real yearly series, kept apart in time or in space."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ...data import read
from ..draws import Draw, as_draw
from .geography import centres

APART = 15

# File, time, column, and whether to take logs. Months and quarters are averaged by year.
SERIES = {
    "income": ("us_state_income_annual", "year", "income_pc", True),
    "temperature": ("us_state_temperature_monthly", "month", "anomaly_f", False),
    "unemployment": ("us_state_unemployment_monthly", "month", "unemp_rate", False),
    "participation": ("us_state_unemployment_monthly", "month", "participation", False),
    "employment": ("us_state_unemployment_monthly", "month", "employment", True),
    "housing": ("us_state_housing_quarterly", "quarter", "hpi", True),
    "county_income": ("us_county_income_annual", "year", "income_pc", True),
    "county_population": ("us_county_income_annual", "year", "population", True),
}


@cache
def places(folder: str, counties: bool) -> pd.DataFrame:
    """The 48 states or every eighth county: latitude, longitude, and division or state."""
    if counties:
        groups = read(folder, "us_county_income_annual").groupby("fips")["state"].first()
        where = centres(folder, "fips")[::8]
    else:
        groups = read(folder, "us_state_income_annual").groupby("state")["division"].first()
        where = centres(folder, "state")
    return where.assign(group=pd.factorize(groups[where.index])[0])


@cache
def yearly(folder: str, name: str) -> pd.DataFrame:
    """(place, year) a series in whole years; "_growth" after its name takes differences."""
    if name.endswith("_growth"):
        return yearly(folder, name.removesuffix("_growth")).diff(axis=1).iloc[:, 1:]
    file, time, column, logs = SERIES[name]
    data, counties = read(folder, file), name.startswith("county")
    year = data[time].astype(str).str[:4].astype(int)
    cells = data.groupby([data["fips" if counties else "state"], year])[column]
    whole = cells.mean()[cells.count() == cells.count().max()]
    wide = whole.unstack().loc[places(folder, counties).index].dropna(axis=1)
    return np.log(wide) if logs else wide


def turned_map(rng: np.random.Generator, ranks: np.ndarray) -> np.ndarray:
    """Each place's partner on a map that is swapped, mirrored and shifted around a torus."""
    moved = (ranks[:, rng.permutation(2)] * rng.choice([-1, 1], 2) + rng.random(2)) % 1
    return linear_sum_assignment(cdist(ranks, moved, "sqeuclidean"))[1]


@dataclass(frozen=True)
class Pair:
    """The regressor is from another era, or from the same years on a turned map."""

    folder: str
    kind: str
    outcome: str
    regressor: str
    n_periods: int

    def __str__(self) -> str:
        origin = "of another era" if self.kind == "eras" else "of a turned map"
        return f"{self.outcome} on {self.regressor} {origin}, {self.n_periods} years".replace(
            "_", " "
        )

    def __call__(self, rng: np.random.Generator) -> Draw:
        where = places(self.folder, self.outcome.startswith("county"))
        sides = [yearly(self.folder, name) for name in (self.outcome, self.regressor)]
        starts = [side.columns.to_numpy()[: 1 - self.n_periods] for side in sides]
        apart = np.abs(np.subtract.outer(*starts))
        firsts = rng.choice(np.argwhere(apart >= APART if self.kind == "eras" else apart == 0))
        y, x = (
            side.to_numpy()[:, first : first + self.n_periods]
            for side, first in zip(sides, firsts, strict=True)
        )
        if self.kind == "turned":
            ranks = where[["lat", "lon"]].to_numpy().argsort(axis=0).argsort(axis=0)
            x = x[turned_map(rng, (ranks + 0.5) / len(ranks))]
        elif rng.random() < 0.5:
            x = x[:, ::-1]
        return as_draw(y, {"x": x}, where["group"].to_numpy(), "two-way")


PAIRS = [
    ("eras", "income_growth", "temperature", 30),
    ("eras", "unemployment", "income_growth", 25),
    ("eras", "housing", "temperature", 20),
    ("eras", "housing_growth", "income_growth", 12),
    ("eras", "county_income_growth", "county_population_growth", 15),
    ("eras", "county_income", "county_income_growth", 20),
    ("eras", "temperature", "unemployment", 20),
    ("eras", "unemployment", "temperature", 10),
    ("eras", "income", "housing_growth", 25),
    ("eras", "housing_growth", "unemployment", 15),
    ("eras", "county_population_growth", "county_income", 10),
    ("turned", "unemployment", "housing_growth", 30),
    ("turned", "unemployment", "housing", 15),
    ("turned", "housing", "income", 30),
    ("turned", "income_growth", "unemployment", 20),
    ("turned", "county_income", "county_population", 30),
    ("turned", "county_income_growth", "county_population_growth", 12),
    ("turned", "income_growth", "temperature", 40),
    ("turned", "housing_growth", "temperature", 15),
    ("turned", "unemployment", "income", 10),
    ("turned", "county_population_growth", "county_income_growth", 20),
]


def pair_cases(folder: str, pairs=PAIRS) -> dict[str, Pair]:
    return {
        f"{kind}-{outcome}-on-{regressor}-{n}".replace("_", "-"): Pair(
            folder, kind, outcome, regressor, n
        )
        for kind, outcome, regressor, n in pairs
    }


@dataclass(frozen=True)
class OneState:
    """One state adopts a made-up law, for the last third of a random window."""

    folder: str
    outcome: str
    n_periods: int

    def __str__(self) -> str:
        return f"state {self.outcome} on one state's law, {self.n_periods} years"

    def __call__(self, rng: np.random.Generator) -> Draw:
        y = yearly(self.folder, self.outcome).to_numpy()
        first = rng.integers(y.shape[1] - self.n_periods + 1)
        states, periods = np.arange(len(y)), np.arange(self.n_periods)
        x = np.outer(states == rng.choice(states), periods >= 2 * self.n_periods / 3)
        return as_draw(y[:, first : first + self.n_periods], {"x": 1.0 * x}, states, "two-way")


def one_state_cases(folder: str, outcomes=("income", "unemployment")) -> dict[str, OneState]:
    return {f"one-state-{outcome}": OneState(folder, outcome, 24) for outcome in outcomes}
