import numpy as np
import pytest

from polyquery.kernels import loading
from polyquery.kernels.passes import Rows
from polyquery.regression.norm import Norm
from polyquery.regression.polynomial import polynomial_problem
from polyquery.regression.problem import Problem
from polyquery.regression.solvers import newton, solve, solve_dense, start
from polyquery.regression.solvers.band import Band, solve_on_band
from polyquery.regression.solvers.certificate import dual_summary, lower_bound
from polyquery.regression.solvers.in_memory import solve_small
from polyquery.regression.solvers.leverage import Leverage
from tests.oracles import LAYOUTS, NORMS, best_residual, norm, pinball

TARGETS = {
    "skewed": lambda rng, x: np.sin(x) + rng.exponential(size=len(x)),
    "counts": lambda rng, x: rng.integers(0, 3, len(x)).astype(float),
    "far from 0": lambda rng, x: 1e9 + rng.normal(size=len(x)),
    "mostly exact": lambda rng, x: 1 + 2 * x + 100.0 * (np.arange(len(x)) % 50 == 3),
    "one spike": lambda rng, x: 1.0 * (np.arange(len(x)) == 7),
}


def gaussian(seed, n=200, d=5):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, d)), rng.standard_t(4, size=n)


@pytest.mark.parametrize("p", [*NORMS, 1e3])
def test_a_singular_matrix_gives_a_minimiser(p):
    matrix, b = gaussian(0)
    wide = np.column_stack([matrix * [1, 1e9, 1e-9, 1, 1], matrix[:, 0] - matrix[:, 3], np.zeros(200)])
    result = solve_dense(wide, b, Norm(p))
    assert result.converged
    assert norm(b - wide @ result.coefficients, p) == pytest.approx(
        norm(best_residual(matrix, b, p), p), rel=1e-6
    )


@pytest.mark.parametrize("quantile", [0.01, 0.25, 0.9])
def test_quantiles_match_highs(quantile):
    matrix, b = gaussian(1)
    result = solve_dense(matrix, b, Norm(1, quantile))
    best = pinball(best_residual(matrix, b, 1, quantile), quantile)
    assert pinball(b - matrix @ result.coefficients, quantile) == pytest.approx(best, rel=1e-9)
    assert result.lower == pytest.approx(2 * best, rel=1e-9)


@pytest.mark.parametrize("p", [1 + 1e-9, 1.001, 1.01])
def test_a_p_near_one_is_no_worse_than_the_median_fit(p):
    matrix, b = gaussian(0)
    result, median = solve_dense(matrix, b, Norm(p)), best_residual(matrix, b, 1)
    assert result.converged
    assert norm(median, 1) * 200 ** (1 / p - 1) <= result.loss <= norm(median, p) * (1 + 1e-12)


@pytest.mark.parametrize("p", [1e5, 1e7, 1e12, 1e300])
def test_a_huge_p_nears_the_minimax_fit(p):
    matrix, b = gaussian(2)
    result, minimax = solve_dense(matrix, b, Norm(p)), norm(best_residual(matrix, b, np.inf), np.inf)
    assert result.converged
    assert minimax * (1 - 1e-9) <= result.loss <= minimax * (200 ** (1 / p) + 1e-9)


@pytest.mark.parametrize("p", NORMS)
def test_no_vector_proves_more_than_the_optimum(p):
    matrix, b = gaussian(3)
    problem, rng = Problem.explicit(matrix, b), np.random.default_rng(4)
    best = best_residual(matrix, b, p)
    for _ in range(50):
        residual = best + matrix @ rng.normal(size=5) * 10 ** rng.uniform(-4, 0)
        dual = np.sign(residual) * np.abs(residual / np.abs(residual).max()) ** (min(p, 200) - 1)
        summary = problem.sweep(dual_summary, Norm(p), dual, residual)
        assert lower_bound(problem, Norm(p), norm(residual, p), summary) <= norm(best, p) * (1 + 1e-12)


@pytest.mark.parametrize("p", [1.3, 3.5, 40])
def test_the_gap_of_an_unfinished_solve_covers_its_excess(p):
    matrix, b = gaussian(5)
    best = best_residual(matrix, b, p)
    optimum = np.linalg.lstsq(matrix, b - best)[0]
    objective = newton.Objective(Norm(p), 1e-3 if p < 2 else 0)
    for distance in [1, 0.1, 0.01]:
        result = newton.Point(Problem.explicit(matrix, b), objective, optimum + distance).certify()
        assert 0 < result.loss / norm(best, p) - 1 <= result.gap


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("layout", ["sorted", "log-normal", "tied"])
def test_passes_over_many_rows_agree_with_the_dense_solver(layout, target, monkeypatch):
    monkeypatch.setattr(loading, "_LEAST_WORK", 0)
    rng, n = np.random.default_rng(6), 34_000
    x = LAYOUTS[layout](rng, n)
    _, problem = polynomial_problem(
        Rows((x, TARGETS[target](rng, x), None), n, workers=1, block_rows=20_000), 4
    )
    for loss in [Norm(1), Norm(1, 0.9), *map(Norm, NORMS[1:])]:
        result, dense = solve(problem, loss), solve_small(*problem.dense(), loss)
        assert result.converged
        assert abs(result.loss - dense.loss) <= 1e-8 * dense.loss + dense.rounding
        assert result.lower <= dense.loss * (1 + 1e-12) + dense.rounding


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("layout", ["sorted", "log-normal"])
def test_a_start_by_passes_leads_to_the_same_optimum_as_one_from_a_matrix(layout, target, monkeypatch):
    rng, n = np.random.default_rng(8), 140_000
    x = LAYOUTS[layout](rng, n)
    _, problem = polynomial_problem(Rows((x, TARGETS[target](rng, x), None), n), 4)
    losses = [Norm(1), Norm(1, 0.1), Norm(1.5), Norm(5)]
    results = [solve(problem, loss) for loss in losses]
    monkeypatch.setattr(start, "_MOST_ROWS", 0)
    monkeypatch.setattr(start, "_MODERATE_POWER", 0)
    for loss, result in zip(losses, results, strict=True):
        other = solve(problem, loss)
        assert result.converged and result.lower <= other.loss * (1 + 1e-12) + other.rounding
        assert abs(result.loss - other.loss) <= 1e-8 * other.loss + other.rounding


def test_a_mild_norm_on_a_million_rows_takes_few_passes(monkeypatch):
    rng, sweep, passes = np.random.default_rng(9), Rows.sweep, []
    monkeypatch.setattr(
        Rows, "sweep", lambda rows, kernel: passes.append(rows.size > 1e5) or sweep(rows, kernel)
    )
    for _ in range(10):
        x, y = rng.uniform(-1, 1, 10**6), rng.normal(size=10**6)
        assert solve(polynomial_problem(Rows((x, y, None), len(x)), 21)[1], Norm(1.5)).gap < 1e-9
    assert sum(passes) < 10 * 7.5  # three to set up, two or three steps, and one certificate


def test_a_band_that_is_too_narrow_is_repaired_or_refused_but_never_wrong():
    matrix, b = gaussian(7, n=4000, d=3)
    best = solve_small(matrix, b, Norm(1))
    results = [
        solve_on_band(
            Problem.explicit(matrix, b), Norm(1), Band(best.coefficients + shift, 0.03, Leverage()), 1500
        )
        for shift in [0, 0.01, 0.02, 0.04, 3]
    ]
    assert results[0] is not None and results[-1] is None
    for result in filter(None, results):
        np.testing.assert_allclose(result.coefficients, best.coefficients, rtol=0, atol=1e-10)
