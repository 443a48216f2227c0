"""The outside data, which are not shipped."""

from functools import cache
from pathlib import Path

import pandas as pd


@cache
def read(folder: str, name: str) -> pd.DataFrame:
    return pd.read_csv(Path(folder) / f"{name}.csv.gz")
