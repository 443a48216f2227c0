"""Size and interval length when dependence is read from places or from other outcomes.

    python -m benchmarks.methods.spatial --data FOLDER cross-sections

--help lists the tables. Lengths are means of the ratio to HC1 in a cross-section, and to
clustering by entity in a panel.
"""

import argparse
import warnings
from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats

import adaptive_cluster as ac
from adaptive_cluster._util.parallel import repeat
from adaptive_cluster.panel.coordinates import distances, read_places
from adaptive_cluster.panel.rows import Rows

from ..scoreboard.cases import geography

REGRESSORS = ("independent", "by state", 100, 300)


@cache
def load_counties(folder):
    """Every third mainland county: its complete outcomes, state and coordinates, and distances."""
    data = pd.read_csv(f"{folder}/us_county_changes.csv.gz")
    data = data.merge(pd.read_csv(f"{folder}/us_county_coordinates.csv.gz"))
    data = data[~data["stfips"].isin([2, 15])].iloc[::3]
    outcomes = data.drop(columns=["fips", "stfips", "lat", "lon"]).dropna(axis=1).to_numpy()
    places = read_places(Rows(data), ["lat", "lon"])
    points = places.points[places.of_rows.codes]
    states, where = pd.factorize(data["stfips"])[0], data[["lat", "lon"]].to_numpy()
    return stats.zscore(outcomes), states, where, distances(points, points, True)


@cache
def field_root(folder, reach):
    return np.linalg.cholesky(np.exp(-load_counties(folder)[3] / reach))


