"""A cheap first fit for many rows: the exact solution on a sample of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats
from polyquery.kernels.passes import Chunk, join
from polyquery.kernels.summaries import raised
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Block, Problem
from polyquery.regression.solvers.certificate import loss_of
from polyquery.regression.solvers.small import solve_small

# A sample of k rows a column is off by about 1/√k of a typical residual, from where Newton's method is fast.
_ROWS_PER_COLUMN = 200
_MAX_ENTRIES = 1 << 21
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


def draw_rows(problem: Problem, p: float, size: int) -> Chunk:
    """About `size` weighted rows: by leverage, at random, and for p > 2 by their loss under least squares."""
    rows, columns = problem.shape
    gram, right = problem.normal_equations
    leverage = problem.basis.quadratic(gram.root * math.sqrt(size / columns))
    return join(problem.sweep(_draw, leverage, size / rows, gram.solve(right), p))


def sampled_start(problem: Problem, norm: Norm) -> Start:
    """Solve on a sample, for finite p."""
    rows, columns = problem.shape
    size = sample_size(columns)
    matrix, b = problem.dense(draw_rows(problem, norm.p, size))
    result = solve_small(matrix, b, norm)
    is_exact = result.loss <= result.rounding
    sizes = np.abs(b - matrix @ result.coefficients)
    sizes = sizes[sizes > _TIED * (np.abs(b) + np.abs(matrix) @ np.abs(result.coefficients))]
    if is_exact or len(sizes) == 0:
        scale = loss_of(problem, Norm(1.0), result.coefficients) / rows
    else:  # undo the sampling weights, near enough for a scale
        scale = float(np.median(sizes)) * (size / rows) ** (1 / norm.p)
    return Start(result.coefficients, scale, math.sqrt(columns / size), is_exact)


def _draw(
    block: Block, leverage: Callable[[Floats], Floats], rate: float, coefficients: Floats, p: float
) -> list[Chunk]:
    chances = block.quadratic(leverage)
    np.maximum(chances, rate, out=chances)
    if p > 2:
        sizes = np.abs(block.residual(coefficients))
        shares = raised(sizes / (sizes.max() or 1.0), min(p, 32))
        chances += shares * (rate * len(shares) / (shares.sum() or 1.0))
        chances *= 0.5
    drawn = np.flatnonzero(block.rows.uniforms(0, len(chances)) <= chances)
    return [block.rows.take(drawn, np.minimum(chances[drawn], 1) ** (-1 / p))]
