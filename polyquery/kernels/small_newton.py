"""Newton's method for 1 < p < ∞, for many small problems in one call. Importing this module imports numba.

Above 2, a large p is reached through smaller ones. Below 2, it minimises Σ(r² + μ²)^(p/2) while μ falls to 0,
and keeps a separate estimate of each residual's sign, as in the primal-dual method of Chan, Golub and Mulet.
A row whose sign is in doubt then gets more curvature, so that steps seldom overshoot.
"""

import math

import numba
import numpy as np

from polyquery._types import Floats
from polyquery.kernels import small
from polyquery.kernels.compiled import kernel
from polyquery.kernels.powers import _power
from polyquery.kernels.small import OUT_TABLE, SUMS, TABLE, part

_MAX_ITERATIONS, _MAX_HALVINGS = 150, 40
# Parts of the loss that a step is to remove: below which the next stage begins, below which rounding would
# mislead a line search, and below which the closing step ends at rounding level.
_NEAR, _UNCHECKED, _POLISHED = 0.03, 1e-13, 1e-19
_SHRINKING, _LEAST_SMOOTHING = 0.1, 1e-14  # of μ: at each stage, and in the end, beside the mean residual
_GROWTH = 2.0  # of a p above 2, at each stage


@part
def _loss(r: Floats, shift: Floats, length: float, smoothing: float, p: float, weights: Floats) -> float:
    """The smoothed loss after a step of this length. It sets each weight to its row's size to the p - 2."""
    total = 0.0
    for i in range(len(r)):
        square = (r[i] - length * shift[i]) ** 2 + smoothing**2
        weights[i] = _power(square, p / 2 - 1)
        total += weights[i] * square
    return total


@part
def _descend(basis: Floats, r: Floats, p: float, c: Floats) -> Floats:
    """Add the best coefficients for the residuals r to c, and return a dual vector."""
    terms, n = basis.shape
    move, lower, rows = np.empty(terms), np.empty((terms, terms)), np.empty((terms, n))
    weights, signs, slopes, roots, shift = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    small.fill(signs, 0.0)
    small.fill(shift, 0.0)
    unit, power, relative, is_new = 1.0, min(p, 2 * _GROWTH), _SHRINKING if p < 2 else 0.0, True
    smoothing = loss = 0.0
    for _ in range(_MAX_ITERATIONS):
        if is_new:  # a stage begins with residuals of at most 1, so that no power overflows
            peak, mean = small.largest(r), 0.0
            for i in range(n):
                r[i] /= peak
                mean += abs(r[i]) / n
            unit, smoothing = unit * peak, max(relative, _LEAST_SMOOTHING) * mean
            loss = _loss(r, shift, 0.0, smoothing, power, weights)
        for i in range(n):
            agreement = signs[i] * r[i] / math.sqrt(r[i] ** 2 + smoothing**2) if p < 2 else 1.0
            roots[i] = math.sqrt(weights[i] * (1 + (power - 2) * agreement))
            slopes[i] = shift[i] = weights[i] * r[i]
        small.weigh(basis, roots, rows)
        small.factorise(rows, lower)
        small.project(basis, lower, shift, move)
        decrement, length = small.dot(slopes, shift) / loss, 1.0
        is_last_stage = power == p and relative < _LEAST_SMOOTHING
        if is_last_stage and not decrement > _POLISHED:
            small.add(c, unit, move)
            break
        for _ in range(_MAX_HALVINGS):
            after = _loss(r, shift, length, smoothing, power, weights)
            if after <= loss or decrement < _UNCHECKED:
                break
            length /= 2
        for i in range(n if p < 2 else 0):
            inverse = 1 / math.sqrt(r[i] ** 2 + smoothing**2)
            sign = (r[i] - (1 - signs[i] * r[i] * inverse) * length * shift[i]) * inverse
            signs[i] = min(max(sign, -1.0), 1.0)
        small.add(r, -length, shift)
        small.add(c, length * unit, move)
        loss, is_new = after, not is_last_stage and decrement < _NEAR * (relative if p < 2 else 1 / power)
        if is_new:
            power, relative = min(p, _GROWTH * power), relative * min(_SHRINKING, math.sqrt(relative))
    for i in range(n):
        slopes[i] -= roots[i] ** 2 * shift[i]
    return slopes


@kernel(numba.void(TABLE, TABLE, TABLE, numba.float64, OUT_TABLE, OUT_TABLE), SUMS)
def solve_powers(
    basis: Floats, factors: Floats, values: Floats, p: float, coefficients: Floats, duals: Floats
) -> None:
    """Fill in coefficients and duals, as `solve_programs` does. The coefficients must start from 0."""
    for j in range(len(values)):
        own = factors[min(j, len(factors) - 1)]
        matrix, b = small.own_rows(basis, own, values[j])
        if small.largest(b) > 0:
            small.spread(_descend(matrix, b, p, coefficients[j]), own, duals[j])
