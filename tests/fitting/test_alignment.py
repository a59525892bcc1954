"""Aligning curves whose features move."""

import numpy as np

from polyquery.fitting.several.alignment import align, are_curves, read_at

T = np.linspace(0, 1, 200)
U = np.random.default_rng(0).uniform(-1.7, 1.7, (40, 2))


def test_reading_between_points_is_exact_for_a_polynomial_and_level_beyond_the_ends():
    curves, places = np.array([T**7, 1 - T**3]), np.tile([-3, 0.4, 77.7, 198.5, 250], (2, 1))
    t = np.clip(places[0] / 199, 0, 1)
    np.testing.assert_allclose(read_at(curves, places), [t**7, 1 - t**3], rtol=0, atol=1e-14)


def test_two_peaks_that_move_apart_are_each_held_still_and_put_back():
    curves = sum(np.exp(-(((T - at - 0.04 * U[:, [j]]) / 0.04) ** 2)) for j, at in enumerate([0.25, 0.75]))
    alignment = align(U, curves)
    aligned = alignment.aligned(U, curves)
    assert aligned.std(axis=0).max() < curves.std(axis=0).max() / 20
    np.testing.assert_allclose(alignment.restored(U, aligned), curves, rtol=0, atol=1e-5)


def test_a_curve_that_only_grows_is_left_as_it_is():
    assert align(U, np.exp(U[:, :1]) * np.sin(9 * T) + U[:, 1:] ** 2) is None


def test_unrelated_outputs_and_a_few_are_no_curve():
    curves = np.sin(U[:, :1] + 3 * T)
    assert are_curves(curves) and not are_curves(curves[:, :20])
    assert not are_curves(np.random.default_rng(0).random(curves.shape))
