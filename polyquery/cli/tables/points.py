"""The points at which to evaluate a model: typed on the command line, or the rows of a table."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.tables.columns import read_column
from polyquery.cli.tables.reading import read_and_tell
from polyquery.cli.tables.runs import is_category
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.tables import ReadOptions, Table, binary, describe_lines
from polyquery.files.tables.categories import read_levels
from polyquery.files.tables.cells import Cells
from polyquery.files.tables.dates import read_dates
from polyquery.files.tables.decoding import decode
from polyquery.files.tables.durations import read_durations
from polyquery.files.tables.lines import join_quoted, split_lines
from polyquery.files.tables.reports import CellError, skipped

# Nothing but delimiters, empty quotes and dashes that stand for a missing value. A rule has longer dashes.
_EMPTY_CELLS = re.compile(r'(?!.*--)[-,;|"\s]*')


@dataclass(frozen=True)
class Expected:
    """What a model takes: its variables, or a reading to invert."""

    labels: list[str]
    parts: list[Any]  # each one's Levels, or None
    is_named: bool
    origin: Any = None

    @staticmethod
    def variables_of(fit: pq.Fit) -> "Expected":
        labels = [fit.column] if fit.column else list(fit.ranges)
        parts = [pq.Levels(fit.levels[label]) if label in fit.levels else None for label in fit.ranges]
        return Expected(labels, parts, bool(fit.names or fit.column), fit.origin)

    @staticmethod
    def readings_of(fit: pq.Fit) -> "Expected":
        return Expected([fit.response or "y"], [None], fit.response is not None)

    @property
    def constants(self) -> dict[str, Any]:
        """The value of each variable that has only one, and so need not be given."""
        pairs = zip(self.labels, self.parts, strict=True)
        return {label: part.values[0] for label, part in pairs if part is not None and len(part.values) == 1}

    def without(self, labels: Sequence[str]) -> "Expected":
        kept = [j for j, label in enumerate(self.labels) if label not in labels]
        return replace(self, labels=[self.labels[j] for j in kept], parts=[self.parts[j] for j in kept])

    @property
    def takes_dates(self) -> bool:
        return isinstance(self.origin, np.datetime64)

    @property
    def takes_durations(self) -> bool:
        return isinstance(self.origin, np.timedelta64)

    @property
    def dtype(self) -> type:
        """That of points that hold no times."""
        return object if any(map(is_category, self.parts)) else float


def typed_points(words: Sequence[str], expected: Expected, date_order: str | None) -> NDArray[Any]:
    """A row a point."""
    if expected.takes_dates:
        try:
            dates = read_dates(Cells("\n".join(" ".join(word.split()) for word in words)), date_order)
        except CellError as error:
            raise BadValueError(f"this model takes dates, and {words[error.row]!r} {error}") from None
        return dates[:, None]
    if expected.takes_durations and any(":" in word for word in words):
        try:
            return read_durations(Cells("\n".join(" ".join(word.split()) for word in words)))[:, None]
        except CellError as error:
            raise BadValueError(f"this model takes durations, and {words[error.row]!r} {error}") from None
    return np.array([_point(word, expected) for word in words], expected.dtype)


def _point(word: str, expected: Expected) -> list[Any]:
    labels, parts = expected.labels, [part.rpartition("=") for part in word.split(",")]
    names, values = [name.strip() for name, _, _ in parts], [value for _, _, value in parts]
    if names == ["x"] and len(labels) == 1:  # a lone variable answers to that, whatever its column
        names = labels
    if len(labels) == 1 and len(parts) > 1:
        raise BadValueError(f"{word!r} is not one number", "write decimals with a point, and values apart")
    if all(names):
        for label, value in expected.constants.items():
            if label not in names:
                names, values = [*names, label], [*values, str(value)]
    if len(names) != len(labels) or (any(names) and sorted(names) != sorted(labels)):
        example = ",".join(
            f"{label}={part.values[0] if is_category(part) else number}"
            for number, (label, part) in enumerate(zip(labels, expected.parts, strict=True), 1)
        )
        raise BadValueError(f"{word!r} must give each variable once, in order or by name, as in {example}")
    texts = [values[names.index(label) if any(names) else j] for j, label in enumerate(labels)]
    return [
        it.strip() if is_category(part) else _number(it)
        for it, part in zip(texts, expected.parts, strict=True)
    ]


def _number(text: str) -> float:
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        number = math.inf
    if math.isinf(number):
        raise BadValueError(f"{text.strip()!r} is not a finite number")
    return number


def table_points(source: str, keys: Sequence[str], expected: Expected, options: ReadOptions) -> NDArray[Any]:
    """A point for every row, with NaN or NaT for its missing cells."""
    table, content = read_and_tell(source, options, _notes_on_empty_rows)
    empty = _empty_rows(table, content)
    wanted = expected.without(_absent_constants(table, keys, expected))
    columns: dict[str, NDArray[Any]] = {
        label: np.full(len(table.lines), value, expected.dtype) for label, value in expected.constants.items()
    }
    for label, part, number in zip(
        wanted.labels, wanted.parts, _choose_columns(table, keys, wanted), strict=True
    ):
        columns[label] = _column(table, number, part, expected)
    points = np.column_stack([columns[label] for label in expected.labels])
    lines = np.concatenate([table.lines, empty])
    blanks = np.full(
        (len(empty), points.shape[1]), "NaT" if points.dtype.kind in "Mm" else np.nan, points.dtype
    )
    points = np.vstack([points, blanks])[np.argsort(lines)]
    if len(incomplete := np.sort(lines)[_lack_a_cell(points)]):
        place = describe_lines(incomplete)
        tell("warning", f"nan stands for {len(incomplete)} of {len(lines)} rows with missing cells ({place})")
    return points


def _notes_on_empty_rows(table: Table, content: bytes) -> list[str]:
    """The reader says that it skipped them, but here each gives a point."""
    return skipped(_empty_rows(table, content).tolist(), "with no data or a comment") if table.notes else []


def _empty_rows(table: Table, content: bytes) -> NDArray[Any]:
    """The lines of the rows that the reader passes over because all their cells are empty."""
    options = table.options
    if content.startswith((*binary.WORKBOOK_SIGNATURES, binary.PARQUET_SIGNATURE)):
        return np.setdiff1d(np.arange(table.lines[0], table.lines[-1]), table.lines)
    lines, _ = join_quoted(split_lines(decode(content, options.encoding)[0]))
    unread = lines.where(~np.isin(lines.numbers, table.lines) & (lines.numbers > options.skip))
    is_empty = np.array([bool(_EMPTY_CELLS.fullmatch(text)) for text in unread.texts], bool)
    start = unread.numbers[~is_empty & (unread.numbers < table.lines[0])].max(initial=0)
    stop = unread.numbers[~is_empty & (unread.numbers > table.lines[-1])].min(initial=lines.numbers[-1] + 1)
    if len(table.names) > 1:  # blank lines are spacing, dashes at the top are units, and the end is padding
        is_blank = np.array([not text.strip(" ") for text in unread.texts], bool)
        has_dash = np.array(["-" in text for text in unread.texts], bool)
        is_empty &= ~is_blank & ~(has_dash & (unread.numbers < table.lines[0]))
        stop = table.lines[-1]
    return unread.numbers[is_empty & (start < unread.numbers) & (unread.numbers < stop)]


def _lack_a_cell(points: NDArray[Any]) -> NDArray[np.bool_]:
    """Only NaN and NaT differ from themselves."""
    return np.asarray((points != points).any(axis=1))


def _absent_constants(table: Table, keys: Sequence[str], expected: Expected) -> list[str]:
    """Those that have no column: by the count of --x or of unnamed columns, and else by their names."""
    constants, count = list(expected.constants), len(expected.labels)
    if len(constants) == count:
        return []
    if keys or not any(table.names):
        given = len(",".join(keys).split(",")) if len(keys) == 1 else len(keys or table.value_columns())
        return constants if given == count - len(constants) else []
    return [label for label in constants if not table.named(label)]


def _choose_columns(table: Table, keys: Sequence[str], expected: Expected) -> list[int]:
    """As --x says, or else by the variables' names, or else in order if that leaves no choice."""
    labels = expected.labels
    if len(keys) == 1 < len(labels):
        keys = keys[0].split(",")
    if keys:
        chosen = [table.find(key.strip()) for key in keys]
        if len(chosen) != len(labels) or len(set(chosen)) < len(chosen):
            raise BadValueError(
                f"--x must give a different column for each of {', '.join(labels)}, in that order"
            )
        return chosen
    matches = [table.named(label) for label in labels]
    chosen = [match[0] for match in matches if len(match) == 1]
    if len(set(chosen)) == len(labels):
        return chosen
    chosen = table.value_columns()
    if len(chosen) != len(labels) or (
        len(labels) > 1 and any(table.names) and (expected.is_named or any(matches))
    ):
        raise BadValueError(
            f"{table.source}: the model takes {', '.join(labels)}, and the columns are "
            f"{table.listing(range(1, len(table.names) + 1))}",
            f"choose {len(labels)} of them with --x",
        )
    if len(table.names) > 1 or (expected.is_named and any(table.names)):
        pairs = zip(labels, map(table.label, chosen), strict=True)
        tell("note", ", ".join(f"{label} is column {column}" for label, column in pairs))
    return chosen


def _column(table: Table, number: int, part: Any, expected: Expected) -> NDArray[Any]:
    if is_category(part):
        return np.array([level or np.nan for level in read_levels(table, number, part.values)], object)
    values = read_column(table, number)
    if values.dtype.kind == "m" and expected.takes_durations:
        return values
    if values.dtype.kind == "m" or (values.dtype.kind == "M") != expected.takes_dates:
        wanted = "dates, such as 2024-01-31" if expected.takes_dates else "numbers"
        raise BadValueError(
            f"{table.source}: the model takes {wanted}, which column {table.label(number)} lacks"
        )
    return values if expected.takes_dates else values.astype(np.float64)
