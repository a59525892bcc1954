import math

import numpy as np
import pytest

import polyquery as pq


@pytest.mark.parametrize("p", [1, 1.5, 2, math.inf])
def test_the_powers_are_of_the_users_x(p):
    x = np.linspace(0, 2, 21)
    fit = pq.fit_data(x, x**3, powers=[1, 3], p=p)
    np.testing.assert_allclose(fit.coefficients(), [0, 0, 0, 1], atol=1e-13)
    assert fit.formula() == "x^3" and fit.degree == 3 and fit(0) == 0


@pytest.mark.parametrize("powers", [[1], [1, 2, 3], [0, 2, 4], [3, 5], [0, 1, 5], [2, 3, 7]])
@pytest.mark.parametrize("n", [50, 200_000])
def test_least_squares_on_some_powers(powers, n):
    rng = np.random.default_rng(0)
    x, sigma = rng.uniform(-1, 3, n), rng.uniform(1, 2, n)
    y, expected = np.exp(x) + rng.normal(size=n), np.zeros(powers[-1] + 1)
    expected[powers] = np.linalg.lstsq(x[:, None] ** powers / sigma[:, None], y / sigma)[0]
    np.testing.assert_allclose(
        pq.fit_data(x, y, powers=powers, sigma=sigma).coefficients(), expected, rtol=1e-9
    )


def test_many_odd_powers_stay_stable():
    x = np.cos(np.linspace(0, math.pi, 1000))
    fit = pq.fit_data(x, np.sin(30 * x), 69, powers="odd")
    assert fit.error < 1e-13
    np.testing.assert_allclose(fit(-x), -fit(x), atol=1e-13)


def test_powers_that_the_points_cannot_tell_apart():
    with pytest.raises(ValueError, match="determine only 1 of the 2 powers"):
        pq.fit_data([-1, 0, 1], [1, 2, 3], powers=[1, 3])


def test_several_variables_take_rows_of_exponents():
    x = np.random.default_rng(1).uniform(2, 5, (30, 2))
    y, terms = 1 + 2 * x[:, 0] ** 2 - x[:, 1], [[0, 0], [1, 0], [0, 1], [2, 0]]
    fit = pq.fit_data(x, y, powers=terms[::-1])
    assert fit.terms.tolist() == terms
    np.testing.assert_allclose(fit.coefficients(), [1, 0, -1, 2], atol=1e-11)
    with pytest.raises(ValueError, match="row of 2 exponents"):
        pq.fit_data(x, y, powers=[1, 2])
    sparse = pq.fit_data(x, y, powers=[[0, 0], [0, 1], [2, 0]])
    np.testing.assert_allclose(sparse.coefficients(), [1, -1, 2], atol=1e-11)
