"""Time the access point's series from a few thousand states to over a million.

The time per state stays level, so the cost is linear in the states. Each sum is checked against
the exact solve where that is in reach.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time

import numpy as np

from fadegym.analytic.access_point import exact_metrics, series_metrics
from fadegym.models.access_point import rayleigh_generator

CAPACITIES = (5, 10, 16, 25, 33, 42)
ORDER = 40
MOST_STATES_TO_SOLVE = 150_000
RATES = {"light": (0.02, 0.04, 0.06), "overload": (2.0, 4.0, 6.0)}
CHANNEL = rayleigh_generator([5, 11], mean_snr_db=10, doppler=0.5), (0.0, 0.5, 1.0)


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - start


def report(regime):
    print(f"{regime} series of max-weight to order {ORDER}, arrival rates {RATES[regime]}")
    print("   states  CPU s  us/state  radius  mean queue  exact solve: CPU s, difference")
    series_metrics("max-weight", RATES[regime], 1.0, 2, *CHANNEL, regime, ORDER)  # Compile.
    sizes, times = [], []
    for capacity in CAPACITIES:
        system = "max-weight", RATES[regime], 1.0, capacity, *CHANNEL
        states = (3 * (capacity + 1)) ** 3
        series, seconds = timed(series_metrics, *system, regime, ORDER)
        line = (
            f"{states:9,}  {seconds:5.2f}  {1e6 * seconds / states:8.2f}  {series.radius:6.2f}  "
            f"{series.mean_queue:10.6f}"
        )
        if states <= MOST_STATES_TO_SOLVE:
            exact, exact_seconds = timed(exact_metrics, *system)
            line += f"  {exact_seconds:18.2f}, {abs(series.mean_queue / exact.mean_queue - 1):.0e}"
        print(line, flush=True)
        sizes.append(states)
        times.append(seconds)
    print(f"time grows as states^{np.polyfit(np.log(sizes), np.log(times), 1)[0]:.2f}\n")


if __name__ == "__main__":
    for regime in RATES:
        report(regime)
