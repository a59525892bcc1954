"""Split the body of a table into columns, a block of lines at a time."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Indices
from polyquery.errors import BadValueError
from polyquery.files.tables.cells import Kind, kind_of
from polyquery.files.tables.layout import Layout
from polyquery.files.tables.lines import FILLER, FILLER_AFTER_BREAK, Lines, filled_width, split_cells
from polyquery.files.tables.options import SPACES
from polyquery.files.tables.reports import Advice, LayoutError, describe_lines, quote, skipped

# One irregular line sends its block down the slow path, and a block's cells should stay in the cache.
_BLOCK_CELLS = 20_000
_MIN_FLAG_LETTERS = 4  # a shorter word after a number may be its unit, as in `2 kg`


@dataclass(frozen=True)
class Body:
    columns: list[str]  # a cell on each line
    lines: Indices
    notes: list[str]
    warnings: list[str] = field(default_factory=list)


def joined(pages: list[Body]) -> Body:
    """The pages of a table as one body. A column that some of them lack is empty there."""
    if len(pages) == 1:
        return pages[0]
    width = max(len(page.columns) for page in pages)
    padded = [page.columns + ["\n" * (len(page.lines) - 1)] * (width - len(page.columns)) for page in pages]
    return Body(
        ["\n".join(pieces) for pieces in zip(*padded, strict=True)],
        np.concatenate([page.lines for page in pages]),
        [note for page in pages for note in page.notes],
    )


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
    flagged: list[int] = field(default_factory=list)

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
        if self.flagged:
            notes.append(f"ignored the words after the last column on {describe_lines(self.flagged)}")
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
                raise self._misfit(
                    cells, text, number, "put each row on one line, and write nan for a missing value"
                )
            self.short.append(number)
        return cells + [""] * (width - len(cells))

    def _trim(self, cells: list[str], text: str, number: int) -> list[str]:
        """Drop surplus cells, but only where they cannot have pushed values into the wrong column."""
        pattern, width = self.layout.pattern, self.layout.width
        if filled_width(cells) <= pattern.filled or cells[width].startswith("#"):
            return cells[:width]
        ends_in_value = pattern.numeric[-1] == width - 1 and kind_of(cells[width - 1]) is not Kind.TEXT
        is_flag = len(cells[width]) >= _MIN_FLAG_LETTERS and cells[width].strip("()[].,*").isalpha()
        if pattern.delimiter == SPACES and ends_in_value and is_flag:  # as in `2005 8.5 Provisional`
            self.flagged.append(number)
            return cells[:width]
        raise self._misfit(
            cells,
            text,
            number,
            "give every row the same columns, and quote a cell that contains the delimiter",
        )

    def _misfit(self, cells: list[str], text: str, number: int, remedy: str) -> BadValueError:
        return LayoutError(
            f"line {number}: {quote(text)} has {len(cells)} cell{'s' * (len(cells) != 1)} where the table "
            f"has {self.layout.width}",
            remedy,
            # Skipping is no cure if it costs more rows than it leaves.
            Advice(
                f"pass --skip {number} if the table starts below",
                {"skip": number},
                min_rows=max(2, number - self.layout.start),
            ),
        )
