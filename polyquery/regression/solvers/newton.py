"""Damped Newton steps on the sum of (r² + μ²)^(p/2), one pass a step.

Above p = 2 the loss is smooth, μ is 0, and a large p is reached through smaller ones. Below 2 the curvature
at r = 0 is infinite, so the smoothing μ follows a path down to zero. The *smoothed zone* is the set of rows
whose residual is within μ.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

from polyquery._types import EPS, Floats
from polyquery.kernels.summaries import Scaled
from polyquery.regression.linalg import Gram
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Problem
from polyquery.regression.solvers.certificate import (
    TARGET_GAP,
    Optimum,
    loss_of,
    lower_bound,
    rounding_level,
)
from polyquery.regression.solvers.leverage import Leverage
from polyquery.regression.solvers.objective import MILD, Objective

_MAX_STEPS = 100  # for one p and one μ
_MAX_STALLS = 6  # steps that lower neither the loss nor the decrement
_MAX_STAGES = 60
_MANY_ROWS = 1 << 15
_MAX_BACKTRACKS = 30
_POWER_FACTOR = 4.0
_MILD_DECREMENT = 1e-6
_ROUGHLY = 1e-2  # the decrement at which a smaller p has served its purpose


class Point:
    """The objective and its derivatives at some coefficients. Making one costs a pass."""

    def __init__(self, problem: Problem, objective: Objective, coefficients: Floats) -> None:
        self.problem, self.objective, self.coefficients = problem, objective, coefficients
        sums = problem.sweep(objective.sums, coefficients)
        self.peak, self.loss = sums[0].peak, sums[0].root
        self.total, self._mass, self.descent, self._moments, self._drift = (part.value for part in sums)

    @cached_property
    def hessian(self) -> Gram:
        return self.problem.basis.factored(self._moments)

    @cached_property
    def free_step(self) -> Floats:
        return self.peak * self.hessian.solve(self.descent)

    @cached_property
    def step(self) -> Floats:
        return self.free_step

    def moved(self, objective: Objective, coefficients: Floats) -> Point:
        """Another point of the same problem."""
        return Point(self.problem, objective, coefficients)

    @cached_property
    def decrement(self) -> float:
        """Twice the relative fall in the loss that the Newton step predicts."""
        return float(self.hessian.length(self.descent) ** 2 / self.total) if self.total > 0 else 0.0

    @property
    def relative_smoothing(self) -> float:
        """A bound on the fraction of the loss that is due to smoothing."""
        return float(self._mass * (self.objective.smoothing / self.peak) ** 2 / self.total)

    @property
    def rows_in_zone(self) -> float:
        """The number of residuals within the smoothing, and a share of those near it."""
        return float(self._mass * (self.objective.smoothing / self.peak) ** (2 - self.objective.norm.p))

    @property
    def may_overshoot(self) -> bool:
        """Whether the step may be lengthened, by a factor of up to p - 1."""
        return True

    def predicted(self, factor: float) -> Floats:
        """The minimum at `factor` times the smoothing, along the tangent of the path."""
        return self.coefficients + self.step + self.tangent(factor)

    def tangent(self, factor: float) -> Floats:
        return (1 - factor) * self.peak * self.hessian.solve(self._drift)

    def smoothed(self, factor: float) -> Point:
        objective = replace(self.objective, smoothing=self.objective.smoothing * factor)
        return self.moved(objective, self.predicted(factor))

    def improved(self) -> Point | None:
        """A lower point along the Newton step, or None if rounding hides it."""
        p = self.objective.norm.p
        # Far from the optimum, Newton on the squared norm takes a longer and better step than on the sum.
        length = 1 / max(1 - (p - 2) * self.decrement, 1 / (p - 1)) if p > 2 and self.may_overshoot else 1.0
        for _ in range(_MAX_BACKTRACKS):
            trial = self.moved(self.objective, self.coefficients + length * self.step)
            fall = length * self.decrement  # of log(loss), if it were linear
            rise = math.log(trial.loss / self.loss) if trial.loss > 0 else -math.inf
            # The loss is convex, so it has fallen wherever it is still falling, even if rounding hides that.
            if rise <= -fall / 10 or (trial.descent @ self.step >= 0 and rise <= 8 * EPS):
                return trial
            length *= min(max(fall / (2 * (rise + fall)), 0.1), 0.5) if rise > -fall else 0.1
        return None

    def certify(self) -> Optimum:
        """The better of this point and the Newton step from it, with the bound from the step's dual."""
        problem, norm, stepped = self.problem, self.objective.norm, self.coefficients + self.step
        there, summary = problem.sweep(self.objective.dual, self.coefficients, self.step, self.peak)
        summary, rounding = self.balanced(summary), rounding_level(problem, norm, self.coefficients)
        # Smoothing only adds to the loss, so the bound may take it for the true one.
        result = Optimum(stepped, there.root, lower_bound(problem, norm, self.loss, summary), rounding)
        if problem.shape[0] > _MANY_ROWS and result.within(TARGET_GAP):
            return result
        here = loss_of(problem, norm, self.coefficients)
        result = replace(result, lower=lower_bound(problem, norm, here, summary))
        if there.root <= here * (1 + 8 * EPS):
            return result
        return replace(result, coefficients=self.coefficients, loss=here)

    def balanced(self, summary: tuple[float, Scaled, Floats]) -> tuple[float, Scaled, Floats]:
        """That of the step's dual vector, with whatever else holds the step in place."""
        return summary


