"""ℓ1, quantiles and ℓ∞ inside a region, for rows in memory: linear programs, which HiGHS solves."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats
from polyquery.regression.constrained.conditions import Cuts
from polyquery.regression.constrained.region import Region
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Problem
from polyquery.regression.solvers.certificate import TARGET_GAP, Optimum, lower_bound

_MAX_ROUNDS = 30
_TIGHTEST = 1e-10  # tolerance that HiGHS accepts
_OPTIONS = {
    "presolve": False,
    "primal_feasibility_tolerance": _TIGHTEST,
    "dual_feasibility_tolerance": _TIGHTEST,
}
_NEARLY = 1e-7  # of a typical residual: a violation from which on a repair may well end the work


def solve_program(
    whole: Problem, norm: Norm, region: Region, matrix: Floats, b: Floats, start: Floats, rounding: float
) -> Optimum:
    """The best allowed fit to some rows of the `whole` problem, or to sums of them, from an allowed one."""
    best, z, lower = start, start, 0.0
    loss = norm(b - matrix @ best)
    typical = math.sqrt(whole.shape[0]) * _typical(b - matrix @ start, norm)  # as a length of z
    for _ in range(_MAX_ROUNDS):
        if Optimum(best, loss, lower, rounding).within(TARGET_GAP):
            break
        residual, cuts = b - matrix @ z, Cuts(region.cuts.rows, -region.cuts.slack(z))
        if (solution := _solved(matrix, residual, cuts, norm)) is None:
            break
        move, dual, multipliers = solution
        pairing, imbalance = (
            dual @ residual + multipliers @ cuts.floors,
            dual @ matrix + multipliers @ cuts.rows,
        )
        z, bound = z + move, lower_bound(whole, norm, loss, (pairing, norm.measure_dual(dual), imbalance))
        found, has_stalled, lower = region.violated(z), bound <= lower, max(lower, bound)
        region.add(found, z)
        if has_stalled or found.slack(z).min(initial=0) >= -_NEARLY * typical:
            allowed = region.repaired(z)
            if (new := norm(b - matrix @ allowed)) < loss:
                best, loss = allowed, new
            elif not len(found.floors):
                break
    return Optimum(best, loss, lower, rounding)


def _typical(residual: Floats, norm: Norm) -> float:
    """The size of the residuals that decide the fit. Outliers and sums of rows must not set it."""
    sizes = np.abs(residual)
    return float(sizes.max() if norm.p == math.inf else max(np.median(sizes), 1e-6 * sizes.mean())) or 1.0


def _solved(matrix: Floats, b: Floats, cuts: Cuts, norm: Norm) -> tuple[Floats, Floats, Floats] | None:
    """The coefficients, the dual vector u and the multipliers λ, or None if HiGHS gives up.

    It solves the dual program, which has a row for each coefficient: make uᵀb + λᵀfloors largest, where
    Aᵀu + rowsᵀλ = 0, λ ≥ 0, and the dual norm of u is at most 1.
    """
    from scipy.optimize import linprog

    count, unit = len(b), _typical(b, norm)
    size = float(np.median(np.abs(matrix).max(axis=1))) or 1.0
    columns, gains = matrix.T / size, b / unit
    if norm.p == math.inf:
        columns, gains = np.hstack([columns, -columns]), np.append(gains, -gains)
    is_dual = np.arange(len(gains) + len(cuts.floors)) < len(gains)
    limits = (0, math.inf) if norm.p == math.inf else (norm.tilt - 1, norm.tilt + 1)
    total = {"A_ub": 1.0 * is_dual[None], "b_ub": [1.0]} if norm.p == math.inf else {}
    result = linprog(
        -np.append(gains, cuts.floors * (size / unit)),
        A_eq=np.hstack([columns, cuts.rows.T]),
        b_eq=np.zeros(len(columns)),
        bounds=np.where(is_dual[:, None], limits, (0, math.inf)),
        method="highs-ds",
        options=_OPTIONS,
        **total,
    )
    if result.status != 0:
        return None
    dual = result.x[:count] - (result.x[count : 2 * count] if norm.p == math.inf else 0)
    return -result.eqlin.marginals * (unit / size), dual, np.maximum(result.x[~is_dual], 0) * size
