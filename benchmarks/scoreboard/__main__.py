"""Size and interval length of cov_type="adaptive", beside the usual methods.

Every draw's answer is kept, so a run that was stopped resumes, and a longer one adds to a shorter.
The figures go to benchmarks/results/scoreboard.csv.
"""

import argparse
import sys
from fnmatch import fnmatch
from pathlib import Path

import pandas as pd

from ..stored import store
from .cases import all_cases
from .cases.held_out import held_out_cases
from .draws import Case
from .measure import METHODS
from .run import DRAWS, KEEP, path_of, run, summed_up

FEW_DRAWS = 100
QUICK_SUITES = ("studies", "contrasts", "simulated")
# EWC is the best of the usual methods on real panels, so it is measured there.
EWC_SUITES = ("real", "geography", "pairs", "held-out")


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.scoreboard", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="some simulated suites, briefly; stores no figures")
    add("--data", default="", help="folder of the outside files; without it, simulated cases only")
    add("--held-out", action="store_true", help="the held-out cases, in place of the others")
    add("--only", nargs="+", default=["*"], help="suites or cases; * stands for anything")
    add("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    add("--fresh", action="store_true", help="first discard these methods' draws of these cases")
    add("--draws", type=int, help=f"default: {DRAWS}, or {FEW_DRAWS} with 5,000 entities")
    add("--keep", type=Path, default=KEEP, help="folder for the draws")
    add("--jobs", type=int, default=2)
    args = parser.parse_args()
    if args.data and not Path(args.data).is_dir():
        parser.error(f"--data: there is no folder {args.data}")
    if not chosen(args):
        parser.error("no case is left; check --only, and pass --data for the real panels")
    return args


def chosen(args: argparse.Namespace) -> list[Case]:
    cases = (held_out_cases if args.held_out else all_cases)(args.data).values()
    return [
        case
        for case in cases
        if (args.data or not case.needs_data)
        and (not args.quick or case.suite in QUICK_SUITES)
        and any(fnmatch(case.name, p) or fnmatch(case.suite, p) for p in args.only)
    ]


def needed(case: Case, args: argparse.Namespace) -> dict[str, int]:
    """Each method's number of draws. Lengths are relative to known groups, which always run."""
    n_draws = args.draws or (FEW_DRAWS if args.quick or case.suite == "large-effects" else DRAWS)
    methods = [m for m in (*args.methods, "known") if m != "ewc" or case.suite in EWC_SUITES]
    return dict.fromkeys(methods, n_draws)


def show(figures: pd.DataFrame) -> None:
    for suite, rows in figures.groupby("suite", sort=False):
        wide = rows.pivot(index="case", columns="method").loc[rows["case"].unique()]
        table = wide["size"][rows["method"].unique()].astype(float)
        if "adaptive" in table:
            table["its length"] = wide["length", "adaptive"].astype(float)
        table.loc["mean"], table.loc["worst"] = table.mean(), table.max()
        print(f"\n{suite}: true nulls rejected\n{table.round(3).rename_axis(None).to_string()}")


def main() -> None:
    args = arguments()
    plan = {case: needed(case, args) for case in chosen(args)}
    if args.fresh:
        for case in plan:
            for method in args.methods:
                path_of(args.keep, method, case).unlink(missing_ok=True)
    failed = run([(args.keep, case, own, {}) for case, own in plan.items()], args.jobs)
    figures = summed_up(args.keep, {c: own for c, own in plan.items() if c.name not in failed})
    show(figures)
    if not args.quick:
        store("scoreboard", figures, replacing=["case", "method"])
    if failed:
        sys.exit(f"These cases raised an error: {', '.join(failed)}")


if __name__ == "__main__":
    main()
