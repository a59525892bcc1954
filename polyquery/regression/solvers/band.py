"""ℓ1 and quantiles on many rows, after Portnoy and Koenker (1997).

Given a close fit, keep the band of rows nearest to it and sum those above and those below into two rows.
Summing rows can only lower the loss, so that small problem bounds the optimum from below; and if no summed
row changes sides, its solution is the optimum.
"""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.kernels.passes import join
from polyquery.kernels.summaries import Scaled, Top
from polyquery.regression.linalg import dot
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Block, Problem
from polyquery.regression.solvers.certificate import Optimum, rounding_level
from polyquery.regression.solvers.small import solve_small

_MAX_REPAIRS = 4


def solve_on_band(problem: Problem, norm: Norm, centre: Floats, reach: float, size: int) -> Optimum | None:
    """The exact optimum, from about `size` rows within `reach` of `centre`; None if they are too few."""
    nearest, sides = problem.sweep(_split, centre, reach, size)
    width = np.inf if len(nearest.keys) < size else -float(nearest.keys.min())
    band = nearest.rows.take(-nearest.keys < width)
    if band.size < problem.shape[1]:
        return None
    tried: list[Floats] = []
    for _ in range(_MAX_REPAIRS):
        small = _solve_summed(Block(problem.basis, band), sides, centre, norm)
        coefficients = centre + small.coefficients
        loss, crossed = problem.sweep(_crossed, norm, (centre, reach, width), coefficients, tried, size)
        if crossed.rows.size == 0:
            rounding = max(small.rounding, rounding_level(problem, norm, coefficients))
            return Optimum(coefficients, loss.root, small.lower, rounding)
        if crossed.rows.size == size:
            break
        band, tried = join([band, crossed.rows]), [*tried, coefficients]
    return None


def _solve_summed(band: Block, sides: Floats, centre: Floats, norm: Norm) -> Optimum:
    """The best correction to `centre`, with all rows outside the band summed."""
    residual = band.residual(centre)
    summed = sides - _sides(band, residual)
    return solve_small(np.vstack([band.matrix(), summed[:, :-1]]), np.append(residual, summed[:, -1]), norm)


def _sides(block: Block, residual: Floats) -> Floats:
    """The sums of the rows of [A | r] above the fit, and of the others."""
    above = (residual > 0).astype(np.float64)
    return np.array([np.append(block.adjoint(side), dot(side, residual)) for side in (above, 1 - above)])


def _distances(block: Block, residual: Floats, reach: float) -> tuple[Indices, Floats]:
    """The rows within reach, and their distances without the weights, lest weightless rows fill the band."""
    near = np.flatnonzero(np.abs(residual) < reach)
    sizes, scale = np.abs(residual[near]), block.rows.scale
    return near, sizes if scale is None else sizes / np.maximum(scale[near], np.finfo(float).tiny)


def _split(block: Block, centre: Floats, reach: float, size: int) -> tuple[Top, Floats]:
    residual = block.residual(centre)
    near, distances = _distances(block, residual, reach)
    return Top.of(block.rows.take(near), -distances, size), _sides(block, residual)


def _crossed(
    block: Block, norm: Norm, band: tuple[Floats, float, float], fit: Floats, tried: list[Floats], size: int
) -> tuple[Scaled, Top]:
    """The loss of `fit`, and the rows that change sides under it and are not yet in the band."""
    centre, reach, width = band
    before, after = block.residual(centre), block.residual(fit)
    has_crossed = (before > 0) != (after > 0)
    near, distances = _distances(block, before, reach)
    has_crossed[near[distances < width]] = False
    found = np.flatnonzero(has_crossed)
    for earlier in tried if len(found) else ():
        found = found[(before[found] > 0) == (block.residual(earlier)[found] > 0)]
    return norm.measure(after), Top.of(block.rows.take(found), np.abs(after[found]), size)
