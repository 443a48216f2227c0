"""The tables of the published studies."""

import pandas as pd

from ..stored import load
from .text import paragraph, ratio, table

TITLES = {
    "anrr": "Acemoglu, Naidu, Restrepo and Robinson (2019): democracy",
    "ajry": "Acemoglu, Johnson, Robinson and Yared (2008): income",
    "bhm": "Burke, Hsiang and Miguel (2015): temperature",
    "djo": "Dell, Jones and Olken (2012): temperature in poor countries",
    "wolfers": "Wolfers (2006): unilateral divorce",
    "nunn_qian": "Nunn and Qian (2014): food aid, 2SLS",
    "adh": "Autor, Dorn and Hanson (2013): Chinese imports, 2SLS",
    "mpdta": "Callaway and Sant'Anna's counties: minimum wages",
    "mlda": "Pustejovsky and Tipton (2018): drinking ages",
    "gravity": "Bergé's EU trade: distance, Poisson",
    "prop99": "California's Proposition 99: cigarette sales",
}
# The reference's kind of error, and where its figures come from.
REFERENCES = {
    "anrr": "by country; pyfixest",
    "ajry": "by country; recalled, unchecked",
    "bhm": "by country; a public rerun with other rainfall data",
    "djo": "two-way; pyfixest",
    "wolfers": "classical; a public rerun",
    "nunn_qian": "CR0 by country; a public Stata log",
    "adh": "CR0 by state; a public rerun",
    "mpdta": "by county; pyfixest",
    "mlda": "CR2 by state; implied by the paper's F",
    "gravity": "by origin; fixest's manual",
    "prop99": "by placebo, and ours Conley-Taber; recalled, unchecked",
}


def _change(row: pd.Series) -> str:
    if pd.isna(row["adaptive_se"]):
        return "Two periods are too few, so the default asks for ``within``."
    verdict = {
        (True, True): "still excludes",
        (True, False): "now includes",
        (False, True): "now excludes",
        (False, False): "still includes",
    }[row["p"] < 0.05, row["adaptive_p"] < 0.05]
    warning = " The fit warns that it may be too short." if row["warned"] else ""
    return f"The interval is {row['length']:.1f} times as long, and {verdict} zero.{warning}"


def _digits(value: float) -> str:
    return "" if pd.isna(value) else f"{value:#.3g}"


def studies() -> str:
    lines = []
    for name, row in load("studies").set_index("study").iterrows():
        reference = f"{row['ref_coef']:.4g} ({row['ref_se']:.3g}), {REFERENCES[name]}"
        ours = f"{row['coef']:.4g} ({_digits(row['se'])})"
        lines.append([TITLES[name], reference, ours, _digits(row["adaptive_se"]), _change(row)])
    return table(["Study", "Reference", "Ours", "Default", "What changes"], lines)


def matrix() -> str:
    rows = load("stability")
    return paragraph(
        "``cov_params()`` agrees with ``bse``, but no one matrix is right for every contrast, so "
        f"use ``t_test``. For random contrasts in {len(rows)} :doc:`studies <replications>`, the "
        f"matrix's error was {ratio(rows['matrix, least'].min())} to "
        f"{ratio(rows['matrix, most'].max())} times the right one."
    )


def stability() -> str:
    moves = ["noise, most", "period, nine in ten", "period, most"]
    lines = [
        [TITLES[name].partition(":")[0], ratio(row["length"]), *(f"{row[m]:.1%}" for m in moves)]
        for name, row in load("stability").set_index("study").iterrows()
    ]
    header = ["Study", "Length", "Noise, worst of ten", "Nine periods in ten", "Worst period"]
    return table(header, lines)
