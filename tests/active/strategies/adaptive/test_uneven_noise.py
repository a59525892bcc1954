"""Rounding steps and local levels of noise, as success rates over fixed seeds."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from polyquery.active.strategies.adaptive.local_noise import local_noise
from polyquery.active.strategies.adaptive.noise import PAIR_SPACING
from polyquery.active.strategies.adaptive.rounding import rounding_step

GRID = chebyshev.chebpts2(129)
PAIRED = np.union1d(GRID, (GRID[1:] + PAIR_SPACING * np.diff(GRID))[[90, 94, 98]])
TESTED = np.searchsorted(PAIRED, GRID[95])


@pytest.mark.parametrize("step", [1 / 25, 1 / 255, 1e-4])
def test_a_rounding_step_is_found(step):
    y = np.round(np.sin(2 * GRID + 0.3) / step) * step + 0.01
    assert rounding_step(y / 1.01) == pytest.approx(step / 1.01)


@pytest.mark.parametrize("y", [np.sin(2 * GRID + 0.3), np.floor(4 * GRID) / 4, 0 * GRID])
def test_exact_values_and_a_short_staircase_have_no_step(y):
    assert rounding_step(y) == 0


def test_noise_in_one_half_is_confirmed_there_and_only_there():
    def trial(rng):
        noise = local_noise(PAIRED, np.sin(PAIRED) + 1e-4 * (PAIRED > 0) * rng.normal(size=len(PAIRED)))
        is_found = noise.is_confirmed[TESTED] and 1e-4 / 4 <= noise.ceiling[TESTED] <= 4e-4
        return is_found and noise.ceiling[PAIRED < -0.4].max() < 1e-10

    assert np.mean([trial(np.random.default_rng(seed)) for seed in range(100)]) >= 0.8


def test_a_fast_oscillation_in_one_half_is_not_confirmed_as_noise():
    def trial(rng):
        y = np.sin(PAIRED) + 1e-4 * (PAIRED > 0) * np.sin(rng.uniform(200, 600) * PAIRED)
        return not local_noise(PAIRED, y).is_confirmed.any()

    assert np.mean([trial(np.random.default_rng(seed)) for seed in range(100)]) >= 0.95
