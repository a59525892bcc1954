"""The share of calls that fail, where a function fails over a region or at random."""

import sys
import warnings
from unittest import mock

import numpy as np

import polyquery as pq

BUDGET, SEEDS, SIZES = 120, range(3), (2, 5)


def smooth(x):
    return np.exp(0.5 * x[..., 0] * x[..., 1]) + np.sin(2 * x.sum(axis=-1) / x.shape[-1] ** 0.5)


REGIONS = {
    "corner": lambda x: (x[..., 0] > 0.2) & (x[..., -1] > 0.2),
    "half-space": lambda x: x.sum(axis=-1) > 0.4 * x.shape[-1] ** 0.5,
    "ball": lambda x: np.sum((x - 0.2) ** 2, axis=-1) < 0.27 * x.shape[-1],
    "band": lambda x: np.abs(x[..., 0] - x[..., -1] - 0.3) < 0.3,
    "at random, 20%": lambda x: np.sin(1e6 * x.sum(axis=-1)) > np.cos(0.2 * np.pi),
}


def trial(fails, size, seed):
    """The share of failed calls, and the relative error where the function works."""
    probes = np.random.default_rng(0).uniform(-1, 1, (4000, size))
    probes = probes[~fails(probes)]
    with warnings.catch_warnings(action="ignore"):
        fit = pq.fit(
            lambda x: np.nan if fails(x) else smooth(x), domain=[(-1, 1)] * size, budget=BUDGET, rng=seed
        )
    error = np.sqrt(np.mean((fit(probes) - smooth(probes)) ** 2)) / smooth(probes).std()
    return len(fit.failures) / fit.n_queries, error, 1 - len(probes) / 4000


def trials(fails, size):
    shares, errors, volumes = np.transpose([trial(fails, size, seed) for seed in SEEDS])
    return f"{volumes[0]:.0%}", f"{shares.mean():.0%}", f"{np.median(errors):.0e}"


def main(names):
    print("| Region | Variables | Its volume | Failed calls | Without learning | Error | Without learning |")
    print("|---" * 7 + "|")
    for name in names or REGIONS:
        for size in SIZES:
            volume, share, error = trials(REGIONS[name], size)
            with mock.patch("polyquery.analysis.extrapolation.failures._learnt", return_value=None):
                _, blind_share, blind_error = trials(REGIONS[name], size)
            print(f"| {name} | {size} | {volume} | {share} | {blind_share} | {error} | {blind_error} |")


if __name__ == "__main__":
    main(sys.argv[1:])
