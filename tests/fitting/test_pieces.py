"""Splines on data, against SciPy's B-splines and solvers that know nothing of pieces."""

import math

import numpy as np
import pytest
from scipy.interpolate import BSpline

import polyquery as pq
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.regression.norm import Norm


def design(x, breaks, degree, continuity):
    inner = np.repeat(breaks, degree - np.broadcast_to(continuity, len(breaks)))
    knots = np.concatenate([[x.min()] * (degree + 1), inner, [x.max()] * (degree + 1)])
    return BSpline.design_matrix(x, knots, degree).toarray()


def noisy(count, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, count)
    return x, np.sin(x) + (x >= 5) + 0.1 * rng.standard_normal(count)


@pytest.mark.parametrize("p", [1, 1.5, 2, 4, math.inf])
@pytest.mark.parametrize("count", [200, 40_000])
def test_the_loss_is_that_of_scipys_basis(p, count):
    (x, y), breaks, continuity = noisy(count), np.arange(1.0, 10), [2, 2, 1, 0, -1, 2, 2, 2, 1]
    spec = Specification.checked(Space.checked((0, 10)), Norm(p), 3, pieces=breaks, continuity=continuity)
    record = fit_rows(spec, Dataset.of_scaled(x, y, np.ones(count), p))
    best = pq.lp_regression(matrix := design(x, breaks, 3, continuity), y, p=p).x
    loss = np.linalg.norm(y - record.model(x[:, None]), p)
    assert loss == pytest.approx(np.linalg.norm(y - matrix @ best, p), rel=1e-8)
    assert record.converged
    assert record.gap < 1e-7


@pytest.mark.parametrize("degree", [1, 5, 30])
def test_a_piece_may_be_tiny(degree):
    edges = np.array([0, 0.5, 0.5 + 1e-9, 1])
    x = (edges[:-1, None] + np.diff(edges)[:, None] * np.sin(np.linspace(0.01, 1.56, 80)) ** 2).ravel()
    y = np.interp(x, edges, [0, 1, -1, 3])
    spec = Specification.checked(Space.checked((0, 1)), Norm(2), degree, pieces=edges[1:-1], continuity=0)
    model = fit_rows(spec, Dataset.of_quadrature(x, y, np.repeat(np.diff(edges), 80), 2)).model
    assert np.abs(model(x[:, None]) - y).max() < 1e-10
    assert model.mean() == pytest.approx(0.25 + (0.5 - 1e-9), rel=1e-11)
