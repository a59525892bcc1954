"""Noise whose size varies over the domain, or that only a part of the domain has.

A stretch is *rough* where the differences in a moving window stop falling with their order. So is a
stretch with detail that is not yet resolved, so it counts as noisy only once close pairs in it confirm that.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polyquery._types import Floats, Mask
from polyquery.active.strategies.adaptive.interpolant import ROUNDING
from polyquery.active.strategies.adaptive.noise import (
    LEAST_STEPS,
    MEDIAN_OF_HALF_NORMAL,
    PAIRS_NEEDED,
    close_pairs,
    differences,
    is_tied,
)

_ORDERS = (4, 6, 8)
# One kink spoils at most half of a window of this many differences, and so leaves their median alone.
_WINDOW = 15
_LEAST_SAMPLES = 32
_JUMP = 40.0  # times the changes beside it
# Differences have stopped falling if two more orders gain less than this factor.
_FLAT = 2.5
# Those of noise change sign five times in six. Those of a singularity, which are flat too, keep theirs.
_ALTERNATING = 0.55
# A close pair speaks for the samples up to this many places from it.
_REACH = 16
# A pair confirms a level if it differs by this fraction of it, as nine in ten do under normal noise.
_CONFIRMING = 0.1


class LocalNoise(NamedTuple):
    """Each array has an entry for each sample."""

    ceiling: Floats  # the most that the standard deviation can be, whether or not the stretch is rough
    is_confirmed: Mask  # the ceiling is the level of noise
    is_untested: Mask  # it is rough, and has too few close pairs to tell why


def local_noise(t: Floats, y: Floats) -> LocalNoise:
    is_paired, nowhere = close_pairs(t), np.zeros(len(t), bool)
    if np.sum(~is_paired) < _LEAST_SAMPLES or _is_staircase(y):
        return LocalNoise(np.full(len(t), np.inf), nowhere, nowhere)
    plain = np.cumsum(~is_paired) - 1  # for each sample, its index among those that are not paired
    ceiling, is_rough = (values[plain] for values in _roughness(t[~is_paired], y[~is_paired]))
    pairs, order = np.flatnonzero(is_paired), _ORDERS[1]
    sizes = np.abs(differences(t, y, order, np.clip(pairs - order // 2 - 1, 0, len(t) - order - 1)))
    sizes = np.where(is_tied(y, pairs), ceiling[pairs], sizes)
    is_near = np.abs(plain[:, None] - plain[pairs]) <= _REACH
    near, confirming = (
        is_near.sum(axis=1),
        np.sum(is_near & (sizes >= _CONFIRMING * ceiling[:, None]), axis=1),
    )
    is_confirmed = is_rough & (confirming >= 2) & (2 * confirming >= near)
    return LocalNoise(ceiling, is_confirmed, is_rough & ~is_confirmed & (near < PAIRS_NEEDED))


def _is_staircase(y: Floats) -> bool:
    """Whether y is level but for a few steps. Close pairs at or beside those would pass them for noise."""
    return int(np.count_nonzero(np.diff(y))) < min(LEAST_STEPS, len(y) / 2)


def _roughness(t: Floats, y: Floats) -> tuple[Floats, Mask]:
    """At each sample: the deviation that the differences around it allow, and whether it is rough."""
    y = _without_jumps(y)
    signed = [differences(t, y, order, slice(None)) for order in _ORDERS]
    low, middle, high = (np.median(_windows(np.abs(values), len(t)), axis=1) for values in signed)
    ceiling = np.minimum(np.minimum(low, middle), high) / MEDIAN_OF_HALF_NORMAL
    alternates = _windows(np.diff(np.sign(signed[1])) != 0, len(t)).mean(axis=1) >= _ALTERNATING
    is_flat = (low < _FLAT * middle) | (middle < _FLAT * high)
    is_rough = is_flat & alternates & (ceiling > ROUNDING * _windows(np.abs(y), len(t)).max(axis=1))
    # These tests are noisy themselves, so each sample follows the most of its neighbours.
    return ceiling, _windows(is_rough, len(t)).mean(axis=1) > 0.5


def _without_jumps(y: Floats) -> Floats:
    """A jump spoils more than half of a window. Steps between equal values stay: rounding makes them."""
    around = sliding_window_view(np.abs(np.pad(rises := np.diff(y), 2)), 5)[:, [0, 1, 3, 4]]
    is_jump = (np.abs(rises) > _JUMP * around.max(axis=1)) & (around.min(axis=1) > 0)
    return y - np.append(0, np.cumsum(rises * is_jump))


def _windows(values: Floats, count: int) -> Floats:
    """A window of the values for each of `count` samples, centred on it as far as the ends allow."""
    windows = sliding_window_view(values, _WINDOW)
    return windows[np.clip(np.arange(count) - (count - len(windows)) // 2, 0, len(windows) - 1)]
