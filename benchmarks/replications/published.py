"""Each study's reference error, ours by the same method, and the default's."""

import argparse
import warnings

import pandas as pd

import adaptive_cluster as ac

from ..stored import store
from .studies import STUDIES, Study


def replicate(study: Study, folder: str, *, summaries: bool) -> dict:
    fit, term = study.fitter(study.load(folder)), study.term
    row = {"study": study.name} | dict(zip(("ref_coef", "ref_se"), study.reference, strict=True))
    same = fit(**study.errors)
    row |= {"coef": same.params[term], "se": same.bse[term], "p": same.pvalues[term]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ac.InferenceWarning)
        try:
            default = fit("adaptive")
        except ac.InferenceError as refusal:
            print(f"{study.name}: {refusal}")
            return row
    if summaries:
        print(default.summary(title=study.name, keep=term))
    return row | {
        "adaptive_se": default.bse[term],
        "adaptive_p": default.pvalues[term],
        "adaptive_df": default.df_inference[term],
        "length": _length(default, term) / _length(same, term),
        "warned": any(issubclass(w.category, ac.InferenceWarning) for w in caught),
    }


def _length(results, term: str) -> float:
    low, high = results.conf_int().loc[term]
    return high - low


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="folder of the outside files")
    parser.add_argument("--studies", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    parser.add_argument("--summaries", action="store_true", help="print the default's summaries")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ac.AdaptiveClusterWarning)
    rows = [replicate(STUDIES[name], args.data, summaries=args.summaries) for name in args.studies]
    print(pd.DataFrame(rows).to_string(index=False))
    store("studies", pd.DataFrame(rows), replacing=["study"])


if __name__ == "__main__":
    main()
