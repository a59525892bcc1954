"""A table whose columns are converted when they are asked for."""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Floats, Indices, Mask
from polyquery.errors import BadValueError
from polyquery.files.scratch import blockwise, first_where, spilled
from polyquery.files.tables.blocks.columns import Columns, Values
from polyquery.files.tables.blocks.file_lines import FileLines
from polyquery.files.tables.layout.headers import folded, unescaped, without_unit
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import CellError, LineTally, naming, quote
from polyquery.files.tables.values.codes import Finding, find_codes
from polyquery.files.tables.values.doubts import doubt_about, midnight
from polyquery.files.tables.values.extents import extent_of

_MAX_LISTED = 20


class Table:
    """Rows read from a file. Only the columns that are asked for need to hold numbers or dates.

    An array with an entry for each row is a read-only map of a temporary file if it is large.

    Attributes:
        source: what messages call the file.
        content: the columns, in the file's format.
        names: the name of each column, empty where it has none.
        aliases: for each column, its cell in every row of the header.
        units: the row of units in each header that has one, by that header's line.
        notes: what was skipped or guessed, as sentences for the user.
        warnings: the same for rows of numbers that were left out or may not belong together.
        declared: the codes that the file gives for a missing value.
        delimiter: what separates the cells, or None if the file is not text.
        text: all the lines of a text file below those that --skip passes over.
        options: those that it was read with.
    """

    def __init__(
        self,
        source: str,
        content: Columns,
        names: Sequence[str],
        *,
        options: ReadOptions,
        aliases: Sequence[Sequence[str]] = (),
        units: Mapping[int, Sequence[str]] | None = None,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        declared: Collection[float] = (),
        delimiter: str | None = None,
        text: FileLines | None = None,
    ) -> None:
        self.source, self.content = source, content
        self.names = (*names, *[""] * (content.width - len(names)))
        self.aliases = aliases[: content.width]
        self.units = units or {}
        self.notes, self.warnings = tuple(notes), tuple(warnings)
        self.declared, self.delimiter, self.text, self.options = declared, delimiter, text, options
        self._prefetched: dict[int, Values] = {}

    def __len__(self) -> int:
        return self.content.size

    @cached_property
    def lines(self) -> Indices:
        """The line of the file, from 1, that each row is on."""
        lines = spilled(self.content.lines())
        lines.flags.writeable = False
        return lines

    def prefetch(self, numbers: Sequence[int]) -> None:
        """Read these columns in one pass. What is wrong with one is told when it is asked for."""
        numbers = list(dict.fromkeys(numbers))
        self._prefetched = dict(zip(numbers, self._values(numbers, False), strict=True))

    def column(self, key: str | int) -> NDArray[Any]:
        """A column as numbers, dates or durations, with NaN or NaT for missing and failed cells."""
        return self.column_and_warnings(key)[0]

    def column_and_warnings(
        self, key: str | int, *, has_remarks: bool = False
    ) -> tuple[NDArray[Any], list[str]]:
        """As `column`, with what the user must be told about its values.

        Numbers are float64. Only whole ones that it would round stay int64, for the library to judge.
        If it `has_remarks`, a cell of words is missing, and no fault.
        """
        number = self.find(key)
        is_ready = number in self._prefetched and not has_remarks
        values = self._prefetched.pop(number) if is_ready else self._values([number], has_remarks)[0]
        if isinstance(values, CellError):
            raise BadValueError(f"{self.locate(values.row, number)} {values}")
        changes = differing_units(self.label(number), self.units_in(number - 1))
        if values.dtype.kind == "f":
            values, warnings = self._checked(values, number)
            return values, changes + warnings
        doubt = midnight(values) if values.dtype.kind == "m" else None
        return values, [*changes, f"{self.locate(doubt[0], number)} {doubt[1]}"] if doubt else changes

    def units_in(self, column: int) -> list[tuple[str, str]]:
        """Each unit that a header states for the column at this index, and where it does."""
        return [(row[column], f"below line {line}") for line, row in self.units.items() if column < len(row)]

    def texts(self, number: int) -> Iterator[str]:
        """Blocks of a column as text, with a cell on each line."""
        with self.naming():
            yield from self.content.texts(number - 1)

    def cells(self, number: int) -> list[str]:
        """A column as text."""
        return [cell.strip() for text in self.texts(number) for cell in text.split("\n")]

    def with_decimal(self, mark: str) -> "Table":
        """The same table, read with this decimal mark."""
        table = copy.copy(self)
        table.options, table._prefetched = replace(self.options, decimal=mark), {}  # noqa: SLF001
        return table

    def find(self, key: str | int) -> int:
        """The number, from 1, of the column with this name or number. `#2` is always a number."""
        numbers = range(1, len(self.names) + 1)
        matches = self.named(key) if isinstance(key, str) else []
        digits = str(key).strip().removeprefix("#")
        matches = sorted({*matches, *(number for number in numbers if str(number) == digits)})
        if not matches:
            raise BadValueError(
                f"{self.source} has no column {key!r}", f"its columns are {self.listing(numbers)}"
            )
        if len(matches) > 1:
            raise BadValueError(
                f"{self.source}: {key!r} could be any of the columns {self.listing(matches)}",
                f"choose one by number, as in '#{matches[0]}'",
            )
        return matches[0]

    def named(self, name: str) -> list[int]:
        """The columns that best answer to a name: exactly, or else in any case, or else without a unit."""
        spellings: tuple[tuple[str, Callable[[str], str]], ...] = (
            (name, str),
            (name, unescaped),
            (folded(name), folded),
            (folded(name), without_unit),
        )
        for labels in ([[own] for own in self.names], self.aliases):
            for wanted, spell in spellings:
                found = [number for number, own in enumerate(labels, 1) if wanted in map(spell, own)]
                if wanted and found:
                    return found
        return []

    def value_columns(self) -> list[int]:
        """The columns whose first rows hold more numbers or dates than words."""
        with self.naming():
            return [column + 1 for column in range(self.content.width) if self.content.holds_values(column)]

    def label(self, number: int) -> str:
        """A column as messages show it."""
        name = self.names[number - 1]
        return f"{number} ({quote(name)})" if name else str(number)

    def listing(self, numbers: Sequence[int]) -> str:
        more = f" and {len(numbers) - _MAX_LISTED} more" if len(numbers) > _MAX_LISTED else ""
        return ", ".join(map(self.label, numbers[:_MAX_LISTED])) + more

    def place(self, row: int) -> str:
        """The start of a message about a row: its file and line."""
        return f"{self.source}: line {self.lines[row]}"

    def locate(self, row: int, number: int) -> str:
        """The start of a message about a cell: its file, line, column and text."""
        with self.naming():
            cell = self.content.cell(row, number - 1)
        return f"{self.place(row)}, column {self.label(number)}: {quote(cell)}"

    def lines_of(self, rows: Mask) -> Iterator[Indices]:
        """The lines of some rows, in blocks."""
        start = 0
        for lines in self.content.lines():
            yield lines[rows[start : (start := start + len(lines))]]

    def describe(self, rows: Mask) -> str:
        """The lines of some rows, in words."""
        return str(LineTally(self.lines_of(rows)))

    def by_file(self, rows: Mask) -> list[tuple["Table", Mask]]:
        """Each file's own table, with its share of some rows."""
        return [(self, rows)]

    def naming(self) -> AbstractContextManager[None]:
        """A context in which errors name the file."""
        return naming(self.source)

    def _values(self, numbers: Sequence[int], has_remarks: bool) -> list[Values]:
        with self.naming():
            return self.content.values([number - 1 for number in numbers], self.options, has_remarks)

    def _checked(self, values: Floats, number: int) -> tuple[Floats, list[str]]:
        """Numbers without the codes for missing values, and the warnings."""
        extent = extent_of(values)
        if extent.low == -np.inf or extent.high == np.inf:
            raise BadValueError(f"{self.locate(first_where(np.isinf, values) or 0, number)} is not finite")
        findings = find_codes(values, extent, self.options.missing, self.declared)
        warnings = [self._account_of(found, values, number) for found in findings]
        if codes := [found.value for found in findings if found.is_left_out]:
            values = blockwise(lambda block: np.where(np.isin(block, codes), np.nan, block), values)
            extent = extent_of(values)
        if doubt := doubt_about(values, extent, self.names[number - 1]):
            warnings.append(f"{self.locate(doubt[0], number)} {doubt[1]}")
        return values, warnings

    def _account_of(self, found: Finding, values: Floats, number: int) -> str:
        rows = blockwise(lambda block: block == found.value, values)
        count, action = np.count_nonzero(rows), "left out" if found.is_left_out else "kept"
        cells = f"{count} cell{'s' * int(count > 1)} of column {self.label(number)}"
        return f"{action} {found.value:.15g} in {cells} ({self.describe(rows)}), {found.reason}"


def differing_units(label: str, units: Iterable[tuple[str, str]]) -> list[str]:
    """A warning if these units of a column, each with the place that states it, are not all the same."""
    places: dict[str, str] = {}
    for unit, place in units:
        places.setdefault(unit, place)
    if len(stated := [f"{quote(unit)} {place}" for unit, place in places.items() if unit]) < 2:
        return []
    return [f"the unit of column {label} is {stated[0]} but {stated[1]}; no value was converted"]
