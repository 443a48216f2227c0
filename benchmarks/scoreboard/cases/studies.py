"""Whole studies: several regressors, and a hypothesis that is a contrast of them."""

from dataclasses import dataclass, replace

import numpy as np

from adaptive_cluster.simulation.designs import autoregressive, group_law, group_series

from ..draws import Draw, as_draw, event_dummies, gaps

SUM = [{"x": 1.0, "z": 1.0}]


@dataclass
class Shocks:
    """Fresh AR(1) series of unit variance, for entities in equal clusters."""

    rng: np.random.Generator
    n_entities: int
    n_periods: int
    n_clusters: int

    def __post_init__(self):
        self.groups = np.arange(self.n_entities) * self.n_clusters // self.n_entities

    def by(self, labels: np.ndarray, rho: float) -> np.ndarray:
        shocks = self.rng.standard_normal((labels.max() + 1, self.n_periods))
        return autoregressive(shocks, rho)[labels]

    def shared(self, rho: float) -> np.ndarray:
        return self.by(self.groups, rho)

    def own(self, rho: float) -> np.ndarray:
        return self.by(np.arange(self.n_entities), rho)

    def mixed(self, rho: float, share: float) -> np.ndarray:
        return group_series(self.rng, self.groups, self.n_periods, rho, share)

    def trait(self) -> np.ndarray:
        """(entity, 1) one draw by cluster."""
        return self.rng.standard_normal((self.n_clusters, 1))[self.groups]

    def law(self) -> np.ndarray:
        return group_law(self.rng, self.groups, self.n_periods)

    def study(self, y, regressors, **options) -> Draw:
        return as_draw(y, regressors, self.groups, "two-way", **options)


def two_measures(rng):
    """The sum of two noisy measures of one series that a cluster shares."""
    s = Shocks(rng, 300, 30, 15)
    shared = s.shared(0.6)
    regressors = {name: shared + 0.3 * s.own(0.6) for name in "xz"}
    return s.study(s.mixed(0.6, 0.12), regressors, tested=SUM)


def subgroup_slope(rng):
    """The slope in the half of the clusters whose errors are dependent."""
    s = Shocks(rng, 400, 30, 40)
    x, odd = s.shared(0.6), s.groups[:, np.newaxis] % 2
    y = np.where(odd, s.mixed(0.6, 0.2), 2 * s.own(0.6))
    return s.study(y, {"x": x, "z": x * odd}, tested=SUM)


def triple_difference(rng):
    """A state's law covers half of ten kinds; entity, state-year and kind-year effects."""
    s = Shocks(rng, 300, 14, 30)
    kind = np.arange(300) % 10
    covered = kind < 5
    y = 0.5 * s.by(2 * s.groups + covered, 0.8) + s.shared(0.8) + s.own(0.5)
    draw = as_draw(y, {"x": s.law() * covered[:, np.newaxis]}, s.groups, "entity")
    by_year = [labels * 14 + draw.time for labels in (draw.groups, kind[draw.entity])]
    return replace(draw, keywords=draw.keywords | {"absorb": by_year})


def repeated_surveys(rng):
    """A staggered law, with about 13 new people in each cell."""
    s = Shocks(rng, 40, 16, 10)
    cells = s.study(0.5 * s.mixed(0.8, 0.5), {"x": s.law()})
    return as_survey(rng, cells, 1 + rng.poisson(12, len(cells.y)))


