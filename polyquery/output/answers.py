"""The answers that a fit gives, in the user's own terms: names, levels and dates in place of inner points."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.searches.inverse import Inverse
from polyquery.analysis.searches.optimum import Extremum
from polyquery.inputs.space import Space


class Optimum(NamedTuple):
    """The best point of a fit, as a dict if its variables have names, and the value there.

    `on_boundary` says that it lies at an end of the domain or its region, beyond which may be a better one.
    """

    x: Any
    value: float
    on_boundary: bool


class Calibration(NamedTuple):
    """The x that gave a reading, its standard error, and its limits. What has no meaning is NaN."""

    x: Any
    standard_error: Any
    low: Any
    high: Any


def named_point(space: Space, point: Floats) -> Any:
    """A point as the fit takes it."""
    shown = space.shown(point[None] + 0.0)
    values = [space.clock.time(float(point[0]))] if space.clock else shown.reshape(-1).tolist()
    if space.names:
        return dict(zip(space.names, values, strict=True))
    return values[0] if space.is_scalar else shown[0]


def optimum_of(space: Space, found: Extremum) -> Optimum:
    return Optimum(named_point(space, found.point), found.value, found.on_boundary)


def calibration_of(space: Space, found: Inverse, shape: tuple[int, ...]) -> Calibration:
    """For dates, the standard error counts the fit's `unit`, and a limit that is not finite is NaT."""

    def shaped(values: Floats, is_x: bool = True) -> Any:
        if is_x and space.clock:
            return space.clock.times(np.where(np.isfinite(values), values, np.nan)).reshape(shape)[()]
        return values.reshape(shape) if shape else float(values[0])

    return Calibration(
        shaped(found.x), shaped(found.standard_error, False), shaped(found.low), shaped(found.high)
    )


class ByPairs(dict[tuple[str, str], Any]):
    """A dict that holds each pair of names once, and finds it in either order."""

    def __missing__(self, pair: tuple[str, str]) -> Any:
        if isinstance(pair, tuple) and pair[::-1] in self:
            return self[pair[::-1]]
        raise KeyError(pair)


def by_pairs(space: Space, matrix: Floats) -> Any:
    """A symmetric matrix as a dict, if the variables have names."""
    if not space.names:
        return matrix
    pairs = itertools.combinations(enumerate(space.names), 2)
    return ByPairs({(first, second): float(matrix[i, j]) for (i, first), (j, second) in pairs})
