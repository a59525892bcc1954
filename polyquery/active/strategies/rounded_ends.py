"""An end that comes back with fewer digits, such as 3.1416 for π, is not asked for again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.protocol import Conclusion, Evidence, Strategy
from polyquery.fitting.options.weighting import Weighting
from polyquery.fitting.specification import Specification
from polyquery.inputs.interval import Interval
from polyquery.inputs.scales import in_logarithms
from polyquery.inputs.variable import Variable

_ROUNDED = 0.02  # of the domain's size: the farthest that rounding is taken to move an end


class RoundedEnds:
    """Calls are chosen between the ends as they came back. The fit is for the domain itself."""

    def __init__(self, spec: Specification, strategy_for: Callable[[Specification], Strategy]) -> None:
        self._spec, self._strategy_for, self._strategy = spec, strategy_for, strategy_for(spec)
        self._ends = Interval(*spec.space.variables[0].support)
        self._forms = [_roundings(end, self._ends) for end in self._ends]
        self._reach, self._chooser, self.budget = self._ends, self._strategy, self._strategy.budget

    @property
    def estimate(self) -> float | None:
        return self._chooser.estimate

    def _chooser_for(self, evidence: Evidence) -> Strategy:
        taken = evidence.taken[:, 0]
        reach = Interval(*(next((x for x in forms if x in taken), forms[0]) for forms in self._forms))
        if reach != self._reach:
            self._reach, self._chooser = reach, self._strategy_for(self._between(reach))
        return self._chooser

    def _between(self, reach: Interval) -> Specification:
        space, weight = replace(self._spec.space, variables=(Variable.uniform(reach),)), self._spec.weight
        if self._spec.space.variables[0].is_log_scale:
            space = in_logarithms(space, [0])
        if weight is not None and (function := weight.function) is not None:
            weight = Weighting(lambda x: function(min(max(x, self._ends.low), self._ends.high)))
        return replace(self._spec, space=space, weight=weight)

    def stride(self, evidence: Evidence) -> int:
        return self._chooser_for(evidence).stride(evidence)

    def propose(self, evidence: Evidence, count: int) -> Floats:
        return np.clip(self._chooser_for(evidence).propose(evidence, count), *self._ends)

    def is_satisfied(self, evidence: Evidence) -> bool:
        return self._chooser_for(evidence).is_satisfied(evidence)

    def conclude(self, evidence: Evidence) -> Conclusion:
        return self._strategy.conclude(evidence)


def _roundings(end: float, ends: Interval) -> list[float]:
    """The end, and then what a file or single precision may make of it."""
    with np.errstate(over="ignore"):
        forms = [end, float(np.float32(end)), *(float(f"{end:.{digits}g}") for digits in range(16, 1, -1))]
    reach = _ROUNDED * 2 * ends.radius
    return [x for x in dict.fromkeys(forms) if abs(x - end) <= reach and (x == 0) == (end == 0)]
