"""What each method makes of a draw, and the figures that sum up a case."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

import adaptive_cluster as ac

from .draws import Case, Draw

METHODS = {
    "entity": lambda draw: draw.fit("cluster"),
    "two-way": lambda draw: draw.fit("cluster", groups=[draw.entity, draw.time]),
    "driscoll-kraay": lambda draw: draw.fit("driscoll-kraay"),
    "ewc": lambda draw: draw.fit("ewc"),
    "known": lambda draw: draw.fit("cluster", groups=draw.groups, inference="cr2"),
    "adaptive": lambda draw: draw.fit("adaptive"),
}
# A draw has an interval or, if its test is joint, a p-value. The last three are the default's.
COLUMNS = ["low", "high", "p", "warned", "noted", "recovered"]


def answer(case: Case, draw: Draw, method: str) -> dict[str, float]:
    """One method's row of `COLUMNS`; empty if it refuses."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ac.InferenceWarning)
        try:
            results = METHODS[method](draw)
            row = _tested(results, draw.contrast, case.level)
        except ac.InferenceError:
            return {}
    if method == "adaptive":
        notes = results.cov_kwds["description"]
        row["warned"] = any(issubclass(w.category, ac.InferenceWarning) for w in caught)
        row["noted"] = "within" in notes and "coordinates" in notes
        if case.suite == "paper":
            found = results.clusters.labels.to_numpy()[draw.entity]
            row["recovered"] = _same_partition(found, draw.groups)
    return row


def simulate(case: Case, seeds: dict[str, Iterable[int]]) -> dict[str, pd.DataFrame]:
    """Each method's answers on its `seeds`. A draw is made and fitted once for all of them."""
    rows = {method: dict.fromkeys(own) for method, own in seeds.items()}
    for seed in sorted(set().union(*rows.values())):
        draw = case.draw(seed)
        for method, own in rows.items():
            if seed in own:
                own[seed] = answer(case, draw, method)
    return {
        method: pd.DataFrame(list(own.values()), list(own), COLUMNS, dtype=float)
        for method, own in rows.items()
    }


def figures(case: Case, answers: pd.DataFrame, known: pd.DataFrame | None) -> dict[str, float]:
    """Size among the draws that were answered, and mean length over that of the `known` groups.

    Power is against values that lie two standard deviations of the estimate from the truth.
    """
    given, joint = answers.dropna(subset="low"), answers["p"].dropna()
    row = {"draws": len(answers), "answered": len(given) + len(joint)}
    if len(joint):
        row["size"] = (joint <= case.level).mean()
    elif len(given):
        estimates = (given["low"] + given["high"]) / 2
        truth = estimates.mean() if case.truth is None else case.truth

        def rejected(value):
            return ((given["low"] > value) | (given["high"] < value)).mean()

        row["size"] = rejected(truth)
        both = [] if known is None else given.index.intersection(known["low"].dropna().index)
        if len(both):
            ours, theirs = given.loc[both], known.loc[both]
            spread = ((theirs["low"] + theirs["high"]) / 2).std()
            row["length"] = _mean_length(ours) / _mean_length(theirs)
            row["power"] = (rejected(truth - 2 * spread) + rejected(truth + 2 * spread)) / 2
    return row | answers[COLUMNS[3:]].mean().to_dict()


def _mean_length(answers: pd.DataFrame) -> float:
    return (answers["high"] - answers["low"]).mean()


def _tested(results, contrast: np.ndarray, level: float) -> dict[str, float]:
    if len(contrast) > 1:
        return {"p": float(results.f_test(contrast).pvalue)}
    # What t_test's interval calls, without the p-value and the labels, which cost as much again.
    low, high = results._contrasts.intervals(contrast, level)[0]
    return {"low": low, "high": high}


def _same_partition(first: np.ndarray, second: np.ndarray) -> bool:
    n_pairs = len(np.unique(first * (second.max() + 1) + second))
    return n_pairs == len(np.unique(first)) == len(np.unique(second))
