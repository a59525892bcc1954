"""Runs from beyond the ends of an interval, for strategies that know only the interval itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.protocol import Conclusion, Evidence, Strategy
from polyquery.fitting.specification import Specification
from polyquery.fitting.weighting import Weighting, is_relative
from polyquery.inputs.interval import Interval
from polyquery.inputs.variable import Variable

_OUTSIDE = 1e-3  # the weight of an error beyond the ends: too small to count, and enough to fix a term
_ROUNDED = 0.02  # of the domain's size: the farthest that rounding is taken to move an end


class Beyond:
    """Calls are chosen by the runs within. The fit is on a wider interval, whose margins hardly weigh.

    A run at an end with fewer digits, such as 3.1416 for π, is that end when calls are chosen. Otherwise
    the end would be asked for again and again.
    """

    def __init__(self, spec: Specification, strategy_for: Callable[[Specification], Strategy]) -> None:
        self._spec, self._strategy_for, self._strategy = spec, strategy_for, strategy_for(spec)
        self.budget = self._strategy.budget
        self._reach, self._chooser = spec.interval, self._strategy
        self._rounded_ends = [_roundings(end, spec.interval) for end in spec.interval]

    @property
    def estimate(self) -> float | None:
        return self._chooser.estimate

    def _choosing(self, evidence: Evidence) -> tuple[Strategy, Evidence]:
        """The strategy for the interval between the ends as they came back, and what it is to see."""
        taken = evidence.taken[:, 0]
        low, high = (next((x for x in ends if x in taken), ends[0]) for ends in self._rounded_ends)
        if (reach := Interval(low, high)) != self._reach:
            has_function = self._spec.weight is not None and self._spec.weight.function is not None
            weight = self._weight(reach) if has_function else self._spec.weight
            self._reach, self._chooser = reach, self._strategy_on(reach, weight)
        return self._chooser, _within(reach, evidence)

    def _strategy_on(self, interval: Interval, weight: Weighting | None) -> Strategy:
        space = replace(self._spec.space, variables=(Variable.uniform(interval),))
        return self._strategy_for(replace(self._spec, space=space, weight=weight))

    def stride(self, evidence: Evidence) -> int:
        strategy, seen = self._choosing(evidence)
        return strategy.stride(seen)

    def propose(self, evidence: Evidence, count: int) -> Floats:
        strategy, seen = self._choosing(evidence)
        return np.clip(strategy.propose(seen, count), *self._spec.interval)

    def is_satisfied(self, evidence: Evidence) -> bool:
        strategy, seen = self._choosing(evidence)
        return strategy.is_satisfied(seen)

    def conclude(self, evidence: Evidence) -> Conclusion:
        if (within := _within(self._spec.interval, evidence)).answered == evidence.answered:
            return self._strategy.conclude(within)
        spec, points = self._spec, np.append(np.vstack([evidence.x, evidence.failed]), self._spec.interval)
        wide = Interval(float(points.min()), float(points.max()))
        result = self._strategy_on(wide, self._weight(wide)).conclude(evidence)
        return replace(result, model=replace(result.model, space=spec.space))

    def _weight(self, wide: Interval) -> Weighting | None:
        """It makes the mean over the wide interval one over the domain. A relative error takes none."""
        own, (low, high) = self._spec.weight, self._spec.interval
        if is_relative(own):
            return own
        gain = (wide.radius / self._spec.interval.radius) ** (1 / self._spec.norm.p)

        def weight(x: float) -> float:
            given = 1.0 if own is None or own.function is None else own.function(min(max(x, low), high))
            return float(given * gain * (1 if low <= x <= high else _OUTSIDE))

        return Weighting(weight)


def _roundings(end: float, interval: Interval) -> list[float]:
    """The end, and then what a file or single precision may make of it."""
    with np.errstate(over="ignore"):
        forms = [end, float(np.float32(end)), *(float(f"{end:.{digits}g}") for digits in range(16, 1, -1))]
    return [x for x in dict.fromkeys(forms) if abs(x - end) <= _ROUNDED * 2 * interval.radius]


def _within(interval: Interval, evidence: Evidence) -> Evidence:
    has_value, has_failed, is_out = (
        (interval.low <= x[:, 0]) & (x[:, 0] <= interval.high)
        for x in (evidence.x, evidence.failed, evidence.pending)
    )
    return Evidence(
        evidence.x[has_value], evidence.y[has_value], evidence.failed[has_failed], evidence.pending[is_out]
    )
