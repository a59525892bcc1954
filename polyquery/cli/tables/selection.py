"""The values in the chosen columns of a table, and which rows have them all."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.tables.columns import Columns, read_column
from polyquery.cli.tables.runs import Runs, are_missing, read_settings
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.tables import Table, describe_lines
from polyquery.files.tables.categories import read_labels

_MOST_LISTED = 8
_MOST_TOLD = 4  # columns whose gaps get a warning each

Values = dict[str, list[NDArray[Any]]]  # the columns of y, sigma and weight, by those roles


@dataclass(frozen=True)
class Selection:
    """The columns of x and the blocks as `runs`, and the other columns by role."""

    runs: Runs
    others: Values
    is_usable: NDArray[np.bool_]  # a row for each column of y: where it has all that its fit needs

    @staticmethod
    def checked(table: Table, chosen: Columns, runs: Runs, others: Values) -> "Selection":
        """Check here what the library could only report by row index, and tell which rows are left out."""
        usable = runs.is_set & ~np.isnan(others["y"])
        for columns in others.values():
            usable &= ~np.isnan(columns)
        if not (has_rows := usable.any(axis=1)).all():
            own = [numbers[int(has_rows.argmin()) % len(numbers)] for numbers in chosen.others.values()]
            raise BadValueError(
                f"{table.source}: no row has values in all of {table.listing([*chosen.x, *own])}"
            )
        for role, is_bad, rule in (("weight", np.less, "0 or more"), ("sigma", np.less_equal, "above 0")):
            if role in others and len(bad := np.argwhere(usable & is_bad(others[role], 0))):
                (place, row), numbers = bad[0].tolist(), chosen.others[role]
                cell = table.locate(row, numbers[place % len(numbers)])
                raise BadValueError(f"{cell} must be {rule} for --{role}")
        _tell_of_gaps(table, chosen.y, usable)
        return Selection(runs, others, usable)

    def complete(self) -> tuple[Runs, Values]:
        """The rows that any column of y can use."""
        keep = np.logical_or.reduce(self.is_usable)
        return self.runs.only(keep), {role: [it[keep] for it in own] for role, own in self.others.items()}


def _tell_of_gaps(table: Table, y: list[int], is_usable: NDArray[np.bool_]) -> None:
    def left_out(rows: NDArray[np.bool_]) -> str:
        lines = describe_lines(table.lines[rows])
        return f"{rows.sum()} of {len(table)} rows for missing or failed cells ({lines})"

    if not (is_kept := np.logical_or.reduce(is_usable)).all():
        tell("warning", f"left out {left_out(~is_kept)}")
    gaps = [(number, rows) for number, rows in zip(y, is_kept & ~is_usable, strict=True) if rows.any()]
    for number, rows in gaps[:_MOST_TOLD]:
        tell("warning", f"for column {table.label(number)}, left out {left_out(rows)}")
    if len(gaps) > _MOST_TOLD:
        tell(
            "warning", f"likewise for {len(gaps) - _MOST_TOLD:,} more of the columns; --json has their lines"
        )


def select_rows(table: Table, chosen: Columns, declared: Mapping[int, Any]) -> Selection:
    """`declared` has what --var says of some columns, by their numbers."""
    x = [_variable(table, number, declared.get(number), len(chosen.x) == 1) for number in chosen.x]
    blocks = None
    if "blocks" in chosen.others:
        blocks = np.array(read_labels(table, *chosen.others["blocks"]), object)
    return Selection.checked(table, chosen, Runs(x, blocks), other_columns(table, chosen))


def other_columns(table: Table, chosen: Columns) -> Values:
    """The results, and any weights or uncertainties, by role."""
    roles = {role: numbers for role, numbers in chosen.others.items() if role != "blocks"}
    return {role: [_values(table, number, False) for number in own] for role, own in roles.items()}


def _variable(table: Table, number: int, part: Any, are_dates_allowed: bool) -> NDArray[Any]:
    if isinstance(part, pq.Levels):
        return read_settings(table, number, part)
    try:
        return _values(table, number, are_dates_allowed)
    except BadValueError:
        if part is not None or (texts := category_texts(table, number)) is None:
            raise
    levels = sorted(set(texts[~are_missing(texts)]))
    shown = ", ".join(map(repr, levels[:_MOST_LISTED])) + ", ..." * (len(levels) > _MOST_LISTED)
    tell("note", f"column {table.label(number)} holds {len(levels)} categories: {shown}")
    return texts


def category_texts(table: Table, number: int) -> NDArray[Any] | None:
    """The column as texts, if it is mostly words and some of them repeat. A dirty number is no category."""
    labels = [None if label is None else str(label) for label in read_labels(table, number)]
    known = [label for label in labels if label is not None]
    words = {label for label in known if any(map(str.isalpha, label))}
    is_repeated = 1 < len(set(known)) < len(known)
    is_worded = number not in table.value_columns() and 2 * len(words) > len(set(known))
    return np.array(labels, object) if is_repeated and is_worded else None


def _values(table: Table, number: int, are_dates_allowed: bool) -> NDArray[Any]:
    values, name = read_column(table, number), f"{table.source}: column {table.label(number)}"
    if np.isnan(values).all():
        raise BadValueError(f"{name} has no values")
    if values.dtype.kind in "Mm" and not are_dates_allowed:
        held = "dates" if values.dtype.kind == "M" else "durations"
        raise BadValueError(
            f"{name} holds {held}, which only --x can take, as the one variable and without a plan"
        )
    return values
