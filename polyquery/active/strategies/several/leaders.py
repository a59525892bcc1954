"""Leaders take turns to choose calls: each is one function of the outputs, with its own strategy."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.active.strategies.protocol import Evidence, Strategy
from polyquery.active.strategies.several.goal import Goal, Standard, seen_by
from polyquery.active.strategies.several.scales import Scaling
from polyquery.fitting.options.weighting import is_relative

# An output that is this well correlated with another is no mere noise. So many others are tried.
_AKIN, _COMPARED = 0.95, 256
_LONE_MIXTURES = 3
_EXACT = 1e-12  # an error, beside the values, that more calls cannot lower


@dataclass(frozen=True, eq=False)
class Leader:
    strategy: Strategy
    values: Callable[[Floats], Floats]
    share: float = 1.0  # of the calls, beside that of the others
    is_absolute: bool = True  # whether the strategy's error is in the units of the values

    def sees(self, evidence: Evidence) -> Evidence:
        return seen_by(evidence, self.values(evidence.y))

    def is_idle(self, evidence: Evidence) -> bool:
        """Whether its function is absent, constant or known to rounding, so that it has no claim on calls."""
        y, estimate = self.sees(evidence).y, self.strategy.estimate if self.is_absolute else None
        if len(y) == 0:
            return True
        error = y.max() / 2 - y.min() / 2 if estimate is None else min(estimate, y.max() / 2 - y.min() / 2)
        return bool(error <= _EXACT * np.abs(y).max())


def each_output(goal: Goal, count: int) -> list[Leader]:
    is_absolute = goal.spec.yscale == "linear" and goal.spec.weight is None
    return [
        Leader(
            goal.strategy_for(goal.spec_of(output)), partial(np.take, indices=output, axis=1), 1, is_absolute
        )
        for output in range(count)
    ]


def mixtures(scaling: Scaling, y: Floats, tightness: float) -> list[Leader]:
    """Sums with random signs, which have the features of all their parts.

    Outputs that resemble no other may be noise, which would drown the rest, so they are mixed apart.
    With a tol, a mixture's error is about the root mean square of its parts' errors over their tols.
    """
    goal, y = scaling.goal, scaling.fitted(y)
    standard, spec = Standard.of(y), goal.spec
    usable = standard.varies & (is_whole := ~np.isnan(y).any(axis=0))
    if 2 * is_whole.sum() < y.shape[1]:  # a gap looks like a jump, so outputs with gaps are a last resort
        usable = standard.varies
    is_akin = _is_akin(np.nan_to_num(standard(y)[:, usable]))
    kin, lone = np.flatnonzero(usable)[is_akin], np.flatnonzero(usable)[~is_akin]
    groups = [(kin, 2.0 * _LONE_MIXTURES), *((part, 1.0) for part in np.array_split(lone, _LONE_MIXTURES))]
    units = standard.units
    if is_relative(spec.weight):
        spec = replace(spec, weight=None)
    if goal.tols is not None:
        units = goal.tols * (standard.sizes if is_relative(goal.spec.weight) else 1.0)
        spec = replace(spec, tol=tightness)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], y.shape[1])
    return [
        Leader(
            goal.strategy_for(spec), partial(_mixed, scaling, part, standard.centres, signs * units), share
        )
        for part, share in [group for group in groups if len(group[0])] or groups[:1]
    ]


def _mixed(scaling: Scaling, outputs: Indices, centres: Floats, units: Floats, y: Floats) -> Floats:
    parts = (scaling.fitted(y)[:, outputs] - centres[outputs]) / units[outputs]
    return np.nansum(parts, axis=1) / math.sqrt(max(len(outputs), 1))


def _is_akin(values: Floats) -> Mask:
    centred = values - values.mean(axis=0)
    directions = centred / np.linalg.norm(centred, axis=0)
    count = directions.shape[1]
    compared = np.arange(0, count, count // _COMPARED + 1)
    likeness = np.abs(directions.T @ directions[:, compared])
    likeness[compared, np.arange(len(compared))] = 0
    beside = np.pad(np.abs(np.sum(directions[:, 1:] * directions[:, :-1], axis=0)), 1)
    return np.max([likeness.max(axis=1, initial=0), beside[1:][:count], beside[:count]], axis=0) >= _AKIN
