"""Cases in which x really moves y, and cases with no dependence to find."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adaptive_cluster.simulation.designs import autoregressive, group_series

from ..draws import Draw, as_draw, event_dummies, gaps

BURN_IN = 50
_WORDS = {
    "lagged-outcome": "x is the lagged outcome",
    "omitted-lag": "x's lag is omitted",
    "feedback": "y moves the next x",
    "logit": "a logit with a lagged outcome, beside CR1",
    "staggered-law": "a staggered law builds up",
    "one-date-law": "a law with one date builds up",
    "event": "event time 3",
    "short-event": "event time 3, in too short a window",
    "several": "two more regressors",
    "unbalanced": "a fifth of the rows missing",
    "weighted": "lognormal weights",
    "volatility": "a shared volatility",
    "large": "without end",
    "cohorts": "by cohort",
    "pooled": "no entity effects",
    "dip": "a dip before adoption",
}


@dataclass(frozen=True)
class Effect:
    """x and the error are related at other lags, or a law's effect builds up."""

    design: str
    n_entities: int = 600
    n_clusters: int | None = None
    n_periods: int = 40
    twist: str = ""

    def __str__(self) -> str:
        clusters = f" in {self.n_clusters} clusters" if self.n_clusters else ""
        parts = [_WORDS[self.design], _WORDS.get(self.twist)]
        return "; ".join(
            [*filter(None, parts), f"N = {self.n_entities}{clusters}, T = {self.n_periods}"]
        )

    def __call__(self, rng: np.random.Generator) -> Draw:
        n, twist = self.n_entities, self.twist
        groups = np.arange(n) * (self.n_clusters or n) // n

        def fresh(rho):
            series = group_series(rng, groups, BURN_IN + self.n_periods, rho, 0.3)
            if twist == "volatility":
                series *= np.exp(0.5 * autoregressive(rng.normal(size=series[:1].shape), 0.9))
            return series

        if self.design == "logit":
            return self.logit(rng, groups, fresh)
        y, x = self.law(rng, groups, fresh) if "law" in self.design else self.dynamics(fresh)
        regressors = {"x": x}
        if "event" in twist:
            regressors = event_dummies(x, 5, 8 if twist == "event" else 5, x_at=3)
        if twist == "several":
            z, other = fresh(0.6), fresh(0.9)[:, BURN_IN:]
            regressors |= {"z": z[:, BURN_IN:], "other": other + 0.5 * x}
            y = y + z[:, BURN_IN:] + z[:, BURN_IN - 2 : -2]
        return as_draw(
            y,
            regressors,
            groups,
            "time" if twist == "pooled" else "two-way",
            seen=gaps(rng, y.shape) if twist == "unbalanced" else None,
            weights=rng.lognormal(size=n) if twist == "weighted" else None,
        )

    def dynamics(self, fresh):
        now, before = np.s_[:, BURN_IN:], np.s_[:, BURN_IN - 1 : -1]
        if self.design == "lagged-outcome":
            y = autoregressive(fresh(0), 0.5)
            return y[now], y[before]
        if self.design == "omitted-lag":
            x = fresh(0.6)
            return x[now] + x[before] + fresh(0.5)[now], x[now]
        y = fresh(0)
        return y[now], fresh(0.6)[now] + 0.7 * y[before]

    def law(self, rng, groups, fresh):
        n_groups, last = groups.max() + 1, self.n_periods
        dates = rng.integers(last // 4, 3 * last // 4, n_groups)
        if self.design == "one-date-law":
            dates[:] = last // 2
        dates[rng.permutation(n_groups)[round(0.6 * n_groups) :]] = 2 * last
        since = np.arange(last) - dates[groups, np.newaxis]
        effect = np.clip(since + 1, 0, last if self.twist == "large" else 8) / 4
        if self.twist == "cohorts":
            effect *= (dates[groups, np.newaxis] % 3) / 2
        elif self.twist == "dip":
            effect -= 0.5 * ((since >= -3) & (since < 0))
        return fresh(0.7)[:, BURN_IN:] + effect, 1.0 * (since >= 0)

    def logit(self, rng, groups, fresh):
        z, shocks = fresh(0.6), 1.7 * fresh(0)
        y = np.zeros(z.shape)
        for t in range(1, y.shape[1]):
            y[:, t] = 2 * y[:, t - 1] - 1 + 0.5 * z[:, t] + shocks[:, t] > 0
        entity, time = np.indices(y[:, BURN_IN:].shape).reshape(2, -1)
        exog = pd.DataFrame(
            {"const": 1, "x": y[entity, time + BURN_IN - 1], "z": z[entity, time + BURN_IN]}
        )
        outcome = y[:, BURN_IN:].ravel()
        return Draw(outcome, exog, entity, time, groups[entity], ({"x": 1.0},), logit=True)


@dataclass(frozen=True)
class Nothing:
    """Independent entities with an AR(0.8) outcome; half adopt a law, each on its own."""

    n_entities: int
    n_periods: int
    regressor: str
    leads: bool = False

    def __str__(self) -> str:
        x = "an AR(0.8)" if self.regressor == "series" else f"a law with {self.regressor}"
        tested = "; four leads together" if self.leads else ""
        return f"{x.replace('-', ' ')}{tested}; N = {self.n_entities}, T = {self.n_periods}"

    def __call__(self, rng: np.random.Generator) -> Draw:
        n, last = self.n_entities, self.n_periods
        y, x = (autoregressive(rng.standard_normal((n, last)), 0.8) for _ in range(2))
        if self.regressor != "series":
            first = max(last // 2, 5) if self.leads else last // 2
            dates = np.full(n, first)
            if self.regressor == "five-dates":
                dates += max(last // 10, 1) * rng.integers(-2, 3, n)
            dates[rng.permutation(n)[n // 2 :]] = last
            x = 1.0 * (np.arange(last) >= dates[:, np.newaxis])
        if not self.leads:
            return as_draw(y, {"x": x}, np.arange(n), "two-way")
        leads = tuple(f"lead{h}" for h in range(2, 6))
        return as_draw(y, event_dummies(x, 5, 5, x_at=0), np.arange(n), "two-way", tested=leads)


_DESIGNS = {
    "lagged-outcome": ("lagged-outcome", ""),
    "omitted-lag": ("omitted-lag", ""),
    "feedback": ("feedback", ""),
    "growing-law": ("staggered-law", ""),
    "one-date-law": ("one-date-law", ""),
    "growing-law-event": ("staggered-law", "event"),
    "one-date-law-event": ("one-date-law", "event"),
}


def _on_panels(panels: dict[str, tuple[int, int | None]]) -> dict[str, Effect]:
    return {
        f"{name}-{label}": Effect(design, *panel, twist=twist)
        for name, (design, twist) in _DESIGNS.items()
        for label, panel in panels.items()
    }


EFFECTS = _on_panels({"50": (50, None), "600": (600, None), "600-in-30": (600, 30)})
LARGE = _on_panels({"5000": (5000, None), "5000-in-250": (5000, 250)})

MORE_EFFECTS = {
    f"{name}-{label}": Effect(design, 300, n_clusters, n_periods, twist)
    for name, (design, n_periods, twist) in {
        "several": ("feedback", 40, "several"),
        "unbalanced": ("lagged-outcome", 40, "unbalanced"),
        "weighted": ("omitted-lag", 40, "weighted"),
        "volatility": ("lagged-outcome", 40, "volatility"),
        "short-lagged": ("lagged-outcome", 8, ""),
        "logit": ("logit", 40, ""),
        "unbalanced-law": ("staggered-law", 40, "unbalanced"),
        "weighted-law": ("staggered-law", 40, "weighted"),
        "short-law": ("staggered-law", 12, ""),
        "large-effect": ("staggered-law", 40, "large"),
        "effect-by-cohort": ("staggered-law", 40, "cohorts"),
        "short-window": ("one-date-law", 40, "short-event"),
        "no-entity-effects": ("lagged-outcome", 12, "pooled"),
        "dip-before-law": ("staggered-law", 40, "dip"),
    }.items()
    for label, n_clusters in (("300", None), ("300-in-20", 20))
}

NOTHING = {
    f"{regressor}{'-leads' * leads}-{n}x{n_periods}": Nothing(n, n_periods, regressor, leads)
    for leads in (False, True)
    for regressor in ("series", "one-date", "five-dates")[leads:]
    for n, n_periods in ((50, 11), (50, 30), (500, 8), (500, 30))
}
