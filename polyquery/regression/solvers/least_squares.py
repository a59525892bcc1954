"""Least squares: the normal equations in a well-conditioned basis, refined against true residuals."""

from __future__ import annotations

import math

from polyquery._types import Floats
from polyquery.kernels.summaries import Scaled
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Block, Problem
from polyquery.regression.solvers.certificate import TARGET_GAP, Optimum, rounding_level

_NORM = Norm(2.0)
_MAX_REFINEMENTS = 8


def solve_least_squares(problem: Problem) -> Optimum:
    """Minimise ‖b - A c‖₂, most often in two passes."""
    gram, right = problem.normal_equations
    coefficients = gram.solve(right)
    for _ in range(_MAX_REFINEMENTS):
        squares, gradient = problem.sweep(residual_sums, coefficients)
        loss, removable = squares.root, gram.length(gradient)
        # By Pythagoras, best² = loss² - removable². The factor 2 covers the error of the Gram matrix.
        lower = loss * math.sqrt(max(1 - 2 * (removable / loss) ** 2, 0)) if loss else 0.0
        coefficients = coefficients + gram.solve(gradient)
        result = Optimum(coefficients, loss, lower, rounding_level(problem, _NORM, coefficients))
        if result.within(TARGET_GAP):
            break
    return result


def residual_sums(block: Block, coefficients: Floats) -> tuple[Scaled, Floats]:
    residual = block.residual(coefficients)
    return _NORM.measure(residual), block.adjoint(residual)
