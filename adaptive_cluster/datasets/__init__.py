"""Real data to try the methods on."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_state_income"]


def load_state_income() -> pd.DataFrame:
    """Personal income per head in the 48 contiguous US states, 1929 to 2009.

    Returns
    -------
    DataFrame
        A balanced panel, sorted by state and year, with the columns ``state`` (its full name),
        ``year``, ``income_pc`` (current dollars), and the Census Bureau's ``region`` (4) and
        ``division`` (9).

    Notes
    -----
    The figures are those of the ``us_income`` example in libpysal (BSD licence, copyright PySAL
    Developers), which credits the Bureau of Economic Analysis for its regional income data. The
    licence is in ``state_income.txt``, beside the data.

    Examples
    --------
    >>> income = load_state_income()
    >>> income.shape
    (3888, 5)
    >>> income.head(2)
         state  year  income_pc region            division
    0  Alabama  1929        323  South  East South Central
    1  Alabama  1930        267  South  East South Central
    """
    with files(__name__).joinpath("state_income.csv").open(encoding="utf-8") as file:
        wide = pd.read_csv(file)
    long = wide.melt(["state", "region", "division"], var_name="year", value_name="income_pc")
    long = long.astype({"year": "int64"}).sort_values(["state", "year"], ignore_index=True)
    return long[["state", "year", "income_pc", "region", "division"]]
