"""Settling what the user has left open: the breaks, their count, and the degree."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.piecewise.constraints import roomy_breaks, roomy_degree
from polyquery.active.strategies.piecewise.local_errors import LocalErrors
from polyquery.active.strategies.piecewise.partition import NEGLIGIBLE, Partition, Partitioner
from polyquery.active.strategies.piecewise.splines import Spline, Splines
from polyquery.active.strategies.piecewise.target import Target
from polyquery.fitting.options.pieces import Pieces
from polyquery.fitting.specification import Specification
from polyquery.regression.spline_basis import MAX_DEGREE

# The count is chosen up to this many pieces and coefficients, which take some seconds to place and to fit.
_MOST_PIECES, _MOST_COLUMNS = 500, 3000
_MOST_WITHOUT_TOL = 200
# The degrees that are tried where the count is open too. Above 2 they are odd: the error of such a piece has
# one sign at both ends, so that joining the pieces costs next to nothing.
_DEGREES = (0, 1, 2, 3, 5, 7, 9, 11, 15)
_DEGREES_UNDER_NOISE = (3, 5)  # which compete with the leanest, since they may leave less bias
_HIGHEST_CHOSEN = 20  # for a given count
_AS_GOOD = 1.05
_OF_THE_ERROR = 0.1
_STALLED = 0.8  # if twice the pieces leave more than this part of the error, something else is the limit
_COUNTS_A_SLACK = 150  # the fewest pieces are found to within one in so many
# Each coefficient and each break is taken to fit this many samples' worth of noise.
_NOISE_FITTED = 2.0
_GROWTH, _PATIENCE = 1.25, 3  # of the count under noise, and how often that may fail to help


@dataclass(frozen=True, eq=False)
class Search:
    """With `is_rough`, the pieces are placed and fitted as for least squares, which averages out noise."""

    target: Target
    spec: Specification
    is_rough: bool = False

    @property
    def pieces(self) -> Pieces:
        assert self.spec.pieces is not None
        return self.spec.pieces

    def _local(self, degree: int) -> LocalErrors:
        return LocalErrors(self.target, degree, self.spec.norm.p)

    def _splines(self, degree: int) -> Splines:
        return Splines(self._local(degree), self.spec, self.is_rough)

    @cached_property
    def _partitioners(self) -> dict[int, Partitioner]:
        return {}

    def _partitioner(self, degree: int) -> Partitioner:
        return self._partitioners.setdefault(degree, Partitioner(self._local(degree)))

    # A given count

    def partition(self, degree: int, count: int | None = None) -> Partition:
        """On the user's breaks, or on the best ones."""
        partitioner, (low, high) = self._partitioner(degree), self.target.interval
        if self.pieces.breaks is not None:
            inner = (x for x in self.target.given_breaks if low < x < high)
            return partitioner.at(np.array([low, *inner, high]))
        return partitioner.best(count or self.pieces.count or 1)

    def least_error(self, degree: int) -> float:
        """About that of the user's pieces, if they need not join."""
        return self._partitioner(degree).total(self.partition(degree))

    def fitted(self, degree: int, count: int | None = None) -> Spline:
        splines, ends = self._splines(degree), self.partition(degree, count).ends
        if self.pieces.breaks is not None:
            return splines.on(ends)
        trials = [splines.near(ends), *map(splines.on, self._clustered(degree, len(ends) - 1))]
        if min(spline.error for spline in trials) == math.inf:
            trials.append(self.obeying(degree, len(ends) - 1))
        return min(trials, key=lambda spline: spline.error)

    def _clustered(self, degree: int, count: int) -> Iterator[Floats]:
        """Pieces that join more smoothly than f does can follow it by several breaks close together."""
        target, kept, p = self.target, self.pieces.continuity, self.spec.norm.p
        if not isinstance(kept, int):
            return
        is_jump = np.isin(target.features, target.jump_places)
        sizes = -(-(degree + (is_jump & (p < math.inf))) // (degree - kept))
        if not 0 < (extra := int(np.maximum(sizes - 1, 0).sum())) < count - len(sizes):
            return
        partitioner = Partitioner(self._local(degree), target.features)
        coarse = partitioner.best(count - extra)
        # So narrow a cluster adds little to the error of the other pieces.
        error = min(
            _OF_THE_ERROR * partitioner.total(coarse), np.diff(coarse.ends).min() / target.length / count
        )
        steps = np.maximum(target.length * error ** np.where(is_jump, min(p, 4), 1), target.narrowest)
        clusters = zip(target.features, steps, sizes, strict=True)
        breaks = [place + step * (np.arange(size) - (size - 1) / 2) for place, step, size in clusters]
        yield np.union1d(np.setdiff1d(coarse.ends, target.features), np.concatenate(breaks))

    def obeying(self, degree: int | None = None, count: int | None = None) -> Spline:
        """On breaks that suit the constraints. Without arguments, those were seen to do before any call."""
        splines = self._splines(roomy_degree(self.spec) if degree is None else degree)
        return splines.on(np.union1d(roomy_breaks(self.spec, count), self.target.interval))

    @property
    def highest_degree(self) -> int:
        if self.spec.highest_degree is not None:
            return self.spec.highest_degree
        roomy = min(_HIGHEST_CHOSEN, _MOST_COLUMNS // (self.pieces.count or 1))
        return max(roomy, self.pieces.least_degree)

    def lowest_degree(self, aim: float) -> Spline:
        """The lowest that meets the aim, or else that does about as well as the highest."""
        failing, meeting = self.pieces.least_degree - 1, self.fitted(self.highest_degree)
        aim = aim if meeting.error <= aim else _AS_GOOD * meeting.error
        while meeting.degree - failing > 1:
            trial = self.fitted((failing + meeting.degree) // 2)
            failing, meeting = (failing, trial) if trial.error <= aim else (trial.degree, meeting)
        return meeting

    # An open count

    def most_pieces(self, degree: int) -> int:
        return min(_MOST_PIECES if self.spec.tol else _MOST_WITHOUT_TOL, _MOST_COLUMNS // (degree + 1))

    def level_for(self, degree: int, aim: float) -> tuple[float, float]:
        """The error of each piece at which all together meet the aim, and about how many there are then."""
        count = self._partitioner(degree).likely_count(aim, self.most_pieces(degree))
        return aim / count ** (1 / self.spec.norm.p), count

    def leanest_degree(self, aim: float) -> int:
        """The one that meets the aim with the fewest numbers: coefficients and breaks."""
        if self.spec.highest_degree is not None:
            return self.spec.highest_degree
        least = self.pieces.least_degree
        degrees = [degree for degree in _DEGREES if degree >= least] or [min(least + 4, MAX_DEGREE)]
        return min(degrees, key=lambda degree: math.ceil(self.level_for(degree, aim)[1]) * (degree + 2))

    def fewest(self, degree: int, aim: float) -> Spline:
        """The fewest pieces that meet the aim, or else the best that were tried."""
        (level, guess), most = self.level_for(degree, aim), self.most_pieces(degree)
        count = most if guess > most else min(self._partitioner(degree).longest(level, most).count, most)
        tried: dict[int, Spline] = {}
        while True:
            tried[count] = latest = self.fitted(degree, count)
            meeting = min((n for n, spline in tried.items() if spline.error <= aim), default=most + 1)
            failing = max((n for n in tried if n < meeting), default=0)
            if meeting in tried and meeting - failing <= 1 + meeting // _COUNTS_A_SLACK:
                return tried[meeting]
            is_stalled = any(2 * n <= count and latest.error > _STALLED * it.error for n, it in tried.items())
            if meeting not in tried and (failing == most or (is_stalled and count > 16)):
                least = min(spline.error for spline in tried.values())
                return tried[min(n for n, spline in tried.items() if spline.error <= _AS_GOOD * least)]
            growth = min(max((latest.error / aim) ** (1 / (degree + 1)), 0.5), 2)
            step = 1 + count // _COUNTS_A_SLACK if meeting in tried else 2 ** max(len(tried) - 3, 0)
            wanted = math.ceil(count * growth)
            wanted = max(wanted, count + step) if latest.error > aim else min(wanted, count - step)
            count = min(max(wanted, failing + 1), meeting - 1)

    def closest(self, aim: float) -> Spline:
        """Pieces that follow the target to within the aim, with a break at each of its features."""
        degree = self.leanest_degree(aim)
        (level, guess), most = self.level_for(degree, aim), self.most_pieces(degree)
        splines = Splines(local := self._local(degree), self.spec, is_rough=True)
        partitioner = Partitioner(local, self.target.features[: most // 2])
        level = max(level * max(guess / most, 1) ** local.order, NEGLIGIBLE)
        while (found := partitioner.longest(level, 2 * most)).count > 2 * most:
            level *= 2**local.order
        if np.max(self.pieces.continuity or 0) > 0:  # smooth joins need more pieces, and other breaks
            return self.fewest(degree, max(aim, partitioner.total(found)))
        return splines.on(partitioner.polished(found).ends)

    def can_average(self, aim: float) -> bool:
        """Whether the samples outnumber what pieces that meet this aim would take from them."""
        degree = self.leanest_degree(aim)
        return _NOISE_FITTED * self.level_for(degree, aim)[1] * (degree + 1) < len(self.target.samples)

    def supported(self, aim: float) -> Spline:
        """Under noise: from pieces that meet the aim, on to those that should predict best."""
        degrees = {self.leanest_degree(aim)}
        if self.spec.highest_degree is None:
            degrees |= {degree for degree in _DEGREES_UNDER_NOISE if degree >= self.pieces.least_degree}
        return min((self._supported(degree, aim) for degree in sorted(degrees)), key=self._score)

    def _supported(self, degree: int, aim: float) -> Spline:
        best, failures = self.fewest(degree, aim), 0
        count = best.count
        while failures < _PATIENCE and count < self.most_pieces(degree):
            trial = self.fitted(degree, count := math.ceil(_GROWTH * count))
            best, failures = (trial, 0) if self._score(trial) < self._score(best) else (best, failures + 1)
        return best

    def _score(self, spline: Spline) -> float:
        """The error, with a penalty for the coefficients as in generalised cross-validation."""
        freedom = 1 - _NOISE_FITTED * (len(spline.model.terms) + spline.count) / len(self.target.samples)
        return spline.error / freedom if freedom > 0 else math.inf
