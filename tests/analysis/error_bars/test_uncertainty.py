import math
import pickle
import re

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import polyquery as pq


def truth(x):
    return 1 + 2 * x - 3 * x**2


def noisy(n, rng):
    x = rng.random(n)
    return x, truth(x) + 0.3 * rng.normal(size=n)


@pytest.mark.parametrize(
    ("options", "noise", "n"),
    [
        ({"p": 2}, stats.norm(), 12),
        ({"p": 2}, stats.laplace(), 100),
        ({"p": 1}, stats.norm(), 40),
        ({"p": 1}, stats.laplace(), 200),
        ({"p": 1}, stats.t(2), 100),
        ({"p": 1, "quantile": 0.8}, stats.norm(), 200),
        ({"p": 1.5}, stats.norm(), 60),
        ({"p": 4}, stats.norm(), 60),
    ],
)
def test_90_percent_bands_cover_the_truth_that_often(options, noise, n):
    rng, grid, hits = np.random.default_rng(0), np.linspace(0.02, 0.98, 13), []
    for errors in noise.rvs((200, n), random_state=rng) - noise.ppf(options.get("quantile", 0.5)):
        x = rng.random(n)
        low, high = pq.fit_data(x, truth(x) + errors, 2, **options).band(grid, 0.9)
        hits.append((low <= truth(grid)) & (truth(grid) <= high))
    assert 0.85 <= np.mean(hits) <= 0.95


def test_least_squares_agrees_with_statsmodels():
    rng = np.random.default_rng(1)
    (x, y), sigma, grid = noisy(30, rng), rng.uniform(0.5, 2, 30), np.array([-0.5, 0.3, 2])
    fit, peer = pq.fit_data(x, y, 2, sigma=sigma), sm.WLS(y, np.vander(x, 3, True), sigma**-2).fit()
    np.testing.assert_allclose(fit.standard_errors(), peer.bse, rtol=1e-10)
    limits = peer.get_prediction(np.vander(grid, 3, True)).conf_int(alpha=0.2)
    np.testing.assert_allclose(fit.band(grid, 0.8), limits.T, rtol=1e-10)


def test_several_variables_agree_with_statsmodels():
    rng = np.random.default_rng(2)
    x, y = rng.uniform(5, 9, (60, 2)), rng.normal(size=60)
    fit = pq.fit_data(x, y, 2)
    peer = sm.OLS(y, np.prod(x[:, None] ** fit.terms, axis=2)).fit()
    np.testing.assert_allclose(fit.standard_errors(), peer.bse, rtol=1e-8)
    np.testing.assert_allclose(fit.band(x), peer.get_prediction().conf_int().T, rtol=1e-8)


@pytest.mark.parametrize(("p", "rtol"), [(2, 1e-10), (1, 0.25), (1.5, 0.1), (3, 0.1)])
def test_a_weight_of_two_is_a_repeated_row(p, rtol):
    rng = np.random.default_rng(3)
    (x, y), counts = noisy(400, rng), rng.integers(1, 4, 400)
    repeated = pq.fit_data(np.repeat(x, counts), np.repeat(y, counts), 2, p=p)
    weighted = pq.fit_data(x, y, 2, p=p, sample_weight=counts)
    np.testing.assert_allclose(weighted.standard_errors(), repeated.standard_errors(), rtol=rtol)


@pytest.mark.parametrize(("p", "inefficiency"), [(2, 1), (1, math.sqrt(math.pi / 2))])
def test_many_rows_give_the_asymptotic_errors(p, inefficiency):
    """At p = 1 the noise's density comes from some 1,300 of the kept rows, so it scatters by about 6%."""
    x, y = noisy(200_000, np.random.default_rng(4))
    expected = (
        0.3
        * inefficiency
        * np.sqrt(np.linalg.inv(np.vander(x, 3, True).T @ np.vander(x, 3, True)).diagonal())
    )
    np.testing.assert_allclose(
        pq.fit_data(x, y, 2, p=p).standard_errors(), expected, rtol=0.01 if p == 2 else 0.2
    )


@pytest.mark.parametrize("p", [1, 2, 3])
def test_bands_follow_a_shift_of_x_and_a_scale_of_y(p):
    x, y = noisy(80, np.random.default_rng(5))
    x = np.round(x * 1024)
    moved = pq.fit_data(x + 1.7e9, y * 1e-150, 2, p=p).band(x + 1.7e9)
    np.testing.assert_allclose(np.array(moved) * 1e150, pq.fit_data(x, y, 2, p=p).band(x), atol=1e-5)


def test_a_band_has_the_shape_of_x_and_survives_pickling():
    fit = pickle.loads(pickle.dumps(pq.fit_data(*noisy(30, np.random.default_rng(6)), 2)))
    low, high = fit.band(0.5)
    assert type(low) is float and low < fit(0.5) < high
    assert fit.band(np.zeros((2, 3)))[1].shape == (2, 3) and np.isnan(fit.band(np.nan)).all()
    assert float(re.search(r"standard error\n +1 +\S+ +(\S+)", str(fit))[1]) == float(
        f"{fit.standard_errors()[0]:.2g}"
    )


@pytest.mark.parametrize(
    ("n", "options", "cause"),
    [
        (50, {"p": math.inf}, "no meaning at p=inf"),
        (3, {}, "more than 3 rows"),
        (30, {"p": 1, "quantile": 0.99}, "too few rows"),
        (5000, {"method": "lewis", "rows": 100, "rng": 0}, "all rows"),
    ],
)
def test_meaningless_errors_are_refused(n, options, cause):
    fit = pq.fit_data(*noisy(n, np.random.default_rng(7)), 2, **options)
    for ask in (fit.standard_errors, lambda: fit.band(0.5)):
        with pytest.raises(ValueError, match=cause):
            ask()
    assert "standard error" not in str(fit) and "no error bars" in str(fit)


def test_other_refusals():
    with pytest.raises(ValueError, match="noisy data"):
        pq.fit(math.exp, 2).standard_errors()
    x = np.arange(40.0)
    with pytest.raises(ValueError, match="exactly on the fit"):
        pq.fit_data(x, x + 100 * (x % 10 == 3), 1, p=1).standard_errors()
    with pytest.raises(ValueError, match="level"):
        pq.fit_data(x, np.sin(x), 1).band(0, 95)


def test_errors_that_a_few_rows_decide_come_with_a_warning():
    fit = pq.fit_data(*noisy(30, np.random.default_rng(8)), 2, p=14)
    with pytest.warns(pq.FitWarning, match="too small"):
        fit.band(0.5)
