"""Where the breaks go, judged by the error of each piece on its own.

Making each piece as long as a level of error allows, from left to right, gives the fewest pieces for that
largest error. In the other norms too, the best pieces have about equal parts of the loss. So for a given
count it is the level that is sought, and then each break is moved to where it suits its two neighbours.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.piecewise.local_errors import LocalErrors

NEGLIGIBLE = 1e-300  # stands for an error of 0 in ratios and logarithms
# A piece's length is first tried at these multiples of a guess, and is then found to this part of itself.
_FIRST_TRIALS, _TRIALS, _PRECISION = 2.0 ** np.array([-3, -1, -0.4, -0.15, 0, 0.15, 0.4, 1, 3]), 8, 2e-3
_SNAP = 0.02  # a piece ends at a feature if that shortens it by less than this part
# The level is sought for up to this many pieces in all, but in this range of passes.
_EFFORT, _PASSES = 120, (3, 12)
_SPARE = 0.03  # of a piece: if no more of the last is unused, the level is found
_MOVES = np.array([-1, -0.3, 0.3, 1])
_FIRST_MOVE, _SWEEPS = 0.3, 8  # a break first moves by this part of a piece, and then by half as much
_AS_GOOD = 1.02  # a break goes to a feature, and stays there, unless that raises the error by this factor


@dataclass(frozen=True, eq=False)
class Partition:
    ends: Floats  # those of the domain, and the breaks
    errors: Floats  # of each piece

    @property
    def count(self) -> int:
        return len(self.errors)


@dataclass(eq=False)
class Partitioner:
    """The `stops` are breaks in any case."""

    errors: LocalErrors
    stops: Floats = field(default_factory=lambda: np.empty(0))
    _passes: dict[float, Partition] = field(default_factory=dict)

    def at(self, ends: Floats) -> Partition:
        return Partition(ends, self.errors.between(ends))

    def total(self, partition: Partition) -> float:
        return self.errors.total(partition.errors)

    # Estimates

    def likely_count(self, aim: float, most: int, parts: int = 1) -> float:
        """About how many pieces together meet the aim, with a break at each feature.

        Past `most` it is rough. Starting from more equal `parts` takes fewer steps.
        """
        target = self.errors.target
        start = np.union1d(target.interval.from_unit(np.linspace(-1, 1, parts + 1)), target.features)
        halves = self._halved(start, aim / 4 ** (1 / self.errors.p), 2 * most)
        count = self._need(halves, aim) ** (self.errors.order / (self.errors.degree + 1))
        # A half may be down to rounding, and so seem to need nothing, though the whole was too much.
        return max(count, (halves.count - parts + 1) / 2, len(target.features) + 1)

    def _halved(self, ends: Floats, level: float, most: int) -> Partition:
        """Pieces are halved until they are within the level, or there are `most`. That is quick."""
        target, errors = self.errors.target, self.errors.between(ends)
        while len(errors) < most:
            if not (is_split := (errors > level) & (np.diff(ends) > 2 * target.narrowest)).any():
                break
            ends = np.union1d(ends, (ends[:-1] / 2 + ends[1:] / 2)[is_split])
            errors, is_new = np.repeat(errors, 1 + is_split), np.repeat(is_split, 1 + is_split)
            errors[is_new] = self.errors(ends[:-1][is_new], ends[1:][is_new])
        return Partition(ends, errors)

    def _need(self, partition: Partition, level: float) -> float:
        """How many pieces that just reach this level could replace these."""
        return float(np.sum((partition.errors / level) ** (1 / self.errors.order)))

    # The fewest pieces for a level

    def longest(self, level: float, most: int) -> Partition:
        """Each piece as long as the level allows. The last takes all that is left after `most` others."""
        if level in self._passes:
            return self._passes[level]
        low, high = self.errors.target.interval
        ends, stops, length = [low], np.append(self.stops, high), (high - low) / 8
        while ends[-1] < high and len(ends) <= most:
            ends.append(self._reach(ends[-1], stops[stops > ends[-1]][0], level, length))
            length = ends[-1] - ends[-2]
        partition = self.at(np.union1d(ends, stops))
        if ends[-1] == high:
            self._passes[level] = partition
        return partition

    def _reach(self, start: float, stop: float, level: float, guess: float) -> float:
        """The farthest end, up to `stop`, of a piece from `start`."""
        features, narrowest = self.errors.target.features, self.errors.target.narrowest
        good, bad, trials = start + narrowest, math.inf, np.append(start + guess * _FIRST_TRIALS, stop)
        if stop - start < 3 * narrowest:
            return stop
        while good < stop and bad - good > max(_PRECISION * (good - start), narrowest / 64):
            trials = np.append(trials, features[(good < features) & (features < bad)][:_TRIALS])
            trials = np.unique(np.clip(trials, good, stop))
            fails = self.errors(np.full(len(trials), start), trials) > level
            bad = min(bad, trials[fails].min(initial=math.inf))
            good = max(good, trials[trials < bad].max(initial=good))
            trials = start + np.geomspace(good - start, min(bad, stop) - start, _TRIALS + 2)[1:-1]
        if good == stop:
            return stop
        # Beside a jump the gain is nothing, and the break would only drift off the jump.
        near = features[(good - _SNAP * (good - start) <= features) & (features <= good)]
        return min(float(near[-1]) if len(near) else good, stop - narrowest)

    # The best pieces for a count

    def best(self, count: int) -> Partition:
        found = self._levelled(count) if count > len(self.stops) + 1 else self.longest(math.inf, count)
        return self.polished(self._filled(found, count))

    def _levelled(self, count: int) -> Partition:
        """The pass at the lowest level that needs no more than `count` pieces."""
        level, failing, meeting = self._first_level(count), 0.0, math.inf
        passes = min(max(_EFFORT // count, _PASSES[0]), _PASSES[1])
        for done in range(8 * passes):
            found = self.longest(level, 2 * count)
            need = self._fractional_count(found, level)
            if found.count <= count:
                meeting = min(level, float(found.errors.max()))
            else:
                failing = level
            is_found = count - _SPARE < need <= count or meeting <= max(_AS_GOOD * failing, NEGLIGIBLE)
            if meeting < math.inf and (is_found or done + 1 >= passes):
                break
            aim = count - _SPARE / 2 * (1 + done**2 * (meeting == math.inf))
            level *= (need / max(aim, need / 4)) ** self.errors.order
            if not _AS_GOOD**0.5 * failing < level < meeting / _AS_GOOD**0.5:
                level = (
                    1.5 * failing
                    if meeting == math.inf
                    else math.sqrt(failing or meeting / 1e4) * math.sqrt(meeting)
                )
        fitting = [self.longest(math.inf, count), *(it for it in self._passes.values() if it.count <= count)]
        return min(fitting, key=lambda it: float(it.errors.max()))

    def _fractional_count(self, partition: Partition, level: float) -> float:
        return partition.count - 1 + float(partition.errors[-1] / level) ** (1 / self.errors.order)

    def _first_level(self, count: int) -> float:
        known = [
            (self._fractional_count(it, level), level)
            for level, it in self._passes.items()
            if level < math.inf
        ]
        need, level = min(known, key=lambda pair: abs(pair[0] - count), default=(0.0, 0.0))
        if not count / 2 < need < 2 * count:
            start = self.at(np.union1d(self.errors.target.interval, self.errors.target.features))
            even = self._filled(start, 2 * count)
            need, level = self._need(even, 1.0), 1.0
        elif count - 1 < need <= count:
            return level
        return max(level * (need / count) ** self.errors.order, NEGLIGIBLE)

    def _filled(self, partition: Partition, count: int) -> Partition:
        """The worst pieces are halved until there are enough."""
        while (missing := count - partition.count) > 0:
            ends, widths = partition.ends, np.diff(partition.ends)
            is_wide = widths > min(2 * self.errors.target.narrowest, widths.max() / 2)
            worst = np.lexsort((-widths, -partition.errors * is_wide))[: min(missing, len(widths) // 4 + 1)]
            partition = self.at(np.union1d(ends, (ends[worst] + widths[worst] / 2)[is_wide[worst]]))
        return partition

    def polished(self, partition: Partition) -> Partition:
        """Every other break moves at once, since those share no piece."""
        ends = partition.ends.copy()
        for sweep in range(2 * _SWEEPS):
            places = np.arange(1 + sweep % 2, len(ends) - 1, 2)
            if len(places := places[~np.isin(ends[places], self.stops)]):
                ends[places] = self._moved(ends, places, _FIRST_MOVE / 2 ** (sweep // 2))
        return self.at(ends)

    def _moved(self, ends: Floats, places: Floats, step: float) -> Floats:
        target = self.errors.target
        left, here, right = (ends[places + side, None] for side in (-1, 0, 1))
        trials = [here, here + step * _MOVES * np.where(_MOVES < 0, here - left, right - here)]
        if len(target.features):
            nearest = np.searchsorted(target.features, here) + np.array([-1, 0])
            trials.append(target.features[np.clip(nearest, 0, len(target.features) - 1)])
        x = np.hstack(trials)
        x = np.where((left + target.narrowest <= x) & (x <= right - target.narrowest), x, here)
        low, high = np.stack(np.broadcast_arrays(left, x)), np.stack(np.broadcast_arrays(x, right))
        pairs = self.errors(low.ravel(), high.ravel()).reshape(low.shape) + NEGLIGIBLE
        larger, p = pairs.max(axis=0), self.errors.p
        errors = larger * (1 + (pairs.min(axis=0) / larger) ** p) ** (1 / p)
        errors[np.isin(x, target.features)] /= _AS_GOOD
        return x[np.arange(len(x)), errors.argmin(axis=1)]
