"""What f does beside an end at which it failed, judged by the three samples nearest to that end.

They are matched by a power of the distance from the end, or in the limit by its logarithm. A positive power
settles on a value, and says how far off that still is. Any other grows without bound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats

# Each call towards a failed end leaves this fraction of the distance.
CLOSING_IN = 1 / 16
# The exponent is believed only this near the end. Farther off, a smooth part can hide a singular one.
_NEAR = 1e-5
# An exponent below this cannot be told from that of a logarithm.
_LEAST_EXPONENT = 0.01
# The end is regular, as that of sin(x)/x, if a polynomial reaches it to this fraction of the last change.
_REGULAR = 1e-3


class FailedEnd(NamedTuple):
    """An end at which f failed and may be singular."""

    end: float  # -1 or 1
    nearest: int  # the index of the sample that is nearest to it
    remainder: float  # how much f may yet change beyond that sample, in the norm; it is finite
    is_unbounded: bool  # whether the norm of f seems to be infinite


def failed_end(end: float, t: Floats, y: Floats, p: float, error: float, noise: float) -> FailedEnd | None:
    """`error` is that of a polynomial continued to the end. Changes up to `noise` mean nothing."""
    nearest = np.arange(3) if end < 0 else len(t) - 1 - np.arange(3)
    logs, changes = np.log(np.abs(t[nearest] - end)), np.diff(y[nearest])
    if abs(changes[0]) <= noise or error <= _REGULAR * abs(changes[0]):
        return None
    slopes = changes / np.diff(logs)  # by the logarithm of the distance
    is_steady, is_near = np.sign(slopes[0]) == np.sign(slopes[1]), logs[0] < math.log(_NEAR)
    exponent = 2 * math.log(slopes[1] / slopes[0]) / (logs[2] - logs[0]) if is_steady else 0.0
    exponent = exponent if is_near else min(exponent, 0.0)
    slope = abs(slopes[0]) * math.exp(-exponent * (logs[1] - logs[0]) / 2)
    decay = exponent + 1 / p  # of the p-th root of the loss, with the logarithm of the distance
    is_unbounded = bool(is_steady and is_near and decay < min(_LEAST_EXPONENT, 0.5 / p or 1))
    return FailedEnd(end, int(nearest[0]), float(slope / max(decay, _LEAST_EXPONENT)), is_unbounded)
