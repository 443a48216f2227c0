"""The stored results, from which the docs' tables are written."""

from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).parent / "results"


def load(name: str) -> pd.DataFrame:
    return pd.read_csv(FOLDER / f"{name}.csv")


def store(name: str, rows: pd.DataFrame, *, replacing: list[str] | None = None) -> None:
    """Save `rows`. With `replacing`, stored rows that differ from them in those columns stay."""
    path = FOLDER / f"{name}.csv"
    if replacing and path.exists():
        both = pd.concat([load(name), rows])
        order = both.groupby(replacing[0], sort=False).ngroup().rename("order")
        both = both.assign(order=order.to_numpy()).drop_duplicates(replacing, keep="last")
        rows = both.sort_values(["order", *replacing[1:]]).drop(columns="order")
    FOLDER.mkdir(exist_ok=True)
    rows.to_csv(path, index=False, float_format="%.6g")
