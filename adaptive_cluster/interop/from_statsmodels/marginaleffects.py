"""The marginaleffects package, read through its results: it is not a dependency."""

from collections.abc import Callable, Mapping
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from ...exceptions import InferenceError
from .copies import bare
from .predictions import Derive

_REFUSED = {
    "vcov": "For another method, call get_robustcov_results first.",
    "equivalence": "Compare the interval at conf_level=0.9 with the bounds.",
    "joint": "Use f_test.",
}


def run(
    function: Callable[..., Any], fitted: Any, derive: Derive, options: Mapping[str, Any]
) -> Any:
    """What `function` returns for statsmodels' `fitted`, with our inference in its columns."""
    for name, remedy in _REFUSED.items():
        if name in options:
            raise InferenceError(
                f"{name} is refused, since it would bypass our inference. {remedy}"
            )
    if getattr(function, "__name__", "").startswith("plot_"):
        raise InferenceError(
            "A plot would show the original intervals. Pass predictions or slopes."
        )
    options = dict(options)
    transform = options.pop("transform", None)
    cov = np.asarray(bare(fitted).cov_params())
    found = function(fitted, **options)
    values, jacobian = found["estimate"].to_numpy(), np.asarray(found.jacobian, dtype=float)
    is_theirs = jacobian.shape == (len(values), len(cov)) and np.allclose(
        np.sum(jacobian @ cov * jacobian, axis=1), found["std_error"].to_numpy() ** 2, 1e-4, 0, True
    )
    if not is_theirs:
        raise InferenceError(
            "This result of marginaleffects has no gradient that matches its rows. Version 0.6 "
            "is tested."
        )

    hypothesis = options.get("hypothesis")
    null = float(hypothesis) if isinstance(hypothesis, Real) else 0.0
    derived = derive(values, jacobian)
    errors, pvalues = np.sqrt(derived.variances), derived.pvalues(null)
    lower, upper = derived.intervals(round(1 - found.conf_level, 12)).T
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "std_error": errors,
            "statistic": (values - null) / errors,
            "p_value": pvalues,
            "s_value": -np.log2(pvalues),
            "conf_low": lower,
            "conf_high": upper,
        }
    series = import_module("polars").Series
    found = found.with_columns(series(name, column) for name, column in columns.items())
    return import_module("marginaleffects.transform").get_transform(found, transform=transform)
