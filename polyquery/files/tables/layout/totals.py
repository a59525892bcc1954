"""Rows of totals that their place and label do not give away."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.files.scratch import Scratch, blocks_of
from polyquery.files.tables.blocks.columns import TextColumns
from polyquery.files.tables.blocks.pieces import SplitPiece
from polyquery.files.tables.layout.body import Body
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import CellError, LineTally, describe_lines
from polyquery.files.tables.values.cells import Cells, Shapes
from polyquery.files.tables.values.extents import extent_of
from polyquery.files.tables.values.numbers import decimal_mark
from polyquery.files.tables.values.readings import Numbers

_LABEL = re.compile(r"\s*(sub-?|grand )?totals?:?\s*", re.IGNORECASE)
# In 1, 2, 3 and in 1, 1, 2, 4 the last value is the sum of the others too, but at most twice the largest.
_FAR = 2.2
# A spreadsheet adds up digits that it does not show, so the sum of what it saves is off by up to this part.
_ROUNDING = 1e-3
_GLANCE = 16  # cells at the end of a column, which show whether the rest is worth reading


def without_totals(body: Body, delimiter: str, options: ReadOptions, scratch: Scratch) -> Body:
    """Drop a last row that plainly holds the sums of the others. Doubtful rows stay, with a note."""

    def judge(shapes: Shapes) -> Numbers:
        return Numbers(options.decimal or decimal_mark(shapes, delimiter, lambda: {".,"[delimiter == ";"]}))

    def leaps_at_end(end: str) -> bool:
        try:
            return _leaps(judge(cells := Cells(end)).read(cells))
        except CellError:
            return False

    def numbers(columns: Iterable[int]) -> Iterator[Floats]:
        found = (whole.converted([column], judge)[0] for column in columns)
        return (values for values in found if not isinstance(values, CellError))

    whole, last = TextColumns(body.pieces, body.width), body.pieces[-1]
    body, place = (
        replace(body, notes=[*body.notes, *_notes_on_labels(body)]),
        describe_lines(last.lines()[-1:]),
    )
    suspects = numbers(column for column, end in enumerate(_ends_of(body)) if leaps_at_end(end))
    if not any(_leaps(values) and _ends_in_sum(values) for values in suspects):
        return body
    sums = [_ends_in_sum(values) for values in numbers(range(body.width)) if _has_a_say(values)]
    if sum(sums) < max(2, len(sums) / 2):
        note = f"{place} may hold a total of the rows above it, and was kept; delete it if it does"
        return replace(body, notes=[*body.notes, note])
    loss = f"left out 1 row ({place}), which holds the totals of the rows above it; if it is data, move it up"
    columns = [text.rpartition("\n")[0] for text in last.texts(range(last.width))]
    rest = [SplitPiece(columns, last.lines()[:-1], scratch)] if last.size > 1 else []
    return replace(body, pieces=[*body.pieces[:-1], *rest], warnings=[loss])


def _ends_of(body: Body) -> list[str]:
    """The last cells of every column."""
    ends: list[list[str]] = [[] for _ in range(body.width)]
    for piece in reversed(body.pieces):
        for end, text in zip(ends, piece.texts(range(body.width)), strict=True):
            end[:0] = text.rsplit("\n", _GLANCE)[-_GLANCE:]
        if len(ends[0]) >= _GLANCE:
            break
    return ["\n".join(end[-_GLANCE:]) for end in ends]


def _largest(values: Floats) -> float:
    _, low, high = extent_of(values)
    return max(0.0, -low, high)


def _leaps(values: Floats) -> bool:
    """Whether the last value is far larger than all others."""
    return abs(float(values[-1])) / _FAR > _largest(values[:-1])


def _has_a_say(values: Floats) -> bool:
    return math.isfinite(values[-1]) and _largest(values[:-1]) > 0


def _ends_in_sum(values: Floats) -> bool:
    if not _has_a_say(values) or math.isinf(unit := _largest(values)):
        return False
    total = sum(float(np.nansum(block / unit)) for block in blocks_of(values[:-1]))
    return bool(abs(total - values[-1] / unit) <= _ROUNDING)


def _notes_on_labels(body: Body) -> list[str]:
    """Totals among the data might be a category of it, so they stay, but not unremarked."""
    lines = LineTally()
    for piece in (piece for piece in body.pieces if piece.may_have_totals):
        suspects = (text for text in piece.texts(range(piece.width)) if "total" in text.lower())
        rows = {
            row for text in suspects for row, cell in enumerate(text.split("\n")) if _LABEL.fullmatch(cell)
        }
        lines.add(piece.lines()[sorted(rows)])
    return [f"rows labelled as totals lie among the data, and were kept ({lines})"] if lines else []
