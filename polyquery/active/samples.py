"""Weighted fits of the samples themselves."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats
from polyquery.active.density import Density
from polyquery.fitting.curve import Curve
from polyquery.fitting.data import require_distinct
from polyquery.fitting.domain import Interval
from polyquery.regression.newton_basis import leja_basis
from polyquery.regression.norm import Norm
from polyquery.regression.solvers import Optimum, solve_dense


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


def sample_error(residuals: Floats, weights: Floats, terms: int, norm: Norm) -> float:
    """The error over the domain, by quadrature. It is unknown, so NaN, if the fit interpolates."""
    if len(residuals) <= terms:
        return math.nan
    flattery = math.sqrt(1 - terms / len(residuals))  # of residuals by the fit that left them
    return norm(residuals * (weights / weights.sum()) ** (1 / norm.p)) / flattery
