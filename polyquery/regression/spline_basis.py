"""B-splines, held as a short polynomial on each piece, so that no work on a row grows with the pieces."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyder

from polyquery._types import Floats, Indices

# The condition number of B-splines doubles with each degree, and here reaches 10^9.
MAX_DEGREE = 30
# A fit keeps a dense root of its covariance, which at this size takes 128 MB.
MAX_COLUMNS = 4000


@dataclass(frozen=True, eq=False)
class SplineBasis:
    """The B-splines in an argument u. On each piece they are polynomials in t = (u - centre) / radius.

    A break belongs to the piece on its right, and the outer pieces go on beyond the ends.
    """

    edges: Floats  # the two ends, and the breaks between them
    degree: int
    continuity: Indices  # at each break, the highest derivative that is continuous; -1 for a jump

    @property
    def count(self) -> int:
        """Of the pieces."""
        return len(self.edges) - 1

    @cached_property
    def first(self) -> Indices:
        """For each piece, the first of the degree + 1 B-splines that are not 0 on it."""
        return np.append(0, np.cumsum(self.degree - self.continuity))

    @cached_property
    def active(self) -> Indices:
        """For each piece, all those B-splines."""
        return self.first[:, None] + np.arange(self.degree + 1)

    @property
    def columns(self) -> int:
        return int(self.first[-1]) + self.degree + 1

    @cached_property
    def knots(self) -> Floats:
        """Those of SciPy's `BSpline`."""
        return np.repeat(self.edges, self.degree - np.pad(self.continuity, 1, constant_values=-1))

    @cached_property
    def centres(self) -> Floats:
        return self.edges[:-1] / 2 + self.edges[1:] / 2

    @cached_property
    def radii(self) -> Floats:
        return np.diff(self.edges) / 2

    @cached_property
    def local(self) -> Floats:
        """In [piece, j, k], the coefficient of t^k in the j-th of its `active` B-splines."""
        return self._exact_local.astype(float)

    @cached_property
    def _exact_local(self) -> Floats:
        """De Boor's recurrence on polynomials, for all pieces at once, in extended precision."""
        d = self.degree
        near = self.knots[self.first[:, None] + np.arange(1, 2 * d + 1)].astype(np.longdouble)
        knots = ((near - self.centres[:, None]) / self.radii[:, None])[:, :, None]
        splines = np.zeros((self.count, d + 1, d + 1), np.longdouble)
        splines[:, 0, 0] = 1
        for k in range(1, d + 1):
            left, right = knots[:, d - k : d], knots[:, d : d + k]
            shares = splines[:, :k] / (right - left)
            times_t = np.roll(shares, 1, axis=2)
            splines[:, :k] = right * shares - times_t
            splines[:, 1 : k + 1] += times_t - left * shares
        return splines

    def table(self, coefficients: Floats) -> Floats:
        """For each piece, the coefficients of the powers of t. Further axes are kept."""
        return self.exact_table(coefficients).astype(float)

    def exact_table(self, coefficients: Floats) -> Floats:
        """The `table` in extended precision.

        B-splines add up to 1, so the middle coefficient is taken out first, lest its rounding become a slope.
        """
        own = coefficients[self.active].astype(np.longdouble)
        level = own[:, self.degree // 2]
        table = np.einsum("pjk,pj...->pk...", self._exact_local, own - level[:, None])
        table[:, 0] += level
        return table

    def pieces_of(self, u: Floats) -> Indices:
        return np.searchsorted(self.edges[1:-1], u, side="right")

    def local_points(self, u: Floats, pieces: Indices) -> Floats:
        """The t of each u."""
        return (u - self.centres[pieces]) / self.radii[pieces]

    def band(self, u: Floats, pieces: Indices, order: int = 0) -> Floats:
        """For each point, the `active` B-splines of its piece, or their derivatives of this order by u."""
        t, local = self.local_points(u, pieces), polyder(self.local, order, axis=2)
        values = horner(local, pieces, t[:, None])
        return values / self.radii[pieces, None] ** order if order else values

    def matrix(self, u: Floats, pieces: Indices, order: int = 0) -> Floats:
        """As `band`, with a column for every B-spline."""
        matrix = np.zeros((len(u), self.columns))
        np.put_along_axis(matrix, self.active[pieces], self.band(u, pieces, order), axis=1)
        return matrix


def horner(table: Floats, pieces: Indices, t: Floats) -> Floats:
    """Each point's polynomial, whose ascending coefficients are on the last axis of its piece's entry."""
    values = table[..., -1][pieces]
    for k in reversed(range(table.shape[-1] - 1)):
        values *= t
        values += table[..., k][pieces]
    return values
