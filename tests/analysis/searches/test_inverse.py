import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import polyquery as pq

X = np.repeat([0.0, 1, 2, 4, 8], 2)


def noisy(values, seed=0, size=0.1):
    return values + size * np.random.default_rng(seed).normal(size=len(values))


@pytest.mark.parametrize("slope", [2, -0.2])
def test_the_limits_of_a_line_are_fiellers(slope):
    y, reading = noisy(1 + slope * X), 1 + slope * 7
    line = stats.linregress(X, y)
    noise = np.sum((y - line.intercept - line.slope * X) ** 2) / 8 * stats.t.ppf(0.95, 8) ** 2
    gap, spread = reading - y.mean(), np.sum((X - X.mean()) ** 2)
    roots = np.roots([line.slope**2 - noise / spread, -2 * line.slope * gap, gap**2 - noise * 1.1])
    found = pq.fit_data(X, y, 1).invert(reading, 0.9)
    assert_allclose([found.low, found.high], np.sort(roots) + X.mean(), rtol=1e-10)
    assert found.x == pytest.approx((reading - line.intercept) / line.slope, rel=1e-12)


@pytest.mark.filterwarnings("ignore:significant lack of fit", "ignore:χ² is")  # by chance
@pytest.mark.parametrize(
    ("degree", "options", "given"),
    [(1, {}, None), (2, {}, None), (2, {}, 0.1), (1, {"sigma": 0.1, "absolute_sigma": True}, None)],
    ids=str,
)
def test_95_percent_limits_cover_93_to_97(degree, options, given):
    rng, inside = np.random.default_rng(1), []

    def reading(x):
        return 1 + 2 * x - 0.05 * (degree - 1) * x**2 + 0.1 * rng.normal(size=len(x))

    for _ in range(120):
        truth = rng.uniform(1, 7, 50)
        found = pq.fit_data(X, reading(X), degree, **options).invert(reading(truth), sigma=given)
        inside.append((found.low < truth) & (truth < found.high))
    assert 0.93 < np.mean(inside) < 0.97


def test_several_solutions_or_none_are_listed():
    fit = pq.fit_data(np.arange(-3.0, 4), np.arange(-3.0, 4) ** 2, 2)
    with pytest.raises(ValueError, match="2 values of x give 4: -2, 2"):
        fit.invert(4)
    with pytest.raises(ValueError, match=r"no x from -3 to 3 gives 10: the fit runs from .* to 9"):
        fit.invert([0, 10])
    assert fit.invert(0).x == pytest.approx(0, abs=1e-12)  # it touches that value once


def test_the_ends_and_the_shape_of_the_readings():
    fit = pq.fit_data(X, noisy(X), 1)
    found = fit.invert([[fit(0.0), fit(8.0)], [np.nan, fit(3.0)]])
    assert_allclose(found.x, [[0, 8], [np.nan, 3]], atol=1e-12)
    assert found.low[0, 0] < 0 and found.high[0, 1] > 8 and np.isnan(found.low[1, 0])
    assert fit.invert(3, sigma=0).standard_error < fit.invert(3).standard_error / 2


def test_a_flat_or_turning_curve_is_warned_of():
    flat = pq.fit_data(X, noisy(0.01 * X), 1)
    with pytest.warns(pq.FitWarning, match="too flat"):
        found = flat.invert(flat(3.0))
    assert (found.low, found.high) == (-math.inf, math.inf)
    x = np.linspace(-2, 4, 25)
    turning = pq.fit_data(x, noisy(x**2, size=0.3), 2)
    with pytest.warns(pq.FitWarning, match="may also come from x near -"):
        turning.invert(turning(-2.0) + 0.1)


def test_dates_come_back_as_dates():
    days = np.datetime64("2024-01-01") + np.arange(20)
    found = pq.fit_data(days, noisy(np.arange(20.0)), 1).invert(10.5)
    assert found.low < np.datetime64("2024-01-11T12") < found.high < found.x + np.timedelta64(1, "D")


def test_other_norms_give_limits_only_where_the_rows_can():
    y = X.copy()
    y[3] = 50
    with pytest.warns(pq.FitWarning, match="x has no limits"):
        found = pq.fit_data(X, noisy(y), 1, p=1).invert(5)
    assert found.x == pytest.approx(5, abs=0.2) and math.isnan(found.low)
    x = np.linspace(0, 8, 200)
    found = pq.fit_data(x, noisy(x), 1, p=1).invert(5)
    assert found.high - found.low == pytest.approx(0.4, rel=0.2)


def test_a_function_is_inverted_and_several_variables_are_refused():
    found = pq.fit(math.exp, 6, domain=(0, 1)).invert(2)
    assert found.low < math.log(2) < found.high < found.low + 1e-6
    with pytest.raises(pq.InputError, match="one number, and this one is of a, b"):
        pq.fit(lambda a, b: a + b, 1, domain={"a": (0, 1), "b": (0, 1)}).invert(1)
