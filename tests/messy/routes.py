"""The two ways in, ``ac.ols`` and stock statsmodels, behind one function."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from tests.panels import make_panel

ROUTES = ("ols", "drop-in")
both_routes = pytest.mark.parametrize("route", ROUTES)


def clean_panel():
    """Values are multiples of 1/64, so that they are exact in float32 and as decimals."""
    data = make_panel(6, 3, 30)
    values = ["y", "x", "z", "w"]
    data[values] = (data[values] * 64).round() / 64
    return data.assign(treated=(data.z > 0).astype(float))


CLEAN = clean_panel()


def fit(route, data, cov_type, formula="y ~ x + treated", *, weights=None, **options):
    """Fit with `cov_type`; entity and time are ``unit`` and ``year`` unless they are given."""
    panel = {"entity": options.pop("entity", "unit"), "time": options.pop("time", "year")}
    if route == "ols":
        return ac.ols(formula, data, weights=weights, **panel).fit(cov_type, options)
    options |= {role: spec for role, spec in panel.items() if spec is not None}
    if weights is None:
        model = smf.ols(formula, data)
    else:
        model = smf.wls(formula, data, weights=data[weights])
    if cov_type == "cluster":  # After register() this name is still statsmodels' own.
        return ac.get_robustcov_results(model.fit(), cov_type, **options)
    ac.register()
    try:
        return model.fit(cov_type=cov_type, cov_kwds=options)
    finally:
        ac.unregister()


def numbers(route, data, formula="y ~ x + treated", *, groups="group", **options):
    """Results that between them depend on the groups, the entities and the order of time."""
    first = fit(route, data, "adaptive", formula, **options)
    panel = {role: options.get(role, name) for role, name in (("entity", "unit"), ("time", "year"))}
    panel = {role: spec for role, spec in panel.items() if spec is not None}
    results = [
        first,
        first.get_robustcov_results("cluster", groups=groups, **panel),
        first.get_robustcov_results("driscoll-kraay", maxlags=3, **panel),
    ]
    found = [first.nobs, results[1].n_groups, *first.clusters.sizes]
    estimates = [np.array([res.params, res.bse, res.pvalues]) for res in results]
    assert np.isfinite(estimates).all()
    return found, np.array(estimates)


def assert_same(actual, expected):
    assert actual[0] == expected[0]
    assert_allclose(actual[1], expected[1], rtol=1e-8, atol=1e-12)


def holed(column, rows=(5, 77, 300), data=CLEAN):
    """The panel with missing values in one column."""
    return data.assign(**{column: data[column].mask(data.index.isin(rows))})


def text_of(results):
    return " ".join(str(results.summary()).split())
