"""The best fit under conditions: the free solvers if no inequality binds, and else their inside forms."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polyquery._types import Floats
from polyquery.kernels.summaries import Scaled
from polyquery.regression.constrained.conditions import Conditions
from polyquery.regression.constrained.descent import AllowedPoint
from polyquery.regression.constrained.programs import solve_program
from polyquery.regression.constrained.region import Region
from polyquery.regression.constrained.subspace import Subspace
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Problem
from polyquery.regression.solvers import newton, solve
from polyquery.regression.solvers.certificate import Optimum, loss_of, lower_bound, rounding_level
from polyquery.regression.solvers.dispatch import AS_GOOD_AS_INFINITE, is_few, solve_below_two
from polyquery.regression.solvers.exchange import solve_minimax
from polyquery.regression.solvers.least_squares import residual_sums
from polyquery.regression.solvers.start import Start

_SQUARES = Norm(2.0)
_DECREMENT = 1e-7
_ROUNDINGS = 8  # times that of a free fit, by which one may be moved to meet its inequalities
_ROUGH = 0.3  # of a typical residual, the error of a start that was projected on the region


@dataclass(frozen=True, eq=False)
class ConstrainedOptimum:
    """The optimum's lower bound holds for all coefficients that meet the conditions."""

    optimum: Optimum
    directions: Floats  # those that the equalities leave, orthonormal on the rows
    is_binding: bool  # whether the inequalities have changed the fit


def solve_constrained(problem: Problem, norm: Norm, conditions: Conditions) -> ConstrainedOptimum:
    """The exact optimum of a problem of any size. Raises `InfeasibleError` if there is none."""
    subspace = Subspace.of(problem, conditions.rows @ conditions.back, conditions.values)
    region, z = Region(conditions, subspace), np.zeros(subspace.directions.shape[1])
    if not len(z):  # the equalities leave no choice
        if conditions.inequalities:
            region.violated(z)
        loss, rounding = (it(problem, norm, subspace.origin) for it in (loss_of, rounding_level))
        return ConstrainedOptimum(Optimum(subspace.origin, loss, loss, rounding), subspace.directions, False)
    inner = subspace.problem(problem)
    best = solve(inner, norm)
    is_binding = bool(conditions.inequalities) and len(region.violated(best.coefficients).floors) > 0
    rounding = max(best.rounding, rounding_level(problem, norm, subspace.at(best.coefficients)))
    z = best.coefficients
    if is_binding:
        best = _solve_inside(inner, norm, region, replace(best, rounding=rounding))
        z = region.repaired(best.coefficients)
    z = region.cleared(z, rounding_level(problem, _SQUARES, subspace.at(z)))
    loss = best.loss if z is best.coefficients else loss_of(inner, norm, z)
    rounding = max(
        rounding, _ROUNDINGS * bool(conditions.inequalities) * rounding_level(problem, norm, subspace.at(z))
    )
    return ConstrainedOptimum(
        Optimum(subspace.at(z), loss, best.lower, rounding), subspace.directions, is_binding
    )


def _solve_inside(problem: Problem, norm: Norm, region: Region, free: Optimum) -> Optimum:
    """The problem's columns are orthonormal, and the `free` optimum lies outside the region."""
    if AS_GOOD_AS_INFINITE <= norm.p < math.inf:
        minimax = _solve_inside(problem, Norm(math.inf), region, free)
        return replace(minimax, loss=loss_of(problem, norm, minimax.coefficients))
    z = free.coefficients
    move, force, work = region.projected(z, 0 * z, problem.gram.root)
    start = region.repaired(z + move)
    if norm.p == 2:  # the residual is the dual vector, and the projection's multipliers balance it
        squares, gradient = problem.sweep(residual_sums, start)
        loss, work = squares.root, work - float(force @ (start - z))
        summary = loss + work / (loss or 1.0), Scaled(1.0, 2.0, 1.0), (gradient + force) / (loss or 1.0)
        return Optimum(start, loss, max(lower_bound(problem, norm, loss, summary), free.lower), free.rounding)
    if (near := replace(free, coefficients=start, loss=loss_of(problem, norm, start))).converged:
        return near
    best = _solve_from(problem, norm, region, near)
    return replace(best, lower=max(best.lower, free.lower))


def _solve_from(problem: Problem, norm: Norm, region: Region, near: Optimum) -> Optimum:
    start, make = near.coefficients, partial(AllowedPoint, region=region)

    def on_rows(matrix: Floats, residual: Floats, origin: Floats) -> Optimum:
        allowed = region.repaired(origin) if origin.any() else start
        best = solve_program(
            problem, norm, region, matrix, residual + matrix @ origin, allowed, near.rounding
        )
        return replace(best, coefficients=best.coefficients - origin)

    if norm.p == math.inf:
        return solve_minimax(problem, on_rows)
    if norm.p == 1 and is_few(*problem.shape):
        return on_rows(*problem.dense(), 0 * start)
    if norm.p < 2:
        scale = near.loss / problem.shape[0] ** (1 / norm.p)
        return solve_below_two(problem, norm, Start(start, scale, _ROUGH, False), make, on_rows)
    return newton.finish(newton.power_path(problem, norm.p, start, 2.0, make), _DECREMENT)
