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


def grid(model: Model, count: int) -> Floats:
    """Ascending points of the variable's window that crowd towards its ends, which they include."""
    variable, t = model.space.variables[0], -np.cos(np.linspace(0, math.pi, count))
    if variable.transform == "linear":
        return variable.window.from_unit(t)
    inner = variable.from_argument(Interval(*variable.argument(np.array(variable.window))).from_unit(t[1:-1]))
    return np.concatenate([variable.window[:1], inner, variable.window[1:]])


def monotone_stretches(model: Model) -> Floats:
    """The ends of the window, and between them the points at which the fit turns."""

    def is_rising(x: Floats) -> Mask:
        return model.gradient(x[:, None])[:, 0] > 0

    x = grid(model, _POINTS_A_TERM * len(model.terms) + 65)
    rising = is_rising(x)
    turns = np.flatnonzero(rising[:-1] != rising[1:])
    found = last_where(lambda middle: is_rising(middle) == rising[turns], x[turns], x[turns + 1])
    return np.unique(np.concatenate([x[[0, -1]], found]))


def last_where(holds: Callable[[Floats], Mask], start: Floats, stop: Floats) -> Floats:
    """By bisection, the last points at which a test holds, from where it does to where it fails."""
    for _ in range(_MOST_HALVINGS):
        middle = start / 2 + stop / 2
        if ((middle == start) | (middle == stop) | np.isnan(middle)).all():
            break
        is_held = holds(middle)
        start, stop = np.where(is_held, middle, start), np.where(is_held, stop, middle)
    return start
