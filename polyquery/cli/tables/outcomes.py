"""What has become of each run of a sheet: it has a result, it failed, or it is still to be made."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.sheet import has_failed
from polyquery.files.tables import Table, describe_lines
from polyquery.files.tables.values.cells import Kind, kind_of
from polyquery.files.tables.values.codes import is_plain_code


class Results(NamedTuple):
    """A run that has no value and has not failed is awaited."""

    values: NDArray[Any]
    is_failed: NDArray[np.bool_]


def read_results(table: Table, number: int) -> Results:
    """A word or a code for a missing value marks a failed run."""
    cells = table.cells(number)
    values, warnings = table.column_and_warnings(number, has_remarks=True)
    for warning in warnings:
        tell("warning", warning)
    if values.dtype.kind in "Mm":
        raise BadValueError(f"{table.source}: column {table.label(number)} holds times, not results")
    is_coded = np.isnan(values) & np.array([kind_of(cell) is Kind.VALUE for cell in cells])
    if (is_plain := _plain_codes(table, cells)).sum() >= np.isfinite(values).sum() + is_coded.sum():
        is_coded |= is_plain  # there is no other value, beside which they would have stood out
    _note_remarks(table, number)
    return Results(np.where(is_coded, np.nan, values), is_coded | np.array(list(map(has_failed, cells))))


def failed_runs(table: Table, number: int) -> NDArray[np.bool_]:
    """As `read_results`, for a plan that needs no values, so that an unreadable one holds nothing up."""
    try:
        return read_results(table, number).is_failed
    except BadValueError as error:
        tell("warning", f"{error.problem}. Results like it count as made")
    cells = table.cells(number)
    return np.asarray(_plain_codes(table, cells) | np.array(list(map(has_failed, cells))))


def _plain_codes(table: Table, cells: list[str]) -> NDArray[np.bool_]:
    return np.array([is_plain_code(cell, table.options.missing) for cell in cells])


def _note_remarks(table: Table, number: int) -> None:
    """A cell such as `12.3 (cloudy)` may have been meant as a result."""
    is_remark = [kind_of(cell) is Kind.TEXT and any(map(str.isdigit, cell)) for cell in table.cells(number)]
    if len(lines := table.lines[is_remark]):
        tell(
            "warning",
            f"{table.locate(is_remark.index(True), number)} is no plain number, so such runs count as failed "
            f"({describe_lines(lines)})",
        )
