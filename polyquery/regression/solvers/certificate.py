"""Lower bounds on the best loss, by duality, and the record that every solver returns."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.kernels.summaries import Scaled
from polyquery.regression.linalg import Gram, dot
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Block, Problem

# Solvers work until they have proved the first gap, and a result counts as converged within the second.
TARGET_GAP = 1e-9
CONVERGED_GAP = 1e-7

# Rounding errors of a residual, in ulps of the sum of its terms' sizes.
ULPS = 4


@dataclass(frozen=True, eq=False)
class Optimum:
    """Coefficients, their loss, a lower bound on the best loss, and the rounding error in both."""

    coefficients: Floats
    loss: float
    lower: float
    rounding: float

    def within(self, gap: float) -> bool:
        """Whether the loss is proved this close to the best, as far as float64 can tell."""
        return self.loss - self.lower <= gap * self.lower + self.rounding

    @property
    def converged(self) -> bool:
        return self.within(CONVERGED_GAP)

    @property
    def gap(self) -> float:
        """A bound on loss / best - 1. It is 0 where the residuals are nothing but rounding."""
        if self.loss <= self.rounding:
            return 0.0
        if self.lower <= 0:
            return math.inf
        return (max(self.loss - self.lower, 0.0) + self.rounding + ULPS * EPS * self.loss) / self.lower

    def shifted(self, origin: Floats, problem: Problem, norm: Norm) -> Optimum:
        """Restate the best correction to `origin` as the optimum of `problem`."""
        coefficients = origin + self.coefficients
        rounding = max(self.rounding, rounding_level(problem, norm, coefficients))
        return Optimum(coefficients, self.loss, self.lower, rounding)

    def mapped(self, back: Floats, matrix: Floats, b: Floats, norm: Norm) -> Optimum:
        """Restate an optimum for the basis `matrix @ back` as one for `matrix`."""
        coefficients = back @ self.coefficients
        rounding = max(self.rounding, 2 * EPS * norm(np.abs(matrix) @ np.abs(coefficients)))
        return Optimum(coefficients, norm(b - matrix @ coefficients), self.lower, rounding)


def rounding_level(problem: Problem, norm: Norm, coefficients: Floats) -> float:
    """The size, in this norm, of the rounding errors in the residuals."""
    return rounding_on(problem.gram, problem.shape[0], norm, coefficients)


def rounding_on(gram: Gram, rows: int, norm: Norm, coefficients: Floats) -> float:
    """The same for this many rows with this Gram matrix."""
    typical = float(np.abs(coefficients).dot(np.sqrt(gram.matrix.diagonal() / rows)))
    return float(ULPS * EPS * typical * rows ** (1 / norm.p))


def dual_summary(block: Block, norm: Norm, dual: Floats, residual: Floats) -> tuple[float, Scaled, Floats]:
    """A block's part of what `lower_bound` needs to know about a dual vector."""
    return dot(dual, residual), norm.measure_dual(dual, block.basis.is_compiled), block.adjoint(dual)


def lower_bound(problem: Problem, norm: Norm, loss: float, summary: tuple[float, Scaled, Floats]) -> float:
    """What any vector u proves about the best loss, given the residual r of a fit with this `loss`.

    If Aᵀu = 0, then uᵀr is the same for every fit, and Hölder's inequality bounds the best loss by
    uᵀr / ‖u‖_q. What is left of Aᵀu is charged at the farthest that the best fit can be from this one.
    """
    pairing, size, imbalance = summary
    if not size.root > 0:
        return 0.0
    distance = 2 * loss * problem.shape[0] ** max(0.5 - 1 / norm.p, 0) / (1 - abs(norm.tilt))
    bound = (pairing - problem.gram.length(imbalance) * distance) / size.root
    return bound if bound > 0 else 0.0


def loss_of(problem: Problem, norm: Norm, coefficients: Floats) -> float:
    """The loss of a fit, in one pass."""
    return problem.sweep(lambda block: norm.measure(block.residual(coefficients))).root
