"""Weighted fits of the samples themselves, on an interval."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats
from polyquery.active.placement.on_interval import Density
from polyquery.active.strategies.protocol import Goal
from polyquery.inputs.interval import Interval
from polyquery.kernels.passes import Chunk, Rows
from polyquery.models.newton import Curve
from polyquery.models.problems import curve_form, powers_form
from polyquery.regression.newton_basis import leja_basis
from polyquery.regression.norm import Norm
from polyquery.regression.solvers import Optimum, solve, solve_dense


def cell_weights(density: Density, t: Floats, failed: Floats) -> Floats:
    """Quadrature weights for any points: each one's share of the levels, over the density there."""
    levels, index, repeats = np.unique(
        density.level(np.append(t, failed)), return_inverse=True, return_counts=True
    )
    shares = np.diff(np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [1]])) / repeats
    return shares[index[: len(t)]] / density(t)


def weighted_samples(x: Floats, y: Floats, weights: Floats, goal: Goal) -> Chunk:
    """Samples whose loss is the goal's error, if `weights` is a quadrature rule."""
    scale = (weights / weights.sum()) ** (1 / goal.norm.p)
    return Chunk(x, y, scale if goal.weight is None else scale * goal.weight(x, y, float(np.abs(y).max())))


def fit_samples(
    samples: Chunk, degree: int, domain: Interval, norm: Norm, powers: tuple[int, ...] | None = None
) -> tuple[Curve, Optimum]:
    """The polynomial that minimises the loss on scaled samples. It never needs numba."""
    assert samples.scale is not None
    if powers is None and (basis := leja_basis(samples.x, degree + 1, samples.scale)).columns > degree:
        best = solve_dense(basis.matrix(samples.x) * samples.scale[:, None], samples.y * samples.scale, norm)
        return Curve(basis, best.coefficients, domain), best
    rows = Rows.of(samples)
    form = curve_form(rows, degree, domain) if powers is None else powers_form(rows, samples, powers, domain)
    best = solve(form.problem, norm)
    curve = form.model(best.coefficients)
    assert isinstance(curve, Curve)
    return curve, best


def sample_error(curve: Curve, samples: Chunk, norm: Norm) -> float:
    """The error over the domain, by quadrature. It is unknown, so NaN, if the fit interpolates."""
    terms = len(curve.only or curve.coefficients)
    if samples.size <= terms or samples.scale is None:
        return math.nan
    flattery = math.sqrt(1 - terms / samples.size)  # of residuals by the fit that left them
    return norm((samples.y - curve(samples.x)) * samples.scale) / flattery
