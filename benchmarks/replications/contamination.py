"""Set contamination_bias against published values, on Project STAR and Fryer and Levitt's data.

    python -m benchmarks.replications.contamination DATA

DATA is a folder with star_kindergarten.csv (the STAR extract of the Stata package multe) and
fryer_levitt.csv.gz (the data set fl of the R package multe). Exits with 1 if a value is missed.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

import adaptive_cluster as ac

COLUMNS = ["coef", "own", "bias", "bias_min", "bias_max", "ate", "one_at_a_time", "common"]
# Goldsmith-Pinkham, Hull and Kolesár's table, as shown in Peter Hull's "On Weights and Clusters".
STAR = pd.DataFrame(
    [
        [5.357, 5.202, 0.155, -1.654, 1.670, 5.561, 5.295, 5.563],
        [0.177, 0.360, -0.183, -1.529, 1.530, 0.070, 0.263, -0.003],
    ],
    index=["small", "aide"],
    columns=COLUMNS,
)
STAR_ERRORS = pd.DataFrame(
    [
        [0.778, 0.778, 0.160, 0.185, 0.187, 0.763, 0.775, 0.764],
        [0.720, 0.714, 0.149, 0.176, 0.177, 0.708, 0.715, 0.712],
    ],
    index=STAR.index,
    columns=[f"{name}_se" for name in COLUMNS],
)
# From the tests of the R package multe.
FRYER_LEVITT = pd.DataFrame(
    {
        "coef": [-0.38214850861, -0.43152780424, -0.21524163702, -0.23674243795],
        "ate": [-0.38224046376, -0.43220093709, -0.21494788553, -0.23918436629],
        "one_at_a_time": [-0.38148645623, -0.43108713219, -0.21425083309, -0.23674282596],
    },
    index=["Black", "Hispanic", "Asian", "Other"],
)
# The same, for a stratum control in which one level lacks a race.
WITHOUT_OVERLAP = pd.DataFrame(
    {
        "coef": [-0.33333797225, -0.37248246561, -0.11613548296, -0.17710303864],
        "ate": [-0.33471482887, -0.37256507935, -0.08299865304, -0.19372967175],
        "one_at_a_time": [-0.33240359957, -0.37355435179, -0.11988633341, -0.17712550552],
    },
    index=FRYER_LEVITT.index,
)


def meets(title, found, published, tolerance):
    """Print both sets of values, and whether every gap is within `tolerance`."""
    found = found.loc[published.index, published.columns]
    gap = (found - published).abs().to_numpy().max()
    table = pd.concat({"ours": found, "published": published}).swaplevel().loc[published.index]
    verdict = "met" if gap <= tolerance else "MISSED"
    print(f"\n{title}\n{table.round(6).to_string()}")
    print(f"largest gap {gap:.2g}, allowed {tolerance:g}: {verdict}")
    return gap <= tolerance


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds the two data files")
    folder = parser.parse_args().data

    star = pd.read_csv(folder / "star_kindergarten.csv")
    fit = ac.ols("score ~ C(treatment, Treatment('regular'))", star, absorb=["school"]).fit()
    schools = ac.contamination_bias(fit, "treatment")
    print(f"STAR: {schools.nobs:,} pupils, {schools.n_dropped} left out for lack of overlap")

    children = pd.read_csv(folder / "fryer_levitt.csv.gz")
    formula = "std_iq_24 ~ C(race, Treatment('White')) + C(age_24) + female"
    races = ac.contamination_bias(ac.ols(formula, children, weights="W2C0").fit(), "race")
    formula = "std_iq_24 ~ C(race, Treatment('White'))"
    overlap = ac.contamination_bias(
        ac.ols(formula, children, absorb=["days_premature"]).fit(), "race"
    )
    checks = [
        meets("STAR, estimates", schools.to_frame(), STAR, 0.0005),
        meets("STAR, standard errors", schools.to_frame(), STAR_ERRORS, 0.01),
        meets("Fryer and Levitt, estimates", races.to_frame(), FRYER_LEVITT, 1e-6),
        meets("Fryer and Levitt, overlap sample", overlap.to_frame(), WITHOUT_OVERLAP, 1e-6),
    ]
    return 0 if all(checks) else 1


if __name__ == "__main__":
    sys.exit(main())
