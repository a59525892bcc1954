"""`Space`: the variables of a fit and their allowed region, however the user has spelt them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices, Mask
from polyquery.errors import BadTypeError, BadValueError, Text, argument
from polyquery.inputs import conditions
from polyquery.inputs.coordinates import Coordinates
from polyquery.inputs.discrete import discrete_variable, listing
from polyquery.inputs.interval import Interval
from polyquery.inputs.levels import Levels
from polyquery.inputs.region import Region, even_points, inside
from polyquery.inputs.variable import MAX_DEGREE, Variable, is_distribution

MAX_VARIABLES = 64
_LEAST_ALLOWED = 64  # points of a region that must be found, for them to stand for it


@dataclass(frozen=True, eq=False)
class Space(Coordinates):
    """The variables are independent, unless there is a `region`.

    Methods depend on what the variables are, as `interval` tells, and never on how they were spelt.
    """

    region: Region | None = None

    @staticmethod
    def checked(domain: Any, where: Any = None, mixture: Any = None) -> Space:
        """The space that a user's arguments describe."""
        domain = domain if mixture is None else conditions.with_components(domain, mixture)
        return _box(domain).restricted(where, mixture)

    def restricted(self, where: Any, mixture: Any) -> Space:
        """The same variables, in the region that a user's arguments describe."""
        if where is None and mixture is None:
            return self
        space = replace(self, region=conditions.checked_region(self, where, mixture))
        if (found := len(space.rule[0])) < _LEAST_ALLOWED:
            raise BadValueError(
                "the region that "
                + argument("mixture" if where is None else "where")
                + " allows is "
                + ("too small a part of the domain" if found else "empty, or too thin to be found"),
                "narrow the domain to it, or widen it; an equality leaves no room",
            )
        return space

    @cached_property
    def interval(self) -> Interval | None:
        """The interval, if the space is one variable spread evenly over it."""
        is_plain = len(self) == 1 and self.variables[0].is_uniform and self.region is None
        return (
            Interval(*self.variables[0].support) if is_plain and not self.variables[0].is_log_scale else None
        )

    @property
    def mixture(self) -> tuple[int, ...]:
        """The places of the variables that add up to 1."""
        return () if self.region is None else self.region.mixture

    @property
    def is_independent(self) -> bool:
        """Whether the joint distribution is the product of the variables' own."""
        return self.region is None

    @property
    def highest_degree(self) -> int:
        """In each variable."""
        return MAX_DEGREE if self.interval is None else _checks.MAX_DEGREE

    @property
    def is_pair(self) -> bool:
        """Whether the domain is spelt (lo, hi). Its fits are then shown as curves, without moments."""
        return self.is_scalar and self.variables[0].is_interval

    @property
    def ranges(self) -> dict[str, tuple[Any, Any]]:
        """The ends of each variable by its label: as times where it counts them, or its outer categories."""
        return dict(zip(self.labels, map(_ends, self.variables), strict=True))

    @property
    def transforms(self) -> str:
        """The arguments of the variables that have a transform for their heavy tails, as text."""
        pairs = zip(self.variables, self.labels, strict=True)
        return ", ".join(
            v.argument_text(label) for v, label in pairs if v.transform != "linear" and not v.is_log_scale
        )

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

    def allows(self, points: Floats) -> Mask:
        """Which points lie in the domain, on its levels and in its region."""
        return inside(self.variables, self.region, points)

    @cached_property
    def rule(self) -> tuple[Floats, Floats]:
        """Some thousands of allowed points that stand for the space, and their weights, which add up to 1."""
        points = _checks.frozen(even_points(self.variables, self.region))
        return points, np.ones(len(points)) / len(points)

    def sample(self, count: int) -> Floats:
        """Quasi-random points of the joint distribution, which are always the same.

        Where fewer are known or found, as in a thin region, they repeat.
        """
        return np.resize(even_points(self.variables, self.region, count), (count, len(self)))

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
        self.require_levels(points, name)

    def require_levels(self, points: Floats, name: str = "x") -> None:
        for label, variable, column in zip(self.labels, self.variables, points.T, strict=True):
            if (codes := variable.codes) is not None and len(strays := np.setdiff1d(column, codes)):
                raise BadValueError(
                    argument(name) + f" has {label} = {strays[0]}, which is an unknown level",
                    f"the levels are {listing(variable.law['levels'])}",
                )

    def require_mixed(self, points: Floats) -> None:
        if self.mixture:
            conditions.require_mixed(points, self.mixture, self.labels)

    # Terms, which are rows of exponents. That of a category is the place of a level.

    def degrees(self, terms: Indices) -> Indices:
        """The degree of each term in each variable. A category counts 1, whatever its level."""
        return np.where([variable.is_category for variable in self.variables], terms > 0, terms)

    def orders(self, terms: Indices) -> Indices:
        """The total degree of each term."""
        return self.degrees(terms).sum(axis=1)

    def term_names(self, terms: Indices) -> list[str]:
        """Such as "1", "Time*Temp", "Time^2" and "catalyst[Pd]"."""
        labels = (self.column,) if self.column else self.labels
        return [
            "*".join(
                _factor_name(*parts) for parts in zip(self.variables, labels, term, strict=True) if parts[2]
            )
            or "1"
            for term in terms.tolist()
        ]

    def matrix(self, points: Floats, terms: Indices, slope_of: int | None = None) -> Floats:
        """The orthonormal polynomials with these exponents as columns, or their slopes in one variable."""
        return self._products(points, terms, slope_of, _orthonormal)

    def power_matrix(self, points: Floats, terms: Indices, slope_of: int | None = None) -> Floats:
        """As `matrix`, for products of the variables' `plain_powers`."""
        return self._products(points, terms, slope_of, lambda variable, *rest: variable.plain_powers(*rest))

    def _products(
        self, points: Floats, terms: Indices, slope_of: int | None, table: Callable[..., Floats]
    ) -> Floats:
        values = np.ones((len(terms), len(points)))
        for j, (variable, exponents) in enumerate(zip(self.variables, terms.T, strict=True)):
            if j == slope_of:
                values *= table(variable, points[:, j], int(exponents.max()), True)[exponents]
            elif len(used := np.flatnonzero(exponents)):
                values[used] *= table(variable, points[:, j], int(exponents.max()), False)[exponents[used]]
        return values.T


