"""Newton's method inside a region: each step is projected on it, in the metric of the Hessian."""

from __future__ import annotations

from functools import cached_property

from polyquery._types import Floats
from polyquery.kernels.summaries import Scaled
from polyquery.regression.constrained.region import Projection, Region
from polyquery.regression.problem import Problem
from polyquery.regression.solvers.newton import Point
from polyquery.regression.solvers.objective import Objective


class AllowedPoint(Point):
    """Its steps end in the region, which is convex, so a line search never leaves it."""

    def __init__(self, problem: Problem, objective: Objective, coefficients: Floats, region: Region) -> None:
        super().__init__(problem, objective, coefficients)
        self._region = region

    @property
    def may_overshoot(self) -> bool:
        return not len(
            self._region.violated(self.coefficients + (self.objective.norm.p - 1) * self.step).floors
        )

    def moved(self, objective: Objective, coefficients: Floats) -> AllowedPoint:
        return AllowedPoint(self.problem, objective, coefficients, self._region)

    def _projected(self, step: Floats) -> Projection:
        return self._region.projected(self.coefficients, step, self.hessian)

    @cached_property
    def _projection(self) -> Projection:
        return self._projected(self.free_step)

    @cached_property
    def step(self) -> Floats:
        return self._projection.move

    @cached_property
    def decrement(self) -> float:
        return max(float(self.descent @ self.step / self.peak / self.total), 0.0) if self.total > 0 else 0.0

    def predicted(self, factor: float) -> Floats:
        return self.coefficients + self._projected(self.free_step + self.tangent(factor)).move

    def balanced(self, summary: tuple[float, Scaled, Floats]) -> tuple[float, Scaled, Floats]:
        """The multipliers of the cuts take up what is left of Aᵀu, and add their work to the bound."""
        (pairing, size, imbalance), (_, force, work) = summary, self._projection
        return pairing + work / self.peak, size, imbalance + force / self.peak
