"""Rebuild ``state_income.csv`` from libpysal's ``us_income`` example.

pip install libpysal && python -m adaptive_cluster.datasets._build_state_income
"""

from pathlib import Path

import pandas as pd

# The Census Bureau's regions and divisions, with the FIPS codes of their contiguous states.
DIVISIONS = {
    ("Northeast", "New England"): (9, 23, 25, 33, 44, 50),
    ("Northeast", "Middle Atlantic"): (34, 36, 42),
    ("Midwest", "East North Central"): (17, 18, 26, 39, 55),
    ("Midwest", "West North Central"): (19, 20, 27, 29, 31, 38, 46),
    ("South", "South Atlantic"): (10, 12, 13, 24, 37, 45, 51, 54),
    ("South", "East South Central"): (1, 21, 28, 47),
    ("South", "West South Central"): (5, 22, 40, 48),
    ("West", "Mountain"): (4, 8, 16, 30, 32, 35, 49, 56),
    ("West", "Pacific"): (6, 41, 53),
}


def build() -> pd.DataFrame:
    """One row for each state, and a column for each year."""
    from libpysal.examples import get_path

    source = pd.read_csv(get_path("usjoin.csv"), index_col="STATE_FIPS")
    places = {code: place for place, codes in DIVISIONS.items() for code in codes}
    census = pd.DataFrame.from_dict(places, orient="index", columns=["region", "division"])
    return census.join(source).set_index("Name").rename_axis("state").sort_index()


if __name__ == "__main__":
    build().to_csv(Path(__file__).with_name("state_income.csv"), lineterminator="\n")
