"""Telling noise and outliers from features of the function.

A *close pair* is two samples that lie far closer together than their neighbours. Noise makes them differ as
much as any two samples, while an oscillation that is too fast for the other samples hardly separates them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polyquery._types import Floats, Indices, Mask
from polyquery.active.strategies.adaptive.interpolant import ROUNDING

_ORDERS = (2, 3, 4, 6, 8, 10, 12)
_LEAST_WINDOWS = 8
_MOST_WINDOWS = 512
MEDIAN_OF_HALF_NORMAL = 0.6745
# The spacing at which a close pair is placed, as a fraction of the gap before it.
PAIR_SPACING = 1e-3
PAIRS_NEEDED = 3
# A sample is isolated if its distance from its neighbours' chord is this many times the chord's likely error.
_ISOLATED = 30.0
LEAST_STEPS = 20  # of rounding. Fewer are a staircase that can be resolved.


class Noise(NamedTuple):
    """The standard deviation, or 0, and whether close pairs have ruled out a fast oscillation."""

    level: float = 0.0
    is_confirmed: bool = False


def estimate_noise(t: Floats, y: Floats) -> Noise:
    """Look for a plateau in the differences, as Moré and Wild (2011) do on an even grid.

    Scaled so that white noise keeps its size, the differences of a smooth function fall with their order and
    with the width of their window. Those of noise depend on neither.
    """
    is_paired = close_pairs(t)
    plain = _without_outliers(t[~is_paired], y[~is_paired])
    orders = [order for order in _ORDERS if len(plain[0]) - order >= _LEAST_WINDOWS]
    if len(orders) < 2:
        return Noise()
    windows = [
        np.abs(differences(*plain, order, slice(None, None, len(t) // _MOST_WINDOWS + 1))) for order in orders
    ]
    medians = np.array([np.median(sizes) for sizes in windows])
    best = int(np.argmax(medians <= 1.5 * medians.min()))
    beside = np.delete(medians[max(best - 1, 0) : best + 2], min(best, 1))
    is_flat = beside.min() < 4 * medians[best]
    is_even = np.quantile(windows[best], 0.25) > 0.1 * medians[best]
    if medians[best] <= ROUNDING or not (is_flat and is_even):
        return Noise()
    # A window around a close pair mostly measures the difference within it, which only noise keeps large.
    starts = np.clip(np.flatnonzero(is_paired) - orders[best] // 2 - 1, 0, len(t) - orders[best] - 1)
    is_tested = len(starts) >= PAIRS_NEEDED
    beside = windows[best][
        np.minimum(starts * len(windows[best]) // (len(t) - orders[best]), len(windows[best]) - 1)
    ]
    ratios = np.abs(differences(t, y, orders[best], starts)) / np.maximum(beside, medians[best])
    ratios[is_tied(y, np.flatnonzero(is_paired))] = 1
    if is_tested and np.quantile(ratios, 0.7) < 1 / 10:
        return Noise()
    return Noise(float(medians[best] / MEDIAN_OF_HALF_NORMAL), is_tested)


def close_pairs(t: Floats) -> Mask:
    """Mark the second point of each close pair."""
    gaps = np.diff(t)
    return np.concatenate([[False, False], gaps[1:] < 8 * PAIR_SPACING * gaps[:-1]])[: len(t)]


def is_tied(y: Floats, pairs: Indices) -> Mask:
    """Whether each close pair has one value though f changes around it, which shows that f is rounded."""
    around = y[np.clip(pairs[:, None] + [-2, 1], 0, len(y) - 1)]
    return (y[pairs] == y[pairs - 1]) & (around != y[pairs, None]).all(axis=1)


def differences(t: Floats, y: Floats, order: int, starts: slice | Indices) -> Floats:
    """The divided differences from these samples on, scaled so that white noise keeps its size."""
    points, values = sliding_window_view(t, order + 1)[starts], sliding_window_view(y, order + 1)[starts]
    points = (points - points[:, :1]) / (points[:, -1:] - points[:, :1])
    weights = 1 / np.prod(points[:, :, None] - points[:, None, :] + np.eye(order + 1), axis=2)
    weights /= np.abs(weights).max(axis=1, keepdims=True)
    return np.sum(weights * values, axis=1) / np.linalg.norm(weights, axis=1)


def isolated(t: Floats, y: Floats, noise: float, neighbours: tuple[int, ...] = (-2, -1, 1, 2)) -> Mask:
    """The samples that stand far off a curve on which four of their neighbours agree."""
    found = np.zeros(len(t), bool)
    inner = np.arange(max(-neighbours[0], 0), len(t) - max(neighbours[-1], 0))
    index = inner + np.array(neighbours)[:, None]
    (a, b, c, d), (at_a, at_b, at_c, at_d), x = t[index], y[index], t[inner]
    slope = (at_c - at_b) / (c - b)
    bends = np.abs(slope - (at_b - at_a) / (b - a)) / (c - a) + np.abs((at_d - at_c) / (d - c) - slope) / (
        d - b
    )
    threshold = _ISOLATED * bends * (c - b) ** 2 / 4 + 8 * noise + 100 * ROUNDING
    found[inner] = np.abs(y[inner] - at_b - slope * (x - b)) > threshold
    return found


def _without_outliers(t: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Drop the isolated samples. Outliers may be adjacent, so a second pass skips one neighbour at a time."""
    for choices in [[(-2, -1, 1, 2)], [(-2, -1, 2, 3), (-3, -2, 1, 2), (-3, -1, 1, 2), (-2, -1, 1, 3)]]:
        kept = ~np.any([isolated(t, y, 0.0, neighbours) for neighbours in choices], axis=0)
        t, y = t[kept], y[kept]
    return t, y
