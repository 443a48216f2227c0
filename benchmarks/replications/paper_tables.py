"""Reproduce Tables 1 to 4 of "Panel Data with Unknown Clusters" (arXiv:2106.05503).

    python -m benchmarks.replications.paper_tables [--draws 2000] [--jobs 1] [--seed 0]

Prints each table in reStructuredText, with the paper's figures in brackets, and then checks the
agreement. The exit status is 1 if a check fails, as one may by chance with few draws.
"""

import argparse
import sys
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import adaptive_cluster as ac
from adaptive_cluster._util.parallel import repeat
from adaptive_cluster.simulation import paper_panel, purity

CELLS = pd.MultiIndex.from_tuples(product((5, 10, 25), (50, 200), (100, 200)), names=list("qNT"))
LEVEL = 0.10
NULLS = {"Table 2": 1.0, "Table 3": 0.95, "Table 4": 0.9}
RECOVERY = ["Least purity", "Mean purity", "Clusters found"]
TESTS = ["Oracle ART", "Oracle CCE", "Found ART", "Found CCE", "BCL"]
COLUMNS = pd.MultiIndex.from_tuples([*product(["Table 1"], RECOVERY), *product(NULLS, TESTS)])

# A line for each cell: three columns of Table 1, then five of each of Tables 2, 3 and 4.
PUBLISHED = """
.890 .962   4.924  .053 .181 .053 .199 .007  .172 .369 .147 .390 .069  .447 .757 .387 .769 .400
.980 .995   4.956  .076 .184 .074 .187 .009  .301 .541 .287 .540 .096  .715 .935 .688 .936 .661
.542 .730   3.319  .073 .197 .032 .265 .008  .176 .405 .072 .456 .097  .501 .808 .183 .822 .465
.847 .944   4.598  .076 .197 .053 .212 .005  .302 .558 .228 .572 .127  .725 .952 .534 .949 .695
1    1     25.133  .094 .134 .237 .207 .005  .447 .507 .628 .614 .168  .911 .938 .954 .961 .730
1    1     10.130  .110 .139 .114 .140 .006  .662 .728 .668 .730 .238  .991 .994 .990 .994 .949
.998 1     31.775  .113 .147 .310 .187 .010  .510 .568 .662 .616 .206  .943 .960 .962 .970 .800
.997 1      9.994  .100 .141 .100 .140 .007  .733 .783 .733 .783 .291  .998 .999 .998 .999 .968
1    1     48.580  .096 .111 .176 .187 .010  .713 .733 .820 .822 .348  .999 .999 1    1    .976
1    1     38.264  .099 .116 .153 .145 .001  .939 .948 .961 .967 .611  1    1    1    1    1
1    1    198.279  .105 .114 .453 .442 .009  .832 .844 .965 .966 .504  1    1    1    1    .994
1    1     35.782  .100 .119 .206 .132 .002  .975 .980 .961 .982 .780  1    1    1    1    1
"""
PAPER = pd.DataFrame(np.loadtxt(PUBLISHED.splitlines()), CELLS, COLUMNS)


def one_draw(cell, rng):
    """One panel's entry in every column. A test that a lone cluster rules out does not reject."""
    panel = paper_panel(*cell, rng=rng)
    hypotheses = np.ones((len(NULLS), 1)), list(NULLS.values())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ac.InferenceWarning)
        options = {"method": "threshold", "inference": "cr1"}
        model = ac.ols("y ~ 1", panel, entity="entity", time="time")
        found = model.fit("adaptive", options, use_t=False)
        again = found.get_robustcov_results
        several = found.clusters.n_clusters > 1
        fits = [
            again("cluster", groups="cluster", inference="art", rng=rng),
            again("cluster", groups="cluster", use_t=False),
            again("cluster", groups=found.clusters, inference="art", rng=rng) if several else found,
            found,
            again("bcl"),
        ]
        rejected = np.array([fit.t_test(hypotheses).pvalue <= LEVEL for fit in fits])
    truth = panel.cluster.to_numpy()[:: cell[2]]
    return [*purity(found.clusters, truth), *rejected.T.ravel()]


def simulate(n_draws, seed, n_jobs):
    means = [
        np.mean(
            repeat(
                partial(one_draw, cell),
                n_draws,
                seed * len(CELLS) + i,
                n_jobs=n_jobs,
                task=str(cell),
            ),
            axis=0,
        )
        for i, cell in enumerate(CELLS)
    ]
    return pd.DataFrame(means, CELLS, COLUMNS)


def as_rst(ours, paper):
    """A simple table of our figures, each with the paper's in brackets."""
    table = CELLS.to_frame(index=False).astype(str)
    for name in ours:
        digits = 1 if name == "Clusters found" else 3
        pairs = zip(ours[name], paper[name], strict=True)
        table[name] = [f"{a:.{digits}f} ({b:.{digits}f})" for a, b in pairs]
    widths = [max(len(name), *map(len, table[name])) for name in table]
    rule = ["=" * width for width in widths]
    rows = [rule, table.columns, rule, *table.to_numpy(), rule]
    return "\n".join(" ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def checks(ours):
    """Each measure of agreement, and whether it is met."""
    oracle = COLUMNS[COLUMNS.get_level_values(1).str.startswith("Oracle")]
    gap = (ours[oracle] - PAPER[oracle]).abs().max(axis=None)
    count = "Table 1", "Clusters found"
    error = (ours[count] / PAPER[count] - 1).abs()
    long, close = error.xs(200, level="T").max(), (error.xs(100, level="T") <= 0.5).sum()
    return {
        f"Oracle columns: largest gap {gap:.3f} (at most 0.05)": gap <= 0.05,
        f"Clusters found, T = 200: largest error {long:.1%} (at most 15%)": long <= 0.15,
        f"Clusters found, T = 100: {close} of 6 cells within 50% (at least 4)": close >= 4,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=2000, help="panels for each cell")
    parser.add_argument("--jobs", type=int, default=1, help="processes; the result is the same")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    ours = simulate(arguments.draws, arguments.seed, arguments.jobs)
    for table in COLUMNS.unique(level=0):
        print(f"{table}\n\n{as_rst(ours[table], PAPER[table])}\n")
    results = checks(ours)
    for check, met in results.items():
        print(f"{check}: {'met' if met else 'MISSED'}")
    return 0 if all(results.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
