"""A table from delimited text."""

from dataclasses import replace
from itertools import accumulate

import numpy as np

from polyquery.errors import BadValueError
from polyquery.files.tables.body import Body, joined, read_body
from polyquery.files.tables.codes import declared_codes
from polyquery.files.tables.delimiters import declared_delimiter, sniff_delimiter
from polyquery.files.tables.layout import Layout, find_layout
from polyquery.files.tables.lines import Lines, join_quoted, split_lines, without_vectors
from polyquery.files.tables.margins import account_for
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import LayoutError, NoRowsError, describe_lines
from polyquery.files.tables.sections import Sections
from polyquery.files.tables.table import Table
from polyquery.files.tables.totals import without_totals

_HEAD_LINES = 1000  # instruments write preambles of up to a few hundred lines
_HEAD_CHARACTERS = 200_000  # keeps sniffing quick on very wide tables
_MIN_HEAD_LINES = 10


def table_from_text(text: str, name: str, options: ReadOptions, notes: list[str]) -> Table:
    """`notes` are those of the steps that produced the text. A refusal advises only options that work."""
    if not text or text.isspace():
        raise NoRowsError("the file is empty")
    try:
        return _read(text, name, options, notes)
    except LayoutError as error:
        working = [
            advice.words
            for advice in error.advice
            if _rows_with(text, replace(options, **advice.options)) >= advice.min_rows
        ]
        raise BadValueError(error.problem, ", or ".join(filter(None, [error.remedy, *working]))) from None


def _rows_with(text: str, options: ReadOptions) -> int:
    try:
        return len(_read(text, "", options, []))
    except BadValueError:
        return 0


def _read(text: str, name: str, options: ReadOptions, notes: list[str]) -> Table:
    """Sniff the head, find the wanted table's pages, and split the body of each."""
    whole = split_lines(text)
    declared = declared_delimiter(whole.texts[0])
    ignored = max(options.skip, 1 if declared else 0)
    lines = whole[ignored:] if ignored else whole
    if not len(lines):
        raise BadValueError(f"no lines are left to read with --skip {options.skip}")
    lines, absorbed = join_quoted(lines) if '"' in text else (lines, lines.numbers[:0])
    lines = without_vectors(lines, _head_length(lines))
    delimiter = options.delimiter or declared or sniff_delimiter(lines.texts[: _head_length(lines)])

    sections = Sections(lines, delimiter)
    pages = [_read_page(lines, span, delimiter, options) for span in sections.choose(options.table)]
    layouts = [layout for layout, _ in pages]
    body = without_totals(joined([body for _, body in pages]), delimiter, options)
    header = max((it.header for it in layouts if it.header), key=lambda it: len(it.names), default=None)
    names, aliases = (header.names, header.aliases) if header else ((), ())
    columns = body.columns
    while len(columns) > max(1, len(names)) and not columns[-1].strip():  # from trailing delimiters
        columns.pop()

    margins = _margins(lines, layouts, sections, options.table)
    unread = margins.where(margins.numbers != (layouts[0].header.line if layouts[0].header else 0))
    skips, losses = account_for(unread, int(body.lines[0]), int(body.lines[-1]), delimiter)
    notes = [*notes, *skips, *body.notes]
    if len(sections.tables) > 1:
        notes.append(f"read table {options.table} of {len(sections.tables)} ({describe_lines(body.lines)})")
    if len(absorbed):
        notes.append(f"a quoted cell runs on over {describe_lines(absorbed)}")
    return Table(
        name,
        columns,
        body.lines,
        names,
        aliases=aliases,
        notes=notes,
        warnings=[*losses, *body.warnings, *_warnings_on_series(sections, layouts[0])],
        declared=declared_codes([*whole.texts[:ignored], *margins.texts]),
        delimiter=delimiter,
        options=options,
    )


def _read_page(lines: Lines, span: slice, delimiter: str, options: ReadOptions) -> tuple[Layout, Body]:
    """The layout of a page, with indices into all the lines, and its cells."""
    page = lines if span == slice(0, len(lines)) else lines[span]
    layout = find_layout(page, _head_length(page), delimiter, options.header)
    layout = replace(layout, start=span.start + layout.start, stop=span.start + layout.stop)
    return layout, read_body(lines, layout)


def _head_length(lines: Lines) -> int:
    head = lines.texts[:_HEAD_LINES]
    affordable = sum(size <= _HEAD_CHARACTERS for size in accumulate(map(len, head)))
    return min(len(head), max(affordable, _MIN_HEAD_LINES))


def _margins(lines: Lines, layouts: list[Layout], sections: Sections, chosen: int | None) -> Lines:
    """The lines that belong neither to these bodies nor to a table that the user passed over."""
    is_margin = np.ones(len(lines), dtype=bool)
    for layout in layouts:
        is_margin[layout.start : layout.stop] = False
    for number, pages in enumerate(sections.tables, 1):
        if number != (chosen or 1):
            is_margin[pages[0].first : pages[-1].stop] = False
    indices = np.flatnonzero(is_margin)
    return Lines([lines.texts[index] for index in indices.tolist()], lines.numbers[indices])


def _warnings_on_series(sections: Sections, layout: Layout) -> list[str]:
    line = sections.restart_within(layout.start, layout.stop, layout.pattern)
    if line is None:
        return []
    return [
        f"the rows start over at line {line}, and were read as one table; if a new series begins there, "
        "put a header above each and choose one with --table"
    ]
