"""Runs from beyond the ends of an interval, for strategies that know only the interval itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.active.strategies.piecewise import restated
from polyquery.active.strategies.protocol import Conclusion, Evidence, Strategy
from polyquery.fitting.options.weighting import Weighting, is_relative
from polyquery.fitting.specification import Specification
from polyquery.inputs.interval import Interval
from polyquery.inputs.variable import Variable

_OUTSIDE = 1e-3  # the weight of an error beyond the ends: too small to count, and enough to fix a term


class Beyond:
    """Calls are chosen by the runs within. The fit is on a wider interval, whose margins hardly weigh."""

    def __init__(self, spec: Specification, strategy_for: Callable[[Specification], Strategy]) -> None:
        self._spec, self._strategy_for, self._strategy = spec, strategy_for, strategy_for(spec)
        self.budget = self._strategy.budget

    @property
    def estimate(self) -> float | None:
        return self._strategy.estimate

    def _is_inside(self, x: Floats) -> Mask:
        return (self._spec.interval.low <= x[:, 0]) & (x[:, 0] <= self._spec.interval.high)

    def _within(self, evidence: Evidence) -> Evidence:
        is_inside = self._is_inside(evidence.x)
        failed = evidence.failed[self._is_inside(evidence.failed)]
        return replace(evidence, x=evidence.x[is_inside], y=evidence.y[is_inside], failed=failed)

    def stride(self, evidence: Evidence) -> int:
        return self._strategy.stride(self._within(evidence))

    def propose(self, evidence: Evidence, count: int) -> Floats:
        return self._strategy.propose(self._within(evidence), count)

    def is_satisfied(self, evidence: Evidence) -> bool:
        return self._strategy.is_satisfied(self._within(evidence))

    def conclude(self, evidence: Evidence) -> Conclusion:
        if (within := self._within(evidence)).answered == evidence.answered:
            return self._strategy.conclude(within)
        spec, points = self._spec, np.append(np.vstack([evidence.x, evidence.failed]), self._spec.interval)
        wide = Interval(float(points.min()), float(points.max()))
        space = replace(spec.space, variables=(Variable.uniform(wide),))
        result = self._strategy_for(replace(spec, space=space, weight=self._weight(wide))).conclude(evidence)
        if spec.pieces is not None:
            return replace(result, model=restated(result.model, spec, result.model.breaks[1:-1], np.asarray))
        return replace(result, model=replace(result.model, space=spec.space))

    def _weight(self, wide: Interval) -> Weighting | None:
        """A weight that turns a mean over the wider interval into one over the domain; none if relative."""
        own, (low, high) = self._spec.weight, self._spec.interval
        if is_relative(own):
            return own
        gain = (wide.radius / self._spec.interval.radius) ** (1 / self._spec.norm.p)

        def weight(x: float) -> float:
            given = 1.0 if own is None or own.function is None else own.function(min(max(x, low), high))
            return float(given * gain * (1 if low <= x <= high else _OUTSIDE))

        return Weighting(weight)
