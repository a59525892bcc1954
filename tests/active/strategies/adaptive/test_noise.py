"""Telling noise and outliers from features, as success rates over fixed seeds."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev

import polyquery as pq
from polyquery.active.strategies.adaptive.noise import (
    PAIR_SPACING,
    PAIRS_NEEDED,
    close_pairs,
    estimate_noise,
    isolated,
)

SEEDS = range(100)

# Each has a standard deviation of 1.
NOISES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.uniform(-(3**0.5), 3**0.5, n),
}


def smooth(rng, t):
    return np.sin(rng.uniform(1, 4) * t + rng.uniform(0, 2 * np.pi))


def kinked(rng, t):
    return (np.abs(t - rng.uniform(-0.7, 0.7)) + smooth(rng, t)) / 3


def jumping(rng, t):
    return ((t > rng.uniform(-0.7, 0.7)) + smooth(rng, t)) / 2


def grid(count):
    return chebyshev.chebpts2(count)


def with_pairs(t):
    chosen = np.arange(1, PAIRS_NEEDED + 1) * len(t) // (PAIRS_NEEDED + 1)
    return np.union1d(t, t[chosen] + PAIR_SPACING * (t[chosen] - t[chosen - 1]))


def success_rate(trial):
    return np.mean([trial(np.random.default_rng(seed)) for seed in SEEDS])


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("level", [1e-10, 1e-5, 1e-2])
@pytest.mark.parametrize("signal", [smooth, kinked])
def test_the_level_is_recovered_within_a_factor_of_two(signal, level, noise):
    t = grid(65)

    def trial(rng):
        y = signal(rng, t) + level * NOISES[noise](rng, len(t))
        return level / 2 <= estimate_noise(t, y).level <= 2 * level

    assert success_rate(trial) >= 0.9


def test_many_samples_give_the_level_within_a_fifth():
    t = grid(2049)

    def trial(rng):
        y = smooth(rng, t) + 1e-3 * rng.normal(size=len(t))
        return abs(estimate_noise(t, y).level / 1e-3 - 1) <= 0.2

    assert success_rate(trial) >= 0.9


def test_the_level_of_rounded_values_is_that_of_uniform_noise():
    t, level = grid(65), 1e-6 / 12**0.5

    def trial(rng):
        return level / 2 <= estimate_noise(t, smooth(rng, t).round(6)).level <= 2 * level

    assert success_rate(trial) >= 0.9


def test_outliers_do_not_inflate_the_level():
    t = grid(129)

    def trial(rng):
        y = smooth(rng, t) + 1e-4 * rng.normal(size=len(t))
        y[rng.choice(len(t), 6, replace=False)] += rng.choice([-1, 1], 6)
        return 0.5e-4 <= estimate_noise(t, y).level <= 2e-4

    assert success_rate(trial) >= 0.9


@pytest.mark.parametrize("count", [33, 129])
@pytest.mark.parametrize("signal", [smooth, kinked, jumping])
def test_an_exact_function_is_not_called_noisy(signal, count):
    t = grid(count)
    assert success_rate(lambda rng: estimate_noise(t, signal(rng, t)).level == 0) >= 0.95


@pytest.mark.parametrize("count", [1, 2, 5, 10])
def test_too_few_samples_give_no_level(count):
    y = np.random.default_rng(0).normal(size=count)
    assert estimate_noise(np.linspace(-1, 1, count), y).level == 0


def test_close_pairs_are_found_where_they_were_put():
    t = with_pairs(grid(65))
    np.testing.assert_array_equal(t[close_pairs(t)], np.setdiff1d(t, grid(65)))


def test_close_pairs_confirm_noise():
    def confirms(t):
        return lambda rng: estimate_noise(t, smooth(rng, t) + 0.01 * rng.normal(size=len(t))).is_confirmed

    assert success_rate(confirms(grid(65))) == 0
    assert success_rate(confirms(with_pairs(grid(65)))) >= 0.9


def test_close_pairs_expose_an_oscillation_that_passes_for_noise():
    def looks_noisy(t):
        return lambda rng: (
            estimate_noise(t, smooth(rng, t) + 0.01 * np.sin(rng.uniform(200, 600) * t)).level > 0
        )

    assert success_rate(looks_noisy(grid(65))) >= 0.5
    assert success_rate(looks_noisy(with_pairs(grid(65)))) <= 0.05


@pytest.mark.parametrize("level", [0, 1e-3])
def test_exactly_the_isolated_outliers_are_found(level):
    t = grid(129)

    def trial(rng):
        y = smooth(rng, t) + level * rng.normal(size=len(t))
        wild = np.sort(rng.choice(np.arange(2, len(t) - 2, 5), 4, replace=False))
        y[wild] += rng.choice([-1, 1], 4) * rng.uniform(0.3, 1, 4)
        return np.array_equal(np.flatnonzero(isolated(t, y, level)), wild)

    assert success_rate(trial) >= 0.95


@pytest.mark.parametrize("level", [0, 1e-2])
@pytest.mark.parametrize("signal", [smooth, kinked, jumping])
def test_features_and_noise_are_not_outliers(signal, level):
    t = grid(65)

    def trial(rng):
        return not isolated(t, signal(rng, t) + level * rng.normal(size=len(t)), level).any()

    assert success_rate(trial) >= 0.95


def test_a_degree_chosen_on_few_noisy_calls_does_not_flatter_its_error():
    def ratio(seed):
        rng, x = np.random.default_rng(seed), np.linspace(-1, 1, 2001)
        fit = pq.fit(lambda x: np.sin(4 * x + 1) + 1e-6 * rng.normal(), budget=22, rng=0)
        return fit.error / np.hypot(np.sqrt(np.mean((fit(x) - np.sin(4 * x + 1)) ** 2)), 1e-6)

    assert 0.75 < np.median([ratio(seed) for seed in range(9)]) < 2
