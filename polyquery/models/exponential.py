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
from polyquery.models.sampled_indices import ENOUGH, Estimator, Plain, Tilted

# The quasi-random points for the moments, which they give to about four digits; and for the indices, which
# need a set of values for each variable, and get as many as this much arithmetic pays for.
_POINTS, _FEWEST_PAIRS, _MOST_PAIRS, _WORK = 1 << 16, 1 << 11, 1 << 16, 1e8
_EXACT = 1e-9  # an error at which the polynomial is taken for the logarithm itself, also in the tails
_NOTICEABLE = 0.2  # in the logarithm
_WIDE = 0.75  # of the mean: a standard deviation from which the indices need importance sampling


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

    def _highest(self, points: Floats) -> Floats | float:
        return math.inf if self._ceiling is None else self._ceiling(points)

    def _believed(self, points: Floats) -> tuple[Floats, Mask]:
        """The values that moments are taken of, and which of them the ceiling has clearly lowered."""
        exponents, highest = self.polynomial(points), self._highest(points)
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

    def variance_parts(self) -> VarianceParts:
        total = self._relative_variance
        if self._estimator is None:
            return VarianceParts(np.full(len(self.space), total), np.full(len(self.space), total), total)
        involved = self._estimator.shares.involved.clip(0, 1)
        return VarianceParts(total * self._estimator.shares.alone.clip(0, involved), total * involved, total)

    def variance_of_pairs(self) -> Floats:
        return self._pairs.copy()

    @property
    def error_of_indices(self) -> float:
        """The standard error that sampling leaves in the Sobol indices."""
        return 0.0 if self._estimator is None else self._estimator.shares.error

    @cached_property
    def _pairs(self) -> Floats:
        count, (alone, involved, total) = len(self.space), self.variance_parts()
        if self._estimator is None:
            return np.zeros((count, count))
        most = np.minimum.outer(involved - alone, involved - alone) * (1 - np.eye(count))
        return np.clip(total * self._estimator.pairs(), 0, most)

    @cached_property
    def _estimator(self) -> Estimator | None:
        """None where there is nothing to share out."""
        if len(self.space) == 1 or self._relative_variance == 0:
            return None
        work = (len(self.space) + 2) * int(np.count_nonzero(self.polynomial.terms))
        most = 1 << int(np.log2(np.clip(_WORK / max(work, 1), _FEWEST_PAIRS, _MOST_PAIRS)))
        is_additive = bool(np.count_nonzero(self.polynomial.terms, axis=1).max() <= 1)
        plain, tilted = (
            kind(self.space, self._relative_exponent, most, is_additive) for kind in (Plain, Tilted)
        )
        if self.standard_deviation() > _WIDE * abs(self.mean()):
            return tilted
        return tilted if plain.shares.error > ENOUGH and tilted.shares.error < plain.shares.error else plain

    def _relative_exponent(self, points: Floats) -> Floats:
        return np.minimum(self.polynomial(points), self._highest(points)) - math.log(self.size)
