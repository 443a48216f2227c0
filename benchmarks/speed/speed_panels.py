"""Panels as people have them, from the data frame to the summary, beside pyfixest's CR1.

    python benchmarks/speed/speed_panels.py DATA_FOLDER [DESIGN ...]

DATA_FOLDER holds us_county_income_annual.csv.gz (BEA table CAINC1: fips, state, year, population,
income_pc). Times and memory are taken as in speed.py. The exit status says whether CR1 agreed
with pyfixest's and every target was met.
"""

import argparse
import contextlib
import io
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from speed import isolated, measure
from speed_cases import formula, panel, slopes, standard

import adaptive_cluster as ac

METHODS = {
    "CR1": ("cluster", {"groups": "cluster"}),
    "CR2": ("cluster", {"groups": "cluster", "inference": "cr2"}),
    "default": ("adaptive", {}),
}


def weighted():
    frame = standard(0.2)
    return frame.assign(weight=np.random.default_rng(1).lognormal(size=5000)[frame["entity"]])


def industries():
    """Industries are drawn at random, so they cut across the clusters."""
    frame = standard(0.2)
    return frame.assign(industry=np.random.default_rng(1).integers(40, size=5000)[frame["entity"]])


def firms(n_regressors=10):
    frame = panel(20_000, 30, n_regressors, 20_000)
    rng = np.random.default_rng(1)
    entry, stay = rng.integers(15, size=20_000), rng.integers(3, 30, size=20_000)
    age = frame["time"] - entry[frame["entity"]]
    return frame[(age >= 0) & (age < stay[frame["entity"]])].reset_index(drop=True)


def counties(folder):
    """Thirty states adopt a made-up law; the dummies run from 10 years before to 10 after."""
    income = pd.read_csv(Path(folder, "us_county_income_annual.csv.gz"))
    state, names = pd.factorize(income["state"])
    rng = np.random.default_rng(1)
    adopted = rng.integers(1980, 2008, size=len(names)).astype(float)
    adopted[rng.permutation(len(names))[30:]] = np.nan
    since = np.clip(income["year"] - adopted[state], -10, 10)
    events = {f"x{j + 10}": 1.0 * (since == j) for j in range(-10, 11) if j != -1}
    columns = {"entity": income["fips"], "time": income["year"], "cluster": state}
    return pd.DataFrame(
        {**columns, "weight": income["population"], "y": np.log(income["income_pc"]), **events}
    )


def workers(n_workers=100_000, n_firms=10_000):
    """Firms lie on a ring, and each year a tenth of the workers move by up to 30 places."""
    frame = panel(n_workers, 10, 1, n_workers)
    rng, shape = np.random.default_rng(1), (n_workers, 10)
    moves = rng.integers(1, 31, shape) * rng.choice([-1, 1], shape) * (rng.random(shape) < 0.1)
    moves[:, 0] = rng.integers(n_firms, size=n_workers)
    return frame.assign(firm=moves.cumsum(axis=1).ravel() % n_firms)


@dataclass(frozen=True)
class Design:
    """`targets` bound each method's time over pyfixest's, which takes `lsmr` where it is faster."""

    title: str
    data: Callable
    targets: dict[str, float]
    effects: tuple = ("entity", "time")
    lsmr: bool = False


def designs(folder):
    usual = {"CR1": 0.5, "CR2": 3, "default": 3}
    by_industry = ("entity", ["industry", "time"])
    return {
        "balanced": Design("standard panel", standard, {**usual, "default": 1}),
        "missing": Design("20% of rows missing", partial(standard, 0.2), usual),
        "weighted": Design("the same, weighted", weighted, usual),
        "industries": Design("the same, industry by period", industries, usual, by_industry),
        "firms": Design("20,000 firms, 10 regressors", firms, usual),
        "counties": Design("counties, 20 event dummies", partial(counties, folder), usual),
        "workers": Design(
            "workers and firms", workers, {"CR1": 1}, ("entity", "firm", "time"), lsmr=True
        ),
    }


def ours(data, effects, method):
    weights = "weight" if "weight" in data else None
    model = ac.ols(
        formula(data), data, entity="entity", time="time", absorb=list(effects), weights=weights
    )
    results = model.fit(*METHODS[method])
    str(results.summary())
    return results.bse[slopes(data)].to_numpy()


def pyfixest(data, effects, lsmr):
    import pyfixest as pf

    solver = {}
    if lsmr:  # The solver of within-py, whose name changed in pyfixest 0.60.
        is_new = hasattr(pf, "LsmrDemeaner")
        solver = {"demeaner": pf.LsmrDemeaner()} if is_new else {"demeaner_backend": "rust-cg"}
    absorbed = " + ".join(name if isinstance(name, str) else "^".join(name) for name in effects)
    fit = pf.feols(
        f"{formula(data)} | {absorbed}",
        data,
        vcov={"CRV1": "cluster"},
        weights="weight" if "weight" in data else None,
        **solver,
    )
    with contextlib.redirect_stdout(io.StringIO()):
        fit.summary()
    return fit.se()[slopes(data)].to_numpy()


def race(design):
    """Print a line for each method; return whether CR1 agrees and the targets are met."""

    def run(call, **options):
        return isolated(measure, design.data, partial(call, effects=design.effects, **options))

    def report(method, seconds, memory, verdict=""):
        line = f"{design.title:30} {method:9} {seconds:8.3f} {seconds / peer_seconds:6.2f}"
        print(f"{line} {memory:6.0f} {verdict}", flush=True)

    peer_errors, peer_seconds, memory = run(pyfixest, lsmr=design.lsmr)
    report("pyfixest", peer_seconds, memory)
    passed, times = True, {}
    for method in dict.fromkeys([*design.targets, "default"]):
        errors, times[method], memory = run(ours, method=method)
        if method in design.targets:
            target = f"<= {design.targets[method]:g}"
            met = times[method] <= design.targets[method] * peer_seconds
        else:
            target = f"{times[method] / times['CR1']:.1f} times our CR1, <= 5 and 4 GiB"
            met = times[method] <= 5 * times["CR1"] and memory <= 4096
        # By default pyfixest stops removing the effects at about six digits.
        agree = method != "CR1" or np.allclose(errors, peer_errors, 1e-4, 0)
        verdict = f"{target} {'met' if met else 'MISSED'}{'' if agree else ', errors DIFFER'}"
        report(method, times[method], memory, verdict)
        passed = passed and met and agree
    return passed


def more_regressors():
    print(f"\n{'firms, 3 to 30 regressors':30} {'seconds':>16} {'ratio':>6}")
    for method in METHODS:
        call = partial(ours, effects=("entity", "time"), method=method)
        few, many = (isolated(measure, partial(firms, k), call)[1] for k in (3, 30))
        print(f"{method:30} {few:7.3f} {many:8.3f} {many / few:6.1f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("designs", nargs="*", help=f"any of {', '.join(designs(''))}, regressors")
    arguments = parser.parse_args()
    known = designs(arguments.folder)
    names = arguments.designs or [*known, "regressors"]
    print(f"{'design':30} {'method':9} {'seconds':>8} {'ratio':>6} {'MiB':>6} target")
    passed = [race(known[name]) for name in names if name != "regressors"]
    if "regressors" in names:
        more_regressors()
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
