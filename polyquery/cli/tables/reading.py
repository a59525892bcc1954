"""Reading a table for a command, which tells the user what the reader skipped, guessed or doubts."""

import os
from collections import Counter
from collections.abc import Collection, Sequence

from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.tables import ReadOptions, Table, read_tables


def read_and_tell(sources: Sequence[str], dialect: ReadOptions) -> Table:
    """One file, or several as one table."""
    if sources.count("-") > 1:
        raise BadValueError("standard input can be read only once", "give - once")
    counts = Counter(map(os.path.realpath, sources))
    if repeated := [source for source in sources if counts[os.path.realpath(source)] > 1]:
        tell("warning", f"{repeated[0]} is given more than once, and its rows count each time")
    return told(read_tables(sources, dialect))


def told(table: Table, untrue: Collection[str] = ()) -> Table:
    """Pass on the table's warnings, and its notes except those that are `untrue` for this command."""
    for note in table.notes:
        if note not in untrue:
            tell("note", note)
    for warning in table.warnings:
        tell("warning", warning)
    return table
