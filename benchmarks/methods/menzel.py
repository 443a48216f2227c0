"""Coverage of 95% intervals for the mean of a two-way array, by Menzel's bootstrap.

    python -m benchmarks.methods.menzel [--draws 2000] [--resamples 399] [--size 50] [--jobs 1]

Prints the table in reStructuredText. The exit status is 1 unless, in the first three designs,
pivotal BS-S covers between 0.92 and 0.98 and pivotal BS-C no less often.
"""

import argparse
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import adaptive_cluster as ac
from adaptive_cluster._util.parallel import repeat

# The part of each cell that comes from its row's effect a and its column's effect g.
DESIGNS = {
    "additive": lambda a, g: a + g,
    "no dependence": lambda a, g: 0 * (a + g),
    "product": lambda a, g: a * g,
    # As much variance from each effect as from the noise: where selection is hardest.
    "weak additive": lambda a, g: (a + g) / np.sqrt(len(a)),
}
CHECKED = ["additive", "no dependence", "product"]
METHODS = {
    f"{variant} {'pivotal' if pivotal else 'plain'}": {"variant": variant, "pivotal": pivotal}
    for pivotal in (True, False)
    for variant in ("BS-N", "BS-S", "BS-C")
}


def covers(design, size, n_resamples, rng):
    """Whether each method's interval, and the two-way sandwich's, holds the true mean of zero."""
    y = DESIGNS[design](rng.standard_normal((size, 1)), rng.standard_normal(size))
    y = y + rng.standard_normal((size, size))
    row, column = np.indices(y.shape).reshape(2, -1)
    model = ac.PanelOLS(y.ravel(), np.ones((y.size, 1)), entity=row, time=column)
    draws = {"n_resamples": n_resamples, "rng": int(rng.integers(2**32))}
    with warnings.catch_warnings():
        # Warnings excuse nothing here, and a missing interval counts as a miss.
        warnings.simplefilter("ignore", ac.InferenceWarning)
        fits = [model.fit("menzel", {**options, **draws}) for options in METHODS.values()]
        fits.append(model.fit("cluster", {"groups": [row, column]}))
    return [lower <= 0 <= upper for lower, upper in (res.conf_int().iloc[0] for res in fits)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--resamples", type=int, default=399)
    parser.add_argument("--size", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    table = pd.DataFrame(index=[*METHODS, "two-way CR1"])
    for number, design in enumerate(DESIGNS):
        draw = partial(covers, design, args.size, args.resamples)
        seed = len(DESIGNS) * args.seed + number
        table[design] = np.mean(repeat(draw, args.draws, seed, n_jobs=args.jobs, task=design), 0)

    print(".. csv-table::\n   :header: Method, " + ", ".join(DESIGNS) + "\n")
    for name, row in table.iterrows():
        print(f"   {name}, " + ", ".join(row.map("{:.3f}".format)))
    selected, conservative = table.loc["BS-S pivotal", CHECKED], table.loc["BS-C pivotal", CHECKED]
    checks = {
        "Pivotal BS-S covers between 0.92 and 0.98": selected.between(0.92, 0.98).all(),
        "Pivotal BS-C covers no less often": (conservative >= selected).all(),
    }
    print()
    for claim, holds in checks.items():
        print(f"{claim}: {'yes' if holds else 'NO'}")
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main())
