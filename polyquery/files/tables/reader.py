"""The entry point: tell the kind of a file by its first bytes, and read it."""

import os
import sys
from pathlib import Path
from typing import BinaryIO

from polyquery.errors import BadValueError
from polyquery.files.tables import binary
from polyquery.files.tables.arrays import NPY_SIGNATURE
from polyquery.files.tables.decoding import decode
from polyquery.files.tables.lines import LINE_TOO_LONG, MAX_LINE_LENGTH
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.table import Table
from polyquery.files.tables.text import table_from_text

_MAX_LINE_BYTES = 4 * (MAX_LINE_LENGTH + 2)  # in any encoding, with a mark and a line end


def read_table(
    source: str | os.PathLike[str] | BinaryIO, options: ReadOptions | None = None, *, name: str = ""
) -> Table:
    """Read delimited text, a workbook or Parquet from a path, a binary stream, or "-" for standard input.

    A file that is unreadable, damaged or ambiguous raises a ValueError that names the place and the remedy.

    >>> import io
    >>> table = read_table(io.BytesIO(b"Run 7\\nLoad;Signal\\n0,5;1,25\\n1;#DIV/0!\\n"))
    >>> table.column("signal"), table.lines
    (array([1.25,  nan]), array([3, 4]))
    >>> table.notes
    ('skipped 1 line above the data (line 1)',)
    """
    return read_table_and_bytes(source, options, name=name)[0]


def read_table_and_bytes(
    source: str | os.PathLike[str] | BinaryIO, options: ReadOptions | None = None, *, name: str = ""
) -> tuple[Table, bytes]:
    """As `read_table`, with what was read, since standard input can be read only once."""
    name = name or _name_of(source)
    try:
        content = _load(source)
        return _parse(content, name, options or ReadOptions()), content
    except OSError as error:
        raise BadValueError(f"{name}: {error.strerror or error}") from error
    except BadValueError as error:
        raise BadValueError(f"{name}: {error.problem}", error.remedy) from None


def _name_of(source: str | os.PathLike[str] | BinaryIO) -> str:
    if source == "-":
        return "standard input"
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the table"


def _load(source: str | os.PathLike[str] | BinaryIO) -> bytes:
    if source == "-":
        return _read_all(sys.stdin.buffer)
    if isinstance(source, str | os.PathLike):
        with Path(source).open("rb") as stream:
            return _read_all(stream)
    return _read_all(source)


def _read_all(stream: BinaryIO) -> bytes:
    """Everything in a stream, unless its start shows that it has no lines."""
    start = stream.read(_MAX_LINE_BYTES)
    if len(start) < _MAX_LINE_BYTES and stream.isatty():  # a terminal would wait for a second end of input
        return start
    is_text = not start.startswith((*binary.WORKBOOK_SIGNATURES, binary.PARQUET_SIGNATURE))
    if is_text and len(start) == _MAX_LINE_BYTES and b"\n" not in start and b"\r" not in start:
        raise BadValueError(f"line 1 {LINE_TOO_LONG}")
    return start + stream.read()


def _parse(data: bytes, name: str, options: ReadOptions) -> Table:
    if data.startswith(NPY_SIGNATURE):
        raise BadValueError("a NumPy array is read only from a file of its own, and never as a sheet")
    if data.startswith(binary.WORKBOOK_SIGNATURES):
        return binary.table_from_workbook(data, name, options)
    if options.sheet is not None:
        raise BadValueError("--sheet applies to workbooks, and this is not one")
    if data.startswith(binary.PARQUET_SIGNATURE):
        return binary.table_from_parquet(data, name, options)
    text, notes = decode(data, options.encoding)
    return table_from_text(text, name, options, notes)
