"""The entry point: tell the kind of a file by its first bytes, and read it."""

import importlib
from collections.abc import Sequence

from polyquery.errors import BadValueError
from polyquery.files.scratch import Scratch
from polyquery.files.tables.arrays import NPY_SIGNATURE
from polyquery.files.tables.blocks.decoding import as_utf8
from polyquery.files.tables.blocks.sources import (
    PARQUET_SIGNATURE,
    WORKBOOK_SIGNATURES,
    Source,
    Span,
    name_of,
    span_of,
)
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import naming
from polyquery.files.tables.stack import Stack
from polyquery.files.tables.table import Table
from polyquery.files.tables.text import table_from_text


def read_table(source: Source, options: ReadOptions | None = None, *, name: str = "") -> Table:
    """Read delimited text, a workbook or Parquet from a path, a binary stream, or "-" for standard input.

    A file that is unreadable, damaged or ambiguous raises a ValueError that names the place and the remedy.

    >>> import io
    >>> table = read_table(io.BytesIO(b"Run 7\\nLoad;Signal\\n0,5;1,25\\n1;#DIV/0!\\n"))
    >>> table.column("signal"), table.lines
    (array([1.25,  nan]), array([3, 4]))
    >>> table.notes
    ('skipped 1 line above the data (line 1)',)
    """
    return _read(source, name or name_of(source), options or ReadOptions(), Scratch())


def read_tables(sources: Sequence[Source], options: ReadOptions | None = None) -> Table:
    """One file, or several as one table."""
    scratch = Scratch()
    tables = [_read(source, name_of(source), options or ReadOptions(), scratch) for source in sources]
    return tables[0] if len(tables) == 1 else Stack(tables)


def _read(source: Source, name: str, options: ReadOptions, scratch: Scratch) -> Table:
    with naming(name):
        span = span_of(source, scratch)
        start = span.part(0, len(NPY_SIGNATURE)).read()
        if start == NPY_SIGNATURE:
            raise BadValueError("a NumPy array is read only from a file of its own, and never as a sheet")
        if start.startswith(WORKBOOK_SIGNATURES):
            _require_extra("python_calamine", "a workbook")
            from polyquery.files.tables.workbooks import table_from_workbook

            return table_from_workbook(span.read(), name, options)
        if options.sheet is not None:
            raise BadValueError("--sheet applies to workbooks, and this is not one")
        if start.startswith(PARQUET_SIGNATURE):
            return _from_parquet(span, name, options)
        text, notes = as_utf8(span, options.encoding, scratch)
        return table_from_text(text, name, options, notes, scratch)


def _from_parquet(span: Span, name: str, options: ReadOptions) -> Table:
    for module in ("pyarrow", "pyarrow.parquet"):
        _require_extra(module, "Parquet")
    from polyquery.files.tables.parquet import ParquetColumns

    columns = ParquetColumns(span, options.missing)
    if options.table not in (None, 1):
        raise BadValueError(f"there is no --table {options.table}, since Parquet holds one table")
    if not columns.size:
        raise BadValueError("the table has no rows of data")
    return Table(name, columns, columns.names, options=options)


def _require_extra(module: str, what: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError:
        raise BadValueError(
            f"reading {what} needs {module}: install polyquery with its `tables` extra, or export as CSV"
        ) from None
