"""What a single cell looks like, and the shapes of a column's cells.

A block of a column is held as one string with a cell on each line. A cell's *shape* is its text with every
digit turned into 0. A million cells have a few dozen shapes, so the strict checks run on the shapes,
and only compiled string methods touch every cell.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Floats, Indices, Mask

_ZEROS = str.maketrans("123456789", "0" * 9)
_TYPOGRAPHY = {
    **dict.fromkeys("\u2212\u2012\u2013\u2014", "-"),  # the minus sign, and dashes
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),  # no-break, thin and wide spaces
    **dict.fromkeys("\u200b\u200e\u200f\ufeff", ""),  # invisible marks
    "\u2019": "'",
    **{chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-.,/:"},  # full-width forms
}
_MISSING = re.compile(
    r"""|[-+]?nan(\(ind\))?|n\.?a\.?|\#?n/[ad]|<na>|nat|null|none|missing|failed|error|-+|[?.]|\*{2,}
    |\#[^\W\d][\w/ ]*[!?]|\#[¡¿][\w/]+[!?]|\#nv|\#н/д|err:\d+  # spreadsheet errors, in any language
    |-?\d\.\#(qnan|ind)\d*  # NaN from old Windows programs""",
    re.IGNORECASE | re.VERBOSE,
)
MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)

# These are generous on purpose: they find the table, and the strict readers judge its cells.
_NUMBER = r"[-+(]?[$€£]?[.,]?0+([.,']0+|[ ]000(?!0))*\.?([ed][-+]?0+|[-+]000)?[ ]?[-)%€]?|[-+]?inf(inity)?"
_MONTH = "(" + "|".join(month[:3] for month in MONTHS) + r")[a-z]*\.?"
_DAY = rf"0+([-/]0+){{1,2}}|([a-z]+,?[ ])?(0+[a-z.]{{0,2}}[- /])?{_MONTH}[- /](0+[a-z]{{0,2}},?[ ])?0+"
_CLOCK = r"(-|0+[ ]days?,?[ ])?0+:00(:00([.,]0+)?)?([ ]?[ap]m)?[ ]?(z|utc|gmt|[-+]00(:?00)?)?"
_VALUE = re.compile(rf"{_NUMBER}|{_DAY}|(({_DAY}|0+\.0+\.0+)(t|,?[ ]+))?{_CLOCK}", re.IGNORECASE)
_CHUNK = 1 << 16  # characters split at a time, so that the cells stay in the cache
_MAX_VALUE_LENGTH = 400  # 1e308 written out in full, with decimals


class Kind(Enum):
    VALUE = auto()  # a number or a date, sound or not
    MISSING = auto()
    TEXT = auto()


def shape_of(text: str) -> str:
    return text.translate(_ZEROS)


def kind_of(cell: str) -> Kind:
    """Roughly what a cell holds."""
    if len(cell) > _MAX_VALUE_LENGTH:
        return Kind.TEXT
    return _kind_of_shape(_plain(cell).translate(_ZEROS).strip())


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> Kind:
    if _MISSING.fullmatch(shape):
        return Kind.MISSING
    return Kind.VALUE if _VALUE.fullmatch(shape) else Kind.TEXT


def _plain(text: str) -> str:
    """Typographic forms as ASCII. Unicode's own normalisation would not do: it turns 10² into 102."""
    if not text.isascii():
        for fancy, plain in _TYPOGRAPHY.items():
            text = text.replace(fancy, plain)
    return text


def each_cell(column: str) -> Iterator[str]:
    """The cells of a column, without a list of them all."""

    def chunks() -> Iterator[list[str]]:
        start = 0
        while (stop := column.find("\n", start + _CHUNK)) >= 0:
            yield column[start:stop].split("\n")
            start = stop + 1
        yield column[start:].split("\n")

    return chain.from_iterable(chunks())


def number_in(characters: NDArray[Any], span: tuple[int, int]) -> NDArray[np.int64]:
    """The digits at these places of each row, as a number. An empty span gives 0."""
    number = np.zeros(len(characters), np.int64)
    for place in range(*span):
        number = 10 * number + (characters[:, place] - ord("0"))
    return number


def cell_text(value: object) -> str:
    """What a typed cell would be in a text file."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else " ".join(str(value).splitlines())


class Shapes(Protocol):
    """All that is needed to decide how a column is read. One block has this, and so has a survey of many."""

    @property
    def shapes(self) -> list[str]:
        """Those that are not missing, by first row."""

    @property
    def any_missing(self) -> bool: ...

    def count(self, shapes: Iterable[str]) -> int:
        """How many cells have one of these."""

    def first_row(self, shape: str) -> int: ...

    def leading_zero(self, mark: str) -> int | None:
        """The first row with a cell like 0,123, which has the shape of 1,234 but is no thousand."""


class Cells:
    """Some cells of a column, grouped by shape."""

    def __init__(self, column: str) -> None:
        self.text = _plain(column)
        self._zeroed = self.text.translate(_ZEROS)
        self._count_shapes(Counter(each_cell(self._zeroed)))

    def _count_shapes(self, counts: dict[str, int]) -> None:
        self._counts = counts
        self._code_of = {shape: code for code, shape in enumerate(counts)}
        self.shapes = [shape for shape in counts if not _MISSING.fullmatch(shape.strip())]

    def __len__(self) -> int:
        return sum(self._counts.values())

    @property
    def any_missing(self) -> bool:
        return len(self.shapes) < len(self._code_of)

    @cached_property
    def _codes(self) -> Indices:
        return np.fromiter(map(self._code_of.__getitem__, each_cell(self._zeroed)), np.intp)

    @cached_property
    def _first_rows(self) -> list[int]:
        """The codes count up as shapes first occur."""
        return list(np.searchsorted(np.maximum.accumulate(self._codes), range(len(self._counts))).tolist())

    @cached_property
    def _texts(self) -> NDArray[Any]:
        return np.array(self.text.split("\n"), dtype=object)

    def count(self, shapes: Iterable[str]) -> int:
        return sum(map(self._counts.__getitem__, shapes))

    def having(self, shapes: list[str]) -> Mask:
        """Which rows have one of these shapes."""
        wanted = np.zeros(len(self._code_of), dtype=bool)
        wanted[[self._code_of[shape] for shape in shapes]] = True
        return wanted[self._codes]

    def rows_by_shape(self) -> dict[str, Indices]:
        """The rows of each shape that is not missing."""
        groups = np.split(np.argsort(self._codes, kind="stable"), np.cumsum(np.bincount(self._codes)))
        return {shape: groups[self._code_of[shape]] for shape in self.shapes}

    def first_row(self, shape: str) -> int:
        return self._first_rows[self._code_of[shape]]

    def leading_zero(self, mark: str) -> int | None:
        found = re.search(rf"\n[^\d\n]*+0\d*+[{mark}]", "\n" + self.text)
        return found and self.text.count("\n", 0, found.start())

    def characters(self, rows: Indices, length: int) -> NDArray[Any]:
        """The code points of cells of one length, with a row for each."""
        return self._texts[rows].astype(f"U{length}").view(np.uint32).reshape(len(rows), -1)

    def plain_numbers(self, decimal: str) -> Floats | None:
        """The cells as numbers, if there is a quicker way to them than one by one."""
        return None

    def may_have(self, words: Iterable[str]) -> bool:
        return any(word.translate(_ZEROS) in shape for word in words for shape in self._counts)
