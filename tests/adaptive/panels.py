"""Panels from (entity, period) arrays, for the tests of the default."""

import numpy as np
import pandas as pd

import adaptive_cluster as ac
from adaptive_cluster.simulation.designs import group_series

BOTH = {"entity_effects": True, "time_effects": True}


def frame(**columns):
    unit, year = np.indices(np.broadcast_shapes(*map(np.shape, columns.values())))
    spread = {name: np.broadcast_to(values, unit.shape).ravel() for name, values in columns.items()}
    return pd.DataFrame({"unit": unit.ravel(), "year": 1980 + year.ravel(), **spread})


def series(rng, groups, n_periods, rho=0.0, share=0.5):
    return group_series(rng, np.asarray(groups), n_periods, rho, share)


def fit(data, formula="y ~ x", options=None, **model):
    return ac.ols(formula, data, entity="unit", time="year", **model).fit("adaptive", options)


def design_effect(data, formula="y ~ x", **model):
    return fit(data, formula, **model).details["guard"]["ratio"].iloc[-1]


def cr2(results, groups="unit"):
    return results.get_robustcov_results("cluster", groups=groups, inference="cr2")


def length_over(results, groups="unit", name="x"):
    """The interval's length over that of CR2 by `groups`."""
    ours, known = (
        np.ptp(r.conf_int().loc[name].to_numpy()) for r in (results, cr2(results, groups))
    )
    return ours / known


def text(results):
    return " ".join(results.notes)