def as_survey(rng, cells: Draw, counts: np.ndarray) -> Draw:
    """Each row becomes `counts` people, with noise of their own."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return replace(
        cells,
        y=cells.y[rows] + rng.standard_normal(len(rows)),
        exog=cells.exog.iloc[rows].reset_index(drop=True),
        **{name: getattr(cells, name)[rows] for name in ("entity", "time", "groups")},
    )


def crisis(rng):
    """Clusters share one shock, which lasts for three periods."""
    s = Shocks(rng, 300, 30, 20)
    during = np.isin(np.arange(30) - rng.integers(28), range(3))
    x, y = (s.own(0.5) + 1.5 * s.trait() * during for _ in range(2))
    return s.study(y, {"x": x})


def regional_trends(rng):
    """Clusters share a trend and nothing else."""
    s = Shocks(rng, 300, 20, 20)
    x, y = (s.own(0.3) + s.trait() * np.linspace(-1, 1, 20) for _ in range(2))
    return s.study(y, {"x": x})


def joint_measures(rng):
    """Two measures tested together, though only their sum is shared."""
    return replace(two_measures(rng), tested=({"x": 1.0}, {"z": 1.0}))


def difference_of_measures(rng):
    """Their difference is not shared, so it needs no widening."""
    return replace(two_measures(rng), tested=({"x": 1.0, "z": -1.0},))


def joint_eight(rng):
    """Eight regressors tested together: two are shared, and six are not."""
    s = Shocks(rng, 200, 25, 25)
    regressors = {f"x{k}": s.mixed(0.6, 0.8 * (k < 2)) for k in range(8)}
    return s.study(s.mixed(0.6, 0.4), regressors, tested=list(regressors))


def event_average(rng):
    """The mean of an event study's six effects after adoption."""
    s = Shocks(rng, 200, 24, 25)
    regressors = event_dummies(s.law(), 4, 5, x_at=0)
    after = {name: 1 / 6 for name in regressors if "lead" not in name}
    return s.study(s.mixed(0.8, 0.3), regressors, tested=[after])


def event_leads(rng):
    """The same study's three leads, tested together."""
    return replace(event_average(rng), tested=tuple({f"lead{h}": 1.0} for h in (2, 3, 4)))


def sum_of_lags(rng):
    """The sum of a shared regressor's five lags."""
    s = Shocks(rng, 150, 34, 15)
    x = s.mixed(0.3, 0.6)
    regressors = {f"x{k}": x[:, 4 - k : 34 - k] for k in range(5)}
    y = 0.5 * s.shared(0.9) + s.own(0.2)
    return s.study(y[:, 4:], regressors, tested=[dict.fromkeys(regressors, 1.0)])


def uncentred_quadratic(rng):
    """A quadratic's slope, one standard deviation above a mean that is far from zero."""
    s = Shocks(rng, 200, 25, 20)
    x = 20 + s.mixed(0.5, 0.6)
    return s.study(s.mixed(0.5, 0.3), {"x": x, "z": x**2}, tested=[{"x": 1.0, "z": 42.0}])


def unbalanced_interaction(rng):
    """A law's effect where an entity's trait is one; a fifth of the rows are missing."""
    s = Shocks(rng, 240, 20, 24)
    law, y = s.law(), s.mixed(0.7, 0.3)
    regressors = {"x": law, "z": law * rng.normal(1, 0.5, (240, 1))}
    return s.study(y, regressors, tested=SUM, seen=gaps(rng, y.shape))


def weighted_sum(rng):
    """The sum of two measures, with lognormal weights and missing rows."""
    s = Shocks(rng, 200, 20, 20)
    shared, y = s.shared(0.6), s.mixed(0.6, 0.3)
    regressors = {name: shared + 0.5 * s.own(0.6) for name in "xz"}
    weights = rng.lognormal(size=200)
    return s.study(y, regressors, tested=SUM, seen=gaps(rng, y.shape), weights=weights)


def rotating_panel(rng):
    """Each entity is seen for eight periods of thirty."""
    s = Shocks(rng, 600, 30, 20)
    seen = np.isin(np.arange(30) - rng.integers(23, size=(600, 1)), range(8))
    return s.study(s.mixed(0.6, 0.2), {"x": s.mixed(0.6, 0.6)}, seen=seen)


def _named(*designs):
    return {design.__name__.replace("_", "-"): design for design in designs}


STUDIES = _named(
    two_measures, subgroup_slope, triple_difference, repeated_surveys, crisis, regional_trends
)
CONTRASTS = _named(
    joint_measures,
    difference_of_measures,
    joint_eight,
    event_average,
    event_leads,
    sum_of_lags,
    uncentred_quadratic,
    unbalanced_interaction,
    weighted_sum,
    rotating_panel,
)
