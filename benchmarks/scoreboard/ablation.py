"""What each rule of the default buys: size and length with it, and with it switched off.

The draws with every rule are the scoreboard's, and are not made again if they are kept.
"""

import argparse
import hashlib
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..stored import store
from .cases import all_cases
from .measure import figures
from .run import DRAWS, KEEP, kept, run


@dataclass(frozen=True)
class Rule:
    """The values in adaptive/constants.py that switch a rule `off`, and the cases that show it."""

    off: dict[str, object]
    cases: tuple[str, ...]

    def folder(self, keep: Path) -> Path:
        return keep / "without" / hashlib.sha256(repr(self.off).encode()).hexdigest()[:12]


NEVER = (1e8, 1e9)
# Each starts with its step in docs/calibrated.rst.
RULES = {
    "2: levels count as partly seen": Rule({"level_cap": 1e9}, ("random-effects-mean",)),
    "4: the measured slope": Rule({"slope_sd": 1e-6}, ("slow-weak",)),
    "4: the assumed slope": Rule({"slow_growth": 0.0}, ("county-series-10",)),
    "4: the same, for short panels' levels": Rule({"level_periods": (0, 1)}, ("mean-6",)),
    "4: borrowing from near bands first": Rule({"drift": 0.0}, ("slow-law",)),
    "5: dynamics": Rule({"dynamics": NEVER, "feedback": NEVER}, ("short-lagged-300",)),
    "5: following the variance": Rule({"volatile_periods": 10**9}, ("volatility-300",)),
    "5: a law's path": Rule({"law_path": NEVER}, ("short-law-300-in-20",)),
    "5: the same, with one date": Rule({"one_date_path": NEVER}, ("one-date-law-50",)),
    "5: its leads": Rule({"leads": 0}, ("dip-before-law-300",)),
    "5: each cohort's path": Rule({"cohort_paths": NEVER}, ("effect-by-cohort-300",)),
    "5: the rise after a path": Rule({"path_growth": 0.0}, ("county-diffusion-growing",)),
    "6: the working variance": Rule({"few_entities": 1e-9}, ("one-state-income",)),
    "6: what the fit leaves, g": Rule({"least_left": 1.0}, ("national-step",)),
    "6: the ratio's noise": Rule({"prior_df": 1e9}, ("county-series-4",)),
    "6: the least evidence": Rule({"weak_test": 1e-9}, ("unemployment-series-4",)),
    "7: the jackknife": Rule({"crisis": NEVER}, ("crisis",)),
    "7: the clusters": Rule({"few_clusters": 1e9}, ("few",)),
    "7: the cohorts": Rule({"cohort_weight": 0.0}, ("countries-law",)),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.scoreboard.ablation", description=__doc__
    )
    parser.add_argument("--data", required=True, help="folder of the outside files")
    parser.add_argument("--draws", type=int, default=DRAWS)
    parser.add_argument("--keep", type=Path, default=KEEP, help="folder for the draws")
    parser.add_argument("--fresh", action="store_true", help="discard the draws without a rule")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    if args.fresh:
        shutil.rmtree(args.keep / "without", ignore_errors=True)

    cases, n = all_cases(args.data), args.draws
    pairs = [(label, rule, cases[name]) for label, rule in RULES.items() for name in rule.cases]
    plan = {case: {"adaptive": n, "known": n} for *_, case in pairs}
    tasks = [(args.keep, case, needed, {}) for case, needed in plan.items()]
    tasks += [(rule.folder(args.keep), case, {"adaptive": n}, rule.off) for _, rule, case in pairs]
    if failed := run(tasks, args.jobs):
        sys.exit(f"These cases raised an error: {', '.join(failed)}")

    rows = []
    for label, rule, case in pairs:
        row = {"rule": label, "constants": " ".join(rule.off), "case": case.name, "draws": n}
        known = kept(args.keep, "known", case)
        for side, folder in {"with": args.keep, "without": rule.folder(args.keep)}.items():
            found = figures(case, kept(folder, "adaptive", case)[:n], known)
            row |= {f"{name} {side}": found.get(name) for name in ("size", "length")}
        rows.append(row)
    print(pd.DataFrame(rows).round(3).to_string(index=False))
    store("ablation", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
