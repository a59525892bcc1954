import math

import numpy as np
import pytest

import polyquery as pq

SQUARE = {"a": (0, 1), "b": (0, 1)}


def fitted(f, seed, degree=None):
    with pytest.warns(pq.FitWarning, match="failed"):
        return pq.fit(f, degree, domain=SQUARE, budget=40, rng=seed)


def test_a_region_that_few_calls_have_met_taints_the_moments_and_its_own_band():
    fit = fitted(lambda a, b: math.sqrt(a - 0.3) + b, 0)
    for question in (fit.mean, fit.distribution, lambda: fit.band([0.1, 0.5])):
        with pytest.warns(pq.FitWarning, match="failed over a region"):
            question()
    x = np.random.default_rng(0).uniform([0.5, 0], 1, (500, 2))
    (low, high), y = fit.band(x), np.sqrt(x[:, 0] - 0.3) + x[:, 1]
    assert np.mean((low <= y) & (y <= high)) > 0.85


@pytest.mark.parametrize("seed", range(4))
def test_accidents_do_not(seed):
    rng = np.random.default_rng(seed)
    fit = fitted(lambda a, b: math.nan if rng.random() < 0.15 else a * b, seed, 2)
    assert fit.mean() == pytest.approx(0.25)
