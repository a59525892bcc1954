"""The paper's method and its baselines: choose all points first, then solve a weighted ℓp problem."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.placement.on_interval import UNIFORM, lewis_density, spread_levels, unmatched
from polyquery.active.placement.quadrature import cell_weights, weighted_samples
from polyquery.active.strategies.adaptive import judge
from polyquery.active.strategies.protocol import Conclusion, Evidence
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import Specification

CALLS_PER_COEFFICIENT = 4


class OneRound:
    """Draws from the Lewis density, spread evenly or independent, or from the uniform one."""

    estimate: float | None = None

    def __init__(self, spec: Specification, method: str, rng: np.random.Generator) -> None:
        self._spec, self._spread, degree = spec, method == "lewis", spec.limits.total
        self.budget = spec.budget or CALLS_PER_COEFFICIENT * (degree + 1)
        self._density = UNIFORM if method == "uniform" else lewis_density(degree, spec.norm.p)
        levels = spread_levels(self.budget, rng) if self._spread else rng.random(self.budget)
        self._design = spec.interval.from_unit(self._density.quantile(levels))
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
        return self._density.level(self._spec.interval.to_unit(x))

    def is_satisfied(self, evidence: Evidence) -> bool:
        return False

    def conclude(self, evidence: Evidence) -> Conclusion:
        spec, t = self._spec, self._spec.interval.to_unit(evidence.x)
        if self._spread:
            weights = cell_weights(self._density, t, spec.interval.to_unit(evidence.failed))
        else:
            weights = 1 / self._density(t)
        # Values of any size are fitted at a size near 1. Dividing by a power of two changes no digit.
        unit = math.ldexp(0.5, math.frexp(np.abs(evidence.y).max())[1])
        record = fit_rows(spec.divided(unit), weighted_samples(evidence.x, evidence.y / unit, weights, spec))
        result = judge(evidence, spec, record, unit)
        return replace(result, converged=result.converged and evidence.answered >= self.budget)
