"""An account of the lines that are no part of the table. Those that hold numbers get a warning."""

from collections.abc import Iterable

import numpy as np

from polyquery.files.tables.blocks.lines import FILLER, Lines, split_cells
from polyquery.files.tables.options import SPACES
from polyquery.files.tables.reports import LineTally, skipped
from polyquery.files.tables.values.cells import Kind, kind_of

_OTHER_DELIMITERS = (SPACES, ",", ";", "\t")  # rows that were left out may be written in another way


def account_for(
    unread: Iterable[Lines], first: int, last: int, delimiter: str
) -> tuple[list[str], list[str]]:
    """Notes and warnings on these lines, for a table with rows from line `first` to line `last`."""
    above, between, below, numeric = (LineTally() for _ in range(4))
    for lines in unread:
        numbers = lines.numbers
        is_filler = np.array([bool(FILLER.match(text)) for text in lines.texts], bool)
        is_row = np.zeros(len(lines), bool)
        for index in np.flatnonzero(~is_filler).tolist():
            is_row[index] = _is_row_of_numbers(lines.texts[index], delimiter, numbers[index] < first)
        numeric.add(numbers[is_row])
        above.add(numbers[~is_row & (numbers < first)])
        between.add(numbers[~is_row & (first <= numbers) & (numbers < last)])
        below.add(numbers[~is_row & ~is_filler & (last <= numbers)])
    notes = [
        *skipped(above, "above the data"),
        *skipped(between, "where the header repeats"),
        *skipped(below, "of totals or text below the data"),
    ]
    if not numeric:
        return notes, []
    rows = f"{len(numeric)} row{'s' * (len(numeric) > 1)} of numbers"
    return notes, [f"left out {rows} outside the table, as settings or totals ({numeric})"]


def _is_row_of_numbers(text: str, delimiter: str, may_be_setting: bool) -> bool:
    """Whether no more cells are words than numbers. Above the table, `gain,5` is a setting and no row."""
    for mark in (delimiter, *_OTHER_DELIMITERS):
        kinds = list(map(kind_of, split_cells(text, mark)))
        values, words = kinds.count(Kind.VALUE), kinds.count(Kind.TEXT)
        may_have_label = mark == delimiter and (values > 1 or not may_be_setting)
        if values and words <= (values if may_have_label else 0):
            return True
    return False
