"""The tables of the published studies."""

import pandas as pd

from ..stored import load
from .text import ratio, table

# Each study's title, the reference's kind of error, and where the reference figures come from.
ABOUT = {
    "anrr": ("Acemoglu, Naidu, Restrepo and Robinson (2019): democracy on growth", "by country", "pyfixest"),
    "ajry": ("Acemoglu, Johnson, Robinson and Yared (2008): income on democracy", "by country", "recalled, unchecked"),
    "bhm": ("Burke, Hsiang and Miguel (2015): temperature on growth", "by country", "a public rerun, with other rainfall data"),
    "djo": ("Dell, Jones and Olken (2012): temperature in poor countries", "two-way", "pyfixest"),
    "wolfers": ("Wolfers (2006): unilateral divorce", "classical", "a public rerun"),
    "nunn_qian": ("Nunn and Qian (2014): food aid on conflict, 2SLS", "CR0 by country", "a public Stata log"),
    "adh": ("Autor, Dorn and Hanson (2013): Chinese imports on jobs, 2SLS", "CR0 by state", "a public rerun"),
    "mpdta": ("Callaway and Sant'Anna's counties: minimum wages", "by county", "pyfixest"),
    "mlda": ("Pustejovsky and Tipton (2018): drinking ages", "CR2 by state", "implied by the paper's F"),
    "gravity": ("Bergé's EU trade: distance, Poisson", "by origin", "fixest's manual"),
    "prop99": ("California's Proposition 99: cigarette sales", "by placebo; ours is Conley-Taber", "Arkhangelsky et al., as others quote them"),
}  # fmt: skip


def _change(row: pd.Series) -> str:
    if pd.isna(row["adaptive_se"]):
        return "The default refuses: the panel is too short."
    verdict = {
        (True, True): "still excludes",
        (True, False): "now includes",
        (False, True): "now excludes",
        (False, False): "still includes",
    }[row["p"] < 0.05, row["adaptive_p"] < 0.05]
    warning = " The fit warns." if row["warned"] else ""
    return f"The interval is {row['length']:.1f} times as long, and {verdict} zero.{warning}"


def _digits(value: float) -> str:
    return "" if pd.isna(value) else f"{value:#.3g}"


def studies() -> str:
    lines = []
    for name, row in load("studies").set_index("study").iterrows():
        title, kind, source = ABOUT[name]
        reference = f"{row['ref_coef']:.4g} ({row['ref_se']:.3g}), {kind}; {source}"
        ours = f"{row['coef']:.4g} ({_digits(row['se'])})"
        lines.append([title, reference, ours, _digits(row["adaptive_se"]), _change(row)])
    return table(["Study", "Reference", "Ours", "Default", "What changes"], lines)


def stability() -> str:
    moves = ["noise, most", "period, nine in ten", "period, most"]
    lines = [
        [ABOUT[name][0].partition(":")[0], ratio(row["length"]), *(f"{row[m]:.1%}" for m in moves)]
        for name, row in load("stability").set_index("study").iterrows()
    ]
    header = ["Study", "Length", "Noise, worst of ten", "Nine periods in ten", "Worst period"]
    return table(header, lines)
