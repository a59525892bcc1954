"""Fits of the kind that maths libraries need. The oracle is a linear program on a fine grid."""

import math
import re

import numpy as np
import pytest
from scipy.optimize import linprog

import polyquery as pq


def least_maximum(matrix, b):
    """min max |matrix @ c - b|, solved twice so that the tolerance applies to the residual."""
    basis = np.linalg.qr(matrix)[0] * math.sqrt(len(b))
    b = b - basis @ (basis.T @ b) / len(b)
    unit, ones = np.abs(b).max(), np.ones((len(b), 1))
    cost, rows = np.eye(basis.shape[1] + 1)[-1], np.block([[basis, -ones], [-basis, -ones]])
    return unit * linprog(cost, rows, np.append(b, -b) / unit, bounds=(None, None)).fun


@pytest.mark.parametrize(
    ("f", "domain", "powers", "weight"),
    [
        (np.sin, (0, math.pi / 4), [1, 3, 5], "relative"),
        (np.sin, (-math.pi / 4, math.pi / 4), [1, 3, 5, 7], "relative"),
        (np.cos, (-1.5, 1.5), [0, 2, 4, 6], None),
        (np.arctan, (0, 1), [1, 3, 5, 7, 9, 11, 13], "relative"),
        (np.log1p, (-0.25, 0.5), [1, 2, 3, 4, 5], "relative"),
        (np.exp, (0, 8), [0, 1, 2, 3, 4, 5, 6, 7], "relative"),
        (np.sqrt, (0.25, 1), [0, 1, 4], lambda x: 1 / x),
        (np.expm1, (0, 1), [1, 2, 3], lambda x: 1 / x),
        (np.abs, (-1, 1), [0, 1, 2, 3, 4], lambda x: 2 + x),
    ],
)
def test_the_fit_is_the_weighted_minimax_one(f, domain, powers, weight):
    fit = pq.fit(f, domain=domain, p=math.inf, powers=powers, weight=weight)
    x = np.mean(domain) + np.ptp(domain) / 2 * np.cos(np.linspace(0, math.pi, 801)) + 1e-9
    scale = np.ones_like(x) if weight is None else 1 / np.abs(f(x)) if weight == "relative" else weight(x)
    best = least_maximum(x[:, None] ** powers * scale[:, None], f(x) * scale)
    assert np.abs((fit(x) - f(x)) * scale).max() == pytest.approx(best, rel=2e-3)
    assert fit.error == pytest.approx(best, rel=0.01) and fit.n_queries < 100
    assert np.flatnonzero(fit.coefficients()).tolist() == powers


@pytest.mark.parametrize("method", ["adaptive", "lewis"])
def test_a_relative_least_squares_fit(method):
    fit = pq.fit(math.exp, 4, domain=(0, 5), weight="relative", method=method, budget=60, rng=0)
    t, weights = np.polynomial.legendre.leggauss(60)
    x, root = 2.5 + 2.5 * t, np.sqrt(weights / 2)
    best = math.sqrt(np.linalg.lstsq(np.vander(x, 5) * (root / np.exp(x))[:, None], root)[1][0])
    assert np.linalg.norm((fit(x) / np.exp(x) - 1) * root) == pytest.approx(best, rel=0.01)
    assert fit.error == pytest.approx(best, rel=0.05)


@pytest.mark.parametrize(("f", "high", "tol"), [(np.exp, 10, 1e-6), (np.sin, 1, 1e-12), (np.log1p, 1, 1e-4)])
def test_tol_gives_the_lowest_degree_with_that_relative_error(f, high, tol):
    options, x = {"domain": (0, high), "p": math.inf, "weight": "relative"}, np.linspace(0, high, 2001)[1:]
    fit = pq.fit(f, tol=tol, **options)
    assert (np.abs(fit(x) - f(x)) <= tol * f(x) + 10 * np.finfo(float).eps).all()  # rounding rules at a zero
    assert tol < pq.fit(f, fit.degree - 1, **options).error


@pytest.mark.parametrize("degree", [7, 9])
def test_the_printed_formula_is_as_accurate_as_the_fit(degree):
    fit = pq.fit(math.sin, degree, domain=(-0.8, 0.8), p=math.inf, powers="odd", weight="relative")
    printed = [float(number.replace(" ", "")) for number in re.split(r"x(?:\^\d)?", fit.formula())[:-1]]
    x = np.linspace(1e-3, 0.8, 500)
    assert np.abs(x * np.polyval(printed[::-1], x**2) / np.sin(x) - 1).max() < 1.1 * fit.error


def test_a_relative_error_across_a_zero_that_the_powers_cannot_follow():
    fit = pq.fit(math.cos, 5, domain=(0, 2), p=math.inf, weight="relative")
    x = np.linspace(0, 2, 2001)
    assert np.abs(fit(x) / np.cos(x) - 1).max() == pytest.approx(fit.error, rel=0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"powers": [1, 1]}, "none twice"),
        ({"powers": [1, 3], "degree": 5}, "leave the degree out"),
        ({"powers": [-1]}, "at least 0"),
        ({"powers": "odd"}, "needs a degree"),
        ({"powers": [1, 3], "tol": 1e-3}, "drop one"),
        ({"weight": "absolute"}, "'relative'"),
        ({"weight": lambda x: 0}, "above 0"),
    ],
)
def test_bad_arguments_cost_no_call(options, cause):
    calls = []
    with pytest.raises(ValueError, match=cause):
        pq.fit(calls.append, **options)
    assert not calls


def test_a_relative_tol_is_not_claimed_below_the_floor():
    with pytest.warns(pq.FitWarning, match="not met"):
        fit = pq.fit(math.exp, domain=(0, 300), p=math.inf, weight="relative", tol=1e-3)
    assert not fit.converged and "not relative" in fit.message


def test_powers_that_rounding_cannot_tell_apart_cost_no_call():
    with pytest.raises(ValueError, match="cannot tell the powers"):
        pq.fit(lambda x: pytest.fail("called"), domain=(1000, 1001), powers=[0, 1, 2, 4, 6])
