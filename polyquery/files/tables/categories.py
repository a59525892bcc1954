"""A column of texts as categories."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Indices
from polyquery.errors import BadValueError
from polyquery.files.scratch import first_where, spilled
from polyquery.files.tables.layout.headers import folded, unescaped
from polyquery.files.tables.table import Table
from polyquery.files.tables.values.cells import Kind, kind_of

_WHOLE = re.compile(r"([0-9]{1,9})(?:[.,]0*)?")  # a spreadsheet may show 2 as 2.00


def read_levels(table: Table, number: int, levels: Sequence[str]) -> NDArray[Any]:
    """Each cell as one of these levels, or None where it is missing. Any other is refused, with its line.

    Case and spacing may differ where that leaves no doubt, and a spreadsheet may have dropped an apostrophe.
    """
    cells, codes = coded(table, number)
    found = [_level_of(cell, levels) for cell in cells]
    for code, (cell, level) in enumerate(zip(cells, found, strict=True)):
        if level is None and kind_of(cell) is not Kind.MISSING:
            row = first_where(partial(np.equal, code), codes) or 0
            raise BadValueError(
                f"{table.locate(row, number)} is an unknown level",
                f"the levels are {', '.join(map(repr, levels))}",
            )
    return np.array(found, object)[codes]


def coded(table: Table, number: int) -> tuple[list[str], Indices]:
    """The distinct cells of a column as they first occur, and which of them each row has."""
    code_of: defaultdict[str, int] = defaultdict(count().__next__)
    codes = spilled(
        np.fromiter(map(code_of.__getitem__, text.split("\n")), np.intp) for text in table.texts(number)
    )
    return [cell.strip() for cell in code_of], codes


def _level_of(cell: str, levels: Sequence[str]) -> str | None:
    for text in (unescaped(cell), cell):
        if text in levels:
            return text
    alike = [level for level in levels if folded(level) == folded(unescaped(cell))]
    return alike[0] if len(alike) == 1 else None


def read_labels(table: Table, number: int) -> list[str | int | None]:
    """Each cell as a whole number or a text, or None where it is missing."""
    cells, codes = coded(table, number)
    return list(np.array(list(map(label_of, cells)), object)[codes].tolist())


def label_of(cell: str) -> str | int | None:
    if kind_of(cell) is Kind.MISSING:
        return None
    whole = _WHOLE.fullmatch(cell)
    return int(whole[1]) if whole else unescaped(cell)
