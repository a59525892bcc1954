"""Calls that test a stand-in which seems accurate enough, before sampling stops.

An error estimate says what the samples suggest. The checks go where the samples cannot confirm it: into
long stretches that have no sample off the grid, and into gaps whose estimate stands out and has not yet
been seen to hold. The trace that a narrow peak leaves in one sample is small, and is found in that way.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polyquery._types import Floats, Indices, Mask
from polyquery.active.strategies.adaptive.aliasing import OFF_GRID, is_on_grid
from polyquery.active.strategies.adaptive.interpolant import ROUNDING, interpolate
from polyquery.active.strategies.adaptive.reconstruction import NOISE_DEVIATIONS, Reconstruction
from polyquery.active.strategies.protocol import Evidence

# The last calls of any run that stops early are this many, at points off every grid, so that a function
# cannot pass for a simpler one by aliasing. They are taken in turn from a fixed sequence.
LAST_CHECKS = 2
_CHECK_POINTS = 1.9 * ((np.arange(1, 257) * (math.sqrt(5) - 1) / 2 + 0.1) % 1 - 0.5)
# Each wide gap needs a sample off the grid within this many gaps. It is wide from this part of the widest on.
_OFF_GRID_REACH, _WIDE = 4, 0.4
# An estimate stands out if it is this many times the least within this many gaps on either side.
_STANDS_OUT, _SURROUNDINGS = 100.0, 4
# An estimate above this fraction of the accuracy that is needed would matter if it were much too low.
_NEAR_TARGET = 0.1
# An estimate has held if the call missed the prediction by no more than this multiple of it.
_HELD = 2.0
# A prediction is rebuilt from this many earlier samples on each side, which is all that a local series uses.
_NEIGHBOURS = 16
# A check of an outlier goes this fraction of the gap away from it.
_BESIDE = 1 / 32
# Smaller estimates are magnified rounding, and narrower gaps are not searched for a feature.
_LEAST_ESTIMATE, _NARROWEST = 1e3 * ROUNDING, 1e-4


def last_checks(reconstruction: Reconstruction, evidence: Evidence) -> list[float]:
    """The points of the fixed sequence that are still needed."""
    points = _CHECK_POINTS[reconstruction.is_included(_CHECK_POINTS)]
    x = reconstruction.spec.interval.from_unit(points)
    passed = int(np.cumprod(np.isin(evidence.x[::-1][:LAST_CHECKS], x)).sum())
    wanted = max(LAST_CHECKS - passed - int(np.isin(evidence.pending, x).sum()), 0)
    return points[~np.isin(x, evidence.taken)][:wanted].tolist()


def local_checks(reconstruction: Reconstruction, target: float, first_round: int) -> Floats:
    """A point in each gap that needs a check. The first `first_round` samples checked nothing."""
    t = reconstruction.t
    doubted = [
        gap
        for gap in _standing_out(reconstruction, target).tolist()
        if not _has_held(reconstruction, gap, first_round)
    ]
    gaps = np.union1d(doubted, _bare_stretches(reconstruction)).astype(int)
    # In a gap where a call has failed, the next would most likely fail too.
    gaps = gaps[np.diff(np.searchsorted(reconstruction.edges, t))[gaps] == 1]
    return np.append(t[gaps] + OFF_GRID * np.diff(t)[gaps], _beside_outliers(reconstruction))


def _beside_outliers(reconstruction: Reconstruction) -> Floats:
    """A point close to each outlier that has no close neighbour, since it may be the tip of a peak."""
    edges, outliers = reconstruction.edges, reconstruction.outliers
    places = np.searchsorted(edges, outliers).clip(1, len(edges) - 2)
    before, after = outliers - edges[places - 1], edges[places + 1] - outliers
    is_alone = np.minimum(before, after) > np.maximum(2 * _BESIDE * np.maximum(before, after), _NARROWEST)
    return (outliers + _BESIDE * after)[is_alone]


def _bare_stretches(reconstruction: Reconstruction) -> list[int]:
    """The widest gap of each stretch in which only local series on a grid speak for the function."""
    if reconstruction.noise.common.level:
        return []
    widths = np.diff(reconstruction.t)
    is_bare = is_on_grid(reconstruction.t, _OFF_GRID_REACH) & ~reconstruction.stand_in.is_global[1:-1]
    widths, chosen = widths * is_bare * (widths >= _WIDE * widths.max()), []
    while widths.any():
        chosen.append(gap := int(widths.argmax()))
        widths[max(gap - _OFF_GRID_REACH, 0) : gap + _OFF_GRID_REACH + 1] = 0
    return chosen


def _standing_out(reconstruction: Reconstruction, target: float) -> Indices:
    """The gaps at and beside a peak of the error estimate that is sharp, or is near the target."""
    t, stand_in = reconstruction.t, reconstruction.stand_in
    errors = stand_in.errors[1:-1]
    around = sliding_window_view(np.pad(errors, _SURROUNDINGS, mode="edge"), 2 * _SURROUNDINGS + 1)
    is_sharp = errors > _STANDS_OUT * around.min(axis=1)
    is_large = errors * reconstruction.error_weight(t[:-1], t[1:]) > _NEAR_TARGET * target
    is_peak = (errors >= around.max(axis=1)) & (is_sharp | is_large & ~stand_in.is_global[1:-1])
    is_real = errors > np.maximum(_LEAST_ESTIMATE, NOISE_DEVIATIONS * reconstruction.noise.in_pieces[1:-1])
    return np.flatnonzero(_with_neighbours(is_peak) & is_real & (np.diff(t) > _NARROWEST))


def _with_neighbours(marked: Mask) -> Mask:
    padded = np.pad(marked, 1)
    return padded[:-2] | marked | padded[2:]


def _has_held(reconstruction: Reconstruction, gap: int, first_round: int) -> bool:
    """Whether earlier samples predicted the call that made this gap as well as they claimed to."""
    t, y, arrival = reconstruction.t, reconstruction.y, reconstruction.arrival
    newer = gap + int(arrival[gap + 1] > arrival[gap])
    earlier = np.flatnonzero(arrival < arrival[newer])
    if len(earlier) < max(first_round, 2):
        return False
    middle = np.searchsorted(earlier, newer)
    earlier = earlier[max(middle - _NEIGHBOURS, 0) : middle + _NEIGHBOURS]
    ends = (min(t[earlier[0]], t[newer]), max(t[earlier[-1]], t[newer]))
    before, point = interpolate(t[earlier], y[earlier], ends, len(earlier)), t[[newer]]
    allowed = _HELD * before.errors[before.piece(point)] + _LEAST_ESTIMATE
    return bool(abs(before(point) - y[newer])[0] <= allowed[0])
