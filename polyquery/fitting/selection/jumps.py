"""The best places for breaks at which a spline may jump.

The pieces are then independent, so running sums give the loss of many at once. That is worth having, since
a search that leaves one row on the wrong side of a jump learns nothing about the others.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polyquery._types import Floats, Indices

_RIDGE = 1e-13  # of a Gram matrix's diagonal, which keeps it positive
_CANDIDATES = 100  # gaps among which all partitions are compared
_LEAST_STEP = 2e-3  # of the range of y, by which a table may be rounded
_AROUND, _STEEPER = 3, 10.0  # gaps on either side; how far a step must exceed their scatter


def has_evident_jump(x: Floats, y: Floats) -> bool:
    """Whether y steps in one gap far more than the slopes around it explain. x ascends, and never repeats."""
    if len(x) < 2 * _AROUND + 2:
        return False
    slopes, widths = (
        sliding_window_view(np.diff(y) / np.diff(x), 2 * _AROUND + 1),
        np.diff(x)[_AROUND:-_AROUND],
    )
    left, own, right = slopes[:, :_AROUND], slopes[:, _AROUND], slopes[:, -_AROUND:]
    explained = own.clip(np.minimum(left[:, -1], right[:, 0]), np.maximum(left[:, -1], right[:, 0]))
    scatter = np.maximum(np.ptp(left, axis=1), np.ptp(right, axis=1)) * widths
    least = max(float(np.median(np.abs(np.diff(y, 2)))), _LEAST_STEP * float(np.ptp(y)))
    return bool((np.abs(own - explained) * widths > _STEEPER * np.maximum(scatter, least)).any())


@dataclass(frozen=True, eq=False)
class Partitioner:
    """Rows in ascending order of u, to be cut into polynomials by least squares. A cut is a row's place."""

    u: Floats
    y: Floats
    scale: Floats
    degree: int

    def best(self, most: int, suspects: Floats) -> dict[int, Floats]:
        """The breaks for each count up to `most`, by dynamic programming. `suspects` are also tried."""
        cuts = np.unique([0, *self._candidates(), *np.searchsorted(self.u, suspects), len(self.u)])
        losses = np.full((len(cuts), len(cuts)), np.inf)
        for k, start in enumerate(cuts[:-1]):
            losses[k, k + 1 :] = self._losses(np.arange(start, len(self.u)), cuts[k + 1 :] - start)
        least, paths, found = losses[0], np.empty((len(cuts), 0), np.intp), dict[int, Floats]()
        for count in range(1, most + 1):
            last = (totals := least[:, None] + losses).argmin(axis=0)
            least, paths = totals.min(axis=0), np.column_stack([paths[last], cuts[last]])
            if least[-1] < np.inf:
                breaks = self._middles(paths[-1])
                found[count] = breaks if len(cuts) > len(self._gaps) + 1 else self.moved(breaks)
        return found

    def moved(self, breaks: Floats) -> Floats:
        """Each break in turn goes to the best gap between its neighbours."""
        cuts = np.concatenate([[0], np.searchsorted(self.u, breaks), [len(self.u)]])
        for j in range(1, len(cuts) - 1):
            start, stop = cuts[j - 1], cuts[j + 1]
            if len(gaps := self._gaps[(start < self._gaps) & (self._gaps < stop)]):
                rows = np.arange(start, stop)
                losses = self._losses(rows, gaps - start) + self._losses(rows[::-1], stop - gaps)
                cuts[j] = gaps[losses.argmin()] if losses.min() < np.inf else cuts[j]
        return self._middles(cuts[1:-1])

    @cached_property
    def _gaps(self) -> Indices:
        return np.flatnonzero(np.diff(self.u) > 0) + 1

    def _middles(self, cuts: Indices) -> Floats:
        """The rows cannot tell where in its gap a jump lies."""
        return self.u[cuts - 1] / 2 + self.u[cuts] / 2

    def _candidates(self) -> list[int]:
        """Of each stretch of gaps, that in which y steps most unlike it does in the others."""
        found = []
        for gaps in np.array_split(self._gaps, min(len(self._gaps), _CANDIDATES)):
            rises, widths = self.y[gaps] - self.y[gaps - 1], self.u[gaps] - self.u[gaps - 1]
            slope = np.median([0, *(rises / widths)])
            found.append(int(gaps[np.abs(rises - slope * widths).argmax()]))
        return found

    def _losses(self, rows: Indices, counts: Indices) -> Floats:
        """The sum of squares of the first so many rows, for each count. Infinite if they are too few."""
        u, scale, last = self.u[rows] - self.u[rows[0]], self.scale[rows], counts - 1
        powers = np.vander(u / (u[-1] or 1.0), self.degree + 1) * scale[:, None]
        b = (self.y[rows] - self.y[rows[0]]) * scale
        grams = np.cumsum(powers[:, :, None] * powers[:, None], axis=0)[last]
        moments = np.cumsum(powers * b[:, None], axis=0)[last]
        grams += (_RIDGE * grams + np.finfo(float).tiny) * np.eye(self.degree + 1)
        explained = np.einsum("ij,ij->i", moments, np.linalg.solve(grams, moments[:, :, None])[:, :, 0])
        is_determined = np.cumsum(np.diff(u, prepend=0) != 0)[last] >= self.degree
        return np.where(
            is_determined & np.isfinite(explained), np.abs(np.cumsum(b**2)[last] - explained), np.inf
        )
