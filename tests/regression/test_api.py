import numpy as np
import pytest
from scipy import sparse

import polyquery as pq
from benchmarks.paper_data import spiked, structures, unstructured_data, vandermonde_data
from tests.oracles import NORMS, arnoldi, best_residual, norm, pinball

SAMPLING = ["sketch", "grouped", "lewis", "uniform"]
SMALL = structures(np.random.default_rng(0), rows=300)


def dense(matrix):
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def excesses(matrix, b, p, seeds, **options):
    best = pq.lp_regression(matrix, b, p).loss
    return np.array(
        [pq.lp_regression(matrix, b, p, rng=seed, **options).loss / best - 1 for seed in range(seeds)]
    )


def test_structures_have_the_entries_that_they_name():
    t, u, w = np.array([1.0, 2, 3]), np.array([[1.0], [0], [2]]), np.array([[3.0, 4]])
    corner = sparse.coo_array(([5.0], ([2], [1])), shape=(3, 2))
    total = np.ones((3, 2)) + pq.Vandermonde(t, 2) + pq.LowRank(u, w) + pq.SparseRows(corner)
    assert total.toarray().tolist() == [[5, 6], [2, 3], [8, 17]] and (total @ [1, -1]).tolist() == [
        -1,
        -1,
        -9,
    ]
    assert pq.BlockVandermonde([[2, 3]], 3).toarray().tolist() == [[1, 2, 4, 1, 3, 9]]


def test_a_dense_matrix_is_factored_at_its_rank():
    matrix = SMALL["low rank"].toarray() * np.logspace(-9, 9, 6)
    factored = pq.LowRank.from_dense(matrix)
    assert pq.regression_rank(factored, 1) == 2
    np.testing.assert_allclose(
        factored.toarray() / np.logspace(-9, 9, 6), SMALL["low rank"].toarray(), atol=1e-12
    )


@pytest.mark.parametrize("p", NORMS)
@pytest.mark.parametrize("name", SMALL)
def test_exact_matches_an_independent_solver(name, p):
    matrix = SMALL[name]
    b = spiked(matrix, np.random.default_rng(1))
    solution, best = pq.lp_regression(matrix, b, p), norm(best_residual(dense(matrix), b, p), p)
    assert solution.converged and solution.rows == 300
    assert (
        solution.loss == pytest.approx(best, rel=1e-6)
        and solution.loss / best - 1 - 1e-12 <= solution.gap < 1e-7
    )
    for fitted in [matrix @ solution.x, dense(matrix) @ solution.x]:
        np.testing.assert_allclose(solution.fitted(), fitted, rtol=0, atol=1e-10)


