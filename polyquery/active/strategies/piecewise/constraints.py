"""Whether any pieces meet the constraints, which must be known before the breaks are."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats
from polyquery.fitting.feasibility import feasible
from polyquery.fitting.specification import Specification
from polyquery.regression.spline_basis import MAX_DEGREE

_SPARE_DEGREES = 7  # beyond the least, where the degree is open
_PIECES_A_GAP = 4  # between two pinned points, where the count is open


def roomy_degree(spec: Specification) -> int:
    assert spec.pieces is not None
    if spec.highest_degree is not None:
        return spec.highest_degree
    return min(max(spec.pieces.least_degree + _SPARE_DEGREES, spec.least_degree), MAX_DEGREE)


def roomy_breaks(spec: Specification, count: int | None = None) -> Floats:
    """Unless they are given, they share the pinned points evenly among the pieces."""
    assert spec.pieces is not None
    if spec.pieces.breaks is not None:
        return np.array(spec.pieces.breaks)
    pins = np.union1d(np.clip(spec.constraints.points, *spec.interval), spec.interval)
    count = count or spec.pieces.count or _PIECES_A_GAP * (len(pins) - 1)
    return np.interp(np.linspace(0, len(pins) - 1, count + 1)[1:-1], np.arange(len(pins)), pins)


def require_obeyable(spec: Specification) -> None:
    """Where the best breaks cannot meet the constraints, the roomy ones serve. So they must."""
    assert spec.pieces is not None
    if spec.constraints and spec.pieces.breaks is None:
        breaks, degree = roomy_breaks(spec), roomy_degree(spec)
        continuity = min(degree - 1, 0) if spec.pieces.continuity is None else spec.pieces.continuity
        feasible(spec.with_breaks(breaks, degree, continuity))
