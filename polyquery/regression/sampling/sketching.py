"""Sketch and solve: fit a coreset, of a given size or of the size that a given accuracy turns out to need."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import BadValueError, argument, warn
from polyquery.kernels.passes import Chunk
from polyquery.regression.constrained import Conditions, solve_constrained
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Problem
from polyquery.regression.sampling.coresets import METHODS
from polyquery.regression.solvers import Optimum, newton, solve, solve_dense
from polyquery.regression.solvers.certificate import CONVERGED_GAP, loss_of, rounding_level
from polyquery.regression.solvers.objective import Objective

# The excess loss is about columns / rows, so this gives some 1%.
_ROWS_PER_COLUMN = 100
_STEPS_FOR_A_BOUND = 4


@dataclass(frozen=True)
class Effort:
    """How a problem is to be solved."""

    method: str = "exact"
    rows: int | None = None
    eps: float | None = None

    @staticmethod
    def checked(method: Any, rows: Any, eps: Any) -> Effort:
        method = _checks.choice("method", method, ("exact", *METHODS))
        if method == "exact" and (rows is not None or eps is not None):
            name = "eps" if rows is None else "rows"
            raise BadValueError(
                argument(name) + " is for the sampling methods, but " + argument("method") + " is 'exact'",
                "pass " + argument("method", "sketch"),
            )
        return Effort(
            method,
            None if rows is None else _checks.whole("rows", rows, 1),
            None if eps is None else _checks.positive("eps", eps),
        )

    def first_size(self, columns: int) -> int:
        """How many rows to draw, or to draw first."""
        if self.rows is None:
            return columns * (
                _ROWS_PER_COLUMN if self.eps is None else math.ceil(min(max(0.5 / self.eps, 8), 1e12))
            )
        if self.rows < columns:
            raise BadValueError(
                argument("rows", self.rows) + f" cannot determine {columns} coefficients",
                f"use {columns} or more",
            )
        return self.rows


@dataclass(frozen=True, eq=False)
class Answer:
    """A fit, measured on all rows, and how many rows it was solved on."""

    optimum: Optimum
    rows: int
    converged: bool
    is_proved: bool
    directions: Floats | None = (
        None  # in which equalities leave the coefficients free, orthonormal on the rows
    )
    relaxed: Optimum | None = None  # that without inequalities, if they have changed the fit

    @property
    def gap(self) -> float | None:
        return self.optimum.gap if self.is_proved else None


def warn_if_unfinished(converged: bool, gap: float | None) -> None:
    if not converged:
        proof = "" if gap is None or gap > 1 else f", by at most {gap:.1g} of the loss"
        warn(f"the solver stopped before it met its test, so a better fit may exist{proof}")


def solve_with(
    problem: Problem, norm: Norm, effort: Effort, draw: Callable[[int], Chunk], is_uneven: bool = True
) -> Answer:
    """Solve on `draw(count)`. With eps, double the count until a bound on all rows proves the accuracy.

    `is_uneven` says that the rows may differ in size by many orders.
    """
    rows, columns = problem.shape
    count, lower = rows if effort.method == "exact" else effort.first_size(columns), 0.0
    while count < rows:
        sample = draw(count)
        small = solve_dense(*problem.dense(sample), norm)
        coefficients = small.coefficients
        loss, rounding = loss_of(problem, norm, coefficients), rounding_level(problem, norm, coefficients)
        if norm.p == math.inf:  # no fit does better on all rows than on some
            lower = max(lower, small.lower)
        elif effort.eps is not None and loss > rounding:
            lower = max(lower, _bound_near(problem, norm, coefficients, loss, effort.eps))
        result = Optimum(coefficients, loss, lower, rounding)
        if effort.eps is None:
            return Answer(result, sample.size, small.converged, is_proved=lower > 0)
        if result.gap <= effort.eps:
            return Answer(result, sample.size, converged=True, is_proved=True)
        count *= 2
    result = solve(problem, norm)
    if is_uneven and result.rounding > CONVERGED_GAP * result.loss > 0:
        # The rounding of the largest rows may have hidden the others. A correction is free of it.
        result = solve(problem.centred(result.coefficients), norm).shifted(result.coefficients, problem, norm)
    return Answer(result, rows, result.converged, is_proved=True)


def solve_under(
    conditions: Conditions, problem: Problem, norm: Norm, effort: Effort, draw: Callable[[int], Chunk]
) -> Answer:
    """As `solve_with`. A sample serves all coefficients alike, but only the exact solve proves an eps."""
    rows, columns = problem.shape
    if effort.method == "exact" or effort.eps is not None or effort.first_size(columns) >= rows:
        best = solve_constrained(problem, norm, conditions)
        return Answer(best.optimum, rows, best.optimum.converged, True, best.directions, best.relaxed)
    sample = draw(effort.first_size(columns))
    best = solve_constrained(Problem.explicit(*problem.dense(sample)), norm, conditions)
    small, lower = best.optimum, best.optimum.lower * (norm.p == math.inf)
    result = Optimum(small.coefficients, loss_of(problem, norm, small.coefficients), lower, small.rounding)
    return Answer(result, sample.size, small.converged, lower > 0, None, best.relaxed)


def _bound_near(problem: Problem, norm: Norm, coefficients: Floats, loss: float, eps: float) -> float:
    """A lower bound on the optimum from a few passes. It is tight if the fit is within about eps."""
    rows, columns = problem.shape
    smoothing = 0.0
    if norm.p < 2:
        # Smoothing by μ loosens the bound by about (μ / typical residual)², and needs some rows within μ.
        logs = problem.sweep(
            lambda block: np.log(np.abs(block.residual(coefficients)) + 1e-3 * loss / rows).sum()
        )
        smoothing = math.exp(logs / rows) * max(math.sqrt(min(eps, 1)) / 2, columns / rows)
    point = newton.Point(problem, Objective(norm, smoothing), coefficients)
    return newton.descend(point, eps / 1000, _STEPS_FOR_A_BOUND).certify().lower
