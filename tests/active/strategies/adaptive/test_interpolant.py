"""The interpolant and its error estimate, against the functions that were sampled."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from polyquery.active.strategies.adaptive.interpolant import _with_breaks, interpolate

ROUNDING = 1e-13  # for values of size 1
FINE = np.linspace(-1, 1, 4001)
PLACES = np.random.default_rng(0).uniform(-0.7, 0.7, 20)  # of a kink, a jump or a cusp


def kink(place):
    return lambda t: (np.abs(t - place) + np.sin(2 * t) / 4) / 2


def jump(place):
    return lambda t: 0.75 * (t > place) + np.sin(2 * t) / 4


def cusp(place):
    return lambda t: np.sqrt(np.abs(t - place) / 2)


SMOOTH = {
    "exp": lambda t: np.exp(t - 1),
    "wave": lambda t: np.sin(7 * t + 1),
    "Runge": lambda t: 1 / (1 + 25 * (t - 0.1) ** 2),
    "near pole": lambda t: 0.1 / (1.1 - t),
}
ROOTS = {
    "left root": lambda t: np.sqrt((1 + t) / 2),
    "right root": lambda t: np.sqrt((1 - t) / 2) * np.exp(-1 - t),
    "both roots": lambda t: np.sqrt(1 - t * t) * np.exp(t - 1),
}
FUNCTIONS = SMOOTH | ROOTS | {"kink": kink(0.3), "jump": jump(0.3), "cusp": cusp(0.3)}


def grid(count):
    return chebyshev.chebpts2(count)


def jittered(count):
    """Chebyshev points, with each inner one moved by up to a third of a step."""
    moves = np.pad(np.random.default_rng(0).uniform(-1 / 3, 1 / 3, count - 2), 1)
    return -np.cos(np.pi * (np.arange(count) + moves) / (count - 1))


def sampled(f, t):
    return interpolate(t, f(t), (-1.0, 1.0), len(t))


def true_errors(f, t, interpolant):
    """The largest error in each gap between samples."""
    points = np.linspace(t[:-1], t[1:], 101)
    return np.abs(interpolant(points.ravel()).reshape(points.shape) - f(points)).max(axis=0)


def gap_of(place, t):
    return np.searchsorted(t, place) - 1


@pytest.mark.parametrize("points", [grid, jittered])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_passes_through_its_samples(name, points):
    f, t = FUNCTIONS[name], points(33)
    assert np.abs(sampled(f, t)(t) - f(t)).max() <= ROUNDING


@pytest.mark.parametrize("points", [grid, jittered])
@pytest.mark.parametrize("degree", [0, 1, 2, 7, 20, 40])
def test_it_reproduces_a_polynomial_and_knows_it(degree, points):
    f = chebyshev.Chebyshev(np.random.default_rng(degree).uniform(-1, 1, degree + 1) / (degree + 1))
    interpolant = sampled(f, points(2 * degree + 13))
    assert np.abs(interpolant(FINE) - f(FINE)).max() <= ROUNDING
    assert interpolant.errors.max() <= ROUNDING


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_few_samples_give_the_polynomial_through_them(count):
    f, t = SMOOTH["exp"], grid(count)
    assert np.abs(sampled(f, t)(FINE) - chebyshev.Chebyshev.fit(t, f(t), count - 1)(FINE)).max() <= ROUNDING


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_the_estimate_bounds_the_error_with_few_samples(count):
    f, t = SMOOTH["exp"], grid(count)
    interpolant = sampled(f, t)
    assert (true_errors(f, t, interpolant) <= interpolant.errors[1:-1]).all()


def test_it_extends_beyond_the_outer_samples():
    f = SMOOTH["wave"]
    interpolant = sampled(f, 0.95 * grid(21))
    ends = np.array([-1.0, 1.0])
    assert (np.abs(interpolant(ends) - f(ends)) <= interpolant.errors[[0, -1]]).all()
    assert interpolant.errors.max() < 1e-2


@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_function_converges_to_rounding(name):
    f = SMOOTH[name]
    interpolant = sampled(f, grid(257))
    assert np.abs(interpolant(FINE) - f(FINE)).max() <= ROUNDING
    assert interpolant.errors.max() <= ROUNDING


@pytest.mark.parametrize("points", [grid, jittered])
@pytest.mark.parametrize("count", [17, 33, 65])
@pytest.mark.parametrize("name", SMOOTH | ROOTS)
def test_the_largest_estimate_bounds_the_error(name, count, points):
    f, t = FUNCTIONS[name], points(count)
    interpolant = sampled(f, t)
    assert true_errors(f, t, interpolant).max() <= interpolant.errors.max() + ROUNDING


@pytest.mark.parametrize("points", [grid, jittered])
@pytest.mark.parametrize("count", [17, 33, 65])
@pytest.mark.parametrize("name", SMOOTH | ROOTS)
def test_the_estimate_is_not_so_large_as_to_waste_calls(name, count, points):
    f, t = FUNCTIONS[name], points(count)
    interpolant = sampled(f, t)
    assert interpolant.errors.max() <= 1000 * true_errors(f, t, interpolant).max() + ROUNDING


@pytest.mark.parametrize("count", [33, 65])
@pytest.mark.parametrize("family", [kink, cusp])
def test_the_estimate_bounds_the_error_at_a_singularity(family, count):
    t = grid(count)
    for place in PLACES:
        interpolant = sampled(f := family(place), t)
        assert true_errors(f, t, interpolant).max() <= interpolant.errors.max()


@pytest.mark.parametrize("count", [33, 65])
@pytest.mark.parametrize("family", [kink, cusp])
def test_the_estimate_peaks_at_a_singularity(family, count):
    t = grid(count)
    for place in PLACES:
        assert abs(sampled(family(place), t).errors[1:-1].argmax() - gap_of(place, t)) <= 1


@pytest.mark.parametrize("count", [33, 65])
def test_the_estimate_bounds_the_mean_error_across_a_jump(count):
    t = grid(count)
    for place in PLACES:
        interpolant, gap = sampled(f := jump(place), t), gap_of(place, t)
        inside = np.linspace(t[gap], t[gap + 1], 1001)
        assert np.abs(interpolant(inside) - f(inside)).mean() <= interpolant.errors[gap + 1]
        assert interpolant.errors[1:-1].argmax() == gap


@pytest.mark.parametrize("family", [kink, jump])
def test_a_singularity_does_not_spoil_the_other_gaps(family):
    t = grid(65)
    for place in PLACES:
        errors = true_errors(f := family(place), t, sampled(f, t))
        assert np.delete(errors, gap_of(place, t)).max() <= 1e-8


@pytest.mark.parametrize("points", [grid, jittered])
def test_a_kink_is_located_far_more_finely_than_the_samples_are_spaced(points):
    for place in PLACES:
        kinks = sampled(kink(place), points(65)).kinks
        assert kinks[~np.isnan(kinks)] == pytest.approx([place], abs=1e-8)


@pytest.mark.parametrize("count", [17, 33, 65])
@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_function_has_no_kink(name, count):
    assert np.isnan(sampled(SMOOTH[name], grid(count)).kinks).all()


@pytest.mark.parametrize("count", [17, 65])
def test_a_step_does_not_overshoot(count):
    t = grid(count)
    for place in PLACES:
        y = 1.0 * (t > place)
        values = interpolate(t, y, (-1.0, 1.0), count)(FINE)
        assert np.abs(values - np.interp(FINE, t, y)).max() <= ROUNDING


@pytest.mark.parametrize("side", [-1, 1])
def test_a_gap_beside_an_exact_piece_gets_an_estimate_from_that_piece(side):
    """The second derivative jumps inside the gap, and the gap's own estimate is made far too low."""
    t, piece = grid(33), 20
    place = (t[piece - 1] + t[piece]) / 2
    y = np.maximum(side * (t - place), 0) ** 2
    errors = np.where(np.arange(len(t) + 1) == piece, 1e-9, 0)
    doubtful = replace(
        interpolate(t, y, (-1.0, 1.0), len(t)), errors=errors, kinks=np.full(len(errors), np.nan)
    )
    raised = _with_breaks(doubtful, y).errors
    assert raised[piece] == pytest.approx((t[piece] - place) ** 2 / 4) and not np.delete(raised, piece).any()


