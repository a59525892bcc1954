"""Points with no more digits than a person would dial in."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats
from polyquery.designs.settings import Settings
from polyquery.fitting.specification import Specification
from polyquery.inputs.variable import Variable

# The last digit is worth at most this many standard deviations, which is an 870th of an interval.
_COARSEST = 0.004
# Above this degree, the points near the ends are so close that the last digit must shrink with its square.
_PLAIN_DEGREE = 8


def rounded(spec: Specification, settings: Settings, points: Floats) -> Floats:
    """The points rounded within the domain. Listed points and steps stay as they are."""
    if settings.listed is not None:
        return points
    columns = zip(
        spec.space.variables, points.T, spec.terms.max(axis=0).tolist(), settings.steps, strict=True
    )
    return np.column_stack(
        [x if step else _rounded(variable, x, degree) for variable, x, degree, step in columns]
    )


def _rounded(variable: Variable, x: Floats, degree: int) -> Floats:
    units = _COARSEST / max(degree / _PLAIN_DEGREE, 1) ** 2 / variable.slopes(x, 1)[1]
    places = (-math.floor(math.log10(unit)) for unit in units)
    return np.array(
        [_inside(value, n, *variable.support) for value, n in zip(x.tolist(), places, strict=True)]
    )


def _inside(value: float, places: int, low: float, high: float) -> float:
    near = round(value, places)
    near += 10.0**-places * ((near < low) - (near > high))
    return min(max(round(near, places), low), high) + 0.0
