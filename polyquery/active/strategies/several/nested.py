"""Least squares for many outputs at once, on ever more terms, of which each output takes what suits it."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import solve_triangular

from polyquery._types import Floats, Indices
from polyquery.active.placement.on_interval import CHEBYSHEV
from polyquery.active.placement.quadrature import cell_weights
from polyquery.active.strategies.protocol import Evidence
from polyquery.inputs.space import Space
from polyquery.models.terms import TermLimits
from polyquery.regression.linalg import row_norms_squared

_SIZES = 32  # sets of terms that are tried
_DEPENDENT = 1e-9  # the part of a column that is new, below which it is dropped
_LEAST_FREEDOM = 1e-8


def columns(space: Space, x: Floats, terms: Indices) -> Floats:
    """Orthonormal terms, which on an interval may be of any degree."""
    if space.interval is None:
        return space.matrix(x, terms)
    t, degrees = (x[:, 0] - space.interval.centre) / space.interval.radius, terms[:, 0]
    return legendre.legvander(t, int(degrees.max()))[:, degrees] * np.sqrt(2 * degrees + 1)


def cheapest_terms(limits: TermLimits, costs: Floats, count: int) -> Indices:
    """In the order of their degree, in which each variable counts by its cost."""
    zero = (0,) * len(costs)
    heap, seen, found = [(0.0, zero)], {zero}, list[tuple[int, ...]]()
    while heap and len(found) < count:
        cost, term = heapq.heappop(heap)
        found.append(term)
        above = np.array(term) + np.eye(len(costs), dtype=np.intp)
        for j in np.flatnonzero(limits.allows(above)):
            if (higher := tuple(above[j].tolist())) not in seen:
                seen.add(higher)
                heapq.heappush(heap, (cost + costs[j], higher))
    return np.array(found, np.intp)


def domain_shares(space: Space, evidence: Evidence, terms: Indices) -> Floats:
    """The part of the domain that each call stands for, if it was placed for about these terms."""
    if (interval := space.interval) is not None:
        t, failed = (np.clip(interval.to_unit(x[:, 0]), -1, 1) for x in (evidence.x, evidence.failed))
        weights = cell_weights(CHEBYSHEV, t, failed)
        weights = np.maximum(weights, weights.max() / len(t) ** 2)  # the ends count for something
    else:
        leverage = row_norms_squared(space.matrix(evidence.x, terms)) / len(terms)
        weights = 1 / leverage if np.mean(np.log(leverage)) >= 0 else np.ones(len(leverage))
    return weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Nested:
    """One factorisation, whose leading columns are those of each smaller set of terms."""

    terms: Indices
    roots: Floats  # of the rows' shares
    basis: Floats
    factor: Floats
    settings: Indices  # of each row, the same for replicates

    @staticmethod
    def of(space: Space, x: Floats, shares: Floats, terms: Indices) -> Nested:
        roots = np.sqrt(shares)
        matrix = columns(space, x, terms) * roots[:, None]
        basis, factor = np.linalg.qr(matrix)
        if not (is_new := np.abs(factor.diagonal()) > _DEPENDENT * np.linalg.norm(matrix, axis=0)).all():
            return Nested.of(space, x, shares, terms[is_new])
        return Nested(terms, roots, basis, factor, np.unique(x, axis=0, return_inverse=True)[1].ravel())

    def fit(self, values: Floats) -> tuple[Floats, Floats]:
        """Each column's coefficients, and its residuals at points left out with their replicates."""
        (rows, count), residuals = values.shape, values * self.roots[:, None]
        parts, leverage, start = self.basis.T @ residuals, np.zeros(rows), 0
        least, sizes, held_out = np.full(count, np.inf), np.ones(count, int), residuals.copy()
        for size in self._sizes():
            residuals -= self.basis[:, start:size] @ parts[start:size]
            leverage, start = leverage + row_norms_squared(self.basis[:, start:size]), size
            freedom = np.maximum(1 - np.bincount(self.settings, leverage), _LEAST_FREEDOM)[self.settings]
            scores = freedom**-2 @ residuals**2 * (rows + size) / max(rows - size, 1)
            is_better = scores < least
            least[is_better], sizes[is_better] = scores[is_better], size
            held_out[:, is_better] = residuals[:, is_better] / freedom[:, None]
        parts[np.arange(len(parts))[:, None] >= sizes] = 0
        return solve_triangular(self.factor, parts), held_out / self.roots[:, None]

    def _sizes(self) -> list[int]:
        most = len(self.terms)
        spaced = np.append(np.geomspace(1, most, _SIZES // 2), np.linspace(1, most, _SIZES // 2))
        return np.unique(spaced.round().astype(int)).tolist()
