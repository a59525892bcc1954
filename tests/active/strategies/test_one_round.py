import warnings

import numpy as np
import pytest

import polyquery as pq
from polyquery.active.placement.on_interval import lewis_density
from polyquery.regression.sampling.lewis import dense_lewis_weights, lift_power
from tests.oracles import NORMS, arnoldi, best_error, true_error

FUNCTIONS = {
    "smooth": lambda x: np.exp(x) * np.sin(9 * x + 1),
    "kinked": lambda x: np.abs(x - 0.25),
    "steep": lambda x: np.tanh(60 * (x + 0.2)),
}


def median_excess(f, degree, p, method):
    with warnings.catch_warnings():  # four calls a coefficient do not always resolve the steep function
        warnings.filterwarnings("ignore", "f is not resolved")
        errors = [true_error(f, pq.fit(f, degree, p=p, method=method, rng=seed)) for seed in range(15)]
    return np.median(errors) / best_error(f, degree, p) - 1


@pytest.mark.parametrize(("p", "most"), [(1, 0.06), (2, 0.02), (5, 0.10)])
@pytest.mark.parametrize("degree", [6, 16])
@pytest.mark.parametrize("kind", FUNCTIONS)
def test_four_calls_a_coefficient_come_close_to_the_best(kind, degree, p, most):
    assert median_excess(FUNCTIONS[kind], degree, p, "lewis") <= most


def test_spread_beats_independent_which_beats_uniform():
    spread, independent, uniform = (
        median_excess(FUNCTIONS["steep"], 16, 4, method) for method in ["lewis", "lewis-iid", "uniform"]
    )
    assert spread < independent < uniform


@pytest.mark.parametrize(("degree", "p"), [(3, 1), (6, 2), (4, 5)])
def test_the_graded_presample_agrees_with_a_fine_uniform_one(degree, p):
    edges, power = np.linspace(-1, 1, 20_001), lift_power(p)
    weights = dense_lewis_weights(arnoldi((edges[1:] + edges[:-1]) / 2, power * degree + 1), p / power, 1e-6)
    np.testing.assert_allclose(
        lewis_density(degree, p).level(edges[1:]), weights.cumsum() / weights.sum(), atol=1e-3
    )


def test_the_closed_form_takes_over_where_it_is_the_limit():
    t = np.linspace(-1, 1, 101)
    np.testing.assert_allclose(lewis_density(199, 2).level(t), lewis_density(200, 2).level(t), atol=2e-3)


@pytest.mark.parametrize("p", NORMS)
@pytest.mark.parametrize("method", ["lewis", "lewis-iid", "uniform"])
def test_a_polynomial_is_recovered_within_the_budget_and_the_domain(method, p):
    calls = []

    def cubic(x):
        calls.append(x)
        return 2 - x + x**3

    fit = pq.fit(cubic, 3, domain=(0.1, 0.7), p=p, budget=13, method=method, rng=1)
    np.testing.assert_allclose(fit.coefficients(), [2, -1, 0, 1], rtol=0, atol=1e-10)
    assert fit.n_queries == len(calls) == 13 and fit.x.tolist() == calls and fit.gap is None
    assert all(type(x) is float and 0.1 <= x <= 0.7 for x in calls)


def test_a_seed_fixes_the_points():
    first, again, other = (pq.fit(np.exp, 3, method="lewis", rng=seed).x.tolist() for seed in (5, 5, 6))
    assert first == again != other


def test_degree_1000():
    fit = pq.fit(lambda x: np.sin(900 * x), 1000, budget=2000, method="lewis", vectorized=True, rng=0)
    assert true_error(lambda x: np.sin(900 * x), fit) < 1e-9
