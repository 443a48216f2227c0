"""Write pyfixest_values.json from panel.csv: python -m tests.reference.pyfixest_values"""

import json
from itertools import product
from pathlib import Path

import pandas as pd
import pyfixest as pf

FOLDER = Path(__file__).parent
EFFECTS = [[], ["unit"], ["year"], ["unit", "year"], ["unit", "year", "shift"]]
PANEL_IDS = {"lag": 2, "time_id": "year", "panel_id": "unit"}
METHODS = {
    "iid": {"vcov": "iid"},
    "hetero": {"vcov": "hetero"},
    "by_group": {"vcov": {"CRV1": "group"}},
    "by_year": {"vcov": {"CRV1": "year"}},
    "two_way_min": {"vcov": {"CRV1": "group+year"}},
    "two_way_each": {"vcov": {"CRV1": "group+year"}, "ssc": pf.ssc(G_df="conventional")},
    "jackknife": {"vcov": {"CRV3": "group"}, "ssc": pf.ssc(k_adj=False, G_adj=False)},
    "driscoll_kraay": {"vcov": "DK", "vcov_kwargs": PANEL_IDS},
}


def one_case(panel, effects, balanced, weighted):
    data = panel if balanced else panel[panel["kept"] == 1]
    formula = "y ~ x + z" + (" | " + " + ".join(effects) if effects else "")
    case = {"effects": effects, "balanced": balanced, "weighted": weighted}
    for name, options in METHODS.items():
        weights = "w" if weighted else None
        fit = pf.feols(formula, data, weights=weights, fixef_tol=1e-13, **options)
        case[name] = {"bse": fit.se()[["x", "z"]].tolist(), "df": float(fit._df_t)}
    case["params"] = fit.coef()[["x", "z"]].tolist()
    case["rsquared"] = [fit._r2, fit._r2_within if effects else fit._r2]
    return case


if __name__ == "__main__":
    panel = pd.read_csv(FOLDER / "panel.csv")
    cases = [one_case(panel, *case) for case in product(EFFECTS, [True, False], [False, True])]
    lines = ",\n".join(map(json.dumps, cases))
    text = f'{{"version": "{pf.__version__}", "cases": [\n{lines}\n]}}\n'
    (FOLDER / "pyfixest_values.json").write_text(text)
