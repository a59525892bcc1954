"""Recognising values that are rounded to whole multiples of a step, as by a converter or a printed table."""

from __future__ import annotations

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.active.strategies.adaptive.noise import LEAST_STEPS

_LEAST_VALUES = 10  # fewer distinct values may lie on a lattice by chance
# The least difference is tried as up to this many steps. Finer rounding is as good as any other noise.
_DIVISORS = np.arange(1, 257)
# A difference is a whole number of steps if it is within this fraction of a step of one.
_WHOLE = 1e-3


def rounding_step(y: Floats) -> float:
    """The largest step of which all differences between the values are multiples, or 0 if there is none.

    The values have a largest size of 1.
    """
    differences = np.sort(np.diff(np.unique(y)))
    if len(differences) + 1 < _LEAST_VALUES:
        return 0.0
    steps = differences[0] / _DIVISORS
    steps = steps[steps * _WHOLE > EPS]
    for some in (differences[:_LEAST_VALUES], differences):  # the first few rule out nearly all
        counts = some / steps[:, None]
        steps = steps[(np.abs(counts - np.round(counts)) <= _WHOLE).all(axis=1)]
    return float(steps[0]) if len(steps) and steps[0] * LEAST_STEPS <= np.ptp(y) else 0.0
