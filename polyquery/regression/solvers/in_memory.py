"""Exact solvers for a matrix in memory."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from polyquery._types import Floats
from polyquery.kernels.passes import Chunk, Rows
from polyquery.regression.linalg import orthonormalise
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Block, Problem
from polyquery.regression.solvers import newton
from polyquery.regression.solvers.certificate import (
    TARGET_GAP,
    Optimum,
    dual_summary,
    lower_bound,
    rounding_level,
)
from polyquery.regression.solvers.interior import solve_linear_program
from polyquery.regression.solvers.least_squares import solve_least_squares
from polyquery.regression.solvers.leverage import Leverage
from polyquery.regression.solvers.simplex import minimax_vertex
from polyquery.regression.solvers.sparse import Sparse

# Passes are cheap here, so Newton's method goes on until the coefficients too are at rounding level.
_POLISHED = 1e-14

# Takes the place of `solve_small` where not all coefficients are allowed. From some rows of A, their
# residuals at an origin and that origin, it gives the best correction.
SolveRows: TypeAlias = Callable[[Floats, Floats, Floats], Optimum]


def solve_small(matrix: Floats, b: Floats, norm: Norm) -> Optimum:
    """Minimise the loss of b - matrix @ c. The matrix may be singular, and have any shape."""
    if norm.p in (1, math.inf) and (found := _solve_sparse(matrix, b, norm)) is not None:
        return found
    basis, back = orthonormalise(matrix)
    if basis.shape[1] == 0 or not b.any():
        return Optimum(np.zeros(matrix.shape[1]), norm(b), norm(b), 0.0)
    return _solve_orthonormal(basis, b, norm).mapped(back, matrix, b, norm)


def _solve_sparse(matrix: Floats, b: Floats, norm: Norm) -> Optimum | None:
    """None if the matrix does not suit the sparse method, or if that falls short of its proof."""
    if (sparse := Sparse.of(matrix)) is None:
        return None
    problem = Problem(sparse, Rows.of(Chunk(np.arange(float(len(b))), b)))
    if (squares := solve_least_squares(problem)).loss <= squares.rounding:
        return None
    start, residual = _origin(squares.coefficients, b - sparse.entries @ squares.coefficients, b, norm)
    step, duals = solve_linear_program(sparse.entries, residual, norm)
    result = _certified(problem, norm, start + step, duals)
    return result if result.within(TARGET_GAP) else None


def _solve_orthonormal(basis: Floats, b: Floats, norm: Norm) -> Optimum:
    problem = Problem.explicit(basis, b)
    squares = solve_least_squares(problem)
    start = squares.coefficients
    residual = b - basis @ start
    if norm.p == 2:
        return squares
    if squares.loss <= squares.rounding:
        return Optimum(start, norm(residual), 0.0, max(norm(residual), rounding_level(problem, norm, start)))
    start, residual = _origin(start, residual, b, norm)
    solver = _solve_linear if norm.p in (1, math.inf) else _solve_curved
    return solver(Problem.explicit(basis, residual), norm).shifted(start, problem, norm)


def _origin(squares: Floats, residual: Floats, b: Floats, norm: Norm) -> tuple[Floats, Floats]:
    """Least squares is a good one, unless outliers have dragged it away from most of the data."""
    if norm.p < 2 and np.median(np.abs(residual)) > np.median(np.abs(b)):
        return np.zeros_like(squares), b
    return squares, residual


def _solve_curved(problem: Problem, norm: Norm) -> Optimum:
    origin = np.zeros(problem.shape[1])
    if norm.p > 2:
        return newton.finish(newton.power_path(problem, norm.p, origin, 2.0), _POLISHED)
    *_, point = newton.smoothing_path(
        problem, norm, origin, float(np.abs(problem.dense()[1]).mean()), 0.3, _POLISHED, Leverage()
    )
    return newton.finish(point, _POLISHED)


def _solve_linear(problem: Problem, norm: Norm) -> Optimum:
    basis, b = problem.dense()
    if norm.p == math.inf and (vertex := minimax_vertex(basis, b)) is not None:
        dual = np.zeros(len(b))
        dual[vertex.reference] = vertex.dual
        if (result := _certified(problem, norm, vertex.coefficients, [dual])).within(TARGET_GAP):
            return result
    return _certified(problem, norm, *solve_linear_program(basis, b, norm))


def _certified(problem: Problem, norm: Norm, coefficients: Floats, duals: list[Floats]) -> Optimum:
    residual = Block(problem.basis, problem.rows.collect()).residual(coefficients)
    loss = norm(residual)
    lower = max(
        lower_bound(problem, norm, loss, problem.sweep(dual_summary, norm, u, residual)) for u in duals
    )
    return Optimum(coefficients, loss, lower, rounding_level(problem, norm, coefficients))
