"""Draw the README's picture: ``python docs/readme_picture.py``."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import adaptive_cluster as ac

TARGET = Path(__file__).parent / "_static" / "clusters.png"


def main():
    income = ac.datasets.load_state_income()
    log_income = np.log(income["income_pc"])
    income["lag_income"] = log_income.groupby(income["state"]).shift()
    income["growth"] = 100 * (log_income - income["lag_income"])
    model = ac.ols("growth ~ lag_income", income, entity="state", time="year", time_effects=True)

    figure = Figure(figsize=(7.4, 6.4), layout="constrained")
    ax = model.fit(cov_type="adaptive").clusters.plot(figure.subplots())
    ax.set_title("US states whose income growth moves together")
    figure.savefig(TARGET, dpi=110)


if __name__ == "__main__":
    main()
