"""A table that has no plan: its columns and its domain, for `plan --extend`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import polyquery as pq
from polyquery.cli.tables.columns import Wanted, choose_columns, paired, variable_name
from polyquery.cli.tables.runs import Layout, is_category, read_numbers
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.sheet import BLOCK, RUN
from polyquery.files.tables import Table
from polyquery.files.tables.categories import read_labels


def table_layout(table: Table, wanted: Wanted, blocks: str | None, names: Sequence[str]) -> Layout:
    """As the flags say. Without --x, the variables are those that other flags have named."""
    block = None if blocks is None else table.find(blocks)
    spare = [*table.named(RUN), *table.named(BLOCK), *([block] if block else [])]
    chosen = choose_columns(table, wanted, names, spare)
    layout = Layout(chosen.x, chosen.y, block)
    used = [*layout.x, *layout.y, *([block] if block else [])]
    if twice := [number for number in used if used.count(number) > 1]:
        raise BadValueError(f"{table.source}: column {table.label(twice[0])} is given two parts to play")
    if not (wanted.x and wanted.y):
        tell("note", f"x is column {table.listing(layout.x)} and y is column {table.listing(layout.y)}")
    if block is None and (unused := [number for number in table.named(BLOCK) if number not in used]):
        tell("warning", f"column {table.label(unused[0])} is not taken for blocks without --blocks")
    return layout


def table_domain(table: Table, layout: Layout, given: Any) -> Any:
    """What --domain or --var gives, and for the other variables the range or the levels in the table."""
    if isinstance(given, tuple) and len(layout.x) > 1:
        raise BadValueError("--domain is for one variable", "give several as --var NAME=LO:HI")
    named = given if isinstance(given, Mapping) else {}
    renamed = {number: name for name, number in paired(table, layout.x, list(named)).items()}
    columns = {renamed.get(number) or variable_name(table, number): number for number in layout.x}
    if len(columns) < len(layout.x):
        raise BadValueError(f"the columns {table.listing(layout.x)} need distinct names", "give each a --var")
    stated = dict.fromkeys(columns, given) if isinstance(given, tuple) else named
    found = {name: _extent(table, number) for name, number in columns.items() if name not in stated}
    if found:
        extents = ", ".join(f"{name} {_described(part)}" for name, part in found.items())
        tell("note", f"the new runs keep to what the table has, {extents}; --var gives another range")
    domain = {name: found[name] if name in found else stated[name] for name in columns}
    is_nameless = len(columns) == 1 and not named and not table.names[layout.x[0] - 1]
    return next(iter(domain.values())) if is_nameless else domain


def response_names(table: Table, layout: Layout) -> list[str] | None:
    """Those by which later commands will find the results."""
    are_named = all(table.names[number - 1] for number in layout.y)
    return [variable_name(table, number) for number in layout.y] if are_named else None


def _extent(table: Table, number: int) -> Any:
    if number in table.value_columns():
        values = read_numbers(table, number, is_quiet=True)
        distinct: list[Any] = np.unique(values[~np.isnan(values)]).tolist()
    else:
        distinct = list(dict.fromkeys(str(it) for it in read_labels(table, number) if it is not None))
    if len(distinct) < 2:
        raise BadValueError(
            f"{table.source}: column {table.label(number)} does not vary, so its range is unknown",
            "give it with --var",
        )
    return pq.Levels(distinct) if isinstance(distinct[0], str) else (distinct[0], distinct[-1])


def _described(part: Any) -> str:
    return f"in {'/'.join(part.values)}" if is_category(part) else f"from {part[0]:.15g} to {part[1]:.15g}"
