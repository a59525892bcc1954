"""ℓ1 and quantiles on many rows, after Portnoy and Koenker (1997).

Given a close fit, keep the band of rows nearest to it, and sum the others into one row, each with its sign.
Summing rows can only lower the loss, so that small problem bounds the optimum from below; and if no summed
row changes sides, its solution is the optimum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.kernels.passes import join
from polyquery.kernels.summaries import Scaled, Top
from polyquery.regression.linalg import dot
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Block, Problem
from polyquery.regression.solvers.certificate import Optimum, rounding_level
from polyquery.regression.solvers.in_memory import SolveRows, solve_small
from polyquery.regression.solvers.leverage import Leverage

_MAX_REPAIRS = 4


@dataclass(frozen=True, eq=False)
class Band:
    """The rows whose residual from `centre`, over the root of their leverage, is within `reach`."""

    centre: Floats
    reach: float
    leverage: Leverage
    width: float = math.inf  # a further limit, on the distances

    def members(self, block: Block, residual: Floats) -> tuple[Indices, Floats]:
        """The rows, and their distances without the weights, lest weightless rows fill the band."""
        sizes = (
            np.abs(residual)
            if self.leverage.form is None
            else np.abs(residual) / np.sqrt(self.leverage(block))
        )
        near, scale = np.flatnonzero(sizes < self.reach), block.rows.scale
        distances = (
            sizes[near] if scale is None else sizes[near] / np.maximum(scale[near], np.finfo(float).tiny)
        )
        return near[distances < self.width], distances[distances < self.width]


def solve_on_band(
    problem: Problem, norm: Norm, band: Band, size: int, on_rows: SolveRows | None = None
) -> Optimum | None:
    """The exact optimum, from about `size` rows of the band; None if they are too few."""
    nearest, total = problem.sweep(_split, norm, band, size)
    if len(nearest.keys) == size:
        band = replace(band, width=-float(nearest.keys.min()))
    rows = nearest.rows.take(-nearest.keys < band.width)
    if rows.size < problem.shape[1]:
        return None
    tried: list[Floats] = []
    for _ in range(_MAX_REPAIRS):
        summed = _summed(Block(problem.basis, rows), norm, total, band.centre)
        small = solve_small(*summed, norm) if on_rows is None else on_rows(*summed, band.centre)
        coefficients = band.centre + small.coefficients
        loss, crossed = problem.sweep(_crossed, norm, band, coefficients, tried, size)
        if crossed.rows.size == 0:
            rounding = max(small.rounding, rounding_level(problem, norm, coefficients))
            return Optimum(coefficients, loss.root, small.lower, rounding)
        if crossed.rows.size == size:
            break
        rows, tried = join([rows, crossed.rows]), [*tried, coefficients]
    return None


def _summed(band: Block, norm: Norm, total: Floats, centre: Floats) -> tuple[Floats, Floats]:
    """The problem for a correction to `centre`, with all rows outside the band summed."""
    residual = band.residual(centre)
    summed = total - _signed_sum(band, norm, residual)
    return np.vstack([band.matrix(), summed[:-1]]), np.append(residual, summed[-1])


def _signed_sum(block: Block, norm: Norm, residual: Floats) -> Floats:
    """The sum of the rows of [A | r], each times the slope of its loss, over the steeper of the two slopes.

    The loss of this one row is that of all while none changes sides, and never more.
    """
    steeper = norm.tilt + math.copysign(1, norm.tilt)
    slopes = np.multiply(residual > 0, 2 / steeper)
    slopes += (norm.tilt - 1) / steeper
    return np.append(block.adjoint(slopes), dot(slopes, residual))


def _split(block: Block, norm: Norm, band: Band, size: int) -> tuple[Top, Floats]:
    residual = block.residual(band.centre)
    near, distances = band.members(block, residual)
    if len(near) > size:
        nearest = np.argpartition(distances, size)[:size]
        near, distances = near[nearest], distances[nearest]
    return Top(block.rows.take(near), -distances, size), _signed_sum(block, norm, residual)


def _crossed(
    block: Block, norm: Norm, band: Band, fit: Floats, tried: list[Floats], size: int
) -> tuple[Scaled, Top]:
    """The loss of `fit`, and the rows that change sides under it and are not yet among those solved on."""
    before, after = block.residual(band.centre), block.residual(fit)
    found = np.flatnonzero((before > 0) != (after > 0))
    if len(found):
        found = np.delete(found, band.members(Block(block.basis, block.rows.take(found)), before[found])[0])
    for earlier in tried if len(found) else ():
        found = found[(before[found] > 0) == (block.residual(earlier)[found] > 0)]
    loss = norm.measure(after, block.basis.is_compiled)
    return loss, Top.of(block.rows.take(found), np.abs(after[found]), size)
