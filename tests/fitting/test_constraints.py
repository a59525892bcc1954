"""Pinned values, shapes and bounds on data."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose

import polyquery as pq
from benchmarks.constraints import CASES, NORMS, SHAPES, rows_of

INF = math.inf
GRID = np.linspace(-1, 1, 4001)
X, STEP = rows_of(CASES["step"][0], 200)

# The losses of cvxpy on a grid of 20,001 points, from `python -m benchmarks.constraints losses`.
CVXPY = {
    "step": (25.7481373, 2.375903798, 0.8491814664, 0.4802711698),
    "peak": (21.62518001, 1.920265622, 0.6582216881, 0.3259893805),
    "corner": (18.44027148, 1.648666341, 0.5840763103, 0.3155235951),
    "knee": (16.98238945, 1.565787592, 0.5901752315, 0.3767088515),
    "gate": (17.06546129, 1.495550422, 0.5320114743, 0.2932872347),
}


@pytest.mark.parametrize("name", CVXPY)
def test_losses_are_those_of_cvxpy(name):
    f, degree, constraints = CASES[name]
    x, y = rows_of(f, 200)
    for p, expected in zip(NORMS, CVXPY[name], strict=True):
        fit = pq.fit_data(x, y, degree, p=p, **constraints)
        assert np.linalg.norm(fit(x) - y, p) == pytest.approx(expected, rel=1e-6)
        assert fit.converged and fit.gap < 1e-7


def least(polynomial):
    """Its minimum on [-1, 1], from NumPy's own roots."""
    return polynomial(np.append(np.clip(polynomial.deriv().roots().real, -1, 1), [-1, 1])).min()


@pytest.mark.filterwarnings("ignore::polyquery.FitWarning")  # random rows often contradict the shape
@settings(max_examples=30)
@given(
    seed=st.integers(0, 2**32),
    degree=st.integers(3, 11),
    p=st.sampled_from([1, 1.5, 2, 4, INF]),
    shape=st.sampled_from([[], *([name] for name in SHAPES), ["increasing", "concave"]]),
    is_pinned=st.booleans(),
)
def test_nothing_is_violated_between_grid_points(seed, degree, p, shape, is_pinned):
    rng = np.random.default_rng(seed)
    x, y = rows_of(lambda x: np.interp(x, np.linspace(-1, 1, 6), rng.uniform(-0.2, 1.2, 6)), 40, seed)
    fit = pq.fit_data(
        x, y, degree, p=p, shape=shape, bounds=(0, 1), through={0.1: 0.5} if is_pinned else None
    )
    series = Chebyshev.interpolate(fit, degree)
    assert min(least(series), least(1 - series)) > -1e-13 and fit.converged
    for order, sign in map(SHAPES.get, shape):
        assert least(sign * series.deriv(order)) > -1e-13 * degree ** (2 * order)
    assert not is_pinned or fit(0.1) == 0.5


def test_a_fit_that_obeys_anyway_is_the_free_one():
    free, held = (
        pq.fit_data(X, STEP, 1, **more) for more in ({}, {"shape": "increasing", "bounds": (-9, 9)})
    )
    assert_allclose(held.band(GRID), free.band(GRID), atol=1e-12)
    assert held.prediction_error == pytest.approx(free.prediction_error)


@pytest.mark.parametrize("p", [1, 2, 4, INF])
def test_many_rows_give_the_fit_of_their_weights(p):
    options = {"degree": 7, "p": p, "shape": "increasing", "through": {0: 0}}
    few, many = pq.fit_data(X, STEP, **options), pq.fit_data(np.tile(X, 200), np.tile(STEP, 200), **options)
    assert many.error == pytest.approx(few.error, rel=1e-7) and many.gap < 1e-7
    assert np.diff(many(GRID)).min() > -1e-14


def test_a_pin_at_the_origin_is_a_fit_without_a_constant():
    x, y = np.repeat([1.0, 2, 4, 6, 8], 2), np.array([2.1, 1.9, 4.2, 3.9, 7.5, 7.9, 11.6, 11.2, 14.4, 14.9])
    pinned, plain = pq.fit_data(x, y + 5, 2, through={0: 5}), pq.fit_data(x, y, powers=[1, 2])
    assert_allclose(pinned.coefficients() - [5, 0, 0], plain.coefficients(), atol=1e-13)
    assert_allclose(pinned.covariance(), plain.covariance(), atol=1e-15)
    assert_allclose(np.subtract(pinned.band(x, new=True), 5), plain.band(x, new=True))
    assert pinned.prediction_error == pytest.approx(plain.prediction_error)
    assert pinned.statistics().lack_of_fit == pytest.approx(plain.statistics().lack_of_fit)