def test_even_estimates_show_no_break():
    t = grid(33)
    even = replace(sampled(kink(0.3), t), errors=np.full(len(t) + 1, 1e-9))
    np.testing.assert_array_equal(_with_breaks(even, kink(0.3)(t)).errors, even.errors)


@pytest.mark.parametrize("name", ROOTS)
def test_a_square_root_at_an_end_is_resolved(name):
    """A polynomial through these samples is off by more than 1e-4."""
    f, t = ROOTS[name], grid(65)
    assert true_errors(f, t, sampled(f, t)).max() <= 1e-8


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_change_of_sign_changes_only_the_sign(name):
    f, t = FUNCTIONS[name], jittered(33)
    plain, negated = sampled(f, t), sampled(lambda t: -f(t), t)
    np.testing.assert_array_equal(negated(FINE), -plain(FINE))
    np.testing.assert_array_equal(negated.errors, plain.errors)
    np.testing.assert_array_equal(negated.kinks, plain.kinks)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_reflected_samples_give_the_reflected_interpolant(name):
    f, t = FUNCTIONS[name], jittered(33)
    plain, reflected = sampled(f, t), sampled(lambda t: f(-t), -t[::-1])
    assert np.abs(reflected(-FINE) - plain(FINE)).max() <= ROUNDING
    np.testing.assert_allclose(reflected.errors[::-1], plain.errors, rtol=1e-3, atol=ROUNDING)
    np.testing.assert_allclose(-reflected.kinks[::-1], plain.kinks, rtol=0, atol=ROUNDING)
