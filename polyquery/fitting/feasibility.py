"""Whether any polynomial meets the constraints, which is known before the first row or call."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.errors import Phrase, UnderdeterminedError, UnmetConstraintsError, argument
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.posing import posed_problem
from polyquery.fitting.specification import Specification
from polyquery.inputs.interval import Interval
from polyquery.inputs.scales import LINEAR, YScale
from polyquery.models.conditions import conditions_for
from polyquery.models.constraints import Constraints
from polyquery.regression.constrained import InfeasibleError, solve_constrained
from polyquery.regression.norm import Norm
from polyquery.regression.spline_basis import MAX_DEGREE

# Constraints that no polynomial meets with this many degrees beyond their count are taken to be at odds.
_SPARE_DEGREES = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_MOST_TERMS = 1000


def feasible(spec: Specification) -> Specification:
    """The same, with the lowest degree that can meet its constraints. It is refused if none can."""
    if not spec.constraints or not (
        spec.constraints.through or spec.are_powers_plain
    ):  # a constant meets them
        return spec
    if spec.pieces is not None and spec.pieces.breaks is None:  # the rest depends on where the breaks go
        if spec.is_fixed and spec.least_terms < spec.constraints.equalities:
            raise refusal(replace(spec, constraints=spec.constraints.only("through")))
        return spec
    if spec.is_fixed:
        if not _is_met(spec):
            raise refusal(spec)
        return spec
    if (least := _least_degree(spec, spec.limits.total)) is None:
        raise refusal(spec)
    return replace(spec, least_degree=least)


def refusal(spec: Specification) -> UnmetConstraintsError:
    """It names the fewest arguments that are at odds, and a degree that would do, if there is one."""
    if spec.is_fixed and (spec.pieces is None or spec.pieces.breaks is not None) and _is_met(spec):
        return UnmetConstraintsError(
            "the rows leave "
            + argument("degree", spec.degree)
            + " so free between them that float64 cannot hold it to the constraints there",
            "lower the degree, or use a log scale if x spans decades",
        )
    first, *others = map(argument, _at_odds(spec) or ["quantile"])
    listed = sum((" and " + other for other in others), first)
    if spec.are_powers_plain or spec.parity is not None:
        problem, remedy = "no polynomial with these " + argument("powers"), "allow more powers"
    elif spec.pieces is not None:
        problem, remedy = "no fit with these " + argument("pieces"), "raise the degree, add pieces"
    elif spec.degree is not None and (least := _least_degree(spec, spec.space.highest_degree)) is not None:
        problem, remedy = "no polynomial of " + argument("degree", spec.degree), f"use degree {least} or more"
    else:
        highest = max(_degrees(spec, spec.space.highest_degree)[-1], spec.highest_degree or 0)
        problem, remedy = Phrase.of(f"no polynomial up to degree {highest}"), "move a point"
    return UnmetConstraintsError(problem + " meets " + listed, f"{remedy}, or drop a constraint")


def _at_odds(spec: Specification) -> list[str]:
    constraints = spec.constraints
    if spec.pieces is not None and spec.pieces.breaks is None:
        return constraints.names
    fixed = spec.fixed_at(_degrees(spec, spec.limits.total)[-1])
    groups = (list(group) for size in (1, 2) for group in itertools.combinations(constraints.names, size))
    unmet = (it for it in groups if not _is_met(replace(fixed, constraints=constraints.only(*it))))
    return next(unmet, constraints.names)


def _degrees(spec: Specification, most: int) -> list[int]:
    count, most = spec.constraints.equalities, most if spec.pieces is None else min(most, MAX_DEGREE)
    degrees = sorted(
        {min(degree, most) for degree in [*range(min(count, 8)), *np.add(count, _SPARE_DEGREES).tolist()]}
    )
    degrees = [it for it in degrees if it >= _lowest(spec)] or [_lowest(spec)]
    return degrees[:1] + [it for it in degrees[1:] if spec.with_degree(it).least_terms <= _MOST_TERMS]


def _lowest(spec: Specification) -> int:
    return 0 if spec.pieces is None else spec.pieces.least_degree


def _least_degree(spec: Specification, most: int) -> int | None:
    failing = _lowest(spec) - 1
    for degree in _degrees(spec, most):
        if _is_met(spec.with_degree(degree)):
            return next((it for it in range(failing + 1, degree) if _is_met(spec.with_degree(it))), degree)
        failing = degree
    return None


def _is_met(spec: Specification) -> bool:
    """On a log scale of y, for either sign that the constraints allow."""
    scales = [YScale(1), YScale(-1)] if spec.yscale == "log" else [LINEAR]
    allowed = filter(spec.constraints.allows, scales)
    return any(_has_solution(spec, spec.constraints.on_scale(scale)) for scale in allowed)


def _has_solution(spec: Specification, constraints: Constraints) -> bool:
    x = _points(spec)
    try:
        posed = posed_problem(spec, Dataset.of_scaled(x, np.zeros(len(x)), np.ones(len(x)), 2))
    except UnderdeterminedError:  # the terms themselves are at fault, which is said elsewhere
        return True
    try:
        solve_constrained(
            posed.problem, Norm(2.0), conditions_for(posed.blank, constraints).through(posed.back)
        )
    except InfeasibleError:
        return False
    return True


def _points(spec: Specification) -> Floats:
    """Enough to determine the terms, all over the domain."""
    variable, count = spec.space.variables[0], 4 * spec.limits.total + 8
    if len(spec.space) > 1 or variable.levels is not None:
        return np.vstack(
            [
                spec.space.sample(4 * spec.least_terms + 64),
                spec.constraints.points.reshape(-1, len(spec.space)),
            ]
        )
    breaks = () if spec.pieces is None else spec.pieces.breaks or ()
    edges = variable.argument(np.array([variable.window.low, *breaks, variable.window.high]))
    u = [Interval(*ends).chebyshev_points(count) for ends in itertools.pairwise(edges)]
    return variable.from_argument(np.concatenate(u))[:, None]
