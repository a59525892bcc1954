"""The fits of many outputs on an interval: the best polynomials for their stand-ins."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.active.strategies.adaptive.reconstruction import FAILURES_IN_A_ROW
from polyquery.active.strategies.protocol import Evidence
from polyquery.active.strategies.several.goal import norms
from polyquery.active.strategies.several.nested import columns
from polyquery.active.strategies.several.projection import Projection, residual_factors
from polyquery.fitting.specification import Specification
from polyquery.models.protocol import Model
from polyquery.regression.norm import Norm

_POINTS_PER_TERM, _POINTS_PER_SOLVED_TERM, _LEAST_POINTS = 4, 24, 256
# Where the degree is only a means to a tol, least squares stands in for the norm above this one.
_MOST_SOLVED = 40


@dataclass(frozen=True, eq=False)
class OnInterval:
    """The stand-ins are in units of each output's size, and so are `uncertainties` and the tols."""

    spec: Specification
    evidence: Evidence
    terms: Indices
    coefficients: Floats
    uncertainties: Floats

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        spec, highest = self.spec, int(self.terms.max())
        solved = spec.limits.total if spec.is_fixed else min(highest, _MOST_SOLVED) * (spec.tol is not None)
        count = max(_POINTS_PER_TERM * (highest + 1), _POINTS_PER_SOLVED_TERM * (solved + 1), _LEAST_POINTS)
        angles = np.linspace(0, math.pi, count)
        x, weights = spec.interval.from_unit(-np.cos(angles)), np.maximum(np.sin(angles), 0.5 / count)
        for low, high in self.left_out:
            weights[(low <= x) & (x <= high)] = 0
        return x[weights > 0, None], weights[weights > 0] / weights.sum()

    @cached_property
    def left_out(self) -> list[tuple[float, float]]:
        """The stretches between values, or beyond them, in which many calls gave none."""
        (low, high), known = self.spec.interval, np.unique(self.evidence.x)
        edges = np.concatenate([[-np.inf], known, [np.inf]])
        counts = np.bincount(np.searchsorted(known, np.setdiff1d(self.evidence.failed, known)))
        gaps = np.flatnonzero(counts >= FAILURES_IN_A_ROW)
        return [(max(float(edges[gap]), low), min(float(edges[gap + 1]), high)) for gap in gaps]

    @cached_property
    def _values(self) -> Floats:
        return columns(self.spec.space, self._rule[0], self.terms) @ self.coefficients

    @property
    def norms(self) -> Floats:
        """The norms of the stand-ins themselves, without the user's weight."""
        return norms(self._values, self._rule[1], self.spec.norm.p)

    @cached_property
    def _factors(self) -> Floats:
        return residual_factors(self.spec, self._rule[0], self._values)

    @cached_property
    def weighted_uncertainties(self) -> Floats:
        """The uncertainties, under the user's weight."""
        return self.uncertainties * norms(self._factors, self._rule[1], self.spec.norm.p)

    def fits(self, tols: Floats | None, sizes: Floats) -> tuple[list[Model], Floats]:
        """The models in the user's units, and their distances from the stand-ins."""
        spec, highest = self.spec, min(int(self.terms.max()), self.spec.limits.total)
        degree = spec.limits.total if spec.is_fixed else highest
        if tols is not None:
            room = np.maximum(tols - 2 * self.weighted_uncertainties, self.weighted_uncertainties)
            degree = bisect.bisect(range(highest), False, key=lambda it: self._is_within(it, room))
        is_solved = spec.is_fixed or (tols is not None and degree <= _MOST_SOLVED)
        projection, coefficients, distances = self._at(degree, spec.norm if is_solved else Norm(2.0))
        return projection.models(coefficients, sizes), distances

    def _is_within(self, degree: int, room: Floats) -> bool:
        return bool((self._at(degree, Norm(2.0))[2] <= room).all())

    def _at(self, degree: int, norm: Norm) -> tuple[Projection, Floats, Floats]:
        projection = Projection.of(self.spec.fixed_at(degree), *self._rule)
        is_exact = not self.spec.is_fixed and degree >= self.terms.max()
        factors = np.ones((len(self._values), 1)) if is_exact else self._factors
        coefficients = projection.solved(self._values, factors, norm)
        residuals = (self._values - projection.matrix @ coefficients) * self._factors
        return projection, coefficients, projection.errors(residuals, self.spec.norm.p)
