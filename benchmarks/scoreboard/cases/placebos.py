"""Placebos: simulated or real outcomes, and made-up regressors that do not move them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from adaptive_cluster.simulation.designs import autoregressive, group_law, group_series

from ...data import read
from ..draws import Draw, as_draw, gaps

_WORDS = {
    "n_clusters": "G = {}",
    "n_entities": "N = {}",
    "n_periods": "T = {}",
    "rho": "AR({})",
    "cluster_rho": "the cluster's series is AR({})",
    "share": "share {}",
    "factor": "clusters load {} on one series",
    "effects": {"": "no effects", "time": "time effects", "two-way": "two-way effects"},
    "regressor": {
        "law": "a staggered law",
        "constant": "a mean",
        "common": "one x for all",
        "before-after": "one step for all",
        "trait": "x is constant over time",
        "trait-trend": "x is a trait times a trend",
        "one-date": "a law with one date",
        "one-treated": "one treated cluster",
        "two-treated": "two treated clusters",
    },
    "twist": {
        "negative": "entities load +1 or -1 on their cluster",
        "volatility": "a shared volatility",
        "heteroskedastic": "lognormal entity scales",
        "random-effects": "random entity effects",
        "trends": "random walks with drift",
        "crossed": "x's groups cross the errors'",
        "moving-slope": "the slope moves over time",
        "three": "two more regressors, in other groups",
        "joint": "three regressors tested together",
        "missing": "a fifth of the rows missing",
        "unequal": "cluster k's size is as 1/k",
        "heavy-tails": "t(3) shocks",
        "ring": "no blocks: five neighbours on a ring",
    },
}


@dataclass(frozen=True)
class Simulated:
    """x and y are independent draws of a cluster's series plus an entity's."""

    n_clusters: int = 10
    n_entities: int = 100
    n_periods: int = 100
    rho: float = 0.2
    cluster_rho: float | None = None
    share: float = 0.5
    effects: str = "entity"
    regressor: str = "series"
    factor: float = 0.0
    twist: str = ""

    def __str__(self) -> str:
        changed = {name: v for name, v in vars(self).items() if v != getattr(Simulated, name)}
        parts = [
            _WORDS[name][value] if isinstance(value, str) else _WORDS[name].format(value)
            for name, value in changed.items()
        ]
        return "; ".join(parts) or "the base case"

    def __call__(self, rng: np.random.Generator) -> Draw:
        shape, groups = (self.n_entities, self.n_periods), self.groups
        loadings = rng.choice([-1, 1], (shape[0], 1)) if self.twist == "negative" else 1
        y = self.series(rng, groups, loadings)
        if self.twist == "volatility":
            y *= np.exp(0.69 * autoregressive(rng.standard_normal((1, shape[1])), 0.9))
        elif self.twist == "heteroskedastic":
            y *= np.exp(rng.standard_normal((shape[0], 1)))
        elif self.twist == "random-effects":
            y += rng.standard_normal((shape[0], 1))
        elif self.twist == "trends":
            drift = rng.standard_normal((shape[0], 1)) + rng.standard_normal((shape[0], 1))[groups]
            y = np.cumsum(y + 0.2 * drift, axis=1)
        assigned = np.arange(shape[0]) % self.n_clusters if self.twist == "crossed" else groups
        regressors = {"x": self.draw_regressor(rng, assigned, loadings)}
        if self.twist == "moving-slope":
            y += 0.5 * regressors["x"] * autoregressive(rng.standard_normal((1, shape[1])), 0.2)
        if self.twist in ("three", "joint"):
            regressors["crossed"] = self.series(rng, np.arange(shape[0]) % 7, 1)
            regressors["coarse"] = self.series(rng, groups // 2, 1)
        return as_draw(
            y,
            regressors,
            groups,
            self.effects,
            seen=gaps(rng, shape) if self.twist == "missing" else None,
            tested=tuple(regressors) if self.twist == "joint" else None,
        )

    @property
    def groups(self) -> np.ndarray:
        if self.twist != "unequal":
            return np.arange(self.n_entities) * self.n_clusters // self.n_entities
        shares = np.cumsum(1 / np.arange(1, self.n_clusters + 1))
        places = (np.arange(self.n_entities) + 0.5) / self.n_entities
        return np.searchsorted(shares / shares[-1], places)

    def series(self, rng, groups, loadings) -> np.ndarray:
        def draw(n_rows, rho):
            shape = n_rows, self.n_periods
            heavy = self.twist == "heavy-tails"
            shocks = rng.standard_t(3, shape) / 3**0.5 if heavy else rng.standard_normal(shape)
            return autoregressive(shocks, rho)

        rho = self.rho if self.cluster_rho is None else self.cluster_rho
        if self.twist == "ring":
            own = draw(self.n_entities, rho)
            shared = sum(np.roll(own, step, axis=0) for step in range(5)) / 5**0.5
        else:
            shared = draw(groups.max() + 1, rho)[groups]
            shared = self.factor * draw(1, rho) + (1 - self.factor**2) ** 0.5 * shared
        own = draw(self.n_entities, self.rho)
        return self.share**0.5 * loadings * shared + (1 - self.share) ** 0.5 * own

    def draw_regressor(self, rng, groups, loadings) -> np.ndarray:
        if self.regressor == "series":
            return self.series(rng, groups, loadings)
        if self.regressor == "constant":
            return np.ones((self.n_entities, self.n_periods))
        periods = np.arange(self.n_periods)
        if self.regressor == "common":
            return self.series(rng, groups, loadings)[np.zeros(self.n_entities, dtype=int)]
        if self.regressor == "before-after":
            return np.tile(1.0 * (periods >= self.n_periods // 2), (self.n_entities, 1))
        if self.regressor in ("trait", "trait-trend"):
            path = periods if self.regressor == "trait-trend" else np.ones(self.n_periods)
            return np.outer(self.series(rng, groups, loadings)[:, 0], path)
        law = group_law(rng, groups, self.n_periods)
        treated = np.unique(groups[law[:, -1] > 0])
        if self.regressor == "one-date":
            return np.outer(law[:, -1], law[groups == treated[0]][0])
        if self.regressor in ("one-treated", "two-treated"):
            chosen = rng.permutation(treated)[: 1 + (self.regressor == "two-treated")]
            return law * np.isin(groups, chosen)[:, np.newaxis]
        return law


@dataclass(frozen=True)
class Real:
    """A real outcome, and a placebo that is assigned by the panel's named groups."""

    folder: str
    panel: str
    kind: str

    def __str__(self) -> str:
        _, entity, time, _, group, lag, _ = PANELS[self.panel]
        outcome = f"{self.panel}{' growth' * bool(lag)}, by {entity} and {time}"
        return f"{outcome}; a {self.kind} by {group.replace('_', ' ')}"

    def __call__(self, rng: np.random.Generator) -> Draw:
        y, groups = load(self.folder, self.panel)
        if self.kind == "law":
            x = group_law(rng, groups, y.shape[1])
        else:
            x = group_series(rng, groups, y.shape[1], 0.9, 0.5)
        return as_draw(y, {"x": x}, groups, "two-way")


