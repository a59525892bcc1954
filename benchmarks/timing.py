"""Timing that the benchmarks share."""

import statistics
import time


def median_time(work, repeats=5, patience=10.0):
    """The median of a few runs, in seconds, and the result. A slow job is run fewer times."""
    times = []
    while len(times) < repeats and sum(times) < patience:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result
