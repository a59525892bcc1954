"""Functions that once gave a wrong answer in silence. Each stands for a kind, of which others follow it."""

import math

import numpy as np
import pytest
from scipy import special

import polyquery as pq


def dense(domain, count=20_001):
    return np.mean(domain) - np.ptp(domain) / 2 * np.cos(np.linspace(0, np.pi, count)).clip(-1, 1)


def largest_error(fit, f, domain):
    x = dense(domain).clip(*domain)
    return np.abs(fit(x) - f(x)).max()


def largest_relative_error(fit, f, x):
    return np.abs(fit(x) / f(x) - 1).max()


def rms_error(fit, f, domain):
    x = dense(domain)
    return np.sqrt(np.trapezoid((fit(x) - f(x)) ** 2, x) / np.ptp(domain))


# A tol is checked before it is claimed


@pytest.mark.parametrize("length", [263, 131, 204])
def test_an_oscillation_does_not_hide_between_the_calls(length):
    def f(x):
        return np.exp(-x / 100) * np.cos(x)

    fit = pq.fit(f, domain=(0, length), p=np.inf, tol=0.01, vectorized=length != 263)
    assert fit.converged and largest_error(fit, f, (0, length)) <= 0.01


@pytest.mark.parametrize("centre", [-0.47, 0.09, 0.29])
def test_the_trace_of_a_peak_is_followed_though_it_is_far_below_tol(centre):
    def f(x):
        return x + np.exp(-(((x - centre) / 0.027) ** 2))

    fit = pq.fit(f, p=np.inf, tol=0.05)
    assert fit.converged and largest_error(fit, f, (-1, 1)) <= 0.05


def kepler(mean_anomaly, eccentricity=0.8):
    anomaly, change = mean_anomaly, math.inf
    while change >= 1e-8:
        following = mean_anomaly + eccentricity * math.sin(anomaly)
        anomaly, change = following, abs(following - anomaly)
    return anomaly


def test_a_tol_below_the_error_of_an_iteration_is_not_claimed():
    with pytest.warns(pq.FitWarning, match="not met"):
        fit = pq.fit(kepler, domain=(0, math.pi), p=np.inf, tol=2e-8)
    assert not fit.converged and fit.error >= 0.9 * largest_error(fit, np.vectorize(kepler), (0, math.pi))


# Rounded and noisy values


def test_single_precision_does_as_well_as_double_down_to_its_noise():
    single, double = (pq.fit(f, domain=(1e-3, 10)) for f in (lambda x: math.log(np.float32(x)), math.log))
    error = rms_error(single, np.log, (1e-3, 10))
    assert error <= max(2 * rms_error(double, np.log, (1e-3, 10)), 2e-7) and single.error >= error / 2


def test_rounded_values_get_a_low_degree():
    def f(x):
        return np.round(255 * np.sin(1.5 * x)) / 255

    fit = pq.fit(f, domain=(0, 1), p=np.inf, tol=0.7 / 255)
    assert fit.converged and fit.degree in (4, 5) and "rounded to steps of 0.0039" in fit.message
    assert largest_error(fit, f, (0, 1)) <= 0.7 / 255


def test_values_with_few_significant_digits_are_noise_too():
    fit = pq.fit(lambda x: float(f"{math.exp(x):.3g}"), domain=(0, 6))
    assert fit.converged and fit.degree < 15 and rms_error(fit, np.exp, (0, 6)) <= fit.error < 0.3


@pytest.mark.parametrize("seed", range(4))
def test_uneven_noise_is_smoothed_and_counts_in_the_error(seed):
    rng, x = np.random.default_rng(seed), np.linspace(-10, 10, 20_001)
    fit = pq.fit(lambda x: rng.binomial(1000, special.expit(x)) / 1000, domain=(-10, 10), budget=100)
    truth = np.sqrt(np.mean((fit(x) - rng.binomial(1000, special.expit(x)) / 1000) ** 2))
    assert fit.degree < 35 and "noise" in fit.message and 0.6 * truth <= fit.error <= 1.6 * truth


