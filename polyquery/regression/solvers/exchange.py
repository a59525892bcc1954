"""ℓ∞ on many rows: solve on a few, add rows that the solution violates, and repeat."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.kernels.passes import join
from polyquery.kernels.summaries import Span, Top
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Block, Problem
from polyquery.regression.solvers.certificate import TARGET_GAP, Optimum, rounding_level
from polyquery.regression.solvers.in_memory import solve_small
from polyquery.regression.solvers.simplex import Vertex, minimax_vertex
from polyquery.regression.solvers.start import draw_rows, sample_size

_NORM = Norm(math.inf)
_MAX_ROUNDS = 100


def solve_minimax(problem: Problem) -> Optimum:
    """Minimise ‖b - A c‖_∞. The optimum of any subset of the rows is a lower bound."""
    limit = max(sample_size(problem.shape[1]) // 2, 2 * problem.shape[1])
    rows = draw_rows(problem, math.inf, limit)
    vertex = None
    for round_ in range(_MAX_ROUNDS):
        subset, vertex = _solve_subset(*problem.dense(rows), vertex)
        rounding = max(subset.rounding, rounding_level(problem, _NORM, subset.coefficients))
        # A pass may round otherwise than the matrix did, and must not find the same rows again.
        reached = max(subset.loss, _NORM(Block(problem.basis, rows).residual(subset.coefficients)))
        span, found = problem.sweep(violators, subset.coefficients, reached + rounding / 2, limit, round_)
        if found.rows.size == 0:
            break
        rows = join([rows, found.rows])
    return Optimum(subset.coefficients, span.high, subset.lower, rounding)


def _solve_subset(matrix: Floats, b: Floats, before: Vertex | None) -> tuple[Optimum, Vertex | None]:
    """Rows are only ever appended, so the last vertex is a warm start."""
    vertex = minimax_vertex(matrix, b, before and before.reference)
    if vertex is not None:
        result = solve_small(matrix[vertex.reference], b[vertex.reference], _NORM)
        result = replace(result, loss=_NORM(b - matrix @ result.coefficients))
        if result.within(TARGET_GAP):
            return result, vertex
    return solve_small(matrix, b, _NORM), None


def violators(block: Block, coefficients: Floats, level: float, limit: int, seed: int) -> tuple[Span, Top]:
    sizes = np.abs(block.residual(coefficients))
    return Span(0.0, float(sizes.max())), Top.violators(block.rows, sizes - level, limit, seed)
