"""A table's domain is often just the range of its rows, and a high degree soars right beyond it."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.space import Space

_GAPS = 3.0  # mean gaps between a table's values, by which new rows may lie beyond its range
# Even values reach √3 standard deviations from their mean, and by chance up to this over the rows' root more.
_BY_CHANCE = 3.5
# Few rows show a bell only in all columns together. Even ones pass this bound in one table of a hundred.
_EVEN_KURTOSIS, _KURTOSIS_BY_CHANCE = 1.8, 4.0
_AT_THE_END = 1e-6  # of an interval's width


def margin_for(space: Space, x: Floats) -> float:
    """How far beyond the intervals a polynomial must hold, as a part of their half-widths."""
    return 2 * _GAPS / len(x) if _spanning(space, x) else 0.0


def has_thin_ends(space: Space, x: Floats) -> bool:
    """Whether a variable thins out towards an end of its range, so that new rows may lie far beyond it."""
    if not (columns := _spanning(space, x)):
        return False
    z = np.array([(u - u.mean()) / u.std() for u in columns])
    is_far = np.abs(z).max() > math.sqrt(3) + _BY_CHANCE / math.sqrt(len(x))
    return bool(
        is_far or np.mean(z**4) > _EVEN_KURTOSIS + 3 / len(x) + _KURTOSIS_BY_CHANCE / math.sqrt(z.size)
    )


def widened(space: Space, points: Floats, margin: float) -> Floats:
    """Each point, moved away from the middle of one interval by this part of its distance.

    It is only one, since a new row seldom lies beyond the others in several variables at once.
    """
    moved, turns = points.copy(), np.random.default_rng(0).integers(len(space), size=len(points))
    for j, variable in enumerate(space.variables):
        if margin and variable.is_uniform:
            u = variable.argument(points[turns == j, j])
            middle = variable.argument(np.array(variable.support)).mean()
            moved[turns == j, j] = variable.from_argument(u + margin * (u - middle))
    return moved


def _spanning(space: Space, x: Floats) -> list[Floats]:
    """The columns that reach both ends of their intervals, as parts of the way between them."""
    columns = []
    for variable, column in zip(space.variables, x.T, strict=True):
        if variable.is_uniform and not variable.is_constant:
            low, high = variable.argument(np.array(variable.support))
            columns.append((variable.argument(column) - low) / (high - low))
    return [u for u in columns if np.ptp(u) > 1 - _AT_THE_END]
