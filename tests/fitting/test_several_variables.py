import itertools
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import polyquery as pq
from polyquery.inputs.variable import Variable
from polyquery.models.terms import TermLimits

X = np.random.default_rng(0).uniform(1, 2, size=(300, 3))
Y = np.exp(X[:, 0] * X[:, 1]) + X[:, 2] + np.random.default_rng(1).standard_t(3, 300)


def test_more_terms_than_rows():
    x = np.random.default_rng(0).uniform(size=(250, 12))
    with pytest.raises(ValueError, match="455 terms, more than the 250 rows; degree 2 would do"):
        pq.fit_data(x, x[:, 0], 3)


@pytest.mark.parametrize("interactions", [1, 2, 3])
@pytest.mark.parametrize(("each", "total"), [((4, 4, 4), 4), ((3, 0, 2), 5)])
def test_terms_are_counted_and_listed_as_by_brute_force(each, total, interactions):
    limits, box = TermLimits(each, total, interactions), itertools.product(*(range(d + 1) for d in each))
    expected = {term for term in box if sum(term) <= total and np.count_nonzero(term) <= interactions}
    assert limits.count() == len(expected) and set(map(tuple, limits.listed().tolist())) == expected


@pytest.mark.parametrize("law", [stats.norm(1e6, 3), stats.lognorm(1), stats.beta(2, 5), stats.cauchy()])
def test_the_polynomials_are_orthonormal_under_their_distribution(law):
    scores = np.linspace(-7.5, 7.5, 3001)
    x = np.where(scores < 0, law.ppf(stats.norm.cdf(scores)), law.isf(stats.norm.sf(scores)))
    table = Variable.checked(law, None, "x").table(x, 3)
    assert (table * stats.norm.pdf(scores) * 0.005) @ table.T == pytest.approx(np.eye(4), abs=1e-4)


@pytest.mark.parametrize("p", [1, 1.5, 2, math.inf])
@pytest.mark.parametrize("degree", [3, [2, 1, 1]])
def test_a_fit_is_the_regression_on_its_monomials(p, degree):
    fit = pq.fit_data(X, Y, degree, p=p)
    matrix = np.prod(X[:, None] ** fit.terms, axis=2)
    assert np.linalg.norm(fit(X) - Y, p) == pytest.approx(pq.lp_regression(matrix, Y, p).loss, rel=1e-8)
    assert matrix @ fit.coefficients() == pytest.approx(fit(X), rel=1e-8)


def test_an_additive_model_is_the_block_vandermonde_one():
    expected = pq.lp_regression(pq.BlockVandermonde(X, 4), Y, 3).fitted()
    assert pq.fit_data(X, Y, 3, p=3, interactions=1)(X) == pytest.approx(expected, rel=1e-6)


def test_a_dataframes_columns_go_by_name():
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    fit = pq.fit_data(frame, frame.a * frame.c, 2)
    assert fit(frame[["c", "b", "a"]]) == pytest.approx(frame.a * frame.c)
    assert fit.sobol().total["b"] == pytest.approx(0, abs=1e-20)
    assert fit.gradient(X) == pytest.approx(X[:, ::-1] * [1, 0, 1], abs=1e-12)


@pytest.mark.parametrize("options", [{}, {"method": "sketch", "eps": 0.01, "rng": 0}])
def test_many_rows_and_dask_arrays(options):
    dask = pytest.importorskip("dask.array")
    x = np.random.default_rng(0).uniform(size=(70_000, 2))
    y = x[:, 0] * x[:, 1] + np.random.default_rng(1).laplace(size=len(x))
    best = pq.fit_data(x, y, 2, p=1)
    fit = pq.fit_data(dask.from_array(x, (30_000, 1)), dask.from_array(y, 25_000), 2, p=1, **options)
    assert best.gap < 1e-8 and fit.error == pytest.approx(best.error, rel=options.get("eps", 1e-9))


def test_a_million_points_are_evaluated_in_bounded_memory():
    fit, x = pq.fit_data(X, Y, 6), np.ones((10**6, 3))
    tracemalloc.start()
    values = fit(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * values.nbytes and (values == fit([1, 1, 1])).all()


def test_a_dataframes_row_goes_by_name_too():
    frame = pd.DataFrame(X[:9, :2], columns=["a", "b"])
    fit = pq.fit_data(frame, frame.a + 100 * frame.b, 1)
    assert frame[["b", "a"]].apply(fit, axis=1).to_numpy() == pytest.approx(frame.a + 100 * frame.b)
    assert fit(pd.Series([2, 1])) == pytest.approx(102)
    with pytest.raises(ValueError, match="lacks 'a'"):
        fit(pd.Series({"b": 1, "c": 2}))


def test_text_is_reported_with_its_column_and_row():
    with pytest.raises(TypeError, match="column 'c' of x holds text, such as 'u' in row 2"):
        pq.fit_data({"a": [1, 2, 3, 4], "c": [1, 5, "u", 2]}, [1, 2, 3, 4], 1)
