"""Limits and tests assume even noise and no gross errors. Where the rows show otherwise, they warn."""

import warnings

import numpy as np
import pytest

import polyquery as pq

LEVELS = np.repeat([1.0, 2, 5, 10, 20, 50], 3)


def kinds_of(action):
    with warnings.catch_warnings(record=True, action="always") as caught:
        action()
    return {warning.message.kind for warning in caught}


def share_warned(kind, draw, trials=40):
    def trial(seed):
        x, y, options = draw(np.random.default_rng(seed))
        return kind in kinds_of(lambda: pq.fit_data(x, y, 1, **options).statistics())

    return np.mean([trial(seed) for seed in range(trials)])


def proportional(rng):
    return LEVELS, 3 * LEVELS * (1 + 0.03 * rng.normal(size=len(LEVELS))), {}


def even(rng):
    return LEVELS, 3 * LEVELS + rng.normal(size=len(LEVELS)), {}


def test_noise_in_proportion_to_the_signal_is_noticed():
    assert share_warned("uneven-noise", proportional) > 0.8


def test_the_right_sigmas_end_the_doubt():
    assert share_warned("uneven-noise", lambda rng: (*proportional(rng)[:2], {"sigma": LEVELS})) < 0.1


@pytest.mark.parametrize("kind", ["uneven-noise", "outlier"])
def test_even_noise_is_rarely_doubted(kind):
    assert share_warned(kind, even) <= 0.05


def test_a_gross_error_is_named_by_its_value():
    x, y, _ = even(np.random.default_rng(0))
    y[7] = 51.5  # for about 15
    with pytest.warns(pq.FitWarning, match="the row with the value 51.5 lies"):
        pq.fit_data(x, y, 1).statistics()


def test_the_doubt_is_stored(tmp_path):
    x, y, _ = even(np.random.default_rng(0))
    y[7] = 51.5
    with warnings.catch_warnings(action="ignore"):
        pq.fit_data(x, y, 1).save(tmp_path / "model.json")
    assert "outlier" in kinds_of(pq.load(tmp_path / "model.json").statistics)


def test_weights_that_cannot_be_counts_are_doubted():
    x, y, _ = even(np.random.default_rng(0))
    assert "fractional-weights" in kinds_of(
        pq.fit_data(x, y, 1, sample_weight=np.full(len(x), 2.5)).covariance
    )
    assert not kinds_of(pq.fit_data(x, y, 1, sample_weight=np.full(len(x), 2)).covariance)


@pytest.mark.parametrize(("shift", "expected"), [(0, set()), (10, {"blocks-differ"})])
def test_a_new_reading_may_come_from_another_block(shift, expected):
    days = np.tile([0, 1, 2], 6)
    noise = np.tile([1, -1, 0, -1, 0, 1, 0, 1, -1], 2)  # which has the same mean on each day
    fit = pq.fit_data(LEVELS, 3 * LEVELS + noise + shift * days, 1, blocks=days)
    assert kinds_of(lambda: fit.band(4.0, new=True)) == expected


def smooth(rng, count, noise=0.0, error=0.0):
    x = rng.uniform(0, 1, (25 * count, count))
    y = np.exp(x @ [3, 1, 0.5][:count])
    y += y.std() * (noise * rng.normal(size=len(y)) + error * (np.arange(len(y)) == 3))
    return x, y


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(("noise", "error"), [(0, 0), (0, 3), (0.05, 3)])
def test_misfit_is_not_taken_for_noise_but_a_gross_error_shows_beside_it(count, noise, error):
    found = [
        kinds_of(pq.fit_data(*smooth(np.random.default_rng(seed), count, noise, error), 2).statistics)
        for seed in range(10)
    ]
    assert sum(kinds != ({"outlier"} if error else set()) for kinds in found) <= 1


def test_a_few_missing_terms_are_not_taken_for_noise():
    powers = [[i, j, k] for i in range(4) for j in range(2) for k in range(3)]
    for seed in range(10):
        x = np.random.default_rng(seed).normal(size=(70, 3))
        y = (x[:, 0] + x[:, 1] + 0.01 * x[:, 0] ** 5 * x[:, 2]).round(5)
        assert not kinds_of(pq.fit_data(x, y, powers=powers).statistics)
