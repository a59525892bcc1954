"""The points at which to evaluate a model: typed on the command line, or the rows of a table."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.tables.columns import read_column
from polyquery.cli.tables.reading import told
from polyquery.cli.tables.runs import are_missing, is_category
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.scratch import Spill, blockwise
from polyquery.files.tables import ReadOptions, Table, read_table
from polyquery.files.tables.categories import read_levels
from polyquery.files.tables.reports import CellError, LineTally, skipped
from polyquery.files.tables.values.cells import Cells
from polyquery.files.tables.values.dates import read_dates
from polyquery.files.tables.values.durations import read_durations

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
    table = read_table(source, options)
    empty = _empty_rows(table)
    # The reader says that it skipped those, but here each gives a point.
    told(table, untrue=skipped(LineTally([empty]), "with no data or a comment"))
    wanted = expected.without(_absent_constants(table, keys, expected))
    columns: dict[str, NDArray[Any]] = {
        label: np.broadcast_to(np.array(value, expected.dtype), len(table))
        for label, value in expected.constants.items()
    }
    numbers = _choose_columns(table, keys, wanted)
    table.prefetch(
        [number for number, part in zip(numbers, wanted.parts, strict=True) if not is_category(part)]
    )
    for label, part, number in zip(wanted.labels, wanted.parts, numbers, strict=True):
        columns[label] = _column(table, number, part, expected)
    points, incomplete = Spill(), LineTally()
    for lines, block in _with_empty_rows(table, [columns[label] for label in expected.labels], empty):
        points.append(block)
        incomplete.add(lines[_lack_a_cell(block)])
    if incomplete:
        count = len(table) + len(empty)
        tell("warning", f"nan stands for {len(incomplete)} of {count} rows with missing cells ({incomplete})")
    return points.array()


def _with_empty_rows(
    table: Table, columns: list[NDArray[Any]], empty: NDArray[Any]
) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    """Blocks of lines and their points, with a point of missing values for each of the `empty` lines."""
    start = 0
    for lines in table.content.lines():
        rows = slice(start, start := start + len(lines))
        block = np.column_stack([column[rows] for column in columns])
        own, empty = np.split(
            empty, [np.searchsorted(empty, lines[-1]) if start < len(table) else len(empty)]
        )
        places, blank = np.searchsorted(lines, own), "NaT" if block.dtype.kind in "Mm" else np.nan
        yield np.insert(lines, places, own), np.insert(block, places, np.array(blank, block.dtype), axis=0)


def _empty_rows(table: Table) -> NDArray[Any]:
    """The lines of the rows that the reader passes over because all their cells are empty."""
    lines = table.lines
    first, last = int(lines[0]), int(lines[-1])
    if table.text is None:
        has_gaps = last - first >= len(lines)
        return np.setdiff1d(np.arange(first, last), lines) if has_gaps else lines[:0]
    has_columns = len(table.names) > 1  # then blank lines are spacing, and the end is padding
    found: list[int] = []
    for number, text in table.text.apart_from(lines):
        if number > last and (has_columns or not _EMPTY_CELLS.fullmatch(text)):
            break
        if not _EMPTY_CELLS.fullmatch(text):
            if number < first:  # the table begins below this line
                found.clear()
        elif not has_columns or (text.strip(" ") and not (number < first and "-" in text)):  # those are units
            found.append(number)
    return np.array(found, np.int64)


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
        return np.where(are_missing(levels := read_levels(table, number, part.values)), np.nan, levels)
    values = read_column(table, number)
    if values.dtype.kind == "m" and expected.takes_durations:
        return values
    if values.dtype.kind == "m" or (values.dtype.kind == "M") != expected.takes_dates:
        wanted = "dates, such as 2024-01-31" if expected.takes_dates else "numbers"
        raise BadValueError(
            f"{table.source}: the model takes {wanted}, which column {table.label(number)} lacks"
        )
    return blockwise(lambda block: block.astype(np.float64), values) if values.dtype.kind in "iu" else values
