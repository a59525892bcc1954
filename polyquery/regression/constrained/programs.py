"""ℓ1 and quantiles inside a region, for rows in memory: a linear program, which HiGHS solves."""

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


def solve_quantile_inside(
    whole: Problem, norm: Norm, region: Region, matrix: Floats, b: Floats, start: Floats, rounding: float
) -> Optimum:
    """The best allowed fit to some rows of the `whole` problem, or to sums of them, from an allowed one."""
    best, z, lower = start, start, 0.0
    loss = norm(b - matrix @ best)
    typical = math.sqrt(whole.shape[0]) * _typical(b - matrix @ start)  # as a length of z
    balance = region.balance(whole.shape[0])
    for _ in range(_MAX_ROUNDS):
        if Optimum(best, loss, lower, rounding).within(TARGET_GAP):
            break
        residual, cuts = b - matrix @ z, Cuts(region.cuts.rows, -region.cuts.slack(z))
        if (solution := _solved(matrix, residual, cuts, norm, balance)) is None:
            break
        move, dual, multipliers = solution
        pairing, imbalance = (
            dual @ residual + multipliers @ cuts.floors,
            dual @ matrix + multipliers @ cuts.rows,
        )
        z, bound = z + move, lower_bound(whole, norm, loss, (pairing, norm.measure_dual(dual), imbalance))
        found, has_stalled, lower = region.violated(z), bound <= lower * (1 + TARGET_GAP), max(lower, bound)
        region.add(found, z)
        if has_stalled or found.slack(z).min(initial=0) >= -_NEARLY * typical:
            allowed = region.repaired(z)
            if (new := norm(b - matrix @ allowed)) < loss:
                best, loss = allowed, new
            if not len(found.floors) or (has_stalled and Optimum(best, loss, lower, rounding).converged):
                break
    return Optimum(best, loss, lower, rounding)


def _typical(residual: Floats) -> float:
    """The size of the residuals that decide the fit. Outliers and sums of rows must not set it."""
    sizes = np.abs(residual)
    return float(max(np.median(sizes), 1e-6 * sizes.mean())) or 1.0


def _solved(
    matrix: Floats, b: Floats, cuts: Cuts, norm: Norm, balance: Floats
) -> tuple[Floats, Floats, Floats] | None:
    """The coefficients, the dual vector u and the multipliers λ, or None if HiGHS gives up.

    It solves the dual program, which has a row for each coefficient: make uᵀb + λᵀfloors largest, where
    Aᵀu + rowsᵀλ = 0, λ ≥ 0, and the dual norm of u is at most 1.
    `balance` is a basis that suits its tolerances.
    """
    from scipy.optimize import linprog

    matrix, lengths = matrix @ balance, np.linalg.norm(cuts.rows @ balance, axis=1)
    cuts = Cuts(cuts.rows @ balance / lengths[:, None], cuts.floors / lengths)
    unit, size = _typical(b), float(np.median(np.abs(matrix).max(axis=1))) or 1.0
    is_row = np.arange(len(b) + len(cuts.floors)) < len(b)
    result = linprog(
        -np.append(b, cuts.floors * size) / unit,
        A_eq=np.vstack([matrix / size, cuts.rows]).T,
        b_eq=np.zeros(matrix.shape[1]),
        bounds=np.where(is_row[:, None], (norm.tilt - 1, norm.tilt + 1), (0, math.inf)),
        method="highs-ds",
        options=_OPTIONS,
    )
    if result.status != 0:
        return None
    return (
        -balance @ result.eqlin.marginals * (unit / size),
        result.x[is_row],
        np.maximum(result.x[~is_row], 0) * size / lengths,
    )
