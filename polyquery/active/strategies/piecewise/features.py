"""The jumps and kinks that the calls have shown, and the calls that pin a jump down."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polyquery._types import Floats
from polyquery.active.strategies.adaptive.gaps import finest_gap
from polyquery.active.strategies.adaptive.interpolant import ROUNDING
from polyquery.active.strategies.adaptive.reconstruction import NOISE_DEVIATIONS, Reconstruction

# A gap holds a jump if it is this many times steeper than both neighbours, which no cusp or root is.
_STEEPER = 40.0
_ABOVE_ROUNDING = 1e3  # the least height of a jump or depth of a kink, in units of rounding
# A number in a jump's gap is tried if a gap so narrow holds one with so few digits only by this chance.
_BY_CHANCE = 0.1
# A sample is a kink if the stand-in bends there by this many times its error. The slopes on both sides are
# measured over this part of the nearer gap.
_BEND, _STEP = 30.0, 1e-2
_NEARLY_POINTED = 1e-9  # a rounded cusp that is narrower than this is a kink


class Jump(NamedTuple):
    """It lies between two samples. One more may lie on it, as 0 does for the sign function."""

    first: int  # the places of the two among the samples
    last: int
    low: float  # their x
    high: float
    place: float  # the first x that is taken to lie beyond the jump
    height: float
    is_pinned: bool  # whether no call could come nearer to it


def find_jumps(reconstruction: Reconstruction, x: Floats, suspects: Sequence[float]) -> list[Jump]:
    """`x` is that of each sample. A jump is put at one of the `suspects`, or else at a round number."""
    t, y, finest = reconstruction.t, reconstruction.y, finest_gap(reconstruction.spec.interval)
    rises, jumps = np.diff(y), list[Jump]()
    slopes = np.pad(np.abs(rises) / np.diff(t), 1)
    noise = NOISE_DEVIATIONS * reconstruction.noise.in_pieces + _ABOVE_ROUNDING * reconstruction.rounding
    is_tall, is_free = np.abs(rises) > noise[1:-1], ~reconstruction.stand_in.is_global[1:-1]
    for span in (1, 2)[: max(len(t) - 2, 0)]:
        around = sliding_window_view(slopes, span + 2)
        is_steep = around[:, 1:-1].min(axis=1) > _STEEPER * around[:, [0, -1]].max(axis=1)
        is_steep &= sliding_window_view(is_tall & is_free, span).all(axis=1)
        for first in np.flatnonzero(is_steep).tolist():
            last = first + span
            if span > 1 and rises[first] * rises[first + 1] < 0:  # a spike
                continue
            low, high = float(x[first]), float(x[last])
            place = float(x[first + 1]) if span > 1 else _likeliest(low, high, suspects)
            is_pinned = bool(np.diff(t[first : last + 1]).max() < 4 * finest)
            place = max(place, math.nextafter(low, high))
            jumps.append(Jump(first, last, low, high, place, abs(float(y[last] - y[first])), is_pinned))
            is_free[first:last] = False
    return sorted(jumps)


def pinning_calls(jump: Jump, x: Floats, suspects: Sequence[float], step: float) -> list[float]:
    """Jumps favour round numbers. Two calls test one, where bisection would take fifty."""
    if jump.is_pinned:
        return []
    if jump.last - jump.first > 1:
        return [jump.place - step, jump.place + step]
    if (guess := _suspect(jump.low, jump.high, suspects)) is None:
        return []
    return [guess + step if guess == x[jump.first] else guess - step if guess == x[jump.last] else guess]


def _likeliest(low: float, high: float, suspects: Sequence[float]) -> float:
    guess = _suspect(low, high, suspects)
    return low / 2 + high / 2 if guess is None else guess


def _suspect(low: float, high: float, suspects: Sequence[float]) -> float | None:
    for suspect in suspects:
        if low <= suspect <= high:
            return suspect
    digits = math.floor(-math.log10(high - low) + math.log10(_BY_CHANCE))
    number = round(low / 2 + high / 2, digits) + 0.0
    return number if low <= number <= high else None


def find_kinks(reconstruction: Reconstruction) -> Floats:
    """The t at which the stand-in is continuous, but not smooth."""
    stand_in, t = reconstruction.stand_in, reconstruction.t
    inferred = stand_in.interpolant.kinks[~stand_in.uses_rival]
    found = [inferred[~np.isnan(inferred)], _bent_samples(reconstruction)]
    if stand_in.rival is not None:
        points = stand_in.rival.form.singularities
        places = points.real[(np.abs(points.imag) < _NEARLY_POINTED) & (t[0] < points.real)]
        places = places[places < t[-1]]
        found.append(places[np.convolve(stand_in.uses_rival, [1, 1, 1], "same")[stand_in.piece(places)] > 0])
    return np.unique(np.concatenate(found))


def _bent_samples(reconstruction: Reconstruction) -> Floats:
    """A kink right on a sample lies in no gap. Its bend does not shrink with the step, as a curve's does."""
    stand_in, t, widths = reconstruction.stand_in, reconstruction.t[1:-1], np.diff(reconstruction.t)
    steps = _STEP * np.minimum(widths[:-1], widths[1:])
    values = stand_in((t + np.outer([-2, -1, 1, 2], steps)).ravel()).reshape(4, -1)
    far, near = (values[side] + values[-1 - side] - 2 * reconstruction.y[1:-1] for side in (0, 1))
    bends = np.abs(4 * near - far) / 2
    errors = stand_in.errors + NOISE_DEVIATIONS * reconstruction.noise.in_pieces
    is_bent = bends > _BEND * _STEP * np.maximum(errors[1:-2], errors[2:-1]) + _ABOVE_ROUNDING * ROUNDING
    return t[is_bent & (np.abs(far) < 2.5 * np.abs(near))]
