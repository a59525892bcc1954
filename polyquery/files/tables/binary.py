"""Workbooks and Parquet files, through the `tables` extra."""

import csv
import importlib
import io
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery.errors import BadValueError
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.table import Table
from polyquery.files.tables.text import table_from_text

WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx, .xlsb and .ods; .xls
PARQUET_SIGNATURE = b"PAR1\x15"  # with the first byte of a page, since PAR1 could be a column's name


def table_from_workbook(data: bytes, name: str, options: ReadOptions) -> Table:
    """A sheet has titles, units and totals as text files do, so it is read as one. Its rows are the lines."""
    calamine = _extra("python_calamine", "a workbook")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = _choose_sheet(book, options.sheet)
        rows = sheet.to_python(skip_empty_area=False)
    except calamine.CalamineError as error:
        raise BadValueError(f"cannot be read as a workbook: {error}") from None
    notes = []
    if options.sheet is None and len(book.sheet_names) > 1:
        notes.append(f"read the sheet {sheet.name!r} of {len(book.sheet_names)}; --sheet chooses another")
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell_text, row) for row in rows)
    table = table_from_text(text.getvalue(), name, replace(options, delimiter=","), notes)
    table.delimiter = None
    return table


def table_from_parquet(data: bytes, name: str, options: ReadOptions) -> Table:
    """Parquet has typed columns and no lines: its rows are numbered from 1."""
    arrow, parquet = _extra("pyarrow", "Parquet"), _extra("pyarrow.parquet", "Parquet")
    try:
        stored = parquet.ParquetFile(arrow.BufferReader(data)).read()
        columns = [_arrow_column(column, arrow.types) for column in stored.columns]
    except (arrow.ArrowException, OSError) as error:
        raise BadValueError(f"cannot be read as Parquet: {error}") from None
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


def _choose_sheet(book: Any, wanted: str | None) -> Any:
    names = book.sheet_names
    if wanted is None:
        for sheet in map(book.get_sheet_by_name, names):
            if sheet.height:
                return sheet
        raise BadValueError("the workbook is empty")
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
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return np.asarray(column.cast("float64", safe=False).to_numpy())
    if types.is_timestamp(kind) or types.is_date(kind):
        return np.asarray(column.to_numpy())
    return "\n".join(map(_cell_text, column.to_pylist()))
