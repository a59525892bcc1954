"""The best fit under conditions: the free solvers if no inequality binds, and else their inside forms."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.kernels.summaries import Scaled
from polyquery.regression.constrained.conditions import Conditions, InfeasibleError
from polyquery.regression.constrained.descent import AllowedPoint
from polyquery.regression.constrained.minimax import solve_minimax_inside
from polyquery.regression.constrained.programs import solve_quantile_inside
from polyquery.regression.constrained.region import Region
from polyquery.regression.constrained.settling import EASES, is_outside, settled
from polyquery.regression.constrained.subspace import Subspace
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Problem
from polyquery.regression.solvers import newton, solve
from polyquery.regression.solvers.certificate import TARGET_GAP, Optimum, loss_of, lower_bound, rounding_level
from polyquery.regression.solvers.dispatch import AS_GOOD_AS_INFINITE, is_few, solve_below_two
from polyquery.regression.solvers.least_squares import residual_sums
from polyquery.regression.solvers.start import Start

_DECREMENT = 1e-7
_ROUNDINGS = 8  # times that of a free fit, by which one may be moved to meet its inequalities
_AT_THE_ROWS = (
    0.25  # the quantile of a free fit's values that is like those at the rows, and not between them
)
_ROUGH = 0.3  # of a typical residual, the error of a start that was projected on the region


@dataclass(frozen=True, eq=False)
class ConstrainedOptimum:
    """The optimum's lower bound holds for all coefficients that meet the conditions."""

    optimum: Optimum
    directions: Floats  # those that the equalities leave, orthonormal on the rows
    relaxed: Optimum | None = None  # that without the inequalities, if they have changed the fit


def solve_constrained(problem: Problem, norm: Norm, conditions: Conditions) -> ConstrainedOptimum:
    """The exact optimum of a problem of any size. Raises `InfeasibleError` if there is none."""
    subspace = Subspace.of(
        problem, conditions.rows @ conditions.back, conditions.values - conditions.rows @ conditions.origin
    )
    inner = subspace.problem(problem) if subspace.directions.size else None
    if inner is not None:
        free = solve(inner, norm)
    else:  # the equalities leave no choice
        free = Optimum(np.empty(0), loss := loss_of(problem, norm, subspace.origin), loss, 0.0)
    relaxed = subspace.restated(free, problem, norm)
    if not conditions.inequalities:
        return ConstrainedOptimum(relaxed, subspace.directions)
    size = float(np.quantile(np.abs(conditions.values_of(relaxed.coefficients)), _AT_THE_ROWS))
    best, is_binding = relaxed, is_outside(conditions, replace(subspace, origin=relaxed.coefficients), size)
    for ease in EASES if is_binding and inner is not None else ():
        with suppress(InfeasibleError):  # which the last step judges more surely
            assert inner is not None
            region = Region(conditions, subspace, size, ease)
            inside = _solve_inside(inner, norm, region, replace(free, rounding=relaxed.rounding))
            best = subspace.restated(inside, problem, norm)
            break
    final = settled(conditions, replace(subspace, origin=best.coefficients), size, problem.shape[0])
    is_same = rounding_level(problem, norm, final - best.coefficients) <= EPS * TARGET_GAP * best.loss
    loss = best.loss if is_same else loss_of(problem, norm, final)
    optimum = Optimum(final, loss, best.lower, _ROUNDINGS * max(best.rounding, relaxed.rounding))
    return ConstrainedOptimum(optimum, subspace.directions, relaxed if is_binding else None)


def _solve_inside(problem: Problem, norm: Norm, region: Region, free: Optimum) -> Optimum:
    """The problem's columns are orthonormal, and the `free` optimum lies outside the region."""
    if AS_GOOD_AS_INFINITE <= norm.p < math.inf:
        minimax = _solve_inside(problem, Norm(math.inf), region, free)
        return replace(minimax, loss=loss_of(problem, norm, minimax.coefficients))
    if norm.p == math.inf:
        return solve_minimax_inside(problem, region, free)
    z = free.coefficients
    move, force, work = region.projected(z, 0 * z, problem.gram)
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
        best = solve_quantile_inside(
            problem, norm, region, matrix, residual + matrix @ origin, allowed, near.rounding
        )
        return replace(best, coefficients=best.coefficients - origin)

    if norm.p == 1 and is_few(*problem.shape):
        if (best := on_rows(*problem.dense(), 0 * start)).converged:
            return best
        start, near = best.coefficients, best
    if norm.p < 2:
        scale = near.loss / problem.shape[0] ** (1 / norm.p)
        return solve_below_two(problem, norm, Start(start, scale, _ROUGH, False), make, on_rows)
    return newton.finish(newton.power_path(problem, norm.p, start, 2.0, make), _DECREMENT)
