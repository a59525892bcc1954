"""`Books`: keeps the ledger and the log in step. Each entry is written to the disk first."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.active.calls import as_keys
from polyquery.active.ledger import Ledger
from polyquery.active.outcomes import Outcome
from polyquery.active.pending import Point
from polyquery.active.retold import Retold
from polyquery.errors import BadValueError, InputError, argument, warn
from polyquery.files.runlog import Entry, Notice, Record, RunLog
from polyquery.inputs.region import inside
from polyquery.inputs.space import Space

# Runs up to this part of a variable's range beyond it still say something of f within. Farther ones would
# bend a polynomial more than they inform it.
_SLIGHTLY = 0.2


class Books:
    """In a campaign the calls are made elsewhere, so the log has the points that are out as well."""

    def __init__(self, space: Space, log: str | os.PathLike[str] | None, is_campaign: bool) -> None:
        self._space, self.ledger = space, Ledger(space)
        self._log = None if log is None else RunLog(log, space.joint_law)
        self._retold = Retold(self.ledger.pending) if is_campaign and log is not None else None
        try:
            self._replay([] if self._log is None else self._log.records)
        except InputError as error:
            self.close()
            raise BadValueError(
                f"the log holds a record that is not of this domain: {error.problem}", parameter="log"
            ) from None

    def _replay(self, entries: list[Entry]) -> None:
        pending = self.ledger.pending
        for point, entry in zip(self.checked_points([entry.x for entry in entries]), entries, strict=True):
            if isinstance(entry, Record):
                asked = point if entry.asked is None else self.checked_points([entry.asked])[0]
                outcome = Outcome.of(entry.y) if entry.reason is None else Outcome(math.nan, entry.reason)
                if self._retold is not None:
                    self._retold.note(point, outcome, bool((pending.points == asked).all(axis=1).any()), True)
                self.ledger.record(point, outcome, asked)
            elif entry.kind == "asked":
                pending.add(np.array([point]))
            else:
                pending.remove(point, is_withdrawn=True)
        pending.age()
        self.ledger.repeats = 0

    def close(self) -> None:
        if self._log is not None:
            self._log.close()

    def checked_points(self, x: Any) -> list[Point]:
        """A user's points, which may lie slightly outside the domain."""
        if isinstance(x, list) and not x:
            return []
        points = self._space.as_rows(self._space.numbers(x))
        for label, variable, column in zip(self._space.labels, self._space.variables, points.T, strict=True):
            low, high = (-np.inf, np.inf) if variable.is_sampled else variable.support
            reach = _SLIGHTLY * 2 * variable.window.radius
            with np.errstate(all="ignore"):
                is_near = np.isfinite(variable.argument(column))
            if not (is_near := is_near & (low - reach <= column) & (column <= high + reach)).all():
                row = int(is_near.argmin())
                raise BadValueError(
                    argument("x") + f" has {label} = {column[row]} in row {row}, outside the domain "
                    f"({low}, {high}) and too far from it to inform the fit",
                    "widen it, or drop the point",
                )
        self._space.require_levels(points)
        self._warn_if_excluded(points)
        return as_keys(points)

    def _warn_if_excluded(self, points: Floats) -> None:
        if (region := self._space.region) is None:
            return
        is_in_ranges = inside(self._space.variables, None, points)
        if len(excluded := points[is_in_ranges][~region.allows(points[is_in_ranges])]):
            warn(
                f"`where` excludes {len(excluded):,} of these points, such as "
                f"{self._space.shown_point(excluded[0])}, but their values will sway the fit; "
                "leave them out if f behaves differently there"
            )

    def hand_out(self, points: Floats) -> None:
        if self._retold is not None and len(points):
            self._write([Notice("asked", self._space.shown_point(point)) for point in points])
        self.ledger.pending.add(points)

    def withdraw(self, points: list[Point]) -> None:
        matches = self.ledger.pending.matches(points, self.ledger.evidence.x)
        if None in matches:
            stray = self._space.shown_point(points[matches.index(None)])
            raise BadValueError(argument("x") + f" has {stray}, which is not pending", "see `pending`")
        found = [point for point in matches if point is not None]
        self._write([Notice("withdrawn", self._space.shown_point(point)) for point in found])
        for point in found:
            self.ledger.pending.remove(point, is_withdrawn=True)

    def enter(self, points: list[Point], outcomes: list[Outcome]) -> None:
        """Enter the answers that are new."""
        retold = {} if self._retold is None else self._retold.find(points, outcomes)
        rows = [row for row in range(len(points)) if row not in retold]
        matches = self.ledger.pending.matches([points[row] for row in rows], self.ledger.evidence.x)
        answers = [(points[row], outcomes[row], asked) for row, asked in zip(rows, matches, strict=True)]
        if self._log is not None:
            self._log.append([self._record(*answer) for answer in answers])
        for point, outcome, asked in answers:
            self.ledger.record(point, outcome, asked)
            if self._retold is not None:
                self._retold.note(point, outcome, asked is not None, False)
        if self._retold is not None:
            self._retold.claim(retold)

    def _record(self, point: Point, outcome: Outcome, asked: Point | None) -> Record:
        shown = self._space.shown_point
        moved_from = None if asked is None or asked == point else shown(asked)
        return Record(shown(point), outcome.plain, outcome.reason, moved_from)

    def _write(self, entries: list[Entry]) -> None:
        if self._log is not None:
            self._log.append(entries)
