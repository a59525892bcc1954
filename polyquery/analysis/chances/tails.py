"""The chance that a fit's value lies beyond a limit, down to very small ones.

A quasi-random sample gives the bulk. Each deeper stratum is a sample of the eighth of the last that lies
farthest out, spread by Markov chains in the inputs' normal scores: Au and Beck's subset simulation. One
variable needs only a fine grid.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.inputs.copula import at_scores
from polyquery.inputs.space import Space
from polyquery.models.protocol import Surface

LEAST_CHANCE = 1e-10  # no stratum is made beyond it: the inputs' own tails end near 10⁻¹⁴
_FARTHEST_SCORE = 7.6
_CHAIN = 8  # states from each seed, and so the ratio of one stratum's chance to the next one's
_SEEDS = 1 / 64  # the part of the bulk from which the first chains start
_FEWEST_SEEDS = 256
_ACCEPTED = 0.4  # the part of the moves that the chains' stride aims for
_WITNESSES = 4096  # the most points that a stratum keeps


@dataclass(frozen=True, eq=False)
class Stratum:
    """A sample of the values beyond some limit."""

    values: Floats  # ascending
    beyond: Floats  # the chance of each value or a later one, and then 0
    witnesses: Floats  # some of the points, in the same order, and most densely near the top
    witnessed: Floats  # their values
    seeds: Floats | None  # the normal scores of the highest points, if chains can start from them

    @staticmethod
    def of(values: Floats, points: Floats, masses: Floats, scores: Floats | None, seeds: int) -> Stratum:
        order = np.argsort(values, kind="stable")
        values, count = values[order], len(values)
        shown = count - np.unique(np.geomspace(1, count, _WITNESSES).round().astype(int))[::-1]
        # Ties stay on one side, so that a limit tells the seeds from the rest.
        first = np.searchsorted(values, values[max(count - seeds - 1, 0)], "right")
        if first == count:
            first = np.searchsorted(values, values[-1])
        highest = None if scores is None or first == 0 else scores[order[first:]]
        beyond = np.append(np.cumsum(masses[order][::-1])[::-1], 0)
        return Stratum(values, beyond, points[order[shown]], values[shown], highest)

    @property
    def ceiling(self) -> float:
        """The seeds lie above it."""
        return math.inf if self.seeds is None else float(self.values[-len(self.seeds) - 1])

    @property
    def rest(self) -> float:
        """The chance above the ceiling."""
        return 0.0 if self.seeds is None else float(self.beyond[-len(self.seeds) - 1])


@dataclass(frozen=True, eq=False)
class Bulk:
    """A sample of the inputs' whole distribution."""

    points: Floats
    values: Floats
    masses: Floats
    scores: Floats | None  # where the tails can be explored from them

    @staticmethod
    def of(surface: Surface, count: int) -> Bulk:
        from scipy.special import ndtri
        from scipy.stats import qmc

        space, scores = surface.space, None
        has_lost_test = space.region is not None and space.region.listed is not None
        if space.samples is not None or is_listed(space) or has_lost_test:
            points, masses = space.fine_rule
        elif space.mixture:
            points, masses = np.unique(space.sample(count), axis=0, return_counts=True)
        elif len(space) == 1:
            grid = np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, count)
            points = _at_scores(space, grid[:, None])
            points, masses = points[allowed := _allows(space, points)], np.exp(-(grid[allowed] ** 2) / 2)
        else:
            sequence = qmc.Sobol(len(space), seed=0)
            scores = ndtri(sequence.random(count) + 2.0 ** -(sequence.bits + 1))
            points = _at_scores(space, scores)
            points, scores = points[allowed := _allows(space, points)], scores[allowed]
            masses = np.ones(len(points))
        return Bulk(points, surface(points), masses / masses.sum(), scores)


def is_listed(space: Space) -> bool:
    """Whether the fine rule holds every point that the variables can take, with its exact chance."""
    return space.samples is None and space.copula is None and space.every_point is not None


def _at_scores(space: Space, scores: Floats) -> Floats:
    return at_scores(space.variables, space.copula, scores)


def _allows(space: Space, points: Floats) -> Mask:
    return np.ones(len(points), bool) if space.region is None else space.allows(points)


