"""Where the table is among the lines of a file: below its preamble and header, above its footer."""

import re
from collections import Counter
from dataclasses import dataclass

from polyquery.errors import BadValueError
from polyquery.files.tables.blocks.file_lines import FileLines
from polyquery.files.tables.blocks.lines import FILLER, MAX_COLUMNS, Lines, filled_width, split_cells
from polyquery.files.tables.layout.headers import (
    Header,
    comment_names,
    line_names,
    make_header,
    reads_as_title,
)
from polyquery.files.tables.options import SPACES
from polyquery.files.tables.reports import Advice, LayoutError, NoRowsError, quote
from polyquery.files.tables.values.cells import Kind, kind_of
from polyquery.files.tables.values.codes import is_customary

_MAX_HEADER_ROWS = 3  # groups, names and units
_MAX_FOOTER_LINES = 100
_STARTS_LIKE_NUMBER = re.compile(r"[-+]?[.,]?\d")
_YEAR = re.compile(r"(1[89]|2[01])\d\d")
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|min|max|std\.? ?(dev)?"
    r"|summe|gesamt|mittelwert|somme|moyenne|totale|totaal|suma|итого|всего|合计|合計|합계):?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Pattern:
    """What a typical row of data looks like."""

    delimiter: str
    width: int  # its number of cells
    filled: int  # the same without trailing empty ones
    numeric: tuple[int, ...]  # the columns in which it has numbers or dates

    def count(self, cells: list[str]) -> Counter[Kind]:
        """What a row has where a typical one has values."""
        return Counter(kind_of(cells[column]) for column in self.numeric if column < len(cells))

    def matches(self, cells: list[str]) -> bool:
        return self.count(cells)[Kind.VALUE] == len(self.numeric) and filled_width(cells) <= self.width

    def is_prose(self, cells: list[str]) -> bool:
        """Whether a row has more words than values where a typical one has values."""
        if len(cells) == 1 < self.width and cells[0].startswith("**"):  # a rule, and no missing value
            return True
        count = self.count(cells)
        return not count or (count[Kind.TEXT] > count[Kind.VALUE] and not self._is_damaged(cells))

    def is_remark(self, cells: list[str]) -> bool:
        """Whether a row is prose, or has a word for its first value, as `Trend 0.1` and `Run 2` do."""
        first = cells[self.numeric[0]] if self.numeric[0] < len(cells) else ""
        return self.is_prose(cells) or (kind_of(first) is Kind.TEXT and not _STARTS_LIKE_NUMBER.match(first))

    def _is_damaged(self, cells: list[str]) -> bool:
        """Whether a row is like `5kg,6V`: data to refuse, and not a header or footer to pass over."""
        return all(
            column < len(cells) and _STARTS_LIKE_NUMBER.match(cells[column]) for column in self.numeric
        )


@dataclass(frozen=True)
class Layout:
    pattern: Pattern
    header: Header | None
    start: int  # the body is lines[start:stop]
    stop: int

    @property
    def width(self) -> int:
        return max(self.pattern.width, len(self.header.names) if self.header else 0)


@dataclass(frozen=True)
class _Row:
    index: int
    number: int
    text: str
    cells: list[str]


def find_layout(lines: FileLines, head: int, delimiter: str, has_header: bool | None) -> Layout:
    """Find the table from the first `head` lines and the last few.

    The body begins no later than the first row that looks like a typical one. So a damaged row
    never passes for a header at the cost of the rows above it.
    """
    first_lines = lines[:head]
    rows = _rows(first_lines, delimiter)
    pattern = _typical(rows, delimiter)
    if pattern is None:
        raise _no_rows(lines, head)
    first = next(position for position, row in enumerate(rows) if pattern.matches(row.cells))
    top = first
    while top > 0 and not pattern.is_prose(rows[top - 1].cells):
        top -= 1
    header = None if has_header is False else _header(first_lines, rows, top, pattern)
    if header is None and has_header is not False and top and delimiter != SPACES:
        _refuse_narrow_header(rows[top - 1], rows[top], pattern)
    if header is None:
        top = _top_without_header(rows, top, first, pattern)
        if has_header or (has_header is None and _is_header_in_disguise(rows[top:], pattern)):
            header = make_header([(rows[top].number, rows[top].cells)])
            top += 1
    start = rows[top].index if top < len(rows) else head
    return Layout(pattern, header, start, _end_of_body(lines, start, rows[top:], pattern))


