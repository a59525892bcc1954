"""Where a fit of one variable turns, and where a function of it changes sign."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.inputs.interval import Interval
from polyquery.models.protocol import Model

_POINTS_A_TERM = 16  # a wiggle that falls between so many is far below the fit's error
_MOST_HALVINGS = 200  # a root at 0 could be halved towards for a thousand steps


def grid(model: Model, count: int, ends: Interval | None = None) -> Floats:
    """Ascending points that crowd towards these ends, or those of the variable's window, and include them."""
    variable, t = model.space.variables[0], -np.cos(np.linspace(0, math.pi, count))
    ends = ends or variable.window
    if variable.transform == "linear":
        return ends.from_unit(t)
    inner = variable.from_argument(Interval(*variable.argument(np.array(ends))).from_unit(t[1:-1]))
    return np.concatenate([ends[:1], inner.clip(*ends), ends[1:]])


def grids_of_pieces(model: Model, count: int) -> Floats:
    """A `grid` for each piece in the window, as a row. Each but the last stops just short of its break."""
    ends = np.unique(model.breaks.clip(*model.space.variables[0].window))
    stops = np.append(np.nextafter(ends[1:-1], -np.inf), ends[-1])
    return np.array([grid(model, count, Interval(*pair)) for pair in zip(ends[:-1], stops, strict=True)])


def jumps(model: Model) -> Floats:
    """The breaks in the window at which the values may jump."""
    breaks, (low, high) = model.breaks[1:-1], model.space.variables[0].window
    return breaks[(model.continuity < 0) & (low < breaks) & (breaks < high)]


def monotone_stretches(model: Model) -> Floats:
    """The window's ends, the points between them at which the fit turns, and both sides of a jump."""

    def is_rising(x: Floats) -> Mask:
        return model.gradient(x[:, None])[:, 0] > 0

    pieces = grids_of_pieces(model, _POINTS_A_TERM * len(model.power_terms) + 65)
    x, sides = pieces.ravel(), [jumps(model), np.nextafter(jumps(model), -np.inf)]
    rising = is_rising(x)
    turns = np.flatnonzero(rising[:-1] != rising[1:])
    found = last_where(lambda middle: is_rising(middle) == rising[turns], x[turns], x[turns + 1])
    found = np.where(np.isin(found, pieces[:-1, -1]), x[turns + 1], found)  # a corner lies on its break
    return np.unique(np.concatenate([x[[0, -1]], found, *sides]))


def last_where(holds: Callable[[Floats], Mask], start: Floats, stop: Floats) -> Floats:
    """By bisection, the last points at which a test holds, from where it does to where it fails."""
    for _ in range(_MOST_HALVINGS):
        middle = start / 2 + stop / 2
        if ((middle == start) | (middle == stop) | np.isnan(middle)).all():
            break
        is_held = holds(middle)
        start, stop = np.where(is_held, middle, start), np.where(is_held, stop, middle)
    return start
