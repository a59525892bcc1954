"""Which columns of a table to fit, and which of their rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Indices, Mask
from polyquery.files.tables import Table


@dataclass(frozen=True)
class Selection:
    """The complete rows of the chosen columns, by role: x, y, weight or sigma."""

    values: dict[str, NDArray[Any]]
    incomplete_lines: Indices


def choose_columns(table: Table, wanted: dict[str, str | None]) -> dict[str, int]:
    """The column number for each role. x and y have defaults, where only one choice makes sense."""
    chosen = {role: table.find(key) for role, key in wanted.items() if key is not None}
    if "x" in chosen and chosen["x"] == chosen.get("y"):
        raise ValueError(f"--x and --y are both column {table.label(chosen['x'])}")
    for role in ("x", "y"):
        named = table.named(role)
        if role not in chosen and len(named) == 1 and named[0] not in chosen.values():
            chosen[role] = named[0]
    open_roles = [role for role in ("x", "y") if role not in chosen]
    if not open_roles:
        return chosen
    free = [number for number in table.value_columns() if number not in chosen.values()]
    if len(free) != len(open_roles):
        flags = " and ".join(f"--{role}" for role in open_roles)
        if len(free) > len(open_roles):
            raise ValueError(f"{table.source}: choose {flags} from the columns {table.listing(free)}")
        raise ValueError(
            f"{table.source}: too few columns hold numbers or dates for {flags}; "
            f"the columns are {table.listing(range(1, len(table.names) + 1))}"
        )
    return chosen | dict(zip(open_roles, free, strict=True))


def select_rows(table: Table, chosen: dict[str, int]) -> Selection:
    """Read the columns, and check here what the library could only report by row index."""
    columns = {role: table.column(number) for role, number in chosen.items()}
    for role, values in columns.items():
        name = f"{table.source}: column {table.label(chosen[role])}"
        if np.isnan(values).all():
            raise ValueError(f"{name} has no values")
        if role != "x" and values.dtype.kind == "M":
            raise ValueError(f"{name} holds dates, which only --x can take")
    complete: Mask = ~np.any([np.isnan(values) for values in columns.values()], axis=0)
    if not complete.any():
        raise ValueError(f"{table.source}: no row has values in all of {table.listing([*chosen.values()])}")
    for role, is_bad, rule in (("weight", np.less, "0 or more"), ("sigma", np.less_equal, "above 0")):
        if role in columns and (bad := complete & is_bad(columns[role], 0)).any():
            raise ValueError(f"{table.locate(int(bad.argmax()), chosen[role])} must be {rule} for --{role}")
    return Selection({role: values[complete] for role, values in columns.items()}, table.lines[~complete])
