"""ℓ∞ inside a region.

The fit and its level t make a point, which rows and cuts alike confine to a polyhedron. The lowest point of
that is nearly the one nearest to a target far below. Moving the target under the answer and solving again is
the proximal point method, which here gains several digits a round. Unlike the simplex method it does not
mind an optimum that is not unique, and it takes in new rows and cuts without starting again.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.kernels.summaries import Scaled
from polyquery.regression.constrained.least_distance import LeastDistance
from polyquery.regression.constrained.region import Region
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Problem
from polyquery.regression.solvers.certificate import TARGET_GAP, Optimum, loss_of, lower_bound
from polyquery.regression.solvers.dispatch import is_few
from polyquery.regression.solvers.exchange import violators
from polyquery.regression.solvers.start import draw_rows, sample_size

_NORM = Norm(math.inf)
_DEPTH = 1e4  # of the target, in units of the loss. Rounding grows in proportion.
_MAX_ROUNDS, _MAX_CUTTINGS = 12, 40


def solve_minimax_inside(problem: Problem, region: Region, free: Optimum) -> Optimum:
    """The problem's columns are orthonormal, and the `free` optimum lies outside the region."""
    rows, z = _Rows(problem), free.coefficients
    best, loss = replace(free, loss=math.inf), max(free.loss, free.rounding)
    loss += math.sqrt(1 / problem.shape[0]) * -region.violated(z).slack(z).min(initial=0)
    for round_ in range(_MAX_ROUNDS):
        z, lower = _lowered(rows, region, z, loss, may_grow=not round_)
        if not round_:  # which never proves enough, and so needs no repair and no pass of its own
            loss = max(_NORM(rows.b - rows.matrix @ z), free.rounding)
            continue
        loss = loss_of(problem, _NORM, z := region.repaired(z))
        better = (z, loss) if loss < best.loss else (best.coefficients, best.loss)
        if (best := Optimum(*better, max(lower, best.lower), free.rounding)).within(TARGET_GAP):
            break
    return best


class _Rows:
    """Those that are held in memory: all of few, and of many those that a fit has missed the most."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._limit, self._passes = problem, sample_size(problem.shape[1]) // 4, 0
        self._is_whole = is_few(*problem.shape)
        self.matrix, self.b = problem.dense(
            None if self._is_whole else draw_rows(problem, math.inf, self._limit)
        )

    def grow(self, z: Floats) -> bool:
        """Add rows that this fit misses by more than any that are held. Return whether there were some."""
        if self._is_whole:
            return False
        level, self._passes = _NORM(self.b - self.matrix @ z) * (1 + TARGET_GAP / 10), self._passes + 1
        found = self.problem.sweep(violators, z, level, self._limit, self._passes)[1].rows
        if found.size:
            matrix, b = self.problem.dense(found)
            self.matrix, self.b = np.vstack([self.matrix, matrix]), np.append(self.b, b)
        return found.size > 0


def _lowered(rows: _Rows, region: Region, z: Floats, loss: float, may_grow: bool) -> tuple[Floats, float]:
    """One round from a fit with about this loss: a better z, and the bound that its multipliers prove."""
    gain = math.sqrt(rows.problem.shape[0])  # which gives the entries a size near 1
    nearest = LeastDistance(len(z) + 1)
    for cutting in range(_MAX_CUTTINGS):
        residual, matrix = (
            (rows.b - rows.matrix @ z) / loss,
            np.vstack([rows.matrix, -rows.matrix, region.cuts.rows]),
        )
        floors = np.concatenate([_DEPTH + residual, _DEPTH - residual, -region.cuts.slack(z) / loss])
        has_moved = nearest.meet(
            np.column_stack([gain * matrix, np.arange(len(floors)) < 2 * len(residual)]), floors
        )
        moved = z + nearest.vector[:-1] * (gain * loss)
        if is_cut := has_moved or not cutting:
            region.add(found := region.violated(moved), moved)
            is_cut = len(found.floors) > 0
        # Once a pass has found nothing, the next waits until the cuts are settled.
        may_grow = (may_grow or not is_cut) and rows.grow(moved)
        if not (may_grow or is_cut):
            break
    imbalance, size = nearest.vector[:-1] / gain, float(nearest.vector[-1])
    summary = loss * (nearest.work - _DEPTH * size), Scaled(size, 1.0, 1.0), imbalance
    return moved, lower_bound(rows.problem, _NORM, max(loss, _NORM(rows.b - rows.matrix @ moved)), summary)
