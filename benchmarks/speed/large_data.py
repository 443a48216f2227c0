"""Fits to many people in few cells: on engines, on a cluster that loses a worker, and in memory.

    python -m benchmarks.speed.large_data [engines] [worker] [spark] [memory] [--folder DIR]

Needs the ``test`` and ``peers`` extras, Java for Spark, and 2 GB in the folder for Parquet files,
which later runs use again. Each contender has a process of its own, and the best of three calls
counts. Processor time and peak memory are those of the whole process. Every server is on loopback.
The exit status is 1 if a target is missed.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pandas as pd

import adaptive_cluster as ac

FORMULA = "np.log(wage) ~ law + age + female | state + year"
PANEL = {"entity": "state", "time": "year"}
STATES, YEARS, ROWS_IN_FILE = 51, 30, 1_000_000


def people(n, seed):
    fixed, rng = np.random.default_rng(0), np.random.default_rng([1, seed])
    shocks = fixed.normal(size=(STATES, YEARS)).cumsum(axis=1) / 50
    adopted, sizes = fixed.integers(5, 45, STATES), fixed.lognormal(size=STATES)
    state, t = rng.choice(STATES, n, p=sizes / sizes.sum()), rng.integers(0, YEARS, n)
    age, female, law = rng.integers(18, 66, n), rng.random(n) < 0.5, t >= adopted[state]
    mean = 2 + 0.02 * law + age / 100 - 0.1 * female + shocks[state, t]
    small = {"state": state, "law": law, "age": age, "female": female}
    return pd.DataFrame(
        {name: values.astype("int8") for name, values in small.items()}
        | {"year": (1990 + t).astype("int16"), "wage": rng.lognormal(mean, 0.6)}
    )


def files(folder, n_rows):
    paths = [folder / f"people-{j:03}.parquet" for j in range(n_rows // ROWS_IN_FILE)]
    for j, path in enumerate(paths):
        if not path.exists():
            people(ROWS_IN_FILE, j).to_parquet(path, row_group_size=125_000)
    return [str(path) for path in paths]


def default(frame):
    return figures(ac.ols(FORMULA, frame, **PANEL).fit("adaptive"))


def figures(res):
    return np.concatenate([res.params, res.bse, res.pvalues, [res.nobs]])


def products(columns):
    """Those of a constant, the outcome and the regressors."""
    pairs = combinations_with_replacement(columns, 2)
    return [(column,) for column in columns] + list(pairs)


def read_duckdb(paths):
    import duckdb

    return duckdb.read_parquet(paths)


def bare_duckdb(frame):
    terms = products(["y", "law::double", "age::double", "female::double"])
    sums = ", ".join(f"sum({' * '.join(term)})" for term in terms)
    return frame.project("*, ln(wage) as y").aggregate(f"count(*), {sums}", "state, year").df()


def read_polars(paths):
    import polars

    return polars.scan_parquet(paths)


def bare_polars(frame):
    import polars as pl

    terms = products(["wage", "law", "age", "female"])
    frame = frame.with_columns(pl.col("wage").log(), pl.col("law", "age", "female").cast(float))
    sums = [
        (pl.col(a) * pl.col(b[0]) if b else pl.col(a)).sum().alias(f"s{j}")
        for j, (a, *b) in enumerate(terms)
    ]
    return frame.group_by("state", "year").agg(pl.len(), *sums).collect(engine="streaming")


def read_dask(paths):
    import dask.dataframe

    return dask.dataframe.read_parquet(paths)


def bare_dask(frame):
    frame = frame.astype(dict.fromkeys(["law", "age", "female"], float))
    frame = frame.assign(wage=np.log(frame.wage), count=1)
    pairs = combinations_with_replacement(["wage", "law", "age", "female"], 2)
    frame = frame.assign(**{f"{a}*{b}": frame[a] * frame[b] for a, b in pairs})
    return frame.groupby(["state", "year"]).sum().compute()


ENGINES = {
    "DuckDB": (read_duckdb, bare_duckdb),
    "polars": (read_polars, bare_polars),
    "Dask": (read_dask, bare_dask),
}


def in_memory(n_rows):
    return people(n_rows, 0)


def cr1(data):
    return figures(ac.ols(FORMULA, data, **PANEL).fit("cluster"))


def pyfixest(data):
    import pyfixest as pf

    return pf.feols(FORMULA, data, vcov={"CRV1": "state"}).pvalue()


def _measured(call, read, source):
    data, runs = read(source), []
    for _ in range(3):
        start, used = time.perf_counter(), time.process_time()
        call(data)
        runs.append((time.perf_counter() - start, time.process_time() - used))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return np.append(np.min(runs, axis=0), peak)


def measured(label, call, read, source):
    """Seconds, processor seconds and MiB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found = pool.submit(_measured, call, read, source).result()
    print(f"{label:<42}{found[0]:7.2f} s{found[1]:7.2f} s CPU{found[2]:7.0f} MiB", flush=True)
    return found


