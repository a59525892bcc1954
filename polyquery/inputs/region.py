"""`Region`: the part of a domain that is allowed, and points that stand for it."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyquery._types import EPS, Floats, Mask
from polyquery.inputs.copula import Copula, at_scores
from polyquery.inputs.variable import Variable

RULE_SIZE = 4096  # points, which give a moment to about three digits
_MOST_DRAWS = 1 << 18  # about a second of calls to `where`
_CHECKED = 1 << 14  # points in a checksum
_ROUNDING = 1e-9  # by which the sum of a mixture that we made may miss 1


@dataclass(frozen=True, eq=False)
class Region:
    """A function cannot be stored, so a stored region has its `formula`, or else only `listed` points."""

    mixture: tuple[int, ...] = ()  # the places of the variables that add up to 1
    test: Callable[[Floats], Mask] | None = None  # `where`, for rows
    formula: str | None = None
    listed: Floats | None = None  # the only points that are known to be allowed
    drawn: int = 0  # how many of those, from the first, are the rule
    finely_allowed: Mask | None = None  # with `listed`: what the test said of the points of the fine rule

    def allows(self, points: Floats) -> Mask:
        if self.listed is not None:
            return np.array([point in self._known for point in map(tuple, points.tolist())], bool)
        allowed = np.ones(len(points), bool)
        if self.mixture:
            allowed = np.abs(points[:, self.mixture].sum(axis=1) - 1) <= _ROUNDING
        if self.test is not None and allowed.any():
            allowed[allowed] = self.test(points[allowed])
        return allowed

    @cached_property
    def _known(self) -> set[tuple[float, ...]]:
        return set() if self.listed is None else set(map(tuple, self.listed.tolist()))


def inside(variables: Sequence[Variable], region: Region | None, points: Floats) -> Mask:
    """Which points are allowed. The region's test sees only those that lie in the domain."""
    allowed = np.ones(len(points), bool)
    for variable, x in zip(variables, points.T, strict=True):
        allowed &= (variable.support[0] <= x) & (x <= variable.support[1]) & np.isfinite(variable.argument(x))
        if (codes := variable.codes) is not None:
            allowed &= np.isin(x, codes)
    if region is not None:
        allowed[allowed] = region.allows(points[allowed])
    return allowed


def even_points(
    variables: Sequence[Variable], region: Region | None, copula: Copula | None, count: int
) -> Floats:
    """Up to `count` allowed points that follow the variables' distributions. They are always the same."""
    from scipy.stats import qmc

    if region is not None and region.listed is not None:
        return region.listed[: min(region.drawn, count)]
    sequence, found = qmc.Sobol(len(variables), seed=0), np.empty((0, len(variables)))
    while len(found) < count and sequence.num_generated < max(_MOST_DRAWS, 4 * count):
        points = _at_shares(variables, region, copula, sequence.random(sequence.num_generated or RULE_SIZE))
        found = np.vstack([found, points[inside(variables, region, points)]])
    return found[:count]


def checksum(variables: Sequence[Variable], region: Region, copula: Copula | None) -> int:
    """Of what the region says at fixed points. It tells one `where` function from another."""
    from scipy.stats import qmc

    # No random number has a say, and an irrational shift keeps the points off boundaries with round numbers.
    shifts = np.sqrt(np.arange(len(variables)) + math.pi)
    shares = (qmc.Sobol(len(variables), scramble=False).random(_CHECKED) + shifts) % 1
    is_allowed = inside(variables, region, _at_shares(variables, region, copula, shares))
    return zlib.crc32(is_allowed.tobytes())


def _at_shares(
    variables: Sequence[Variable], region: Region | None, copula: Copula | None, shares: Floats
) -> Floats:
    """The points that rows of the unit cube stand for, whether `where` allows them or not."""
    from scipy.special import ndtri

    if copula is None:
        points = np.column_stack([v.at_shares(part) for v, part in zip(variables, shares.T, strict=True)])
    else:
        points = at_scores(variables, copula, ndtri(shares.clip(EPS)))
    if region is not None and (places := list(region.mixture)):
        low, high = np.transpose([variables[j].support for j in places])
        points[:, places] = _blends(shares[:, places[:-1]], low, high)
    return points


def _blends(shares: Floats, low: Floats, high: Floats) -> Floats:
    """Points that add up to 1, spread evenly over the smallest of three shapes that hold all such."""
    order, above, below = np.argsort(high - low), 1 - low.sum(), high.sum() - 1
    free, side = len(low) - 1, min(above, below)
    if np.log(high - low)[order[:-1]].sum() < free * math.log(side) - math.lgamma(free + 1):
        points = np.zeros((len(shares), len(low)))
        points[:, order[:-1]] = low[order[:-1]] + shares * (high - low)[order[:-1]]
        points[:, order[-1]] = 1 - points.sum(axis=1)
        return points
    # Each component takes its part of what the earlier ones have left.
    left = np.cumprod((1 - shares) ** (1 / np.arange(free, 0, -1)), axis=1)
    parts = -np.diff(left, axis=1, prepend=1, append=0)
    return low + above * parts if above <= below else high - below * parts
