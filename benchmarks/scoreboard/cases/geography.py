"""Cases in which no grouping is right: real outcomes, and regressors that are smooth in space."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from adaptive_cluster.simulation.designs import autoregressive

from ...data import read
from ..draws import Draw, as_draw, event_dummies

# File, entity, time, outcome, whether to take logs, and the ending of the periods to keep.
OUTCOMES = {
    "income": ("us_state_income_annual", "state", "year", "income_pc", True, ""),
    "unemployment": ("us_state_unemployment_monthly", "state", "month", "unemp_rate", False, "-01"),
    "housing": ("us_state_housing_quarterly", "state", "quarter", "hpi", True, "Q1"),
    "county": ("us_county_income_annual", "fips", "year", "income_pc", True, ""),
}
REGRESSORS = {
    "series": "an AR(0.9) field",
    "diffusion": "a law that spreads",
    "one-date": "a regional law with one date",
    "shift-share": "a field times one AR(0.9)",
}
_TWISTS = {
    "": "",
    "growing": "; its effect builds up",
    "event": "; event time 3",
    "leads": "; four leads together",
}


@dataclass(frozen=True)
class Places:
    """An (entity, year) outcome; each entity's division or state, and latitude and longitude."""

    y: np.ndarray
    groups: np.ndarray
    coordinates: np.ndarray
    field_root: np.ndarray


@cache
def centres(folder: str, entity: str) -> pd.DataFrame:
    """Latitude and longitude in the 48 contiguous states, by "state" or by "fips"."""
    counties = read(folder, "us_county_income_annual")
    counties = counties.groupby("fips", as_index=False)["state"].first()
    counties = counties.merge(read(folder, "us_county_coordinates"))
    counties = counties[~counties["state"].isin(["AK", "HI", "DC"])]
    return counties.groupby(entity)[["lat", "lon"]].mean()


@cache
def load_places(folder: str, outcome: str) -> Places:
    file, entity, time, column, logs, ending = OUTCOMES[outcome]
    where = centres(folder, entity)[:: 6 if entity == "fips" else 1]
    data = read(folder, file)
    data = data[data[time].astype(str).str.endswith(ending)]
    y = data.pivot(index=entity, columns=time, values=column).reindex(where.index).dropna()
    where = where.loc[y.index]
    groups = data.groupby(entity)["state" if entity == "fips" else "division"].first()[y.index]

    lat, lon = np.radians(where.to_numpy()).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    distance = 6371 * np.arccos((points @ points.T).clip(-1, 1))
    np.fill_diagonal(distance, 0)
    root = np.linalg.cholesky(np.exp(-distance / (300 if entity == "fips" else 600)))
    values = np.log(y.to_numpy()) if logs else y.to_numpy()
    return Places(values, pd.factorize(groups)[0], where.to_numpy(), root)


@dataclass(frozen=True)
class Geography:
    """A random window of a real outcome. `twist` adds a growing effect, or tests four leads."""

    folder: str
    outcome: str
    regressor: str
    n_periods: int
    twist: str = ""

    def __str__(self) -> str:
        outcome = "county income" if self.outcome == "county" else f"state {self.outcome}"
        x, twist = REGRESSORS[self.regressor], _TWISTS[self.twist]
        return f"{outcome} on {x}, {self.n_periods} years{twist}"

    def __call__(self, rng: np.random.Generator) -> Draw:
        places = load_places(self.folder, self.outcome)
        first = rng.integers(places.y.shape[1] - self.n_periods + 1)
        y, x = places.y[:, first : first + self.n_periods], self.draw_regressor(rng, places)
        regressors, tested = {"x": x}, None
        if self.twist == "growing":
            within = y - y.mean(axis=0) - y.mean(axis=1, keepdims=True) + y.mean()
            y = y + within.std() * np.minimum(x.cumsum(axis=1), 8) / 4
        elif self.twist in ("event", "leads"):
            regressors = event_dummies(x, 5, 5, x_at=3)
            tested = tuple(f"lead{h}" for h in range(2, 6)) if self.twist == "leads" else None
        return as_draw(y, regressors, places.groups, "two-way", tested=tested)

    def draw_regressor(self, rng: np.random.Generator, places: Places) -> np.ndarray:
        periods = np.arange(self.n_periods)
        fields = places.field_root @ rng.standard_normal((len(places.y), self.n_periods))
        v = fields[:, :1]
        if self.regressor == "series":
            return autoregressive(fields, 0.9)
        if self.regressor == "diffusion":
            return 1.0 * (periods >= self.n_periods * (0.25 + special.ndtr(v - v.mean())))
        if self.regressor == "one-date":
            return 1.0 * (v > np.median(v)) * (periods >= self.n_periods / 2)
        return v * autoregressive(rng.standard_normal((1, self.n_periods)), 0.9)


def geography_cases(folder: str, lengths: tuple[int, ...]) -> dict[str, Geography]:
    return {
        f"{outcome}-{regressor}-{n_periods}": Geography(folder, outcome, regressor, n_periods)
        for n_periods in lengths
        for outcome in OUTCOMES
        for regressor in REGRESSORS
    }


def dynamic_geography_cases(folder: str) -> dict[str, Geography]:
    return {
        f"{outcome}-{regressor}-{twist}": Geography(folder, outcome, regressor, 20, twist)
        for twist in ("growing", "event", "leads")
        for outcome in ("unemployment", "county")
        for regressor in ("diffusion", "one-date")
    }
