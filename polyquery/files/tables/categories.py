"""A column of texts as categories."""

import re
from collections.abc import Sequence

from polyquery.errors import BadValueError
from polyquery.files.tables.cells import Kind, kind_of
from polyquery.files.tables.headers import folded, unescaped
from polyquery.files.tables.table import Table

_WHOLE = re.compile(r"([0-9]{1,9})(?:[.,]0*)?")  # a spreadsheet may show 2 as 2.00


def read_levels(table: Table, number: int, levels: Sequence[str]) -> list[str | None]:
    """Each cell as one of these levels, or None where it is missing. Any other is refused, with its line.

    Case and spacing may differ where that leaves no doubt, and a spreadsheet may have dropped an apostrophe.
    """
    cells = table.cells(number)
    found = {cell: _level_of(cell, levels) for cell in dict.fromkeys(cells)}
    for cell, level in found.items():
        if level is None and kind_of(cell) is not Kind.MISSING:
            raise BadValueError(
                f"{table.locate(cells.index(cell), number)} is an unknown level",
                f"the levels are {', '.join(map(repr, levels))}",
            )
    return [found[cell] for cell in cells]


def _level_of(cell: str, levels: Sequence[str]) -> str | None:
    for text in (unescaped(cell), cell):
        if text in levels:
            return text
    alike = [level for level in levels if folded(level) == folded(unescaped(cell))]
    return alike[0] if len(alike) == 1 else None


def read_labels(table: Table, number: int) -> list[str | int | None]:
    """Each cell as a whole number or a text, or None where it is missing."""
    return list(map(_label_of, table.cells(number)))


def _label_of(cell: str) -> str | int | None:
    if kind_of(cell) is Kind.MISSING:
        return None
    whole = _WHOLE.fullmatch(cell)
    return int(whole[1]) if whole else unescaped(cell)
