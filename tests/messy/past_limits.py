"""Ask for too much under a memory cap, and print what each request was told."""

import json
import resource
from pathlib import Path

import numpy as np
import pandas as pd

import adaptive_cluster as ac
from tests.messy.routes import CLEAN, ROUTES, fit

SPARE_BYTES = 400 * 2**20


def panel(unit, year):
    values = np.random.default_rng(0).standard_normal((len(unit), 3))
    return pd.DataFrame(values, columns=["y", "x", "treated"]).assign(unit=unit, year=year)


def requests():
    row = np.arange(40_000)
    stamps = panel(
        row % 2_000, pd.to_datetime(np.random.default_rng(0).integers(0, 10**18, 40_000))
    )
    crowd = np.arange(2 * 200_001)
    many = {"groups": [np.arange(len(CLEAN)) % size for size in range(2, 32)]}
    draws = {"groups": "unit", "inference": "art", "n_resamples": 10**10}
    cases = {
        "random stamps": (stamps, "adaptive", {}),
        "consecutive stamps": (panel(row % 2_000, pd.to_datetime(row, unit="s")), "adaptive", {}),
        "stamps without entities": (stamps, "driscoll-kraay", {"entity": None}),
        "cells": (panel(row // 2, row % 10_000), "adaptive", {}),
        "entities": (panel(crowd // 2, crowd // 2 % 100 + crowd % 2), "adaptive", {}),
        "dimensions": (CLEAN, "cluster", many),
        "resamples": (CLEAN, "cluster", draws),
        "plain fit": (stamps, "cluster", {"groups": "unit"}),
    }
    for name, (data, cov_type, options) in cases.items():
        for route in ROUTES:
            yield f"{name}, {route}", (route, data, cov_type), options
    yield "dummies", ("ols", stamps, "HC1", "y ~ C(x)"), {}


def answer(arguments, options):
    try:
        fit(*arguments, **options).summary()
    except (ac.LimitError, MemoryError) as error:
        return f"{type(error).__name__}: {error}"
    return "accepted"


if __name__ == "__main__":
    fit("drop-in", CLEAN, "adaptive")  # Load every library before the cap is measured.
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + SPARE_BYTES,) * 2)
    print(json.dumps({name: answer(*request) for name, *request in requests()}))
