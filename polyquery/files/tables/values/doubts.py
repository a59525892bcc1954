"""Columns that can be read, but perhaps not as their owner means them."""

import re

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Floats
from polyquery.files.scratch import first_where, row_blocks
from polyquery.files.tables.values.extents import Extent
from polyquery.files.tables.values.numbers import MAX_EXACT_INTEGER

_HALF_A_DAY = np.timedelta64(12, "h")
_DATE_NAME = re.compile(r"date|day|datum|fecha|date.?time|time.?stamp", re.IGNORECASE)
_SERIAL_DATES = (20_000, 55_000)  # 1954 to 2050, in the days that spreadsheets count
_MIN_STEPS = 1e6  # values that span fewer steps of float64 have visibly lost digits


def doubt_about(values: Floats, extent: Extent, name: str) -> tuple[int, str] | None:
    """A row that shows the doubt, and the rest of a sentence about its cell."""
    _, low, high = extent
    if _DATE_NAME.fullmatch(name) and _SERIAL_DATES[0] <= low <= high <= _SERIAL_DATES[1]:
        doubt = "is read as a plain number; if it is a spreadsheet's date, format the column as dates"
    elif low > MAX_EXACT_INTEGER and 0 < (high - low) / _MIN_STEPS < np.spacing(low):
        doubt = "has too many digits for float64 to tell the rows apart well; subtract an offset"
    else:
        return None
    return first_where(np.isfinite, values) or 0, doubt


def midnight(durations: NDArray[np.timedelta64]) -> tuple[int, str] | None:
    """The first row at which these seem to be times of day that begin a new day."""
    if first_where(lambda block: block >= 2 * _HALF_A_DAY, durations) is not None:
        return None
    last = durations[:0]
    for part in row_blocks(len(durations)):
        rows = part.start + np.flatnonzero(~np.isnat(durations[part]))
        times = np.concatenate([last, durations[rows]])
        if len(falls := rows[1 - len(last) :][np.diff(times) < -_HALF_A_DAY]):
            return int(falls[0]), "is read as an elapsed time; if a new day begins there, add the dates"
        last = times[-1:]
    return None
