"""The points that await an answer, and matching an answer to one of them though its digits may differ."""

from __future__ import annotations

from decimal import Decimal
from typing import TypeAlias

import numpy as np

from polyquery._types import Floats, Mask

Point: TypeAlias = tuple[float, ...]

# An answer this near a pending point, as a part of the domain's size, is that point as the rig could set it.
_ROUNDED = 0.1
# A job that an earlier run left out is given up less readily, since other runs may be told meanwhile.
_ROUNDED_EARLIER = 0.02
# Single precision, and parsers that miss the last digits, change a number by less than this part of it.
_LAST_BITS = 2e-7
_ROUND_DIGITS = 6  # a number with no more than these may be a notch on a rig's dial


def may_be_copies(first: Floats, second: Floats, least_digits: int) -> bool:
    """Whether the numbers are the same but for rounding to `least_digits` or more. NaN matches NaN."""
    differences = np.abs(first - second)
    sizes = np.maximum(np.abs(first), np.abs(second))
    if (np.isnan(first) != np.isnan(second)).any():
        return False
    return all(
        differences[j] <= max(_last_place(first[j], least_digits), _last_place(second[j], least_digits))
        for j in np.flatnonzero(differences > _LAST_BITS * sizes)
    )


def _last_place(value: float, least_digits: int) -> float:
    """A little over half a unit of the last digit that was written."""
    written = Decimal(repr(float(value))).normalize()
    exponent = min(int(written.as_tuple().exponent), written.adjusted() + 1 - least_digits)
    return 0.51 * 10.0**exponent


class Pending:
    """Points in the order in which they were asked for. The same one may be out twice."""

    def __init__(self, centres: Floats, widths: Floats) -> None:
        self._centres, self._widths = centres, widths
        self._asked: set[Point] = set()
        self.points: Floats = np.empty((0, len(widths)))
        self._is_earlier: Mask = np.empty(0, bool)
        self._withdrawn: Floats = self.points

    def add(self, points: Floats) -> None:
        self._asked.update(map(tuple, points.tolist()))
        self.points = np.concatenate([self.points, points])
        self._is_earlier = np.append(self._is_earlier, np.zeros(len(points), bool))

    def age(self) -> None:
        """Mark all that are out as an earlier run's."""
        self._is_earlier = np.ones(len(self.points), bool)

    @property
    def earlier(self) -> Floats:
        return self.points[self._is_earlier]

    def remove(self, point: Point, is_withdrawn: bool = False) -> bool:
        """Strike out this very point, and say whether it was out."""
        if not len(self.points) or not len(places := np.flatnonzero((self.points == point).all(axis=1))):
            return False
        self.points = np.delete(self.points, places[0], axis=0)
        self._is_earlier = np.delete(self._is_earlier, places[0])
        if is_withdrawn:
            self._withdrawn = np.vstack([self._withdrawn, point])
        return True

    def distances(self, points: Floats, point: Point) -> Floats:
        return np.max(np.abs(points - point) / self._widths, axis=1)

    def matches(self, points: list[Point], known: Floats) -> list[Point | None]:
        """The pending point that each of these stands for. The nearest pairs are made first.

        A replicate of one of the `known` points stands for no job of an earlier run.
        """
        found: list[Point | None] = [None] * len(points)
        if not len(self.points):
            return found
        is_free = np.ones(len(self.points), bool)
        nearest = [self.distances(self.points, point).min() for point in points]
        for row in np.argsort(nearest, kind="stable").tolist():
            distances = np.where(is_free, self.distances(self.points, points[row]), np.inf)
            place = int(distances.argmin())
            if self._stands_for(points[row], place, distances[place], known):
                found[row], is_free[place] = tuple(self.points[place].tolist()), False
        return found

    def _stands_for(self, point: Point, place: int, distance: float, known: Floats) -> bool:
        if distance == 0 or distance > _ROUNDED:
            return distance == 0
        if point in self._asked and not self._may_be_a_notch(point):
            return False  # a replicate of a job that has ended
        late = self.distances(self._withdrawn, point).min(initial=np.inf)
        if late < min(distance, _ROUNDED_EARLIER):
            return False
        if not self._is_earlier[place] or may_be_copies(np.array(point), self.points[place], 1):
            return True
        return distance <= _ROUNDED_EARLIER and not (known == point).all(axis=1).any()

    def _may_be_a_notch(self, point: Point) -> bool:
        """Whether each coordinate is a round number, or a round part of its range."""
        parts = (np.array(point) - self._centres) / self._widths
        is_round = [float(f"{x:.{_ROUND_DIGITS}g}") == x for x in point]
        return bool((is_round | np.isclose(parts, parts.round(_ROUND_DIGITS), rtol=0, atol=1e-12)).all())
