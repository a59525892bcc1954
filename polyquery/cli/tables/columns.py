"""Which columns of a table to fit, and which of their rows."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.tables import Table
from polyquery.files.tables.layout.headers import unescaped


class Wanted(NamedTuple):
    """The columns as the flags name them. There is a sigma for each y, one for all, or none."""

    x: Sequence[str] = ()
    y: Sequence[str] = ()
    sigma: Sequence[str] = ()
    weight: str | None = None
    blocks: str | None = None

    def others(self, find: Callable[[str], int]) -> dict[str, list[int]]:
        """The numbers of those besides x that were given, by role."""
        given = {role: [keys] if isinstance(keys, str) else keys for role, keys in self._asdict().items()}
        return {role: list(map(find, keys)) for role, keys in given.items() if role != "x" and keys}


@dataclass(frozen=True)
class Columns:
    """Column numbers: those of x, and the others by role (y, sigma, weight or blocks)."""

    x: list[int]
    others: dict[str, list[int]]

    def __post_init__(self) -> None:
        for flag, numbers in [("--x", self.x), ("--y", self.y)]:
            if repeated := [number for number, count in Counter(numbers).items() if count > 1]:
                raise BadValueError(f"{flag} names column {repeated[0]} twice")
        for role in ("y", "blocks"):
            if both := set(self.others.get(role, ())) & set(self.x):
                raise BadValueError(f"--x and --{role} are both column {min(both)}")
        if len(self.others.get("sigma", ())) not in (0, 1, len(self.y)):
            raise BadValueError(
                f"there are {len(self.others['sigma'])} columns of --sigma and {len(self.y)} of y",
                "give one for each, in their order, or one for all",
            )

    @property
    def y(self) -> list[int]:
        return self.others["y"]


def numbers_in(others: Mapping[str, list[int]]) -> list[int]:
    return [number for numbers in others.values() for number in numbers]


def choose_columns(
    table: Table, wanted: Wanted, names: Sequence[str] = (), spare: Sequence[int] = ()
) -> Columns:
    """Without flags, x and y are the columns of those `names` and "y", or the only ones that make sense.

    The `spare` columns are never taken by default.
    """
    x, others = list(map(table.find, wanted.x)), wanted.others(table.find)
    if not x and len(names) > 1:
        x = [_named(table, name) for name in names]
    elif not x:
        x = _sole(table, names[0] if names else "x", numbers_in(others))
    if "y" not in others and (named := _sole(table, "y", [*x, *numbers_in(others)])):
        others["y"] = named
    flags = ["--x"] * (not x) + ["--y"] * ("y" not in others)
    free = iter(_only_free(table, flags, [*x, *numbers_in(others), *spare]) if flags else ())
    return Columns(x or [next(free)], others if "y" in others else others | {"y": [next(free)]})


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


def variable_name(table: Table, number: int, stem: str = "x") -> str:
    """The column's name, made distinct by its number where it has none of its own."""
    name = table.names[number - 1]
    return unescaped(name) if name and table.names.count(name) == 1 else f"{name or stem}{number}"


def output_names(table: Table, numbers: Sequence[int]) -> list[str] | None:
    """Those of the columns of y, unless none of them has one."""
    if not any(table.names[number - 1] for number in numbers):
        return None
    names = [variable_name(table, number, "y") for number in numbers]
    if len(set(names)) < len(names):
        raise BadValueError(f"the columns {table.listing(numbers)} need distinct names", "rename one")
    return names


def read_column(table: Table, number: int) -> NDArray[Any]:
    """A column's values. The user is warned of the missing-value codes among them."""
    values, warnings = table.column_and_warnings(number)
    for warning in warnings:
        tell("warning", warning)
    return values
