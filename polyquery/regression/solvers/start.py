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
from polyquery.regression.solvers import newton
from polyquery.regression.solvers.certificate import loss_of, rounding_level
from polyquery.regression.solvers.in_memory import solve_small
from polyquery.regression.solvers.leverage import Leverage
from polyquery.regression.solvers.objective import MILD

# A sample of k rows a column is off by about 1/√k of a typical residual, from where Newton's method is fast.
_ROWS_PER_COLUMN = 200
_MAX_ENTRIES = 1 << 21
# Where there are two samples, they are this much larger and smaller than a lone one would be.
_LARGER, _SMALLER, _MOST_ROWS = 15, 4, 1 << 17
_FETCHED = 100  # on a cluster, rows that a pass reads in the time that it takes to fetch one
# Rounding above this part of a typical residual would mislead a line search.
_CLEAN = 1e-13
_MODERATE_POWER = 8.0  # up to which Newton's method leads straight from least squares to the optimum
_CLOSE = 0.01  # a decrement that is this part of a sample's own error is as good as 0
_MOST_STEPS = 15
_FOR_A_MEDIAN = 1000  # rows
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
    """Solve on a sample, for finite p: roughly and by passes where that is safe, or else on its matrix."""
    size = sample_size(problem.shape[1])
    large = min(_LARGER * size, _MOST_ROWS)
    most = problem.shape[0] / (_SMALLER if problem.rows.is_local else _FETCHED)
    start = None
    if norm.p < 2 and _SMALLER * size <= large <= most:
        start = _on_large_sample(_part_of(problem, norm.p, large), problem, norm)
    elif 2 < norm.p <= _MODERATE_POWER and problem.shape[0] > _MOST_ROWS:
        start = _for_moderate_power(_part_of(problem, norm.p, size), problem, norm)
    return start or _solved_on_sample(problem, norm, size)


def _on_large_sample(part: Problem, whole: Problem, norm: Norm) -> Start | None:
    """Below p = 2, Newton's method needs a close start, and here a step costs a small part of a pass."""
    size, error = sample_size(part.shape[1]), math.sqrt(part.shape[1] / part.shape[0])
    is_mild = norm.p >= MILD
    rough = _least_squares(part, whole) if is_mild else _solved_on_sample(part, norm, size // _SMALLER)
    if rough.is_exact or not is_clean(whole, rough):
        return None
    coefficients, leverage = rough.coefficients, Leverage() if is_mild else Leverage.of(part, size)
    for stage in [error] if is_mild else [rough.error, error]:
        point = next(newton.smoothing_path(part, norm, coefficients, rough.scale, stage, 0.0, leverage))
        coefficients = point.coefficients + point.step * (point.decrement < stage**2)
    # Outliers may have dragged least squares away, and its residuals with it.
    scale = _typical_residual(part, coefficients) if is_mild else rough.scale
    return start if is_clean(whole, start := Start(coefficients, scale, error, is_exact=False)) else None


def _for_moderate_power(part: Problem, whole: Problem, norm: Norm) -> Start | None:
    rough, error = _least_squares(part, whole), math.sqrt(part.shape[1] / part.shape[0])
    if not is_clean(whole, rough):
        return None
    point = newton.power_path(part, norm.p, rough.coefficients, 2.0)
    point = newton.descend(point, _CLOSE * error**2, _MOST_STEPS)
    return Start(point.coefficients, rough.scale, error, False) if point.decrement < error**2 else None


def is_clean(problem: Problem, start: Start) -> bool:
    """Whether the residuals near the start are free enough of rounding for a line search."""
    return rounding_level(problem, Norm(math.inf), start.coefficients) < _CLEAN * start.scale


def _least_squares(part: Problem, whole: Problem) -> Start:
    gram, right = whole.normal_equations
    coefficients = gram.solve(right)
    return Start(coefficients, _typical_residual(part, coefficients), 1.0, is_exact=False)


def _typical_residual(part: Problem, coefficients: Floats) -> float:
    rows = part.rows.collect()
    few = Block(part.basis, rows.take(slice(None, None, 1 + rows.size // _FOR_A_MEDIAN)))
    return float(np.median(np.abs(few.residual(coefficients))))


def _part_of(problem: Problem, p: float, size: int) -> Problem:
    """The problem on about this many rows, of which an ordinary one keeps its scale."""
    whole, rate = problem.rows, size / problem.shape[0]
    if p < 2 and Leverage.of(problem, sample_size(problem.shape[1])).form is None:
        rows = join(whole.sweep(lambda chunk: [chunk.thinned(rate, seed=0)]))
    else:
        rows = draw_rows(problem, p, size).take(slice(None), np.array(rate ** (1 / p)))
    part = Rows(rows[:3], rows.size, workers=1, block_rows=whole.block_rows)
    return Problem(problem.basis, part, problem.witnesses)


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
