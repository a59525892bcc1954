"""The best joined pieces for the target on given breaks, and their error."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import leggauss

from polyquery._types import Floats, Indices
from polyquery.active.strategies.piecewise.local_errors import PEAKED, LocalErrors
from polyquery.active.strategies.piecewise.target import Target
from polyquery.errors import UnmetConstraintsError
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import Specification
from polyquery.models.constraints import NO_CONSTRAINTS
from polyquery.models.protocol import Model
from polyquery.regression.norm import Norm

_GAUSS_NODES, _GAUSS_WEIGHTS = leggauss(3)
# A piece has this many cells for each term: to solve for a smooth loss, for one with corners, and to measure.
_CELLS, _CELLS_FOR_CORNERS, _CELLS_TO_MEASURE = 2, 4, 24
# With more coefficients, an exact solve in another norm than 2 takes seconds. Least squares with these
# weights then comes within a few percent.
_MOST_EXACT = 240
_LEAST_WEIGHT = 1e-7  # of a typical one: where the error does not count, the pieces still follow the target
_LEAST_SHARE = 1e-4  # of the largest error, below which no piece is asked to go
_AS_GOOD = 1.003
# Breaks are moved towards equal errors this many times. A piece counts as at least this part of the mean.
_ROUNDS, _LEAST_NEED = 8, 0.2
_NEAR_THE_BOUND = 1.1  # an error within this factor of that of separate pieces leaves nothing to gain


@dataclass(frozen=True, eq=False)
class Spline:
    """The model is in the user's units, and the errors are in the target's."""

    model: Model
    degree: int
    ends: Floats
    errors: Floats  # each piece's part of the norm
    error: float  # infinite if no such pieces meet the constraints

    @property
    def count(self) -> int:
        return len(self.errors)


@dataclass(frozen=True, eq=False)
class Splines:
    """Pieces of one degree. With `is_rough`, they are fitted by least squares whatever the norm."""

    local: LocalErrors
    spec: Specification
    is_rough: bool = False

    @property
    def target(self) -> Target:
        return self.local.target

    def continuity(self, breaks: Floats) -> Indices:
        """By default the values agree, except at a jump."""
        assert self.spec.pieces is not None
        if self.spec.pieces.continuity is not None:
            return np.full(len(breaks), self.spec.pieces.continuity, np.intp)
        return -(np.isin(breaks, self.target.jump_places) | (self.local.degree == 0)).astype(np.intp)

    def columns(self, ends: Floats) -> int:
        return self.local.degree + 1 + int(np.sum(self.local.degree - self.continuity(ends[1:-1])))

    def on(self, ends: Floats) -> Spline:
        p = self.spec.norm.p
        if p == 2 or self.is_rough or self.columns(ends) > _MOST_EXACT:
            return self._by_squares(ends)
        x, masses = self._rule(ends, _CELLS if 2 < p < PEAKED else _CELLS_FOR_CORNERS)
        if p < math.inf:
            return self._solved(ends, x, masses ** (1 / p), p)
        # The largest error leaves all pieces but the worst free, so each is held to what it could do alone.
        alone = self.local.between(ends)
        if not alone.any():
            return self._by_squares(ends)
        shares = np.maximum(alone / alone.max(), _LEAST_SHARE)
        held = self._solved(ends, x, 1 / shares[_pieces_of(x, ends)], p)
        if (self.continuity(ends[1:-1]) < 0).all():
            return held
        free = self._solved(ends, x, np.ones(len(x)), p)
        return held if held.error <= _AS_GOOD * free.error else free

    def near(self, ends: Floats) -> Spline:
        """The same, but with the breaks moved where joining the pieces has made their errors uneven."""
        if (self.continuity(ends[1:-1]) < 0).all() or self.is_rough:
            return self.on(ends)
        bound, trials = self.local.total(self.local.between(ends)), [self._by_squares(ends)]
        while len(trials) <= _ROUNDS and _NEAR_THE_BOUND * bound < trials[-1].error < math.inf:
            if np.diff(moved := self._evened(trials[-1])).min() < self.target.narrowest:
                break
            trials.append(self._by_squares(moved))
        best = min(trials, key=lambda spline: spline.error)
        if self.spec.norm.p == 2:
            return best
        return min((self.on(it.ends) for it in {trials[0], best}), key=lambda spline: spline.error)

    def _evened(self, spline: Spline) -> Floats:
        """De Boor's rule: each piece gets an equal part of the need. Breaks at features stay."""
        needs = (spline.errors / spline.errors.max()) ** (1 / self.local.order)
        ends, sums = spline.ends, np.append(0, np.cumsum(np.maximum(needs, _LEAST_NEED * needs.mean())))
        is_free = np.pad(self.continuity(ends[1:-1]) > 0, 1) | ~np.isin(ends, self.target.features)
        kept = np.union1d(np.flatnonzero(~is_free), [0, len(ends) - 1])
        return np.interp(np.interp(np.arange(len(ends)), kept, sums[kept]), sums, ends)

    def _by_squares(self, ends: Floats) -> Spline:
        """For a large p, Chebyshev's weight in each piece evens out the peaks of the error."""
        x, masses = self._rule(ends, _CELLS, are_ends_left_out=True)
        if self.spec.norm.p >= PEAKED:
            piece = _pieces_of(x, ends)
            u = (x - ends[piece]) / np.diff(ends)[piece]
            masses = masses / np.diff(ends)[piece] / np.sqrt(u * (1 - u) + 1e-6)
        return self._solved(ends, x, np.sqrt(masses / masses.sum()), 2.0)

    def _solved(self, ends: Floats, x: Floats, scale: Floats, p: float) -> Spline:
        target, breaks, degree = self.target, ends[1:-1], self.local.degree
        spec = replace(self.spec.with_breaks(breaks, degree, self.continuity(breaks)), norm=Norm(p))
        scale, unit = scale * np.maximum(target.weight(x), _LEAST_WEIGHT), target.reconstruction.unit
        rows = Dataset.of_scaled(x, target(x) * unit, scale, p)
        try:
            model = fit_rows(spec, rows).model
        except UnmetConstraintsError:
            model = fit_rows(replace(spec, constraints=NO_CONSTRAINTS), rows).model
            return Spline(model, degree, ends, np.full(len(ends) - 1, math.inf), math.inf)
        errors = self._errors(model, ends)
        return Spline(model, degree, ends, errors, self.local.total(errors))

    def _errors(self, model: Model, ends: Floats) -> Floats:
        target, p = self.target, self.local.p
        x, masses = self._rule(ends, _CELLS_TO_MEASURE if p > 2 else _CELLS_FOR_CORNERS + 1)
        sizes = np.abs(target(x) - model(x[:, None]) / target.reconstruction.unit) * target.weight(x)
        pieces, peak = _pieces_of(x, ends), float(sizes.max()) or 1.0
        if p == math.inf:
            return np.maximum.reduceat(sizes, np.searchsorted(pieces, np.arange(len(ends) - 1)))
        return peak * np.bincount(pieces, (sizes / peak) ** p * masses) ** (1 / p)

    def _rule(self, ends: Floats, cells: int, are_ends_left_out: bool = False) -> tuple[Floats, Floats]:
        """Ascending points, and their parts of the domain. For the largest error, they include all edges."""
        steps = np.sin(np.linspace(0, np.pi / 2, cells * (self.local.degree + 1) + 1)[:-1]) ** 2
        edges = np.union1d(ends[:-1, None] + np.outer(np.diff(ends), steps), self.target.cells)
        middles, radii = edges[:-1] / 2 + edges[1:] / 2, np.diff(edges) / 2
        lasts = np.nextafter(edges[1:], -np.inf)
        if self.local.p == math.inf and not are_ends_left_out:
            closing = lasts[np.isin(edges[1:], np.union1d(ends, self.target.jump_places))]
            x = np.unique(np.concatenate([edges[:-1], middles[middles < edges[-1]], closing]))
            return x, np.ones(len(x))
        x = np.minimum(middles[:, None] + np.outer(radii, _GAUSS_NODES), lasts[:, None])
        return x.ravel(), np.outer(radii / self.target.length, _GAUSS_WEIGHTS).ravel()


def _pieces_of(x: Floats, ends: Floats) -> Indices:
    return np.searchsorted(ends[1:-1], x, side="right")