class Tail:
    """The upper tail of sign · y. Strata are added when first needed, and are always the same."""

    def __init__(self, surface: Surface, sign: int, bulk: Bulk, count: int) -> None:
        """`count` is the number of points in each deeper stratum."""
        self._surface, self._sign, self._chains = surface, sign, count // _CHAIN
        seeds = min(max(int(_SEEDS * len(bulk.values)), _FEWEST_SEEDS), len(bulk.values) // _CHAIN)
        self._strata = [Stratum.of(sign * bulk.values, bulk.points, bulk.masses, bulk.scores, seeds)]
        self._stride = 0.6

    def chance(self, limits: Floats, is_strict: bool = True) -> Floats:
        """The chance of a value above each limit. Unless `is_strict`, a value at the limit counts too."""
        found = np.zeros(len(limits))
        for stratum, which in self._by_limit(limits):
            found[which] = stratum.beyond[
                np.searchsorted(stratum.values, limits[which], "right" if is_strict else "left")
            ]
        return found

    def limit(self, chances: Floats, is_strict: bool = True) -> Floats:
        """The least value above which at most each chance lies, or unless `is_strict` less than it."""
        found, left, depth = np.zeros(len(chances)), np.ones(len(chances), bool), 0
        while left.any():
            stratum = self._strata[depth]
            here = left & (chances > stratum.rest)
            if (left & ~here).any() and not self._has(depth + 1):
                here = left
            # Sums of masses are rounded, which must not tip a quantile that falls on a step.
            wanted = chances[here] * (1 + (1e-9 if is_strict else -1e-9))
            found[here] = stratum.values[np.searchsorted(-stratum.beyond[1:], -wanted)]
            left, depth = left & ~here, depth + 1
        return found

    def support(self, limits: Floats) -> Floats:
        """How many sampled points lie at or above each limit, in the stratum that answers for it."""
        found = np.zeros(len(limits))
        for stratum, which in self._by_limit(limits):
            found[which] = len(stratum.values) - np.searchsorted(stratum.values, limits[which])
        return found

    def least_chance(self, count: int) -> float:
        """The chance that so many points represent, at the end of the deepest stratum so far."""
        return float(self._strata[-1].beyond[-count - 1 :][0])

    def witnesses(self, limit: float, count: int) -> Floats:
        """Likely points at which the value is about this limit."""
        stratum = self._by_limit(np.array([limit]))[-1][0]
        start = int(np.searchsorted(stratum.witnessed, limit)) - count // 2
        return stratum.witnesses[max(min(start, len(stratum.witnessed) - count), 0) :][:count]

    def _by_limit(self, limits: Floats) -> list[tuple[Stratum, Mask]]:
        """Each stratum, with the limits that it answers for."""
        parts: list[tuple[Stratum, Mask]] = []
        left = np.ones(len(limits), bool)
        while left.any():
            stratum = self._strata[len(parts)]
            deeper = left & (limits > stratum.ceiling)
            if deeper.any() and not self._has(len(parts) + 1):
                deeper[:] = False
            parts.append((stratum, left & ~deeper))
            left = deeper
        return parts

    def _has(self, depth: int) -> bool:
        last = self._strata[-1]
        if depth == len(self._strata) and last.seeds is not None and last.rest > LEAST_CHANCE:
            self._strata.append(self._deeper(last, last.seeds, np.random.default_rng(depth)))
        return depth < len(self._strata)

    def _deeper(self, last: Stratum, seeds: Floats, rng: np.random.Generator) -> Stratum:
        """Each move keeps the normal distribution, so it only has to stay allowed and above the ceiling."""
        space, states = self._surface.space, []
        scores = np.resize(rng.permutation(seeds), (self._chains, len(space)))
        values = self._sign * self._surface(_at_scores(space, scores))
        for _ in range(_CHAIN):
            moved = math.sqrt(1 - self._stride**2) * scores + self._stride * rng.normal(size=scores.shape)
            found = self._sign * self._surface(points := _at_scores(space, moved))
            is_taken = found > last.ceiling
            is_taken[is_taken] = _allows(space, points[is_taken])
            scores, values = np.where(is_taken[:, None], moved, scores), np.where(is_taken, found, values)
            self._stride = min(self._stride * math.exp(is_taken.mean() - _ACCEPTED), 1.0)
            states.append((scores, values))
        scores, values = (np.concatenate(part) for part in zip(*states, strict=True))
        masses = np.full(len(values), last.rest / len(values))
        return Stratum.of(values, _at_scores(space, scores), masses, scores, self._chains)
