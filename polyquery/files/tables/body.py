"""Split the body of a table into columns, a block of lines at a time."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Indices
from polyquery.errors import BadValueError
from polyquery.files.tables.layout import Layout
from polyquery.files.tables.lines import FILLER, FILLER_AFTER_BREAK, Lines, filled_width, split_cells
from polyquery.files.tables.options import SPACES
from polyquery.files.tables.reports import describe_lines, quote, skipped

# One irregular line sends its block down the slow path, and a block's cells should stay in the cache.
_BLOCK_CELLS = 20_000


@dataclass(frozen=True)
class Body:
    columns: list[str]  # a cell on each line
    lines: Indices
    notes: list[str]


def read_body(lines: Lines, layout: Layout) -> Body:
    """The cells of the rows of data. Empty rows and comments are skipped, and noted."""
    splitter = _Splitter(layout)
    pieces: list[list[str]] = [[] for _ in range(layout.width)]
    kept = []
    size = max(1, _BLOCK_CELLS // layout.width)
    for start in range(layout.start, layout.stop, size):
        block = splitter.without_filler(lines[start : min(start + size, layout.stop)])
        if len(block):
            kept.append(block.numbers)
            for piece, cells in zip(pieces, splitter.split(block).T.tolist(), strict=True):
                piece.append("\n".join(cells))
    if not kept:
        raise BadValueError("the table has no rows of data")
    return Body(["\n".join(piece) for piece in pieces], np.concatenate(kept), splitter.notes())


@dataclass
class _Splitter:
    """Splits blocks into cells, and remembers the lines that deserve a note."""

    layout: Layout
    filler: list[int] = field(default_factory=list)
    short: list[int] = field(default_factory=list)

    def without_filler(self, block: Lines) -> Lines:
        if not FILLER_AFTER_BREAK.search("\n" + "\n".join(block.texts)):
            return block
        keep = np.array([not FILLER.match(text) for text in block.texts])
        self.filler += block.numbers[~keep].tolist()
        return block.where(keep)

    def split(self, block: Lines) -> NDArray[Any]:
        """A matrix of strings with a row for each line."""
        cells = self._split_regular(block.texts)
        if cells is None:
            return np.array(list(map(self._split_line, block.texts, block.numbers.tolist())), dtype=object)
        return np.pad(cells, ((0, 0), (0, self.layout.width - cells.shape[1])), constant_values="")

    def notes(self) -> list[str]:
        notes = skipped(self.filler, "with no data or a comment")
        if self.short:
            notes.append(f"too few cells on {describe_lines(self.short)}; the last ones count as missing")
        return notes

    def _split_regular(self, texts: list[str]) -> NDArray[Any] | None:
        """Use NumPy's compiled reader, if all rows are typical and it would agree with `split_cells`."""
        pattern = self.layout.pattern
        text = "\n".join(texts)
        aligned = pattern.delimiter == SPACES
        if ' "' in text or not text.strip() or (aligned and (":" in text or not text.isascii())):
            return None
        delimiter = None if aligned else pattern.delimiter
        try:
            cells = np.loadtxt(texts, object, comments=None, delimiter=delimiter, quotechar='"', ndmin=2)
        except ValueError:
            return None
        return cells if cells.shape == (len(texts), pattern.width) else None

    def _split_line(self, text: str, number: int) -> list[str]:
        pattern, width = self.layout.pattern, self.layout.width
        cells = split_cells(text, pattern.delimiter)
        if len(cells) > width:
            cells = self._trim(cells, text, number)
        if len(cells) <= pattern.numeric[-1]:
            if pattern.delimiter == SPACES:
                raise self._misfit(cells, text, number, "write nan for a missing value")
            self.short.append(number)
        return cells + [""] * (width - len(cells))

    def _trim(self, cells: list[str], text: str, number: int) -> list[str]:
        """Drop surplus cells, but only where they cannot have pushed values into the wrong column."""
        pattern, width = self.layout.pattern, self.layout.width
        if filled_width(cells) <= pattern.filled or cells[width].startswith("#"):
            return cells[:width]
        raise self._misfit(cells, text, number, "put quotes around a cell that contains the delimiter")

    def _misfit(self, cells: list[str], text: str, number: int, remedy: str) -> BadValueError:
        return BadValueError(
            f"line {number}: {quote(text)} has {len(cells)} cell{'s' * (len(cells) != 1)} where the table "
            f"has {self.layout.width}",
            f"{remedy}, or --skip {number} if the table starts below",
        )
