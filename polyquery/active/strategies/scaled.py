"""The strategy for a log scale of y, and for scales that are to be chosen.

It hands the work to a strategy for settled scales, and changes to another when the calls so far favour that.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.protocol import Conclusion, Evidence, Strategy
from polyquery.analysis.validation.scales import LEAST_SETTINGS, Scales, typical_size
from polyquery.errors import BadValueError, argument
from polyquery.fitting.scales import CLEARLY_BETTER, allowed_yscales, on_choice, promising_scales
from polyquery.fitting.specification import Specification
from polyquery.inputs.scales import YScale

_GROWTH = 1.25  # of the calls, after which the scales are judged again


class Scaled:
    def __init__(self, spec: Specification, strategy_for: Callable[[Specification], Strategy]) -> None:
        self._spec, self._strategy_for = spec, strategy_for
        self._strategies: dict[Scales, Strategy] = {}
        self._scales, self._judged_at = Scales(y=_first_yscale(spec)), 0
        self.budget = self._strategy(self._scales).budget

    @property
    def estimate(self) -> float | None:
        return self._strategy(self._scales).estimate

    def stride(self, evidence: Evidence) -> int:
        strategy, seen = self._current(evidence)
        return strategy.stride(seen)

    def propose(self, evidence: Evidence, count: int) -> Floats:
        strategy, seen = self._current(evidence)
        return strategy.propose(seen, count)

    def is_satisfied(self, evidence: Evidence) -> bool:
        strategy, seen = self._current(evidence)
        return strategy.is_satisfied(seen)

    def conclude(self, evidence: Evidence) -> Conclusion:
        """Unless the work has met its goal, the plainest scales and the latest favourite compete too."""
        self._judge(evidence)
        best = self._concluded(self._scales, evidence)
        if not self._spec.has_open_scales or (best.converged and not self._spec.is_fixed):
            return best
        yscales = self._yscales(evidence.y)
        plainest, favourite = (
            Scales(y=yscales[0]),
            promising_scales(self._spec, evidence.x, evidence.y, yscales),
        )
        results = {self._scales: best}
        results |= {it: self._concluded(it, evidence) for it in {plainest, favourite} - {self._scales}}

        def merit(scales: Scales) -> float:
            error = results[scales].error * typical_size(evidence.y, scales.y)
            return math.inf if math.isnan(error) else error * (CLEARLY_BETTER if scales == plainest else 1)

        return results[min(results, key=merit)]

    def _strategy(self, scales: Scales) -> Strategy:
        if scales not in self._strategies:
            self._strategies[scales] = self._strategy_for(self._spec.on_scales(scales.places, scales.y))
        return self._strategies[scales]

    def _current(self, evidence: Evidence) -> tuple[Strategy, Evidence]:
        self._judge(evidence)
        return self._strategy(self._scales), _on_scale(evidence, self._scales.y)

    def _yscales(self, y: Floats) -> list[YScale]:
        """Where the logarithm was asked for, the sign is that of most values."""
        if self._spec.yscale == "log":
            scale = YScale(1 if np.sign(y).sum() >= 0 else -1)
            return [scale if self._spec.constraints.allows(scale) else _first_yscale(self._spec)]
        return allowed_yscales(self._spec, y.min(), y.max())

    def _judge(self, evidence: Evidence) -> None:
        if len(evidence.y) == 0:
            return
        yscales = self._yscales(evidence.y)
        if self._scales.y in yscales and len(evidence.y) < max(_GROWTH * self._judged_at, LEAST_SETTINGS):
            return
        has_value = np.isfinite(yscales[0].fitted(evidence.y))
        if has_value.any():
            self._scales = promising_scales(self._spec, evidence.x[has_value], evidence.y[has_value], yscales)
        self._judged_at = len(evidence.y)

    def _concluded(self, scales: Scales, evidence: Evidence) -> Conclusion:
        seen = _on_scale(evidence, scales.y)
        finding = _on_values_without_logarithm(evidence, scales.y)
        if finding and len(np.unique(seen.x, axis=0)) < self._spec.least_calls:
            raise BadValueError(
                argument("yscale", "log") + f" leaves too few values: {finding}", "keep the linear scale"
            )
        result = self._strategy(scales).conclude(seen)
        return replace(
            result,
            yscale=scales.y,
            converged=result.converged and not finding,
            message="; ".join(filter(None, [on_choice(self._spec, scales), result.message])),
            warning=". Also, ".join(filter(None, [finding, result.warning])),
        )


def _first_yscale(spec: Specification) -> YScale:
    """Until values are known, that of a logarithm is positive, unless the constraints rule that out."""
    return YScale(0 if spec.yscale != "log" else 1 if spec.constraints.allows(YScale(1)) else -1)


def _on_scale(evidence: Evidence, scale: YScale) -> Evidence:
    """A value that has no logarithm counts as a failed call."""
    if not scale.is_log:
        return evidence
    has_value = np.isfinite(y := scale.fitted(evidence.y))
    failed = np.vstack([evidence.failed, evidence.x[~has_value]])
    return replace(evidence, x=evidence.x[has_value], y=y[has_value], failed=failed)


def _on_values_without_logarithm(evidence: Evidence, scale: YScale) -> str:
    if not len(others := evidence.y[~np.isfinite(scale.fitted(evidence.y))]):
        return ""
    return (
        f"{len(others)} of {len(evidence.y)} values, such as {others[0]:g}, are 0 or have the other sign, "
        "and were left out of the log scale; the fit is wrong where f is like that"
    )
