"""The paper's method and its baselines: choose all points first, then solve a weighted ℓp problem."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats
from polyquery.active.placement.on_interval import UNIFORM, lewis_density
from polyquery.active.placement.quadrature import cell_weights, fit_samples, weighted_samples
from polyquery.active.strategies.adaptive import judge
from polyquery.active.strategies.protocol import Conclusion, Evidence, Goal
from polyquery.errors import BadValueError, argument

METHODS = ("lewis", "lewis-iid", "uniform")
CALLS_PER_COEFFICIENT = 4


class OneRound:
    """Draws from the Lewis density, spread evenly or independent, or from the uniform one."""

    estimate: float | None = None

    def __init__(self, goal: Goal, method: str, rng: np.random.Generator) -> None:
        if goal.degree is None or goal.tol is not None:
            raise BadValueError(
                argument("method", method) + " needs a degree and takes no tol",
                "use " + argument("method", "adaptive"),
            )
        self._goal, self._degree, self._spread = goal, goal.degree, method == "lewis"
        self.budget = goal.budget or CALLS_PER_COEFFICIENT * (goal.degree + 1)
        self._density = UNIFORM if method == "uniform" else lewis_density(goal.degree, goal.norm.p)
        levels = spread_levels(self.budget, rng) if self._spread else rng.random(self.budget)
        self._design = goal.domain.from_unit(self._density.quantile(levels))
        self._queue, self._accounted = self._design, 0

    def stride(self, evidence: Evidence) -> int:
        return self.budget

    def propose(self, evidence: Evidence, count: int) -> Floats:
        if evidence.answered + len(evidence.pending) != self._accounted:  # points came from elsewhere
            self._queue = self._design[unmatched(self._levels(self._design), self._levels(evidence.taken))]
        points, self._queue = self._queue[:count], self._queue[count:]
        self._accounted = evidence.answered + len(evidence.pending) + len(points)
        return points

    def _levels(self, x: Floats) -> Floats:
        return self._density.level(self._goal.domain.to_unit(x))

    def is_satisfied(self, evidence: Evidence) -> bool:
        return False

    def conclude(self, evidence: Evidence) -> Conclusion:
        domain, norm = self._goal.domain, self._goal.norm
        t = domain.to_unit(evidence.x)
        weights = cell_weights(self._density, t, domain.to_unit(evidence.failed))
        samples = weighted_samples(
            evidence.x, evidence.y, weights if self._spread else 1 / self._density(t), self._goal
        )
        curve, best = fit_samples(samples, self._degree, domain, norm, self._goal.powers)
        error, is_sure = judge(evidence, self._goal, curve)
        is_finished = evidence.answered >= self.budget
        message = "" if is_sure else "the samples leave the function in doubt, so the error is a rough guess"
        return Conclusion(curve, error, best.converged and is_finished, message)


def spread_levels(count: int, rng: np.random.Generator) -> Floats:
    """Evenly spaced levels with a random offset, in an order in which every first few are spread too."""
    offset = rng.uniform(0.25, 0.75)  # nearer an end, the far end of the domain would be left bare
    levels: Floats = (
        np.argsort(np.argsort((np.arange(count) * (math.sqrt(5) - 1) / 2 + 0.5) % 1)) + offset
    ) / count
    return levels


def unmatched(design: Floats, taken: Floats) -> Floats:
    """A mask of the design's points that are left once each point taken has replaced its nearest."""
    left = ~np.isin(design, taken)
    for point in taken[~np.isin(taken, design)][: left.sum()]:
        left[np.where(left, np.abs(design - point), np.inf).argmin()] = False
    return left
