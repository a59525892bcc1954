"""Checking the arguments that `fit`, `Study` and `plan` share."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery.active.strategies.protocol import Goal
from polyquery.active.strategies.surrogate import SpaceGoal
from polyquery.errors import BadValueError, UnderdeterminedError, argument
from polyquery.fitting.weighting import Weighting
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space, checked_domain
from polyquery.kernels.passes import Chunk, Rows
from polyquery.models.problems import checked_powers, powers_form
from polyquery.models.terms import TermLimits, given_degree
from polyquery.regression.norm import Norm

MAX_BUDGET = 100_000


def checked_goal(
    degree: Any,
    domain: Any,
    p: Any,
    budget: Any,
    tol: Any = None,
    weight: Any = None,
    powers: Any = None,
    interactions: Any = None,
) -> Goal | SpaceGoal:
    """The goal on an interval, or in a space."""
    space, norm = checked_domain(domain), Norm.checked(p)
    budget = None if budget is None else _checks.whole("budget", budget, 1, MAX_BUDGET)
    tol = None if tol is None else _checks.positive("tol", tol)
    if isinstance(space, Space):
        if weight is not None or powers is not None:
            raise BadValueError(
                argument("weight") + " and powers are for one variable on an interval", "drop them"
            )
        if norm.p == math.inf and not np.isfinite([variable.support for variable in space.variables]).all():
            raise BadValueError(
                argument("p", math.inf) + " has no meaning for an unbounded variable",
                "use a finite p, or an interval",
            )
        limits = TermLimits.checked(degree, interactions, space)
        return SpaceGoal(
            None if degree is None else given_degree(degree, limits), limits, space, norm, budget, tol
        )
    degree, powers = checked_powers(powers, degree)
    if powers is not None and tol is not None:
        raise BadValueError(
            argument("tol") + " chooses the degree, which powers has fixed", "drop one of them"
        )
    goal = Goal(degree, space, norm, budget, tol, powers, Weighting.checked(weight, space))
    if budget is not None and budget < goal.terms:
        raise BadValueError(
            argument("budget", budget)
            + f" is too small for degree {degree}, which needs at least {goal.terms} calls",
            "raise the budget or lower the degree",
        )
    if space.resolution * max((degree or 0) + 1, 32) ** 2 > 0.1:
        raise BadValueError(
            argument("domain", domain) + " holds too few floating-point numbers", "shift x towards 0"
        )
    if powers is not None:
        _require_distinct(powers, space)
    return goal


def _require_distinct(powers: tuple[int, ...], domain: Interval) -> None:
    x = domain.chebyshev_points(4 * powers[-1] + 16)
    try:
        powers_form(Rows.of(Chunk(x, x)), Chunk(x, x), powers, domain)
    except UnderdeterminedError:
        raise BadValueError(
            f"on {tuple(domain)}, float64 cannot tell the powers {list(powers)} apart",
            "use consecutive ones, or shift x towards 0",
        ) from None