# File, entity, time, outcome, groups, lag of the log growth (None for levels), last periods.
PANELS = {
    "housing": ("us_state_housing_quarterly", "state", "quarter", "hpi", "division", 1, 117),
    "unemployment": (
        "us_state_unemployment_monthly", "state", "month", "unemp_rate", "division", None, 240
    ),
    "temperature": (
        "us_state_temperature_monthly", "state", "month", "anomaly_f", "climate_region", None, 240
    ),
    "income": ("us_state_income_annual", "state", "year", "income_pc", "division", 1, 0),
    "industry": (
        "us_industry_employment_monthly", "series", "month", "employed", "supersector", 12, 0
    ),
    "stocks": ("sp500_returns_daily", "ticker", "day", "ret", "sector", None, 0),
    "retail": ("aus_retail_monthly", "series", "month", "turnover", "industry", 12, 200),
    "countries": ("pwt_countries_annual", "isocode", "year", "rgdpna", "continent", 1, 0),
}  # fmt: skip


@cache
def load(folder: str, panel: str) -> tuple[np.ndarray, np.ndarray]:
    """The (entity, period) outcome of a panel, and each entity's group."""
    file, entity, time, outcome, group, lag, last = PANELS[panel]
    data = read(folder, file)
    wide = data.pivot(index=entity, columns=time, values=outcome)
    if panel == "stocks":
        wide = wide.iloc[::3, :250].clip(-0.2, 0.2)
    y = wide.to_numpy()
    y = y if lag is None else np.log(y[:, lag:] / y[:, :-lag])
    return y[:, -last:], pd.factorize(data.groupby(entity)[group].first()[wide.index])[0]


