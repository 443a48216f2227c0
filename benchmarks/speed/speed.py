"""Time and peak memory, as ratios to peers in the same run.

    python benchmarks/speed/speed.py [CASE ...]

Needs the ``peers`` and ``test`` extras, and R with estimatr and clubSandwich. Each contender
runs in a process of its own. Its time is the best of a few calls after a warm-up, from the
data frame to the p-values; its memory is the peak of that process, data and imports included.
"""

import argparse
import multiprocessing
import resource
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from speed_cases import CASES, SCALING, SelfTimed

MOST_SECONDS, MOST_CALLS = 2, 200


def best_time(call, data):
    times, started = [], time.perf_counter()
    while len(times) < MOST_CALLS:
        start = time.perf_counter()
        answer = call(data)
        times.append(time.perf_counter() - start)
        if isinstance(answer, SelfTimed):
            return answer, answer.seconds
        # The first call may compile or import, so it never stands alone.
        if time.perf_counter() - started > MOST_SECONDS and len(times) > 1 + (min(times) < 2):
            break
    return answer, min(times)


def measure(make_data, call):
    """The answer, seconds, and peak MiB; NaN if another program did the work."""
    warnings.simplefilter("ignore")
    answer, seconds = best_time(call, make_data())
    if isinstance(answer, SelfTimed):
        return answer.answer, seconds, np.nan
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return answer, seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def measure_allocations(make_data, call):
    """Seconds, and the peak MiB that the call itself allocates."""
    data = make_data()
    seconds = best_time(call, data)[1]
    tracemalloc.start()
    call(data)
    return seconds, tracemalloc.get_traced_memory()[1] / 2**20


def isolated(function, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def race(case):
    """Print one line for each peer; return whether the answers agree and the target is met."""
    answer, seconds, memory = isolated(measure, case.data, case.ours)
    passed = True
    for position, (name, peer) in enumerate(case.peers.items()):
        peer_answer, peer_seconds, peer_memory = isolated(measure, case.data, peer)
        agree = peer_answer is None or np.allclose(answer, peer_answer, 0, case.tolerance)
        ratio = seconds / peer_seconds
        met = position > 0 or ratio <= case.target
        verdict = "" if position else f"<= {case.target:g} {'met' if met else 'MISSED'}"
        answers = "-" if peer_answer is None else "agree" if agree else "DIFFER"
        print(
            f"{case.title:34} {name:20} {seconds:8.4f} {peer_seconds:8.4f} {ratio:8.3g} "
            f"{memory:6.0f} {peer_memory:6.0f} {answers:7} {verdict}",
            flush=True,
        )
        passed = passed and agree and met
    return passed


def scaling():
    print(f"\n{'ten times the work':40} {'seconds':>16} {'ratio':>6} {'MiB':>14} {'ratio':>6}")
    for title, jobs in SCALING.items():
        (time_1, peak_1), (time_10, peak_10) = (isolated(measure_allocations, *j) for j in jobs)
        print(
            f"{title:40} {time_1:7.3f} {time_10:8.3f} {time_10 / time_1:6.1f} "
            f"{peak_1:6.0f} {peak_10:7.0f} {peak_10 / peak_1:6.1f}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}, scaling")
    names = parser.parse_args().cases or [*CASES, "scaling"]
    print(
        f"{'work':34} {'beside':20} {'ours s':>8} {'peer s':>8} {'ratio':>8} "
        f"{'MiB':>6} {'peer':>6} {'answers':7} target"
    )
    passed = [race(CASES[name]) for name in names if name != "scaling"]
    if "scaling" in names:
        scaling()
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
