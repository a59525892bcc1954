"""A *piece* is some consecutive rows of a table, kept outside memory until a column of them is needed."""

import importlib
import io
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.files.scratch import Scratch
from polyquery.files.tables.blocks.regular import Regular, single_spaced
from polyquery.files.tables.blocks.sources import Span
from polyquery.files.tables.options import SPACES
from polyquery.files.tables.values.cells import Cells
from polyquery.files.tables.values.codes import without_words


class Piece(ABC):
    """Columns count from 0 here. One beyond the piece's width is empty."""

    def __init__(self, width: int, lines: range | Indices, scratch: Scratch, may_have_totals: bool) -> None:
        self.width, self.size, self.may_have_totals = width, len(lines), may_have_totals
        self._first = int(lines[0])
        is_unbroken = lines[-1] - lines[0] == len(lines) - 1
        self._lines = None if is_unbroken else Span.kept(scratch, [np.asarray(lines, np.int64).tobytes()])

    def lines(self) -> Indices:
        """The line that each row is on."""
        if self._lines is None:
            return np.arange(self._first, self._first + self.size)
        return np.frombuffer(self._lines.read(), np.int64)

    def texts(self, columns: Sequence[int]) -> list[str]:
        """Each column with a cell on each line."""
        own = [column for column in columns if column < self.width]
        found = dict(zip(own, self._texts(own) if own else [], strict=True))
        return [found[column] if column in found else "\n" * (self.size - 1) for column in columns]

    def read(self, marks: Mapping[int, str | None], words: Sequence[str]) -> list[Cells | Floats]:
        """These columns as cells, without the `words`, which stand for missing values.

        One that has a decimal mark may come as numbers instead, if all its cells are plain ones or missing.
        """
        return [Cells(without_words(text, words)) for text in self.texts(list(marks))]

    @abstractmethod
    def _texts(self, columns: list[int]) -> list[str]: ...


class SplitPiece(Piece):
    """Rows that have been split into columns."""

    def __init__(self, columns: Sequence[str], lines: range | Indices, scratch: Scratch) -> None:
        encoded = [column.encode() for column in columns]
        super().__init__(len(columns), lines, scratch, any(b"total" in column.lower() for column in encoded))
        self._span = Span.kept(scratch, encoded)
        self._offsets = np.array(list(accumulate(map(len, encoded), initial=0)))

    def _texts(self, columns: list[int]) -> list[str]:
        return [self._span.part(*self._offsets[it : it + 2].tolist()).read().decode() for it in columns]


class RegularPiece(Piece):
    """A regular block as it is in the file. Only the columns that are asked for are ever taken from it."""

    def __init__(
        self, span: Span, delimiter: str, found: Regular, lines: range | Indices, scratch: Scratch
    ) -> None:
        super().__init__(found.width, lines, scratch, found.may_have_totals)
        self._span, self._delimiter = span, delimiter

    def read(self, marks: Mapping[int, str | None], words: Sequence[str]) -> list[Cells | Floats]:
        if max(marks) >= self.width:
            return super().read(marks, words)
        if arrow := _arrow():
            return [
                Cells(without_words(it.text, words)) if isinstance(it, Cells) and it.may_have(words) else it
                for it in arrow.read(self._data(), self._delimiter, self.width, marks, words)
            ]
        plain = [column for column, mark in marks.items() if mark == "."]
        found: dict[int, Cells | Floats] = dict(self._numbers(plain))
        others = {column: None for column in marks if column not in found}
        found |= zip(others, super().read(others, words), strict=True)
        return [found[column] for column in marks]

    def _texts(self, columns: list[int]) -> list[str]:
        if arrow := _arrow():
            texts: list[str] = arrow.split(self._data(), self._delimiter, self.width, columns)
            return texts
        return ["\n".join(cells) for cells in self._loaded(columns, object).tolist()]

    def _numbers(self, columns: list[int]) -> dict[int, Floats]:
        """All of these columns, if they have nothing but finite numbers, and otherwise none."""
        try:
            values = self._loaded(columns, np.float64) if columns else np.zeros(0)
        except ValueError:
            return {}
        return dict(zip(columns, values, strict=True)) if np.isfinite(values).all() else {}

    def _loaded(self, columns: list[int], dtype: type) -> Any:
        text = io.StringIO(self._data().decode().replace("\r", ""))
        options: dict[str, Any] = {"comments": None, "quotechar": '"', "ndmin": 2, "unpack": True}
        return np.loadtxt(text, dtype, delimiter=self._delimiter, usecols=columns, **options)

    def _data(self) -> bytes:
        return single_spaced(self._span.read()) if self._delimiter == SPACES else self._span.read()


def _arrow() -> Any:
    """The module that reads through pyarrow, if that is installed."""
    try:
        importlib.import_module("pyarrow")
        return importlib.import_module("polyquery.files.tables.blocks.arrow")
    except ImportError:
        return None
