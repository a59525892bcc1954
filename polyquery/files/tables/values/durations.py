"""A column of elapsed times, such as 0:05:00."""

import re

import numpy as np
from numpy.typing import NDArray

from polyquery.files.tables.reports import CellError
from polyquery.files.tables.values.cells import Cells, Shapes, number_in

_FORM = re.compile(
    r"\s*(?P<sign>-)?(?:(?P<days>0{1,4})[ ]days?,?[ ])?(?:(?P<hours>0{1,6}):)?(?P<minutes>0{1,4}):"
    r"(?P<seconds>00)(?:[.,](?P<fraction>0{1,9}))?\s*"
)
_SECONDS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


def holds_durations(cells: Shapes) -> bool:
    """Whether most of the cells that are not missing are spelled like elapsed times."""
    timed = [shape for shape in cells.shapes if ":" in shape and _FORM.fullmatch(shape)]
    return 2 * cells.count(timed) > cells.count(cells.shapes)


def check_durations(cells: Shapes) -> dict[str, re.Match[str]]:
    """The fields of each shape."""
    forms = {}
    for shape in cells.shapes:
        form = _FORM.fullmatch(shape)
        if form is None or (form["sign"] and form["days"]):
            raise CellError(cells.first_row(shape), "is not an elapsed time; write it like 1:05:00")
        if not (form["hours"] or form["fraction"]):
            raise CellError(
                cells.first_row(shape),
                "may be hours and minutes, or minutes and seconds; write all three, as in 1:05:00",
            )
        forms[shape] = form
    return forms


def read_durations(cells: Cells) -> NDArray[np.timedelta64]:
    """The cells as timedelta64, NaT where missing."""
    forms = check_durations(cells)
    durations, is_over = np.full(len(cells), "NaT", dtype="m8[ns]"), np.zeros(len(cells), bool)
    for shape, rows in cells.rows_by_shape().items():
        characters, form = cells.characters(rows, len(shape)), forms[shape]
        fields = {name: number_in(characters, form.span(name)) for name in (*_SECONDS, "fraction")}
        is_over[rows] = (fields["seconds"] >= 60) | ((fields["minutes"] >= 60) & bool(form["hours"]))
        seconds = sum(fields[name] * size for name, size in _SECONDS.items())
        ticks = seconds * 10**9 + fields["fraction"] * 10 ** (9 - len(form["fraction"] or ""))
        durations[rows] = (-ticks if form["sign"] else ticks).astype("m8[ns]")
    if is_over.any():
        raise CellError(int(is_over.argmax()), "has 60 or more minutes or seconds; correct the cell")
    return durations
