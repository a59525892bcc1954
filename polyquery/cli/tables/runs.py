"""The runs in a table: which columns hold them, and how each was set."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.tables.columns import Wanted, choose_columns, paired
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.scratch import blockwise, first_where
from polyquery.files.sheet import BLOCK, RUN
from polyquery.files.tables import Table
from polyquery.files.tables.categories import read_labels, read_levels

_SLACK = 0.05  # the part of an interval by which a setting may miss it
_ROUNDED = 0.0101  # by which the library lets a mixture miss 1, as three thirds with two digits do


@dataclass(frozen=True)
class Layout:
    """The numbers of a sheet's columns. Those of x are in the order of the variables."""

    x: list[int]
    y: list[int]
    block: int | None = None

    def run(self, table: Table) -> int | None:
        """The column that counts the runs, if there is one."""
        free = [number for number in table.named(RUN) if number not in (*self.x, *self.y, self.block)]
        return free[0] if free else None


@dataclass(frozen=True)
class Runs:
    """A column for each variable, of numbers or of a category's texts, and each row's block."""

    x: list[NDArray[Any]]
    blocks: NDArray[Any] | None

    @staticmethod
    def read(table: Table, layout: Layout, domain: Any, is_quiet: bool = False) -> Runs:
        """A missing cell is NaN or None. `is_quiet` is for a table whose warnings have been told."""
        pairs = zip(layout.x, parts_of(domain), strict=True)
        blocks = None if layout.block is None else np.array(read_labels(table, layout.block), object)
        return Runs([read_settings(table, number, part, is_quiet) for number, part in pairs], blocks)

    @property
    def is_set(self) -> NDArray[np.bool_]:
        columns = [*self.x, *([] if self.blocks is None else [self.blocks])]
        return blockwise(lambda *blocks: ~np.any(list(map(are_missing, blocks)), axis=0), *columns)

    def only(self, rows: NDArray[np.bool_]) -> Runs:
        blocks = None if self.blocks is None else self.blocks[rows]
        return Runs([only_rows(rows, column) for column in self.x], blocks)

    def points(self, domain: Any) -> Any:
        """In the shape that the library takes for this domain."""
        if isinstance(domain, Mapping):
            return dict(zip(domain, self.x, strict=True))
        return np.column_stack(self.x) if isinstance(domain, list) else self.x[0]


def only_rows(rows: NDArray[np.bool_], column: NDArray[Any]) -> NDArray[Any]:
    return blockwise(lambda own, block: block[own], rows, column)


def are_missing(column: NDArray[Any]) -> NDArray[np.bool_]:
    return np.equal(column, np.array(None)) if column.dtype == object else np.isnan(column)


def parts_of(domain: Any) -> list[Any]:
    """Each variable's interval, distribution or levels."""
    return (
        list(domain.values())
        if isinstance(domain, Mapping)
        else domain
        if isinstance(domain, list)
        else [domain]
    )


def is_category(part: Any) -> bool:
    return isinstance(part, pq.Levels) and part.are_categories


def read_settings(table: Table, number: int, part: Any, is_quiet: bool = False) -> NDArray[Any]:
    if is_category(part):
        return read_levels(table, number, part.values)
    values = read_numbers(table, number, is_quiet)
    if not isinstance(part, pq.Levels):
        return values
    if (
        row := first_where(lambda block: ~np.isin(block, part.values) & ~np.isnan(block), values)
    ) is not None:
        raise BadValueError(
            f"{table.locate(row, number)} is an unknown level",
            f"the levels are {', '.join(f'{level:.15g}' for level in part.values)}",
        )
    return values


def read_numbers(table: Table, number: int, is_quiet: bool = False) -> NDArray[Any]:
    values, warnings = table.column_and_warnings(number)
    if values.dtype.kind in "Mm":
        raise BadValueError(
            f"{table.source}: column {table.label(number)} holds dates or durations, and plans take none",
            "write them as numbers, or restore those that have turned into dates",
        )
    for warning in () if is_quiet else warnings:
        tell("warning", warning)
    return values


