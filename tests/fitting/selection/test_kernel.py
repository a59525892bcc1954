"""The Gaussian process: its parts against slow oracles, and the fits that follow it."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

import polyquery as pq
from polyquery.fitting.selection.kernel import learning, rival
from polyquery.fitting.selection.kernel.covariance import ROUGH, SMOOTH, Kernel, products
from polyquery.fitting.selection.kernel.process import Process, Standardised
from polyquery.fitting.selection.kernel.projection import project
from polyquery.inputs.space import Space
from polyquery.models.terms import TermLimits

CUBE = Space.checked([(-1, 1)] * 3)
ALONG = np.array([1, 0.7, -0.5])


def rms(values):
    return float(np.sqrt(np.mean(values**2)))


def points(count, size=3, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, size))


def some_process(order):
    x, sizes = points(20), np.array([-1, -2, -4, 0.5, 0.3])
    rows = Standardised.of(CUBE, x, np.sin(x @ ALONG), np.linspace(1, 2, len(x)))
    return Process(Kernel(order, np.array([-1, -0.5, -2]), ALONG[:, None] / 3, sizes), rows)


@pytest.mark.parametrize("order", [ROUGH, SMOOTH])
def test_the_likelihoods_gradient_is_that_of_differences(order):
    process = some_process(order)
    kernel, rows = process.kernel, process.rows

    def loss(values):
        return learning.loss(kernel.with_parameters(values), rows, products(rows.u, rows.u))

    slopes = approx_fprime(kernel.parameters, lambda values: loss(values)[0], 1e-6)
    assert loss(kernel.parameters)[1] == pytest.approx(slopes, abs=1e-3)


def test_left_out_residuals_are_those_of_leaving_each_row_out():
    process = some_process(SMOOTH)
    rows = process.rows
    predicted = [Process(process.kernel, rows.part(np.arange(20) != i)).at(rows.u)[i] for i in range(20)]
    assert process.left_out == pytest.approx(rows.centre + rows.unit * rows.b - predicted)


@pytest.mark.parametrize("order", [ROUGH, SMOOTH])
def test_draws_have_about_the_kernels_covariance(order):
    kernel, u = some_process(order).kernel, 1.7 * points(6, seed=1)
    assert kernel.variances(u) == pytest.approx(kernel(u, u).diagonal())
    assert np.cov(kernel.draws(u, 1000)) == pytest.approx(kernel(u, u), abs=0.15 * kernel(u, u).max())


def test_a_ridges_direction_is_learnt_and_none_in_a_sum_of_waves():
    x = points(50)
    ridge, waves = (
        learning.learn(Standardised.of(CUBE, x, y, np.ones(len(x)))).kernel.directions
        for y in (np.abs(x @ ALONG), np.sin(2 * x[:, 0]) + 0.1 * np.random.default_rng(1).normal(size=50))
    )
    assert ridge[:, 0] / ridge[0, 0] == pytest.approx(ALONG, abs=0.02)
    assert waves.size == 0


def test_a_projection_has_the_functions_moments_and_keeps_to_the_limits():
    def f(x):
        return np.exp(x[:, 0] / 2 + x[:, 1])

    space = Space.checked([stats.norm(), (0, 1)])
    free, capped = (
        project(f, space, TermLimits.checked(degree, None, space), 1e-5, [space.rule], 0.0)
        for degree in (None, 3)
    )
    assert free.loss < 1e-5 and free.coefficients[0] == pytest.approx(math.exp(1 / 8) * (math.e - 1))
    assert capped.model.terms.sum(axis=1).max() == 3 and capped.loss > 1e-2


def test_an_oblique_ridge_gets_a_far_better_polynomial(monkeypatch, tmp_path):
    def f(x):
        return np.tanh(2 * x @ ALONG)

    def fitted():
        fit = pq.fit(f, domain=[(-1, 1)] * 3, budget=40, vectorized=True, rng=0)
        return fit, rms(fit(x) - f(x))

    x = 2 * stats.qmc.Sobol(3, seed=0).random(4096) - 1
    fit, error = fitted()
    monkeypatch.setattr(rival, "suits", lambda spec, x: False)
    assert "Gaussian process" in fit.message and error < fitted()[1] / 10
    assert 0.5 * error < fit.error < 3 * error
    assert (fit.mean(), fit.variance()) == pytest.approx((0, np.var(f(x))), abs=0.01)
    fit.save(tmp_path / "model.json")
    np.testing.assert_array_equal(pq.load(tmp_path / "model.json")(x), fit(x))


def test_a_tables_error_counts_the_ends_of_a_ridge_that_no_row_has_reached():
    """Held out, this table's rows are missed by 0.0003. Polynomials alone miss new ones by 0.5 or more."""

    def f(x):
        return np.exp(x @ np.linspace(1, 0.2, 8))

    x, fresh = np.split(points(4100, 8, seed=2), [100])
    fit = pq.fit_data(x, f(x))
    true, (low, high) = rms(fit(fresh) - f(fresh)), fit.band(fresh)
    assert true < 0.15 and 0.5 * true < fit.prediction_error < 3 * true
    assert np.mean((low < f(fresh)) & (f(fresh) < high)) > 0.85


def test_a_noisy_table_of_a_polynomial_keeps_its_few_terms():
    x = points(60)
    fit = pq.fit_data(x, 1 + x[:, 0] * x[:, 1] + x[:, 2] + np.random.default_rng(1).normal(0, 0.1, 60))
    assert "Gaussian process" not in fit.message and len(fit.terms) <= 10


@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(1)], ids=["normal", "lognormal"])
@pytest.mark.filterwarnings("ignore:the inputs thin out")
def test_a_table_that_new_rows_will_far_exceed_gets_no_high_degree(law):
    """A polynomial that followed the process here missed new rows by up to ten million times the spread."""
    x = law.rvs((80, 2), random_state=np.random.default_rng(0))
    fit = pq.fit_data(x, np.tanh(x[:, 0] - x[:, 1]))
    assert "Gaussian process" not in fit.message


def test_a_tiny_error_on_a_ridge_is_called_rough():
    x = points(60)
    with warnings.catch_warnings(action="ignore"):
        fit = pq.fit_data(x, np.sin(2 * x @ ALONG + 0.5))
    with pytest.warns(pq.FitWarning, match="corners which no row has reached"):
        assert fit.prediction_error < 2e-3
    assert "very roughly" in str(fit)
