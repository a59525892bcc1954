"""Points with no more digits than a person would dial in."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.designs.reachable.outline import continuous
from polyquery.designs.reachable.settings import Settings
from polyquery.designs.reachable.snapping import distances, nearest_allowed
from polyquery.designs.reachable.walls import Walls
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable

# The last digit is worth at most this many standard deviations, which is an 870th of an interval.
_COARSEST = 0.004
# Above this degree, the points near the ends are so close that the last digit must shrink with its square.
_PLAIN_DEGREE = 8
_MOST_EXTRA_DIGITS = 6  # for a point in a corner too sharp to hold one with fewer


def rounded(spec: Specification, settings: Settings, points: Floats) -> Floats:
    """The points rounded within the domain and its region. Listed points, steps and levels stay as they are.

    A point on a region's boundary can only be rounded inwards, which costs more, so it gets another digit.
    """
    if settings.only(spec) is not None or not len(points):
        return points
    degrees = np.maximum(spec.terms.max(axis=0) / _PLAIN_DEGREE, 1)
    sizes = _COARSEST * extents(spec.space) / degrees**2
    result, is_open = points.copy(), np.ones(len(points), bool)
    is_inner = ~_is_at_boundary(spec.space, points, sizes)
    for extra in range(_MOST_EXTRA_DIGITS + 1):
        if len(rows := np.flatnonzero(is_open & (is_inner | (extra > 0)))):
            near, is_allowed = to_digits(spec, settings, points[rows], sizes / 10**extra)
            result[rows[is_allowed]], is_open[rows[is_allowed]] = near[is_allowed], False
    return result


def to_digits(spec: Specification, settings: Settings, points: Floats, sizes: Floats) -> tuple[Floats, Mask]:
    """The points with a last digit of up to `sizes` standard deviations, and which are allowed."""
    variables, free = spec.space.variables, free_variables(spec.space, settings)

    def snap(j: int, x: Floats) -> Floats:
        return _rounded(variables[j], x, sizes[j]) if j in free else settings.on_step(spec, j, x)

    units = np.array([step or 0.0 for step in settings.steps])
    units[free] = [10.0 ** math.floor(math.log10(sizes[j] * deviation(variables[j]))) for j in free]
    return or_thirds(spec.space, settings, points, *nearest_allowed(spec.space, points, units, snap))


def or_thirds(
    space: Space, settings: Settings, points: Floats, near: Floats, is_allowed: Mask
) -> tuple[Floats, Mask]:
    """The `near` points, except where a mixture of whole thirds is allowed and nearer."""
    mixture = list(space.mixture)
    if not mixture or not set(mixture) <= set(free_variables(space, settings)):
        return near, is_allowed
    thirds = near.copy()
    thirds[:, mixture] = np.round(3 * points[:, mixture]) / 3
    is_better = space.allows(thirds) & (distances(space, thirds, points) < distances(space, near, points))
    return np.where(is_better[:, None], thirds, near), is_allowed | is_better


def free_variables(space: Space, settings: Settings) -> list[int]:
    """The places of those that have neither levels nor steps."""
    return [j for j in continuous(space) if settings.steps[j] is None]


def deviation(variable: Variable) -> float:
    """The standard deviation, or for a transformed variable its like at the middle of the window."""
    return float(1 / variable.slopes(np.array([variable.window.centre]), 1)[1, 0])


def extents(space: Space) -> Floats:
    """The part of each variable's interval that a region spans, down to a power of 10."""
    if space.region is None:
        return np.ones(len(space))
    parts = np.ptp(space.rule[0], axis=0) / [2 * variable.window.radius for variable in space.variables]
    is_narrowed = (parts > 0) & [variable.is_uniform for variable in space.variables]
    return 10.0 ** np.round(np.log10(np.where(is_narrowed, parts, 1)))


def _is_at_boundary(space: Space, points: Floats, sizes: Floats) -> Mask:
    is_at_boundary = np.zeros(len(points), bool)
    if space.region is None or not (moving := continuous(space)):
        return is_at_boundary
    walls = Walls(space, moving)
    for direction in np.vstack([walls.directions.T, -walls.directions.T]):
        moved = points.copy()
        moved[:, moving] += 2 * sizes[moving] @ np.abs(direction) * direction * walls.radii
        is_at_boundary |= ~space.allows(moved)
    return is_at_boundary


def _rounded(variable: Variable, x: Floats, size: float) -> Floats:
    x = np.clip(x, *variable.support)
    places = (-math.floor(math.log10(unit)) for unit in size / variable.slopes(x, 1)[1])
    return np.array(
        [_inside(value, n, *variable.support) for value, n in zip(x.tolist(), places, strict=True)]
    )


def _inside(value: float, places: int, low: float, high: float) -> float:
    near = round(value, places)
    near += 10.0**-places * ((near < low) - (near > high))
    return min(max(round(near, places), low), high) + 0.0
