import math

import numpy as np
import pytest
from scipy import stats

import polyquery as pq

NORMALS = {name: stats.norm() for name in "abc"}


def saturating(a, b, c):
    return np.exp(a) / (1 + np.exp(2 * b)) + 0.1 * np.exp(c / 2)


def peak(a, b, c):
    return 1 / (1 + a * a + b * b * np.exp(c))


@pytest.mark.parametrize(("f", "degree", "budget"), [(saturating, 4, None), (peak, None, 50)])
def test_a_polynomial_that_turns_up_in_the_tails_leaves_the_moments_right(f, degree, budget, tmp_path):
    fit = pq.fit(f, degree, domain=NORMALS, correlation={("a", "b"): 0.5}, budget=budget, yscale="log", rng=0)
    a, b, c = np.random.default_rng(0).normal(size=(3, 400_000))
    y = f(a, 0.5 * a + math.sqrt(0.75) * b, c)
    assert fit.mean() == pytest.approx(y.mean(), rel=0.02)
    assert fit.variance() == pytest.approx(y.var(), rel=0.1)
    fit.save(tmp_path / "model.json")
    assert pq.load(tmp_path / "model.json").variance() == pytest.approx(fit.variance(), rel=1e-9)


@pytest.mark.parametrize("noise", [0, 0.001])
def test_the_variance_of_a_product_over_decades_is_that_of_its_tails(noise):
    rng, domain = np.random.default_rng(0), [stats.lognorm(0.75)] * 4
    fit = pq.fit(lambda x: x.prod() * (1 + noise * rng.normal()), 1, domain=domain, yscale="log", rng=0)
    assert fit.variance() == pytest.approx(math.exp(2.25) * math.expm1(2.25), rel=0.01)


def test_a_variance_that_lies_where_the_polynomial_runs_away_is_warned_of():
    x = np.random.default_rng(0).normal(size=300)
    y = np.exp(0.1 * x**4 + 0.01 * np.sin(40 * x))
    fit = pq.fit_data({"x": x}, y, 4, domain={"x": stats.norm()}, yscale="log")
    fit_of_slope = pq.fit_data({"x": x}, y**0.001 * np.exp(x), 1, domain={"x": stats.norm()}, yscale="log")
    assert fit_of_slope.mean() == pytest.approx(math.exp(0.5), rel=0.01)
    with pytest.warns(pq.FitWarning, match="runs away in the tails"):
        fit.variance()
