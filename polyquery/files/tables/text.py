"""A table from delimited text."""

from dataclasses import replace
from functools import partial

from polyquery.errors import BadValueError
from polyquery.files.scratch import Scratch
from polyquery.files.tables.blocks.columns import TextColumns
from polyquery.files.tables.blocks.file_lines import Block, FileLines, first_lines
from polyquery.files.tables.blocks.lines import has_vectors
from polyquery.files.tables.blocks.pieces import Piece
from polyquery.files.tables.blocks.regular import Regular, regularity
from polyquery.files.tables.blocks.sources import Span
from polyquery.files.tables.blocks.threads import in_order
from polyquery.files.tables.layout.body import Body, joined, read_body
from polyquery.files.tables.layout.delimiters import declared_delimiter, sniff_delimiter
from polyquery.files.tables.layout.headers import units_of
from polyquery.files.tables.layout.margins import account_for
from polyquery.files.tables.layout.page import Layout, find_layout
from polyquery.files.tables.layout.sections import Sections
from polyquery.files.tables.layout.totals import without_totals
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reports import LayoutError, LineTally, NoRowsError
from polyquery.files.tables.table import Table
from polyquery.files.tables.values.codes import declared_codes, words_among

_HEAD_LINES = 1000  # instruments write preambles of up to a few hundred lines
_HEAD_CHARACTERS = 200_000  # keeps sniffing quick on very wide tables
_MIN_HEAD_LINES = 10


def table_from_text(text: Span, name: str, options: ReadOptions, notes: list[str], scratch: Scratch) -> Table:
    """`text` and `notes` are as `decoding.as_utf8` gives them. A refusal advises only options that work."""
    if not any(chunk.decode(errors="ignore").strip() for chunk in text.chunks()):
        raise NoRowsError("the file is empty")
    try:
        return _read(text, name, options, notes, scratch)
    except LayoutError as error:
        working = [
            advice.words
            for advice in error.advice
            if _rows_with(text, replace(options, **advice.options)) >= advice.min_rows
        ]
        raise BadValueError(error.problem, ", or ".join(filter(None, [error.remedy, *working]))) from None


def _rows_with(text: Span, options: ReadOptions) -> int:
    try:
        return len(_read(text, "", options, [], Scratch()))
    except BadValueError:
        return 0


def _read(text: Span, name: str, options: ReadOptions, notes: list[str], scratch: Scratch) -> Table:
    """Sniff the head, find the wanted table's pages, and divide the body of each into pieces."""
    declared = declared_delimiter(next(first_lines(text, 1))[0][0])
    lines, codes = _below(text, max(options.skip, 1 if declared else 0), scratch)
    if not len(lines):
        raise BadValueError(f"no lines are left to read with --skip {options.skip}")
    if has_vectors(_head(lines)):
        lines = lines.with_vectors_split()
    delimiter = options.delimiter or declared or sniff_delimiter(_head(lines))

    regular = _regular_blocks(lines, delimiter)
    sections = Sections(lines, delimiter, {block for block, found in regular.items() if found.has_only_rows})
    layouts, pages = [], []
    for span in sections.choose(options.table):
        layouts.append(_layout_of(lines, span, delimiter, options))
        pages.append(read_body(lines, layouts[-1], regular, scratch))
    body = without_totals(joined(pages), delimiter, options, scratch)
    header = max((it.header for it in layouts if it.header), key=lambda it: len(it.names), default=None)
    names, aliases = (header.names, header.aliases) if header else ((), ())
    columns = TextColumns(body.pieces, _filled_width(body, names), delimiter, words_among(options.missing))

    margins = _margins(lines, layouts, sections, options.table)
    header_line = layouts[0].header.line if layouts[0].header else 0
    unread = (part.where(part.numbers != header_line) for span in margins for part in lines.each_block(span))
    skips, losses = account_for(unread, body.pieces[0].lines()[0], body.pieces[-1].lines()[-1], delimiter)
    codes |= declared_codes(text for span in margins for text in lines.each_text(span.start, span.stop))
    notes = [*notes, *skips, *body.notes]
    if len(sections.tables) > 1:
        notes.append(f"read table {options.table} of {len(sections.tables)} ({LineTally(columns.lines())})")
    if lines.absorbed:
        notes.append(f"a quoted cell runs on over {lines.absorbed}")
    warnings = [*losses, *body.warnings, *_warnings_on_series(sections, layouts[0])]
    lines.lines_of.cache_clear()
    return Table(
        name,
        columns,
        names,
        aliases=aliases,
        units={it.header.line: units_of(it.header.names, it.header.aliases) for it in layouts if it.header},
        notes=notes,
        warnings=warnings,
        declared=codes,
        delimiter=delimiter,
        text=lines,
        options=options,
    )


def _below(text: Span, ignored: int, scratch: Scratch) -> tuple[FileLines, frozenset[float]]:
    """The lines below those that are ignored, and the missing-value codes that those declare."""
    start, codes = 0, frozenset[float]()
    for texts, stop in first_lines(text, ignored):
        start, codes = stop, codes | declared_codes(texts)
    return FileLines(text.part(start), ignored + 1, scratch.size), codes


def _regular_blocks(lines: FileLines, delimiter: str) -> dict[Block, Regular]:
    if lines.has_vectors or not lines.is_large:
        return {}
    found = in_order(lambda block: regularity(block.span.read(), delimiter), lines.blocks)
    return {block: own for own, block in zip(found, lines.blocks, strict=True) if own}


def _layout_of(lines: FileLines, span: slice, delimiter: str, options: ReadOptions) -> Layout:
    """That of a page, with indices into all the lines."""
    page = lines.window(span)
    layout = find_layout(page, len(_head(page)), delimiter, options.header)
    return replace(layout, start=span.start + layout.start, stop=span.start + layout.stop)


def _head(lines: FileLines) -> list[str]:
    head, size = list[str](), 0
    for text in lines.each_text(0, _HEAD_LINES):
        if (size := size + len(text)) > _HEAD_CHARACTERS and len(head) >= _MIN_HEAD_LINES:
            break
        head.append(text)
    return head


def _filled_width(body: Body, names: tuple[str, ...]) -> int:
    """The count of columns without the empty ones that trailing delimiters leave."""
    for column in reversed(range(max(1, len(names)), body.width)):
        if any(in_order(partial(_is_filled, column), body.pieces)):
            return column + 1
    return min(body.width, max(1, len(names)))


def _is_filled(column: int, piece: Piece) -> bool:
    return bool(piece.texts([column])[0].strip())


def _margins(lines: FileLines, layouts: list[Layout], sections: Sections, chosen: int | None) -> list[slice]:
    """The lines that belong neither to these bodies nor to a table that the user passed over."""
    taken = [(layout.start, layout.stop) for layout in layouts] + [
        (pages[0].first, pages[-1].stop)
        for number, pages in enumerate(sections.tables, 1)
        if number != (chosen or 1)
    ]
    margins, place = [], 0
    for start, stop in [*sorted(taken), (len(lines), len(lines))]:
        margins += [slice(place, start)] * (place < start)
        place = max(place, stop)
    return margins


def _warnings_on_series(sections: Sections, layout: Layout) -> list[str]:
    line = sections.restart_within(layout.start, layout.stop, layout.pattern)
    if line is None:
        return []
    return [
        f"the rows start over at line {line}, and were read as one table; if a new series begins there, "
        "put a header above each and choose one with --table"
    ]
