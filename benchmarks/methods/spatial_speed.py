"""Time and peak memory of the spatial methods, each run in a new process.

python -m benchmarks.methods.spatial_speed --data FOLDER
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import adaptive_cluster as ac

METHODS = {"conley": {"cutoff": 200}, "scpc": {}, "adaptive": {}}


def measure(data, method):
    """Processor seconds from the frame to intervals, the peak in GiB, and the slope's interval."""
    if method == "scpc-python":
        import scpc

        start = time.process_time()
        interval = scpc.scpc(smf.ols("y ~ x", data).fit(), data, lat="lat", lon="lon")
        interval = interval.scpcstats[1, 4:]
    else:
        model_of, start = ac.ols, time.process_time()
        res = model_of("y ~ x", data).fit(method, coordinates=["lat", "lon"], **METHODS[method])
        interval = res.conf_int().loc["x"]
    seconds = time.process_time() - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, *interval


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True)
    parser.add_argument("--places", type=int, default=100_000)
    args = parser.parse_args()
    counties = pd.read_csv(f"{args.data}/us_county_changes.csv.gz")
    counties = counties.merge(pd.read_csv(f"{args.data}/us_county_coordinates.csv.gz"))
    counties = counties.rename(columns={"PIN_persincpc_d": "y", "EDU_college_d": "x"})
    counties = counties[["y", "x", "lat", "lon"]]
    # Places scattered around the counties' centres, so that their density is realistic.
    many = counties.sample(args.places, replace=True, random_state=0, ignore_index=True)
    many += 0.2 * np.random.default_rng(0).standard_normal(many.shape)

    rows = {}
    for data, methods in ((counties, ["scpc-python", *METHODS]), (many, METHODS)):
        for method in methods:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                rows[len(data), method] = pool.submit(measure, data, method).result()
    table = pd.DataFrame(rows, index=["seconds", "peak GiB", "lower", "upper"]).T
    print(table.round(5))
    seconds = table.loc[len(counties), "seconds"]
    print(f"SCPC is {seconds['scpc-python'] / seconds['scpc']:.1f} times as fast as scpc-python.")


if __name__ == "__main__":
    main()
