"""What an experiment is to determine: which terms, over which domain, in which norm."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery.active.goal import checked_goal
from polyquery.active.strategies.protocol import Goal
from polyquery.errors import BadValueError, argument
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.regression.norm import Norm


@dataclass(frozen=True, eq=False)
class Aim:
    """Inside, an interval is a space of one variable too, and points are the rows of a matrix."""

    space: Space
    terms: Indices
    degree: Any
    interactions: int | None
    norm: Norm
    interval: Interval | None  # if the domain is a plain one

    @staticmethod
    def checked(degree: Any, domain: Any, p: Any, interactions: Any) -> Aim:
        if degree is None:
            raise BadValueError(
                argument("degree") + " is needed to plan an experiment", "give the highest that you might fit"
            )
        together = None if interactions is None else _checks.whole("interactions", interactions, 1)
        goal = checked_goal(degree, domain, p, None, interactions=together)
        if not isinstance(goal, Goal):
            return Aim(goal.domain, goal.limits.listed(), goal.degree, together, goal.norm, None)
        space = Space((_legendre(goal.domain, goal.terms),), is_scalar=True)
        return Aim(space, np.arange(goal.terms)[:, None], goal.degree, None, goal.norm, goal.domain)

    def matrix(self, points: Floats) -> Floats:
        """The terms at these points. They are orthonormal over the domain."""
        return self.space.matrix(points, self.terms)

    def rows(self, name: str, points: Any) -> Floats:
        """A user's points as the rows of a matrix."""
        try:
            rows = self.space.numbers(points)
        except (TypeError, ValueError) as error:
            raise type(error)(name + str(error).removeprefix("x")) from None
        if rows.ndim != 2 or not len(rows):
            raise BadValueError(
                argument(name) + f" must list one point or more, but has shape {self.shown(rows).shape}"
            )
        return rows

    def shown(self, rows: Floats) -> Floats:
        """Points as users see them: a lone variable has no axis of its own."""
        return rows[..., 0] if self.space.is_scalar else rows

    def domain_holding(self, rows: Floats) -> Any:
        """The `domain` argument, with its intervals widened as far as these points need."""
        variables = (
            replace(variable, given=(min(variable.given[0], low), max(variable.given[1], high)))
            if "interval" in variable.law
            else variable
            for variable, low, high in zip(
                self.space.variables, rows.min(axis=0).tolist(), rows.max(axis=0).tolist(), strict=True
            )
        )
        return replace(self.space, variables=tuple(variables)).given


def _legendre(interval: Interval, count: int) -> Variable:
    """A uniform variable with this many polynomials: a plain interval allows more than a space does."""
    k = np.arange(1.0, count + 1)
    return replace(Variable.uniform(interval, None), shifts=0 * k, lengths=1 / np.sqrt(4 - k**-2))
