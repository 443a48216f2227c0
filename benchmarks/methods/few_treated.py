"""Size and interval length with one or two treated states, drawn at random, on real outcomes.

python -m benchmarks.methods.few_treated --data FOLDER
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd

import adaptive_cluster as ac

# File, time, outcome, whether to take logs, and the ending of the periods to keep.
OUTCOMES = {
    "income": ("us_state_income_annual", "year", "income_pc", True, ""),
    "unemployment": ("us_state_unemployment_monthly", "month", "unemp_rate", False, "-01"),
    "housing": ("us_state_housing_quarterly", "quarter", "hpi", True, "Q1"),
    "employment": ("us_state_unemployment_monthly", "month", "employment", True, "-01"),
}
METHODS = {
    "adaptive": ("adaptive", {}),
    "CR1": ("cluster", {}),
    "CR2": ("cluster", {"inference": "cr2"}),
    "Hansen": ("cluster", {"inference": "cr3", "df": "hansen"}),
    "Conley-Taber": ("cluster", {"inference": "conley-taber"}),
    "t form": ("cluster", {"inference": "conley-taber", "max_sd_ratio": 1}),
}


def load(folder, outcome):
    file, time, column, logs, ending = OUTCOMES[outcome]
    data = pd.read_csv(f"{folder}/{file}.csv.gz")
    data = data[data[time].astype(str).str.endswith(ending)]
    y = data.pivot(index="state", columns=time, values=column).to_numpy()
    return np.log(y) if logs else y


def draw(outcome, n_treated, messy, rng):
    """A window of 10 to 30 years. `messy` adds unequal weights and drops a fifth of the rows."""
    n_periods = rng.integers(10, 31)
    first = rng.integers(outcome.shape[1] - n_periods + 1)
    y = outcome[:, first : first + n_periods]
    dates = np.full((len(y), 1), np.inf)
    treated = rng.choice(len(y), n_treated, replace=False)
    dates[treated, 0] = rng.integers(n_periods // 4 + 1, 3 * n_periods // 4 + 1, n_treated)
    law = 1.0 * (np.arange(n_periods) >= dates)
    seen = rng.random(y.shape) >= 0.2 * messy
    seen[treated, 0] = seen[treated, -1] = True
    entity, time = np.nonzero(seen)
    weights = np.exp(rng.standard_normal(len(y)))[entity] if messy else None
    effects = {"entity_effects": True, "time_effects": True}
    return ac.PanelOLS(y[seen], law[seen], entity=entity, time=time, weights=weights, **effects)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=list(METHODS))
    parser.add_argument("--messy", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ac.AdaptiveClusterWarning)
    rows = []
    for n_treated, name in product((1, 2), OUTCOMES):
        outcome, rng = load(args.data, name), np.random.default_rng(0)
        for _ in range(args.draws):
            model = draw(outcome, n_treated, args.messy, rng)
            for method in args.methods:
                res = model.fit(*METHODS[method])
                low, high = np.asarray(res.conf_int())[0]
                estimate = np.asarray(res.params)[0]
                rows.append((n_treated, name, method, low * high > 0, (high - low) / 2, estimate))
    frame = pd.DataFrame(rows, columns=["treated", "outcome", "method", "size", "reach", "error"])
    cases = frame.groupby(["treated", "outcome", "method"], sort=False)
    print("Size at 5%", cases["size"].mean().unstack().round(3), sep="\n")
    oracle = cases["error"].agg(lambda errors: errors.abs().quantile(0.95))
    print("Mean length over that of the shortest fixed interval that covers 95%")
    print((cases["reach"].mean() / oracle).unstack().round(2))


if __name__ == "__main__":
    main()
