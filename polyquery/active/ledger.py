"""The books of a study: what was asked, and what was answered."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery._units import in_unit, with_numpy_mask
from polyquery.active.calls import Outcome, as_keys
from polyquery.active.strategies.protocol import Evidence
from polyquery.errors import BadValueError, argument
from polyquery.inputs import frames
from polyquery.inputs.space import Space
from polyquery.models.record import Calls, Failure

# An answer this near a pending point, as a part of the domain's size, is that point as the rig could set it.
_ROUNDED = 0.1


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
    """A point is a tuple of floats, with one for each variable."""

    def __init__(self, space: Space) -> None:
        widths = np.array([2 * variable.window.radius for variable in space.variables])
        self._space, self._widths = space, widths
        self._x, self._y, self._failed = _Stack(widths.shape), _Stack(()), _Stack(widths.shape)
        self._pending: Counter[Any] = Counter()
        self.repeats = 0  # answers in a row that were moved from the point asked onto a known one
        self.failures: list[Failure] = []
        self.first_exception: BaseException | None = None

    @property
    def evidence(self) -> Evidence:
        pending = np.array(list(self._pending.elements())).reshape(-1, *self._widths.shape)
        return Evidence(self._x.rows, self._y.rows, self._failed.rows, pending)

    @property
    def calls(self) -> Calls:
        evidence = self.evidence
        return Calls(evidence.answered, evidence.x, evidence.y, tuple(self.failures))

    def note_asked(self, points: Floats) -> None:
        self._pending.update(as_keys(points))

    def record(self, point: Any, outcome: Outcome) -> None:
        is_moved = bool(self._pending) and point not in self._pending
        self.repeats = (self.repeats + 1) * (is_moved and point in as_keys(self._x.rows))
        if self._pending:
            self._settle(point)
        if outcome.reason is None:
            self._x.append(point)
            self._y.append(outcome.value)
        else:
            self._failed.append(point)
            self.failures.append(Failure(self._space.shown_point(point), outcome.reason))
            self.first_exception = self.first_exception or outcome.exception

    def _settle(self, point: Any) -> None:
        if point not in self._pending:
            distances = {
                other: np.max(np.abs(np.subtract(other, point)) / self._widths) for other in self._pending
            }
            point = min(distances, key=distances.__getitem__)
            if distances[point] > _ROUNDED:
                return
        self._pending[point] -= 1
        if self._pending[point] == 0:
            del self._pending[point]


def as_outcomes(y: Any, count: int) -> list[Outcome]:
    """What a user told as the values at `count` points. Text is refused: it is a slip, not a failed call."""
    if isinstance(y, Outcome | BaseException):
        y = [y]
    frames.require_fixed_order("y", y)
    y = with_numpy_mask(in_unit("y", y, None))
    if not isinstance(y, list | tuple):
        y = np.ma.ravel(y if np.ma.isMaskedArray(y) else np.asarray(y)).tolist()
    if len(y) != count:
        raise BadValueError(
            argument("x") + f" has {count} points but y has length {len(y)}", "give one for each x"
        )
    for item in y:
        if not isinstance(item, float | Outcome | BaseException):
            _checks.floats("y", item)
    return [Outcome.of(item) for item in y]
