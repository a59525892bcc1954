"""The variables' shares of the variance of exp(p), from pairs of points that share some variables.

Over several decades, the variance comes from a corner that plain points hardly reach. So there each variable
is drawn where it makes the values, or their squares, large. If p is additive, that leaves next to no error.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from polyquery import _checks
from polyquery._types import Floats, Mask
from polyquery.inputs.space import Space

_FEWEST, _GROWTH = 1 << 11, 4  # pairs of points, and the factor by which they grow while the error is large
_BATCHES = 8  # of the points, whose scatter gives the standard error. That of all together is rather less.
ENOUGH = 0.002  # a standard error of the indices
_KNOTS, _OTHERS, _ROUNDS = 33, 64, 2  # of a tilt: values of its variable, points of the others, refinements
_MIXTURE = 0.8, 0.17, 0.03


class Shares(NamedTuple):
    alone: Floats
    involved: Floats
    error: float  # the largest standard error
    n_pairs: int  # of points


@dataclass(frozen=True, eq=False)
class Estimator(ABC):
    space: Space
    exponent: Callable[[Floats], Floats]  # p, less a constant that keeps its exponential from overflowing
    most: int  # pairs of points, a power of two
    is_additive: bool  # whether p has no interactions

    @abstractmethod
    def _batches(self, count: int) -> tuple[Floats, Floats, Floats]:
        """In a column for each batch: the parts due to each variable alone, with others, and the variance."""

    @abstractmethod
    def pairs(self) -> Floats:
        """The share of the interaction of each two variables. The diagonal has no meaning."""

    @cached_property
    def shares(self) -> Shares:
        count = _FEWEST
        while not (found := self._shares(count)).error <= ENOUGH and count < self.most:
            count = min(_GROWTH * count, self.most)
        return found

    def _shares(self, count: int) -> Shares:
        *each, variance = self._batches(count)
        parts = np.array(each)
        shares = parts.mean(axis=-1) / variance.mean()
        misses = (parts - shares[..., None] * variance) / variance.mean()
        error = float(misses.std(axis=-1, ddof=1).max()) / _BATCHES**0.5
        return Shares(shares[0], shares[1], error, count)

    def _uniforms(self, count: int) -> list[Floats]:
        return np.hsplit(_sobol_points(2 * len(self.space), count), 2)


class Plain(Estimator):
    """Saltelli's and Jansen's estimates. They take differences first, so a small spread loses no digits."""

    def _batches(self, count: int) -> tuple[Floats, Floats, Floats]:
        first, second = self._points(count)
        (ours, changes), theirs = self._changes(first, second), np.exp(self.exponent(second))
        ours, theirs = np.array([ours, theirs]) - np.mean([ours, theirs])
        return _by_batch(changes * theirs), _by_batch(changes**2) / 2, _by_batch(ours**2 + theirs**2) / 2

    def pairs(self) -> Floats:
        """Swapping one variable into the first point and another into the second shares just their pair."""
        first, second = self._points(self.shares.n_pairs)
        (ours, there), (theirs, back) = self._changes(first, second), self._changes(second, first)
        products = there @ back.T / len(ours) / np.var([ours, theirs])
        return (products + products.T) / 2

    def _points(self, count: int) -> list[Floats]:
        return [
            np.column_stack([v.at_shares(part) for v, part in zip(self.space.variables, half.T, strict=True)])
            for half in self._uniforms(count)
        ]

    def _changes(self, points: Floats, others: Floats) -> tuple[Floats, Floats]:
        """The values, and for each variable how they change when it comes from the others."""
        values, swaps = np.exp(self.exponent(points)), np.eye(len(self.space), dtype=bool)
        return values, np.exp([self.exponent(np.where(swap, others, points)) for swap in swaps]) - values


class _Draws(NamedTuple):
    points: Floats
    log_weights: Floats  # one for each coordinate

    def taking(self, others: _Draws, is_taken: Mask) -> _Draws:
        return _Draws(*(np.where(is_taken, new, old) for new, old in zip(others, self, strict=True)))


class Tilted(Estimator):
    """Importance sampling. A variable that two points share enters their product squared, and is drawn so."""

    def _batches(self, count: int) -> tuple[Floats, Floats, Floats]:
        product, singles = self._products(count), np.eye(len(self.space), dtype=bool)
        squared_mean, mean_square = (
            product(np.zeros(len(singles), bool)),
            product(np.ones(len(singles), bool)),
        )
        alone = np.array([product(single) - squared_mean for single in singles])
        involved = np.array([mean_square - product(~single) for single in singles])
        return alone, involved, mean_square - squared_mean

    def pairs(self) -> Floats:
        """Each pair needs points of its own, so it gets fewer."""
        size = len(self.space)
        count = min(self.shares.n_pairs, max(self.most >> (size // 4).bit_length(), _FEWEST // 4))
        product, singles = self._products(count), np.eye(size, dtype=bool)
        none, every = (
            product(np.zeros(len(singles), bool)).mean(),
            product(np.ones(len(singles), bool)).mean(),
        )
        alone, parts = [product(single).mean() for single in singles], np.zeros((size, size))
        for i, j in itertools.combinations(range(size), 2):
            parts[i, j] = parts[j, i] = product(singles[i] | singles[j]).mean() - alone[i] - alone[j] + none
        return parts / (every - none)

    def _products(self, count: int) -> Callable[[Mask], Floats]:
        """The mean product of the values at two points that share some variables, in each batch."""
        uniforms = self._uniforms(count)
        halves, common = (
            [self._drawn(self._tilts[0], it) for it in uniforms],
            self._drawn(self._tilts[1], uniforms[0]),
        )

        def product(is_shared: Mask) -> Floats:
            first, second = (half.taking(common, is_shared) for half in halves)
            log_weights = first.log_weights.sum(axis=1) + second.log_weights @ ~is_shared
            return _by_batch(np.exp(self.exponent(first.points) + self.exponent(second.points) + log_weights))

        return product

    @cached_property
    def _rules(self) -> list[tuple[Floats, Floats]]:
        return [variable.quadrature() for variable in self.space.variables]

    @cached_property
    def _tilts(self) -> list[list[Floats]]:
        """For the values and for their squares, the logarithms of the factors on each variable's masses."""
        found, uniforms = [], self._uniforms(_OTHERS)[0]
        for power in (1, 2):
            tilts = [np.zeros(len(x)) for x, _ in self._rules]
            for _ in range(_ROUNDS):
                others = self._drawn(tilts, uniforms)
                tilts = [self._tilt(j, others, power) for j in range(len(tilts))]
            found.append(tilts)
        if self.is_additive:
            return found
        # With interactions, the values and their squares may have their mass in different corners.
        return [list(map(_mixed, own, other)) for own, other in (found, found[::-1])]

    def _tilt(self, j: int, others: _Draws, power: int) -> Floats:
        """The mean of this power of the values over the other variables, as a logarithm."""
        x, masses = self._rules[j]
        knots = np.unique(np.linspace(0, len(x) - 1, _KNOTS).round().astype(int))
        points = np.tile(others.points, (len(knots), 1))
        points[:, j] = x[knots].repeat(_OTHERS)
        log_weights = np.delete(others.log_weights, j, axis=1).sum(axis=1)
        means = logsumexp(power * self.exponent(points).reshape(-1, _OTHERS) + log_weights, axis=1)
        tilt = np.interp(np.arange(len(x)), knots, means)
        return tilt - logsumexp(tilt, b=masses)

    def _drawn(self, tilts: list[Floats], uniforms: Floats) -> _Draws:
        draws = _Draws(np.empty(uniforms.shape), np.empty(uniforms.shape))
        for j, ((x, masses), tilt) in enumerate(zip(self._rules, tilts, strict=True)):
            places = np.searchsorted(np.cumsum(masses * np.exp(tilt))[:-1], uniforms[:, j], side="right")
            draws.points[:, j], draws.log_weights[:, j] = x[places], -tilt[places]
        return draws


def _mixed(own: Floats, other: Floats) -> Floats:
    """A tilt that also draws some points by the other one, and some by none."""
    return logsumexp([own, other, np.zeros(len(own))], axis=0, b=np.array(_MIXTURE)[:, None])


def _by_batch(terms: Floats) -> Floats:
    return terms.reshape(*terms.shape[:-1], _BATCHES, -1).mean(axis=-1)


@lru_cache(maxsize=4)  # the outputs of one function ask for the same ones
def _sobol_points(dimension: int, count: int) -> Floats:
    from scipy.stats import qmc

    return _checks.frozen(qmc.Sobol(dimension, seed=0).random(count))
