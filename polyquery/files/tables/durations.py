"""A column of elapsed times, such as 0:05:00."""

import re

import numpy as np
from numpy.typing import NDArray

from polyquery.files.tables.cells import Cells
from polyquery.files.tables.reports import CellError

_FORM = re.compile(
    r"\s*(?P<sign>-)?(?:(?P<days>0{1,4})[ ]days?,?[ ])?(?:(?P<hours>0{1,6}):)?(?P<minutes>0{1,4}):"
    r"(?P<seconds>00)(?:[.,](?P<fraction>0{1,9}))?\s*"
)
_SECONDS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


def holds_durations(cells: Cells) -> bool:
    """Whether most of the cells that are not missing are spelled like elapsed times."""
    timed = [shape for shape in cells.shapes if ":" in shape and _FORM.fullmatch(shape)]
    return bool(timed) and bool(2 * cells.having(timed).sum() > cells.having(cells.shapes).sum())


def read_durations(cells: Cells) -> NDArray[np.timedelta64]:
    """The cells as timedelta64, NaT where missing."""
    texts = np.array(cells.text.split("\n"), dtype=object)
    durations = np.full(len(cells), "NaT", dtype="m8[ns]")
    for shape, rows in cells.rows_by_shape().items():
        form = _FORM.fullmatch(shape)
        if form is None or (form["sign"] and form["days"]):
            raise CellError(int(rows[0]), "is not an elapsed time; write it like 1:05:00")
        if not (form["hours"] or form["fraction"]):
            raise CellError(
                int(rows[0]),
                "may be hours and minutes, or minutes and seconds; write all three, as in 1:05:00",
            )
        characters = texts[rows].astype(f"U{len(shape)}").view(np.uint32).reshape(len(rows), -1)
        fields = {name: _field(characters, form, name) for name in (*_SECONDS, "fraction")}
        is_over = (fields["seconds"] >= 60) | ((fields["minutes"] >= 60) & bool(form["hours"]))
        if is_over.any():
            raise CellError(
                int(rows[is_over.argmax()]), "has 60 or more minutes or seconds; correct the cell"
            )
        seconds = sum(fields[name] * size for name, size in _SECONDS.items())
        ticks = seconds * 10**9 + fields["fraction"] * 10 ** (9 - len(form["fraction"] or ""))
        durations[rows] = (-ticks if form["sign"] else ticks).astype("m8[ns]")
    return durations


def _field(characters: NDArray[np.uint32], form: re.Match[str], name: str) -> NDArray[np.int64]:
    start, stop = form.span(name)  # an absent field is empty, and so gives 0
    digits = characters[:, start:stop].astype(np.int64) - ord("0")
    return np.asarray(digits @ 10 ** np.arange(stop - start, dtype=np.int64)[::-1])
