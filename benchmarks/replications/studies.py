"""Eleven published panel studies: each one's data, model, and reference figures."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import adaptive_cluster as ac

from ..data import read


@dataclass(frozen=True)
class Study:
    """A regression, and the `reference` estimate and error of its `term`.

    `errors` are the options that give the reference's kind of error. `pyfixest` names that
    package's function, for a model that is not least squares.
    """

    name: str
    formula: str
    entity: str | list[str]
    term: str
    reference: tuple[float, float]
    errors: dict = field(default_factory=lambda: {"cov_type": "cluster"})
    time: str = "year"
    weights: str | None = None
    prepare: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame.copy
    pyfixest: str = ""
    singletons: str = "drop"

    def load(self, folder: str) -> pd.DataFrame:
        return self.prepare(read(folder, f"papers/{self.name}"))

    def fitter(self, data: pd.DataFrame, formula: str | None = None) -> Callable:
        """Fit once, and return a function from `cov_type` and options to results."""
        formula, panel = formula or self.formula, {"entity": self.entity, "time": self.time}
        if not self.pyfixest:
            options = {"weights": self.weights, "singletons": self.singletons}
            return ac.ols(formula, data, **panel, **options).fit
        import pyfixest

        theirs = getattr(pyfixest, self.pyfixest)(formula, data, weights=self.weights)
        return lambda cov_type, **own: ac.get_robustcov_results(theirs, cov_type, **panel, **own)


def _lags_then_sample(data):
    """Rows outside the paper's sample supply its first lags."""
    data = data.sort_values(["country", "year"])
    lags = data.groupby("country")[["democracy", "income"]].shift().add_prefix("last_")
    return data.join(lags).query("sample == 1").reset_index(drop=True)


def _with_region_years(data):
    return data.assign(region_year=data.groupby(["region", "year"]).ngroup())


def _with_treatment(data):
    return data.assign(post=1.0 * data["first_treat"].between(1, data["year"]))


def _with_aid_controls(data):
    """The instrument; the weather; shocks by propensity to get aid; traits by year."""
    weather = data.filter(regex="^all_(Precip|Temp)_")
    shocks = data[["oil_price_2011_USD", "US_president_democ"]].join(np.log(data["USA_rgdpch"]))
    controls = [weather, weather.join(shocks).mul(data["fadum_avg"], axis=0)]
    traits = data[["gdp", "usmil", "usec", "cereal", "imports"]]
    controls += [traits.mul(data["year"] == year, axis=0) for year in range(1972, 2007)]
    named = pd.concat(controls, axis=1).set_axis(_AID_CONTROLS, axis=1)
    return data.assign(wheat=data["uswheat"] * data["fadum_avg"]).join(named)


_AID_CONTROLS = [f"control{k}" for k in range(226)]
_CHINA_CONTROLS = (
    "t2 + l_shind_manuf_cbp + l_sh_popedu_c + l_sh_popfborn + l_sh_empl_f + l_sh_routine33"
    " + l_task_outsource"
)


def _by(groups=None, **options) -> dict:
    return {"cov_type": "cluster", "groups": groups, **options}


_STUDIES = [
    Study(
        "anrr",
        "y ~ dem + lag(y) + lag(y, 2) + lag(y, 3) + lag(y, 4) | wbcode2 + year",
        "wbcode2",
        "dem",
        (0.787, 0.226),
    ),
    Study(
        "ajry",
        "democracy ~ last_democracy + last_income + C(country) | year",
        "country",
        "last_income",
        (0.010, 0.035),
        prepare=_lags_then_sample,
        singletons="keep",
    ),
    Study(
        "bhm",
        "growth ~ temp + I(temp ** 2) + prec + I(prec ** 2) | iso[year, I(year ** 2)] + year",
        "iso",
        "temp",
        (0.01272, 0.00374),
    ),
    Study(
        "djo",
        "g ~ wtem + wtem:poor | code + region^year + poor^year",
        "code",
        "wtem:poor",
        (-1.655, 0.463),
        _by(["parent", "region_year"]),
        prepare=_with_region_years,
    ),
    Study(
        "wolfers",
        "div_rate ~ C(years_unilateral) | st + year",
        "st",
        "C(years_unilateral)[T.1]",
        (0.267, 0.085),
        {"cov_type": "nonrobust"},
        weights="stpop",
    ),
    Study(
        "nunn_qian",
        f"any_war ~ {' + '.join(_AID_CONTROLS)} | risocode + wb_region^year | wheat_aid ~ wheat",
        "risocode",
        "wheat_aid",
        (0.0029872, 0.0009648),
        _by("risocode", inference="cr0"),
        prepare=_with_aid_controls,
        pyfixest="feols",
    ),
    Study(
        "adh",
        f"d_sh_empl_mfg ~ {_CHINA_CONTROLS} | division | shock ~ IV",
        "czone",
        "shock",
        (-0.596, 0.099),
        _by("statefip", inference="cr0"),
        weights="weights",
        pyfixest="feols",
    ),
    Study(
        "mpdta",
        "lemp ~ post | countyreal + year",
        "countyreal",
        "post",
        (-0.036549, 0.013265),
        prepare=_with_treatment,
    ),
    Study(
        "mlda",
        "mrate ~ legal + beertaxa | state + year",
        "state",
        "legal",
        # The source gives F = 9.116, which is the squared ratio of these two.
        (7.588, 2.513),
        _by(inference="cr2"),
    ),
    Study(
        "gravity",
        "Euros ~ np.log(dist_km) | Origin + Destination + Product + Year",
        ["Origin", "Destination"],
        "np.log(dist_km)",
        (-1.52787, 0.115678),
        _by("Origin"),
        time="Year",
        pyfixest="fepois",
    ),
    Study(
        "prop99",
        "PacksPerCapita ~ treated | State + Year",
        "State",
        "treated",
        (-27.3, 17.7),
        _by(inference="conley-taber"),
        time="Year",
    ),
]
STUDIES = {study.name: study for study in _STUDIES}
