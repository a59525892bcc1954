"""More rows for a table that is in use, in its own dialect."""

import io
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery.cli.tables.runs import Layout, Runs
from polyquery.errors import BadValueError
from polyquery.files.sheet import cell_text, more_rows, with_rows
from polyquery.files.tables import Table, read_table
from polyquery.files.tables.categories import read_labels
from polyquery.files.tables.values.cells import Kind, kind_of


@dataclass(frozen=True)
class NewRuns:
    first: int  # the number of the first
    points: Sequence[Sequence[Any]]
    block: str | None  # its label


@dataclass(frozen=True)
class Sheet:
    """A table as it was found, and the domain that its settings are read in."""

    data: bytes
    table: Table
    layout: Layout
    domain: Any

    def last_run(self) -> int:
        cells = [] if (run := self.layout.run(self.table)) is None else self.table.cells(run)
        wholes = [cell.replace(",", ".").partition(".")[0] for cell in cells]
        return max([len(self.table), *(int(whole) for whole in wholes if whole.isdecimal())])

    def new_block(self) -> str | None:
        """A label that no row has: the next number, or a word for the user to replace among days or names."""
        if self.layout.block is None:
            return None
        labels = set(read_labels(self.table, self.layout.block)) - {None}
        if len(numbers := [label for label in labels if isinstance(label, int)]) == len(labels):
            return str(max(numbers, default=0) + 1)
        return next(it for count in itertools.count(len(labels) + 1) if (it := f"new{count}") not in labels)

    def rows_to_paste(self, new: NewRuns) -> str:
        return more_rows(self.table, self._rows(new))

    def extended(self, new: NewRuns) -> bytes:
        """The file with these runs. It is read back, so that no run can change."""
        data = with_rows(self.data, self.table, self._rows(new))
        try:
            is_sound = self._reads_back(read_table(io.BytesIO(data), self.table.options), new)
        except BadValueError:
            is_sound = False
        if not is_sound:
            raise BadValueError(
                f"{self.table.source} would read differently with more rows, so it was left as it is",
                "state its dialect with --delimiter and --decimal",
            )
        return data

    def _reads_back(self, after: Table, new: NewRuns) -> bool:
        table, count = self.table, len(self.table)
        if after.names != table.names or len(after) != count + len(new.points):
            return False
        if any(after.cells(y)[:count] != table.cells(y) for y in self.layout.y):
            return False
        old, now = (Runs.read(it, self.layout, self.domain, is_quiet=True).x for it in (table, after))
        expected = map(np.append, old, np.array(new.points, object).T)
        return all(map(_are_same, expected, now))

    def _rows(self, new: NewRuns) -> list[dict[int, str]]:
        layout = self.layout
        marks, rows = list(map(self._decimal_mark, layout.x)), []
        for run, point in enumerate(new.points, new.first):
            others = {layout.run(self.table): run, layout.block: new.block}
            rows.append(
                dict(zip(layout.x, map(cell_text, point, marks), strict=True))
                | {number: str(value) for number, value in others.items() if number is not None}
            )
        return rows

    def _decimal_mark(self, own: int) -> str:
        """That of this column, or else of the others, or else the one that goes with the delimiter."""
        if self.table.options.decimal is not None:
            return self.table.options.decimal
        for number in (own, *self.layout.x, *self.layout.y):
            for cell in self.table.cells(number):
                if kind_of(cell) is Kind.VALUE and (marks := [mark for mark in cell if mark in ".,"]):
                    return marks[-1]
        return "," if self.table.delimiter == ";" else "."


def _are_same(expected: Any, found: Any) -> bool:
    return bool(np.array_equal(expected.astype(found.dtype), found, equal_nan=found.dtype != object))
