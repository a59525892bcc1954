"""Where evenly spaced samples could hide an oscillation.

A wave that fits a whole number of times into each gap looks smooth on them, and halving the gaps may not
expose it. A sample *off the grid*, which divides its neighbours' gap in no simple ratio, does.
"""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats, Mask

# The golden section, which is as far from all simple ratios as a number can be.
OFF_GRID = (3 - math.sqrt(5)) / 2
# Two gaps are in a simple ratio if its binary logarithm is this near a whole number. A ratio beyond 2 to the
# second number puts the sample too near a neighbour to show anything new.
_SIMPLE, _LOPSIDED = 0.15, 3
# This many swings up and down in a row make an oscillation.
_SWINGS = 3


def is_on_grid(t: Floats, reach: int) -> Mask:
    """For each gap between samples: whether none is off the grid in it or in `reach` gaps on either side."""
    ratios = np.abs(np.diff(np.log2(np.maximum(np.diff(np.arcsin(t)), np.finfo(float).tiny))))
    is_off = (np.abs(ratios - np.round(ratios)) > _SIMPLE) & (ratios < _LOPSIDED)
    before, gaps = np.concatenate([[0, 0], np.cumsum(is_off)]), np.arange(len(t) - 1)
    return before[np.minimum(gaps + reach + 2, len(t) - 1)] == before[np.maximum(gaps - reach, 0)]


def hidden_amplitudes(t: Floats, y: Floats, noise: float) -> Floats:
    """For each gap: the amplitude of the largest wave that is seen elsewhere and could hide in it.

    A wave can hide in a gap on the grid that is wider than half its length. Swings up to `noise` are none.
    """
    turns = np.flatnonzero(np.sign(np.diff(y)[1:]) * np.sign(np.diff(y)[:-1]) < 0) + 1
    if len(turns) <= _SWINGS:
        return np.zeros(len(t) - 1)
    swings = np.lib.stride_tricks.sliding_window_view(np.abs(np.diff(y[turns])), _SWINGS).min(axis=1)
    half_lengths = (t[turns[_SWINGS:]] - t[turns[:-_SWINGS]]) / _SWINGS
    order = np.argsort(half_lengths)
    largest = np.append(0, np.maximum.accumulate((swings * (swings > noise))[order]) / 2)
    return largest[np.searchsorted(half_lengths[order], np.diff(t))] * is_on_grid(t, 1)
