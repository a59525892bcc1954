"""The last step: a fit that meets its inequalities to its own rounding, and keeps its values within limits.

Where a free fit soars between the rows, its rounding is far larger than that of the constrained one, and
hides violations from the solvers. The moves that mend those are too short to matter to the loss.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.regression.constrained.conditions import Conditions, InfeasibleError
from polyquery.regression.constrained.region import Region
from polyquery.regression.constrained.subspace import Subspace

EASES = (1.0, 1e3)  # of rounding. A region without an interior may seem empty under the first.
_MAX_SETTLINGS = 8
_LARGEST_NUDGE = 1e-11  # of the values, by which a fit is moved to keep them clear of their limits


def is_outside(conditions: Conditions, around: Subspace, size: float) -> bool:
    """Whether the origin is. `size` is about that of the values at the rows."""
    return len(Region(conditions, around, size).violated(np.zeros(around.directions.shape[1])).floors) > 0


def settled(conditions: Conditions, around: Subspace, size: float, rows: int) -> Floats:
    """The allowed point nearest to the origin: on the rows or, if float64 fails there, on the domain."""
    for ease in EASES:
        with suppress(InfeasibleError):
            return _settled(conditions, around, size, ease)
    balanced = around.directions @ Region(conditions, around, size).balance(rows)
    return _settled(conditions, replace(around, directions=balanced), size, EASES[-1])


def _settled(conditions: Conditions, around: Subspace, size: float, ease: float) -> Floats:
    for _ in range(_MAX_SETTLINGS):
        region = Region(conditions, around, size, ease)
        if not (move := region.repaired(np.zeros(around.directions.shape[1]))).any():
            break
        around = replace(around, origin=around.at(move))
    else:
        raise InfeasibleError
    cleared = around.at(region.cleared())
    before, after = conditions.values_of(around.origin), conditions.values_of(cleared)
    is_nudge = np.abs(after - before).max() <= _LARGEST_NUDGE * max(np.abs(before).max(), size)
    return cleared if is_nudge else around.origin
