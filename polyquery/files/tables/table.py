"""A table whose columns are converted when they are asked for."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Indices
from polyquery.errors import BadValueError
from polyquery.files.tables.cells import Cells, Kind, kind_of
from polyquery.files.tables.dates import holds_dates, read_dates
from polyquery.files.tables.headers import folded, unescaped, without_unit
from polyquery.files.tables.numbers import decimal_mark, proven_marks, read_numbers
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import CellError, quote

_SAMPLE_CELLS = 1000  # how much of a column that was not chosen is looked at
_MAX_LISTED = 20


class Table:
    """Rows read from a file. Only the columns that are asked for need to hold numbers or dates.

    Attributes:
        source: what messages call the file.
        names: the name of each column, empty where it has none.
        lines: the line of the file, from 1, that each row is on.
        notes: what was skipped or guessed, as sentences for the user.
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
        delimiter: str | None = None,
    ) -> None:
        """A column is an array of float64 or datetime64, or text with a cell on each line."""
        self.source = source
        self.names = (*names, *[""] * (len(columns) - len(names)))
        self.lines = lines
        self.lines.flags.writeable = False
        self.notes = tuple(notes)
        self._columns = columns
        self._aliases = aliases[: len(columns)]
        self.delimiter = delimiter
        self.options = options

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, key: str | int) -> NDArray[Any]:
        """A column as float64 or datetime64, with NaN or NaT for missing and failed cells."""
        number = self.find(key)
        stored = self._columns[number - 1]
        try:
            values = self._convert(Cells(stored)) if isinstance(stored, str) else stored.copy()
            if values.dtype.kind == "f" and np.isinf(values).any():
                raise CellError(int(np.isinf(values).argmax()), "is not finite")
        except CellError as error:
            raise BadValueError(f"{self.locate(error.row, number)} {error}") from None
        return values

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

    def _convert(self, cells: Cells) -> NDArray[Any]:
        if holds_dates(cells):
            return read_dates(cells, self.options.date_order)
        decimal = self.options.decimal or decimal_mark(cells, self.delimiter or ",", self._proven_marks)
        return read_numbers(cells, decimal)

    def _proven_marks(self) -> set[str]:
        texts = (stored for stored in self._columns if isinstance(stored, str))
        return proven_marks(Cells("\n".join(_sample(text))) for text in texts)


def _sample(column: str) -> list[str]:
    return column.split("\n", _SAMPLE_CELLS)[:_SAMPLE_CELLS]


def _holds_values(column: str | NDArray[Any]) -> bool:
    if not isinstance(column, str):
        return True
    kinds = [kind_of(cell) for cell in _sample(column.strip())]
    return kinds.count(Kind.VALUE) >= max(1, kinds.count(Kind.TEXT))
