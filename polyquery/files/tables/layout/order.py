"""Whether the rows below a break carry on from those above it."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from polyquery._types import Floats
from polyquery.files.tables.reports import CellError
from polyquery.files.tables.values.cells import Cells
from polyquery.files.tables.values.dates import holds_dates, read_dates
from polyquery.files.tables.values.durations import holds_durations, read_durations
from polyquery.files.tables.values.numbers import decimal_mark, read_numbers


class Order(Enum):
    RUNS_ON = auto()
    STARTS_OVER = auto()
    UNKNOWN = auto()  # the rows are in no order


def order_across(before: list[list[str]], after: list[str], columns: Sequence[int]) -> Order:
    """Judge by the first of these columns that varies, which is usually time or the swept setting."""
    for column in columns:
        values = _values([row[column] for row in (*before, after)]) if column < len(after) else None
        if values is None or len(values) < 3:
            break
        steps = np.diff(values)
        if steps.any():
            if _is_monotone(steps):
                return Order.RUNS_ON
            return Order.STARTS_OVER if _is_monotone(steps[:-1]) else Order.UNKNOWN
    return Order.UNKNOWN


def _is_monotone(steps: Floats) -> bool:
    return bool((steps >= 0).all() or (steps <= 0).all())


def _values(texts: list[str]) -> Floats | None:
    cells = Cells("\n".join(texts))
    try:
        if holds_dates(cells):
            return read_dates(cells, None).astype(np.float64)
        if holds_durations(cells):
            return read_durations(cells).astype(np.float64)
        return read_numbers(cells, decimal_mark(cells, ",", lambda: {"," if "," in cells.text else "."}))
    except CellError:
        return None
