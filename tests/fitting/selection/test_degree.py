import statistics

import numpy as np
import pytest

import polyquery as pq

X = np.linspace(-1, 1, 120)
NOISES = {
    1: lambda rng: 0.02 * rng.standard_cauchy(len(X)),
    2: lambda rng: 0.05 * rng.normal(size=len(X)),
    np.inf: lambda rng: 0.05 * rng.uniform(-1, 1, len(X)),
}


@pytest.mark.parametrize("p", NOISES)
def test_the_true_degree_is_usually_chosen_in_the_norm_that_suits_the_noise(p):
    fits = [pq.fit_data(X, X**4 - X + NOISES[p](np.random.default_rng(seed)), p=p) for seed in range(10)]
    degrees = [fit.degree for fit in fits]
    assert min(degrees) == statistics.mode(degrees) == 4
    assert "chosen by cross-validation" in str(fits[0])


@pytest.mark.parametrize("degree", [0, 1, 7])
def test_exact_data_gets_its_own_degree(degree):
    assert pq.fit_data(X, (X + 0.5) ** degree).degree == degree


def test_an_oscillation_is_not_taken_for_noise():
    fit = pq.fit_data(X, np.sin(15 * X) + NOISES[2](np.random.default_rng(0)))
    assert np.std(fit(X) - np.sin(15 * X)) < 0.05


def test_three_rows_get_a_line():
    fit = pq.fit_data([1, 2, 3], [2, 4, 6])
    assert fit.formula() == "2x" and "too few rows" in fit.message


def test_close_pairs_under_faint_noise_do_not_lower_the_degree():
    x = np.sort(np.append(grid := np.cos(np.linspace(0, np.pi, 33)), grid[8:25:8] + 1e-5))
    fit = pq.fit_data(x, np.exp(x) + np.random.default_rng(0).normal(0, 1e-6, len(x)))
    assert fit.degree >= 7 and fit.prediction_error < 2e-6
