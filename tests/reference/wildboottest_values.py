"""Freeze wildboottest's p-values, since it compiles itself for seconds on every call.

Run from the project's root: python tests/reference/wildboottest_values.py
"""

import json
from pathlib import Path

N_DRAWS = 49_999
# Its variants 13 and 33 fail on numpy 2.4 (wildboottest 0.3.2).
CASES = [
    *((kind, null, "rademacher") for kind in ("11", "31") for null in (True, False)),
    ("11", True, "webb"),
    ("11", True, "mammen"),
]


def main():
    import pandas as pd
    import statsmodels.formula.api as smf
    from wildboottest.wildboottest import wildboottest

    folder = Path(__file__).parent
    data = pd.read_csv(folder / "panel.csv").query("kept == 1")
    model, frozen = smf.ols("y ~ x + z", data), []
    for case in CASES:
        options = dict(zip(("bootstrap_type", "impose_null", "weights_type"), case, strict=True))
        table = wildboottest(model, N_DRAWS, data["unit"], "z", seed=1, show=False, **options)
        frozen.append({"options": options, "draws": N_DRAWS, "pvalue": table["p-value"].item()})
    lines = ",\n".join(map(json.dumps, frozen))
    (folder / "wildboottest_values.json").write_text(f"[\n{lines}\n]\n")


if __name__ == "__main__":
    main()
