"""`Space`: the variables of a fit, whichever way the user has spelt its domain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery._units import in_unit, unit_of
from polyquery.errors import BadTypeError, BadValueError, Text, argument
from polyquery.inputs import frames
from polyquery.inputs.dates import Clock, as_times
from polyquery.inputs.interval import Interval
from polyquery.inputs.variable import MAX_DEGREE, Variable, is_distribution

MAX_VARIABLES = 64


class Units(NamedTuple):
    """The physical units of the data that were fitted, by name. None stands for bare numbers."""

    x: tuple[str | None, ...]
    y: str | None


@dataclass(frozen=True, eq=False)
class Space:
    """Independent variables. Inside the package, points are the rows of an (n, k) array.

    Methods depend on what the variables are, as `interval` tells. How the user has spelt them, which is in
    `is_scalar` and `names`, decides only the shapes that come in through `numbers` and go out by `shown`.
    """

    variables: tuple[Variable, ...]
    is_scalar: bool = False  # a lone variable whose points have no axis of their own
    column: str | None = None  # the name of the column that such a variable was read from
    units: Units | None = None

    @staticmethod
    def checked(domain: Any) -> Space:
        """The space that a user's argument describes."""
        name = argument("domain")
        if isinstance(domain, Mapping):
            if not all(isinstance(key, str) and key for key in domain):
                raise BadTypeError(
                    "the keys of " + name + f" must be the variables' names, got {list(domain)!r}"
                )
            parts = [(part, key, argument(f"domain[{key!r}]")) for key, part in domain.items()]
        elif _lists_variables(domain):
            parts = [(part, None, argument(f"domain[{index}]")) for index, part in enumerate(domain)]
        else:
            return Space((Variable.checked(domain, None, name),), is_scalar=True)
        if not 0 < len(parts) <= MAX_VARIABLES:
            raise BadValueError(name + f" has {len(parts)} variables", f"give from 1 to {MAX_VARIABLES}")
        return Space(tuple(Variable.checked(*part) for part in parts))

    def __len__(self) -> int:
        return len(self.variables)

    @cached_property
    def interval(self) -> Interval | None:
        """The interval, if the space is one variable spread evenly over it."""
        return (
            Interval(*self.variables[0].support) if len(self) == 1 and self.variables[0].is_uniform else None
        )

    @property
    def highest_degree(self) -> int:
        """In each variable."""
        return MAX_DEGREE if self.interval is None else _checks.MAX_DEGREE

    @property
    def is_pair(self) -> bool:
        """Whether the domain is spelt (lo, hi). Its fits are then shown as curves, without moments."""
        return self.is_scalar and self.variables[0].is_interval

    @property
    def clock(self) -> Clock | None:
        """That of a lone variable of dates or durations."""
        return self.variables[0].clock

    @property
    def names(self) -> tuple[str, ...] | None:
        names = tuple(variable.name for variable in self.variables if variable.name is not None)
        return names or None

    @property
    def labels(self) -> tuple[str, ...]:
        return self.names or (("x",) if self.is_scalar else tuple(f"x{j + 1}" for j in range(len(self))))

    @property
    def ranges(self) -> dict[str, tuple[Any, Any]]:
        """The ends of each variable by its label, as times where it counts them."""
        ends = (variable.given if variable.clock else variable.support for variable in self.variables)
        return dict(zip(self.labels, ends, strict=True))

    @property
    def transforms(self) -> str:
        """The arguments of the variables that have a transform, as text."""
        pairs = zip(self.variables, self.labels, strict=True)
        return ", ".join(v.argument_text(label) for v, label in pairs if v.transform != "linear")

    @property
    def given(self) -> Any:
        """The domain in the form in which users give it."""
        parts = [variable.given for variable in self.variables]
        if self.names:
            return dict(zip(self.names, parts, strict=True))
        return parts[0] if self.is_scalar else parts

    @property
    def law(self) -> Any:
        """The domain as JSON."""
        if self.is_pair:
            return list(self.variables[0].support)
        parts = [{"name": variable.name, **variable.law} for variable in self.variables]
        return parts[0] if self.is_scalar else parts

    def numbers(self, x: Any, name: str = "x") -> Floats:
        """A user's points as an array whose last axis is the variables.

        Named columns may come in any order, and quantities in any unit. Messages call the points `name`.
        """
        if self.is_scalar:
            return self._lone_numbers(x, name)[..., None]
        if self.names:
            x = frames.point_by_name(x, self.names) or x
            if frames.column_names(x) is not None:
                return self._named_numbers(x, self.names, name)
        points = _checks.floats(
            name, self._unnamed_in_units(x, name) if self.units and any(self.units.x) else x
        )
        if points.shape[-1:] != (len(self),):
            raise BadValueError(
                argument(name) + f" has shape {points.shape}, but there are {len(self)} variables",
                "give a row a point",
            )
        return points

    def _named_numbers(self, x: Any, names: tuple[str, ...], name: str) -> Floats:
        if missing := [label for label in names if not frames.holds(x, label)]:
            raise BadValueError(
                argument(name) + f" lacks {', '.join(map(repr, missing))}", f"the variables are {names}"
            )
        titles = [f"column {label!r} of " + argument(name) for label in names]
        parts = frames.paired_in_memory(
            dict(zip(map(str, titles), frames.columns(x, names, name), strict=True))
        )
        columns = map(self._floats_in_unit, range(len(self)), titles, parts)
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def _floats_in_unit(self, place: int, name: Text, values: Any) -> Floats:
        """The values of the variable at this place, in its unit."""
        return _checks.floats(
            name, values if self.units is None else in_unit(name, values, self.units.x[place])
        )

    def _unnamed_in_units(self, x: Any, name: str) -> Any:
        """Points whose last axis is the variables, with each variable in its own unit."""
        if isinstance(x, list | tuple):
            if any(isinstance(row, list | tuple) or np.ndim(row) for row in x):
                return [self._unnamed_in_units(row, name) for row in x]
            parts = list(x)
        elif unit_of(x) is not None and x.shape:
            parts = [x[..., j] for j in range(x.shape[-1])]
        else:
            return x
        if len(parts) != len(self):  # the caller refuses it for its shape
            return x
        return np.stack([self._floats_in_unit(j, name, part) for j, part in enumerate(parts)], axis=-1)

    def _lone_numbers(self, x: Any, name: str) -> Floats:
        if self.column is not None and frames.holds(x, self.column):
            # A frame of that column alone is an array of shape (n, 1), and its values have that shape.
            (column,) = frames.columns(x, [self.column], name)
            is_array = getattr(x, "shape", ())[1:] == (1,)
            numbers = self._lone_numbers(column, name)
            return numbers[:, None] if is_array else numbers
        if self.clock is not None:
            return self.clock.checked(name, x)
        if type(x) is not float and unit_of(x) is None and as_times(x) is not None:
            raise BadTypeError(
                argument(name) + " holds dates or durations, but the domain holds numbers", "give numbers"
            )
        return self._floats_in_unit(0, name, x)

    def listed(self, x: Any, name: str = "x") -> Floats:
        """A user's list of one point or more, as rows."""
        rows = self.numbers(x, name)
        if rows.ndim != 2 or not len(rows):
            raise BadValueError(
                argument(name) + f" must list one point or more, but has shape {self.shown(rows).shape}"
            )
        return rows

    def as_rows(self, points: Floats) -> Floats:
        """Points of any shape, with or without an axis for a lone variable, as rows."""
        return points.reshape(-1, len(self))

    def shown(self, points: Floats) -> Floats:
        """Points as the user sees them: a scalar variable has no axis of its own."""
        return points[..., 0] if self.is_scalar else points

    def shown_point(self, point: Sequence[float]) -> Any:
        """One point as a float or a tuple."""
        return float(point[0]) if self.is_scalar else tuple(map(float, point))

    def by_name(self, values: Floats) -> Any:
        """A value for each variable: as a dict if they have names, and else as the array."""
        return dict(zip(self.names, values.tolist(), strict=True)) if self.names else values

    def require_inside(self, points: Floats, name: str = "x", are_rows: bool = True) -> None:
        for label, variable, column in zip(self.labels, self.variables, points.T, strict=True):
            low, high = variable.support
            inside = (low <= column) & (column <= high) & np.isfinite(variable.argument(column))
            if not inside.all():
                row = int(inside.argmin())
                place = f" has {label} = {column[row]}" + (f" in row {row}" if are_rows else "")
                raise BadValueError(
                    argument(name) + f"{place}, outside the domain ({low}, {high})",
                    "widen it, or drop the point",
                )

    def matrix(self, points: Floats, terms: Indices, slope_of: int | None = None) -> Floats:
        """The orthonormal polynomials with these exponents as columns, or their slopes in one variable."""
        values = np.ones((len(terms), len(points)))
        for j, (variable, exponents) in enumerate(zip(self.variables, terms.T, strict=True)):
            if j == slope_of:
                values *= variable.slopes(points[:, j], int(exponents.max()))[exponents]
            elif len(used := np.flatnonzero(exponents)):
                values[used] *= variable.table(points[:, j], int(exponents.max()))[exponents[used]]
        return values.T


def _lists_variables(domain: Any) -> bool:
    is_list = isinstance(domain, Sequence) or (isinstance(domain, np.ndarray) and domain.ndim > 0)
    return is_list and any(is_distribution(part) or isinstance(part, Set) or np.ndim(part) for part in domain)
