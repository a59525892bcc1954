"""Recognising a result that is told a second time, as scripts do, so that it is no replicate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats
from polyquery.active.outcomes import Outcome
from polyquery.active.pending import Pending, Point, may_be_copies

# A point or a value that came through a file has kept this many digits. Replicates seldom agree so far.
_DIGITS_OF_X, _DIGITS_OF_Y = 3, 4
_NEAR = 0.01  # of the domain's size: no copy of a point is farther from it
_NEIGHBOURS = 8  # that are looked at, beside those at the very point


@dataclass(eq=False)
class _Result:
    outcome: Outcome
    is_asked: bool
    is_unclaimed: bool  # whether it is from an earlier run, and has not been told in this one


class Retold:
    """A result is told again if the log has it, with the same value at the same point.

    Each result of an earlier run is recognised once, so that equal replicates keep their number. A result
    that was asked for is recognised once in every `tell`.
    """

    def __init__(self, pending: Pending) -> None:
        self._pending, self._points, self._results = pending, list[Point](), list[_Result]()

    def note(self, point: Point, outcome: Outcome, is_asked: bool, is_earlier: bool) -> None:
        if is_asked or is_earlier:
            self._points.append(point)
            self._results.append(_Result(outcome, is_asked, is_earlier))

    def find(self, points: list[Point], outcomes: list[Outcome]) -> dict[int, int]:
        """The rows that are told again, each with the place of its result. Nothing is claimed yet."""
        found: dict[int, int] = {}
        known, taken = np.array(self._points), set[int]()
        out = self._pending.points
        for row, point in enumerate(points if self._points else []):
            to_pending = self._pending.distances(out, point)
            place = self._original(point, outcomes[row], known, to_pending.min(initial=np.inf), taken)
            if place is not None:
                found[row] = place
                taken.add(place)
            elif to_pending.min(initial=np.inf) == 0:
                out = np.delete(out, to_pending.argmin(), axis=0)
        return found

    def _original(
        self, point: Point, outcome: Outcome, known: Floats, to_pending: float, taken: set[int]
    ) -> int | None:
        distances = self._pending.distances(known, point)
        near = np.flatnonzero((distances <= _NEAR) & (distances < to_pending))
        near = near[np.argsort(distances[near], kind="stable")]
        for place in near[: np.count_nonzero(distances == 0) + _NEIGHBOURS].tolist():
            result = self._results[place]
            if (
                place not in taken
                and (result.is_asked or result.is_unclaimed)
                and may_be_copies(known[place], np.array(point), _DIGITS_OF_X)
                and _agree(result.outcome, outcome)
            ):
                return int(place)
        return None

    def claim(self, found: dict[int, int]) -> None:
        for place in found.values():
            self._results[place].is_unclaimed = False


def _agree(first: Outcome, second: Outcome) -> bool:
    if first.reason is not None or second.reason is not None:
        return first.reason is not None and second.reason is not None
    return first.layout.key == second.layout.key and may_be_copies(
        np.atleast_1d(first.value), np.atleast_1d(second.ordered(first.layout)), _DIGITS_OF_Y
    )
