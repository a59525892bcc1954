"""Least squares: the normal equations in a well-conditioned basis, refined against true residuals."""

from __future__ import annotations

import math

from polyquery._types import Floats
from polyquery.kernels.summaries import Scaled
from polyquery.regression.linalg import Gram
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Block, Problem
from polyquery.regression.solvers.certificate import TARGET_GAP, Optimum, rounding_on

_NORM = Norm(2.0)
_MAX_REFINEMENTS = 8


def solve_least_squares(problem: Problem) -> Optimum:
    """Minimise ‖b - A c‖₂, most often in two passes."""
    gram, right = problem.normal_equations
    coefficients = gram.solve(right)
    for _ in range(_MAX_REFINEMENTS):
        squares, gradient = problem.sweep(residual_sums, coefficients)
        result = _refined(gram, problem.shape[0], coefficients, squares.root, gradient)
        if result.within(TARGET_GAP):
            break
        coefficients = result.coefficients
    return result


def solve_plainly(matrix: Floats, b: Floats) -> tuple[Optimum, Gram] | None:
    """The first round of the same, on a matrix. None if that is not the last."""
    gram = Gram.of(matrix.T.dot(matrix))
    coefficients = gram.solve(b.dot(matrix))
    residual = b - matrix.dot(coefficients)
    result = _refined(gram, len(b), coefficients, _NORM(residual), residual.dot(matrix))
    return (result, gram) if result.within(TARGET_GAP) else None


def _refined(gram: Gram, rows: int, coefficients: Floats, loss: float, gradient: Floats) -> Optimum:
    # By Pythagoras, best² = loss² - removable². The factor 2 covers the error of the Gram matrix.
    removable = gram.length(gradient)
    lower = loss * math.sqrt(max(1 - 2 * (removable / loss) ** 2, 0)) if loss else 0.0
    coefficients = coefficients + gram.solve(gradient)
    return Optimum(coefficients, loss, lower, rounding_on(gram, rows, _NORM, coefficients))


def residual_sums(block: Block, coefficients: Floats) -> tuple[Scaled, Floats]:
    residual, gradient = block.residual_and_adjoint(coefficients)
    return _NORM.measure(residual), gradient
