"""Which character separates the cells."""

import re
from collections import Counter

from polyquery.files.tables.blocks.lines import FILLER, filled_width, split_cells
from polyquery.files.tables.options import SPACES
from polyquery.files.tables.values.cells import Kind, kind_of, shape_of

_CANDIDATES = ("\t", ";", "|", SPACES, ",")  # a tie goes to the one least likely to be part of a number
_DECLARATION = re.compile(r'"?sep=([^\w"])"?[,;\t ]*', re.IGNORECASE)
_DELIMITED_NUMBER = re.compile(r"\d[,;|]|[,;|][-+]?\d")


def declared_delimiter(line: str) -> str | None:
    """The delimiter of Excel's `sep=;` line, if this is one."""
    match = _DECLARATION.fullmatch(line)
    return match[1] if match else None


def sniff_delimiter(head: list[str]) -> str:
    """Let each line vote for the delimiters that put most of its digits into well-formed values.

    Lines with several values outvote any number of lines with one, which are usually settings.
    """
    head = [line for line in head if not FILLER.match(line)]
    several: Counter[str] = Counter()
    single: Counter[str] = Counter()
    for line, count in Counter(map(shape_of, head)).items():
        values = {delimiter: _values(line, delimiter) for delimiter in _CANDIDATES}
        digits = {delimiter: sum(map(str.isdigit, "".join(found))) for delimiter, found in values.items()}
        for delimiter, found in values.items():
            if found and digits[delimiter] == max(digits.values()):
                (several if len(found) > 1 else single)[delimiter] += count
    votes = {delimiter: (several[delimiter], single[delimiter]) for delimiter in _CANDIDATES}
    winners = [delimiter for delimiter in _CANDIDATES if votes[delimiter] == max(votes.values())]
    if winners == [SPACES, ","]:  # 1,5 200,5 can be split both ways, but its header cannot
        return max(winners, key=lambda delimiter: _lines_of_equal_width(head, delimiter))
    return SPACES if winners[0] == "\t" and _is_aligned_with_tabs(head) else winners[0]


def _values(line: str, delimiter: str) -> list[str]:
    """The numbers and dates that this delimiter finds in a line."""
    if delimiter != SPACES and delimiter not in line:
        return []
    cells = split_cells(line, delimiter)
    values = [cell for cell in cells if kind_of(cell) is Kind.VALUE]
    if delimiter == SPACES:  # spaces also occur between words, so they give way to any other delimiter
        suspects = cells if len(cells) == 1 else set(cells).difference(values)
        if any(map(_DELIMITED_NUMBER.search, suspects)):
            return []
        if "\t" in line.strip() and not _mixes_tabs_and_spaces(line, cells):
            return []
    return values


def _mixes_tabs_and_spaces(line: str, cells: list[str]) -> bool:
    """Whether tabs and spaces both separate the cells of a row that holds nothing but values."""
    return Kind.TEXT not in map(kind_of, cells) and Kind.TEXT in map(kind_of, split_cells(line, "\t"))


def _is_aligned_with_tabs(head: list[str]) -> bool:
    """Whether runs of tabs only line the columns up, rather than enclose empty cells."""
    rows = [line for line in head if _values(line, "\t") or _values(line, SPACES)]
    tabbed = [split_cells(line, "\t") for line in rows]
    ragged = len(set(map(len, tabbed))) > 1 and len(set(map(filled_width, tabbed))) > 1
    return ragged and _lines_of_equal_width(rows, SPACES) == len(rows)


def _lines_of_equal_width(head: list[str], delimiter: str) -> int:
    return max(Counter(len(split_cells(line, delimiter)) for line in head).values())
