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
        from scipy.stats import qmc

        count, total = len(self.space), self._relative_variance
        if count == 1 or total == 0:
            return VarianceParts(np.full(count, total), np.full(count, total), total)
        pairs = np.clip(
            _WORK / (count + 2) / np.count_nonzero(self.polynomial.terms), _FEWEST_PAIRS, _MOST_PAIRS
        )
        shares = qmc.Sobol(2 * count, seed=0).random_base2(int(np.log2(pairs)))
        first, second = np.hsplit(
            np.column_stack(
                [v.at_shares(part) for v, part in zip(2 * self.space.variables, shares.T, strict=True)]
            ),
            2,
        )
        ours, theirs = self(first) / self.size, self(second) / self.size
        changes = np.array(
            [self(np.where(swap, second, first)) / self.size - ours for swap in np.eye(count, dtype=bool)]
        )
        factor = total / np.var([ours, theirs])
        involved = np.mean(changes**2, axis=1) / 2 * factor
        alone = changes @ (theirs - theirs.mean()) / len(ours) * factor
        return VarianceParts(np.clip(alone, 0, involved), np.minimum(involved, total), total)
