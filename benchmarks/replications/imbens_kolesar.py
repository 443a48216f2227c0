"""Reproduce Imbens and Kolesár's table of the coverage of 95% intervals with few clusters.

    python -m benchmarks.replications.imbens_kolesar [--draws 10000] [--jobs 1] [--seed 0]

Prints the table in reStructuredText, with the published figures in brackets, as they appear in
Ivan Canay's lecture "Cluster Covariance Estimation". The exit status is 1 if a cell is more than
1.5 points off, as one may be by chance with few draws.
"""

import argparse
import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import adaptive_cluster as ac
from adaptive_cluster._util.parallel import repeat

TOLERANCE = 1.5
SIZES = {
    "I": [30] * 10,
    "II": [30] * 5,
    "III": [10] * 5 + [50] * 5,
    "IV": [30] * 10,
    "V": [30] * 10,
}
PUBLISHED = pd.DataFrame.from_dict(
    {
        "CR0, normal": [84.7, 73.9, 79.6, 85.7, 81.7],
        "CR0, t(G - 1)": [89.5, 86.9, 85.2, 90.2, 86.4],
        "CR1, normal": [86.7, 78.8, 81.9, 87.6, 83.6],
        "CR1, t(G - 1)": [91.1, 90.3, 87.2, 91.8, 88.1],
        "CR2, normal": [89.2, 84.7, 87.2, 89.1, 87.7],
        "CR2, t(G - 1)": [93.0, 93.3, 91.3, 92.8, 91.4],
        "CR2, Satterthwaite": [94.4, 95.3, 94.4, 94.2, 96.6],
    },
    orient="index",
    columns=list(SIZES),
)


def covers(design, rng):
    """Whether each of the seven intervals holds the true slope, which is zero."""
    n_groups = len(SIZES[design])
    groups = np.repeat(np.arange(n_groups), SIZES[design])
    shared_x, shared_error = rng.standard_normal((2, n_groups))[:, groups]
    own_x, own_error = rng.standard_normal((2, len(groups)))
    x = np.sqrt(2) * shared_x if design == "V" else shared_x + own_x
    y = shared_error + own_error * (np.sqrt(0.9) * x if design == "IV" else 1)

    model = ac.PanelOLS(y, np.column_stack([np.ones(len(x)), x]))
    critical = special.ndtri(0.975), special.stdtrit(n_groups - 1, 0.975)
    covered = []
    for inference in ("cr0", "cr1", "cr2"):
        res = model.fit("cluster", {"groups": groups, "inference": inference})
        covered += list(abs(res.tvalues.iloc[1]) <= np.array(critical))
    lower, upper = res.conf_int().iloc[1]
    return [*covered, lower <= 0 <= upper]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=10_000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    ours = pd.DataFrame(index=PUBLISHED.index)
    for number, design in enumerate(SIZES):
        seed = len(SIZES) * args.seed + number
        draws = repeat(partial(covers, design), args.draws, seed, n_jobs=args.jobs, task=design)
        ours[design] = 100 * np.mean(draws, axis=0)

    cells = ours.map("{:.1f}".format) + PUBLISHED.map(" [{:.1f}]".format)
    print(".. csv-table::\n   :header: Interval, " + ", ".join(SIZES) + "\n")
    for name, row in cells.iterrows():
        print(f'   "{name}", ' + ", ".join(row))
    gaps = (ours - PUBLISHED).abs().to_numpy()
    print(
        f"\n{np.sum(gaps <= TOLERANCE)} of {gaps.size} cells are within {TOLERANCE} points; the "
        f"largest gap is {gaps.max():.2f} ({args.draws:,} draws for each design)."
    )
    return int(gaps.max() > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
