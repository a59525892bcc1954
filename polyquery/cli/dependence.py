"""Inputs that are known by a file of samples, and `--correlation`."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from polyquery import Samples
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.formula import evaluate_constant
from polyquery.files.tables import Table, read_table
from polyquery.files.tables.categories import read_labels

_WHOLE = re.compile(r"[-+]?\d+")
_PAIR = re.compile(r"([^,:=]+)[,:]([^,:=]+)=([^=]+)")


def file_and_columns(text: str) -> tuple[str, list[str]]:
    """FILE or FILE:A,B. A path may have a colon of its own."""
    file, _, columns = text.strip().rpartition(":")
    if Path(text.strip()).exists() or not Path(file).is_file():
        return text.strip(), []
    return file, [name.strip() for name in columns.split(",")]


def samples_of_table(text: str) -> Samples:
    """The joint distribution of a table's columns."""
    file, names = file_and_columns(text)
    table = _read(file)
    numbers = list(map(table.find, names)) or list(range(1, len(table.names) + 1))
    labels = [table.names[number - 1] or f"x{number}" for number in numbers]
    if len(set(labels)) < len(labels):
        raise BadValueError(f"--samples needs columns with distinct names, but {file} has {labels}")
    return Samples({label: _column(table, number) for label, number in zip(labels, numbers, strict=True)})


def samples_of_column(text: str, name: str) -> Samples:
    """By default, the only column or the one with the variable's name."""
    file, names = file_and_columns(text)
    if len(names) > 1:
        raise BadValueError("a variable is one column", "give the table to --samples")
    table = _read(file)
    return Samples(_column(table, table.find(names[0] if names else 1 if len(table.names) == 1 else name)))


def _read(file: str) -> Table:
    table = read_table(file)
    for note in table.notes:
        tell("note", note)
    for warning in table.warnings:
        tell("warning", warning)
    return table


def _column(table: Table, number: int) -> Any:
    """Texts, integers where every value is written as one, or else what the reader makes of it."""
    if number not in table.value_columns():
        return [None if label is None else str(label) for label in read_labels(table, number)]
    values, warnings = table.column_and_warnings(number)
    for warning in warnings:
        tell("warning", warning)
    if values.dtype.kind != "f":
        return values
    is_known = np.isfinite(values)
    if all(map(_WHOLE.fullmatch, np.compress(is_known, table.cells(number)))):
        return np.ma.array(np.where(is_known, values, 0).astype(np.int64), mask=~is_known)
    return values


def parse_correlation(texts: list[str] | None) -> Any:
    """The `correlation` argument for some pairs, one matrix as JSON, or one table.

    >>> parse_correlation(["a,b=0.5", "b , c = -1/4"])
    {('a', 'b'): 0.5, ('b', 'c'): -0.25}
    """
    if not texts:
        return None
    if len(texts) == 1 and (text := texts[0].strip()).startswith(("[", "{")):
        try:
            return json.loads(text)
        except ValueError as error:
            raise BadValueError(f"--correlation {text!r} is no JSON: {error}") from None
    if len(texts) == 1 and Path(texts[0].strip()).is_file():
        return _matrix_in(_read(texts[0].strip()))
    pairs: dict[tuple[str, str], float] = {}
    for text in texts:
        if (found := _PAIR.fullmatch(text.strip())) is None:
            raise BadValueError(
                f"--correlation {text!r} is neither a pair nor a file",
                "write --correlation a,b=0.5 for each pair, or give one table of the matrix",
            )
        if (pair := (found[1].strip(), found[2].strip())) in pairs:
            raise BadValueError(f"--correlation names {pair[0]} and {pair[1]} twice")
        pairs[pair] = evaluate_constant(found[3])
    return pairs


def _matrix_in(table: Table) -> Any:
    """Its columns may have names, and one may name the rows. Either triangle may be empty."""
    numbers = table.value_columns()
    columns, names = [table.column(number) for number in numbers], [table.names[n - 1] for n in numbers]
    if len(columns) != len(table):
        raise BadValueError(
            f"--correlation: {table.source} has {len(table)} rows and {len(columns)} columns of numbers",
            "give a square",
        )
    labels = [number for number in range(1, len(table.names) + 1) if number not in numbers]
    rows = next((table.cells(number) for number in labels if all(table.cells(number))), None)
    matrix = np.column_stack(columns)
    if any(names) and rows is not None:
        if sorted(rows) != sorted(names):
            raise BadValueError(
                f"--correlation: {table.source} has the rows {list(rows)}, but the columns {names}",
                "give them the same names",
            )
        matrix = matrix[[list(rows).index(name) for name in names]]
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if (order := names if any(names) else rows) is None:
        return matrix
    return {name: dict(zip(order, row, strict=True)) for name, row in zip(order, matrix, strict=True)}
