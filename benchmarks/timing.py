"""Timing that the benchmarks share."""

import statistics
import time
from typing import NamedTuple


def timed(work):
    """The seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def rest():
    """After a large product, BLAS's threads spin for a while, and would take a core from the next job."""
    time.sleep(0.2)


def median_time(work, repeats=5, patience=10.0):
    """The median of a few runs, in seconds, and the result. A slow job is run fewer times."""
    times = []
    while len(times) < repeats and sum(times) < patience:
        seconds, result = timed(work)
        times.append(seconds)
    return statistics.median(times), result


class Paired(NamedTuple):
    """Median seconds, the median of the pairs' ratios (above 1 where we are faster), and the last results."""

    ours: float
    theirs: float
    ratio: float
    our_result: object
    their_result: object


def paired(ours, theirs, pairs=5):
    """Run the two in turn, so that both meet the same load on a shared machine.

    Each is a function that returns its seconds and its result, as `timed` and `median_time` do.
    """
    runs = [(ours(), theirs()) for _ in range(pairs)]
    times = [(our[0], their[0]) for our, their in runs]
    medians = map(statistics.median, zip(*times, strict=True))
    ratio = statistics.median(their / our for our, their in times)
    return Paired(*medians, ratio, runs[-1][0][1], runs[-1][1][1])