def test_pins_count_as_rows_that_determine_the_fit():
    assert pq.fit_data([2.0], [3.0], 1, through={0: 0}).formula() == "1.5x"
    with pytest.raises(pq.InputError, match="no say"):
        pq.fit_data(X, X + 0.1 * np.sin(99 * X), 1, through={-1: -1, 1: 1}).standard_errors()


def test_a_band_under_a_shape_holds_that_of_the_free_fit():
    free, held = pq.fit_data(X, STEP, 9), pq.fit_data(X, STEP, 9, shape="increasing")
    (low, high), (lower, higher) = free.band(GRID, 0.9), held.band(GRID, 0.9)
    assert (lower <= low).all() and (high <= higher).all()
    assert "widened" in str(held) and held.statistics().residual_sd == pytest.approx(
        free.statistics().residual_sd
    )
    assert held.invert(0.0).low < held.invert(0.0).x < held.invert(0.0).high


def test_the_error_at_new_points_is_that_of_the_constrained_fit():
    ratios = []
    for seed in range(8):
        (x, y), (new, truth) = (rows_of(np.tanh, count, seed) for count in (24, 4000))
        fit = pq.fit_data(x, y, 10, shape=["increasing"], bounds=(-1, 1))
        ratios.append(fit.to_dict()["prediction_error"] / np.sqrt(np.mean((fit(new) - truth) ** 2)))
    assert 0.8 < np.median(ratios) < 1.25


def test_a_chosen_degree_is_high_enough_for_the_pins():
    x, y = rows_of(np.positive, 30)
    fit = pq.fit_data(x, y, through={-3: 1, 3: 1, 0: 0})
    assert fit.degree >= 3 and fit.error < 0.2 and fit.prediction_error < 0.25


@pytest.mark.parametrize(
    "options",
    [
        {"powers": [1, 3, 5, 7]},
        {"degree": 7, "sigma": 1 + X**2, "sample_weight": 1 + np.arange(200) % 3},
        {"degree": 7, "quantile": 0.8},
        {"degree": 7, "blocks": np.arange(200) % 2},
        {"degree": 7, "method": "sketch", "rows": 100, "rng": 0},
        {"degree": 3, "pieces": 8},
        {"degree": 1, "pieces": 12, "continuity": -1, "p": 1},
        {},
    ],
    ids=lambda options: " ".join(options),
)
def test_other_options_go_with_them(options):
    fit = pq.fit_data(X, STEP, shape="increasing", bounds=(-1, 1), through={0: 0}, **options)
    assert np.diff(fit(GRID)).min() > -1e-14 and np.abs(fit(GRID)).max() <= 1 and abs(fit(0.0)) < 1e-15
    assert np.diff(pq.fit_data(X, STEP, **options)(GRID)).min() < -1e-6


def test_on_log_scales_they_are_in_the_users_units():
    x, grid = np.geomspace(0.01, 100, 60), np.geomspace(0.01, 100, 2001)
    y = -x / (1 + x) * (1 + 0.05 * np.sin(1e3 * x))
    options = {"shape": "decreasing", "bounds": (-0.97, 0), "through": {1: (-0.5, -0.25)}}
    fit = pq.fit_data(x, y, 7, xscale="log", yscale="log", **options)
    assert np.diff(fit(grid)).max() < 1e-14 and fit(grid).min() == pytest.approx(-0.97, abs=1e-6)
    assert (fit(1.0), (fit(1 + 1e-6) - fit(1 - 1e-6)) / 2e-6) == pytest.approx((-0.5, -0.25))
    slopes = np.diff(pq.fit_data(x, y, 7, xscale="log", shape="convex")(grid)) / np.diff(grid)
    assert np.diff(slopes).min() > -1e-11 and np.ptp(slopes) > 0.5  # convex in x, and not in log x


def test_a_shape_holds_in_a_gap_where_the_free_fit_soars():
    x = np.append(np.linspace(0, 0.1, 300), [0.6, 1])
    fit = pq.fit_data(x, x + 0.01 * np.sin(1e4 * x**2), 10, shape="increasing")
    assert np.diff(fit(np.linspace(0, 1, 5001))).min() > -1e-14


def test_several_variables_and_outputs_are_pinned():
    x = np.random.default_rng(0).random((40, 2))
    y = np.column_stack([x.prod(axis=1), x.sum(axis=1) / 2]) + 0.01 * np.sin(1e3 * x)
    fits = pq.fit_data(x, np.tile(y, 8), 2, through={(0, 0): 0, (1, 1): 1}, domain=[(0, 1), (0, 1)])
    assert_allclose(fits([[0, 0], [1, 1]]), [[0] * 16, [1] * 16], atol=1e-15)


