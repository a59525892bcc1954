"""Telling a step from noise that flips between two rounded values.

Bisection cannot: whatever the answers are, they fit one step within the last gap. Calls just outside it can.
"""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.piecewise.features import Jump
from polyquery.active.strategies.piecewise.target import Target

# Checks lie on lattices, by which they are known again in a log. Each has a spacing, as a part of the
# domain's radius, and so many checks in all. Amid flicker, about two checks in five contradict the step.
_LATTICES = ((math.e / 5000, 6), (math.e / 1e6, 4))
_OFFSET = 1 / math.pi  # of the spacing; it keeps the lattices off the points that other calls take
_ON_LATTICE = 1e-4  # of the spacing
_BRIEF = 8 * _LATTICES[0][0]  # a stay at one value that is so short is a flip


def flicker_checks(target: Target) -> Floats:
    """The t beside narrow steps between flat stretches, as long as too few have been called."""
    reconstruction = target.reconstruction
    t, called = reconstruction.t, np.append(reconstruction.t, reconstruction.outliers)
    steps = [(t[it.first], t[it.last]) for it in target.jumps if _is_between_flats(it, reconstruction.y)]
    for spacing, count in _LATTICES if steps else ():
        places = called / spacing - _OFFSET
        taken = np.round(places[np.abs(places - np.round(places)) < _ON_LATTICE])
        gaps = [np.array(step) / spacing - _OFFSET for step in steps if step[1] - step[0] < spacing]
        beside = [
            place
            for distance in range(count // 2)
            for low, high in gaps
            for place in (math.floor(low) - distance, math.ceil(high) + distance)
            if place not in taken and t[0] < (place + _OFFSET) * spacing < t[-1]
        ]
        if beside := beside[: max(count - len(taken), 0)]:
            return (np.array(beside) + _OFFSET) * spacing
    return np.empty(0)


def _is_between_flats(jump: Jump, y: Floats) -> bool:
    """Whether each side's value was seen more than once, and no third one lies between them."""
    return jump.last == jump.first + 1 and all(
        np.count_nonzero(y == y[side]) > 1 for side in (jump.first, jump.last)
    )


def has_flipped(t: Floats, y: Floats) -> bool:
    """Whether the values step from one level to another, back and forth again, with a brief stay between."""
    order = np.argsort(t, kind="stable")
    t, y = t[order], y[order]
    ends = np.flatnonzero(np.diff(y))  # of the runs of equal values, but for the last
    levels = np.append(y[ends], y[-1])
    is_brief = t[ends[1:] + 1] - t[ends[:-1]] < _BRIEF
    returns = levels[2:] == levels[:-2]
    return bool((returns[:-1] & returns[1:] & (is_brief[:-1] | is_brief[1:])).any())
