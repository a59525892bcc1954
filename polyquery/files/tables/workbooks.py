"""Workbooks, through calamine. A sheet is held in memory, and has about a million rows at most."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import python_calamine as calamine

from polyquery._types import Floats
from polyquery.errors import BadValueError
from polyquery.files.scratch import Scratch
from polyquery.files.tables.blocks.columns import TextColumns, Values, without_remarks
from polyquery.files.tables.blocks.decoding import trimmed
from polyquery.files.tables.blocks.pieces import SplitPiece
from polyquery.files.tables.blocks.sources import Span
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import CellError, NoRowsError
from polyquery.files.tables.sparse import without_gaps
from polyquery.files.tables.table import Table
from polyquery.files.tables.text import table_from_text
from polyquery.files.tables.values.cells import Cells, cell_text
from polyquery.files.tables.values.dates import holds_dates
from polyquery.files.tables.values.durations import holds_durations
from polyquery.files.tables.values.readings import Numbers


@dataclass(frozen=True)
class _SheetColumns(TextColumns):
    """A cell that the sheet stores as a number is never parsed. `stored` has those, and NaN for the rest."""

    stored: Sequence[Floats] = ()

    def values(self, columns: Sequence[int], options: ReadOptions, has_remarks: bool) -> list[Values]:
        return [self._values(column, options, has_remarks) for column in columns]

    def _values(self, column: int, options: ReadOptions, has_remarks: bool) -> Values:
        numbers = self.stored[column]
        if not np.isnan(numbers).any():
            return numbers.copy()
        text = "\n".join(self.texts(column))
        if holds_dates(cells := without_remarks(text) if has_remarks else Cells(text)) or holds_durations(
            cells
        ):
            return super().values([column], options, has_remarks)[0]
        typed = self._typed
        (values,) = typed.converted([column], lambda it: Numbers(typed.mark_of(options, it)), has_remarks)
        return values if isinstance(values, CellError) else np.where(np.isnan(numbers), values, numbers)

    @cached_property
    def _typed(self) -> TextColumns:
        """The same columns with only the cells that are stored as text."""
        columns = [
            "\n".join(map(str.__mul__, "\n".join(self.texts(column)).split("\n"), np.isnan(numbers).tolist()))
            for column, numbers in enumerate(self.stored)
        ]
        return TextColumns([SplitPiece(columns, range(self.size), Scratch())], self.width)


def table_from_workbook(data: bytes, name: str, options: ReadOptions) -> Table:
    """The sheet that the options name, or else the first visible one that has data."""
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(without_gaps(data)))
        if options.sheet is not None:
            return _table_from_sheet(_named_sheet(book, options.sheet), name, options, [])
        visible = [it.name for it in book.sheets_metadata if it.visible == calamine.SheetVisibleEnum.Visible]
        return _first_with_data(book, visible, name, options)
    except calamine.CalamineError as error:
        raise BadValueError(f"cannot be read as a workbook: {error}") from None


def _first_with_data(book: Any, titles: list[str], name: str, options: ReadOptions) -> Table:
    """A cover sheet may have a date or a version number, so a sheet with only such is a last resort."""
    count, covers = len(book.sheet_names), []
    for title in titles:
        notes = [f"read the sheet {title!r} of {count}; --sheet chooses another"] * (count > 1)
        try:
            table = _table_from_sheet(book.get_sheet_by_name(title), name, options, notes)
        except NoRowsError:
            continue
        except BadValueError as error:
            raise BadValueError(f"sheet {title!r}: " * (count > 1) + error.problem, error.remedy) from None
        columns = table.value_columns()
        if len(table) > 1 and (len(columns) > 1 or columns == [1]):
            return table
        covers.append(table)
    if covers:
        return max(covers, key=len)
    hidden = [title for title in book.sheet_names if title not in titles]
    raise BadValueError(
        "found no rows of numbers: the workbook's visible sheets are empty or hold only words",
        f"--sheet also takes the hidden {', '.join(map(repr, hidden))}" if hidden else "",
    )


def _table_from_sheet(sheet: Any, name: str, options: ReadOptions, notes: list[str]) -> Table:
    """A sheet has titles, units and totals as text files do, so it is laid out as one, with a line a row.

    Its numbers are then taken from the cells themselves.
    """
    rows = sheet.to_python(skip_empty_area=False)
    while rows and not any(str(cell).strip() for cell in rows[-1]):
        rows.pop()
    width = len(rows[0]) if rows else 0
    while width and not any(str(row[width - 1]).strip() for row in rows):
        width -= 1
    text = io.StringIO()
    csv.writer(text).writerows(map(cell_text, row[:width]) for row in rows)
    span = trimmed(Span.kept(scratch := Scratch(), [text.getvalue().encode()]))
    table = table_from_text(span, name, replace(options, delimiter=",", decimal=None), notes, scratch)
    table.delimiter, table.text, table.options = None, None, replace(table.options, decimal=options.decimal)
    body = [rows[line - 1] for line in table.lines.tolist()]
    stored = [
        np.array([row[column] if type(row[column]) in (int, float) else np.nan for row in body], np.float64)
        for column in range(len(table.names))
    ]
    columns = table.content
    assert isinstance(columns, TextColumns)
    table.content = _SheetColumns(columns.pieces, columns.width, words=columns.words, stored=stored)
    return table


def _named_sheet(book: Any, wanted: str) -> Any:
    names = book.sheet_names
    for labels in ([name.casefold() for name in names], [str(n + 1) for n in range(len(names))]):
        if wanted.casefold() in labels:
            return book.get_sheet_by_index(labels.index(wanted.casefold()))
    raise BadValueError(f"--sheet {wanted!r} is not one of the sheets {', '.join(map(repr, names))}")
