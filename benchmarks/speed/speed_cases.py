"""The work that speed.py times: the data, our call, and each peer's call.

A contender takes the data and returns numbers that must agree with ours, or None if it
computes something else. Peers are imported where they are used, so that our memory
figures do not include them.
"""

import json
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import adaptive_cluster as ac


@dataclass(frozen=True)
class Case:
    """`target` bounds our time over the first peer's."""

    title: str
    data: Callable
    ours: Callable
    peers: dict[str, Callable]
    target: float
    tolerance: float = 1e-6


@dataclass(frozen=True)
class SelfTimed:
    """An answer from another program, which times its own work to leave out its start-up."""

    answer: list[float]
    seconds: float


def panel(n_entities, n_periods, n_regressors, n_clusters, missing=0.0):
    """Outcome and regressors are independent, and half of each is shared within a cluster."""
    rng = np.random.default_rng(0)
    cluster = np.arange(n_entities) * n_clusters // n_entities
    columns = {
        "entity": np.repeat(np.arange(n_entities), n_periods),
        "time": np.tile(np.arange(n_periods), n_entities),
        "cluster": np.repeat(cluster, n_periods),
    }
    for name in ["y", *(f"x{j + 1}" for j in range(n_regressors))]:
        values = rng.standard_normal((n_entities, n_periods))
        values += rng.standard_normal((n_clusters, n_periods))[cluster]
        columns[name] = values.ravel()
    frame = pd.DataFrame(columns, copy=False)
    return frame[rng.random(len(frame)) >= missing].reset_index(drop=True) if missing else frame


def formula(data):
    return "y ~ " + " + ".join(slopes(data))


def slopes(data):
    return [name for name in data.columns if name.startswith("x")]


def ours(data, effects, cov_type="cluster", **options):
    if cov_type == "cluster":
        options["groups"] = "cluster"
    absorbed = {f"{name}_effects": True for name in effects}
    model = ac.ols(formula(data), data, entity="entity", time="time", **absorbed)
    return model.fit(cov_type, options).pvalues[slopes(data)].to_numpy()


def pyfixest(data, effects, vcov="CRV1"):
    import pyfixest as pf

    plain = {"ssc": pf.ssc(k_adj=False, G_adj=False)} if vcov == "CRV3" else {}
    model = f"{formula(data)} | {' + '.join(effects)}"
    return pf.feols(model, data, vcov={vcov: "cluster"}, **plain).pvalue().to_numpy()


def linearmodels(data):
    from linearmodels import PanelOLS
    from scipy import stats

    indexed = data.set_index(["entity", "time"])
    model = PanelOLS(indexed["y"], indexed[slopes(data)], entity_effects=True, time_effects=True)
    fit = model.fit(
        cov_type="clustered",
        clusters=indexed["cluster"],
        debiased=False,
        auto_df=False,
        count_effects=False,
    )
    # Our small-sample convention, applied to its uncorrected statistics.
    n, groups = len(data), data["cluster"].nunique()
    factor = groups / (groups - 1) * (n - 1) / (n - len(slopes(data)) - data["time"].nunique())
    return 2 * stats.t.sf(np.abs(fit.tstats) / np.sqrt(factor), groups - 1)


def in_r(data, package, call):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        data.to_csv(path, index=False)
        script = (
            f"suppressMessages(library({package})); d <- read.csv(commandArgs(TRUE)); "
            f"f <- {formula(data)}; s <- system.time(p <- {call})[['elapsed']]; "
            "cat('[', paste(sprintf('%.15g', c(s, p[-1])), collapse = ','), ']')"
        )
        run = subprocess.run(["Rscript", "-e", script, path], capture_output=True, check=True)
    seconds, *answer = json.loads(run.stdout)
    return SelfTimed(answer, seconds)


def our_wild(data):
    options = {"groups": "cluster", "inference": "wild", "n_resamples": 9999}
    return ac.ols(formula(data), data).fit("cluster", options).t_test("x1").pvalue


def wildboottest(data):
    import statsmodels.formula.api as smf
    from wildboottest.wildboottest import wildboottest

    model = smf.ols(formula(data), data)
    table = wildboottest(model, B=9999, cluster=data["cluster"], param="x1", seed=1, show=False)
    return float(table["p-value"].iloc[0])


def statsmodels(data):
    import statsmodels.formula.api as smf

    fit = smf.ols(formula(data), data).fit(cov_type="cluster", cov_kwds={"groups": data["cluster"]})
    return fit.pvalues.to_numpy()


def threshold_products(data):
    """One entity-by-entity product for each bandwidth and block, and one for the whole sample."""
    series = data["y"].to_numpy().reshape(data["entity"].nunique(), -1)
    n_periods = series.shape[1]
    blocks = np.array_split(series, int(np.ceil(np.log(n_periods))), axis=1)
    product = np.empty((len(series), len(series)))
    for block in [*blocks * int(np.sqrt(n_periods)), series]:
        np.matmul(block, block.T.copy(), out=product)