MakePoint: TypeAlias = Callable[[Problem, Objective, Floats], Point]


def descend(point: Point, decrement: float, steps: int = _MAX_STEPS) -> Point:
    """Take Newton steps until the decrement is this small, or is all rounding."""
    stalls, least = 0, math.inf
    for _ in range(steps):
        noise = rounding_level(point.problem, point.objective.norm, point.coefficients) / point.loss
        if point.decrement <= max(decrement, point.objective.norm.p * noise**2):
            break
        better = point.improved()
        if better is None or stalls == _MAX_STALLS:
            break
        least = min(least, point.decrement)
        stalls += better.loss >= point.loss * (1 - 8 * EPS) and better.decrement > least / 2
        point = better
    return point


def smoothing_path(
    problem: Problem,
    norm: Norm,
    start: Floats,
    scale: float,
    error: float,
    final_smoothing: float,
    leverage: Leverage,
    make: MakePoint = Point,
) -> Iterator[Point]:
    """Yield points near the minima for ever less smoothing, for p < 2.

    The path ends when the relative smoothing is at most `final_smoothing`. `scale` is a typical residual, and
    the `start` is thought to be off by `error` times that.
    """
    # The nearer p is to 2, the less the smoothing matters and the faster it may fall.
    speed = min((2 - norm.p) ** -2, 4.2)
    point = make(
        problem, Objective(norm, scale * error**speed, leverage if norm.p < MILD else Leverage()), start
    )
    # Where many rows share the leverage evenly, no few of them can lag behind the average.
    slack = 0.1 if problem.shape[0] > _MANY_ROWS and leverage.form is None else 0.01
    for stage in range(_MAX_STAGES):
        smoothing = point.objective.smoothing
        # Near enough is where the step moves the rows inside the smoothed zone by a part of its width. While
        # the zone is wide that need only hold on average, and a mild curvature forgives more.
        is_wide = smoothing * problem.shape[0] > 10 * problem.shape[1] * scale
        near = 0.5 * (smoothing / point.loss) ** norm.p
        point = descend(
            point, max(near, slack * point.relative_smoothing * is_wide, _MILD_DECREMENT * (norm.p >= MILD))
        )
        if stage and point.decrement > 1:  # the zone has become too narrow for float64 to find
            return
        yield point
        rounding = rounding_level(problem, norm, point.coefficients)
        is_rounding = smoothing * problem.shape[0] ** (1 / norm.p) <= rounding
        if point.relative_smoothing <= final_smoothing or is_rounding:
            return
        point = point.smoothed(0.1**speed)


def power_path(
    problem: Problem, p: float, start: Floats, start_power: float, make: MakePoint = Point
) -> Point:
    """A point from which Newton's method for p > 2 converges, given a `start` that suits `start_power`."""
    power = start_power * _POWER_FACTOR
    while power < p:
        start = descend(make(problem, Objective(Norm(power)), start), _ROUGHLY / power).coefficients
        power *= _POWER_FACTOR
    return make(problem, Objective(Norm(p)), start)


def finish(point: Point, decrement: float) -> Optimum:
    """Descend to this decrement, and further if the certificate asks for it."""
    while True:
        point = descend(point, decrement)
        result = point.certify()
        if result.within(TARGET_GAP) or decrement < EPS:
            return result
        decrement = min(decrement, point.decrement) * 1e-3
