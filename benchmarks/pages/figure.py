"""The scoreboard's figure: a dot for each case, a row for each suite, a panel for each method."""

import hashlib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from .scoreboard import METHODS, board, by_suite

SHOWN = [method for method in METHODS if method != "ewc"]
HOLDS, FAILS, INK = "#2a6fb0", "#d1571f", "#333333"


def fingerprint() -> str:
    """Kept in the picture, to tell which results it shows."""
    return hashlib.sha256(
        board()[SHOWN].to_csv(float_format="%.4f", lineterminator="\n").encode()
    ).hexdigest()


def draw(path: Path) -> None:
    suites = {
        label: rows for label, rows in by_suite(board()).items() if rows["adaptive"].notna().any()
    }
    figure = Figure(figsize=(9.5, 6.2), layout="constrained")
    panels = figure.subplots(1, len(SHOWN), sharex=True, sharey=True)
    for panel, method in zip(panels, SHOWN, strict=True):
        for place, rows in enumerate(suites.values()):
            level, sizes = rows["level"].iloc[0], rows[method]
            heights = place + np.linspace(-0.3, 0.3, len(rows) + 2)[1:-1]
            colours = np.where(sizes > rows["limit"], FAILS, HOLDS)
            panel.axhspan(place - 0.5, place + 0.5, color="0.95" if place % 2 else "white", lw=0)
            panel.vlines(level, place - 0.5, place + 0.5, color=INK, lw=0.8, zorder=2)
            panel.scatter(sizes, heights, 11, colours, alpha=0.8, lw=0, zorder=3, clip_on=False)
        ours = method == "adaptive"
        title = 'fit("adaptive")' if ours else METHODS[method]
        panel.set_title(title, fontsize=11, fontweight="bold" if ours else "normal")
        panel.spines[["top", "right", "left"]].set_visible(False)
        panel.tick_params(axis="y", length=0)
        panel.tick_params(axis="x", labelsize=8.5)
    first = panels[0]
    first.set_xscale("function", functions=(lambda x: np.sqrt(np.maximum(x, 0)), np.square))
    first.set(xlim=(0, 1), xticks=[0, 0.05, 0.2, 0.5], ylim=(len(suites) - 0.5, -0.5))
    first.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    first.set_yticks(range(len(suites)), list(suites))
    figure.supxlabel("True nulls rejected (square-root scale)", fontsize=10)
    figure.savefig(path, dpi=150, metadata={"Software": None, "Comment": fingerprint()})
