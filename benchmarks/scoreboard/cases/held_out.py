"""Cases that the default was not developed on. They are run once, when it is final."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from adaptive_cluster.simulation.designs import group_law, group_series

from ...data import read
from ..draws import Case, Draw, as_draw
from .pairs import APART
from .studies import Shocks

_STATES = "us_state_unemployment_monthly", "state", "division"
_COUNTRIES = "pwt_countries_annual", "isocode", "continent"
_WEATHER = "papers/djo", "code", "region"
# File, entity and group; then the column, and "log", "growth" (of the log) or "".
SERIES = {
    "participation": (*_STATES, "participation", ""),
    "job-growth": (*_STATES, "employment", "growth"),
    "divorce": ("papers/wolfers", "st", "division", "div_rate", ""),
    "teen-jobs": ("papers/mpdta", "countyreal", "state", "lemp", ""),
    "investment": (*_COUNTRIES, "csh_i", ""),
    "population-growth": (*_COUNTRIES, "pop", "growth"),
    "conflict": ("papers/nunn_qian", "risocode", "wb_region", "any_war", ""),
    "rainfall": (*_WEATHER, "wpre", ""),
    "heat": (*_WEATHER, "wtem", ""),
    "trade": ("papers/gravity", "pair", "Origin", "Euros", "log"),
}
WINDOWS = {
    "participation": 20,
    "job-growth": 30,
    "divorce": 25,
    "teen-jobs": 5,
    "investment": 30,
    "conflict": 25,
    "rainfall": 40,
    "trade": 8,
}
ERAS = [
    ("participation", "job-growth", 12),
    ("investment", "population-growth", 20),
    ("rainfall", "heat", 20),
]


@cache
def load(folder: str, name: str) -> tuple[pd.DataFrame, np.ndarray]:
    """(entity, year) means, with NaN where there is none, and each entity's group."""
    file, entity, group, column, form = SERIES[name]
    data = read(folder, file).rename(columns={"Year": "year"})
    if "month" in data:
        data["year"] = data["month"].str[:4].astype(int)
    if entity == "pair":
        data["pair"] = data["Origin"] + data["Destination"]
    wide = data.pivot_table(column, entity, "year")
    wide = np.log(wide) if form else wide
    wide = wide.diff(axis=1).iloc[:, 1:] if form == "growth" else wide
    return wide, pd.factorize(data.groupby(entity)[group].first()[wide.index])[0]


@dataclass(frozen=True)
class Placebo:
    """A random window of a real outcome, and a law or an AR(0.8) that its groups share."""

    folder: str
    outcome: str
    kind: str

    def __str__(self) -> str:
        outcome, group = self.outcome.replace("-", " "), SERIES[self.outcome][2].lower()
        return (
            f"{outcome} on a {self.kind} by {group.split('_')[-1]}, {WINDOWS[self.outcome]} years"
        )

    def __call__(self, rng: np.random.Generator) -> Draw:
        (wide, groups), n = load(self.folder, self.outcome), WINDOWS[self.outcome]
        first = rng.integers(wide.shape[1] - n + 1)
        y = wide.to_numpy()[:, first : first + n]
        law = self.kind == "law"
        x = group_law(rng, groups, n) if law else group_series(rng, groups, n, 0.8, 0.6)
        return as_draw(y, {"x": x}, groups, "two-way", seen=~np.isnan(y))


@dataclass(frozen=True)
class Eras:
    """Two real series from windows that start far apart; the regressor is reversed at random."""

    folder: str
    outcome: str
    regressor: str
    n_periods: int

    def __str__(self) -> str:
        pair = f"{self.outcome} on {self.regressor}".replace("-", " ")
        return f"{pair} of another era, {self.n_periods} years"

    def __call__(self, rng: np.random.Generator) -> Draw:
        (y, groups), (x, _) = (load(self.folder, name) for name in (self.outcome, self.regressor))
        starts = [side.columns.to_numpy()[: 1 - self.n_periods] for side in (y, x)]
        firsts = rng.choice(np.argwhere(np.abs(np.subtract.outer(*starts)) >= APART))
        y, x = (
            side.to_numpy()[:, first : first + self.n_periods]
            for side, first in zip((y, x.reindex(y.index)), firsts, strict=True)
        )
        x = x[:, :: rng.choice([-1, 1])]
        return as_draw(y, {"x": x}, groups, "two-way", seen=~np.isnan(x + y))


