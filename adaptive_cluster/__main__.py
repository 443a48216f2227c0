"""``python -m adaptive_cluster``: do poor US states catch up, and which states move together?"""

import numpy as np

from . import datasets, ols


def main() -> None:
    income = datasets.load_state_income()
    log_income = np.log(income["income_pc"])
    income["lag_income"] = log_income.groupby(income["state"]).shift()
    income["growth"] = log_income - income["lag_income"]

    model = ols("growth ~ lag_income", income, entity="state", time="year", time_effects=True)
    results = model.fit(cov_type="adaptive")
    print("Growth of income per head on last year's log income, US states, 1930-2009.")
    print("A negative slope means that poorer states grow faster.\n")
    print(results.summary(), end="\n\n")
    if results.clusters is not None:
        print(results.clusters.summary())


if __name__ == "__main__":
    main()
