"""The lines of a file of any size. Only the places of its blocks are held, and the last two read."""

import copy
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np

from polyquery._types import Indices
from polyquery.errors import BadValueError
from polyquery.files.tables.blocks.lines import (
    LINE_TOO_LONG,
    MAX_LINE_BYTES,
    MAX_LINE_LENGTH,
    Lines,
    join_quoted,
    numbered,
    open_quote,
    without_vectors,
)
from polyquery.files.tables.blocks.sources import Span
from polyquery.files.tables.reports import LineTally

# One irregular line sends its block down the slow path, and a block should stay in the cache.
BLOCK_BYTES = 1 << 20
_CACHED_BLOCKS = 2
_NEWLINE, _QUOTE = b'\n"'


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Whole lines of UTF-8, without the end of the last. No quoted cell runs on into the next block."""

    span: Span
    number: int  # that of its first line
    size: int  # its lines, where those that a quoted cell runs over count as one
    has_odd_quotes: bool

    def lines(self) -> Lines:
        lines = numbered(self.span.read().decode(), self.number)
        return join_quoted(lines)[0] if self.has_odd_quotes else lines


class FileLines:
    """Like `Lines`, for a text as `decoding.as_utf8` gives it. A slice is read when it is asked for."""

    def __init__(self, text: Span, first_number: int, others: int = 0) -> None:
        """`others` counts the bytes of the files that are read along with this one."""
        self.is_large = max(text.size, others) > BLOCK_BYTES  # then it pays to look for regular blocks
        self.absorbed = LineTally()  # the lines that continue a quoted cell
        self.blocks = list(_cut(text, first_number, self.absorbed))
        self.has_vectors = False
        self._starts = list(accumulate((block.size for block in self.blocks), initial=0))
        self._window = range(self._starts[-1])
        self.lines_of = lru_cache(_CACHED_BLOCKS)(Block.lines)

    def with_vectors_split(self) -> "FileLines":
        lines = copy.copy(self)
        lines.has_vectors = True
        lines.lines_of = lru_cache(_CACHED_BLOCKS)(lambda block: without_vectors(block.lines()))
        return lines

    def window(self, part: slice) -> "FileLines":
        """Some of the lines, none of which is read yet."""
        lines = copy.copy(self)
        lines._window = self._window[part]  # noqa: SLF001
        return lines

    def __len__(self) -> int:
        return len(self._window)

    def __getitem__(self, part: slice) -> Lines:
        parts = list(self.each_block(part))
        if len(parts) == 1:
            return parts[0]
        numbers = np.concatenate([np.arange(0), *(lines.numbers for lines in parts)])
        return Lines([text for lines in parts for text in lines.texts], numbers)

    def text(self, index: int) -> str:
        return self[index : index + 1].texts[0]

    def number(self, index: int) -> int:
        return int(self[index : index + 1].numbers[0])

    def each_text(self, start: int, stop: int) -> Iterator[str]:
        return (text for lines in self.each_block(slice(start, stop)) for text in lines.texts)

    def each_block(self, part: slice) -> Iterator[Lines]:
        return (self.lines_of(block)[own] for block, own in self.places(part))

    def apart_from(self, numbers: Indices) -> Iterator[tuple[int, str]]:
        """The number and text of each line that is not among these. A block that has none is not read."""
        ends = [*(block.number for block in self.blocks[1:]), np.iinfo(np.int64).max]
        for block, end in zip(self.blocks, ends, strict=True):
            own = numbers[slice(*np.searchsorted(numbers, [block.number, end]))]
            if len(own) < block.size:
                lines = self.lines_of(block)
                others = lines.where(~np.isin(lines.numbers, own))
                yield from zip(others.numbers.tolist(), others.texts, strict=True)

    def places(self, part: slice) -> Iterator[tuple[Block, slice]]:
        """The blocks that hold these lines, each with its share of them."""
        wanted = self._window[part]
        start, index = wanted.start, bisect_right(self._starts, wanted.start) - 1
        while start < wanted.stop:
            offset, stop = self._starts[index], min(wanted.stop, self._starts[index + 1])
            yield self.blocks[index], slice(start - offset, stop - offset)
            start, index = stop, index + 1


def first_lines(text: Span, count: int) -> Iterator[tuple[list[str], int]]:
    """The first lines as they stand, some at a time, and the place of the byte that follows those."""
    place, number = 0, 1
    while number <= count and place < text.size:
        data = _whole_lines(text.part(place), BLOCK_BYTES, number)
        texts = data.split(b"\n", count - number + 1)[: count - number + 1]
        place, number = place + sum(map(len, texts)) + len(texts), number + len(texts)
        yield [line.decode().removesuffix("\r") for line in texts], place


def _cut(text: Span, number: int, absorbed: LineTally) -> Iterator[Block]:
    place, wanted = 0, BLOCK_BYTES
    while place < text.size:
        data = _whole_lines(text.part(place), wanted, number)
        count = size = 1 + int(np.count_nonzero(np.frombuffer(data, np.uint8) == _NEWLINE))
        if has_odd_quotes := _has_odd_quotes(data):
            lines = numbered(data.decode(), number)
            opened = open_quote(lines) if place + len(data) < text.size else None
            if opened == 0:
                wanted *= 2
                continue
            if opened is not None:  # that row goes to the next block
                data, lines, count = data.rsplit(b"\n", count - opened)[0], lines[:opened], opened
            absorbed.add(continued := join_quoted(lines)[1])
            size = count - len(continued)
        yield Block(text.part(place, place + len(data) - data.endswith(b"\r")), number, size, has_odd_quotes)
        place, number, wanted = place + len(data) + 1, number + count, BLOCK_BYTES


def _whole_lines(text: Span, size: int, number: int) -> bytes:
    """At least one line, and about `size` bytes of them, without the last line feed."""
    while size < text.size:
        data = text.part(0, size).read()
        if (end := data.rfind(b"\n")) >= 0:
            return _within_limit(data[:end], number)
        if size > MAX_LINE_BYTES:
            raise BadValueError(f"line {number} {LINE_TOO_LONG}")
        size *= 2
    return _within_limit(text.read(), number)


def _within_limit(data: bytes, number: int) -> bytes:
    """A line that is too long covers one of these stretches."""
    half = MAX_LINE_LENGTH // 2
    if any(data.find(b"\n", start, start + half) < 0 for start in range(0, len(data) - half + 1, half)):
        for own, line in enumerate(data.decode().split("\n"), number):
            if len(line.removesuffix("\r")) > MAX_LINE_LENGTH:
                raise BadValueError(f"line {own} {LINE_TOO_LONG}")
    return data


def _has_odd_quotes(data: bytes) -> bool:
    """Whether any line has an odd number of them."""
    if b'"' not in data:
        return False
    codes = np.frombuffer(data, np.uint8)
    is_quote = codes[np.flatnonzero((codes == _QUOTE) | (codes == _NEWLINE))] == _QUOTE
    places = np.flatnonzero(is_quote)
    return len(places) % 2 == 1 or bool((places[1::2] - places[::2] > 1).any())
