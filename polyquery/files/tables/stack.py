"""Several files as one table, each below the one before."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Indices, Mask
from polyquery.errors import BadValueError
from polyquery.files.scratch import Spill, blocks_of, first_where, spilled
from polyquery.files.tables.blocks.columns import Values
from polyquery.files.tables.layout.headers import folded
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import CellError, quote
from polyquery.files.tables.table import Table, differing_units
from polyquery.files.tables.values.dates import has_zone

_MOST_LISTED = 4
_KINDS = {"M": "dates", "m": "durations"}


class Stack(Table):
    """It has the columns of the first file. The others need only those that are used, in any order.

    Each file has its own dialect, and missing-value codes are judged on the whole column.
    """

    def __init__(self, tables: Sequence[Table]) -> None:
        first, self._stacked = tables[0], _StackedColumns(tables)
        for table in tables[1:]:
            _require_comparable(first, table)
        others = tables[1].source if len(tables) == 2 else f"{len(tables) - 1:,} more files"
        super().__init__(
            f"{first.source} and {others}",
            self._stacked,
            first.names,
            options=first.options,
            notes=_notes_of(tables),
            warnings=[f"{table.source}: {warning}" for table in tables for warning in table.warnings],
            declared=frozenset().union(*(table.declared for table in tables)),
        )

    def find(self, key: str | int) -> int:
        return self._stacked.tables[0].find(key)

    def named(self, name: str) -> list[int]:
        return self._stacked.tables[0].named(name)

    def place(self, row: int) -> str:
        table, own = self._stacked.holder(row)
        return table.place(own)

    def locate(self, row: int, number: int) -> str:
        table, own = self._stacked.holder(row)
        return table.locate(own, self._stacked.match(table, number - 1) + 1)

    def describe(self, rows: Mask) -> str:
        parts = [(table, own) for table, own in self.by_file(rows) if own.any()]
        listed = [f"{table.describe(own)} of {table.source}" for table, own in parts[:_MOST_LISTED]]
        more = len(parts) - _MOST_LISTED
        return "; ".join(listed + [f"and in {more:,} more file{'s' * (more > 1)}"] * (more > 0))

    def by_file(self, rows: Mask) -> list[tuple[Table, Mask]]:
        bounds = pairwise(self._stacked.starts)
        return [
            (table, rows[start:stop])
            for table, (start, stop) in zip(self._stacked.tables, bounds, strict=True)
        ]

    def column_and_warnings(
        self, key: str | int, *, has_remarks: bool = False
    ) -> tuple[NDArray[Any], list[str]]:
        values, warnings = super().column_and_warnings(key, has_remarks=has_remarks)
        return values, self._stacked.doubts(self.find(key) - 1) + warnings

    def naming(self) -> AbstractContextManager[None]:
        return nullcontext()  # each file names itself


class _StackedColumns:
    def __init__(self, tables: Sequence[Table]) -> None:
        self.tables = list(tables)
        self.starts = list(accumulate(map(len, tables), initial=0))
        self.size, self.width = self.starts[-1], len(tables[0].names)
        self._first_times: dict[tuple[str, int], int | None] = {}  # the row, by file and column

    def holder(self, row: int) -> tuple[Table, int]:
        """The file that has this row, and which of its rows that is."""
        index = bisect_right(self.starts, row) - 1
        return self.tables[index], row - self.starts[index]

    def match(self, table: Table, column: int) -> int:
        """Where a column of the first file is in another. A name with another unit is another name."""
        first = self.tables[0]
        if table.names == first.names:
            return column
        name = first.names[column]
        found = [index for index, own in enumerate(table.names) if own == name] or [
            index for index, own in enumerate(table.names) if folded(own) == folded(name)
        ]
        if name and len(found) == 1 == first.names.count(name):
            return found[0]
        problem = f"has no column {quote(name)}, which {first.source} has"
        if found or not name:
            problem = f"has no single match for column {first.label(column + 1)} of {first.source}"
        raise BadValueError(
            f"{table.source} {problem}",
            f"its columns are {table.listing(range(1, len(table.names) + 1))}",
        )

    def lines(self) -> Iterator[Indices]:
        return (lines for table in self.tables for lines in table.content.lines())

    def texts(self, column: int) -> Iterator[str]:
        return (text for table in self.tables for text in table.texts(self.match(table, column) + 1))

    def cell(self, row: int, column: int) -> str:
        table, own = self.holder(row)
        return table.content.cell(own, self.match(table, column))

    def holds_values(self, column: int) -> bool:
        return self.tables[0].content.holds_values(column)

    def values(self, columns: Sequence[int], options: ReadOptions, has_remarks: bool) -> list[Values]:
        matches = [[self.match(table, column) for column in columns] for table in self.tables]
        joins = [_Join() for _ in columns]
        for table, own, start in zip(self.tables, matches, self.starts, strict=False):
            with table.naming():
                found = table.content.values(own, options, has_remarks)
            for column, join, values in zip(columns, joins, found, strict=True):
                join.add(values, table.source, start)
                if not isinstance(values, CellError) and values.dtype.kind == "M":
                    self._first_times[table.source, column] = first_where(lambda it: ~np.isnat(it), values)
        return [join.values() for join in joins]

    def doubts(self, column: int) -> list[str]:
        """Warnings if the files, or the pages of one, state different units or only some state a zone."""
        units: list[tuple[str, str]] = []
        zones: dict[bool, str] = {}
        for table in self.tables:
            own = self.match(table, column)
            units += [
                (unit, f"{place} of {table.source}" if len(table.units) > 1 else f"in {table.source}")
                for unit, place in table.units_in(own)
            ]
            if (time := self._first_times.get((table.source, column))) is not None:
                zones.setdefault(has_zone(table.content.cell(time, own)), table.source)
        label = self.tables[0].label(column + 1)
        doubts = differing_units(label, units)
        if len(zones) > 1:
            doubts.append(
                f"the times of column {label} have a zone in {zones[True]} but none in {zones[False]}, "
                "where they were taken to be in UTC"
            )
        return doubts


class _Join:
    """One column of all the files. They may differ in type, so their bits are kept until all are known."""

    def __init__(self) -> None:
        self._bits = Spill()
        self._parts: list[tuple[np.dtype[Any], int, bool]] = []  # type, rows, and whether it has any value
        self._kinds: dict[str, str] = {}
        self._error: CellError | None = None

    def add(self, values: Values, source: str, start: int) -> None:
        if isinstance(values, CellError):
            self._error = self._error or CellError(start + values.row, values.problem)
            return
        row = first_where(lambda block: ~np.isnan(block), values)
        self._parts.append((values.dtype, len(values), row is not None))
        if row is not None:
            self._kinds.setdefault(_KINDS.get(values.dtype.kind, "numbers"), source)
            if len(self._kinds) > 1:
                kind, other = next(iter(self._kinds.items()))
                self._error = self._error or CellError(start + row, f"does not go with the {kind} of {other}")
        for block in blocks_of(values):
            self._bits.append(block.view(np.int64))

    def values(self) -> Values:
        if self._error is not None:
            return self._error
        bits, filled = self._bits.array(), {dtype for dtype, _, has_values in self._parts if has_values}
        common = np.result_type(*filled or [np.float64])
        if common.kind in "iu" and not all(has_values for _, _, has_values in self._parts):
            common = np.dtype(np.float64)
        if all(dtype == common for dtype, _, _ in self._parts):
            return bits.view(common)
        try:
            return spilled(self._converted(bits, common))
        except CellError as error:
            return error

    def _converted(self, bits: NDArray[Any], common: np.dtype[Any]) -> Iterator[NDArray[Any]]:
        start = 0
        for dtype, size, has_values in self._parts:
            for block in blocks_of(bits[start : start + size].view(dtype)):
                if not has_values:
                    yield np.full(len(block), "NaT" if common.kind in _KINDS else np.nan, common)
                else:
                    yield _as_type(block, common, start)
                start += len(block)


def _as_type(block: NDArray[Any], common: np.dtype[Any], start: int) -> NDArray[Any]:
    """A distant time overflows in a finer unit."""
    if common.kind in _KINDS:
        ticks = float(np.ones(1, block.dtype).astype(common).view(np.int64)[0])
        if (is_far := ~np.isnat(block) & (np.abs(block.view(np.int64) * ticks) >= 2.0**63)).any():
            raise CellError(
                start + int(is_far.argmax()), "is too distant for the precision of the other files"
            )
    return block.astype(common)


def _require_comparable(first: Table, other: Table) -> None:
    if any(first.names) != any(other.names):
        named, bare = (first, other) if any(first.names) else (other, first)
        raise BadValueError(
            f"{named.source} names its columns and {bare.source} does not",
            "give each file a header, by which the columns are matched, and leave out one that has no rows "
            "below its header",
        )
    if not any(first.names) and len(first.names) != len(other.names):
        raise BadValueError(
            f"{other.source} has {len(other.names)} columns and {first.source} has {len(first.names)}",
            "give each file a header, by which the columns are matched",
        )


def _notes_of(tables: Sequence[Table]) -> list[str]:
    """Files of one instrument have the same notes, which are then given once."""
    sources: dict[str, list[str]] = {}
    for table in tables:
        for note in table.notes:
            sources.setdefault(note, []).append(table.source)
    return [
        f"{own[0]}{f' and {len(own) - 1:,} more' * (len(own) > 1)}: {note}" for note, own in sources.items()
    ]
