"""A file as a sequence of tables, each of one or more pages.

A *page* is a header with the rows below it. A page continues the table above it if it repeats that table's
names while the rows run on. Otherwise it starts a new table.
"""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from polyquery._types import Indices
from polyquery.errors import BadValueError
from polyquery.files.scratch import blocks_of, spilled
from polyquery.files.tables.blocks.file_lines import Block, FileLines
from polyquery.files.tables.blocks.lines import FILLER, indices_of, split_cells
from polyquery.files.tables.layout.headers import Header, folded
from polyquery.files.tables.layout.order import Order, order_across
from polyquery.files.tables.layout.page import Pattern, header_between, pattern_of
from polyquery.files.tables.options import SPACES
from polyquery.files.tables.reports import LineTally, quote
from polyquery.files.tables.values.cells import Kind, kind_of

_GLANCE = 30  # lines that show what the rows on one side of a header are like
_MAX_SETTINGS = 200  # a longer block of labelled rows is data, and not an instrument's settings
_MAX_PAUSES = 20  # comments and gaps at which a new series is looked for; a file may have one after each row
_MAX_ABOVE = 1000  # lines above a row of numbers in which its header is looked for
_MAX_LISTED = 8
_LETTER = re.compile(r"[^\W\d]")


@dataclass(frozen=True)
class Page:
    """The lines from `start` to `stop`, with the first row of numbers at `first`. All three are indices."""

    start: int
    first: int
    stop: int
    pattern: Pattern
    header: Header | None

    @property
    def names(self) -> list[str]:
        return list(map(folded, self.header.names)) if self.header else []

    def __len__(self) -> int:
        return self.stop - self.first


class Sections:
    """The tables of a file. `tables` is empty where no header divides it, so that all of it is one."""

    def __init__(self, lines: FileLines, delimiter: str, plain: Container[Block]) -> None:
        """The `plain` blocks are known to have only rows."""
        self._lines, self._delimiter = lines, delimiter
        self._gaps = spilled(_gaps(lines, delimiter, plain))
        self.tables: list[list[Page]] = []
        for page in _without_settings(self._pages()):
            if self.tables and self._continues(self.tables[-1][-1], page):
                self.tables[-1].append(page)
            else:
                self.tables.append([page])

    def choose(self, number: int | None) -> list[slice]:
        """The lines of each page of the table with this number, or of the only one."""
        count = max(1, len(self.tables))
        if number is None and count > 1:
            raise BadValueError(
                f"the file holds {count} tables: {self._listing()}", "choose one, as in --table 1"
            )
        if number is not None and number > count:
            held = f"{count} tables: {self._listing()}" if count > 1 else "one table"
            raise BadValueError(f"there is no --table {number}, since the file holds {held}")
        if not self.tables:
            return [slice(0, len(self._lines))]
        return [slice(page.start, page.stop) for page in self.tables[(number or 1) - 1]]

    def restart_within(self, start: int, stop: int, pattern: Pattern) -> int | None:
        """The first line at which the rows start over after a comment or a wide gap, if there is one."""
        pauses = (
            (top, end)
            for top, end in self._each_gap()
            if start < top and end < stop and (end - top > 1 or _LETTER.search(self._lines.text(top)))
        )
        for _, (top, end) in zip(range(_MAX_PAUSES), pauses, strict=False):
            is_pause = all(map(FILLER.match, self._lines.each_text(top, end)))
            if is_pause and self._order(start, top, end, pattern) is Order.STARTS_OVER:
                return self._lines.number(end)
        return None

    def _each_gap(self) -> Iterator[tuple[int, int]]:
        return ((start, stop) for gaps in blocks_of(self._gaps) for start, stop in gaps.tolist())

    def _pages(self) -> list[Page]:
        pages: list[Page] = []
        for page in self._headed():
            if not pages and page.start and (top := self._top(page.start)) is not None:
                pages.append(top)
            if not pages or self._divides(pages[-1], page):
                pages.append(page)
        ended = [replace(page, stop=self._end(page, below.start)) for page, below in pairwise(pages)]
        return ended + [replace(page, stop=len(self._lines)) for page in pages[-1:]]

    def _headed(self) -> Iterator[Page]:
        """Each run of rows that has names above it. For now it reaches to the end of the file."""
        lines, end = self._lines, len(self._lines)
        for (start, first), (stop, _) in pairwise(chain(self._each_gap(), [(end, end)])):
            if first == end or not any(map(_LETTER.search, lines.each_text(start, first))):
                continue
            glance = lines[max(start, first - _MAX_ABOVE) : first + 1]
            if (row := pattern_of(glance[-1:], self._delimiter)) and header_between(glance, row):
                pattern = pattern_of(lines[first : min(stop, first + _GLANCE)], self._delimiter) or row
                if header := header_between(glance, pattern):
                    yield Page(start, first, end, pattern, header)

    def _top(self, stop: int) -> Page | None:
        """The rows above the first header that was recognised."""
        pattern = pattern_of(self._lines[max(0, stop - _MAX_SETTINGS) : stop], self._delimiter)
        return None if pattern is None else Page(0, 0, stop, pattern, None)

    def _divides(self, above: Page, page: Page) -> bool:
        """Whether these names are a header, and not a remark or a damaged row among the rows above."""
        if page.names == above.names:
            return True
        names = [page.names[column] for column in page.pattern.numeric if column < len(page.names)]
        if len({name for name in names if kind_of(name) is Kind.TEXT}) < 2:
            return False
        if not all(map(FILLER.match, self._lines.each_text(page.start, page.first))):
            return True
        if page.pattern.filled != above.pattern.filled or page.pattern.numeric[0] < above.pattern.numeric[0]:
            return True
        return self._order(above.first, page.start, page.first, page.pattern) is Order.STARTS_OVER

    def _end(self, page: Page, stop: int) -> int:
        """Below the page's last row come the titles of the next one, such as `Run 2`."""
        while stop > page.first + 1:
            text = self._lines.text(stop - 1)
            if not (FILLER.match(text) or page.pattern.is_remark(split_cells(text, self._delimiter))):
                break
            stop -= 1
        return stop

    def _continues(self, above: Page, page: Page) -> bool:
        """A logger that gains or loses its last channels still continues its table."""
        shared = min(len(above.names), len(page.names))
        if not shared or above.names[:shared] != page.names[:shared]:
            return False
        order = self._order(above.first, above.stop, page.first, above.pattern)
        if order is Order.UNKNOWN:  # then a title of its own marks a new series
            between = self._lines.each_text(above.stop, page.first)
            own = set(self._lines.each_text(above.start, above.first))
            return above.names == page.names and all(it in own for it in between if _LETTER.search(it))
        return order is Order.RUNS_ON

    def _order(self, start: int, stop: int, resume: int, pattern: Pattern) -> Order:
        texts = self._lines.each_text(max(start, stop - _GLANCE), stop)
        before = [text for text in texts if not FILLER.match(text)]
        rows = [split_cells(text, self._delimiter) for text in before]
        after = split_cells(self._lines.text(resume), self._delimiter)
        return order_across(list(filter(pattern.matches, rows)), after, pattern.numeric)

    def _listing(self) -> str:
        entries = []
        for number, pages in enumerate(self.tables[:_MAX_LISTED], 1):
            header = pages[0].header
            names = quote(", ".join(header.names)) if header else "no names"
            place = LineTally(
                it.numbers for it in self._lines.each_block(slice(pages[0].first, pages[-1].stop))
            )
            entries.append(f"{number} ({names}, {place})")
        more = len(self.tables) - _MAX_LISTED
        return ", ".join(entries) + f" and {more} more" * (more > 0)


