"""The fits on panel.csv for which values of R and of pyfixest are frozen."""

import json
from pathlib import Path

import pandas as pd
import pytest

import adaptive_cluster as ac

FOLDER = Path(__file__).parent
PANEL = pd.read_csv(FOLDER / "panel.csv")
SLOPES = ["x", "z"]


def each_case(file):
    cases = json.loads((FOLDER / file).read_text())["cases"]
    return pytest.mark.parametrize("case", cases, ids=name_of)


def name_of(case):
    shape = "balanced" if case["balanced"] else "unbalanced"
    return "-".join([*case["effects"], shape, "weighted" if case["weighted"] else "unweighted"])


def model_of(case, form="absorbed"):
    data = PANEL if case["balanced"] else PANEL[PANEL["kept"] == 1]
    common = {"entity": "unit", "time": "year", "weights": "w" if case["weighted"] else None}
    if form == "absorbed":
        return ac.ols("y ~ x + z", data, absorb=case["effects"] or None, **common)
    dummies = [f"C({effect})" for effect in case["effects"]]
    return ac.ols(" + ".join(["y ~ x + z", *dummies]), data, **common)
