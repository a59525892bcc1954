"""Stiefel's exchange for ℓ∞, which is the dual simplex method. It is quick where the optimum is unique."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from polyquery._types import EPS, Floats, Indices

# With more columns, the many cheap steps of this method lose to the few costly ones of the interior-point
# one.
_MOST_COLUMNS = 160
_STEPS_PER_COLUMN = 40
# A multiplier this small marks an optimum that may not be unique, and a method that may stall.
_DEGENERATE = 1e-9


class Vertex(NamedTuple):
    """A fit whose residual is largest, and equal in size, on one row more than there are columns."""

    coefficients: Floats
    reference: Indices
    dual: Floats  # on the reference rows


def minimax_vertex(matrix: Floats, b: Floats, reference: Indices | None = None) -> Vertex | None:
    """The best fit, starting from a reference if one is given. None if another method should take over."""
    rows, columns = matrix.shape
    if columns > _MOST_COLUMNS or rows <= columns:
        return None
    reference = _first_reference(matrix, b) if reference is None else reference.copy()
    null = np.linalg.qr(matrix[reference], mode="complete")[0][:, -1]
    signs = np.where(null * np.sign(null @ b[reference]) < 0, -1.0, 1.0)
    steps_left = _STEPS_PER_COLUMN * (columns + 1)
    while steps_left > 0:  # each round starts from a fresh factorisation, which sheds the updates' errors
        system = np.column_stack([matrix[reference] * signs[:, None], np.ones(columns + 1)])
        factors, pivots, singular = lapack.dgetrf(system)
        if singular:
            return None
        inverse, unknowns = (
            lapack.dgetri(factors, pivots)[0],
            lapack.dgetrs(factors, pivots, signs * b[reference])[0],
        )
        steps = _exchange(matrix, b, reference, signs, inverse, unknowns)
        if steps == 0 and inverse[-1].min() > _DEGENERATE:
            return Vertex(unknowns[:-1], reference, signs * inverse[-1])
        steps_left -= steps if steps > 0 else steps_left
    return None


def _first_reference(matrix: Floats, b: Floats) -> Indices:
    order = np.arange(len(b))
    for row, pivot in enumerate(lapack.dgetrf(np.column_stack([matrix, b]))[1]):
        order[row], order[pivot] = order[pivot], order[row]
    return order[: matrix.shape[1] + 1]


def _exchange(
    matrix: Floats, b: Floats, reference: Indices, signs: Floats, inverse: Floats, unknowns: Floats
) -> int:
    """Swap the worst row into the reference, in place, a few dozen times.

    Return how often, or -1 if stuck.
    """
    slack = 16 * EPS * float(np.abs(b[reference]).max() + abs(unknowns[-1]))
    entering = np.ones(len(unknowns))
    for step in range(4 * len(unknowns)):
        residual = b - matrix @ unknowns[:-1]
        residual[reference] = 0
        worst = int(np.abs(residual).argmax())
        excess, sign = abs(residual[worst]) - unknowns[-1], np.sign(residual[worst])
        if excess <= slack + 1e-13 * unknowns[-1]:
            return step
        entering[:-1] = sign * matrix[worst]
        weights = entering @ inverse
        leaving = int(
            (weights / np.maximum(inverse[-1], EPS)).argmax()
        )  # the multiplier that reaches 0 first
        if not weights[leaving] > _DEGENERATE:
            return -1
        column = inverse[:, leaving] / weights[leaving]
        weights[leaving] -= 1
        inverse -= column[:, None] * weights
        unknowns += excess * column
        reference[leaving], signs[leaving] = worst, sign
    return step + 1