def _orthonormal(variable: Variable, x: Floats, degree: int, are_slopes: bool) -> Floats:
    return variable.slopes(x, degree) if are_slopes else variable.table(x, degree)


def _factor_name(variable: Variable, label: str, exponent: int) -> str:
    if variable.is_category:
        return f"{label}[{variable.law['levels'][exponent]}]"
    return (f"log({label})" if variable.is_log_scale else label) + f"^{exponent}" * (exponent > 1)


def _ends(variable: Variable) -> tuple[Any, Any]:
    if variable.is_category:
        return variable.law["levels"][0], variable.law["levels"][-1]
    return variable.given if variable.clock else variable.support


def _box(domain: Any) -> Space:
    name = argument("domain")
    if isinstance(domain, Mapping):
        if not all(isinstance(key, str) and key for key in domain):
            raise BadTypeError("the keys of " + name + f" must be the variables' names, got {list(domain)!r}")
        parts = [(part, key, argument(f"domain[{key!r}]")) for key, part in domain.items()]
    elif _lists_variables(domain):
        parts = [(part, None, argument(f"domain[{index}]")) for index, part in enumerate(domain)]
    else:
        return Space((_variable(domain, None, name),), is_scalar=True)
    if not 0 < len(parts) <= MAX_VARIABLES:
        raise BadValueError(name + f" has {len(parts)} variables", f"give from 1 to {MAX_VARIABLES}")
    return Space(tuple(_variable(*part) for part in parts))


def _variable(part: Any, name: str | None, label: Text) -> Variable:
    if isinstance(part, Levels):
        return discrete_variable(part, name)
    if isinstance(part, list | tuple) and (len(part) > 2 or any(isinstance(item, str) for item in part)):
        raise BadTypeError(
            argument(label)
            + f" must be a pair (lo, hi) or a frozen scipy.stats distribution, got {part!r:.80}",
            "if these are the only values, give them as Levels",
        )
    return Variable.checked(part, name, label)


def _lists_variables(domain: Any) -> bool:
    is_list = isinstance(domain, Sequence) or (isinstance(domain, np.ndarray) and domain.ndim > 0)
    return is_list and any(
        is_distribution(part) or isinstance(part, Set | Levels) or np.ndim(part) for part in domain
    )
