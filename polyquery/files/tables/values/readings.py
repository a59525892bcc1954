"""How a column of text is read. That is decided once, from the shapes of all its cells."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from polyquery.files.tables.reports import CellError
from polyquery.files.tables.values.cells import Cells, Kind, Shapes, each_cell, kind_of
from polyquery.files.tables.values.dates import Dates, holds_dates
from polyquery.files.tables.values.durations import check_durations, holds_durations, read_durations
from polyquery.files.tables.values.numbers import (
    MAX_EXACT_INTEGER,
    check_numbers,
    could_group,
    has_long_integers,
    read_numbers,
)

Blocks = Callable[[], Iterable[Cells]]  # each call goes through the column once more

# A column of names has as many shapes as rows. Beyond this many, further words count as the first.
_MOST_SHAPES = 10_000


class Reading(Protocol):
    """Equal readings give equal values."""

    def settled(self, shapes: Shapes, blocks: Blocks) -> "Reading":
        """Refuse shapes that do not fit, and decide what only the values can tell."""

    def read(self, cells: Cells) -> NDArray[Any]:
        """The values of one block."""


@dataclass(frozen=True)
class Numbers:
    mark: str

    def settled(self, shapes: Shapes, blocks: Blocks) -> Reading:
        check_numbers(shapes, self.mark)
        return self

    def read(self, cells: Cells) -> NDArray[Any]:
        return read_numbers(cells, self.mark)


@dataclass(frozen=True)
class LongIntegers:
    """int64, if float64 would round some of them and none is longer still."""

    def settled(self, shapes: Shapes, blocks: Blocks) -> Reading:
        try:
            largest = max(int(np.abs(self.read(cells)).max()) for cells in blocks())
        except CellError:
            return Numbers(".")
        return self if largest > MAX_EXACT_INTEGER else Numbers(".")

    def read(self, cells: Cells) -> NDArray[Any]:
        try:
            return np.fromiter(map(int, each_cell(cells.text)), np.int64)
        except (OverflowError, ValueError):
            raise CellError(0, "is not a whole number of 64 bits") from None


@dataclass(frozen=True)
class Durations:
    def settled(self, shapes: Shapes, blocks: Blocks) -> Reading:
        check_durations(shapes)
        return self

    def read(self, cells: Cells) -> NDArray[Any]:
        return read_durations(cells)


def reading_of(shapes: Shapes, date_order: str | None, mark_of: Callable[[Shapes], str]) -> Reading:
    if holds_dates(shapes):
        return Dates.of(shapes, date_order)
    if holds_durations(shapes):
        return Durations()
    return LongIntegers() if has_long_integers(shapes) else Numbers(mark_of(shapes))


class Survey:
    """The `Shapes` of a whole column, gathered from its blocks in order."""

    def __init__(self) -> None:
        self.any_missing = False
        self._counts: dict[str, int] = {}
        self._first_rows: dict[str, int] = {}
        self._leading_zeros: dict[str, int] = {}
        self._word: str | None = None

    @property
    def shapes(self) -> list[str]:
        return list(self._counts)

    def add(self, cells: Cells, start: int, is_counted: bool = True) -> None:
        self.any_missing |= cells.any_missing
        for shape in cells.shapes:
            own = shape
            if shape not in self._counts:
                is_word = kind_of(shape) is Kind.TEXT
                if is_word and self._word is not None and len(self._counts) >= _MOST_SHAPES:
                    own = self._word
                else:
                    self._counts[shape], self._first_rows[shape] = 0, start + cells.first_row(shape)
                    self._word = shape if is_word and self._word is None else self._word
            self._counts[own] += is_counted * cells.count([shape])
        for mark in ".,":
            is_open = mark not in self._leading_zeros and could_group(cells, mark)
            if is_open and (row := cells.leading_zero(mark)) is not None:
                self._leading_zeros[mark] = start + row

    def count(self, shapes: Iterable[str]) -> int:
        return sum(map(self._counts.__getitem__, shapes))

    def first_row(self, shape: str) -> int:
        return self._first_rows[shape]

    def leading_zero(self, mark: str) -> int | None:
        return self._leading_zeros.get(mark)