def pattern_of(lines: Lines, delimiter: str) -> Pattern | None:
    """What a typical row among these lines looks like, if any has a value."""
    return _typical(_rows(lines, delimiter), delimiter)


def header_between(lines: Lines, pattern: Pattern) -> Header | None:
    """The header among these lines, the last of which is the first row of numbers."""
    rows = _rows(lines, pattern.delimiter)
    top = len(rows) - 1
    while top > 0 and not pattern.is_prose(rows[top - 1].cells):
        top -= 1
    return _header(lines, rows, top, pattern) if rows else None


def _no_rows(lines: FileLines, head: int) -> BadValueError:
    problem = f"found no rows of numbers down to line {lines.number(head - 1)}, # comments aside"
    texts = enumerate(lines.each_text(head, len(lines)), head)
    below = (index for index, text in texts if _STARTS_LIKE_NUMBER.match(text.strip()))
    if (index := next(below, None)) is None:
        return NoRowsError(problem, "if there are some, name what separates their cells with --delimiter")
    skip = lines.number(max(0, index - _MAX_HEADER_ROWS)) - 1
    return LayoutError(problem, "delete the lines above them", Advice(f"pass --skip {skip}", {"skip": skip}))


def _rows(lines: Lines, delimiter: str, start: int = 0) -> list[_Row]:
    """`start` is the index of the first of these lines."""
    rows = []
    for index, (text, number) in enumerate(zip(lines.texts, lines.numbers.tolist(), strict=True), start):
        if not FILLER.match(text):
            rows.append(_Row(index, number, text, split_cells(text, delimiter)))
            if len(rows[-1].cells) > MAX_COLUMNS:
                raise BadValueError(f"line {number} has more than the limit of {MAX_COLUMNS:,} columns")
    return rows


def _typical(rows: list[_Row], delimiter: str) -> Pattern | None:
    """The commonest pattern, preferring those with several values to settings such as `gain;5`."""
    counts: Counter[Pattern] = Counter()
    for row in reversed(rows):  # a tie goes to the later rows
        numeric = tuple(column for column, cell in enumerate(row.cells) if kind_of(cell) is Kind.VALUE)
        if numeric:
            counts[Pattern(delimiter, len(row.cells), filled_width(row.cells), numeric)] += 1
    return max(counts, key=lambda it: (len(it.numeric) > 1, counts[it], len(it.numeric)), default=None)


def _header(lines: Lines, rows: list[_Row], top: int, pattern: Pattern) -> Header | None:
    """The rows of words just above the body, or else a comment there such as `# x y`."""
    found: list[tuple[int, list[str]]] = []
    below = None
    for row in reversed(rows[max(0, top - _MAX_HEADER_ROWS) : top]):
        names = line_names(row.text, pattern.delimiter, pattern.width)
        adjacent = below is None or row.index == below - 1
        if not (adjacent and len(names) >= pattern.filled and pattern.is_prose(names)):
            break
        found.insert(0, (row.number, names))
        below = row.index
    comments = lines[rows[top - 1].index + 1 if top else 0 : rows[top].index]
    if found and not reads_as_title(found[-1][1]):
        return make_header(found)
    return _comment_header(comments, pattern) or (make_header(found) if found else None)


def _comment_header(comments: Lines, pattern: Pattern) -> Header | None:
    """The names in the last paragraph of these comments. Above its last line, titles are no names."""
    is_last = True
    for text, number in zip(reversed(comments.texts), comments.numbers[::-1].tolist(), strict=True):
        if not any(map(str.isalnum, text)):
            if is_last or text.strip(" \t#%/"):  # a rule may underline the names
                continue
            break
        names = comment_names(text, pattern.delimiter, pattern.width)
        fits = pattern.filled <= len(names) <= pattern.width and not pattern.count(names)[Kind.VALUE]
        if fits and (is_last or not reads_as_title(names)):
            return make_header([(number, names)])
        is_last = False
    return None


