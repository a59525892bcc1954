"""Pinned values, shapes and bounds for functions, and their refusals, which cost no call."""

import math

import numpy as np
import pytest
from scipy import stats

import polyquery as pq

INF = math.inf
GRID = np.linspace(-1, 1, 4001)


def step(x):
    return np.tanh(4 * x)


def test_log2_is_exact_at_both_ends():
    fit = pq.fit(math.log2, 6, domain=(1, 2), p=INF, weight="relative", through={1: 0, 2: 1})
    x = np.linspace(1, 2, 10_001)[1:]
    assert (fit(1.0), fit(2.0)) == (0, 1)
    assert np.abs(fit(x) / np.log2(x) - 1).max() == pytest.approx(fit.error, rel=1e-3) and fit.error < 1e-5


def test_the_fit_is_that_of_a_fine_table():
    options = {"degree": 7, "p": INF, "shape": "increasing", "through": {0: (0, 3)}}
    with pytest.warns(pq.FitWarning, match="its slope is about 4e.03 and not 3"):
        pq.fit(lambda x: 1e3 * step(x), **options)
    options["through"] = {0: 0}
    assert pq.fit(step, **options).error == pytest.approx(
        pq.fit_data(GRID, step(GRID), **options).error, rel=1e-4
    )


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 0.02, "p": INF},
        {"degree": 7, "p": 1},
        {"degree": 7, "method": "lewis"},
        {"degree": 7, "domain": stats.beta(2, 2, -1, 2)},
        {"degree": 2, "pieces": "auto", "tol": 0.003},
        {"powers": "odd", "tol": 0.01},
    ],
    ids=lambda options: " ".join(options),
)
def test_they_hold_with_other_options(options):
    fit = pq.fit(
        lambda x: 50 * step(x),
        shape="increasing",
        bounds=(-50, 50),
        through={0: 0},
        rng=0,
        **{name: 50 * value if name == "tol" else value for name, value in options.items()},
    )
    values = fit(GRID) / 50
    assert np.diff(values).min() > -1e-14 and np.abs(values).max() <= 1 and abs(fit(0.0)) < 1e-13
    p = options.get("p", 2)
    assert np.linalg.norm(values - step(GRID), p) / len(GRID) ** (1 / p) <= options.get("tol", 0.1)


def test_a_tol_gets_the_lowest_degree_under_them():
    options = {"p": INF, "shape": "increasing", "bounds": (-1, 1)}
    fit = pq.fit(step, tol=0.03, **options)
    assert fit.error <= 0.03 < pq.fit(step, fit.degree - 1, **options).error


def test_log_scales_and_many_outputs():
    grid = np.linspace(1e-3, 10, 4001)
    root = pq.fit(
        math.sqrt, 4, domain=(1e-3, 10), xscale="log", p=INF, shape="concave", through={4: (2, 0.25)}
    )
    assert np.diff(root(grid), 2).max() < 1e-14 and root.error < 0.1
    assert (root(4.0), (root(4 + 1e-6) - root(4 - 1e-6)) / 2e-6) == pytest.approx((2, 0.25))
    assert pq.fit(lambda x: 1 / (1 + math.exp(-8 * x)), 5, yscale="log", bounds=(0, 1))(GRID).max() <= 1
    fits = pq.fit(lambda x: step(x * np.linspace(1, 2, 17)), 3, shape="increasing", method="lewis", rng=0)
    assert np.diff(fits(GRID), axis=0).min() > -1e-14


def test_odd_powers_go_with_a_tol():
    options = {"domain": (0, math.pi / 2), "powers": "odd", "p": INF}
    fit = pq.fit(math.sin, tol=1e-8, **options)
    assert fit.degree == 9 and not fit.coefficients()[::2].any()
    assert fit.error <= 1e-8 < pq.fit(math.sin, 7, **options).error
    with pytest.warns(pq.FitWarning, match="tol=1e-08 is not met; with powers as given"):
        assert pq.fit(math.cos, tol=1e-8, powers="odd").degree < 10


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": "increasing"}, "the shape 'increasing': y falls"),
        ({"bounds": (-0.9, None)}, "bounds: near x = -0.5"),
        ({"through": {0: 0.01}}, "through at x = 0"),
    ],
)
def test_a_function_that_contradicts_them_is_told_of(options, words):
    with pytest.warns(pq.FitWarning, match=f"tol=1e-06 is not met.*f contradicts {words}"):
        assert not pq.fit(lambda x: math.sin(3 * x), tol=1e-6, **options).converged


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": "monotone"}, "shape must be one of"),
        ({"shape": ["convex", "concave"]}, "both convex and concave"),
        ({"bounds": (1, 0)}, "lo below hi"),
        ({"bounds": 1}, "bounds must be a pair"),
        ({"through": [(0, 0)]}, "through must be a dict"),
        ({"through": {0: math.nan}}, "through must be a number"),
        ({"through": {0: 2}, "bounds": (0, 1)}, "through has y = 2 at x = 0, outside bounds"),
        ({"through": {0: 1, 1: 0}, "shape": "increasing"}, "through contradicts shape='increasing'"),
        ({"through": {-1: 0, 0: 1, 1: 0}, "shape": "convex"}, "through contradicts shape='convex'"),
        ({"through": {-1: 0, 0: 0, 1: 1}, "shape": "increasing"}, "flat from x = -1 to 0"),
        ({"through": {-1: 0, 0: 1, 1: 0}, "degree": 1}, "degree=1 meets through; use degree 2"),
        (
            {"through": {-1: 0, 0: 0.9, 1: 1}, "degree": 2, "shape": "increasing"},
            "through and shape; use degree",
        ),
        ({"through": {0: (0, 1)}, "bounds": (0, None)}, "slope of 1 at x = 0, which leads out of bounds"),
        ({"through": {0: 0, 1: 1}, "bounds": (0, 1), "shape": "increasing"}, "flat from x = -1 to 0"),
        ({"through": {0: 1}, "powers": [1, 3]}, "these powers meets through"),
        ({"through": {-1: 0, 0: 1, 1: 0}, "pieces": 2, "degree": 0}, "these pieces meets through"),
        ({"through": {0: 0}, "yscale": "log"}, "which yscale='log' cannot reach"),
        ({"shape": "convex", "yscale": "log"}, "cannot go with yscale='log'"),
        ({"shape": "convex", "domain": stats.norm()}, "unbounded"),
        ({"shape": "convex", "domain": [(0, 1), (0, 1)]}, "shape is for one variable"),
        ({"bounds": (0, 1), "domain": [(0, 1), (0, 1)]}, "bounds is for one variable"),
        ({"through": {(0, 0): (0, 1)}, "domain": [(0, 1), (0, 1)]}, "slope, which needs one variable"),
    ],
)
def test_refusals_come_before_any_call(options, words):
    calls = []
    with pytest.raises(pq.InputError, match=words):
        pq.fit(calls.append, **options)
    assert not calls


@pytest.mark.parametrize(("f", "domain"), [(lambda x: x**1.5, (0, 1)), (abs, (-1, 1))])
def test_a_slope_that_f_has_where_it_is_not_smooth_is_no_contradiction(f, domain):
    assert pq.fit(f, 6, domain=domain, through={0: (0, 0)}).gradient(0) == pytest.approx(0, abs=1e-12)