def tiled_product(data, tile=2500):
    series = data["y"].to_numpy().reshape(data["entity"].nunique(), -1)
    product, right = np.empty((tile, tile)), series.copy()
    for i in range(0, len(series), tile):
        for j in range(0, len(series), tile):
            np.matmul(series[i : i + tile], right[j : j + tile].T, out=product)


def unchecked(function):
    """For a yardstick that answers another question."""
    return partial(_discard, function)


def _discard(function, data):
    function(data)


BOTH = ("entity", "time")
standard = partial(panel, 5000, 200, 3, 50)
our_cr1, peer_cr1 = partial(ours, effects=BOTH), partial(pyfixest, effects=BOTH)
our_adaptive = partial(ours, effects=BOTH, cov_type="adaptive")

CASES = {
    "cr1": Case(
        "CR1, standard panel",
        standard,
        our_cr1,
        {"pyfixest": peer_cr1, "linearmodels": linearmodels},
        0.5,
    ),
    "cr1-missing": Case(
        "CR1, 20% of rows missing", partial(standard, 0.2), our_cr1, {"pyfixest": peer_cr1}, 1
    ),
    "adaptive": Case(
        "adaptive, standard panel", standard, our_adaptive, {"pyfixest CR1": unchecked(peer_cr1)}, 3
    ),
    "cr2-small": Case(
        "CR2, 10,000 rows, 10 clusters",
        partial(panel, 100, 100, 3, 10),
        partial(ours, effects=(), inference="cr2"),
        {
            "R estimatr": partial(
                in_r, package="estimatr", call="lm_robust(f, d, clusters = cluster)$p.value"
            ),
            "R clubSandwich": partial(
                in_r,
                package="clubSandwich",
                call="coef_test(lm(f, d), 'CR2', cluster = d$cluster)$p_Satt",
            ),
        },
        0.01,
    ),
    "cr2": Case(
        "CR2, standard panel",
        standard,
        partial(our_cr1, inference="cr2"),
        {"our CR1": unchecked(our_cr1)},
        3,
    ),
    "cr3": Case(
        "CR3, 100,000 rows, entity effects",
        partial(panel, 1000, 100, 3, 50),
        partial(ours, effects=["entity"], inference="cr3"),
        {"pyfixest": partial(pyfixest, effects=["entity"], vcov="CRV3")},
        0.05,
    ),
    "wild": Case(
        "wild p-value, 100,000 rows",
        partial(panel, 1000, 100, 3, 50),
        our_wild,
        {"wildboottest": wildboottest},
        0.2,
        tolerance=0.03,
    ),
    "threshold": Case(
        "threshold, 2,000 by 200",
        partial(panel, 2000, 200, 1, 50),
        partial(ours, effects=["entity"], cov_type="adaptive", method="threshold", inference="cr1"),
        {"its matrix products": threshold_products},
        5,
    ),
    "large": Case(
        "adaptive, 50,000 by 200",
        partial(panel, 50_000, 200, 1, 500),
        our_adaptive,
        {"one tiled product": tiled_product},
        8,
    ),
    "small": Case(
        "adaptive, 50 by 100",
        partial(panel, 50, 100, 1, 10),
        partial(ours, effects=(), cov_type="adaptive"),
        {"smf.ols, clustered": unchecked(statsmodels)},
        3,
    ),
}

_wild = partial(ours, effects=BOTH, inference="wild")
_pairs = partial(ours, effects=["entity"], inference="pairs")

# Each is a small and a ten times larger job, as (data, call).
SCALING = {
    "CR1, periods 200 to 2,000": [(partial(panel, 2000, t, 3, 50), our_cr1) for t in (200, 2000)],
    "CR1, entities 2,000 to 20,000": [
        (partial(panel, n, 200, 3, 50), our_cr1) for n in (2000, 20_000)
    ],
    "CR2, entities 2,000 to 20,000": [
        (partial(panel, n, 200, 3, 50), partial(our_cr1, inference="cr2")) for n in (2000, 20_000)
    ],
    "adaptive, periods 200 to 2,000": [
        (partial(panel, 1000, t, 1, 50), our_adaptive) for t in (200, 2000)
    ],
    "adaptive, entities 1,000 to 10,000": [
        (partial(panel, n, 200, 1, 50), our_adaptive) for n in (1000, 10_000)
    ],
    "wild, resamples 100,000 to 1,000,000": [
        (partial(panel, 100, 100, 1, 50), partial(_wild, n_resamples=b)) for b in (10**5, 10**6)
    ],
    "pairs, resamples 100,000 to 1,000,000": [
        (partial(panel, 100, 100, 1, 50), partial(_pairs, n_resamples=b)) for b in (10**5, 10**6)
    ],
}
