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
