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
from polyquery.fitting.specification import Specification

# A gap holds a jump if it is this many times steeper than both neighbours, which no cusp or root is.
_STEEPER = 40.0
_ABOVE_ROUNDING = 1e3  # the least height of a jump or depth of a kink, in units of rounding
# A number in a jump's gap is tried if a gap so narrow holds one with so few digits only by this chance.
_BY_CHANCE = 0.1
BESIDE = 1.5  # how far from such a number the second call goes, in units of the finest gap
# A sample is a kink if the stand-in bends there by this many times its error. The slopes on both sides are
# measured over this part of the nearer gap.
_BEND, _STEP = 30.0, 1e-2
_NEARLY_POINTED = 1e-9  # a rounded cusp that is narrower than this is a kink


class Jump(NamedTuple):
    """A jump between two samples. One more sample may lie on it, as 0 does for the sign function."""

    first: int  # the places of the two among the samples
    last: int
    low: float  # their x
    high: float
    place: float  # the first x that is taken to lie beyond the jump
    height: float
    is_pinned: bool  # whether no call could come nearer to it
    wanted: tuple[float, ...]  # calls that would test a guess at its place


def find_jumps(reconstruction: Reconstruction, x: Floats, suspects: Sequence[float]) -> list[Jump]:
    """`x` is that of each sample. The `suspects` are the likeliest places, such as the user's breaks."""
    t, rises, jumps = reconstruction.t, np.diff(reconstruction.y), list[Jump]()
    slopes = np.pad(np.abs(rises) / np.diff(t), 1)
    noise = NOISE_DEVIATIONS * reconstruction.noise.in_pieces + _ABOVE_ROUNDING * reconstruction.rounding
    # A smooth stand-in explains a steep gap, unless that is only some floats wide.
    is_narrowest = np.diff(t) < 4 * finest_gap(reconstruction.spec.interval)
    is_open = (np.abs(rises) > noise[1:-1]) & (is_narrowest | ~reconstruction.stand_in.is_global[1:-1])
    for span in (2, 1) if len(t) > 3 else ():
        around = sliding_window_view(slopes, span + 2)
        is_steep = around[:, 1:-1].min(axis=1) > _STEEPER * around[:, [0, -1]].max(axis=1)
        is_steep &= sliding_window_view(is_open, span).all(axis=1)
        is_steep &= np.ptp(sliding_window_view(np.sign(rises), span), axis=1) == 0  # or it is a spike
        for first in np.flatnonzero(is_steep).tolist():
            jumps.append(_jump(reconstruction, x, first, first + span, suspects))
            is_open[first : first + span] = False
    return sorted(jumps)


def _jump(
    reconstruction: Reconstruction, x: Floats, first: int, last: int, suspects: Sequence[float]
) -> Jump:
    """Jumps favour round numbers. Two calls test one, where bisection would take fifty."""
    interval, low, high = reconstruction.spec.interval, float(x[first]), float(x[last])
    finest, middle = finest_gap(interval) * interval.radius, low / 2 + high / 2
    inner = x[first + 1 : last].tolist()
    guesses = [*suspects, *interval, *inner, _round_number(reconstruction.spec, middle, high - low)]
    # A call may miss its point by rounding.
    guess = next((it for it in guesses if low - finest / 2 <= it <= high + finest / 2), None)
    place, wanted = middle, list[float]()
    if guess is not None:
        is_called = np.abs(x - guess).min() < finest
        wanted = [guess - BESIDE * finest, guess + BESIDE * finest] if is_called else [guess]
        # If the call at the guess is still on the near side, as for "up to 200", the next float is the place.
        place = min(max(guess, math.nextafter(low, high)), high)
        if guess in interval or (guess in suspects and low != guess):
            place = guess
    return Jump(
        first,
        last,
        min(low, place),
        max(high, place),
        place,
        abs(float(reconstruction.y[last] - reconstruction.y[first])),
        bool(np.diff(x[first : last + 1]).max() < 4 * finest),
        tuple(it for it in wanted if low < it < high),
    )


def _round_number(spec: Specification, middle: float, width: float) -> float:
    """The place nearest to a gap's middle whose x has so few digits that it would seldom lie in the gap."""
    x = spec.users_x(middle)
    log_width = math.log10(width) + (math.log10(x) if spec.is_in_logarithm else 0)
    x = round(x, math.floor(math.log10(_BY_CHANCE) - log_width)) + 0.0
    if not spec.is_in_logarithm:
        return x
    return float(np.log(x)) if x > 0 else -math.inf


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
