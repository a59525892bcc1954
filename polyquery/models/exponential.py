"""A fit on a log scale, in the user's units: the exponential of its polynomial."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.inputs.scales import YScale
from polyquery.inputs.space import Space
from polyquery.models.ceiling import Ceiling, Known
from polyquery.models.protocol import Model, VarianceParts

# The quasi-random points for the moments, which they give to about four digits; and for the indices, which
# need a set of values for each variable, and get as many as this much arithmetic pays for.
_POINTS, _FEWEST_PAIRS, _MOST_PAIRS, _WORK = 1 << 16, 1 << 11, 1 << 16, 1e8
_EXACT = 1e-9  # an error at which the polynomial is taken for the logarithm itself, also in the tails
_NOTICEABLE = 0.2  # in the logarithm


class _Moments(NamedTuple):
    size: float  # the largest value, short of the far tails
    mean: float
    deviation: float
    held: float  # the share of the variance from points that were held down to the ceiling


@dataclass(frozen=True, eq=False)
class Exponential:
    """It is no polynomial, so its moments are sums over points."""

    polynomial: Model
    scale: YScale
    error: float
    known: Known | None

    @property
    def space(self) -> Space:
        return self.polynomial.space

    def __call__(self, points: Floats) -> Floats:
        return self.scale.natural(self.polynomial(points))

    def gradient(self, points: Floats) -> Floats:
        return self(points)[:, None] * self.polynomial.gradient(points)

    @property
    def _has_tails(self) -> bool:
        return not all(np.isfinite(variable.support).all() for variable in self.space.variables)

    @cached_property
    def _ceiling(self) -> Ceiling | None:
        return (
            Ceiling.of(self.polynomial, self.known) if self._has_tails and not self.error < _EXACT else None
        )

    def _believed(self, points: Floats) -> tuple[Floats, Mask]:
        """The values that moments are taken of, and which of them the ceiling has clearly lowered."""
        exponents = self.polynomial(points)
        highest = math.inf if self._ceiling is None else self._ceiling(points)
        return self.scale.natural(np.minimum(exponents, highest)), exponents > highest + _NOTICEABLE

    @cached_property
    def _moments(self) -> _Moments:
        if self.space.is_independent and not self._has_tails:
            points, weights = self.space.sample(_POINTS), np.full(_POINTS, 1 / _POINTS)
        else:
            points, weights = self.space.fine_rule
        values, is_held = self._believed(points)
        size = float(np.abs(values[weights >= weights.max() / _POINTS]).max())
        mean = float(weights @ (values / size))
        squares = weights * (values / size - mean) ** 2
        total = float(squares.sum())
        return _Moments(size, mean * size, math.sqrt(total) * size, squares[is_held].sum() / (total or 1.0))

    @property
    def size(self) -> float:
        return self._moments.size

    def tolerance(self, error: float) -> float:
        return self.size * self.polynomial.tolerance(error)

    def mean(self) -> float:
        """Like the variance, it is under the joint distribution, also of dependent variables."""
        return self._moments.mean

    def standard_deviation(self) -> float:
        return self._moments.deviation

    def variance(self) -> float:
        return self._moments.deviation * self._moments.deviation

    @property
    def extrapolated_share(self) -> float:
        """That of the variance, from the tails in which the polynomial is not believed."""
        return 0.0 if self._ceiling is None else self._moments.held

    @property
    def _relative_variance(self) -> float:
        return (self._moments.deviation / self.size) ** 2

    def _relative(self, points: Floats) -> Floats:
        return self._believed(points)[0] / self.size

    def variance_parts(self) -> VarianceParts:
        return self._parts

    @cached_property
    def _parts(self) -> VarianceParts:
        """Saltelli's and Jansen's estimates, from pairs of points that swap one variable."""
        count, total = len(self.space), self._relative_variance
        if count == 1 or total == 0:
            return VarianceParts(np.full(count, total), np.full(count, total), total)
        first, second = self._paired_points()
        (ours, changes), theirs = self._changes(first, second), self._relative(second)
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
        values, swaps = self._relative(points), np.eye(len(self.space), dtype=bool)
        return values, np.array([self._relative(np.where(swap, others, points)) - values for swap in swaps])
