"""Reading a table for a command, which tells the user what the reader skipped, guessed or doubts."""

import os
from collections.abc import Callable

from polyquery.cli.terminal import tell
from polyquery.files.tables import ReadOptions, Table
from polyquery.files.tables.reader import read_table_and_bytes


def read_and_tell(
    source: str | os.PathLike[str],
    dialect: ReadOptions,
    untrue: Callable[[Table, bytes], list[str]] = lambda *_: [],
) -> tuple[Table, bytes]:
    """The table, and the bytes that it came from. `untrue` gives the notes to leave out."""
    table, content = read_table_and_bytes(source, dialect)
    left_out = untrue(table, content)
    for note in table.notes:
        if note not in left_out:
            tell("note", note)
    for warning in table.warnings:
        tell("warning", warning)
    return table, content