def nested_regions(rng):
    """Forty small regions lie in ten large ones; shocks are shared at both levels."""
    s = Shocks(rng, 160, 25, 10)
    small = np.arange(160) // 4
    x, y = (0.5 * s.shared(0.7) + s.by(small, 0.4) + s.own(0.4) for _ in range(2))
    return s.study(y, {"x": x})


def industry_by_region(rng):
    """Each of 12 regions has 12 industries, and both share shocks. Regions are the known groups."""
    s = Shocks(rng, 144, 20, 12)
    industry = np.arange(144) % 12
    x, y = (s.shared(0.5) + s.by(industry, 0.5) + s.own(0.5) for _ in range(2))
    return s.study(y, {"x": x})


def shifting_alliances(rng):
    """Halfway through, every entity joins another cluster. The first ones are known."""
    s = Shocks(rng, 150, 30, 15)
    later, early = rng.permutation(s.groups), np.arange(30) < 15
    x, y = (np.where(early, s.shared(0.6), s.by(later, 0.6)) + s.own(0.6) for _ in range(2))
    return s.study(y, {"x": x})


def regional_seasons(rng):
    """Quarterly data in which each cluster has its own seasons, of slowly changing size."""
    s = Shocks(rng, 120, 48, 15)
    angle = np.arange(48) * np.pi / 2
    x, y = (
        s.shared(0.95) * np.cos(angle) + s.shared(0.95) * np.sin(angle) + 1.5 * s.own(0.3)
        for _ in range(2)
    )
    return s.study(y, {"x": x})


def repealed_laws(rng):
    """Each cluster's law comes and goes."""
    s = Shocks(rng, 200, 24, 25)
    return s.study(s.mixed(0.8, 0.25), {"x": 1.0 * (s.shared(0.9) > 0.3)})


def skewed_dose(rng):
    """A law whose dose is lognormal by cluster, and an outcome with a unit root."""
    s = Shocks(rng, 180, 15, 30)
    return s.study(s.mixed(0.2, 0.3).cumsum(axis=1), {"x": s.law() * np.exp(0.7 * s.trait())})


def rare_events(rng):
    """Outcome and regressor are dummies for events that strike whole clusters now and then."""
    s = Shocks(rng, 240, 30, 30)
    x, y = (1.0 * (s.mixed(0.4, 0.6) > 1.3) for _ in range(2))
    return s.study(y, {"x": x})


def one_large_cluster(rng):
    """A fifth of the entities share shocks, and the rest are independent."""
    s = Shocks(rng, 150, 40, 150)
    s.groups = np.maximum(s.groups - 29, 0)
    return s.study(s.mixed(0.5, 0.4), {"x": s.mixed(0.5, 0.4)})


def lagged_spillover(rng):
    """A cluster's shock reaches its members after zero, one or two periods."""
    s = Shocks(rng, 180, 32, 15)
    window = rng.integers(3, size=(180, 1)) + np.arange(30)
    x, y = (np.take_along_axis(s.mixed(0.3, 0.5), window, axis=1) for _ in range(2))
    return s.study(y, {"x": x})


INVENTED = (
    nested_regions,
    industry_by_region,
    shifting_alliances,
    regional_seasons,
    repealed_laws,
    skewed_dose,
    rare_events,
    one_large_cluster,
    lagged_spillover,
)


def held_out_cases(folder: str = "") -> dict[str, Case]:
    real = {f"{y}-{kind}": Placebo(folder, y, kind) for y in WINDOWS for kind in ("law", "series")}
    real |= {f"eras-{y}-on-{x}": Eras(folder, y, x, n) for y, x, n in ERAS}
    invented = {design.__name__.replace("_", "-"): design for design in INVENTED}
    return {
        name: Case(name, "held-out", design, needs_data=name in real)
        for name, design in (real | invented).items()
    }
