"""The hooks through which maketables reads a result; `readers` keeps it from going round them."""

from __future__ import annotations

import contextlib
from typing import Any

import pandas as pd

from ..exceptions import RefusedError
from .figures import figures, r_squared
from .terms import entries_of

_STATISTICS = {"adj_r2": "rsquared_adj", "pseudo_r2": "prsquared", "ll": "llf"}
_AS_NAMED = (
    *("aic", "bic", "deviance", "df_model", "df_resid"),
    *("f_pvalue", "fvalue", "llnull", "null_deviance"),
)


class ForMaketables:
    """A mixin of `RobustResults`."""

    @property
    def __maketables_coef_table__(self: Any) -> pd.DataFrame:
        entries = [entry for entry in entries_of(self) if not entry.is_detail]
        at_95, at_90 = (figures(self, entries, alpha) for alpha in (0.05, 0.1))
        return pd.DataFrame(
            {
                "b": at_95["coef"],
                "se": at_95["std_err"],
                "t": at_95["coef"] / at_95["std_err"],
                "p": at_95["pvalue"],
                "ci95l": at_95["lower"],
                "ci95u": at_95["upper"],
                "ci90l": at_90["lower"],
                "ci90u": at_90["upper"],
            }
        )

    @property
    def __maketables_depvar__(self: Any) -> str:
        return self._overview.outcome

    @property
    def __maketables_fixef_string__(self: Any) -> str | None:
        return "+".join(self._overview.effects) or None

    @property
    def __maketables_var_labels__(self: Any) -> dict[str, str] | None:
        with contextlib.suppress(RefusedError):
            return self._scores.rows.table.attrs.get("variable_labels")
        return None

    def __maketables_stat__(self: Any, key: str) -> Any:
        about = self._overview
        clusters = "+".join(name for name, _ in about.clusters)
        known = {
            "N": about.nobs,
            "se_type": f"{about.method} by: {clusters}" if clusters else about.method,
            "n_clusters": ", ".join(f"{count:,}" for _, count in about.clusters) or None,
        }
        known |= dict(zip(("r2", "r2_within"), r_squared(self), strict=True))
        if key in known or (key not in _STATISTICS and key not in _AS_NAMED):
            return known.get(key)
        return getattr(self, _STATISTICS.get(key, key), None)