_LAW = {"n_clusters": 20, "rho": 0.8, "effects": "two-way"}
_MEAN = {"regressor": "constant", "effects": ""}

SIMULATED = {
    "base": Simulated(),
    "few": Simulated(5),
    "pairs": Simulated(50),
    "independent": Simulated(100),
    "persistent": Simulated(rho=0.9),
    "weak": Simulated(share=0.15),
    "weak-persistent": Simulated(share=0.15, rho=0.9),
    "short": Simulated(n_periods=30),
    "heavy-tails": Simulated(twist="heavy-tails"),
    "common-volatility": Simulated(twist="volatility"),
    "unequal": Simulated(twist="unequal"),
    "time-effects": Simulated(5, n_periods=400, effects="two-way"),
    "staggered": Simulated(regressor="law", **_LAW),
    "ring": Simulated(rho=0.9, effects="two-way", twist="ring"),
    "factor": Simulated(factor=0.6),
    "slow": Simulated(rho=0, cluster_rho=0.9),
    "three-regressors": Simulated(twist="three"),
    "joint-test": Simulated(twist="joint"),
    "missing-rows": Simulated(twist="missing"),
    "weak-mean": Simulated(share=0.1, **_MEAN),
}

STRESS = {
    "negative-loadings": Simulated(twist="negative"),
    "heteroskedastic": Simulated(effects="two-way", twist="heteroskedastic"),
    "trends": Simulated(regressor="law", effects="two-way", twist="trends"),
    "crossed-law": Simulated(regressor="law", twist="crossed", **_LAW),
    "law-missing-rows": Simulated(regressor="law", twist="missing", **_LAW),
    "one-date": Simulated(regressor="one-date", **_LAW),
    "two-treated": Simulated(regressor="two-treated", **_LAW),
    "one-treated": Simulated(regressor="one-treated", **_LAW),
    "three-clusters": Simulated(3, rho=0.7),
    "two-entities": Simulated(1, 2),
    "eight-entities": Simulated(4, 8, effects="two-way"),
    "moving-slope": Simulated(100, rho=0.7, twist="moving-slope"),
    "persistent-factor": Simulated(rho=0.9, factor=0.6),
    "slow-weak": Simulated(rho=0, cluster_rho=0.9, share=0.2),
    "slow-law": Simulated(20, 100, 60, 0, 0.9, 0.2, "two-way", "law"),
    "common-regressor": Simulated(rho=0.7, factor=0.6, regressor="common"),
    "before-after": Simulated(rho=0.7, factor=0.6, regressor="before-after"),
    "national-series": Simulated(1, 40, 40, 0.7, share=0.7, regressor="common"),
    "national-step": Simulated(1, 40, 40, 0.5, share=0.7, regressor="before-after"),
    "trait": Simulated(rho=0.7, regressor="trait", effects="time", twist="random-effects"),
    "trait-trend": Simulated(n_periods=30, regressor="trait-trend", **_LAW),
    "random-effects-mean": Simulated(factor=0.6, twist="random-effects", **_MEAN),
    "slow-weak-mean": Simulated(rho=0, cluster_rho=0.9, share=0.1, **_MEAN),
}

LENGTHS = {
    f"{name}-{n_periods}": Simulated(n_periods=n_periods, **options)
    for name, options in {"base": {}, "persistent": {"rho": 0.9}, "mean": _MEAN}.items()
    for n_periods in (6, 10, 15, 20, 25, 50)
}

# The paper's series have unit innovations, not unit variance, which no test or cluster notices.
PAPER = {
    f"q{q}-n{n}-t{t}": Simulated(q, n, t, **_MEAN)
    for q in (5, 10, 25)
    for n in (50, 200)
    for t in (100, 200)
}


def real_cases(folder: str) -> dict[str, Real]:
    return {f"{p}-{kind}": Real(folder, p, kind) for p in PANELS for kind in ("law", "series")}
