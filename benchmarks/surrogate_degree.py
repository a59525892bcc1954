"""A given degree from 1.5 calls a term, beside the best polynomial: python -m benchmarks.surrogate_degree

The best polynomial is the least-squares fit at 16,384 Sobol points, at which both errors are taken.
"""

import math
import warnings

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import polyquery as pq

CALLS_PER_TERM = 1.5
SIZES = ((2, 8), (3, 5), (4, 4), (6, 3))  # the variables and the degree
SEEDS = range(3)
FUNCTIONS = {
    "peak": lambda x: 1 / (1 + (x**2).sum(axis=1)),
    "kink": lambda x: np.abs(x.mean(axis=1) - 0.1),
    "wave": lambda x: np.cos(1 + x @ np.linspace(2, 0.5, x.shape[1])),
    "cone": lambda x: np.linalg.norm(x - 0.2, axis=1),
    "corner": lambda x: 1 / (1.5 + x.mean(axis=1)) ** 2,
    "jump": lambda x: (x[:, 0] + 0.6 * x[:, 1] > 0.2) + 0.5 * np.sin(x.sum(axis=1)),
}


def excess(f, count, degree, seeds=SEEDS):
    """For each seed, the error over that of the best polynomial, and the reported error over the true one."""
    x = 2 * stats.qmc.Sobol(count, seed=0).random(2**14) - 1
    budget, best = int(CALLS_PER_TERM * math.comb(count + degree, count)), pq.fit_data(x, f(x), degree).error
    fits = [pq.fit(f, degree, domain=[(-1, 1)] * count, budget=budget, vectorized=True, rng=s) for s in seeds]
    errors = np.array([np.sqrt(np.mean((fit(x) - f(x)) ** 2)) for fit in fits])
    return errors / best, np.array([fit.error for fit in fits]) / errors


def main():
    heads = (f"{count} variables, degree {degree}" for count, degree in SIZES)
    print("| Function |", " | ".join(heads), "|\n" + "|---" * (len(SIZES) + 1) + "|")
    results = []
    for name, f in FUNCTIONS.items():
        results += (row := [excess(f, *size) for size in SIZES])
        print(f"| {name} |", " | ".join(f"{np.median(ratios):.2f}" for ratios, _ in row), "|", flush=True)
    ratios, reported = np.hstack(results)
    print(f"\nThe median is {np.median(ratios):.2f} times the best polynomial's error.")
    print(f"The reported error is {reported.min():.2f} to {reported.max():.2f} times the true one.")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        main()
