import itertools
import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import polyquery as pq
from polyquery.analysis.searches.climbing import highest
from polyquery.inputs.space import Space

GRID = np.array(list(itertools.product([-1.0, -0.5, 0, 0.5, 1], repeat=2)))
SQUARE = {"a": (0, 1), "b": (0, 1)}


def exact(f, degree=2):
    return pq.fit_data({"a": GRID[:, 0], "b": GRID[:, 1]}, f(*GRID.T), degree)


def test_one_variable_finds_the_highest_of_many_peaks():
    fit = pq.fit(lambda x: math.sin(20 * x) * math.exp(-((x - 1.3) ** 2)), 70, domain=(0, 3))
    fine = np.linspace(0, 3, 300_001)
    for best, pick in [(fit.maximum(), np.argmax), (fit.minimum(), np.argmin)]:
        assert best.x == pytest.approx(fine[pick(fit(fine))], abs=1e-5) and not best.on_boundary
        assert best.value == fit(best.x) and abs(fit.gradient(best.x)) < 1e-9
    assert pq.fit_data([1, 2, 3], [1, 2, 3], 1).maximum() == (3, pytest.approx(3), True)


@pytest.mark.parametrize("seed", range(6))
def test_several_variables_do_as_well_as_a_fine_grid(seed):
    rng, count = np.random.default_rng(seed), 2 + seed % 2
    x = rng.uniform(-1, 1, (400, count))
    fit = pq.fit_data(x, np.sin(x @ rng.normal(0, 2, count)) * np.cos(3 * x[:, 0]), 7)
    axes = [np.linspace(*ends, 400 if count == 2 else 40) for ends in fit.domain]
    values = fit(np.stack(np.meshgrid(*axes), axis=-1))
    with warnings.catch_warnings(action="ignore", category=pq.FitWarning):  # that a corner is extrapolated
        assert fit.maximum().value >= values.max() - 1e-12 and fit.minimum().value <= values.min() + 1e-12


@pytest.mark.parametrize(
    ("f", "kind", "point", "is_inside"),
    [
        (
            lambda a, b: 5 - (a - 0.3) ** 2 - 2 * (b + 0.2) ** 2 + (a - 0.3) * (b + 0.2),
            "peak",
            [0.3, -0.2],
            True,
        ),
        (lambda a, b: (a - 3) ** 2 + b**2, "trough", [3, 0], False),
        (lambda a, b: a**2 + b**2 + 3 * a * b, "saddle", [0, 0], True),
        (lambda a, b: -((a - b) ** 2), "ridge", [0, 0], True),
    ],
)
def test_the_stationary_point_of_a_quadratic(f, kind, point, is_inside):
    found = exact(f).to_dict()["stationary_point"]
    assert (found["kind"], found["inside"]) == (kind, is_inside)
    assert_allclose(list(found["x"].values()), point, atol=1e-9)
    assert exact(f, 3).to_dict()["stationary_point"] is None


def test_a_curvature_within_the_noise_is_no_peak():
    noise = 0.1 * np.random.default_rng(0).normal(size=len(GRID))
    assert (
        "may be a ridge"
        in exact(lambda a, b: -(a**2) + 0.01 * b + noise).to_dict()["stationary_point"]["caveat"]
    )


def test_levels_and_categories_are_searched():
    domain = {"c": pq.Levels(["Pt", "Pd", "Ni"]), "n": pq.Levels([1, 2, 5]), "t": (0, 1)}
    rows = list(itertools.product(["Pt", "Pd", "Ni"], [1, 2, 5], [0, 0.5, 1]))
    y = [(c == "Ni") * (t - 0.2) - (n - 3) ** 2 - (t - 0.25) ** 2 for c, n, t in rows]
    fit = pq.fit_data(rows, y, 2, domain=domain)
    best = fit.maximum()
    assert best.x == {"c": "Ni", "n": 2, "t": pytest.approx(0.75)} and not best.on_boundary
    assert fit(best.x) == best.value == pytest.approx(-0.7)


@pytest.mark.parametrize("seed", range(6))
def test_the_corner_of_a_region_is_that_of_a_linear_program(seed):
    rng, count = np.random.default_rng(seed), 2 + seed % 3
    sides, slope, is_mixture = rng.uniform(0.2, 1, (3, count)), rng.uniform(0.5, 1, count), seed > 3
    limits = sides.mean(axis=1) * (1.05 if is_mixture else 0.45 * count)
    space = Space.checked(
        [(0, 1)] * count, lambda x: bool((sides @ x <= limits).all()), range(count) if is_mixture else None
    )
    equal = {"A_eq": np.ones((1, count)), "b_eq": [1]} if is_mixture else {}
    points, heights = highest(space, lambda x: x @ slope, lambda x: np.tile(slope, (len(x), 1)), count=3)
    assert heights[0] == pytest.approx(
        -optimize.linprog(-slope, sides, limits, bounds=(0, 1), **equal).fun, rel=1e-8
    )
    assert space.allows(points).all()


@pytest.mark.parametrize(
    ("where", "height"),
    [("a^2 + b^2 <= 0.8", math.sqrt(1.6)), ("a <= 0.3 or b <= 0.4", 1.4), ("a * b <= 0.1 and b < 0.8", 1.1)],
)
def test_curved_and_hollow_regions(where, height):
    heights = highest(Space.checked(SQUARE, where), lambda x: x.sum(axis=1), np.ones_like, count=4)[1]
    assert heights[0] == pytest.approx(height, rel=1e-7)


def test_a_doubtful_optimum_is_warned_of():
    rng = np.random.default_rng(1)
    a = rng.uniform(0, 1, 30)
    tied = {"a": a, "b": a + 0.02 * rng.normal(size=30)}
    with pytest.warns(pq.FitWarning, match="away from the rows"):
        pq.fit_data(tied, tied["a"] - tied["b"] + 0.002 * rng.normal(size=30), 1).maximum()
    with pytest.warns(pq.FitWarning, match="its optimum says little"):
        pq.fit_data(a, rng.normal(size=30), 2).maximum()
    with pytest.warns(pq.FitWarning, match="x has no end"):
        assert pq.fit(lambda x: x, 1, domain=stats.norm()).maximum().on_boundary


def test_a_search_does_not_crawl_over_a_saddle():
    from scipy import stats

    from polyquery.analysis.searches.climbing import highest

    domain, calls = {name: stats.norm() for name in "abc"}, []
    model = pq.fit(lambda a, b, c: a * b + 10 * a * c, 2, domain=domain, rng=0)._record.model

    def depth(points):
        calls.append(points)
        return -model(points)

    assert highest(model.space, depth, lambda points: -model.gradient(points))[1][0] == pytest.approx(176)
    assert len(calls) < 600
