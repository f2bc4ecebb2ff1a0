"""Time and memory from 1 to 10 million rows: python -m tests.benchmarks.scaling

Each is measured from formula and frame to the interval. Memory is the peak beyond the caller's
frame, as a multiple of the design matrix, whose three columns make it a small yardstick.
"""

import os
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import countrate as cr
from tests.benchmarks.peers import cpu_seconds
from tests.benchmarks.speed import FORMULA, synthetic_trial

SIZES = 1_000_000, 10_000_000


def measure(model, data):
    def analyse():
        return model(FORMULA, data).fit().rate_ratio()

    times = []
    for _ in range(5):
        began = os.times().user
        times.append((cpu_seconds(analyse), os.times().user - began))
    seconds, own = np.min(times, axis=0)
    tracemalloc.start()
    analyse()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, own, peak


def main():
    trials = [synthetic_trial(rows) for rows in SIZES]
    for model in cr.Empirical, cr.NB:
        with threadpool_limits(1):
            (t0, u0, m0), (t1, u1, m1) = (measure(model, data) for data in trials)
        print(
            f"{model.__name__}: {t0:.2f} s to {t1:.2f} s ({t1 / t0:.1f}x; {u1 / u0:.1f}x without "
            f"the kernel's share), {m0 / 1e6:.0f} MB to {m1 / 1e6:.0f} MB ({m1 / m0:.1f}x); the "
            f"peak is {m1 / (24 * SIZES[1]):.1f} designs"
        )
    print("Each may grow at most twelvefold, and the peak may be at most six designs.")


if __name__ == "__main__":
    main()
