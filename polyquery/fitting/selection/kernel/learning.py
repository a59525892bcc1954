"""Learning a kernel from rows: its lengths, its oblique directions and its smoothness.

Each maximises the marginal likelihood under weak priors. A direction is a number for each variable, so it is
kept only if it gains more than that many numbers would by chance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from polyquery._types import Floats
from polyquery.fitting.selection.kernel.covariance import (
    LEAST_NOISE,
    ROUGH,
    SMOOTH,
    Kernel,
    matern,
    products,
    squared_distances,
)
from polyquery.fitting.selection.kernel.process import Process, Standardised
from polyquery.regression.linalg import Gram

_MOST_ROWS = 256  # that the likelihood is taken on; each step costs their cube
_MOST_AFRESH = 90  # rows, up to which a kernel learns so much of each that a part must start anew
_MOST_DIRECTIONS = 3
_STEPS, _FEW_STEPS = 60, 20  # of the optimiser, from afar and from nearby
_SETTLED = 1e-5  # a step that gains this part of the loss ends the search
_CHARGE = 2.5  # in the log-likelihood, for each number in a direction
# Bounds on the logarithms of the variances and the rates. Less noise would be lost in rounding.
_VARIANCE_BOUNDS = [(-14.0, 22.0), (-14.0, 22.0), (-22.0, 16.0), (-8.0, 22.0), (-4.0, 4.0)]
_RATE_BOUNDS = (-9.0, 3.0)
_FIRST_VARIANCES = (-2.0, -3.0, -8.0, 1.0, 0.0)
# The prior: a rate has an exponential tail, so that a variable may well be idle but seldom very rough.
_RATE_COST, _DIRECTION_COST = 0.5, 0.1
_UNITS = 3.0, 0.05  # in which the optimiser moves the variances' logarithms, and the directions
_STEP = 1e-4  # of the differences for a gradient


class _Fitted(NamedTuple):
    loss: float
    kernel: Kernel


def learn(rows: Standardised, directions: int = _MOST_DIRECTIONS, may_be_rough: bool = True) -> Process:
    """The process with the likeliest kernel, which has up to so many `directions`."""
    some, size = _thinned(rows), rows.u.shape[1]
    rates = np.full(size, math.log(0.8 / math.sqrt(size)))
    best = _improved(Kernel(SMOOTH, rates, np.empty((size, 0)), np.array(_FIRST_VARIANCES)), some, _STEPS)
    for count in range(1, min(directions, size - 1, len(some.b) // (3 * size)) + 1):
        starts = _oblique_starts(Process(best.kernel, some), count)
        best = min([best, *(_improved(start, some, _STEPS) for start in starts)], key=_loss_of)
        if best.kernel.directions.shape[1] < count - 1:  # two in a row have not helped
            break
    if may_be_rough:
        best = min(best, _improved(replace(best.kernel, order=ROUGH), some, _STEPS), key=_loss_of)
    return Process(best.kernel, rows)


def relearn(kernel: Kernel, rows: Standardised) -> Process:
    """The process for a part of the rows that this kernel was learnt from, with little memory of the rest."""
    if len(rows.b) <= _MOST_AFRESH:
        return learn(rows, kernel.directions.shape[1], kernel.order == ROUGH)
    return Process(_improved(kernel, _thinned(rows), _FEW_STEPS).kernel, rows)


def _loss_of(fitted: _Fitted) -> float:
    return fitted.loss


def _thinned(rows: Standardised) -> Standardised:
    if len(rows.b) <= _MOST_ROWS:
        return rows
    return rows.part(np.random.default_rng(0).choice(len(rows.b), _MOST_ROWS, replace=False))


def _oblique_starts(process: Process, count: int) -> Iterator[Kernel]:
    """Kernels along the directions in which the process changes most, and in which its slope does."""
    u, size = process.rows.u, process.rows.u.shape[1]
    steps = _STEP * np.eye(size)
    slopes = np.column_stack([process.standard(u + step) - process.standard(u - step) for step in steps])
    slopes /= np.abs(slopes).max() or 1.0
    rates = np.full(size, math.log(0.15 / math.sqrt(size)))
    for rows in (slopes, slopes - slopes.mean(axis=0))[: 2 if count == 1 else 1]:
        sizes, axes = np.linalg.svd(rows, full_matrices=False)[1:]
        directions = axes[:count].T * np.sqrt(sizes[:count] / (sizes[0] or 1.0))
        yield Kernel(SMOOTH, rates, directions, np.array(_FIRST_VARIANCES))


def _improved(kernel: Kernel, rows: Standardised, steps: int) -> _Fitted:
    from scipy.optimize import minimize

    inner = products(rows.u, rows.u)
    reach = math.exp(_RATE_BOUNDS[1])
    bounds = [
        *_VARIANCE_BOUNDS,
        *[_RATE_BOUNDS] * len(kernel.log_rates),
        *[(-reach, reach)] * kernel.directions.size,
    ]
    # A direction is far more sharply determined than a logarithm is, so it moves in smaller units.
    units = np.ones(len(bounds))
    units[:4], units[len(bounds) - kernel.directions.size :] = _UNITS

    def objective(values: Floats) -> tuple[float, Floats]:
        value, gradient = loss(kernel.with_parameters(values * units), rows, inner)
        return value, gradient * units

    found = minimize(
        objective,
        kernel.parameters / units,
        jac=True,
        method="L-BFGS-B",
        bounds=np.array(bounds) / units[:, None],
        options={"maxiter": steps, "maxfun": 2 * steps, "ftol": _SETTLED, "maxcor": 20},
    )
    return _Fitted(found.fun + _CHARGE * kernel.directions.size, kernel.with_parameters(found.x * units))


def loss(kernel: Kernel, rows: Standardised, inner: Floats) -> tuple[float, Floats]:
    """Minus the log-posterior at the best overall variance, and its gradient. `inner` has the products."""
    count, z = len(rows.b), kernel.stretched(rows.u)
    squares = squared_distances(z, z)
    (rough, slopes), smooth = matern(kernel.order, squares), kernel.smooth(squares)
    matrix, sizes = rough + smooth + kernel.trend(inner), np.exp(kernel.log_sizes)
    matrix.flat[:: count + 1] += kernel.noise * rows.noises
    gram = Gram.of(matrix.T)
    dual, upper = gram.solve(rows.b), lapack.dpotri(gram.factor)[0]
    variance = max(float(rows.b @ dual) / count, np.finfo(float).tiny)
    # Twice the derivative by each entry of the matrix
    pulls = np.outer(dual / -variance, dual)
    pulls += upper + upper.T
    pulls.flat[:: count + 1] -= upper.diagonal()
    of_trend, of_smooth = pulls * inner, pulls * smooth
    by_variances = sizes[:3] * [of_trend.sum(), np.vdot(of_trend, inner), pulls.diagonal() @ rows.noises]
    by_sizes = np.append(by_variances, [of_smooth.sum(), -sizes[4] / 2 * np.vdot(of_smooth, squares)]) / 2
    by_sizes[:4] += LEAST_NOISE * sizes[:4] * (pulls.diagonal() @ rows.noises) / 2
    weights = pulls * slopes + sizes[4] * of_smooth
    by_z, rates = weights @ z - weights.sum(axis=1)[:, None] * z, np.exp(kernel.log_rates)
    gradient = replace(
        kernel,
        log_sizes=by_sizes,
        log_rates=(by_z * z).sum(axis=0)[: len(rates)] + _RATE_COST * rates,
        directions=rows.u.T @ by_z[:, len(rates) :] + 2 * _DIRECTION_COST * kernel.directions,
    )
    prior = _RATE_COST * rates.sum() + _DIRECTION_COST * np.sum(kernel.directions**2)
    value = count / 2 * math.log(variance) + np.log(gram.factor.diagonal()).sum() + prior
    return float(value), gradient.parameters
