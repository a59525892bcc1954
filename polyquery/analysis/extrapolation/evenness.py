"""Whether rows are spread evenly over their ranges, as moments assume where no domain was given."""

from __future__ import annotations

from collections.abc import Container, Iterable

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc

from polyquery._types import Floats, Indices

_ORDERS = np.arange(1, 5)  # of the Legendre polynomials whose means are compared with those of even rows
_PLAIN = 0.05  # the sum of their squares that matters. A mean that is 6.5% of the range off centre gives it.
_HIGHLY_SIGNIFICANT = 1e-3  # the p-value, for all columns together
_MOST_ROWS = 2000  # which are plenty to show that much
_DESIGN_LEVELS = 5  # as in a central composite design
_CENTRED = 0.05  # of the range, within which such a design has its mean at the centre


def uneven_variables(
    points: Floats, places: Iterable[int], categories: Container[int] = ()
) -> tuple[int, ...]:
    """The columns, among these, that fail Neyman's smooth test of uniformity and were not set by design."""
    thinned = points
    if len(points) > _MOST_ROWS:  # a fixed stride could fall in step with a grid
        thinned = points[np.random.default_rng(0).choice(len(points), _MOST_ROWS, replace=False)]
    departures = {j: size for j in places if (size := _departure(thinned[:, j])) > _PLAIN}
    settings = len(np.unique(thinned, axis=0)) if departures else 0  # replicates are no further evidence
    return tuple(
        j
        for j, size in departures.items()
        if chdtrc(len(_ORDERS), settings * size) * points.shape[1] < _HIGHLY_SIGNIFICANT
        and not _is_designed(*np.unique(points[:, j], return_counts=True), is_ordered=j not in categories)
    )


def _departure(column: Floats) -> float:
    """From an even spread. Equal values are spread over a step, so that even levels do not depart at all."""
    levels, counts = np.unique(column, return_counts=True)
    if len(levels) < 2:
        return 0.0
    within = (np.arange(len(column)) + 0.5 - np.repeat(counts.cumsum() - counts, counts)) / counts.repeat(
        counts
    )
    shares = (_in_range(levels).repeat(counts) * (len(levels) - 1) + within) / len(levels)
    means = legvander(2 * shares - 1, len(_ORDERS))[:, 1:].mean(axis=0)
    return float((2 * _ORDERS + 1) @ means**2)


def _is_designed(levels: Floats, counts: Indices, is_ordered: bool) -> bool:
    """Levels that recur about equally often, as in a grid of any spacing, or a few around their centre."""
    if counts.min() > 1 and 2 * counts.min() >= counts.max():
        return True
    is_centred = abs(np.average(_in_range(levels), weights=counts) - 0.5) < _CENTRED
    return is_ordered and len(levels) <= _DESIGN_LEVELS and bool(is_centred)


def _in_range(levels: Floats) -> Floats:
    """From 0 to 1. The halves keep the widest ranges from overflowing."""
    offsets = levels / 2 - levels[0] / 2
    return offsets / (offsets[-1] or 1)
