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
_MOST_SPREAD = 1024
# Cuts all across a dip make the next one some 250 times shallower, where one at its bottom gains 4.
_ACROSS = np.linspace(-1, 1, 17)


@dataclass(frozen=True, eq=False)
class AtPoints:
    """Finitely many inequalities, of which the worst are handed out."""

    cuts: Cuts
    limits_values: bool = False

    def spread(self) -> Cuts:
        return self.cuts.take(np.arange(0, len(self.cuts.floors), len(self.cuts.floors) // _MOST_SPREAD + 1))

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
        if not len(cells):
            return sampled.take(cells)
        bottoms, widths = _dips(series[cells])
        x = self._x(cells, bottoms[:, None] + widths[:, None] * _ACROSS)
        cuts = self.at(x)
        is_missed = cuts.slack(coefficients) < -np.abs(cuts.rows) @ doubts
        is_deep = np.repeat(is_missed.reshape(len(cells), -1).any(axis=1), len(_ACROSS))
        return cuts.take(is_deep & (np.diff(x, prepend=np.nan) != 0))


@cache
def _transforms(terms: int) -> tuple[Floats, Floats, Floats]:
    """From values to a series, from that to the grid, and how far each term can sag between its points."""
    to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(terms), terms - 1)).T
    orders = np.arange(terms)
    return to_series, np.cos(np.outer(orders, _GRID)), (orders * (_GRID[1] - _GRID[0])) ** 2 / 8


def _dips(series: Floats) -> tuple[Floats, Floats]:
    """Where on [-1, 1] each series is least, and about how far from there it comes back to 0."""
    count, terms = series.shape
    series = series / np.maximum(np.abs(series).max(axis=1, keepdims=True), np.finfo(float).tiny)
    slopes = series @ _derivative(terms)
    stacked = np.stack([series, slopes, slopes @ _derivative(terms)], axis=2)

    def at(t: Floats) -> Floats:
        return np.moveaxis(np.cos(np.arccos(t)[..., None] * np.arange(terms)) @ stacked, 2, 0)

    t = np.hstack([np.clip(_roots(slopes), -1, 1), np.tile([-1.0, 1.0], (count, 1))])
    _, rise, bend = at(t)  # a Newton step mends a root that a small leading term has spoilt
    t = np.hstack([t, np.clip(t - rise / np.where(np.abs(bend) > _NEGLIGIBLE, bend, np.inf), -1, 1)])
    least = np.arange(count), (found := at(t))[0].argmin(axis=1)
    depth, rise, bend = np.maximum(-found[0][least], 0), np.abs(found[1][least]), np.abs(found[2][least])
    return t[least], np.minimum(2 * depth / (rise + np.sqrt(rise**2 + 2 * bend * depth) + _NEGLIGIBLE), 1)


def _roots(series: Floats) -> Floats:
    """The real parts of those of each series: the eigenvalues of its colleague matrix."""
    degree = int(np.flatnonzero(np.abs(series).max(axis=0) > _NEGLIGIBLE).max(initial=0))
    leading = np.where(np.abs(series[:, degree]) > _NEGLIGIBLE, series[:, degree], _NEGLIGIBLE)[:, None]
    if degree < 2:
        return -series[:, :degree] / leading
    matrices = np.tile((np.eye(degree, k=1) + np.eye(degree, k=-1)) / 2, (len(series), 1, 1))
    matrices[:, 0, 1] = 1
    matrices[:, -1] -= series[:, :degree] / (2 * leading)
    return np.linalg.eigvals(matrices).real


@cache
def _derivative(terms: int) -> Floats:
    """The matrix that takes a series, as a row, to that of its derivative."""
    return np.pad(chebyshev.chebder(np.eye(terms)), ((0, int(terms > 1)), (0, 0))).T
