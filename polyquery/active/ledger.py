"""The record of a study: which points were asked for, and which were answered."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.active.outcomes import Layout, Outcome, misfit
from polyquery.active.pending import Pending, Point
from polyquery.active.strategies.protocol import Evidence
from polyquery.inputs.space import Space
from polyquery.models.record import Failure


class _Stack:
    """Rows that are appended in constant time, and read without a copy."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._rows, self._size = np.empty((16, *shape)), 0

    def append(self, row: Any) -> None:
        if self._size == len(self._rows):
            self._rows = np.concatenate([self._rows, self._rows])
        self._rows[self._size] = row
        self._size += 1

    @property
    def rows(self) -> Floats:
        return self._rows[: self._size]


class Ledger:
    """The `layout` of the outputs is the one that most answers have, and answers with another are failures.

    With several outputs, the evidence has a row of values for each point.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        centres, radii = np.transpose([(it.window.centre, it.window.radius) for it in space.variables])
        self.pending = Pending(centres, 2 * radii)
        self.repeats = 0  # answers in a row that were moved from the point asked onto a known one
        self.first_exception: BaseException | None = None
        self._answers: list[tuple[Point, Outcome]] = []
        self._votes: Counter[Any] = Counter()
        self._open_books(Layout())

    def _open_books(self, layout: Layout) -> None:
        self.layout = layout
        self._x, self._failed = _Stack((len(self._space),)), _Stack((len(self._space),))
        self._y = _Stack(() if layout.is_single else (layout.size,))
        self.failures: list[Failure] = []
        for answer in self._answers:
            self._enter(*answer)

    @property
    def evidence(self) -> Evidence:
        return Evidence(self._x.rows, self._y.rows, self._failed.rows, self.pending.points)

    @property
    def misfits(self) -> int:
        """How many answers have another layout."""
        return self._votes.total() - self._votes[self.layout.key]

    def record(self, point: Point, outcome: Outcome, asked: Point | None) -> None:
        """Enter an answer, which settles the pending point `asked`."""
        is_moved = len(self.pending.points) > 0 and asked != point
        self.repeats = (self.repeats + 1) * (is_moved and bool((self._x.rows == point).all(axis=1).any()))
        if asked is not None:
            self.pending.remove(asked)
        self.first_exception = self.first_exception or outcome.exception
        if outcome.reason is None:
            self._votes[key := outcome.layout.key] += 1
            if self._votes[key] > self._votes[self.layout.key]:
                self._open_books(outcome.layout)
        self._answers.append((point, outcome))
        self._enter(point, outcome)

    def _enter(self, point: Point, outcome: Outcome) -> None:
        if outcome.reason is None and outcome.layout.key == self.layout.key:
            self._x.append(point)
            self._y.append(outcome.ordered(self.layout))
        else:
            reason = outcome.reason or misfit(outcome.layout, self.layout)
            self._failed.append(point)
            self.failures.append(Failure(self._space.shown_point(point), reason))
