"""A fit on a log scale, in the user's units: the exponential of its polynomial."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.scales import YScale
from polyquery.inputs.space import Space
from polyquery.models.protocol import Model, VarianceParts

# The quasi-random points for the moments, which they give to about four digits; and for the indices, which
# need a set of values for each variable, and get as many as this much arithmetic pays for.
_POINTS, _FEWEST_PAIRS, _MOST_PAIRS, _WORK = 1 << 16, 1 << 11, 1 << 16, 1e8


@dataclass(frozen=True, eq=False)
class Exponential:
    """It is no polynomial, so its moments are sums over points."""

    polynomial: Model
    scale: YScale

    @property
    def space(self) -> Space:
        return self.polynomial.space

    def __call__(self, points: Floats) -> Floats:
        return self.scale.natural(self.polynomial(points))

    def gradient(self, points: Floats) -> Floats:
        return self(points)[:, None] * self.polynomial.gradient(points)

    @cached_property
    def _values(self) -> Floats:
        return self(self.space.sample(_POINTS))

    @property
    def size(self) -> float:
        return float(np.abs(self._values).max())

    def tolerance(self, error: float) -> float:
        return self.size * self.polynomial.tolerance(error)

    def mean(self) -> float:
        return float(np.mean(self._values / self.size)) * self.size

    def variance(self) -> float:
        return self._relative_variance * self.size * self.size

    @property
    def _relative_variance(self) -> float:
        return float(np.var(self._values / self.size))

    def variance_parts(self) -> VarianceParts:
        return self._parts

    @cached_property
    def _parts(self) -> VarianceParts:
        """Saltelli's and Jansen's estimates, from pairs of points that swap one variable."""
        count, total = len(self.space), self._relative_variance
        if count == 1 or total == 0:
            return VarianceParts(np.full(count, total), np.full(count, total), total)
        first, second = self._paired_points()
        (ours, changes), theirs = self._changes(first, second), self(second) / self.size
        factor = total / np.var([ours, theirs])
        involved = np.mean(changes**2, axis=1) / 2 * factor
        alone = changes @ (theirs - theirs.mean()) / len(ours) * factor
        return VarianceParts(np.clip(alone, 0, involved), np.minimum(involved, total), total)

    def variance_of_pairs(self) -> Floats:
        return self._pairs.copy()

    @cached_property
    def _pairs(self) -> Floats:
        """Swapping one variable into the first point and another into the second shares just their pair."""
        count, (alone, involved, total) = len(self.space), self._parts
        if count == 1 or total == 0:
            return np.zeros((count, count))
        first, second = self._paired_points()
        (ours, there), (theirs, back) = self._changes(first, second), self._changes(second, first)
        products = there @ back.T / len(ours) * total / np.var([ours, theirs])
        most = np.minimum.outer(involved - alone, involved - alone) * (1 - np.eye(count))
        return np.clip((products + products.T) / 2, 0, most)

    def _paired_points(self) -> list[Floats]:
        from scipy.stats import qmc

        count = len(self.space)
        pairs = np.clip(
            _WORK / (count + 2) / np.count_nonzero(self.polynomial.terms), _FEWEST_PAIRS, _MOST_PAIRS
        )
        shares = qmc.Sobol(2 * count, seed=0).random_base2(int(np.log2(pairs)))
        columns = [v.at_shares(part) for v, part in zip(2 * self.space.variables, shares.T, strict=True)]
        return np.hsplit(np.column_stack(columns), 2)

    def _changes(self, points: Floats, others: Floats) -> tuple[Floats, Floats]:
        """The values over `size`, and for each variable how they change when it comes from the others."""
        values, swaps = self(points) / self.size, np.eye(len(self.space), dtype=bool)
        return values, np.array([self(np.where(swap, others, points)) / self.size - values for swap in swaps])
