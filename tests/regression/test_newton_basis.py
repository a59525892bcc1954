import mpmath
import numpy as np
import pytest

import polyquery as pq
from polyquery.kernels.passes import BLOCK_ROWS, Rows
from polyquery.regression.newton_basis import leja_basis
from polyquery.regression.polynomial import SweptPolynomials, polynomial_problem
from tests.oracles import LAYOUTS

WILD = LAYOUTS | {
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "needles": lambda rng, n: rng.choice([0.0, 1.0, 1e3], n) + 1e-9 * rng.normal(size=n),
    "one stray row": lambda rng, n: np.where(
        np.arange(n) == 77, 0.5, rng.choice([0, 1], n) + 1e-4 * rng.random(n)
    ),
}


@pytest.mark.parametrize("degree", range(10))
def test_compiled_loops_match_the_matrix(degree):
    rng = np.random.default_rng(degree)
    x, weights, coefficients = rng.normal(size=2500), rng.normal(size=2500), rng.normal(size=degree + 1)
    basis = leja_basis(x, degree + 1)
    values = basis.horner(coefficients, x, is_compiled=True)
    np.testing.assert_allclose(values, basis.matrix(x) @ coefficients, rtol=0, atol=1e-13)
    np.testing.assert_array_equal(values, basis.horner(coefficients, x, is_compiled=False))
    np.testing.assert_array_equal(values[:5], basis.evaluate(coefficients, x[:5]))
    for is_compiled in (True, False):
        moments, with_y, squares = basis.moments(weights, x, is_compiled, np.cos(x), count := degree // 2 + 1)
        np.testing.assert_allclose(
            with_y, (weights * np.cos(x)) @ basis.matrix(x)[:, :count], rtol=0, atol=1e-11
        )
        np.testing.assert_array_equal(basis.residual(coefficients, x, weights, is_compiled), weights - values)
        np.testing.assert_allclose(moments, weights @ basis.matrix(x), rtol=0, atol=1e-11)
        assert squares == pytest.approx(np.sum((weights * basis.matrix(x)[:, -1]) ** 2))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("layout", WILD)
def test_the_gram_matrix_from_moments_is_accurate_and_well_conditioned(layout, weighted):
    rng = np.random.default_rng(1)
    n = 2 * BLOCK_ROWS + 11
    x, scale = WILD[layout](rng, n), 10 ** rng.uniform(-6, 0, n) if weighted else None
    _, problem = polynomial_problem(Rows((x, x, scale), n), 11)
    assert isinstance(problem.basis, SweptPolynomials)
    matrix = problem.dense()[0]
    sizes = np.linalg.norm(matrix, axis=0)
    assert np.abs((problem.gram.matrix - matrix.T @ matrix) / np.outer(sizes, sizes)).max() < 1e-10
    assert np.linalg.cond(matrix / sizes) < 1e4


@pytest.mark.filterwarnings("ignore:between the data points")
@pytest.mark.parametrize("layout", ["cauchy", "needles"])
def test_fitted_values_match_300_digit_arithmetic(layout):
    rng = np.random.default_rng(2)
    x, y = WILD[layout](rng, 60), rng.normal(size=60)
    with mpmath.workdps(300):
        matrix = mpmath.matrix([[mpmath.mpf(t) ** k for k in range(16)] for t in x])
        exact = matrix * mpmath.lu_solve(matrix.T * matrix, matrix.T * mpmath.matrix(y))
    np.testing.assert_allclose(pq.fit_data(x, y, 15)(x), [float(v) for v in exact], rtol=0, atol=1e-12)


@pytest.mark.filterwarnings("ignore:between the data points")
@pytest.mark.parametrize("n", [2000, 40_000])
def test_a_high_degree_is_evaluated_at_a_far_outlier(n):
    x = np.append(np.cos(np.linspace(0, np.pi, n)), 1e6)
    y = np.append(np.exp(x[:-1]), 5.0)
    fit = pq.fit_data(x, y, 80)
    assert fit.converged
    np.testing.assert_allclose(fit(x), y, rtol=1e-12)