def sheet_layout(
    table: Table, wanted: Wanted, blocks: str | None, labels: Sequence[str], design: pq.Design
) -> Layout:
    """The columns of a sheet. Those of y are the ones that --y names, or else all the plan's responses."""
    if wanted.x and len(wanted.x) != len(labels):
        raise BadValueError(f"the plan has the variables {', '.join(labels)}", "give one --x for each")
    block = _block_column(table, blocks, design)
    responses = [] if wanted.y else [_response_column(table, name) for name in design.responses]
    spare = [*table.named(RUN), *responses, *([block] if block else [])]
    chosen = choose_columns(
        table,
        wanted._replace(y=[f"#{number}" for number in responses]) if responses else wanted,
        labels,
        spare,
    )
    return Layout(list(paired(table, chosen.x, labels).values()), chosen.y, block)


def _response_column(table: Table, name: str) -> int:
    if len(found := table.named(name)) != 1:
        raise BadValueError(
            f"{table.source} has {len(found) or 'no'} columns named {name!r}, which is a planned response",
            f"choose --y from {table.listing(range(1, len(table.names) + 1))}",
        )
    return found[0]


def require_mixed(table: Table, runs: Runs, labels: Sequence[str], mixture: Sequence[str] | None) -> None:
    """Check here what the library could only report without a line."""
    if not mixture or not set(mixture) <= set(labels):
        return
    parts = [runs.x[labels.index(name)] for name in mixture]
    if any(part.dtype == object for part in parts):  # the library refuses a category as a component
        return

    def is_off(*blocks: NDArray[Any]) -> NDArray[np.bool_]:
        return (np.abs(np.sum(blocks, axis=0) - 1) > _ROUNDED) | np.less(blocks, 0).any(axis=0)

    if (index := first_where(is_off, *parts)) is not None:
        row = np.array([part[index] for part in parts])
        raise BadValueError(
            f"{table.place(index)}: a mixture must add up to 1 with no part below 0, but "
            f"{' + '.join(mixture)} is {' + '.join(f'{part:g}' for part in row)} = {row.sum():g}",
            "divide percentages by 100" if abs(row.sum() / 100 - 1) <= _ROUNDED else "correct that row",
        )


def _block_column(table: Table, wanted: str | None, design: pq.Design) -> int | None:
    if wanted is not None:
        return table.find(wanted)
    if design.blocks is None:
        return None
    if len(found := table.named(BLOCK) or _grouped_as_planned(table, design)) != 1:
        raise BadValueError(
            f"the plan has blocks, and {table.source} has {len(found) or 'no'} columns that could hold them",
            "name their column with --blocks",
        )
    return found[0]


def _grouped_as_planned(table: Table, design: pq.Design) -> list[int]:
    """The spare columns that group the runs as the plan's blocks do, such as a table's days."""
    planned = np.asarray(design.blocks).tolist()[: len(table)]
    taken = {number for name in (*design.ranges, *design.responses, RUN) for number in table.named(name)}
    found = []
    for number in set(range(1, len(table.names) + 1)) - taken:
        labels = read_labels(table, number)[: len(planned)]
        if len(set(zip(labels, planned, strict=True))) == len(set(labels)) == len(set(planned)) > 1:
            found.append(number)
    if len(found) == 1:
        tell("note", f"the blocks are in column {table.label(found[0])}")
    return found


def settled(table: Table, columns: list[int], domain: Any, design: pq.Design) -> Table:
    """Where the file leaves it open what a setting such as 1,234 means, the plan's domain decides."""
    ranges = {
        number: ends
        for number, part, ends in zip(columns, parts_of(domain), design.ranges.values(), strict=True)
        if not is_category(part)
    }
    if not ranges or table.options.decimal is not None or _points(table, list(ranges)) is not None:
        return table
    readings = {mark: _points(table.with_decimal(mark), list(ranges)) for mark in ("point", "comma")}
    marks = [mark for mark, x in readings.items() if x is not None and _are_near(x, list(ranges.values()))]
    if len(marks) != 1:
        return table
    tell("note", f"read with a decimal {marks[0]}, which alone puts the runs in the planned domain")
    return table.with_decimal(marks[0])


def _are_near(points: NDArray[Any], ranges: list[tuple[float, float]]) -> bool:
    low, high = np.transpose(ranges)
    slack = _SLACK * np.where(np.isfinite(high - low), high - low, 0)
    return not ((points < low - slack) | (points > high + slack)).any()


def _points(table: Table, columns: list[int]) -> NDArray[Any] | None:
    try:
        return np.column_stack([table.column(number).astype(float) for number in columns])
    except BadValueError:
        return None
