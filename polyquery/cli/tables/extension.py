"""`polyquery plan --extend`: more runs for a sheet that is in use."""

import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.tables.columns import Columns, Wanted
from polyquery.cli.tables.outcomes import failed_runs
from polyquery.cli.tables.planned import settled, sheet_columns
from polyquery.cli.tables.reading import read_and_tell
from polyquery.errors import BadValueError
from polyquery.files.sheet import RUN, more_rows, number_text, with_rows
from polyquery.files.tables import ReadOptions, Table, read_table
from polyquery.files.tables.cells import Kind, kind_of
from polyquery.files.tables.codes import NO_GUESS


@dataclass(frozen=True)
class Sheet:
    """A sheet as it was found."""

    data: bytes
    table: Table
    columns: Columns

    @staticmethod
    def read(path: Path, dialect: ReadOptions, wanted: Wanted, design: pq.Design) -> "Sheet":
        # Any word marks a failed run already. As a code it would be emptied, and the run would seem awaited.
        codes = tuple(it for it in dialect.missing if kind_of(it) is Kind.VALUE or it.lower() == NO_GUESS)
        table, data = read_and_tell(path, replace(dialect, missing=codes))
        columns = sheet_columns(table, wanted, list(design.ranges))
        return Sheet(data, settled(table, columns.x, design), columns)

    def _points(self, table: Table) -> NDArray[Any]:
        columns = [table.column(number) for number in self.columns.x]
        if any(column.dtype.kind in "Mm" for column in columns):
            raise BadValueError(
                f"{table.source}: the settings have turned into dates", "restore their numbers"
            )
        return np.column_stack(columns)

    def known(self) -> tuple[NDArray[Any], int]:
        """The runs that have a result or await one, as they were set, and the number that failed."""
        points, is_failed = self._points(self.table), failed_runs(self.table, self.columns.others["y"])
        return points[~is_failed & ~np.isnan(points).any(axis=1)], int(is_failed.sum())

    def last_run(self) -> int:
        cells = [cell for number in self.table.named(RUN)[:1] for cell in self.table.cells(number)]
        wholes = [cell.replace(",", ".").partition(".")[0] for cell in cells]
        return max([len(self.table), *(int(whole) for whole in wholes if whole.isdecimal())])

    def _rows(self, first: int, points: NDArray[Any]) -> list[dict[int, str]]:
        marks = list(map(self._decimal_mark, self.columns.x))
        return [
            dict(zip(self.columns.x, map(number_text, point, marks), strict=True))
            | dict.fromkeys(self.table.named(RUN)[:1], str(run))
            for run, point in enumerate(points.tolist(), first)
        ]

    def _decimal_mark(self, own: int) -> str:
        """That of this column, or else of the others, or else the one that goes with the delimiter."""
        if self.table.options.decimal is not None:
            return self.table.options.decimal
        for number in (own, *self.columns.x, self.columns.others["y"]):
            for cell in self.table.cells(number):
                if kind_of(cell) is Kind.VALUE and (marks := [mark for mark in cell if mark in ".,"]):
                    return marks[-1]
        return "," if self.table.delimiter == ";" else "."

    def rows_to_paste(self, first: int, points: NDArray[Any]) -> str:
        return more_rows(self.table, self._rows(first, points))

    def extended(self, first: int, points: NDArray[Any]) -> bytes:
        """The file with these runs, numbered from `first`. It is read back, so that no run can change."""
        data = with_rows(self.data, self.table, self._rows(first, points))
        after, y = (
            read_table(io.BytesIO(data), self.table.options, name=self.table.source),
            self.columns.others["y"],
        )
        is_same = after.names == self.table.names and after.cells(y)[: len(self.table)] == self.table.cells(y)
        expected = np.vstack([self._points(self.table), points])
        if not (is_same and np.array_equal(self._points(after), expected, equal_nan=True)):
            raise BadValueError(
                f"{self.table.source} would read differently with more rows, so it was left as it is",
                "state its dialect with --delimiter and --decimal",
            )
        return data