def check(label, value, most):
    print(f"    {label}: {value:.3g} (at most {most:g}){'' if value <= most else '  MISSED'}")
    return value <= most


def engines(folder):
    small, large = files(folder, 10**7), files(folder, 10**8)
    for name, (read, bare) in ENGINES.items():
        tenth = measured(f"{name}, default, 10 million rows", default, read, small)
        ours = measured(f"{name}, default, 100 million rows", default, read, large)
        sums = measured(f"{name}, bare sums, 100 million rows", bare, read, large)
        yield check("MiB", ours[2], 1536)
        yield check("time over the bare sums'", ours[0] / sums[0], 3)
        yield check("processor time over the bare sums'", ours[1] / sums[1], 3)
        yield check("processor time for ten times the rows", ours[1] / tenth[1], 11)
        yield check("memory for ten times the rows", ours[2] / tenth[2], 1.1)


def memory(folder):
    ours, plain, peer = (
        measured(f"In memory, {call.__name__}, 10 million rows", call, in_memory, 10**7)
        for call in (default, cr1, pyfixest)
    )
    for j, what in enumerate(("time", "processor time")):
        yield check(f"{what} over CR1's", ours[j] / plain[j], 1.5)
        yield check(f"{what} over pyfixest's", ours[j] / peer[j], 0.5)
    yield check("memory over CR1's", ours[2] / plain[2], 1.5)


def difference(ours, theirs):
    return float(np.max(np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1e-6)))


def worker(folder):
    from distributed import Client, LocalCluster

    frame, killed = read_dask(files(folder, 3 * 10**7)), []
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
        expected, done = default(frame), threading.Event()
        victim = next(iter(cluster.workers.values()))

        def kill_once_it_holds_sums():
            while not done.wait(0.01):
                held = list(cluster.scheduler.workers[victim.worker_address].has_what)
                # The first pass only counts, and its tables are narrow.
                if sum(task.nbytes > 200_000 for task in held) >= 2:
                    killed.append(victim.pid)
                    os.kill(victim.pid, 9)
                    return

        killer = threading.Thread(target=kill_once_it_holds_sums)
        killer.start()
        try:
            found = default(frame)
        finally:
            done.set()
            killer.join()
    print(f"Dask, 30 million rows, {len(killed)} of 2 workers killed while it held sums")
    yield bool(killed) & check("change in the results", difference(found, expected), 1e-9)


def spark(folder):
    import pyarrow.parquet as pq
    from pyspark.sql import SparkSession

    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
    from people import CASES, messy

    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    builder = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")
    for name in ("spark.driver.host", "spark.driver.bindAddress"):
        builder = builder.config(name, "127.0.0.1")
    with builder.config("spark.sql.shuffle.partitions", "2").getOrCreate() as session:
        session.sparkContext.setLogLevel("ERROR")
        pq.write_table(table := messy(), path := str(folder / "messy.parquet"))
        print("Spark in local mode, against the rows in memory")
        for name, (formula, options) in CASES.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ac.AdaptiveClusterWarning)
                ours, theirs = (
                    figures(ac.ols(formula, data, **PANEL | options).fit("adaptive"))
                    for data in (session.read.parquet(path), table)
                )
            yield check(name, difference(ours, theirs), 1e-6)
        paths = files(folder, 10**7)
        start, ours = time.perf_counter(), default(session.read.parquet(*paths))
        label = f"10 million rows, in {time.perf_counter() - start:.0f} s"
        yield check(label, difference(ours, default(pd.read_parquet(paths))), 1e-6)


PARTS = {part.__name__: part for part in (engines, memory, worker, spark)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir(), "people"))
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    met = [passed for name in args.parts or PARTS for passed in PARTS[name](args.folder)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
