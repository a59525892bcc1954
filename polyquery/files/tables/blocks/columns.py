"""The columns of a table, which are read a block at a time, and only when they are asked for."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import accumulate, dropwhile, islice
from typing import Any, Protocol

from numpy.typing import NDArray

from polyquery._types import Indices
from polyquery.files.scratch import Spill
from polyquery.files.tables.blocks.pieces import Piece
from polyquery.files.tables.blocks.threads import in_order
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import CellError
from polyquery.files.tables.values.cells import Cells, Kind, Shapes, each_cell, kind_of
from polyquery.files.tables.values.codes import without_words
from polyquery.files.tables.values.numbers import decimal_mark, proven_marks
from polyquery.files.tables.values.readings import Numbers, Reading, Survey, reading_of

HEAD_ROWS = 1000  # how much of a column that was not chosen is looked at
_HEAD_CELLS = 1_000_000  # in all columns together

Values = NDArray[Any] | CellError
Judge = Callable[[Shapes], Reading]


class Columns(Protocol):
    """What a `Table` needs of each format. Columns and rows count from 0."""

    @property
    def size(self) -> int: ...

    @property
    def width(self) -> int: ...

    def lines(self) -> Iterator[Indices]:
        """The line that each row is on, in blocks."""

    def texts(self, column: int) -> Iterator[str]:
        """Blocks of the column as text, with a cell on each line."""

    def cell(self, row: int, column: int) -> str: ...

    def holds_values(self, column: int) -> bool:
        """Whether its first rows hold more numbers or dates than words."""

    def values(self, columns: Sequence[int], options: ReadOptions, has_remarks: bool) -> list[Values]:
        """Each as an array, or the reason why it has none. With `has_remarks`, cells of words are missing."""


@dataclass
class _Pass:
    """What one pass over the pieces made of a column."""

    reading: Reading | None
    mark: str | None = None  # if given, a block of plain numbers with this decimal mark is not surveyed
    survey: Survey = field(default_factory=Survey)
    spill: Spill = field(default_factory=Spill)
    error: CellError | None = None


@dataclass(frozen=True)
class TextColumns:
    """Columns of text. `words` stand for missing values, and `elsewhere` has the heads of further columns."""

    pieces: Sequence[Piece]
    width: int
    delimiter: str = ","
    words: Sequence[str] = ()
    elsewhere: Callable[[], Iterable[str]] = tuple

    @cached_property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)

    def lines(self) -> Iterator[Indices]:
        return (piece.lines() for piece in self.pieces)

    def texts(self, column: int) -> Iterator[str]:
        return (without_words(piece.texts([column])[0], self.words) for piece in self.pieces)

    def cell(self, row: int, column: int) -> str:
        for piece in self.pieces:
            if row < piece.size:
                return without_words(piece.texts([column])[0].split("\n", row + 1)[row], self.words)
            row -= piece.size
        raise IndexError(row)

    def holds_values(self, column: int) -> bool:
        head = self._heads[column]
        return holds_values([head] if head.partition("\n")[0].strip() else self.texts(column))

    def values(self, columns: Sequence[int], options: ReadOptions, has_remarks: bool) -> list[Values]:
        judge = partial(reading_of, date_order=options.date_order, mark_of=partial(self.mark_of, options))
        return self.converted(columns, judge, has_remarks)

    def mark_of(self, options: ReadOptions, shapes: Shapes) -> str:
        return options.decimal or decimal_mark(shapes, self.delimiter, lambda: self._proven_marks)

    def converted(self, columns: Sequence[int], judge: Judge, has_remarks: bool = False) -> list[Values]:
        """Read the columns in one pass, as their heads suggest. One that proves otherwise is read again."""
        cells_of = without_remarks if has_remarks else Cells
        passes = {column: _guessed(cells_of(self._heads[column]), judge) for column in columns}
        self._sweep(passes, has_remarks)
        results: list[Values] = []
        for column in columns:
            try:
                results.append(self._confirmed(column, passes[column], judge, has_remarks))
            except CellError as error:
                results.append(error)
        return results

    def _confirmed(self, column: int, done: _Pass, judge: Judge, has_remarks: bool) -> Values:
        # Plain numbers that were not surveyed can only add to the case for their mark, and never spoil it.
        if done.mark and _verdict(done.survey, judge) != done.reading:
            self._sweep({column: (done := _Pass(done.reading))}, has_remarks)
        blocks = partial(in_order, partial(self._read, {column: None}, has_remarks), self.pieces)
        reading = judge(done.survey).settled(done.survey, lambda: (cells for (cells,) in blocks()))
        if reading != done.reading:
            self._sweep({column: (done := _Pass(reading))}, has_remarks)
        return done.error or done.spill.array()

    def _sweep(self, passes: Mapping[int, _Pass], has_remarks: bool) -> None:
        marks = {column: own.mark for column, own in passes.items()}

        def work(piece: Piece) -> list[tuple[Any, Values | None]]:
            found = zip(self._read(marks, has_remarks, piece), passes.values(), strict=True)
            return [(it, _attempt(own, it)) if isinstance(it, Cells) else (None, it) for it, own in found]

        starts = accumulate((piece.size for piece in self.pieces), initial=0)
        for results, start in zip(in_order(work, self.pieces), starts, strict=False):
            for (cells, values), own in zip(results, passes.values(), strict=True):
                if cells is not None:
                    own.survey.add(cells, start)
                if isinstance(values, CellError):
                    own.error = own.error or CellError(start + values.row, values.problem)
                elif values is not None and own.error is None:
                    own.spill.append(values)

    def _read(self, marks: Mapping[int, str | None], has_remarks: bool, piece: Piece) -> list[Any]:
        if has_remarks:
            return [without_remarks(without_words(text, self.words)) for text in piece.texts(list(marks))]
        return piece.read(marks, self.words)

    @cached_property
    def _heads(self) -> list[str]:
        """The first cells of every column."""
        missing = min(HEAD_ROWS, _HEAD_CELLS // self.width)
        heads: list[list[str]] = [[] for _ in range(self.width)]
        for piece in self.pieces:
            for head, text in zip(heads, piece.texts(range(self.width)), strict=True):
                head.append("\n".join(text.split("\n", missing)[:missing]))
            if (missing := missing - piece.size) <= 0:
                break
        return [without_words("\n".join(head), self.words) for head in heads]

    @cached_property
    def _proven_marks(self) -> set[str]:
        return proven_marks(map(Cells, [*self._heads, *self.elsewhere()]))


def holds_values(texts: Iterable[str]) -> bool:
    """Whether the first cells, from the first that is filled, are more numbers or dates than words."""
    cells = (cell for text in dropwhile(lambda text: not text.strip(), texts) for cell in each_cell(text))
    kinds = list(map(kind_of, islice(dropwhile(lambda cell: not cell.strip(), cells), HEAD_ROWS)))
    return kinds.count(Kind.VALUE) >= max(1, kinds.count(Kind.TEXT))


def _guessed(head: Cells, judge: Judge) -> _Pass:
    guess = _Pass(None)
    with suppress(CellError):
        guess.reading = judge(head).settled(head, lambda: [head])
    if isinstance(guess.reading, Numbers) and proven_marks([head]) == {guess.reading.mark}:
        guess.mark = guess.reading.mark
        guess.survey.add(head, 0, is_counted=False)
    return guess


def _verdict(shapes: Shapes, judge: Judge) -> Reading | None:
    try:
        return judge(shapes)
    except CellError:
        return None


def _attempt(own: _Pass, cells: Cells) -> Values | None:
    try:
        return None if own.reading is None or own.error else own.reading.read(cells)
    except CellError as error:
        return error


def without_remarks(column: str) -> Cells:
    return Cells("\n".join(cell * (kind_of(cell) is not Kind.TEXT) for cell in column.split("\n")))
