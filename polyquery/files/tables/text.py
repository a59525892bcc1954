"""A table from delimited text."""

from itertools import accumulate

from polyquery.errors import BadValueError
from polyquery.files.tables.body import read_body
from polyquery.files.tables.delimiters import declared_delimiter, sniff_delimiter
from polyquery.files.tables.layout import Layout, find_layout
from polyquery.files.tables.lines import FILLER, Lines, join_quoted, split_lines
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import describe_lines, skipped
from polyquery.files.tables.table import Table
from polyquery.files.tables.totals import without_totals

_HEAD_LINES = 1000  # instruments write preambles of up to a few hundred lines
_HEAD_CHARACTERS = 200_000  # keeps sniffing quick on very wide tables
_MIN_HEAD_LINES = 10


def table_from_text(text: str, name: str, options: ReadOptions, notes: list[str]) -> Table:
    """Sniff the head, then split the body. `notes` are those of the steps that produced the text."""
    if not text or text.isspace():
        raise BadValueError("the file is empty")
    lines = split_lines(text)
    declared = declared_delimiter(lines.texts[0])
    lines = lines[max(options.skip, 1 if declared else 0) :]
    if not len(lines):
        raise BadValueError(f"no lines are left to read with --skip {options.skip}")
    lines, absorbed = join_quoted(lines) if '"' in text else (lines, lines.numbers[:0])

    head = _head_length(lines)
    delimiter = options.delimiter or declared or sniff_delimiter(lines.texts[:head])
    layout = find_layout(lines, head, delimiter, options.header)
    body = without_totals(read_body(lines, layout), delimiter, options)

    notes = [*notes, *_notes_on_margins(lines, layout), *body.notes]
    if len(absorbed):
        notes.append(f"a quoted cell runs on over {describe_lines(absorbed)}")
    names, aliases = (layout.header.names, layout.header.aliases) if layout.header else ((), ())
    columns = body.columns
    while len(columns) > max(1, len(names)) and not columns[-1].strip():  # from trailing delimiters
        columns.pop()
    return Table(
        name, columns, body.lines, names, aliases=aliases, notes=notes, delimiter=delimiter, options=options
    )


def _head_length(lines: Lines) -> int:
    head = lines.texts[:_HEAD_LINES]
    affordable = sum(size <= _HEAD_CHARACTERS for size in accumulate(map(len, head)))
    return min(len(head), max(affordable, _MIN_HEAD_LINES))


def _notes_on_margins(lines: Lines, layout: Layout) -> list[str]:
    header = layout.header.line if layout.header else None
    above = [number for number in lines.numbers[: layout.start].tolist() if number != header]
    footer = lines[layout.stop :]
    below = [int(n) for n, text in zip(footer.numbers, footer.texts, strict=True) if not FILLER.match(text)]
    return skipped(above, "above the data") + skipped(below, "of totals or text below the data")
