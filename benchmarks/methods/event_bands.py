"""How often event_study's 95% simultaneous band covers the whole true path.

python -m benchmarks.methods.event_bands [DRAWS] [METHOD ...]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import adaptive_cluster as ac
from adaptive_cluster.simulation.designs import group_series, long_panel

N_PERIODS, WINDOW = 20, 5
METHODS = {
    "adaptive": ("adaptive", {}),
    "CR1": ("cluster", {"groups": "cluster"}),
    "CR2": ("cluster", {"groups": "cluster", "inference": "cr2"}),
    "wild": (
        "cluster",
        {"groups": "cluster", "inference": "wild", "weights_type": "webb", "n_resamples": 999},
    ),
}


def simulated(sizes, rho, rng, *, uneven=False):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    noise = group_series(rng, groups, N_PERIODS, rho, 0.5)
    if uneven:
        noise *= rng.lognormal(0, 0.5, len(sizes))[groups, np.newaxis]
    return groups, noise


def real(wide, rng):
    first = rng.integers(wide.shape[1] - N_PERIODS + 1)
    return np.arange(len(wide)), wide[:, first : first + N_PERIODS]


def designs():
    """For each design, what draws its noise, and whether all adopt at one date."""
    income = ac.datasets.load_state_income().set_index(["state", "year"])["income_pc"].unstack()
    return {
        "50 entities": (partial(simulated, [1] * 50, 0.5), False),
        "200 entities, AR(0.95), one date": (partial(simulated, [1] * 200, 0.95), True),
        "log income of 48 states": (partial(real, np.log(income.to_numpy(float))), False),
        "20 unequal clusters": (partial(simulated, range(2, 22), 0.8, uneven=True), False),
        "12 clusters of 5, one date": (partial(simulated, [5] * 12, 0.5), True),
        "8 clusters of 5, AR(0.9)": (partial(simulated, [5] * 8, 0.9), False),
    }


def one_draw(design, one_date, methods, rng):
    """Whether each method's band covers the path, and its width in standard deviations."""
    groups, noise = design(rng)
    n_groups = groups.max() + 1
    dates = np.full(n_groups, np.inf)
    treated = rng.permutation(n_groups)[: n_groups // 2]
    dates[treated] = 10 if one_date else rng.integers(7, 14, len(treated))
    since = np.arange(N_PERIODS) - dates[groups, np.newaxis]
    data = long_panel(groups, y=noise + noise.std() * effect(since))
    data["adopted"] = dates[data["cluster"]]
    formula = f"y ~ event(adopted, before={WINDOW}, after={WINDOW}) | entity + time"
    model = ac.ols(formula, data, entity="entity", time="time")
    found = {}
    for name in methods:
        frame = ac.event_study(model.fit(*METHODS[name])).to_frame().drop(-1)
        truth = noise.std() * effect(frame.index.to_numpy())
        found["covers", name] = all((frame["band_lower"] <= truth) & (truth <= frame["band_upper"]))
        found["width", name] = (frame["band_upper"] - frame["band_lower"]).mean() / noise.std()
    return found


def effect(since):
    return np.clip(since + 1, 0, WINDOW) / 10


def main(n_draws=1000, *methods):
    warnings.simplefilter("ignore", ac.AdaptiveClusterWarning)
    methods = methods or list(METHODS)
    print(f"{'coverage (median width)':<34}", *(f"{name:>13}" for name in methods))
    for seed, (name, design) in enumerate(designs().items()):
        rng = np.random.default_rng(seed)
        draws = pd.DataFrame([one_draw(*design, methods, rng) for _ in range(int(n_draws))])
        cells = [
            f"{draws['covers', method].mean():.3f} ({draws['width', method].median():.2f})"
            for method in methods
        ]
        print(f"{name:<34}", *(f"{cell:>13}" for cell in cells), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