def _gaps(lines: FileLines, delimiter: str, plain: Container[Block]) -> Iterator[Indices]:
    """The start and stop of each run of comments and of lines in which no cell begins like a number.

    A lone empty line is no gap, since some files have one after each row.
    """
    marks = r" \t" if delimiter == SPACES else re.escape(delimiter)
    number = r"""[ \t"]*+[-+\u2212]?[.,]?\d[\d.]*+(?![A-Za-z](?![-+\d]))"""  # but not a name such as 24N
    comment = r"[ \t]*(?:\#[\# ]|%[% ]|//)"
    # For speed: most rows have a plain number in their first cell or their second.
    plain_row = rf"\d|-\d|[^\#%/\n{marks}]++[{marks}]-?\d++[.\n{marks}]"
    wordy = re.compile(rf"\n(?!{plain_row})(?:(?={comment})|(?!(?:[^\n{marks}]*+[{marks}])*?{number}))")
    gaps: list[tuple[int, int, bool]] = []  # with whether it counts
    offset = 0
    for block in lines.blocks:
        texts = [] if block in plain else lines.lines_of(block).texts
        for index in indices_of(wordy, texts) if texts else ():
            if gaps and gaps[-1][1] == offset + index:
                gaps[-1] = gaps[-1][0], offset + index + 1, True
            else:
                gaps.append((offset + index, offset + index + 1, bool(texts[index])))
        offset += block.size
        is_open = bool(gaps) and gaps[-1][1] == offset < len(lines)  # it may go on in the next block
        if ended := [gap[:2] for gap in gaps[: len(gaps) - is_open] if gap[2]]:
            yield np.array(ended)
        gaps = gaps[len(gaps) - is_open :]


def _without_settings(pages: list[Page]) -> list[Page]:
    """Instruments list their settings above a table, and some of those lists look like tables themselves."""
    kept: list[Page] = []
    for page in reversed(pages):
        if not kept or not _is_settings(page, kept[-1]):
            kept.append(page)
    return kept[::-1]


def _is_settings(page: Page, table: Page) -> bool:
    if page.header and page.names == table.names:
        return False
    own, other = page.pattern, table.pattern
    if len(page) > max(_MAX_SETTINGS, len(table)):
        return False
    if len(own.numeric) < 2 and own.numeric != other.numeric:
        return True
    if own.numeric[0] > other.numeric[0]:  # each row has a label, which those of the table lack
        return page.header is None or len(page) < len(table)
    return page.header is None and own.filled != other.filled and len(page) < len(table)
