"""Saved results in a new process, and the size limits in one with little memory."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from tests.messy.routes import CLEAN, ROUTES, fit

ROOT = Path(__file__).parents[2]
NEW = CLEAN.iloc[[3, 200, 411]].assign(x=[0.1, -0.2, 0.3])

LOAD = """
import json, sys
import pandas as pd
import adaptive_cluster as ac

report = {}
for path in sys.argv[2:]:
    res = ac.PanelResults.load(path)
    try:
        predicted = res.predict(pd.read_pickle(sys.argv[1])).tolist()
    except ValueError as error:
        predicted = str(error)
    report[path] = {"predicted": predicted, "summary": str(res.summary())}
print(json.dumps(report))
"""


def run(*arguments):
    single = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env={**os.environ, **single},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def reloaded(tmp_path_factory):
    """For each result: itself, and what a new process made of its file."""
    power, twice, root = 3, (lambda values: 2 * values), np.sqrt  # noqa: F841
    panel = {"entity": "unit", "time": "year"}
    stateful = "y ~ center(x) + bs(z, df=4) + C(shift) + I(x ** power) + root(w) + EntityEffects"
    results = {
        "stateful": ac.ols(stateful, CLEAN, **panel).fit("adaptive"),
        "lambda": ac.ols("y ~ twice(x)", CLEAN, **panel).fit("cluster", {"groups": "group"}),
        "drop-in": fit("drop-in", CLEAN, "adaptive", "y ~ center(x) + C(shift)"),
    }
    folder = tmp_path_factory.mktemp("saved")
    NEW.to_pickle(folder / "new")
    for name, res in results.items():
        res.save(str(folder / name))
    report = run("-c", LOAD, folder / "new", *(folder / name for name in results))
    return {name: (res, report[str(folder / name)]) for name, res in results.items()}


@pytest.mark.parametrize("name", ["stateful", "drop-in"])
def test_a_saved_result_predicts_in_a_new_process(reloaded, name):
    res, report = reloaded[name]
    assert_allclose(report["predicted"], res.predict(NEW))
    assert report["summary"] == str(res.summary())


def test_a_lambda_spoils_only_prediction(reloaded):
    res, report = reloaded["lambda"]
    assert "'twice', which could not be saved" in report["predicted"]
    assert report["summary"] == str(res.summary())


@pytest.fixture(scope="module")
def refusals():
    if sys.platform != "linux":
        pytest.skip("the memory cap needs Linux")
    return run(Path(__file__).with_name("past_limits.py"))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("random stamps", "Round the time stamps"),
        ("consecutive stamps", "Round the time stamps"),
        ("stamps without entities", "Round the time stamps"),
        ("cells", "limit of 100,000,000"),
        ("entities", "limit of 200,000"),
        ("dimensions", "limit of 8"),
        ("resamples", "limit of 10,000,000"),
    ],
)
def test_past_a_limit_is_refused_before_allocating(refusals, route, case, message):
    assert message in refusals[f"{case}, {route}"]


def test_too_many_dummies_are_refused_before_allocating(refusals):
    assert "limit of 10,000" in refusals["dummies"]


@pytest.mark.parametrize("route", ROUTES)
def test_unique_stamps_do_not_hinder_a_plain_fit(refusals, route):
    assert refusals[f"plain fit, {route}"] == "accepted"
