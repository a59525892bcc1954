import math
import pickle

import numpy as np
import pytest

import polyquery as pq

CUBE = dict.fromkeys("abc", (-1, 1))


def interacting(a, b, c):
    """Its parts have the variances 1/3, 1/9, 4/9 and 1/27."""
    return a + a * b + 2 * b * c + a * b * c


EXACT = {("a", "b"): 3 / 25, ("a", "c"): 0, ("b", "c"): 12 / 25}


def test_second_order_indices_of_a_polynomial_are_exact():
    found = pq.fit(interacting, 3, domain=CUBE, rng=0).sobol().second_order
    assert found == pytest.approx(EXACT, abs=1e-12) and found["c", "b"] == found["b", "c"]
    matrix = pq.fit(lambda x: interacting(*x), 3, domain=[(-1, 1)] * 3, rng=0).sobol().second_order
    np.testing.assert_allclose(25 * matrix, [[0, 3, 0], [3, 0, 12], [0, 12, 0]], atol=1e-10)


def test_those_of_terms_by_name():
    fit = pq.fit(interacting, domain=CUBE, powers=["a", "a*b", "b*c", "a*b*c"], rng=0)
    assert fit.sobol().second_order == pytest.approx(EXACT, abs=1e-12)


def test_on_a_log_scale_they_are_those_of_y_itself():
    rates = np.array([1.0, 2.0, 0.5])
    fit = pq.fit(lambda x: math.exp(rates @ x), 1, domain=[(-1, 1)] * 3, yscale="log", rng=0)
    parts = rates / np.tanh(rates) - 1  # each factor's variance over its squared mean
    exact = np.outer(parts, parts) * (1 - np.eye(3)) / (np.prod(1 + parts) - 1)
    np.testing.assert_allclose(fit.sobol().second_order, exact, atol=2e-3)


def test_the_indices_are_still_a_pair_and_pickle_whole():
    found = pq.fit(interacting, 3, domain=CUBE, rng=0).sobol()
    first_order, total = found
    assert found == (first_order, total) and found._fields == ("first_order", "total")
    for copy in (pickle.loads(pickle.dumps(found)), found._replace(total=None)):
        assert copy.second_order["b", "a"] == found.second_order["a", "b"]
