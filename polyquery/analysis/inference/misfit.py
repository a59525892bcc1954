"""Whether residuals are a function that the terms have missed, as in a table without noise.

Two explanations are tried on all rows but a suspect one: a few further terms, and a Gaussian process beside
white noise, in the proportion that is likeliest (restricted maximum likelihood).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from polyquery._types import Floats, Indices
from polyquery.inputs.variable import MAX_DEGREE
from polyquery.models.protocol import Model

_MOST_ROWS = 300  # the nearest to the suspect one
_FEWEST_FREE = 3  # degrees of freedom
_FURTHER, _MOST_TERMS, _MOST_ADDED = 3, 400, 12  # degrees beyond the model's; terms to try, and to add
_SPANNED = 1e-8  # the part of a column that is left where the terms already hold it
_LENGTHS = 0.125, 0.25, 0.5, 1.0, 2.0  # over which the process varies, in ranges of the variables
_RATIOS = np.geomspace(1e-2, 1e8, 31)  # of the variance of the process to that of the noise
_EVIDENT = 7.0  # twice the gain in log-likelihood, which white noise seldom gives
_MOSTLY = 0.5  # of the residuals' variance, which the noise must stay below


class Miss(NamedTuple):
    """How far a row lies from what the others lead one to expect."""

    size: float
    deviations: float


def misses_beside_misfit(
    model: Model, points: Floats, residuals: Floats, roots: Floats, matrix: Floats, suspect: int
) -> list[Miss]:
    """The suspect row's, under each explanation that accounts for most of the other rows' residuals.

    Those and `matrix` have the factors `roots`.
    """
    places = np.column_stack([v.argument(x) for v, x in zip(model.space.variables, points.T, strict=True)])
    places /= np.where(np.ptp(places, axis=0) > 0, np.ptp(places, axis=0), 1)
    gaps = np.linalg.norm(places - places[suspect], axis=1)
    gaps[suspect] = -1
    rows = np.argsort(gaps, kind="stable")[:_MOST_ROWS]
    residuals, roots, matrix = residuals[rows], roots[rows], matrix[rows]
    free = null_space(matrix[1:].T)
    if free.shape[1] < _FEWEST_FREE or not (residuals[1:] @ free).any():
        return []
    further = model.space.matrix(points[rows], _next_terms(model)) * roots[:, None]
    squares = sum((column[:, None] - column) ** 2 for column in places[rows].T)
    kernels = [np.outer(roots, roots) * np.exp(-squares / (2 * length**2)) for length in _LENGTHS]
    misses = []
    if found := _by_terms(free.T @ further[1:], residuals[1:] @ free):
        wider = np.hstack([matrix, further[:, found[0]]])
        misses.append(_miss_of_first(residuals, wider, found[1] * np.eye(len(rows))))
    if (covariance := _by_process(kernels, free, residuals[1:] @ free)) is not None:
        misses.append(_miss_of_first(residuals, matrix, covariance))
    return misses


def _miss_of_first(residuals: Floats, matrix: Floats, covariance: Floats) -> Miss:
    """From its best linear prediction by the other rows."""
    free = null_space(matrix.T)
    weights = free @ np.linalg.solve(free.T @ covariance @ free, free[0])
    if not weights[0] > 0:  # the row decides a term by itself
        return Miss(0.0, 0.0)
    size = abs(float(weights @ residuals)) / weights[0]
    return Miss(size, size * math.sqrt(weights[0]))


def _next_terms(model: Model) -> Indices:
    """The model's own, of which it may have used only some, and those a few degrees beyond."""
    steps = np.eye(len(model.space), dtype=int)
    highest, terms = [v.highest_degree for v in model.space.variables], model.terms[:_MOST_TERMS]
    for _ in range(_FURTHER):
        grown = np.vstack([terms, (terms[:, None] + steps).reshape(-1, len(steps))])
        terms = np.unique(grown[(grown <= np.minimum(highest, MAX_DEGREE)).all(axis=1)], axis=0)
        terms = terms[np.argsort(terms.sum(axis=1), kind="stable")[:_MOST_TERMS]]
    return terms


def _by_terms(columns: Floats, values: Floats) -> tuple[list[int], float] | None:
    """The columns that explain most of the values, by forward selection, and the variance that they leave."""
    total, chosen, found, best = values @ values, [], None, _EVIDENT
    least, price = (
        _SPANNED * np.abs(columns).max(),
        2 * math.log(columns.shape[1]) + 2,
    )  # of picking among so many
    for count in range(1, min(len(values) // 3, _MOST_ADDED) + 1):
        sizes = np.linalg.norm(columns, axis=0)
        if not (is_new := sizes > least).any():
            break
        chosen.append(j := int(np.argmax(np.abs(values @ columns) / np.where(is_new, sizes, np.inf))))
        unit = columns[:, j] / sizes[j]
        values, columns = values - unit * (unit @ values), columns - np.outer(unit, unit @ columns)
        left, freedom = max(values @ values, _SPANNED**2 * total), len(values) - count
        gain = freedom * math.log(total / left) - count * price
        if gain > best and left / freedom < _MOSTLY * total / len(values):
            found, best = (chosen.copy(), left / freedom), gain
    return found


def _by_process(kernels: list[Floats], free: Floats, values: Floats) -> Floats | None:
    """The covariance of all rows, if a process with one of these kernels explains most of the values."""
    fits = [_likeliest(free.T @ kernel[1:, 1:] @ free, values) for kernel in kernels]
    fit, kernel = max(zip(fits, kernels, strict=True), key=lambda pair: pair[0].gain)
    if fit.gain < _EVIDENT or fit.noise > _MOSTLY * np.mean(values**2):
        return None
    return fit.process * kernel + fit.noise * np.eye(len(kernel))


class _Variances(NamedTuple):
    process: float  # the factor on the kernel
    noise: float
    gain: float  # twice that in log-likelihood, over noise alone


def _likeliest(kernel: Floats, values: Floats) -> _Variances:
    sizes, directions = np.linalg.eigh(kernel)
    unit = max(float(sizes[-1]), 1e-4)  # less would magnify the rounding of the kernel's entries
    spreads = 1 + np.outer(_RATIOS, sizes.clip(0) / unit)
    noises = np.mean((values @ directions) ** 2 / spreads, axis=1)
    gains = len(values) * np.log(np.mean(values**2) / noises) - np.log(spreads).sum(axis=1)
    best = gains.argmax()
    return _Variances(noises[best] * _RATIOS[best] / unit, noises[best], gains[best])
