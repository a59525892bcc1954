"""Which columns of a table to fit, and which of their rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.tables import Table
from polyquery.files.tables.headers import unescaped


class Wanted(NamedTuple):
    """The columns as the flags name them."""

    x: Sequence[str] = ()
    y: str | None = None
    weight: str | None = None
    sigma: str | None = None
    blocks: str | None = None

    @property
    def others(self) -> dict[str, str]:
        """Those besides x that were given, by role."""
        return {role: key for role, key in self._asdict().items() if role != "x" and key is not None}


@dataclass(frozen=True)
class Columns:
    """Column numbers: those of x, and the others by role (y, weight, sigma or blocks)."""

    x: list[int]
    others: dict[str, int]

    def __post_init__(self) -> None:
        if repeated := [number for number in self.x if self.x.count(number) > 1]:
            raise BadValueError(f"--x names column {repeated[0]} twice")
        for role in ("y", "blocks"):
            if self.others.get(role) in self.x:
                raise BadValueError(f"--x and --{role} are both column {self.others[role]}")


def choose_columns(
    table: Table, wanted: Wanted, names: Sequence[str] = (), spare: Sequence[int] = ()
) -> Columns:
    """Without flags, x and y are the columns of those `names` and "y", or the only ones that make sense.

    The `spare` columns are never taken by default.
    """
    x, others = (
        list(map(table.find, wanted.x)),
        {role: table.find(key) for role, key in wanted.others.items()},
    )
    if not x and len(names) > 1:
        x = [_named(table, name) for name in names]
    elif not x:
        x = _sole(table, names[0] if names else "x", list(others.values()))
    if "y" not in others and (named := _sole(table, "y", [*x, *others.values()])):
        others["y"] = named[0]
    flags = ["--x"] * (not x) + ["--y"] * ("y" not in others)
    free = iter(_only_free(table, flags, [*x, *others.values(), *spare]) if flags else ())
    return Columns(x or [next(free)], others if "y" in others else others | {"y": next(free)})


def _named(table: Table, name: str) -> int:
    if len(found := table.named(name)) != 1:
        raise BadValueError(
            f"{table.source} has {len(found) or 'no'} columns named {name!r}",
            f"give each variable's column with --x, from {table.listing(range(1, len(table.names) + 1))}",
        )
    return found[0]


def _sole(table: Table, name: str, taken: list[int]) -> list[int]:
    found = table.named(name)
    return found if len(found) == 1 and found[0] not in taken else []


def _only_free(table: Table, flags: list[str], taken: list[int]) -> list[int]:
    free = [number for number in table.value_columns() if number not in taken]
    if len(free) > len(flags):
        raise BadValueError(
            f"{table.source}: choose {' and '.join(flags)} from the columns {table.listing(free)}"
        )
    if len(free) < len(flags):
        raise BadValueError(
            f"{table.source}: too few columns hold numbers or dates for {' and '.join(flags)}",
            f"the columns are {table.listing(range(1, len(table.names) + 1))}",
        )
    return free


def paired(table: Table, numbers: list[int], names: Sequence[str]) -> dict[str, int]:
    """The column for each of these variables: its namesake, or with one for each, the next one left."""
    found: dict[str, int] = {}
    for name in names:
        if own := [
            number for number in table.named(name) if number in numbers and number not in found.values()
        ]:
            found[name] = own[0]
    unpaired = [name for name in names if name not in found]
    if unpaired and len(names) != len(numbers):
        raise BadValueError(
            f"the variable {unpaired[0]!r} is none of the --x columns, {table.listing(numbers)}"
        )
    found |= dict(zip(unpaired, [number for number in numbers if number not in found.values()], strict=False))
    return {name: found[name] for name in names}


def variable_name(table: Table, number: int) -> str:
    """The column's name, made distinct by its number where it has none of its own."""
    name = table.names[number - 1]
    return unescaped(name) if name and table.names.count(name) == 1 else f"{name or 'x'}{number}"


def read_column(table: Table, number: int) -> NDArray[Any]:
    """A column's values. The user is warned of the missing-value codes among them."""
    values, warnings = table.column_and_warnings(number)
    for warning in warnings:
        tell("warning", warning)
    return values
