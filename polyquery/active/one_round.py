"""The paper's method and its baselines: choose all points first, then solve a weighted ℓp problem."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats
from polyquery.active.density import UNIFORM, Density, lewis_density
from polyquery.active.strategy import Conclusion, Evidence, Goal
from polyquery.fitting.curve import Curve
from polyquery.fitting.data import require_distinct
from polyquery.fitting.domain import Interval
from polyquery.regression.newton_basis import leja_basis
from polyquery.regression.norm import Norm
from polyquery.regression.solvers import Optimum, solve_dense

METHODS = ("lewis", "lewis-iid", "uniform")
CALLS_PER_COEFFICIENT = 4


class OneRound:
    """Draws from the Lewis density, spread evenly or independent, or from the uniform one."""

    def __init__(self, goal: Goal, method: str, rng: np.random.Generator) -> None:
        if goal.degree is None or goal.tol is not None:
            raise ValueError(f"method={method!r} needs a degree and takes no tol; use method='adaptive'")
        self._goal, self._degree, self._spread = goal, goal.degree, method == "lewis"
        self.budget = goal.budget or CALLS_PER_COEFFICIENT * (goal.degree + 1)
        self._density = UNIFORM if method == "uniform" else lewis_density(goal.degree, goal.norm.p)
        levels = spread_levels(self.budget, rng) if self._spread else rng.random(self.budget)
        self._design = goal.domain.from_unit(self._density.quantile(levels))
        self._queue, self._accounted = self._design, 0

    def propose(self, evidence: Evidence, count: int) -> Floats:
        if evidence.answered + len(evidence.pending) != self._accounted:  # points came from elsewhere
            self._queue = self._design[unmatched(self._levels(self._design), self._levels(evidence.taken))]
        points, self._queue = self._queue[:count], self._queue[count:]
        self._accounted = evidence.answered + len(evidence.pending) + len(points)
        return points

    def _levels(self, x: Floats) -> Floats:
        return self._density.level(self._goal.domain.to_unit(x))

    def is_satisfied(self, evidence: Evidence) -> bool:
        return False

    def conclude(self, evidence: Evidence) -> Conclusion:
        domain, norm = self._goal.domain, self._goal.norm
        t = domain.to_unit(evidence.x)
        weights = cell_weights(self._density, t, domain.to_unit(evidence.failed))
        curve, best = fit_samples(
            evidence.x,
            evidence.y,
            weights if self._spread else 1 / self._density(t),
            self._degree,
            domain,
            norm,
        )
        error = estimate_error(evidence.y - curve(evidence.x), weights, self._degree + 1, norm)
        return Conclusion(curve, error, best.converged)


def spread_levels(count: int, rng: np.random.Generator) -> Floats:
    """Evenly spaced levels with a random offset, in an order in which every first few are spread too."""
    offset = rng.uniform(0.25, 0.75)  # nearer an end, the far end of the domain would be left bare
    levels: Floats = (
        np.argsort(np.argsort((np.arange(count) * (math.sqrt(5) - 1) / 2 + 0.5) % 1)) + offset
    ) / count
    return levels


def unmatched(design: Floats, taken: Floats) -> Floats:
    """A mask of the design's points that are left once each point taken has replaced its nearest."""
    left = ~np.isin(design, taken)
    for point in taken[~np.isin(taken, design)][: left.sum()]:
        left[np.where(left, np.abs(design - point), np.inf).argmin()] = False
    return left


def cell_weights(density: Density, t: Floats, failed: Floats) -> Floats:
    """Quadrature weights for any points: each one's share of the levels, over the density there."""
    levels, index, repeats = np.unique(
        density.level(np.append(t, failed)), return_inverse=True, return_counts=True
    )
    shares = np.diff(np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [1]])) / repeats
    return shares[index[: len(t)]] / density(t)


def fit_samples(
    x: Floats, y: Floats, weights: Floats, degree: int, domain: Interval, norm: Norm
) -> tuple[Curve, Optimum]:
    """The polynomial that minimises the weighted loss on the samples, which is reported as a mean."""
    scale = (weights / weights.sum()) ** (1 / norm.p)
    basis = leja_basis(x, degree + 1, scale)
    require_distinct(degree, basis.columns)
    best = solve_dense(basis.matrix(x) * scale[:, None], y * scale, norm)
    return Curve(basis, best.coefficients, domain), best


def estimate_error(residuals: Floats, weights: Floats, terms: int, norm: Norm) -> float:
    """The error over the domain, by quadrature. It is unknown, so NaN, if the fit interpolates."""
    if len(residuals) <= terms:
        return math.nan
    return norm(residuals * (weights / weights.sum()) ** (1 / norm.p))
