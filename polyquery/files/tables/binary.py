"""Workbooks and Parquet files, through the `tables` extra."""

import csv
import importlib
import io
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery.errors import BadValueError
from polyquery.files.tables.numbers import MAX_EXACT_INTEGER
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import NoRowsError
from polyquery.files.tables.sparse import without_gaps
from polyquery.files.tables.table import Table
from polyquery.files.tables.text import table_from_text

WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx, .xlsb and .ods; .xls
PARQUET_SIGNATURE = b"PAR1\x15"  # with the first byte of a page, since PAR1 could be a column's name


def table_from_workbook(data: bytes, name: str, options: ReadOptions) -> Table:
    """The sheet that the options name, or else the first visible one that has data."""
    calamine = _extra("python_calamine", "a workbook")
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
    csv.writer(text).writerows(map(_cell_text, row[:width]) for row in rows)
    table = table_from_text(text.getvalue(), name, replace(options, delimiter=",", decimal=None), notes)
    table.delimiter, table.options = None, replace(table.options, decimal=options.decimal)
    body = [rows[line - 1] for line in table.lines.tolist()]
    for column in range(min(width, len(table.names))):
        numbers = [row[column] if type(row[column]) in (int, float) else np.nan for row in body]
        table.keep_numbers(column + 1, np.array(numbers, np.float64))
    return table


def table_from_parquet(data: bytes, name: str, options: ReadOptions) -> Table:
    """Parquet has typed columns and no lines: its rows are numbered from 1."""
    arrow, parquet = _extra("pyarrow", "Parquet"), _extra("pyarrow.parquet", "Parquet")
    try:
        stored = parquet.ParquetFile(arrow.BufferReader(data)).read()
        columns = [_arrow_column(column, arrow.types) for column in stored.columns]
    except (arrow.ArrowException, OSError) as error:
        raise BadValueError(f"cannot be read as Parquet: {error}") from None
    if options.table not in (None, 1):
        raise BadValueError(f"there is no --table {options.table}, since Parquet holds one table")
    if not stored.num_rows:
        raise BadValueError("the table has no rows of data")
    return Table(name, columns, np.arange(1, stored.num_rows + 1), stored.column_names, options=options)


def _extra(module: str, what: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise BadValueError(
            f"reading {what} needs {module}: install polyquery with its `tables` extra, or export as CSV"
        ) from None


def _named_sheet(book: Any, wanted: str) -> Any:
    names = book.sheet_names
    for labels in ([name.casefold() for name in names], [str(n + 1) for n in range(len(names))]):
        if wanted.casefold() in labels:
            return book.get_sheet_by_index(labels.index(wanted.casefold()))
    raise BadValueError(f"--sheet {wanted!r} is not one of the sheets {', '.join(map(repr, names))}")


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else " ".join(str(value).splitlines())


def _arrow_column(column: Any, types: Any) -> str | NDArray[Any]:
    kind = column.type
    if types.is_integer(kind) and not column.null_count:
        integers = np.asarray(column.to_numpy())
        if len(integers) and max(int(integers.max()), -int(integers.min())) > MAX_EXACT_INTEGER:
            return integers
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return np.asarray(column.cast("float64", safe=False).to_numpy())
    if types.is_timestamp(kind) or types.is_date(kind) or types.is_duration(kind):
        return np.asarray(column.to_numpy())
    return "\n".join(map(_cell_text, column.to_pylist()))
