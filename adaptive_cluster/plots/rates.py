"""How often tests reject a true null, against how often they should."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from .canvas import CYCLE, GREY, axes, finish, names

_HIGHEST_LEVEL = 0.2


def plot_rates(pvalues: pd.DataFrame, ax: Any = None) -> Any:
    """A curve for each column of `pvalues`; an honest test follows the diagonal."""
    ax = axes(ax)
    levels = np.linspace(0, _HIGHEST_LEVEL, 201)
    ax.plot(levels, levels, color=GREY, linestyle=":", label="as stated")
    styles = cycle([(color, dashes) for dashes in ("-", "--") for color in CYCLE])
    for label, column, (color, dashes) in zip(
        names(pvalues.columns, 32), pvalues.to_numpy().T, styles, strict=False
    ):
        drawn = np.sort(column[~np.isnan(column)])
        if len(drawn):
            rates = np.searchsorted(drawn, levels, side="right") / len(drawn)
            ax.plot(levels, rates, color=color, linestyle=dashes, label=label)
    ax.set(xlim=(0, _HIGHEST_LEVEL), ylim=(0, None), xticks=np.linspace(0, _HIGHEST_LEVEL, 5))
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return finish(ax, xlabel="level of the test", ylabel="share of true nulls rejected")
