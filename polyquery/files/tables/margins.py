"""An account of the lines that are no part of the table. Those that hold numbers get a warning."""

from polyquery.files.tables.cells import Kind, kind_of
from polyquery.files.tables.lines import FILLER, Lines, split_cells
from polyquery.files.tables.options import SPACES
from polyquery.files.tables.reports import describe_lines, skipped

_OTHER_DELIMITERS = (SPACES, ",", ";", "\t")  # rows that were left out may be written in another way


def account_for(unread: Lines, first: int, last: int, delimiter: str) -> tuple[list[str], list[str]]:
    """Notes and warnings on these lines, for a table with rows from line `first` to line `last`."""
    above, between, below, numeric = [], [], [], []
    for text, number in zip(unread.texts, unread.numbers.tolist(), strict=True):
        is_filler = bool(FILLER.match(text))
        if not is_filler and _is_row_of_numbers(text, delimiter, may_be_setting=number < first):
            numeric.append(number)
        elif number < first:
            above.append(number)
        elif number < last:
            between.append(number)
        elif not is_filler:
            below.append(number)
    notes = [
        *skipped(above, "above the data"),
        *skipped(between, "where the header repeats"),
        *skipped(below, "of totals or text below the data"),
    ]
    if not numeric:
        return notes, []
    rows = f"{len(numeric)} row{'s' * (len(numeric) > 1)} of numbers"
    return notes, [f"left out {rows} outside the table, as settings or totals ({describe_lines(numeric)})"]


def _is_row_of_numbers(text: str, delimiter: str, may_be_setting: bool) -> bool:
    """Whether no more cells are words than numbers. Above the table, `gain,5` is a setting and no row."""
    for mark in (delimiter, *_OTHER_DELIMITERS):
        kinds = list(map(kind_of, split_cells(text, mark)))
        values, words = kinds.count(Kind.VALUE), kinds.count(Kind.TEXT)
        may_have_label = mark == delimiter and (values > 1 or not may_be_setting)
        if values and words <= (values if may_have_label else 0):
            return True
    return False
