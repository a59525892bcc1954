"""The values in the chosen columns of a table, and which rows have them all."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.tables.columns import Columns, read_column
from polyquery.cli.tables.runs import Runs, are_missing, is_category, only_rows, read_settings
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.scratch import blockwise, first_where, row_blocks, spilled
from polyquery.files.tables import Table
from polyquery.files.tables.categories import coded, label_of, read_labels

_MOST_LISTED = 8
_MOST_TOLD = 4  # columns whose gaps get a warning each

Values = dict[str, list[NDArray[Any]]]  # the columns of y, sigma and weight, by those roles


@dataclass(frozen=True)
class Selection:
    """The columns of x and the blocks as `runs`, and the other columns by role."""

    runs: Runs
    others: Values
    is_usable: NDArray[np.bool_]  # a row for each column of y: where it has all that its fit needs
    has_gaps: bool

    @staticmethod
    def checked(table: Table, chosen: Columns, runs: Runs, others: Values) -> "Selection":
        """Check here what the library could only report by row index, and tell which rows are left out."""
        columns = [*runs.x, *([] if runs.blocks is None else [runs.blocks]), *chain(*others.values())]
        has_gaps = any(first_where(are_missing, column) is not None for column in columns)
        usable = _usable(runs, others) if has_gaps else np.broadcast_to(True, (len(chosen.y), len(table)))
        for place, rows in enumerate(usable):
            if first_where(np.asarray, rows) is None:
                own = [numbers[place % len(numbers)] for numbers in chosen.others.values()]
                raise BadValueError(
                    f"{table.source}: no row has values in all of {table.listing([*chosen.x, *own])}"
                )
        for role in ("weight", "sigma"):
            for rows, number, values in zip(
                usable, cycle(chosen.others.get(role, ())), cycle(others.get(role, ()))
            ):
                _require_positive(table, role, number, values, rows)
        selection = Selection(runs, others, usable, has_gaps)
        if has_gaps:
            _tell_of_gaps(table, chosen.y, selection)
        return selection

    @cached_property
    def is_kept(self) -> NDArray[np.bool_]:
        """The rows that any column of y can use."""
        if len(self.is_usable) == 1 or not self.has_gaps:
            return self.is_usable[0]
        return blockwise(lambda block: block.any(axis=1), self.is_usable.T)

    def complete(self) -> tuple[Runs, Values]:
        """The rows that are kept."""
        if not self.has_gaps:
            return self.runs, self.others
        others = {role: [only_rows(self.is_kept, it) for it in own] for role, own in self.others.items()}
        return self.runs.only(self.is_kept), others


def _usable(runs: Runs, others: Values) -> NDArray[np.bool_]:
    shape, is_set = (len(others["y"]), len(runs.x[0])), runs.is_set

    def usable(rows: slice) -> NDArray[np.bool_]:
        found = np.tile(is_set[rows], (shape[0], 1))
        for own in others.values():
            found &= [~np.isnan(column[rows]) for column in own]
        return found.T

    return spilled(map(usable, row_blocks(shape[1]))).T


def _require_positive(
    table: Table, role: str, number: int, values: NDArray[Any], rows: NDArray[np.bool_]
) -> None:
    is_bad, rule = (np.less, "0 or more") if role == "weight" else (np.less_equal, "above 0")
    if (row := first_where(lambda own, block: own & is_bad(block, 0), rows, values)) is not None:
        raise BadValueError(f"{table.locate(row, number)} must be {rule} for --{role}")


def _tell_of_gaps(table: Table, y: list[int], selection: Selection) -> None:
    def left_out(rows: NDArray[np.bool_]) -> str:
        count = np.count_nonzero(rows)
        return f"{count} of {len(table)} rows for missing or failed cells ({table.describe(rows)})"

    if (lost := blockwise(np.logical_not, selection.is_kept)).any():
        tell("warning", f"left out {left_out(lost)}")
    pairs = zip(y, selection.is_usable, strict=True) if len(y) > 1 else ()
    gaps = [
        (number, rows)
        for number, rows in pairs
        if first_where(np.greater, selection.is_kept, rows) is not None
    ]
    for number, rows in gaps[:_MOST_TOLD]:
        own = blockwise(np.greater, selection.is_kept, rows)
        tell("warning", f"for column {table.label(number)}, left out {left_out(own)}")
    if len(gaps) > _MOST_TOLD:
        tell(
            "warning", f"likewise for {len(gaps) - _MOST_TOLD:,} more of the columns; --json has their lines"
        )


def select_rows(table: Table, chosen: Columns, declared: Mapping[int, Any]) -> Selection:
    """`declared` has what --var says of some columns, by their numbers."""
    valued = [number for number in chosen.x if not is_category(declared.get(number))]
    table.prefetch([*valued, *chain(*(own for role, own in chosen.others.items() if role != "blocks"))])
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
    levels = sorted(set(texts) - {None})
    shown = ", ".join(map(repr, levels[:_MOST_LISTED])) + ", ..." * (len(levels) > _MOST_LISTED)
    tell("note", f"column {table.label(number)} holds {len(levels)} categories: {shown}")
    return texts


def category_texts(table: Table, number: int) -> NDArray[Any] | None:
    """The column as texts, if it is mostly words and some of them repeat. A dirty number is no category."""
    if number in table.value_columns():
        return None
    cells, codes = coded(table, number)
    labels = [None if label is None else str(label) for label in map(label_of, cells)]
    known = {label for label in labels if label is not None}
    words = {label for label in known if any(map(str.isalpha, label))}
    texts = np.array(labels, object)[codes]
    is_repeated = 1 < len(known) < np.count_nonzero(~are_missing(texts))
    return texts if is_repeated and 2 * len(words) > len(known) else None


def _values(table: Table, number: int, are_dates_allowed: bool) -> NDArray[Any]:
    values, name = read_column(table, number), f"{table.source}: column {table.label(number)}"
    if first_where(lambda block: ~np.isnan(block), values) is None:
        raise BadValueError(f"{name} has no values")
    if values.dtype.kind in "Mm" and not are_dates_allowed:
        held = "dates" if values.dtype.kind == "M" else "durations"
        raise BadValueError(
            f"{name} holds {held}, which only --x can take, as the one variable and without a plan"
        )
    return values