def test_local_noise_does_not_hide_a_kink_elsewhere():
    rng = np.random.default_rng(0)
    fit = pq.fit(lambda x: abs(x + 0.5) + 1e-4 * (x > 0.3) * rng.normal(), p=np.inf, tol=0.01)
    assert fit.converged and largest_error(fit, lambda x: np.abs(x + 0.5), (-1, 1)) <= 0.01


# Ends at which f fails


def test_an_end_that_does_not_settle_is_reported():
    with pytest.warns(pq.FitWarning, match="not met; towards x = 0.*has not settled"):
        fit = pq.fit(lambda x: x**0.1 * math.log(1 / x), domain=(0, 1), p=np.inf, tol=0.04)
    x = np.logspace(-300, 0, 3001)
    assert not fit.converged and fit.x.min() < 1e-14 and fit.n_queries < 100
    assert fit.error >= 0.9 * np.abs(fit(x) - x**0.1 * np.log(1 / x)).max()


@pytest.mark.parametrize(
    ("f", "p"), [(math.log, np.inf), (lambda x: x + math.log(1 - x) / 1000, np.inf), (lambda x: 1 / x, 2)]
)
def test_an_unbounded_end_has_an_infinite_error(f, p, tmp_path):
    with pytest.warns(pq.FitWarning, match="grow without bound"):
        fit = pq.fit(f, 6, domain=(0, 1), p=p)
    fit.save(tmp_path / "fit.json")
    assert not fit.converged and fit.error == math.inf and not pq.load(tmp_path / "fit.json").error < math.inf


def test_a_logarithm_has_a_finite_mean_error():
    with pytest.warns(pq.FitWarning, match=r"calls failed, the first at x = 0.0 \([^)]*\)$"):
        fit = pq.fit(math.log, 6, domain=(0, 1))
    assert fit.converged and fit.error == pytest.approx(1 / 7, rel=1e-3)  # the tail of its Legendre series


def test_a_removable_singularity_costs_no_calls():
    with pytest.warns(pq.FitWarning, match="1 of .* calls failed"):
        fit = pq.fit(lambda x: math.sin(x) / x, domain=(0, 2), p=np.inf, tol=1e-10)
    assert fit.converged and fit.n_queries < 25 and abs(fit(0.0) - 1) <= 1e-10


# Relative errors


@pytest.mark.parametrize(
    ("f", "domain"),
    [(lambda x: x**4 / (1 + x), (1e-3, 1)), (np.exp, (0, 30)), (special.erfc, (0, 6))],
    ids=["power", "exp", "erfc"],
)
def test_a_relative_tol_holds_over_many_decades(f, domain):
    fit = pq.fit(f, domain=domain, p=np.inf, tol=1e-3, weight="relative")
    assert fit.converged and largest_relative_error(fit, f, dense(domain)) <= 1.01e-3


def test_the_relative_fit_of_a_logarithm():
    fit = pq.fit(math.log2, 6, domain=(1, 2), p=np.inf, weight="relative")
    x = 1 + np.append(np.logspace(-15, 0, 500), np.linspace(0, 1, 2001)[1:])
    assert fit(1.0) == 0 and largest_relative_error(fit, np.log2, x) == pytest.approx(8.4e-6, rel=0.01)
    assert fit.converged and fit.error == pytest.approx(8.4e-6, rel=0.01)


@pytest.mark.parametrize("p", [2, np.inf])
@pytest.mark.parametrize(
    ("f", "domain", "zeros"),
    [
        (np.log, (0.6, 2), [1]),
        (np.sin, (-1, 2), [0]),
        (lambda x: (x - 0.3) * (x + 0.5) * np.exp(x), (-1, 1), [-0.5, 0.3]),
        (lambda x: np.sin(x) ** 2, (0, 1), [0]),
        (lambda x: (x - 0.25) ** 2 * np.exp(x), (-1, 1), [0.25]),
    ],
    ids=["log", "sin", "two", "double at an end", "touching"],
)
def test_a_relative_fit_is_exactly_zero_where_f_is(f, domain, zeros, p):
    fit = pq.fit(f, domain=domain, p=p, tol=1e-6, weight="relative")
    x = np.add.outer(zeros, np.logspace(-9, -1, 50)).ravel()
    assert fit.converged and not fit(np.array(zeros, float)).any()
    assert largest_relative_error(fit, f, x) <= (1.01e-6 if p == np.inf else 1e-5)


