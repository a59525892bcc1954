"""A table whose columns are converted when they are asked for."""

import copy
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Floats, Indices
from polyquery.errors import BadValueError
from polyquery.files.tables.cells import Cells, Kind, kind_of
from polyquery.files.tables.codes import find_codes, without_words
from polyquery.files.tables.dates import holds_dates, read_dates
from polyquery.files.tables.doubts import doubt_about
from polyquery.files.tables.durations import holds_durations, read_durations
from polyquery.files.tables.headers import folded, unescaped, without_unit
from polyquery.files.tables.numbers import decimal_mark, proven_marks, read_long_integers, read_numbers
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import CellError, describe_lines, quote

_SAMPLE_CELLS = 1000  # how much of a column that was not chosen is looked at
_MAX_LISTED = 20


class Table:
    """Rows read from a file. Only the columns that are asked for need to hold numbers or dates.

    Attributes:
        source: what messages call the file.
        names: the name of each column, empty where it has none.
        lines: the line of the file, from 1, that each row is on.
        notes: what was skipped or guessed, as sentences for the user.
        warnings: the same for rows of numbers that were left out or may not belong together.
        delimiter: what separates the cells, or None if the file is not text.
        options: those that it was read with.
    """

    def __init__(
        self,
        source: str,
        columns: Sequence[str | NDArray[Any]],
        lines: Indices,
        names: Sequence[str],
        *,
        options: ReadOptions,
        aliases: Sequence[Sequence[str]] = (),
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        declared: Collection[float] = (),
        delimiter: str | None = None,
    ) -> None:
        """A column is an array, or text with a cell on each line. `declared` has the file's missing codes."""
        self.source = source
        self.names = (*names, *[""] * (len(columns) - len(names)))
        self.lines = lines
        self.lines.flags.writeable = False
        self.notes = tuple(notes)
        self.warnings = tuple(warnings)
        self._declared = declared
        self._columns = [without_words(it, options.missing) if isinstance(it, str) else it for it in columns]
        self._stored_numbers: dict[int, Floats] = {}
        self._aliases = aliases[: len(columns)]
        self.delimiter = delimiter
        self.options = options

    def __len__(self) -> int:
        return len(self.lines)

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
        try:
            values = self._convert(number, has_remarks)
            if values.dtype.kind == "f" and np.isinf(values).any():
                raise CellError(int(np.isinf(values).argmax()), "is not finite")
        except CellError as error:
            raise BadValueError(f"{self.locate(error.row, number)} {error}") from None
        values, warnings = self._without_codes(values, number) if values.dtype.kind == "f" else (values, [])
        if doubt := doubt_about(values, self.names[number - 1]):
            warnings.append(f"{self.locate(doubt[0], number)} {doubt[1]}")
        return values, warnings

    def keep_numbers(self, number: int, values: Floats) -> None:
        """Record the cells that a workbook stores as numbers, so that none is parsed. The rest are NaN."""
        self._stored_numbers[number] = values

    def cells(self, number: int) -> list[str]:
        """A column as text."""
        stored = self._columns[number - 1]
        return [str(cell).strip() for cell in (stored.split("\n") if isinstance(stored, str) else stored)]

    def with_decimal(self, mark: str) -> "Table":
        """The same table, read with this decimal mark."""
        table = copy.copy(self)
        table.options = replace(self.options, decimal=mark)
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
        for labels in ([[own] for own in self.names], self._aliases):
            for wanted, spell in spellings:
                found = [number for number, own in enumerate(labels, 1) if wanted in map(spell, own)]
                if wanted and found:
                    return found
        return []

    def value_columns(self) -> list[int]:
        """The columns whose first rows hold more numbers or dates than words."""
        return [number for number, stored in enumerate(self._columns, 1) if _holds_values(stored)]

    def label(self, number: int) -> str:
        """A column as messages show it."""
        name = self.names[number - 1]
        return f"{number} ({quote(name)})" if name else str(number)

    def listing(self, numbers: Sequence[int]) -> str:
        more = f" and {len(numbers) - _MAX_LISTED} more" if len(numbers) > _MAX_LISTED else ""
        return ", ".join(map(self.label, numbers[:_MAX_LISTED])) + more

    def locate(self, row: int, number: int) -> str:
        """The start of a message about a cell: its file, line, column and text."""
        stored = self._columns[number - 1]
        cell = stored.split("\n", row + 1)[row] if isinstance(stored, str) else str(stored[row])
        return f"{self.source}: line {self.lines[row]}, column {self.label(number)}: {quote(cell)}"

    def _convert(self, number: int, has_remarks: bool) -> NDArray[Any]:
        stored = self._columns[number - 1]
        if not isinstance(stored, str):
            return stored.copy()
        numbers = self._stored_numbers.get(number)
        if numbers is not None and not np.isnan(numbers).any():
            return numbers.copy()
        cells_of = _without_remarks if has_remarks else Cells
        cells = cells_of(stored)
        if holds_dates(cells):
            return read_dates(cells, self.options.date_order)
        if holds_durations(cells):
            return read_durations(cells)
        if numbers is not None:
            return np.where(np.isnan(numbers), self._parse(cells_of(self._text_cells(number))), numbers)
        integers = read_long_integers(cells)
        return self._parse(cells) if integers is None else integers

    def _parse(self, cells: Cells) -> Floats:
        decimal = self.options.decimal or decimal_mark(cells, self.delimiter or ",", self._proven_marks)
        return read_numbers(cells, decimal)

    def _text_cells(self, number: int) -> str:
        """A column of text, with the cells emptied that a workbook stores as numbers."""
        text = str(self._columns[number - 1])
        if number not in self._stored_numbers:
            return text
        return "\n".join(map(str.__mul__, text.split("\n"), np.isnan(self._stored_numbers[number]).tolist()))

    def _proven_marks(self) -> set[str]:
        numbers = (number for number, stored in enumerate(self._columns, 1) if isinstance(stored, str))
        return proven_marks(Cells("\n".join(_sample(self._text_cells(number)))) for number in numbers)

    def _without_codes(self, values: Floats, number: int) -> tuple[Floats, list[str]]:
        warnings = []
        for found in find_codes(values, self.options.missing, self._declared):
            lines = self.lines[found.rows]
            cells = f"{len(lines)} cell{'s' * (len(lines) > 1)} of column {self.label(number)}"
            action = "left out" if found.is_left_out else "kept"
            warnings.append(
                f"{action} {found.value:.15g} in {cells} ({describe_lines(lines)}), {found.reason}"
            )
            if found.is_left_out:
                values[found.rows] = np.nan
        return values, warnings


def _without_remarks(column: str) -> Cells:
    return Cells("\n".join(cell * (kind_of(cell) is not Kind.TEXT) for cell in column.split("\n")))


def _sample(column: str) -> list[str]:
    return column.split("\n", _SAMPLE_CELLS)[:_SAMPLE_CELLS]


def _holds_values(column: str | NDArray[Any]) -> bool:
    if not isinstance(column, str):
        return True
    kinds = [kind_of(cell) for cell in _sample(column.strip())]
    return kinds.count(Kind.VALUE) >= max(1, kinds.count(Kind.TEXT))
