"""Columns that can be read, but perhaps not as their owner means them."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery.files.tables.numbers import MAX_EXACT_INTEGER

_HALF_A_DAY = np.timedelta64(12, "h")
_DATE_NAME = re.compile(r"date|day|datum|fecha|date.?time|time.?stamp", re.IGNORECASE)
_SERIAL_DATES = (20_000, 55_000)  # 1954 to 2050, in the days that spreadsheets count
_MIN_STEPS = 1e6  # values that span fewer steps of float64 have visibly lost digits


def doubt_about(values: NDArray[Any], name: str) -> tuple[int, str] | None:
    """A row that shows the doubt, and the rest of a sentence about its cell."""
    if values.dtype.kind == "m":
        return _midnight(values)
    if values.dtype.kind != "f":
        return None
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    if _DATE_NAME.fullmatch(name) and _SERIAL_DATES[0] <= low <= high <= _SERIAL_DATES[1]:
        doubt = "is read as a plain number; if it is a spreadsheet's date, format the column as dates"
    elif low > MAX_EXACT_INTEGER and 0 < (high - low) / _MIN_STEPS < np.spacing(low):
        doubt = "has too many digits for float64 to tell the rows apart well; subtract an offset"
    else:
        return None
    return int(np.isnan(values).argmin()), doubt


def _midnight(durations: NDArray[np.timedelta64]) -> tuple[int, str] | None:
    """The first row at which these seem to be times of day that begin a new day."""
    rows = np.flatnonzero(~np.isnat(durations))
    times = durations[rows]
    falls = rows[1:][np.diff(times) < -_HALF_A_DAY]
    if not len(falls) or times.max() >= 2 * _HALF_A_DAY:
        return None
    return int(falls[0]), "is read as an elapsed time; if a new day begins there, add the dates"
