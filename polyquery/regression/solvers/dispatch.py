"""Choose the solver from the norm and the size of the problem."""

from __future__ import annotations

import math
from dataclasses import replace

from polyquery._types import Floats
from polyquery.regression.linalg import orthonormalise
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Problem
from polyquery.regression.solvers import newton
from polyquery.regression.solvers.band import Band, solve_on_band
from polyquery.regression.solvers.certificate import TARGET_GAP, Optimum, loss_of, rounding_level
from polyquery.regression.solvers.exchange import solve_minimax
from polyquery.regression.solvers.in_memory import SolveRows, solve_small
from polyquery.regression.solvers.least_squares import solve_least_squares
from polyquery.regression.solvers.leverage import Leverage
from polyquery.regression.solvers.objective import MILD
from polyquery.regression.solvers.start import (
    LARGEST_SAMPLED_POWER,
    Start,
    is_clean,
    sample_size,
    sampled_start,
)

# From this p on, ‖r‖_p / ‖r‖_∞ ≤ n^(1/p) is within the gap that counts as converged for 10^12 rows.
AS_GOOD_AS_INFINITE = 3e8
# The closing step squares the decrement, so the first meets the target. On few rows, one more pass is cheap
# and makes the coefficients more exact.
_DECREMENT, _FINE_DECREMENT, _MANY_ROWS = 1e-5, 1e-7, 500_000
# A band is tried once the smoothed zone holds at most this many times the band's rows, or once the relative
# smoothing is this small.
_WIDEST_ZONE, _SLIGHT_SMOOTHING = 24, 1e-4
# From a mild p on, the path starts as if the start were off by this much. With less smoothing, the few rows
# next to the fit would spoil the certificate. A relative smoothing of the second size seldom does.
_LEAST_ERROR, _OFTEN_ENOUGH = 0.115, 1e-7


def solve(problem: Problem, norm: Norm) -> Optimum:
    """The exact optimum of a problem of any size."""
    if norm.p == 2:
        return solve_least_squares(problem)
    if AS_GOOD_AS_INFINITE <= norm.p < math.inf:
        minimax = solve(problem, Norm(math.inf))
        return replace(minimax, loss=loss_of(problem, norm, minimax.coefficients))
    if is_few(*problem.shape):
        return solve_small(*problem.dense(), norm)
    if norm.p == math.inf:
        return solve_minimax(problem)
    start = sampled_start(problem, replace(norm, p=min(norm.p, LARGEST_SAMPLED_POWER)))
    if start.is_exact and (exact := _interpolant(problem, norm, start.coefficients)):
        return exact
    if is_clean(problem, start):
        return _solve_from(problem, norm, start)
    centred = replace(start, coefficients=0 * start.coefficients)
    correction = _solve_from(problem.centred(start.coefficients), norm, centred)
    return correction.shifted(start.coefficients, problem, norm)


def solve_dense(matrix: Floats, b: Floats, norm: Norm) -> Optimum:
    """The exact optimum for a matrix in memory, which may be singular."""
    if is_few(*matrix.shape) and not AS_GOOD_AS_INFINITE <= norm.p < math.inf:
        return solve_small(matrix, b, norm)
    basis, back = orthonormalise(matrix)
    if basis.shape[1] == 0:
        return solve_small(matrix, b, norm)
    return solve(Problem.explicit(basis, b), norm).mapped(back, matrix, b, norm)


def _decrement(problem: Problem) -> float:
    return _DECREMENT if problem.shape[0] > _MANY_ROWS else _FINE_DECREMENT


def is_few(rows: int, columns: int) -> bool:
    return rows <= 3 * sample_size(columns)


def _interpolant(problem: Problem, norm: Norm, coefficients: Floats) -> Optimum | None:
    """The result, if these coefficients fit every row to rounding."""
    result = Optimum(
        coefficients, loss_of(problem, norm, coefficients), 0.0, rounding_level(problem, norm, coefficients)
    )
    return result if result.loss <= result.rounding else None


def _solve_from(problem: Problem, norm: Norm, start: Start) -> Optimum:
    if norm.p < 2:
        first = solve_below_two(problem, norm, start)
        if first.converged:
            return first
        # Where most rows are fitted exactly, the typical residual is rounding, and smooths too little.
        wide = replace(start, scale=first.loss / problem.shape[0] ** (1 / norm.p), error=0.3)
        second = solve_below_two(problem, norm, wide)
        return replace(min(first, second, key=lambda best: best.loss), lower=max(first.lower, second.lower))
    point = newton.power_path(problem, norm.p, start.coefficients, LARGEST_SAMPLED_POWER)
    return newton.finish(point, _decrement(problem))


def solve_below_two(
    problem: Problem,
    norm: Norm,
    start: Start,
    make: newton.MakePoint = newton.Point,
    on_rows: SolveRows | None = None,
) -> Optimum:
    """Follow the smoothing path. At p = 1, switch to an exact solve once few residuals can change sign."""
    size = sample_size(problem.shape[1])
    leverage = Leverage.of(problem, size)
    # Away from p = 1 the duality gap is far below the relative smoothing, so more of that may remain.
    final_smoothing, near_misses = TARGET_GAP * (0.5 if norm.p < 1.1 else 5), list[Optimum]()
    is_mild = norm.p >= MILD and problem.shape[0] > _MANY_ROWS
    error = max(start.error, _LEAST_ERROR) if is_mild else start.error
    for point in newton.smoothing_path(
        problem, norm, start.coefficients, start.scale, error, final_smoothing, leverage, make
    ):
        is_worth_a_try = is_mild and final_smoothing < point.relative_smoothing <= _OFTEN_ENOUGH
        if is_worth_a_try and (early := point.certify()).within(TARGET_GAP):
            return early
        if norm.p == 1 and (
            point.rows_in_zone <= _WIDEST_ZONE * size or point.relative_smoothing <= _SLIGHT_SMOOTHING
        ):
            band = Band(point.predicted(0), 30 * point.objective.smoothing, leverage)
            result = solve_on_band(problem, norm, band, size, on_rows)
            if result is not None and result.within(TARGET_GAP):
                return result
            near_misses += [] if result is None else [result]
    result = newton.finish(point, _decrement(problem))
    if near_misses and not result.converged:
        return min([result, *near_misses], key=lambda best: best.gap)
    if norm.p == 1 and (loss := loss_of(problem, norm, start.coefficients)) <= result.loss:
        # With more ties than a band holds, the sample's vertex is often exact, while the path only nears it.
        return replace(result, coefficients=start.coefficients, loss=loss)
    return result
