"""Does the default give one answer to one question, and hold still under small changes?

Exits with 1 if two spellings of a hypothesis disagree, or an error is below CR2's by entity.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd

import adaptive_cluster as ac

from ..stored import store
from .studies import STUDIES, Study

STABLE = ("anrr", "bhm", "djo", "wolfers", "mlda")
BY_ENTITY = {"cov_type": "cluster", "inference": "cr2"}
TOLERANCE, N_NOISES = 1e-6, 10


def both(fit) -> dict:
    return {"adaptive": fit("adaptive"), "CR2": fit(**BY_ENTITY)}


def temperature_scales(folder: str):
    """The joint test of temperature and its square, on three scales."""
    study = STUDIES["bhm"]
    data = study.load(folder)
    celsius = data["temp"]
    scales = {"Celsius": celsius, "Fahrenheit": 32 + 1.8 * celsius}
    for spelling, temp in (scales | {"centred": celsius - celsius.mean()}).items():
        fits = both(study.fitter(data.assign(temp=temp)))
        tested = pd.DataFrame(np.eye(2), columns=["temp", "I(temp ** 2)"])
        found = {name: float(res.f_test(tested).pvalue) for name, res in fits.items()}
        yield "bhm: p of temperature and its square", spelling, found, fits["adaptive"].n_groups


def sums_of_lags(folder: str):
    """Two contrasts of four lags: by `t_test`, and as the first coefficient of a recombination."""
    study = STUDIES["anrr"]
    data = study.load(folder)
    lags = ["lag(y)", "lag(y, 2)", "lag(y, 3)", "lag(y, 4)"]
    plain = both(study.fitter(data))
    for weights in ([1, 1, 1, 1], [0.8, 1, 0.7, 0.9]):
        first = f"I(lag(y) / {weights[0]})"
        rest = [f"I({x} - {w / weights[0]} * lag(y))" for x, w in zip(lags, weights, strict=True)]
        formula = f"y ~ {first} + {' + '.join(rest[1:])} + dem | wbcode2 + year"
        recombined = both(study.fitter(data, formula))
        question, contrast = f"anrr: error of the lags times {weights}", pd.Series(weights, lags)
        found = {name: res.t_test(contrast).sd.item() for name, res in plain.items()}
        yield question, "t_test", found, plain["adaptive"].n_groups
        found = {name: res.bse.iloc[0] for name, res in recombined.items()}
        yield question, "one coefficient", found, recombined["adaptive"].n_groups


def spellings(folder: str) -> pd.DataFrame:
    return pd.DataFrame(
        {"question": question, "spelling": spelling, **found, "clusters": n_groups}
        for question, spelling, found, n_groups in (
            *temperature_scales(folder),
            *sums_of_lags(folder),
        )
    )


def relative_length(study: Study, data: pd.DataFrame, formula: str | None = None):
    """The default's interval over that of CR2 by entity, and the number of rows in the fit."""
    fits = both(study.fitter(data, formula))
    ours, theirs = (np.ptp(res.conf_int(cols=study.term).to_numpy()) for res in fits.values())
    return ours / theirs, fits["CR2"].nobs


def matrix_errors(study: Study, data: pd.DataFrame) -> np.ndarray:
    """The errors that `cov_params` gives to 1,000 random contrasts, over those of `t_test`."""
    res = study.fitter(data)("adaptive")
    contrasts = np.random.default_rng(0).standard_normal((1000, len(res.bse))) / res.bse.to_numpy()
    variances = np.einsum("mi,ij,mj->m", contrasts, res.cov_params(), contrasts)
    return np.sqrt(variances) / res.t_test(contrasts).sd


def stability(study: Study, folder: str) -> dict[str, float]:
    """How far the relative length moves with a control of pure noise, or without one period."""
    data = study.load(folder)
    base, n_rows = relative_length(study, data)
    formula, rng = study.formula.replace("|", "+ noise |", 1), np.random.default_rng(0)
    noisy = [
        relative_length(study, data.assign(noise=rng.standard_normal(len(data))), formula)[0]
        for _ in range(N_NOISES)
    ]
    times = data[study.time]
    shorter = [relative_length(study, data[times != period]) for period in times.unique()]
    by_noise = np.abs(np.divide(noisy, base) - 1)
    by_period = np.abs([length / base - 1 for length, n in shorter if n < n_rows])
    return {
        "study": study.name,
        "length": base,
        "noise, median": np.median(by_noise),
        "noise, most": by_noise.max(),
        "period, nine in ten": np.quantile(by_period, 0.9, method="inverted_cdf"),
        "period, most": by_period.max(),
        "matrix, least": (by_matrix := matrix_errors(study, data)).min(),
        "matrix, most": by_matrix.max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="folder of the outside files")
    parser.add_argument("--studies", nargs="*", choices=STABLE, default=STABLE, help="to shake")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ac.AdaptiveClusterWarning)
    answers = spellings(args.data)
    print(answers.to_string(index=False), flush=True)
    if args.studies:
        moves = pd.DataFrame([stability(STUDIES[name], args.data) for name in args.studies])
        print(f"\nLength over CR2's by entity, and its moves\n{moves.round(3).to_string()}")
        store("stability", moves, replacing=["study"])
    spread = answers.groupby("question")[["adaptive", "clusters"]].agg(np.ptp)
    if (spread / answers.groupby("question")[list(spread)].max() > TOLERANCE).any(axis=None):
        sys.exit("The answer depends on the spelling.")
    errors = answers[answers["question"].str.contains("error")]
    if (errors["adaptive"] < errors["CR2"] * (1 - TOLERANCE)).any():
        sys.exit("An error is below that of CR2 by entity.")


if __name__ == "__main__":
    main()
