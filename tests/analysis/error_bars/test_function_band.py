import math

import numpy as np
import pytest
from scipy import stats

import polyquery as pq

X = np.linspace(-1, 1, 2001)


def covered(fit, x, y, level=0.95):
    low, high = fit.band(x, level)
    assert ((low <= fit(x)) & (fit(x) <= high)).all()
    return np.mean((low <= y) & (y <= high))


def width(fit, x):
    low, high = fit.band(x)
    return high - low


@pytest.mark.parametrize("p", [1, 2, math.inf])
def test_the_band_of_a_curve_covers_its_level(p):
    fit = pq.fit(lambda x: abs(x - 0.25), 9, p=p, budget=60, rng=0)
    found = [covered(fit, X, abs(X - 0.25), level) for level in (0.5, 0.95)]
    assert found[0] == pytest.approx(0.5, abs=0.1) and 0.88 <= found[1] <= 0.99


def test_it_is_wide_at_a_kink_and_beyond_the_domain():
    fit = pq.fit(lambda x: abs(x - 0.25), 20, budget=100, rng=0)
    assert width(fit, 0.25) > 4 * width(fit, -0.6) and width(fit, 1.3) > 100 * width(fit, 1)


def test_surfaces_are_covered_in_the_median_case():
    x, found = np.random.default_rng(0).uniform(-1, 1, (1000, 2)), []
    for f in (lambda x: np.abs(x[..., 0] + x[..., 1] / 2), lambda x: np.exp(x[..., 0] * x[..., 1])):
        for seed, p in enumerate([1, 2, 2, math.inf]):
            found.append(covered(pq.fit(f, 3, domain=[(-1, 1)] * 2, p=p, budget=60, rng=seed), x, f(x)))
    assert 0.85 <= np.median(found) <= 0.99 and min(found) > 0.75


@pytest.mark.parametrize(
    "options", [{"weight": "relative"}, {"weight": lambda x: 1e6 * math.exp(-3 * x)}, {"yscale": "log"}]
)
def test_it_is_in_the_units_of_f_whatever_those_of_the_error(options):
    def f(x):
        return 1e-9 * np.exp(3 * x) * (2 + np.sin(2 * x))

    fit = pq.fit(f, 7, budget=50, rng=0, **options)
    assert covered(fit, X, f(X)) >= 0.85 and np.median(width(fit, X) / abs(fit(X) - f(X))) < 10


@pytest.mark.parametrize("size", [0.0, 1e-150, 1e150])
def test_an_exact_fit_has_a_band_of_rounding(size):
    fit = pq.fit(lambda x: size * (1 + x * x), 2, rng=0)
    assert covered(fit, X, size * (1 + X * X)) > 0.95 and width(fit, X).max() <= 1e-12 * size + 1e-200


def test_a_loaded_fit_has_the_same_band(tmp_path):
    fit = pq.fit(lambda a, b: math.sin(a) * b, 3, domain={"a": stats.norm(), "b": (0, 1)}, budget=40, rng=0)
    fit.save(tmp_path / "model.json")
    x = [[0.3, 0.5], [3.5, 0.9], [math.nan, 0.5]]
    np.testing.assert_allclose(pq.load(tmp_path / "model.json").band(x), fit.band(x), rtol=1e-6)
    assert width(fit, x[1]) > 2 * width(fit, x[0])


def test_what_has_no_meaning_for_a_function_is_refused():
    fit = pq.fit(math.exp, 3, rng=0)
    with pytest.raises(pq.InputError, match="new=True is for noisy data"):
        fit.band(0, new=True)
    with pytest.raises(pq.InputError, match="no standard errors"):
        fit.standard_errors()


def test_the_limits_of_an_inverse_follow_the_band():
    fit = pq.fit(lambda x: math.exp(4 * x), 8, weight="relative", budget=50, rng=0)
    found = fit.invert(np.exp(4 * (x := X[100:-100:10])))
    assert np.mean((found.low <= x) & (x <= found.high)) >= 0.85
    assert np.median((found.high - found.low) / abs(found.x - x)) < 10
