"""The scoreboard's tables."""

import numpy as np
import pandas as pd

from ..scoreboard.cases import all_cases
from ..scoreboard.cases.held_out import held_out_cases
from ..stored import load
from .text import aligned_table, as_csv, paragraph, percent, rate, ratio, table

SUITES = {
    "real": "Placebos",
    "geography": "Geography",
    "short-geography": "Geography, short",
    "geography-effects": "Geography, laws",
    "pairs": "Real pairs",
    "one-state": "One state",
    "studies": "Whole studies",
    "contrasts": "Contrasts",
    "effects": "Real effects",
    "more-effects": "Real effects, varied",
    "large-effects": "Real effects, large",
    "nothing": "Nothing to find",
    "simulated": "Simulated",
    "lengths": "Simulated, short",
    "paper": "The paper's",
    "stress": "Stress",
    "held-out": "Held out",
}
METHODS = {
    "entity": "By entity",
    "two-way": "Two-way",
    "driscoll-kraay": "Driscoll-Kraay",
    "ewc": "EWC",
    "known": "Known groups",
    "adaptive": "Default",
}
USUAL = ["entity", "two-way", "driscoll-kraay", "ewc"]
TOO_LONG = 1.5


def board() -> pd.DataFrame:
    """A row for each case: every method's size, and the default's other figures."""
    cases, stored = all_cases() | held_out_cases(), load("scoreboard")
    about = pd.DataFrame(
        [(case.suite, case.description, case.level) for case in cases.values()],
        index=list(cases),
        columns=["suite", "design", "level"],
    )
    sizes = stored.pivot(index="case", columns="method", values="size").reindex(columns=METHODS)
    ours = stored[stored["method"] == "adaptive"].set_index("case")
    rows = about.join(sizes).join(ours.drop(columns=["suite", "method", "size"]))
    error = np.sqrt(rows["level"] * (1 - rows["level"]) / rows["answered"])
    return rows.assign(limit=rows["level"] + 3 * error)


def by_suite(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {label: rows[rows["suite"] == suite] for suite, label in SUITES.items()}


def _mean_and_worst(sizes: pd.Series, form=rate) -> str:
    return "" if sizes.isna().all() else f"{form(sizes.mean())}, {form(sizes.max())}"


def headline() -> str:
    every = by_suite(board())
    shown = ["Placebos", "Geography", "Real pairs", "Real effects", "Held out"]
    columns = {label: every[label] for label in shown if every[label]["adaptive"].notna().any()}
    labels = {
        "entity": "Clustered by entity",
        "two-way": "Two-way clustering",
        "driscoll-kraay": "Driscoll-Kraay",
        "known": "CR2, told the groups",
        "adaptive": '``fit("adaptive")``',
    }
    lines = [
        [label, *(_mean_and_worst(rows[method], percent) for rows in columns.values())]
        for method, label in labels.items()
    ]
    lines[-1][1:] = [f"**{cell}**" for cell in lines[-1][1:]]
    lengths = [ratio(rows["length"].mean()) for rows in columns.values()]
    return aligned_table(["Method", *columns], [*lines, ["Its length over CR2's", *lengths]])


def _named(rows: pd.DataFrame) -> pd.Series:
    return rows["suite"].map(SUITES) + ": " + rows["design"].str.removesuffix(".")


def too_often() -> str:
    rows = board().dropna(subset="draws")
    bad = rows[rows["adaptive"] > rows["limit"]].sort_values(
        "adaptive", ascending=False, kind="stable"
    )
    text = (
        f"In {len(bad)} of {len(rows)} cases the size is more than three simulation errors above "
        "the level. *Warns* and *notes* are the shares of fits with a warning, and with the note "
        "on what could not be checked."
    )
    if refusing := (rows["answered"] < rows["draws"]).sum():
        text += f" In {refusing} cases some draws got no answer; they are left out of the size."
    columns = [
        _named(bad),
        *(sizes.map(rate) for sizes in (bad["adaptive"], bad[USUAL].min(axis=1), bad["known"])),
        *(bad[name].map(lambda share: rate(share, 2)) for name in ("warned", "noted")),
    ]
    header = ["Case", "Default", "Best usual", "Known", "Warns", "Notes"]
    return _introduced(text, header, list(zip(*columns, strict=True)))


def too_long() -> str:
    rows = board()
    bad = rows[(rows["length"] > TOO_LONG) & (rows["known"] <= rows["limit"])]
    bad = bad.sort_values("length", ascending=False, kind="stable")
    text = (
        f"Where known groups hold their size, the default's interval is over {TOO_LONG} times as "
        f"long in {len(bad)} case{'s' * (len(bad) != 1)}."
    )
    columns = [_named(bad), bad["length"].map(ratio), bad["adaptive"].map(rate)]
    return _introduced(text, ["Case", "Length", "Size"], list(zip(*columns, strict=True)))


def _introduced(text: str, header: list[str], lines: list) -> str:
    return paragraph(text) + (f"\n\n{table(header, lines)}" if lines else "")


def held_out() -> str:
    rows = by_suite(board())["Held out"]
    if rows["adaptive"].isna().all():
        return "The default has not been run on them yet."
    header = ["", *METHODS.values()]
    lines = [
        [label, *rows[list(METHODS)].agg(how).map(rate)]
        for label, how in {"Mean size": "mean", "Worst": "max"}.items()
    ]
    text = f"Over these {len(rows)} cases the default's mean length is {rows['length'].mean():.2f}."
    return _introduced(text, header, lines)


def suites() -> str:
    every = by_suite(board())
    del every["Held out"]
    lines = [
        [
            label,
            len(rows),
            *(_mean_and_worst(rows[method]) for method in ("entity", "known", "adaptive")),
            ratio(rows["length"].mean()),
        ]
        for label, rows in every.items()
    ]
    found = every["The paper's"]["recovered"].sort_values(kind="stable")
    text = (
        f"In the paper's designs the true partition is found in {found.iloc[1]:.0%} of draws or "
        f"more, but for ``{found.index[0]}`` ({found.iloc[0]:.0%})."
    )
    header = ["Suite", "Cases", "By entity", "Known groups", "Default", "Length"]
    return f"{table(header, lines)}\n\n{paragraph(text)}"


def every_case() -> str:
    rows = board()
    rows = rows[(rows["suite"] != "held-out") | rows["adaptive"].notna()]
    shown = [method for method in METHODS if method != "ewc"]
    lines = [["Case", "Entity", "Two-way", "DK", "Known", "Default", "Length"]]
    for label, cases in by_suite(rows).items():
        lines += [[f"**{label}**", *[""] * (len(shown) + 1)]] if len(cases) else []
        lines += [
            [f"``{name}``: {row['design']}", *row[shown].map(rate), ratio(row["length"])]
            for name, row in cases.iterrows()
        ]
    return as_csv(lines)


def ablation() -> str:
    rows = load("ablation")
    lines = [
        [
            "" if repeated else row["rule"],
            f"``{row['case']}``",
            *(
                ", ".join(filter(None, [rate(row[f"size {side}"]), ratio(row[f"length {side}"])]))
                for side in ("with", "without")
            ),
        ]
        for repeated, (_, row) in zip(rows["rule"].duplicated(), rows.iterrows(), strict=True)
    ]
    text = (
        "Cells are the size at 5%, then the mean length over that of known groups, in "
        f"{rows['draws'].min()} draws of a :doc:`scoreboard <scoreboard>` case."
    )
    return _introduced(text, ["Step and rule", "Case", "With", "Without"], lines)
