"""Size and interval length for models that are not least squares, with absorbed effects.

    python -m benchmarks.methods.other_models [draws]

Needs pyfixest. Panels have 48 entities over 40 periods. In "groups", fours of entities share half
of the variance of the regressor, the instrument and the error; in "none" they are independent.
Lengths are medians, relative to the wild bootstrap with the true clusters.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import pyfixest as pf
import statsmodels.formula.api as smf
from scipy.signal import lfilter

import adaptive_cluster as ac

N_ENTITIES, N_PERIODS = 48, 40
PANEL = {"entity": "entity", "time": "time"}
QUICK = {"vcov": "iid", "demeaner_backend": "rust"}
MODELS = {
    "fepois": lambda d: pf.fepois("count ~ x | entity + time", d, **QUICK),
    "feglm logit": lambda d: pf.feglm("hit ~ x | entity + time", d, family="logit", **QUICK),
    "negative binomial": lambda d: smf.negativebinomial("count ~ x", d).fit(disp=0),
    "IV": lambda d: pf.feols("u ~ 1 | entity + time | strong ~ x", d, **QUICK),
    "weak IV": lambda d: pf.feols("u ~ 1 | entity + time | weak ~ x", d, **QUICK),
}


def draw(rng, size):
    """A panel in which x has no effect on any outcome."""
    entity = np.repeat(np.arange(N_ENTITIES), N_PERIODS)

    def series():
        own, shared = rng.normal(size=(2, N_ENTITIES, N_PERIODS))
        shocks = own + shared[np.arange(N_ENTITIES) // size]
        return lfilter([np.sqrt(0.375)], [1, -0.5], shocks).ravel()

    x, u, v = series(), series(), series()
    columns = {
        "entity": entity,
        "time": np.tile(np.arange(N_PERIODS), N_ENTITIES),
        "group": entity // size,
        "x": x,
        "u": u,
        "count": rng.poisson(np.exp(1 + 0.7 * u + rng.normal(0, 0.3, N_ENTITIES)[entity])),
        "hit": 1 * (u + rng.logistic(0, 0.3, len(u)) > 0),
        "strong": x + 0.8 * u + 0.6 * v,
        "weak": 0.03 * x + 0.8 * u + 0.6 * v,
    }
    return pd.DataFrame(columns)


def measures(fit):
    results = {
        "CR1 by entity": ac.get_robustcov_results(fit, "cluster", groups="entity"),
        "wild, true clusters": ac.get_robustcov_results(
            fit, "cluster", groups="group", inference="wild", n_resamples=999
        ),
        "adaptive": ac.get_robustcov_results(fit, "adaptive", **PANEL),
    }
    name = next(name for name in results["adaptive"].params.index if name != "Intercept")
    row = {method: res.pvalues[name] <= 0.05 for method, res in results.items()}
    if hasattr(results["adaptive"], "first_stage"):
        row["adaptive Anderson-Rubin"] = results["adaptive"].anderson_rubin_test().pvalue <= 0.05
        row["noted as weak"] = any("is weak" in note for note in results["adaptive"].notes)
    lengths = [np.ptp(res.conf_int().loc[name].to_numpy()) for res in results.values()]
    return {**row, "length": lengths[2] / lengths[1]}


def main(n_draws):
    warnings.simplefilter("ignore")
    rng, rows = np.random.default_rng(0), {}
    for case, size in (("groups", 4), ("none", 1)):
        panels = [draw(rng, size) for _ in range(n_draws)]
        for name, model in MODELS.items():
            found = pd.DataFrame([measures(model(panel)) for panel in panels]).astype(float)
            rows[case, name] = {**found.mean(), "length": found["length"].median()}
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="%.3f", na_rep=""))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
