"""A cheap first fit for many rows: the exact solution on a sample of them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats
from polyquery.kernels.passes import Chunk, Rows, join
from polyquery.kernels.summaries import raised
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Block, Problem
from polyquery.regression.solvers.certificate import loss_of, rounding_level
from polyquery.regression.solvers.in_memory import solve_small
from polyquery.regression.solvers.leverage import Leverage
from polyquery.regression.solvers.newton import smoothing_path

# A sample of k rows a column is off by about 1/√k of a typical residual, from where Newton's method is fast.
_ROWS_PER_COLUMN = 200
_MAX_ENTRIES = 1 << 21
# Where there are two samples, they are this much larger and smaller than a lone one would be.
_LARGER, _SMALLER, _MOST_ROWS = 15, 4, 1 << 17
_FETCHED = 100  # on a cluster, rows that a pass reads in the time that it takes to fetch one
# Rounding above this part of a typical residual would mislead a line search.
CLEAN = 1e-13
# A sample stands for all rows up to this p. Beyond it, the few largest residuals decide.
LARGEST_SAMPLED_POWER = 32.0
_TIED = 1e-13  # a residual this small, relative to its terms, says nothing of the noise


@dataclass(frozen=True, eq=False)
class Start:
    """A sample's solution, its typical residual, and the error of the solution as a part of that."""

    coefficients: Floats
    scale: float
    error: float
    is_exact: bool  # on the sample


def sample_size(columns: int) -> int:
    """How many rows the solvers work on in memory."""
    return max(min(_ROWS_PER_COLUMN * columns, _MAX_ENTRIES // columns), 8 * columns, 1000)


def draw_rows(problem: Problem, p: float, size: int, seed: int = 0, reads_b: bool = True) -> Chunk:
    """About `size` weighted rows: by leverage, at random, and for p > 2 by their loss under least squares."""
    gram, right = problem.normal_equations
    fit = gram.solve(right) if reads_b and p > 2 else None
    return join(problem.sweep(_draw, Leverage.of(problem, size), size / problem.shape[0], fit, p, seed))


def sampled_start(problem: Problem, norm: Norm) -> Start:
    """Solve on a sample, for finite p.

    Below p = 2, Newton's method needs a close start. A small sample then leads to a large one, on which a
    step costs a small part of a pass.
    """
    (rows, columns), size = problem.shape, sample_size(problem.shape[1])
    large = min(_LARGER * size, _MOST_ROWS)
    most = rows / (_SMALLER if problem.rows.is_local else _FETCHED)
    if norm.p >= 2 or not _SMALLER * size <= large <= most:
        return _solved_on_sample(problem, norm, size)
    part = _part_of(problem, norm.p, large)
    rough = _solved_on_sample(part, norm, size // _SMALLER)
    if rough.is_exact or rounding_level(part, Norm(math.inf), rough.coefficients) > CLEAN * rough.scale:
        return _solved_on_sample(problem, norm, size)
    coefficients, leverage = rough.coefficients, Leverage.of(part, size)
    for error in rough.error, math.sqrt(columns / large):
        point = next(smoothing_path(part, norm, coefficients, rough.scale, error, 0.0, leverage))
        coefficients = point.coefficients + point.step * (point.decrement < error**2)
    return Start(coefficients, rough.scale, error, is_exact=False)


def _part_of(problem: Problem, p: float, size: int) -> Problem:
    """The problem on about this many rows, of which an ordinary one keeps its scale."""
    drawn, whole = draw_rows(problem, p, size), problem.rows
    assert drawn.scale is not None
    scale = drawn.scale * (size / whole.size) ** (1 / p)
    rows = Rows((drawn.x, drawn.y, scale), drawn.size, workers=1, block_rows=whole.block_rows)
    return Problem(problem.basis, rows, problem.witnesses)


def _solved_on_sample(problem: Problem, norm: Norm, size: int) -> Start:
    rows, columns = problem.shape
    matrix, b = problem.dense(draw_rows(problem, norm.p, size))
    result = solve_small(matrix, b, norm)
    is_exact = result.loss <= result.rounding
    sizes = np.abs(b - matrix @ result.coefficients)
    typical = np.median(np.abs(b[b != 0])) if b.any() else 0.0  # a fit of zeros has no terms to judge by
    untied = sizes > _TIED * np.maximum(np.abs(b) + np.abs(matrix) @ np.abs(result.coefficients), typical)
    if is_exact or not untied.any():
        scale = loss_of(problem, Norm(1.0), result.coefficients) / rows
    else:
        # A median ignores outliers, and one by the rows' lengths also ignores rows of next to no weight.
        lengths = np.abs(matrix[untied]).sum(axis=1) + np.finfo(float).tiny
        median = np.quantile(sizes[untied], 0.5, weights=lengths, method="inverted_cdf")
        scale = float(median) * (size / rows) ** (1 / norm.p)  # without the sampling weights, near enough
    return Start(result.coefficients, scale, math.sqrt(columns / size), is_exact)


def _draw(
    block: Block,
    leverage: Leverage,
    rate: float,
    fit: Floats | None,
    p: float,
    seed: int,
) -> list[Chunk]:
    even = rate * leverage(block)
    if fit is None:
        return block.rows.drawn(even, p, seed)
    sizes = block.residual(fit)
    np.abs(sizes, out=sizes)
    sizes /= sizes.max() or 1.0
    chances = raised(sizes, min(p, LARGEST_SAMPLED_POWER))
    chances *= rate / 2 * len(chances) / (chances.sum() or 1.0)
    chances += even / 2
    return block.rows.drawn(chances, p, seed)
