import itertools

import numpy as np
import pytest
from numpy.polynomial import hermite_e
from numpy.testing import assert_allclose

from polyquery.regression.products import Products, Recurrence

RNG = np.random.default_rng(0)
TERMS = {
    "a constant": [[0, 0]],
    "one variable": [[0], [1], [2], [5]],
    "a total degree": [term for term in itertools.product(range(5), repeat=3) if sum(term) <= 4],
    "an unused variable": [[0, 0, 1], [2, 0, 1], [1, 0, 0]],
    "scattered": np.unique(RNG.integers(0, 4, (60, 7)) * (RNG.random((60, 7)) < 0.5), axis=0),
}


@pytest.mark.parametrize("is_strict", [False, True])
@pytest.mark.parametrize("rows", [1, 255, 512, 1031])
@pytest.mark.parametrize("name", TERMS)
def test_the_loops_agree_with_the_matrix(name, rows, is_strict):
    terms, rng = np.array(TERMS[name]), np.random.default_rng(rows)
    x = rng.normal(2, 3, (rows, 2 * terms.shape[1]))[:, ::2]
    hermite = Recurrence(2.0, 3.0, np.array([[0.0, k, 1.0] for k in range(5)]))
    products = Products(terms, [hermite] * terms.shape[1], lambda x: x, is_strict)
    tables = hermite_e.hermevander((x - 2) / 3, 5)
    matrix = tables[:, np.arange(terms.shape[1]), terms].prod(axis=2)
    coefficients, weights = rng.normal(size=len(terms)), rng.normal(size=rows)
    close = {"rtol": 0, "atol": 1e-13 * np.abs(matrix).sum()}
    assert_allclose(products.matrix(x), matrix, **close)
    assert_allclose(products.apply(x, coefficients), matrix @ coefficients, **close)
    assert_allclose(products.adjoint(x, weights), weights @ matrix, **close)
    residual, sums = products.residual_and_adjoint(x, coefficients, weights)
    assert_allclose(residual, weights - matrix @ coefficients, **close)
    assert_allclose(sums, residual @ matrix, rtol=0, atol=1e-13 * (np.abs(residual) @ np.abs(matrix)).max())
    some = np.arange(0, len(terms), 2)
    both = np.append(weights @ matrix, weights[::-1] @ matrix[:, some])
    assert_allclose(products.two_adjoints(some)(x, weights, weights[::-1]), both, **close)