@pytest.mark.parametrize("p", [1, 3, np.inf])
@pytest.mark.parametrize("method", SAMPLING)
@pytest.mark.parametrize("name", SMALL)
def test_every_method_solves_a_consistent_system(name, method, p):
    b = SMALL[name] @ np.arange(6.0)
    solution = pq.lp_regression(SMALL[name], b, p, method=method, rows=80, rng=0)
    assert solution.rows <= 80
    np.testing.assert_allclose(solution.fitted(), b, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", SMALL)
def test_lewis_weights_are_those_of_the_dense_matrix(name):
    np.testing.assert_allclose(
        pq.lewis_weights(SMALL[name], 3), pq.lewis_weights(dense(SMALL[name]), 3), rtol=1e-7
    )


@pytest.mark.parametrize("p", [1, 2, 5])
def test_lewis_weights_without_a_matrix(p):
    t = np.random.default_rng(2).normal(size=40_000)
    np.testing.assert_allclose(
        pq.lewis_weights(pq.Vandermonde(t, 12), p), pq.lewis_weights(arnoldi(t, 12), p), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("method", "p", "most"),
    [("lewis", 6, 0.05), ("lewis", 25, 0.2), ("sketch", 6, 0.02), ("sketch", 25, 0.02)],
)
def test_the_papers_vandermonde_experiment(method, p, most):
    assert (
        np.median(excesses(*vandermonde_data(np.random.default_rng(3)), p, 9, method=method, rows=1000))
        <= most
    )


def test_the_papers_unstructured_experiment():
    matrix, b = unstructured_data(np.random.default_rng(4))
    assert np.median(excesses(matrix, b, 6, 11, method="lewis", rows=1000)) <= 0.03
    assert np.median(excesses(matrix, b, 6, 11, method="uniform", rows=1000)) > 1


@pytest.mark.parametrize("method", ["sketch", "grouped"])
@pytest.mark.parametrize("name", SMALL)
def test_a_spike_in_b_is_not_missed(name, method):
    rng = np.random.default_rng(5)
    matrix = structures(rng)[name]
    assert excesses(matrix, spiked(matrix, rng), 5, 2, method=method, rows=1000).max() <= 0.03


@pytest.mark.parametrize(
    ("method", "p"),
    [("sketch", 1), ("sketch", 6), ("sketch", np.inf), ("lewis", 1.5), ("lewis", 3), ("uniform", 2)],
)
def test_eps_is_proved_on_each_of_50_seeds(method, p):
    rng = np.random.default_rng(6)
    t = rng.normal(size=8000)
    matrix, b = pq.Vandermonde(t, 4), np.sin(t) + rng.exponential(size=8000)
    best = pq.lp_regression(matrix, b, p).loss
    solutions = [pq.lp_regression(matrix, b, p, method=method, eps=0.01, rng=seed) for seed in range(50)]
    assert all(s.converged and s.loss / best - 1 - 1e-12 <= s.gap <= 0.01 for s in solutions)
    assert np.median([s.rows for s in solutions]) < 4000


def test_a_sampled_quantile():
    rng = np.random.default_rng(7)
    matrix, b = rng.normal(size=(9000, 2)) + 1, rng.exponential(size=9000)
    solution = pq.lp_regression(matrix, b, 1, quantile=0.8, method="sketch", eps=0.02, rng=0)
    excess = pinball(b - solution.fitted(), 0.8) / pinball(best_residual(matrix, b, 1, 0.8), 0.8) - 1
    assert excess - 1e-12 <= solution.gap <= 0.02


def test_active_regression_reads_few_entries_once():
    t, asked = np.linspace(-1, 1, 20_000), []

    def b(indices):
        asked.extend(indices)
        return np.abs(t[indices])

    matrix = pq.Vandermonde(t, 9)
    solution = pq.lp_regression(matrix, b, 4, method="lewis", rows=100, rng=0)
    assert len(set(asked)) == len(asked) == solution.rows <= 100 and solution.gap is None
    loss = norm(np.abs(t) - solution.fitted(), 4)
    assert loss < 1.02 * pq.lp_regression(matrix, np.abs(t), 4).loss and solution.loss == pytest.approx(
        loss, rel=0.2
    )


@pytest.mark.parametrize("n", [3000, 150_000])
@pytest.mark.parametrize("method", SAMPLING)
def test_fit_data_takes_the_same_methods(method, n):
    rng = np.random.default_rng(8)
    x = rng.uniform(0, 5, n)
    data = {"x": x, "y": np.sin(x) + rng.uniform(size=n), "degree": 4, "p": 3, "sample_weight": 1 + x}
    best = pq.fit_data(**data).error
    by_rows = pq.fit_data(**data, method=method, rows=600, rng=0)
    assert by_rows.gap is None and by_rows.method == method and 0 < by_rows.error / best - 1 < 0.03
    by_eps = pq.fit_data(**data, method=method, eps=0.01, rng=0)
    assert by_eps.error / best - 1 <= by_eps.gap <= 0.01


def test_a_lift_too_large_is_reported_and_not_built():
    rng = np.random.default_rng(9)
    matrix, b = rng.normal(size=(5000, 30)), rng.normal(size=5000)
    with pytest.warns(pq.FitWarning, match="38,608,020 columns"):
        assert excesses(matrix, b, 16, 1, method="sketch", rows=2000) < 0.05


@pytest.mark.parametrize("method", ["exact", *SAMPLING])
@pytest.mark.parametrize("p", [1, 2, 5, np.inf])
@pytest.mark.parametrize("n", [50, 4000])
def test_a_zero_matrix_leaves_b(n, p, method):
    b, options = np.sin(np.arange(n)), {} if method == "exact" else {"rows": 20}
    for matrix in [np.zeros((n, 3)), sparse.csr_array((n, 3)), pq.LowRank.from_dense(np.zeros((n, 3)))]:
        solution = pq.lp_regression(matrix, b, p, method=method, **options)
        assert solution.loss == pytest.approx(norm(b, p)) and not solution.x.any()


def test_more_columns_than_distinct_rows():
    assert pq.lp_regression(pq.Vandermonde([1, 1, 2], 5), [0, 2, 7]).fitted() == pytest.approx([1, 1, 7])
    assert pq.lp_regression([[1, 2, 3]], [6], 3).loss < 1e-14


def test_monomial_coefficients_that_are_useless_warn():
    t = np.linspace(0, 1, 200)
    solution = pq.lp_regression(pq.Vandermonde(t, 40), np.abs(t - 0.5))
    assert np.abs(solution.fitted() - np.abs(t - 0.5)).max() < 0.01
    with pytest.warns(pq.FitWarning, match="use fitted"):
        _ = solution.x


A, B = np.ones((5, 2)), np.ones(5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pq.lp_regression(A, B[:4]), "b has 4 entries but A has 5 rows"),
        (lambda: pq.lp_regression(B, B), "A must be a 2-D array"),
        (lambda: pq.lp_regression(A * [1, np.nan], B), "A is nan in row 0"),
        (lambda: pq.lp_regression(A, [1, 1, np.inf, 1, 1]), "b is inf in row 2"),
        (lambda: pq.lp_regression(A, B, rows=3), "method is 'exact'"),
        (lambda: pq.lp_regression(np.eye(5), B, method="lewis", rows=3), "rows=3 cannot determine 5"),
        (lambda: pq.lp_regression(A, B, method="sketch", eps=0), "eps must be"),
        (lambda: pq.lp_regression(A, np.sin, method="sketch"), "b is a function"),
        (lambda: pq.lp_regression(A, lambda rows: 1.0, method="lewis"), "b returned shape"),
        (lambda: pq.lp_regression(A, lambda rows: np.where(rows == 3, np.nan, 1), method="lewis"), "row 3"),
        (lambda: pq.Vandermonde([0, np.nan], 2), "t is nan in row 1"),
        (lambda: pq.Vandermonde([0, 1], 10**6), "columns is 1000000, above the limit"),
        (lambda: pq.Vandermonde([0, 1], 2) @ [1], "x has shape"),
        (lambda: pq.Vandermonde([0, 1], 2) + pq.Vandermonde([0, 1], 3), r"shapes \(2, 2\) and \(2, 3\)"),
        (lambda: pq.LowRank(A, A), "n × k and k × d"),
        (lambda: pq.SparseRows(sparse.csr_array([[1, 0], [0, 0], [0, np.inf]])), "S is inf in row 2"),
        (lambda: pq.lp_regression(sparse.eye_array(10**5), np.ones(10**5)), "above the limit"),
        (lambda: pq.regression_rank(A, 2.5), "p must be a whole number"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "matrix", [np.vander(np.linspace(1990, 2020, 200), 7), np.array([[1e17, 1e17], [1, 0], [0, 1], [1, 2]])]
)
def test_no_gap_is_claimed_where_columns_are_lost_to_rounding(matrix):
    with pytest.warns(pq.FitWarning, match="columns could be used"):
        assert pq.lp_regression(matrix, np.cos(np.arange(len(matrix)))).gap is None
