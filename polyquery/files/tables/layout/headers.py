"""The names of the columns."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from polyquery.files.tables.blocks.lines import filled_width, split_cells
from polyquery.files.tables.options import SPACES

_BRACKETS = r"[(\[][^()\[\]]*[)\]]"
_UNIT = re.compile(
    rf"|-|{_BRACKETS}|\S*[/°%²³]\S*|units?|a\.u\.|sec|min|days?|deg\w*|rpm|ppm|psi|counts?"
    r"|[pnµμumcdhkMG]?(m|g|s|h|A|K|N|V|W|J|C|F|T|L|l|Ω|Hz|Pa|bar|mol|rad|eV|dB|[Oo]hm)"
)
# A row with two of these is units, whatever else it has. TS and RN are those of a time stamp and a record.
_PLAIN_UNIT = re.compile(r"[Vv]olts|[Dd]eg(rees)? ?[CFK]|°[CF]|%|m/s|W/m\^?[2²]|[Uu]nitless|TS|RN")
# Words that join others into a sentence. Those that also name columns, such as `in` and `to`, are left out.
_JOINING_WORDS = {
    *("vs", "vs.", "versus", "against", "the", "of", "is", "are", "was", "were"),
    *("this", "these", "that", "and", "for", "with", "please", "see", "="),
}
_MAX_WORDS_IN_NAME = 6
_WORD_WITH_UNIT = re.compile(rf"[^\s(\[]+(?: ?{_BRACKETS})?|{_BRACKETS}")
_CAPTION = re.compile(r".*:|~\w+")  # as in "Data:  y  x" and "~A  DEPTH  DT"
_COMMENT_MARK = re.compile(r"\s*(#+|%+|//)")


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    aliases: tuple[tuple[str, ...], ...]  # for each column, its cell in every row of the header
    line: int  # the one that `names` came from


def make_header(rows: list[tuple[int, list[str]]]) -> Header:
    """Combine numbered rows of groups, names and units. The names are the last full row that is not units."""
    named = [(number, cells) for number, cells in rows if not are_units(cells)]
    line, names = max(reversed(named), key=lambda row: sum(map(bool, row[1])), default=rows[0])
    aliases = tuple(zip_longest(*(cells for _, cells in rows), fillvalue=""))
    return Header(tuple(names[: filled_width(names)]), aliases, line)


def are_units(cells: Sequence[str]) -> bool:
    return all(map(_UNIT.fullmatch, cells)) or sum(bool(_PLAIN_UNIT.fullmatch(cell)) for cell in cells) > 1


def units_of(names: Sequence[str], aliases: Sequence[Sequence[str]]) -> Sequence[str]:
    """The row of units in a header, if it has one beside its names."""
    rows = zip(*aliases, strict=True)
    return next((row for row in rows if row != tuple(names) and are_units(row)), ())


def line_names(line: str, delimiter: str, width: int) -> list[str]:
    """A line as names. Between aligned spaces, that is the way to split it that gives `width` of them."""
    words = split_cells(line, delimiter)
    if delimiter != SPACES:
        return words
    listed = re.split(r"\s*[,;]\s*", line.strip())
    aligned = re.split(r"\s{2,}|\t", line.strip())
    for names in (listed, aligned, _WORD_WITH_UNIT.findall(line), words):
        if names and _CAPTION.fullmatch(names[0]):
            names = names[1:]
        if len(names) == width:
            if _is_sentence(names) and not re.search(r"\S(\s{2,}|\t)\S", line):
                return []
            return words if '"' in line and len(words) == width else names
    return []


def comment_names(line: str, delimiter: str, width: int) -> list[str]:
    """The names in a comment such as `# x y`, and none if the line is no comment."""
    mark = _COMMENT_MARK.match(line)
    names = line_names(line[mark.end() :], delimiter, width) if mark else []
    return [] if _is_sentence(names) and any(" " in name for name in names) else names


def _is_sentence(names: list[str]) -> bool:
    """Whether these are the words or clauses of prose, which only happen to be as many as the columns."""
    if any(len(name.split()) > _MAX_WORDS_IN_NAME for name in names):
        return True
    starts = [name.lower().partition(" ")[0] for name in names]
    return len(" ".join(names).split()) > 2 and not _JOINING_WORDS.isdisjoint(starts)


def reads_as_title(names: list[str]) -> bool:
    """Whether only the first of these plain words has a capital, as in `Bench test results`."""
    words = " ".join(names).split()
    is_plain = all(word.rstrip(".").isalpha() and len(word) > 1 for word in words)
    return is_plain and len(words) > 1 and words[0].istitle() and all(map(str.islower, words[1:]))


def unescaped(name: str) -> str:
    """A name without the apostrophe that tells a spreadsheet to take it as text."""
    return name.removeprefix("'")


def folded(name: str) -> str:
    """A name without the differences that nobody means: case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def without_unit(name: str) -> str:
    """`Load (kN)` as `load`."""
    return folded(re.sub(rf"{_BRACKETS}$|/[^/]+$", "", name))
