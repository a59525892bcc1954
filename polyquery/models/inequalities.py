"""Inequalities that hold at every point of an interval, and the search for where they fail.

The interval is cut into cells, each so short that a Chebyshev series of few terms has the function on it to
rounding. Most cells are cleared by a bound on that series. In the others, the least value is at an end or at
a root of its derivative. So no violation is missed, however narrow.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev

from polyquery._types import Floats, Indices
from polyquery.regression.constrained import Cuts

# A cell holds at most about one wave, whose series reaches rounding with this many terms.
MOST_TERMS = 22
_NEGLIGIBLE = 1e-14  # of its largest term, the terms that are cut off a series
_GRID = np.linspace(math.pi, 0, 65)  # of angles, on which a series is bounded
_SPREAD = np.array([-1.0, -0.5, 0.0, 0.5, 1.0])
# Cuts all across a dip make the next one some 60 times shallower, where one at its bottom gains 4.
_ACROSS = np.linspace(-1, 1, 9)


@dataclass(frozen=True, eq=False)
class AtPoints:
    """Finitely many inequalities, of which the worst are handed out."""

    cuts: Cuts
    limits_values: bool = False

    def spread(self) -> Cuts:
        return self.cuts.take(np.arange(0, len(self.cuts.floors), len(self.cuts.floors) // 64 + 1))

    def violated(self, coefficients: Floats, doubts: Floats) -> Cuts:
        slack = self.cuts.slack(coefficients) + np.abs(self.cuts.rows) @ doubts
        worst = np.argsort(slack)[: 4 * len(coefficients)]
        return self.cuts.take(worst[slack[worst] < 0])


@dataclass(frozen=True, eq=False)
class Everywhere:
    """One inequality for each x from `lows` to `highs`, which are the ends of the cells."""

    at: Callable[[Floats], Cuts]
    lows: Floats
    highs: Floats
    terms: int  # of the series on a cell
    limits_values: bool

    def _x(self, cells: Indices | slice, t: Floats) -> Floats:
        """A row for each cell, from points of [-1, 1]."""
        low, high = self.lows[cells, None], self.highs[cells, None]
        return np.clip(low * ((1 - t) / 2) + high * ((1 + t) / 2), low, high).ravel()

    @cached_property
    def _sampled(self) -> tuple[Cuts, Floats]:
        cuts = self.at(self._x(slice(None), chebyshev.chebpts1(self.terms)))
        return cuts, np.abs(cuts.rows)

    def spread(self) -> Cuts:
        return self.at(np.unique(self._x(slice(None), _SPREAD)))

    def violated(self, coefficients: Floats, doubts: Floats) -> Cuts:
        (sampled, sizes), (to_series, on_grid, sagging) = self._sampled, _transforms(self.terms)
        series = sampled.slack(coefficients).reshape(-1, self.terms) @ to_series
        excused = (sizes @ doubts).reshape(-1, self.terms).min(axis=1)
        cells = np.flatnonzero((series @ on_grid).min(axis=1) - np.abs(series) @ sagging < -excused)
        dips = np.array([_dip(series[cell]) for cell in cells]).reshape(-1, 2)
        bottoms = self.at(self._x(cells, dips[:, :1]))
        is_deep = bottoms.slack(coefficients) < -np.abs(bottoms.rows) @ doubts
        t = dips[is_deep, :1] + dips[is_deep, 1:] * _ACROSS
        return self.at(np.unique(self._x(cells[is_deep], t)))


@cache
def _transforms(terms: int) -> tuple[Floats, Floats, Floats]:
    """From values to a series, from that to the grid, and how far each term can sag between its points."""
    to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(terms), terms - 1)).T
    orders = np.arange(terms)
    return to_series, np.cos(np.outer(orders, _GRID)), (orders * (_GRID[1] - _GRID[0])) ** 2 / 8


def _dip(series: Floats) -> tuple[float, float]:
    """Where on [-1, 1] a series is least, and about how far from there it comes back to 0."""
    series = series / (np.abs(series).max() or 1.0)
    slope = chebyshev.chebtrim(series @ _derivative(len(series)), _NEGLIGIBLE)
    t = np.append(np.clip(chebyshev.chebroots(slope).real, -1, 1), [-1, 1])
    terms = np.cos(np.outer(np.arccos(t), np.arange(len(series))))
    least = int((terms @ series).argmin())
    depth, derivative = max(-terms[least] @ series, 0.0), _derivative(len(series))
    rise, bend = abs(series @ derivative @ terms[least]), abs(series @ derivative @ derivative @ terms[least])
    return float(t[least]), min(2 * depth / (rise + math.sqrt(rise**2 + 2 * bend * depth) or 1.0), 1.0)


@cache
def _derivative(terms: int) -> Floats:
    """The matrix that takes a series, as a row, to that of its derivative."""
    return np.pad(chebyshev.chebder(np.eye(terms)), ((0, int(terms > 1)), (0, 0))).T
