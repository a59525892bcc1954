"""From text to numbered lines, and from a line to its cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from polyquery._types import Indices, Mask
from polyquery.errors import BadValueError
from polyquery.files.tables.options import SPACES

MAX_LINE_LENGTH = 1_000_000  # room for MAX_COLUMNS numbers in full precision, twice over
MAX_LINE_BYTES = 4 * (MAX_LINE_LENGTH + 2)  # in any encoding, with a mark and a line end
MAX_COLUMNS = 16_384  # as in Excel
LINE_TOO_LONG = f"is longer than the limit of {MAX_LINE_LENGTH:,} characters; is this a table?"

_COMMENT = r"\#(?![^\W\d][\w/ ]{0,15}[!?]\s*(?:[,;\t|]|$|\s[-+.\d])|[¡¿]|N/[AD]\b|NV\b|Н/Д)|%[%\ ]|//|```"
# Empty rows, rules such as |---|---|, and comments. A spreadsheet's #DIV/0! is no comment.
_FILLER = rf"[-=_+:|,;\"\t \xa0]*$|[ \t]*(?:{_COMMENT})"
FILLER = re.compile(_FILLER, re.MULTILINE)
FILLER_AFTER_BREAK = re.compile(rf"\n(?!\d)(?!-\d)(?={_FILLER})", re.MULTILINE)

_OPENS_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")++$')
_CLOSES_QUOTE = re.compile(r'(?:[^"]|"")*+" *(?:[,;\t|]|$)')
_MAX_LINES_IN_CELL = 100  # beyond this, the quote was a stray one
_VECTOR = re.compile(r"\([-+.\deE]+ +[-+.\deE ]+\)")
_NUMBERS_AND_BRACKETS = re.compile(r"[-+.\deE()\s]+")
_BRACKETS_TO_SPACES = str.maketrans("()\t", "   ")
_GAP_BEFORE_CLOCK = re.compile(r"(?<=\d[-/.]\d\d) (?=\d\d?:\d\d)|(?<=\d[-/.]\d{4}) (?=\d\d?:\d\d)")


@dataclass(frozen=True)
class Lines:
    """Lines of a file, each with its number from 1."""

    texts: list[str]
    numbers: Indices

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, part: slice) -> "Lines":
        return Lines(self.texts[part], self.numbers[part])

    def where(self, keep: Mask) -> "Lines":
        return Lines(list(compress(self.texts, keep.tolist())), self.numbers[keep])


def with_line_feeds(text: str) -> str:
    """The text with a line feed for whatever ends a line."""
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def numbered(text: str, first: int = 1) -> Lines:
    """The lines of a text in which LF or CR LF ends them."""
    texts = (text.replace("\r", "") if "\r" in text else text).split("\n")
    return Lines(texts, np.arange(first, first + len(texts)))


def indices_of(pattern: re.Pattern[str], texts: list[str]) -> list[int]:
    """The lines that a pattern matches, which begins with the line feed before each. One search does all."""
    text, place, index = "\n" + "\n".join(texts), 0, 0
    indices = []
    for match in pattern.finditer(text):
        index, place = index + text.count("\n", place, match.start()), match.start()
        indices.append(index)
    return indices


def join_quoted(lines: Lines) -> tuple[Lines, Indices]:
    """Rejoin rows with a line break in a quoted cell. Also give the numbers of the absorbed lines."""
    texts = list(lines.texts)
    keep = np.ones(len(texts), dtype=bool)
    for start, end in _quoted_runs(lines.texts):
        if end is not None:
            texts[start] = " ".join(texts[start : end + 1])
            keep[start + 1 : end + 1] = False
    return Lines(texts, lines.numbers).where(keep), lines.numbers[~keep]


def open_quote(lines: Lines) -> int | None:
    """The index of the line whose quoted cell might be closed by lines that follow these."""
    runs = _quoted_runs(lines.texts)
    return next((at for at, end in runs if end is None and len(lines) - at <= _MAX_LINES_IN_CELL), None)


def _quoted_runs(texts: list[str]) -> Iterator[tuple[int, int | None]]:
    """The first and last line of each cell that has several. The last such cell may have no end."""
    start = None
    for index in (index for index, text in enumerate(texts) if '"' in text and text.count('"') % 2):
        if start is not None and index - start <= _MAX_LINES_IN_CELL and _CLOSES_QUOTE.match(texts[index]):
            yield start, index
            start = None
        else:
            start = index if _OPENS_QUOTE.search(texts[index]) and not FILLER.match(texts[index]) else None
    if start is not None:
        yield start, None


def has_vectors(texts: list[str]) -> bool:
    return any(_VECTOR.search(it) and _NUMBERS_AND_BRACKETS.fullmatch(it) for it in texts)


def without_vectors(lines: Lines) -> Lines:
    """Give each part of a vector such as `(1.5 2 0)` a column."""
    texts = [it.translate(_BRACKETS_TO_SPACES) if _VECTOR.search(it) else it for it in lines.texts]
    return Lines(texts, lines.numbers)


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line, unquoted and trimmed."""
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip(" ")
        if ":" in line:  # a date and its time are one cell
            line = _GAP_BEFORE_CLOCK.sub("T", line)
    if '"' not in line:
        cells = line.split(delimiter)
        return [cell.strip() for cell in cells if cell or delimiter != SPACES]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise BadValueError(f"a line that begins {line[:20]!r} cannot be split: {error}") from None


def filled_width(cells: list[str]) -> int:
    """How many cells there are without the empty ones at the end."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1]), 0)
