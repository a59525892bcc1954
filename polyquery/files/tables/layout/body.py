"""The body of a table as pieces. Only a block that is irregular is split here, line by line if need be."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery.errors import BadValueError
from polyquery.files.scratch import Scratch
from polyquery.files.tables.blocks.file_lines import Block, FileLines
from polyquery.files.tables.blocks.lines import (
    FILLER_AFTER_BREAK,
    Lines,
    filled_width,
    indices_of,
    split_cells,
)
from polyquery.files.tables.blocks.pieces import Piece, RegularPiece, SplitPiece
from polyquery.files.tables.blocks.regular import Regular, regularity
from polyquery.files.tables.blocks.sources import Span
from polyquery.files.tables.layout.page import Layout, Pattern
from polyquery.files.tables.options import SPACES
from polyquery.files.tables.reports import Advice, LayoutError, LineTally, quote, skipped
from polyquery.files.tables.values.cells import Kind, kind_of

# Cells that are split at a time. One irregular line sends them all down the slowest path.
_BLOCK_CELLS = 20_000
_SMALL_SHARE = 16  # a page that fills less of a block is split at once
_NOT_PLAINLY_ALIGNED = re.compile(r"[^\t\n -9;-~]")  # a clock, or what only NumPy would take for a space
_MIN_FLAG_LETTERS = 4  # a shorter word after a number may be its unit, as in `2 kg`


@dataclass(frozen=True)
class Body:
    pieces: list[Piece]
    width: int
    notes: list[str]
    warnings: list[str] = field(default_factory=list)


def joined(pages: list[Body]) -> Body:
    """The pages of a table as one body. A column that some of them lack is empty there."""
    return Body(
        [piece for page in pages for piece in page.pieces],
        max(page.width for page in pages),
        [note for page in pages for note in page.notes],
    )


def read_body(lines: FileLines, layout: Layout, regular: Mapping[Block, Regular], scratch: Scratch) -> Body:
    """The rows of data. Empty rows and comments are skipped, and noted.

    A block that is known to be `regular` and to have only rows is not even read here.
    """
    splitter, pattern = _Splitter(layout), layout.pattern
    pieces: list[Piece] = []
    for block, part in lines.places(slice(layout.start, layout.stop)):
        known = regular.get(block)
        if known and known.has_only_rows and known.width == pattern.width and part == slice(0, block.size):
            numbers = range(block.number, block.number + block.size)
            pieces.append(RegularPiece(block.span, pattern.delimiter, known, numbers, scratch))
        elif len(rows := splitter.without_filler(lines.lines_of(block)[part])):
            is_worth_a_look = lines.is_large and sum(map(len, rows.texts)) > block.span.size / _SMALL_SHARE
            whole = _if_regular(rows, pattern, scratch) if is_worth_a_look else None
            pieces.append(whole or SplitPiece(splitter.columns(rows), rows.numbers, scratch))
    if not pieces:
        raise BadValueError("the table has no rows of data")
    return Body(pieces, layout.width, splitter.notes())


def _if_regular(rows: Lines, pattern: Pattern, scratch: Scratch) -> Piece | None:
    """What is left of a block without its header, footer and comments is usually regular."""
    data = "\n".join(rows.texts).encode()
    if (found := regularity(data, pattern.delimiter)) is None or found.width != pattern.width:
        return None
    return RegularPiece(Span.kept(scratch, [data]), pattern.delimiter, found, rows.numbers, scratch)


@dataclass
class _Splitter:
    """Splits lines into cells, and remembers those that deserve a note."""

    layout: Layout
    filler: LineTally = field(default_factory=LineTally)
    short: LineTally = field(default_factory=LineTally)
    flagged: LineTally = field(default_factory=LineTally)

    def without_filler(self, block: Lines) -> Lines:
        found = indices_of(FILLER_AFTER_BREAK, block.texts)
        if not found:
            return block
        self.filler.add(block.numbers[found])
        keep = np.ones(len(block), bool)
        keep[found] = False
        return block.where(keep)

    def columns(self, rows: Lines) -> list[str]:
        """Each with a cell on each line."""
        size = max(1, _BLOCK_CELLS // self.layout.width)
        parts = [self.split(rows[start : start + size]).T.tolist() for start in range(0, len(rows), size)]
        return ["\n".join(chain.from_iterable(cells)) for cells in zip(*parts, strict=True)]

    def split(self, block: Lines) -> NDArray[Any]:
        """A matrix of strings with a row for each line."""
        cells = self._split_regular(block.texts)
        if cells is None:
            return np.array(list(map(self._split_line, block.texts, block.numbers.tolist())), dtype=object)
        return np.pad(cells, ((0, 0), (0, self.layout.width - cells.shape[1])), constant_values="")

    def notes(self) -> list[str]:
        notes = skipped(self.filler, "with no data or a comment")
        if self.short:
            notes.append(f"too few cells on {self.short}; the last ones count as missing")
        if self.flagged:
            notes.append(f"ignored the words after the last column on {self.flagged}")
        return notes

    def _split_regular(self, texts: list[str]) -> NDArray[Any] | None:
        """Use NumPy's compiled reader, if all rows are typical and it would agree with `split_cells`."""
        pattern = self.layout.pattern
        text = "\n".join(texts)
        aligned = pattern.delimiter == SPACES
        if ' "' in text or not text.strip() or (aligned and (_NOT_PLAINLY_ALIGNED.search(text))):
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
            self.short.add([number])
        return cells + [""] * (width - len(cells))

    def _trim(self, cells: list[str], text: str, number: int) -> list[str]:
        """Drop surplus cells, but only where they cannot have pushed values into the wrong column."""
        pattern, width = self.layout.pattern, self.layout.width
        if filled_width(cells) <= pattern.filled or cells[width].startswith("#"):
            return cells[:width]
        ends_in_value = pattern.numeric[-1] == width - 1 and kind_of(cells[width - 1]) is not Kind.TEXT
        is_flag = len(cells[width]) >= _MIN_FLAG_LETTERS and cells[width].strip("()[].,*").isalpha()
        if pattern.delimiter == SPACES and ends_in_value and is_flag:  # as in `2005 8.5 Provisional`
            self.flagged.add([number])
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
