"""Where the paper says to query: the Lewis weights of the lifted basis, as a density on [-1, 1]."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from polyquery._types import Floats
from polyquery.regression.newton_basis import leja_basis
from polyquery.regression.sampling.lewis import dense_lewis_weights, lift_power

_CELLS_PER_COLUMN = 8
_LEAST_CELLS = 256
# Beyond this many columns the density is the Chebyshev one, but for a sliver at either end.
_LARGEST_LIFT = 200


@dataclass(frozen=True, eq=False)
class Density:
    """A density on [-1, 1] that is constant on cells, given by its distribution function at their edges."""

    edges: Floats
    levels: Floats

    def quantile(self, levels: Floats) -> Floats:
        return np.interp(levels, self.levels, self.edges)

    def level(self, t: Floats) -> Floats:
        return np.interp(t, self.edges, self.levels)

    def __call__(self, t: Floats) -> Floats:
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return np.exp(np.interp(t, middles, np.log(np.diff(self.levels) / np.diff(self.edges))))


UNIFORM = Density(np.array([-1.0, 1.0]), np.array([0.0, 1.0]))
CHEBYSHEV = Density(np.sin(np.linspace(-math.pi / 2, math.pi / 2, 1 << 15)), np.linspace(0, 1, 1 << 15))


@lru_cache(maxsize=32)
def lewis_density(degree: int, p: float) -> Density:
    """Pre-sample the domain, lift to the Vandermonde basis of degree·e, and take its ℓ(p/e) Lewis weights."""
    power = lift_power(min(p, 2.0 * _LARGEST_LIFT))
    columns = power * degree + 1
    if degree == 0:
        return UNIFORM
    if columns > _LARGEST_LIFT:
        return CHEBYSHEV
    edges = presample(columns)
    weights = dense_lewis_weights(lift(edges, columns, p / power), p / power, tolerance=1e-3)
    return Density(edges, np.append(0, np.cumsum(weights)) / weights.sum())


def presample(columns: int) -> Floats:
    """Edges of cells that stand for an endless uniform sample. They narrow to 1/columns² at the ends."""
    cells = max(_CELLS_PER_COLUMN * columns, _LEAST_CELLS)
    return np.sin(np.linspace(-math.pi / 2, math.pi / 2, cells + 1))


def lift(edges: Floats, columns: int, q: float) -> Floats:
    """A Vandermonde row for each cell, scaled so that in ℓq it counts as all the uniform points in it."""
    middles = (edges[1:] + edges[:-1]) / 2
    return leja_basis(middles, columns).matrix(middles) * (np.diff(edges) ** (1 / q))[:, None]


def spread_levels(count: int, rng: np.random.Generator) -> Floats:
    """Evenly spaced levels with a random offset, in an order in which every first few are spread too."""
    offset = rng.uniform(0.25, 0.75)  # nearer an end, the far end of the domain would be left bare
    levels: Floats = (
        np.argsort(np.argsort((np.arange(count) * (math.sqrt(5) - 1) / 2 + 0.5) % 1)) + offset
    ) / count
    return levels


def unmatched(design: Floats, taken: Floats) -> Floats:
    """A mask of the design's points that are left once each point taken has replaced its nearest."""
    left = ~np.isin(design, taken)
    for point in taken[~np.isin(taken, design)][: left.sum()]:
        left[np.where(left, np.abs(design - point), np.inf).argmin()] = False
    return left