@pytest.mark.parametrize(
    "options", [{"degree": 7}, {"degree": 2, "pieces": 5}, {"degree": 9, "shape": "increasing"}]
)
def test_quantiles_never_cross(options):
    x, y, levels = X[:40], STEP[:40], [0.6, 0.3, 0.5, 0.4, 0.7]
    alone = np.column_stack([pq.fit_data(x, y, quantile=level, **options)(GRID) for level in sorted(levels)])
    together = pq.fit_data(x, y, quantile=levels, **options)(GRID)[:, np.argsort(levels)]
    assert np.diff(alone).min() < -1e-3 and np.diff(together).min() >= -1e-14
    assert_allclose(together[:, 2], alone[:, 2], atol=1e-12)


def test_quantiles_in_several_variables_are_in_order_at_the_rows():
    rng = np.random.default_rng(1)
    x, y = rng.random((30, 2)), rng.normal(size=30)
    with pytest.warns(pq.FitWarning, match="cross inside the domain"):
        fits = pq.fit_data(x, y + 9 * x[:, 0], 2, quantile=[0.4, 0.5, 0.6])
    assert np.diff(fits(x)).min() >= -1e-13


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": "decreasing"}, "y rises from"),
        ({"shape": "convex", "p": 1}, "y bends down"),
        ({"bounds": (None, 0.5)}, "beyond 0.5"),
        ({"through": {0.5: -1}}, "it, or the degree is too low"),
    ],
)
def test_data_that_contradict_them_draw_a_warning(options, words):
    with pytest.warns(pq.FitWarning, match=f"the data contradict.*{words}"):
        pq.fit_data(X, STEP, 7, **options)


def test_outcomes_of_0_and_1_do_not_contradict_a_chance():
    for seed in range(10):
        y = np.random.default_rng(seed).random(200) < (1 + np.tanh(6 * X)) / 2
        assert pq.fit_data(X, 1.0 * y, 6, shape="increasing", bounds=(0, 1))(GRID).min() >= 0


def test_they_are_stored_and_shown(tmp_path):
    fit = pq.fit_data(X, STEP, 7, shape="increasing", bounds=(None, 1), through={0: (0, 3)})
    fit.save(tmp_path / "model.json")
    for copy in (pq.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fit))):
        assert "increasing, at most 1, through (x = 0: 0, slope 3)" in str(copy) == str(fit)
        assert copy.to_dict()["constraints"]["through"] == [{"x": [0], "y": 0, "slope": 3}]


def test_quantiles_of_negative_values_keep_their_order_on_a_log_scale():
    y = -np.exp(STEP)
    fits = pq.fit_data(X, y, 7, quantile=[0.1, 0.45, 0.5], yscale="log")
    assert np.mean(y < fits[0](X)) == pytest.approx(0.1, abs=0.03) and np.diff(fits(GRID)).min() >= -1e-14


def test_a_coefficient_that_pins_fix_has_no_error():
    x = np.random.default_rng(0).random((30, 2))
    fit = pq.fit_data(
        x,
        x.sum(axis=1) + 0.1 * np.sin(99 * x[:, 0]),
        2,
        through={(0, 0): 0, (0.5, 0.5): 1},
        domain=[(0, 1)] * 2,
    )
    assert fit.standard_errors()[0] == 0 < fit.standard_errors()[1:].min()
    assert fit.statistics().effects[0].standard_error == 0


def test_replicates_show_the_error_where_every_setting_is_needed():
    x = np.repeat([1, 2, 4.0], 3)
    fit = pq.fit_data(x, np.repeat([1, 3, 3.1], 3) + np.tile([-0.4, 0, 0.4], 3), 2, shape="increasing")
    assert fit.to_dict()["prediction_error"] >= fit.error > 0.3


def test_open_pieces_grow_until_they_meet_the_pins():
    x, pins = np.linspace(0, 10, 60), {0: 0, 5: 5.05, 10: 10}
    fit = pq.fit_data(x, x + 0.1 * np.sin(11 * x), 1, pieces="auto", through=pins)
    assert fit(list(pins)) == pytest.approx(list(pins.values()))
    assert (fit.degree, len(fit.breaks)) == (1, 3)


def test_a_rising_fit_that_levels_off_has_its_maximum_at_the_end():
    x = np.array([0, 1, 2, 5, 10, 20, 50, 100])
    fit = pq.fit_data(x, x / (x + 4), 2, pieces=[7.5], shape=["increasing", "concave"], through={0: 0})
    best = fit.maximum()
    assert (best.x, best.on_boundary) == (100, True)