@pytest.mark.parametrize(
    ("f", "degree", "cause"),
    [(lambda x: max(x, 0), 4, "not relative"), (lambda x: math.sin(8 * x + 1), 2, "more zeros")],
)
def test_a_relative_error_that_cannot_hold_is_reported(f, degree, cause):
    with pytest.warns(pq.FitWarning, match=cause):
        assert not pq.fit(f, degree, p=np.inf, weight="relative", budget=40).converged


# Budgets


def test_more_calls_never_give_a_much_worse_fit():
    def f(x):
        return np.tanh(50 * (x - 0.23))

    few, many = (rms_error(pq.fit(f, budget=budget), f, (-1, 1)) for budget in (60, 120))
    assert many <= 2 * few <= 2e-6


@pytest.mark.parametrize("method", ["adaptive", "lewis"])
def test_an_unresolved_function_draws_a_warning(method):
    def f(x):
        return np.sin(x - 0.1) + np.cos(3 * x)

    with pytest.warns(pq.FitWarning, match="f is not resolved.*more calls"):
        fit = pq.fit(f, 11, domain=(0, 100), p=np.inf, budget=72, method=method, rng=0)
    assert fit.error >= 0.95 * largest_error(fit, f, (0, 100))


# Scales and spellings


@pytest.mark.parametrize("method", ["adaptive", "lewis"])
def test_a_relative_fit_of_tiny_values(method):
    options = {"domain": (0.1, 1), "weight": "relative", "method": method, "rng": 0}
    plain, tiny = pq.fit(math.sin, 7, **options), pq.fit(lambda x: 1e-300 * math.sin(x), 7, **options)
    np.testing.assert_allclose(tiny(dense((0.1, 1), 99)), 1e-300 * plain(dense((0.1, 1), 99)), rtol=1e-9)
    assert tiny.error == pytest.approx(plain.error, rel=1e-2)


def test_a_relative_fit_of_tiny_values_through_a_zero():
    fit = pq.fit(lambda x: 1e-300 * math.sin(x), weight="relative")
    assert (
        fit(0.0) == 0
        and largest_relative_error(fit, lambda x: 1e-300 * np.sin(x), dense((-1, 1), 100)) < 1e-12
    )


@pytest.mark.parametrize("method", ["adaptive", "lewis"])
@pytest.mark.parametrize(("f", "domain"), [(np.exp, (700, 709.7)), (lambda x: 1.7e308 * np.sin(x), (-2, 2))])
def test_values_up_to_the_largest_float(f, domain, method, tmp_path):
    fit, x = pq.fit(f, 24, domain=domain, method=method, rng=0), dense(domain, 999).clip(*domain)
    fit.save(tmp_path / "fit.json")
    assert np.abs(fit(x) / 1e308 - f(x) / 1e308).max() < 1e-11
    np.testing.assert_array_equal(pq.load(tmp_path / "fit.json")(x), fit(x))


@pytest.mark.parametrize("weight", [None, lambda x: 1.0])
def test_a_named_interval_is_an_interval(weight):
    fit = pq.fit(lambda x: abs(x - 0.25), 8, domain={"x": (-1, 1)}, p=np.inf, budget=60, weight=weight)
    x = np.append(dense((-1, 1)), 0.25)
    assert np.abs(fit(x[:, None]) - np.abs(x - 0.25)).max() == pytest.approx(0.0378, abs=1e-4)
    assert fit.error == pytest.approx(0.0378, abs=1e-4)
