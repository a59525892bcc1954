"""The scales of many outputs: one for each variable, which all share, and one for each output's values."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.protocol import Conclusion, Evidence
from polyquery.active.strategies.several.goal import Goal, Standard, patterns
from polyquery.active.strategies.several.nested import Nested, cheapest_terms
from polyquery.analysis.validation.scales import LEAST_SETTINGS, Scales
from polyquery.fitting.scales import CLEARLY_BETTER, allowed_yscales, on_choice, promising_scales
from polyquery.fitting.specification import Specification
from polyquery.inputs.scales import YScale

_VOTERS = 5  # outputs, spread over all, that choose the variables' scales
_TERMS_PER_ROW, _MOST_TERMS = 0.7, 200  # of the trial that chooses each output's own


@dataclass(frozen=True, eq=False)
class Scaling:
    """`goal` has these scales settled. A sign of 0 stands for the linear scale, as in `YScale`."""

    goal: Goal
    given: Specification
    places: frozenset[int]
    signs: Floats

    @staticmethod
    def of(goal: Goal, evidence: Evidence) -> Scaling:
        spec, y = goal.spec, evidence.y
        places = _voted_places(spec, evidence) if spec.open_scales else frozenset[int]()
        settled, signs = spec.on_scales(places), np.zeros(y.shape[1])
        if spec.yscale == "log":
            signs = np.where(np.nansum(np.sign(y), axis=0) >= 0, 1.0, -1.0)
        elif spec.yscale == "auto":
            for rows, outputs in patterns(y):
                signs[outputs] = _better_signs(settled, evidence.x[rows], y[rows][:, outputs])
        return Scaling(replace(goal, spec=settled), spec, places, signs)

    def fitted(self, y: Floats) -> Floats:
        """A value that has no logarithm is missing."""
        if not self.signs.any():
            return y
        return np.where(self.signs == 0, y, np.log(np.where(self.signs * y > 0, self.signs * y, np.nan)))

    def labelled(self, result: Conclusion, output: int, values: Floats) -> Conclusion:
        """The conclusion about an output's `fitted` values, as one about the output."""
        scale = YScale(int(self.signs[output]))
        message = "; ".join(filter(None, [on_choice(self.given, Scales(self.places, scale)), result.message]))
        result = replace(result, yscale=scale, message=message)
        if not (count := np.count_nonzero(scale.sign * values <= 0) * scale.is_log):
            return result
        finding = f"{count} of its values are 0 or have the other sign, and were left out of the log scale"
        return replace(
            result, converged=False, warning=". Also, ".join(filter(None, [finding, result.warning]))
        )


def _voted_places(spec: Specification, evidence: Evidence) -> frozenset[int]:
    counts = np.count_nonzero(~np.isnan(evidence.y), axis=0)
    able = np.flatnonzero(Standard.of(evidence.y).varies & (counts >= LEAST_SETTINGS))
    voters, votes = (
        [part[len(part) // 2] for part in np.array_split(able, _VOTERS) if len(part)],
        Counter[int](),
    )
    for output in voters:
        rows = ~np.isnan(evidence.y[:, output])
        y = evidence.y[rows, output]
        yscales = allowed_yscales(
            spec if spec.yscale == "linear" else replace(spec, yscale="auto"), y.min(), y.max()
        )
        votes.update(promising_scales(spec, evidence.x[rows], y, yscales).places)
    return frozenset(place for place, count in votes.items() if 2 * count > len(voters))


def _better_signs(spec: Specification, x: Floats, y: Floats) -> Floats:
    """The logarithm where it predicts clearly better, at a typical value."""
    signs = np.where((y > 0).all(axis=0), 1.0, np.where((y < 0).all(axis=0), -1.0, 0.0))
    if (settings := len(np.unique(x, axis=0))) < LEAST_SETTINGS or not signs.any():
        return np.zeros(len(signs))
    terms = cheapest_terms(spec.limits, np.ones(x.shape[1]), min(int(_TERMS_PER_ROW * settings), _MOST_TERMS))
    nested = Nested.of(spec.space, x, np.full(len(x), 1 / len(x)), terms)
    sizes = np.abs(y[:, signs != 0])
    logs = np.log(sizes) - np.log(sizes.max(axis=0))
    plain, relative = (np.linalg.norm(nested.fit(values)[1], axis=0) for values in (np.exp(logs), logs))
    signs[signs != 0] *= (relative * np.exp(logs.mean(axis=0)) < CLEARLY_BETTER * plain) & Standard.of(
        sizes
    ).varies
    return signs
