"""Running cases on several processes, with every method's draws kept so that a run resumes."""

import sys
import traceback
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pandas as pd
from joblib import Parallel, delayed

from adaptive_cluster.adaptive import constants

from .draws import Case
from .measure import figures, simulate

DRAWS = 500
KEEP = Path("build/draws")
FIGURES = ["draws", "answered", "size", "length", "power", "warned", "noted", "recovered"]

# The number of draws that each method is to have, in each case.
Plan = dict[Case, dict[str, int]]
# Where to keep the draws, a case and its part of a plan, and the default's constants to change.
Task = tuple[Path, Case, dict[str, int], dict]


def path_of(folder: Path, method: str, case: Case) -> Path:
    return folder / method / f"{case.name}.csv"


def kept(folder: Path, method: str, case: Case) -> pd.DataFrame | None:
    path = path_of(folder, method, case)
    return pd.read_csv(path, index_col="seed") if path.exists() else None


def complete(folder: Path, case: Case, needed: dict[str, int]) -> None:
    """Add the draws that `folder` lacks."""
    earlier = {method: kept(folder, method, case) for method in needed}
    seeds = {m: range(0 if old is None else len(old), needed[m]) for m, old in earlier.items()}
    for method, new in simulate(case, {m: own for m, own in seeds.items() if own}).items():
        path = path_of(folder, method, case)
        path.parent.mkdir(parents=True, exist_ok=True)
        # Renamed into place, so that an interrupted run leaves no half file.
        part = path.with_suffix(".part")
        pd.concat([earlier[method], new]).to_csv(part, index_label="seed", float_format="%.8g")
        part.replace(path)


def run(tasks: list[Task], n_jobs: int) -> list[str]:
    """Complete every task. Returns the names of the cases that raised an error."""
    outcomes = Parallel(n_jobs, return_as="generator_unordered")(
        delayed(_attempt)(*task) for task in tasks
    )
    failed = []
    for done, (name, error) in enumerate(outcomes, start=1):
        print(f"{done}/{len(tasks)} {name} {error}", file=sys.stderr, flush=True)
        failed += [name] if error else []
    return failed


def _attempt(folder: Path, case: Case, needed: dict[str, int], changes: dict) -> tuple[str, str]:
    try:
        with mock.patch.object(constants, "TUNING", replace(constants.TUNING, **changes)):
            complete(folder, case, needed)
    except Exception:  # One case's fault should not cost the rest of a long run.
        return case.name, traceback.format_exc()
    return case.name, ""


def summed_up(folder: Path, plan: Plan) -> pd.DataFrame:
    """A row of `FIGURES` for each case and method, from the planned draws and no later ones."""
    rows = []
    for case, needed in plan.items():
        known = kept(folder, "known", case)
        for method, n_draws in needed.items():
            label = {"suite": case.suite, "case": case.name, "method": method}
            rows.append(label | figures(case, kept(folder, method, case)[:n_draws], known))
    return pd.DataFrame(rows, columns=["suite", "case", "method", *FIGURES])