@dataclass(frozen=True)
class CrossSection:
    """y on x, which are independent. Each is a kind that `variable` knows, or a field's reach."""

    folder: str
    x: str | int
    y: str | int = "real"
    twist: str = ""
    n_outcomes: int = 85

    def variable(self, kind, rng):
        outcomes, states, where, _ = load_counties(self.folder)
        noise = rng.standard_normal(len(states))
        if kind == "real":
            return rng.choice(outcomes, axis=1)
        if kind == "rare":
            field = self.variable(300, rng)
            return 1.0 * (field > np.quantile(field, 0.93))
        named = {"independent": noise, "by state": noise[states], "latitude": where[:, 0]}
        return named[kind] if kind in named else field_root(self.folder, kind) @ noise

    def __call__(self, rng):
        outcomes, states, where, _ = load_counties(self.folder)
        outcomes = outcomes[:, rng.permutation(outcomes.shape[1])]
        x, y = self.variable(self.x, rng), outcomes[:, 0]
        y = y if self.y == "real" else self.variable(self.y, rng)
        others = outcomes[:, 1 : 1 + self.n_outcomes]
        if self.twist in ("moved", "all three"):
            others = others + np.outer(x, rng.normal(0, 0.5, others.shape[1]))
        if self.twist in ("correlated", "all three"):
            others = others + others[:, np.arange(others.shape[1]) // 5 * 5]
        if self.twist in ("missing", "all three"):
            others = np.where(rng.random(others.shape) < 0.2, np.nan, others)
        if self.twist == "varying slope":
            y = y + 0.5 * x * self.variable(300, rng)
        weights = np.exp(rng.standard_normal(len(y))) if self.twist == "weights" else None
        absorb = [states] if self.twist == "state effects" else None
        exog = pd.DataFrame({"x": x} if absorb else {"const": 1.0, "x": x})
        return ac.PanelOLS(y, exog, weights=weights, absorb=absorb), states, where, others


@dataclass(frozen=True)
class TrueClusters:
    """600 entities whose x, y and 40 other outcomes share 30% of their variance in a cluster."""

    n_clusters: int
    n_moved: int

    def __call__(self, rng):
        groups = np.arange(600) % self.n_clusters
        values = 0.3**0.5 * rng.standard_normal((self.n_clusters, 42))[groups]
        values += 0.7**0.5 * rng.standard_normal(values.shape)
        y, x, others = values[:, 0], values[:, 1], values[:, 2:]
        others[:, : self.n_moved] += x[:, np.newaxis]
        return ac.PanelOLS(y, pd.DataFrame({"const": 1.0, "x": x})), groups, None, others


@dataclass(frozen=True)
class Panel:
    """A case of the scoreboard's geography, with its coordinates."""

    case: geography.Geography

    def __call__(self, rng):
        draw = self.case(rng)
        where = geography.load_places(self.case.folder, self.case.outcome).coordinates
        return draw.model, draw.groups, where[draw.entity], None


def thresholded_multiple_outcomes(model, others):
    """The error of TMO (DellaVigna, Imbens, Kim and Ritzwoller), for a slope beside a constant."""
    solve = np.linalg.pinv(model.exog)
    resid = stats.zscore(others - model.exog @ (solve @ others))
    z = np.arctanh(np.corrcoef(resid).clip(-0.999999, 0.999999))
    pairs = z[np.triu_indices(len(z), 1)]
    sizes = np.sort(np.abs(pairs))[::-1]
    sigma = stats.iqr(pairs) / 1.349
    excess = np.arange(len(sizes)) / len(sizes) - 4 * special.ndtr(-sizes / sigma)
    scores = solve[-1] * (model.endog - model.exog @ (solve @ model.endog))
    return np.sqrt(max(scores @ (np.abs(z) > sizes[np.argmax(excess)]) @ scores, 0))


def one_draw(case, methods, rng):
    """The estimate, and each method's half length; NaN counts as a rejection."""
    model, groups, where, others = case(rng)
    options = {
        "plain": ("HC1", {}) if others is not None else ("cluster", {}),
        "CR2 by group": ("cluster", {"groups": groups, "inference": "cr2"}),
        "Conley 500": ("conley", {"coordinates": where, "cutoff": 500}),
        "SCPC": ("scpc", {"coordinates": where}),
        "coordinates": ("adaptive", {"coordinates": where}),
        "outcomes": ("adaptive", {"outcomes": others}),
        "time alone": ("adaptive", {}),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ac.AdaptiveClusterWarning)
        row = {"estimate": abs(model.fit().params["x"])}
        for name in ("plain", *methods):
            if name == "TMO":
                row[name] = 1.96 * thresholded_multiple_outcomes(model, others)
            else:
                row[name] = np.ptp(model.fit(*options[name]).t_test("x").conf_int()) / 2
    return row


def tables(folder):
    """Each table's cases and methods."""

    def panels(n_periods):
        return {
            f"{outcome}, {x}": Panel(geography.Geography(folder, outcome, x, n_periods))
            for outcome, x in product(geography.OUTCOMES, geography.REGRESSORS)
        }

    hard = [
        (1000, "real"),
        ("rare", "real"),
        ("real", 300),
        ("latitude", 300),
        (1000, 1000),
        ("by state", "by state"),
        (300, "independent"),
        (300, "real", "weights"),
        (300, "real", "state effects"),
        ("independent", "real", "varying slope"),
    ]
    twists = ("moved", "correlated", "missing", "all three")
    spatial = ["Conley 500", "SCPC", "coordinates"]
    return {
        "cross-sections": (
            {x: CrossSection(folder, x) for x in REGRESSORS},
            ["CR2 by group", *spatial, "TMO", "outcomes"],
        ),
        "hard": ({str(case): CrossSection(folder, *case) for case in hard}, spatial),
        "short-panels": (panels(4), ["SCPC", "coordinates"]),
        "panels-10": (panels(10), ["time alone", "coordinates"]),
        "panels-30": (panels(30), ["time alone", "coordinates"]),
        "other-outcomes": (
            {f"{t}, {x}": CrossSection(folder, x, twist=t) for t, x in product(twists, REGRESSORS)},
            ["outcomes"],
        ),
        "true-clusters": (
            {
                f"{n} clusters, {moved} moved": TrueClusters(n, moved)
                for n, moved in product((5, 12, 40, 150), (0, 10, 40))
            },
            ["CR2 by group", "outcomes"],
        ),
        "how-many": (
            {
                f"{n}, {x}": CrossSection(folder, x, n_outcomes=n)
                for n, x in product((5, 10, 20, 40, 60), REGRESSORS)
            },
            ["outcomes"],
        ),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=list(tables("")))
    parser.add_argument("--data", required=True)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--methods", nargs="+")
    parser.add_argument("--only", default="", help="keep the cases whose names hold this")
    args = parser.parse_args()
    cases, methods = tables(args.data)[args.table]
    methods, sizes, lengths = args.methods or methods, {}, {}
    for seed, (name, case) in enumerate(cases.items()):
        if args.only not in str(name):
            continue
        draws = pd.DataFrame(repeat(partial(one_draw, case, methods), args.draws, seed))
        estimates = draws.pop("estimate")
        sizes[name] = 1 - draws.ge(estimates, axis=0).mean()
        lengths[name] = draws.div(draws["plain"], axis=0).mean().drop("plain")
        lengths[name]["needed"] = (estimates / draws["plain"]).quantile(0.95)
    sizes = pd.DataFrame(sizes).T
    sizes.loc["mean"] = sizes.mean()
    both = {"size": sizes.round(3), "length": pd.DataFrame(lengths).T.round(2)}
    print(pd.concat(both, axis=1).to_string())


if __name__ == "__main__":
    main()
