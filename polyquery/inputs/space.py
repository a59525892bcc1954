"""`Space`: the variables of a fit and their allowed region, however the user has spelt them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices, Mask
from polyquery.errors import BadValueError, argument
from polyquery.inputs import conditions, rules
from polyquery.inputs.coordinates import Coordinates
from polyquery.inputs.copula import Copula
from polyquery.inputs.discrete import listing
from polyquery.inputs.domains import checked_domain
from polyquery.inputs.interval import Interval
from polyquery.inputs.joint_rows import JointRows
from polyquery.inputs.region import RULE_SIZE, Region, checksum, even_points, inside
from polyquery.inputs.variable import MAX_DEGREE, Variable

_LEAST_ALLOWED = 64  # points of a region that must be found, for them to stand for it


@dataclass(frozen=True, eq=False)
class Space(Coordinates):
    """The variables are independent, unless a `copula`, joint `samples` or a `region` ties them.

    Methods depend on what the variables are, as `interval` tells, and never on how they were spelt.
    """

    region: Region | None = None
    copula: Copula | None = None
    samples: JointRows | None = None  # only those that lie in the region

    @staticmethod
    def checked(domain: Any, where: Any = None, mixture: Any = None, correlation: Any = None) -> Space:
        """The space that a user's arguments describe."""
        domain = domain if mixture is None else conditions.with_components(domain, mixture)
        variables, is_scalar, samples = checked_domain(domain)
        return Space(variables, is_scalar, samples=samples).correlated(correlation).restricted(where, mixture)

    def correlated(self, correlation: Any) -> Space:
        """The same variables, tied as a user's argument says."""
        if correlation is None:
            return self
        if self.samples is not None:
            raise BadValueError(
                argument("correlation") + " has no meaning with a table of Samples, which has its own",
                "drop it, or give each column as Samples of its own",
            )
        return replace(self, copula=Copula.checked(correlation, self))

    def restricted(self, where: Any, mixture: Any) -> Space:
        """The same variables, in the region that a user's arguments describe."""
        if where is None and mixture is None:
            return self
        space = replace(self, region=conditions.checked_region(self, where, mixture))
        if self.samples is not None:
            rows = self.samples.rows[space.allows(self.samples.rows)]
            space, found, least = replace(space, samples=JointRows(rows)), len(rows), 2
        else:
            found, least = len(space.even_rule[0]), _LEAST_ALLOWED
        if found < least:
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
        return self.region is None and self.copula is None and self.samples is None

    @property
    def has_tails(self) -> bool:
        """Whether a variable's distribution is unbounded."""
        return any(not np.isfinite(variable.support).all() for variable in self.variables)

    @property
    def is_discrete(self) -> bool:
        """Whether every variable has levels."""
        return all(variable.levels is not None for variable in self.variables)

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
        if self.samples is not None:
            return self.samples.given(self.variables, self.names)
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

    @property
    def joint_law(self) -> Any:
        """The `law`, with whatever ties the variables. It tells one space from another."""
        if self.is_independent:
            return self.law
        ties = {key: value for part in (self.copula, self.samples) if part for key, value in part.law.items()}
        region, where = self.region, dict[str, Any]()
        if region is not None:
            where["where"] = region.formula or "a function"
            if region.test is not None and not region.formula and self.samples is None:
                where["allowed"] = checksum(self.variables, region, self.copula)
        return {"variables": self.law, **ties, **where}

    def allows(self, points: Floats) -> Mask:
        """Which points lie in the domain, on its levels and in its region."""
        return inside(self.variables, self.region, points)

    # Points that stand for the joint distribution. They are allowed, and always the same.

    @cached_property
    def rule(self) -> tuple[Floats, Floats]:
        """Some thousands of points, and their weights, which add up to 1."""
        if self.samples is not None:
            return self.samples.rule(RULE_SIZE)
        return self.even_rule if self.copula is None else self._spread_rule(rules.FURTHER)

    @cached_property
    def far_rule(self) -> tuple[Floats, Floats]:
        """As `rule`, with points far out in any tails, where the error of a polynomial has its mass."""
        return self._spread_rule(rules.FOR_ERRORS) if self.has_tails and self.samples is None else self.rule

    def _spread_rule(self, further: float) -> tuple[Floats, Floats]:
        if self.region is None or self.region.listed is None:
            points, weights = rules.spread_rule(self.variables, self.copula, RULE_SIZE, further)
            if 2 * (is_allowed := self.allows(points)).sum() >= RULE_SIZE:
                return _checks.frozen(points[is_allowed]), weights[is_allowed] / weights[is_allowed].sum()
        return self.even_rule

    @cached_property
    def even_rule(self) -> tuple[Floats, Floats]:
        points = _checks.frozen(even_points(self.variables, self.region, self.copula, RULE_SIZE))
        return points, np.ones(len(points)) / len(points)

    @cached_property
    def fine_rule(self) -> tuple[Floats, Floats]:
        """As `rule`, with as many points as moments need."""
        if self.samples is not None:
            return self.samples.rows, np.full(len(self.samples.rows), 1 / len(self.samples.rows))
        if (is_allowed := self.finely_allowed) is None:
            return self.even_rule
        points, weights = (part[is_allowed] for part in self._unrestricted_rule)
        return points, weights / weights.sum()

    @cached_property
    def _unrestricted_rule(self) -> tuple[Floats, Floats]:
        return rules.fine_rule(self.variables, self.copula, self.region is not None)

    @cached_property
    def finely_allowed(self) -> Mask | None:
        """Which points of the fine rule over the whole domain are allowed. None if they are too few."""
        if self.mixture or self.samples is not None:
            return None
        if self.region is not None and self.region.listed is not None:
            return self.region.finely_allowed
        is_allowed = self.allows(self._unrestricted_rule[0])
        is_thin = self.region is not None and len(is_allowed) == rules.FINE_SIZE > 32 * is_allowed.sum()
        return None if is_thin else is_allowed

    @cached_property
    def every_point(self) -> Floats | None:
        """The distinct points that have mass, the likeliest first, if they are few enough to list."""
        if self.samples is not None:
            return np.unique(self.samples.rows, axis=0)
        if not rules.is_listable(self.variables):
            return None
        points, weights = rules.fine_rule(self.variables, None, has_region=False)
        points = points[np.argsort(-weights, kind="stable")]
        return points[self.allows(points)]

    def sample(self, count: int) -> Floats:
        """Quasi-random points of equal weight. Where fewer are known or found, they repeat."""
        if self.samples is not None:
            return self.samples.sample(count)
        if count <= RULE_SIZE:
            return np.resize(self.even_rule[0], (count, len(self)))
        return np.resize(even_points(self.variables, self.region, self.copula, count), (count, len(self)))

    def require_inside(self, points: Floats, name: str = "x", are_rows: bool = True) -> None:
        for label, variable, column in zip(self.labels, self.variables, points.T, strict=True):
            low, high = (-np.inf, np.inf) if variable.is_sampled else variable.support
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
            codes = None if variable.is_sampled else variable.codes
            if codes is not None and len(strays := np.setdiff1d(column, codes)):
                raise BadValueError(
                    argument(name) + f" has {label} = {strays[0]}, which is an unknown level",
                    f"the levels are {listing(variable.levels or ())}",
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