def _refuse_narrow_header(above: _Row, row: _Row, pattern: Pattern) -> None:
    """Fewer names than cells usually means that numbers were split at their own commas."""
    if len(above.cells) > 1 and Kind.VALUE not in map(kind_of, above.cells):
        raise LayoutError(
            f"line {above.number} has {len(above.cells)} names but the rows from line {row.number} have "
            f"{pattern.filled} cells",
            f"give every column a name, and quote cells that contain {pattern.delimiter!r}",
            Advice("pass --no-header and choose columns by number", {"header": False}),
        )


def _top_without_header(rows: list[_Row], top: int, first: int, pattern: Pattern) -> int:
    """With no header to mark the start, rows of another width such as `Mass: 5 mg` are preamble."""
    for position in reversed(range(top, first)):
        cells = rows[position].cells
        if pattern.count(cells)[Kind.TEXT] and not pattern.filled <= len(cells) <= pattern.width:
            return position + 1
    return top


def _is_header_in_disguise(rows: list[_Row], pattern: Pattern) -> bool:
    """Whether a first row that has numbers is a header all the same."""
    row = rows[0]
    if row.cells == ["", *map(str, range(pattern.width - 1))]:  # pandas numbers its unnamed columns
        return True
    has_years = [_has_only_years(other, pattern) for other in rows[:10]]
    if (is_mixed := pattern.count(row.cells)[Kind.TEXT]) or (
        has_years[0] and not any(has_years[1:] or [True])
    ):
        doubt = "mixes words and numbers" if is_mixed else "has years where the other rows do not"
        raise LayoutError(
            f"line {row.number}: {quote(row.text)} {doubt}",
            "",
            Advice("pass --header if it names the columns", {"header": True}),
            Advice("pass --no-header if it is data", {"header": False}),
            Advice(f"pass --skip {row.number} to ignore it", {"skip": row.number}),
        )
    return False


def _has_only_years(row: _Row, pattern: Pattern) -> bool:
    cells = [row.cells[column] for column in pattern.numeric if column < len(row.cells)]
    return len(cells) > 1 and len(set(cells)) == len(cells) and all(map(_YEAR.fullmatch, cells))


def _end_of_body(lines: FileLines, start: int, body: list[_Row], pattern: Pattern) -> int:
    """The index below the last row of data: what follows is totals, or words without values."""
    start = max(start, len(lines) - _MAX_FOOTER_LINES)
    tail = _rows(lines[start:], pattern.delimiter, start)
    # A label that several rows have, such as the rating "average", is a category and not a summary.
    labels = Counter(_summary_label(row) for row in {row.index: row for row in body + tail}.values())
    stop = len(lines)
    for row in reversed(tail[: _before_remarks(tail, pattern)]):
        label = _summary_label(row)
        has_only_words = pattern.is_prose(row.cells) and not pattern.count(row.cells)[Kind.VALUE]
        is_lone_code = len(row.cells) == 1 < pattern.filled and is_customary(row.cells[0])
        is_misshapen = pattern.is_remark(row.cells) and filled_width(row.cells) != pattern.filled
        if not (has_only_words or is_lone_code or is_misshapen or (label and labels[label] == 1)):
            return row.index + 1
        stop = row.index
    return stop


def _before_remarks(tail: list[_Row], pattern: Pattern) -> int:
    """How many rows come before the closing remarks, which an empty line or a rule sets off."""
    count = len(tail)
    for position in reversed(range(1, len(tail))):
        if not pattern.is_remark(tail[position].cells):
            break
        if tail[position].index > tail[position - 1].index + 1:
            count = position
    return count


def reads_as_summary(cell: str) -> bool:
    """Whether a last row with this cell could be taken for a total or the like."""
    return bool(_SUMMARY.fullmatch(cell))


def _summary_label(row: _Row) -> str | None:
    return next(filter(reads_as_summary, row.cells), None)
