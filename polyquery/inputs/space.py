"""Domains of several variables, or of one with a distribution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery.errors import BadTypeError, BadValueError, argument
from polyquery.inputs.interval import Interval
from polyquery.inputs.variable import Variable, is_distribution

MAX_VARIABLES = 64


def checked_domain(domain: Any) -> Interval | Space:
    """The interval or space that a user's argument describes."""
    if is_distribution(domain):
        return Space((Variable.checked(domain, None, "domain"),), is_scalar=True)
    if isinstance(domain, Mapping):
        if not all(isinstance(name, str) and name for name in domain):
            raise BadTypeError(f"the keys of domain must be the variables' names, got {list(domain)!r}")
        parts = [(part, name, f"domain[{name!r}]") for name, part in domain.items()]
    elif isinstance(domain, Sequence | np.ndarray) and any(
        is_distribution(part) or np.ndim(part) for part in domain
    ):
        parts = [(part, None, f"domain[{index}]") for index, part in enumerate(domain)]
    else:
        return Interval.checked(domain)
    if not 0 < len(parts) <= MAX_VARIABLES:
        raise BadValueError(
            argument("domain") + f" has {len(parts)} variables", f"give from 1 to {MAX_VARIABLES}"
        )
    return Space(tuple(Variable.checked(*part) for part in parts))


@dataclass(frozen=True, eq=False)
class Space:
    """Independent variables.

    Inside, points are always rows of a matrix; a user's lone variable has no such axis.
    """

    variables: tuple[Variable, ...]
    is_scalar: bool = False

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def names(self) -> tuple[str, ...] | None:
        names = tuple(variable.name for variable in self.variables if variable.name is not None)
        return names or None

    @property
    def labels(self) -> tuple[str, ...]:
        return self.names or (("x",) if self.is_scalar else tuple(f"x{j + 1}" for j in range(len(self))))

    @property
    def given(self) -> Any:
        """The domain in the form in which users give it."""
        parts = [variable.given for variable in self.variables]
        return (
            dict(zip(self.names, parts, strict=True)) if self.names else parts[0] if self.is_scalar else parts
        )

    @property
    def law(self) -> Any:
        """The domain as JSON."""
        parts = [{"name": variable.name, **variable.law} for variable in self.variables]
        return parts[0] if self.is_scalar else parts

    def numbers(self, x: Any) -> Floats:
        """A user's points as an array whose last axis is the variables.

        Named columns may come in any order.
        """
        if self.names and (isinstance(x, Mapping) or has_named_columns(x) or self._is_labelled_point(x)):
            if missing := [name for name in self.names if name not in x]:
                raise BadValueError(
                    argument("x") + f" lacks {', '.join(map(repr, missing))}",
                    f"the variables are {self.names}",
                )
            return np.stack(
                np.broadcast_arrays(*(_checks.floats(name, x[name]) for name in self.names)), axis=-1
            )
        points = _checks.floats("x", x)
        if self.is_scalar:
            return points[..., None]
        if points.shape[-1:] != (len(self),):
            raise BadValueError(
                argument("x") + f" has shape {points.shape}, but there are {len(self)} variables",
                "give a row a point",
            )
        return points

    def _is_labelled_point(self, x: Any) -> bool:
        """Whether x is a row of a dataframe."""
        if getattr(x, "ndim", None) != 1 or not hasattr(x, "keys"):
            return False
        return self.labels[0] in x or (len(self) > 1 and any(isinstance(key, str) for key in x.index))

    def require_inside(self, points: Floats, are_rows: bool = True) -> None:
        for label, variable, column in zip(self.labels, self.variables, points.T, strict=True):
            low, high = variable.support
            inside = (low <= column) & (column <= high) & np.isfinite(variable.argument(column))
            if not inside.all():
                row = int(inside.argmin())
                place = f"x has {label} = {column[row]}" + (f" in row {row}" if are_rows else "")
                raise BadValueError(
                    f"{place}, outside the domain ({low}, {high})", "widen it, or drop the point"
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


def has_named_columns(x: Any) -> bool:
    """Whether x is a dataframe whose columns have names, and not just numbers."""
    is_frame = hasattr(x, "columns") and getattr(x, "ndim", 2) == 2  # a Dask series has columns too
    return is_frame and all(isinstance(name, str) for name in x.columns)


def domain_from_law(law: Any) -> Any:
    """The `domain` argument that `Space.law`, or an interval as a list, stands for."""
    if isinstance(law, Mapping):
        return part_from_law(law)
    if not isinstance(law[0], Mapping):
        return tuple(law)
    parts = list(map(part_from_law, law))
    return (
        parts
        if law[0]["name"] is None
        else {entry["name"]: part for entry, part in zip(law, parts, strict=True)}
    )


def part_from_law(law: Mapping[str, Any]) -> Any:
    """One variable's interval or frozen distribution."""
    if "interval" in law:
        return tuple(law["interval"])
    from scipy import stats

    family = getattr(stats, law["distribution"] or "", None)
    if not isinstance(family, stats.rv_continuous):
        raise BadValueError(
            f"the distribution {law['distribution']!r} is not one of scipy.stats' named families"
        )
    return family(**{name: float(value) for name, value in law["parameters"].items()})
