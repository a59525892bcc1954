"""Rows of totals that their place and label do not give away."""

import math
import re

import numpy as np

from polyquery._types import Floats
from polyquery.files.tables.body import Body
from polyquery.files.tables.cells import Cells
from polyquery.files.tables.numbers import decimal_mark, read_numbers
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import CellError, describe_lines

_LABEL = re.compile(r"\s*(sub-?|grand )?totals?:?\s*", re.IGNORECASE)
# In 1, 2, 3 and in 1, 1, 2, 4 the last value is the sum of the others too, but at most twice the largest.
_FAR = 2.2
# A spreadsheet adds up digits that it does not show, so the sum of what it saves is off by up to this part.
_ROUNDING = 1e-3
_GLANCE = 16  # cells at the end of a column, which show whether the rest is worth reading


def without_totals(body: Body, delimiter: str, options: ReadOptions) -> Body:
    """Drop a last row that plainly holds the sums of the others. Doubtful rows stay, with a note."""

    def numbers(column: str) -> Floats:
        cells = Cells(column)
        try:
            mark = options.decimal or decimal_mark(cells, delimiter, lambda: {".,"[delimiter == ";"]})
            return read_numbers(cells, mark)
        except CellError:
            return np.array([np.nan])

    notes, place = [*body.notes, *_notes_on_labels(body)], describe_lines(body.lines[-1:])
    suspects = (numbers(column) for column in body.columns if _leaps(numbers(_end_of(column))))
    if not any(_leaps(values) and _ends_in_sum(values) for values in suspects):
        return Body(body.columns, body.lines, notes)
    sums = [_ends_in_sum(values) for values in map(numbers, body.columns) if _has_a_say(values)]
    if sum(sums) < max(2, len(sums) / 2):
        notes.append(f"{place} may hold a total of the rows above it, and was kept; delete it if it does")
        return Body(body.columns, body.lines, notes)
    loss = f"left out 1 row ({place}), which holds the totals of the rows above it; if it is data, move it up"
    return Body([column.rpartition("\n")[0] for column in body.columns], body.lines[:-1], notes, [loss])


def _end_of(column: str) -> str:
    return "\n".join(column.rsplit("\n", _GLANCE)[-_GLANCE:])


def _leaps(values: Floats) -> bool:
    """Whether the last value is far larger than all others."""
    return bool(abs(float(values[-1])) / _FAR > np.nanmax(np.abs(values[:-1]), initial=0))


def _has_a_say(values: Floats) -> bool:
    return math.isfinite(values[-1]) and bool(np.nan_to_num(values[:-1]).any())


def _ends_in_sum(values: Floats) -> bool:
    if not _has_a_say(values) or np.isinf(values).any():
        return False
    scaled = np.nan_to_num(values) / np.nanmax(np.abs(values))
    return bool(abs(scaled[:-1].sum() - scaled[-1]) <= _ROUNDING)


def _notes_on_labels(body: Body) -> list[str]:
    """Totals among the data might be a category of it, so they stay, but not unremarked."""
    suspects = (column for column in body.columns if "total" in column.lower())
    rows = {
        row for column in suspects for row, cell in enumerate(column.split("\n")) if _LABEL.fullmatch(cell)
    }
    if not rows:
        return []
    lines = describe_lines(body.lines[sorted(rows)])
    return [f"rows labelled as totals lie among the data, and were kept ({lines})"]
