"""`Coordinates`: how users write the points of some variables, and how they get them back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery._units import in_unit, unit_of
from polyquery.errors import BadTypeError, BadValueError, Text, argument
from polyquery.inputs import frames
from polyquery.inputs.dates import Clock, as_times
from polyquery.inputs.discrete import places_of
from polyquery.inputs.variable import Variable


class Units(NamedTuple):
    """The physical units of the data that were fitted, by name. None stands for bare numbers."""

    x: tuple[str | None, ...]
    y: str | None


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Inside the package, points are the rows of an (n, k) array of floats.

    How the user has spelt the variables, which is in `is_scalar` and `names`, decides only the shapes that
    come in through `numbers` and go out by `shown`.
    """

    variables: tuple[Variable, ...]
    is_scalar: bool = False  # a lone variable whose points have no axis of their own
    column: str | None = None  # the name of the column that such a variable was read from
    units: Units | None = None

    def __len__(self) -> int:
        return len(self.variables)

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
    def categories(self) -> list[int]:
        """The places of the variables whose values are texts."""
        return [j for j, variable in enumerate(self.variables) if variable.is_category]

    def numbers(self, x: Any, name: str = "x") -> Floats:
        """A user's points as an array whose last axis is the variables.

        Named columns may come in any order, and quantities in any unit. Messages call the points `name`.
        """
        if self.is_scalar:
            return self.lone_numbers(x, name)[..., None]
        if self.names:
            x = frames.point_by_name(x, self.names) or x
            if frames.column_names(x) is not None:
                return self._named_numbers(x, self.names, name)
        if self.categories:
            cells = self._with_a_cell_each(np.asarray(x, object), name)
            titles = [f"{label} in " + argument(name) for label in self.labels]
            return np.stack(
                [self._floats_in_unit(j, it, cells[..., j]) for j, it in enumerate(titles)], axis=-1
            )
        if self.units and any(self.units.x):
            x = self._unnamed_in_units(x, name)
        return self._with_a_cell_each(_checks.floats(name, x), name)

    def _with_a_cell_each(self, points: Floats, name: str) -> Floats:
        if points.shape[-1:] != (len(self),):
            raise BadValueError(
                argument(name) + f" has shape {points.shape}, but there are {len(self)} variables",
                "give a row a point",
            )
        return points

    def _named_numbers(self, x: Any, names: tuple[str, ...], name: str) -> Floats:
        held = [j for j, label in enumerate(names) if frames.holds(x, label)]
        if missing := [names[j] for j, v in enumerate(self.variables) if j not in held and not v.is_constant]:
            raise BadValueError(
                argument(name) + f" lacks {', '.join(map(repr, missing))}", f"the variables are {names}"
            )
        names = tuple(names[j] for j in held)
        titles = [f"column {label!r} of " + argument(name) for label in names]
        parts = frames.paired_in_memory(
            dict(zip(map(str, titles), frames.columns(x, names, name), strict=True))
        )
        given = dict(zip(held, map(self._floats_in_unit, held, titles, parts), strict=True))
        columns = (given.get(j, variable.support[0]) for j, variable in enumerate(self.variables))
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def _floats_in_unit(self, place: int, name: Text, values: Any) -> Floats:
        """The values of the variable at this place, in its unit, or as the places of its levels."""
        if self.variables[place].is_category:
            return places_of(self.variables[place].law["levels"], values, name)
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

    def lone_numbers(self, x: Any, name: str) -> Floats:
        """Values of the only variable, however its points are spelt."""
        if self.column is not None and frames.holds(x, self.column):
            # A frame of that column alone is an array of shape (n, 1), and its values have that shape.
            (column,) = frames.columns(x, [self.column], name)
            is_array = getattr(x, "shape", ())[1:] == (1,)
            numbers = self.lone_numbers(column, name)
            return numbers[:, None] if is_array else numbers
        if self.clock is not None:
            return self.clock.checked(name, x)
        if type(x) is not float and not self.categories and unit_of(x) is None and as_times(x) is not None:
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

    def plain(self, points: Floats) -> Floats:
        """Points in the user's shape, where a scalar variable has no axis of its own."""
        return points[..., 0] if self.is_scalar else points

    def shown(self, points: Floats) -> Floats:
        """Points as the user sees them: in the user's shape, and with texts for categories."""
        if not self.categories:
            return self.plain(points)
        cells = points.astype(object)
        for j in self.categories:
            texts = np.array([*self.variables[j].law["levels"], None], object)
            cells[..., j] = texts[np.nan_to_num(points[..., j], nan=-1).astype(int)]
        return self.plain(cells)

    def as_given(self, points: Floats) -> Floats:
        """Rows as f gets them: as `shown`, and with integers where the domain has them.

        Numbers without names stay one numeric array, so beside a float their integers are floats too.
        """
        if not len(points) or all(variable.levels is None for variable in self.variables):
            return self.shown(points)
        columns = [variable.as_given(x) for variable, x in zip(self.variables, points.T, strict=True)]
        if len({column.dtype for column in columns}) > 1 or columns[0].dtype == object:
            is_numeric = not (self.names or self.categories or self.is_scalar)
            columns = [column.astype(float if is_numeric else object) for column in columns]
        return self.plain(np.column_stack(columns))

    def shown_point(self, point: Sequence[float] | Floats) -> Any:
        """One point as a lone value or a tuple."""
        values = self.as_given(np.array([point], float)).tolist()[0]
        return values if self.is_scalar else tuple(values)

    def shown_number(self, x: float) -> str:
        """A value of the only variable, for a message."""
        return f"{x:.12g}" if self.clock is None else str(self.clock.time(x))

    def by_name(self, values: Floats) -> Any:
        """A value for each variable: as a dict if they have names, and else as the array."""
        return dict(zip(self.names, values.tolist(), strict=True)) if self.names else values
