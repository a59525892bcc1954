"""The sheet that goes to the bench: a row a run, with a cell for its result."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from polyquery.errors import BadValueError
from polyquery.files.tables import Table
from polyquery.files.tables.blocks.decoding import lossless_codec, written_like
from polyquery.files.tables.blocks.lines import join_quoted, numbered, with_line_feeds
from polyquery.files.tables.layout.headers import folded
from polyquery.files.tables.layout.page import reads_as_summary
from polyquery.files.tables.options import SPACES
from polyquery.files.tables.values.cells import Kind, kind_of

RUN, BLOCK, RESULT = "run", "block", "y"
_FORMULA_STARTS = tuple("=+-@'")  # and the apostrophe itself, so that reading can always drop one
_AWAITED = "?"  # a result to come, between aligned spaces, where a cell cannot be empty
_LINE_END = re.compile(r"\r\r\n|\r\n|\r|\n")


def plan_beside(sheet: Path) -> Path:
    """runs.csv and runs.xlsx both belong to runs.plan.json."""
    return sheet.parent / f"{sheet.stem}.plan.json"


def header(names: Sequence[str], responses: Sequence[str] = (), has_blocks: bool = False) -> list[str]:
    """The names of a sheet's columns, each of which a spreadsheet takes as text."""
    own = [RUN, *[BLOCK] * has_blocks, *[RESULT] * (not responses)]
    if "" in responses or len(set(map(folded, responses))) < len(responses):
        raise BadValueError("each response needs a name of its own", "correct --y")
    for kind, group in (("variable", names), ("response", responses)):
        for name in group:
            if folded(name) in own:
                raise BadValueError(
                    f"the sheet has a column {folded(name)!r} of its own", f"rename the {kind} {name!r}"
                )
            _require_survival(name, f"rename the {kind}")
    return [RUN, *[BLOCK] * has_blocks, *map(escaped, names), *map(escaped, responses or [RESULT])]


def _require_survival(text: str, remedy: str) -> None:
    if not text.isprintable() or re.search(r"[;|][=+\-@]", text):  # where another delimiter would cut it
        raise BadValueError(f"the name {text!r} would not survive in a spreadsheet", remedy)


def escaped(text: str) -> str:
    """With an apostrophe in front, if a spreadsheet or our reader would take it for anything but text."""
    return "'" * (text.startswith(_FORMULA_STARTS) or kind_of(text) is not Kind.TEXT) + text


def cell_text(value: float | str, decimal: str = ".") -> str:
    """A setting: a number, or the level of a category."""
    if not isinstance(value, str):
        return number_text(value, decimal)
    _require_survival(value, "rename the level")
    return "'" + value if reads_as_summary(value) else escaped(value)


def new_sheet(
    names: Sequence[str],
    points: Sequence[Sequence[float | str]],
    delimiter: str = ",",
    responses: Sequence[str] = (),
    blocks: Sequence[int] | None = None,
) -> str:
    """Numbered runs at these points, with empty results."""
    labels = [[]] * len(points) if blocks is None else [[str(block)] for block in blocks]
    rows = (
        [str(run), *label, *map(cell_text, point), *[""] * max(len(responses), 1)]
        for run, (label, point) in enumerate(zip(labels, points, strict=True), 1)
    )
    return _lines([header(names, responses, blocks is not None), *rows], delimiter, "\n")


def encoded(sheet: str) -> bytes:
    """UTF-8, with the mark that Excel needs to read names beyond ASCII."""
    return codecs.BOM_UTF8 * (not sheet.isascii()) + sheet.encode()


def delimiter_for(sheet: Path) -> str:
    return "\t" if sheet.suffix.lower() == ".tsv" else ","


def number_text(value: float, decimal: str = ".") -> str:
    return repr(float(value) + 0.0).removesuffix(".0").replace(".", decimal)


def has_failed(result: str) -> bool:
    """Whether a cell says that its run was made and gave nothing. An empty one may still be filled in."""
    return result not in ("", _AWAITED) and kind_of(result) is not Kind.VALUE


def more_rows(table: Table, rows: Iterable[Mapping[int, str]], line_end: str = "\n") -> str:
    """Lines in the table's layout, from cells by column number. For a workbook, they can be pasted in."""
    blank, numbers = _AWAITED * (table.delimiter == SPACES), range(1, len(table.names) + 1)
    cells = ([row.get(number, blank) for number in numbers] for row in rows)
    return _lines(cells, table.delimiter or "\t", line_end)


def with_rows(data: bytes, table: Table, rows: Iterable[Mapping[int, str]]) -> bytes:
    """The file that `table` was read from, with every byte kept, and more rows below its last."""
    codec = lossless_codec(data)
    text = data.decode(codec)
    body = text.rstrip("\x1a")
    ends = list(_LINE_END.finditer(body))
    line_end, last = ends[0][0] if ends else "\n", _last_line(body, int(table.lines[-1]))
    cut = ends[last - 1].end() if last <= len(ends) else len(body)
    added = line_end * (last > len(ends)) + more_rows(table, rows, line_end)
    return (
        text[:cut].encode(codec)
        + written_like(data, table.options.encoding, added)
        + text[cut:].encode(codec)
    )


def _last_line(text: str, line: int) -> int:
    """The line on which the row that starts on `line` ends: a quoted cell may run on."""
    absorbed = set(join_quoted(numbered(with_line_feeds(text)))[1].tolist())
    while line + 1 in absorbed:
        line += 1
    return line


def _lines(rows: Iterable[Sequence[str]], delimiter: str, line_end: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=line_end).writerows(rows)
    return text.getvalue()
