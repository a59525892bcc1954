"""Linear algebra for the compiled solvers of small problems. Importing this module imports numba.

A call into BLAS costs more than these loops do on some hundred rows. A matrix is held transposed, as `basis`
with a row for each term, so that every inner loop runs along the rows of the data.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from polyquery._types import Floats

TABLE = numba.types.Array(numba.float64, 2, "C", readonly=True)
OUT_TABLE = numba.float64[:, ::1]
SUMS = {"reassoc", "contract"}  # a sum vectorises only if it may be reordered

_TRUSTED_PIVOT = 1e-11  # as in `Gram.of_rows`

# A part of a kernel. It is cached with the kernels that call it.
part: Callable[[Callable[..., Any]], Any] = numba.njit(
    fastmath=SUMS, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
)


@part
def own_rows(basis: Floats, factors: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The basis times the factors, and the values, in the rows whose factor is not 0."""
    count = 0
    for i in range(len(factors)):
        count += factors[i] != 0
    own, b, row = np.empty((len(basis), count)), np.empty(count), 0
    for i in range(len(factors)):
        if factors[i] != 0:
            for k in range(len(basis)):
                own[k, row] = basis[k, i] * factors[i]
            b[row] = values[i]
            row += 1
    return own, b


@part
def spread(own: Floats, factors: Floats, out: Floats) -> None:
    """Put values for the `own_rows` in their places among all rows."""
    row = 0
    for i in range(len(factors)):
        if factors[i] != 0:
            out[i] = own[row]
            row += 1


@part
def fill(out: Floats, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@part
def add(out: Floats, factor: float, vector: Floats) -> None:
    for i in range(len(out)):
        out[i] += factor * vector[i]


@part
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@part
def ranked(value: float) -> np.int64:
    """Numbers above 0 are ordered as their bits are, and a maximum of integers vectorises."""
    return np.float64(value).view(np.int64)


@part
def unranked(rank: np.int64) -> float:
    return np.int64(rank).view(np.float64)


@part
def largest(values: Floats) -> float:
    """The largest size."""
    top = ranked(0.0)
    for i in range(len(values)):
        top = max(top, ranked(abs(values[i])))
    return unranked(top)


@part
def apply(basis: Floats, coefficients: Floats, out: Floats) -> None:
    """Set `out` to A @ coefficients. The terms are taken in threes, which saves loads and stores."""
    last = len(basis) - 1
    for k in range(0, len(basis), 3):
        k1, k2 = min(k + 1, last), min(k + 2, last)
        c0, c1, c2 = coefficients[k], coefficients[k1] * (k < k1), coefficients[k2] * (k1 < k2)
        for i in range(len(out)):
            out[i] = (out[i] if k else 0.0) + c0 * basis[k, i] + c1 * basis[k1, i] + c2 * basis[k2, i]


@part
def adjoint(basis: Floats, vector: Floats, out: Floats, terms: int) -> None:
    """Set the first entries of `out` to those of Aᵀ @ vector, for so many terms. These too go in threes."""
    for k in range(0, terms, 3):
        k1, k2 = min(k + 1, terms - 1), min(k + 2, terms - 1)
        s0 = s1 = s2 = 0.0
        for i in range(len(vector)):
            s0, s1, s2 = (
                s0 + basis[k, i] * vector[i],
                s1 + basis[k1, i] * vector[i],
                s2 + basis[k2, i] * vector[i],
            )
        out[k], out[k1], out[k2] = s0, s1, s2


@part
def weigh(basis: Floats, roots: Floats, out: Floats) -> None:
    """Set the first rows and columns of `out` to the basis times the roots."""
    for k in range(len(basis)):
        for i in range(len(roots)):
            out[k, i] = basis[k, i] * roots[i]


@part
def factorise(basis: Floats, lower: Floats) -> None:
    """Set `lower` to Cholesky's factor of AᵀA. Where its pivots are mostly rounding, the basis is spoilt."""
    for k in range(len(basis)):
        adjoint(basis, basis[k], lower[k], k + 1)
    for k in range(len(basis)):
        for j in range(k + 1):
            rest = lower[k, j]
            for i in range(j):
                rest -= lower[k, i] * lower[j, i]
            if j == k and not rest > _TRUSTED_PIVOT * lower[k, k]:
                _orthogonalise(basis, lower)
                return
            lower[k, j] = math.sqrt(rest) if j == k else rest / lower[j, j]


@part
def _orthogonalise(basis: Floats, lower: Floats) -> None:
    """The same factor by modified Gram-Schmidt, which does not square the condition number."""
    for j in range(len(basis)):
        lower[j, j] = math.sqrt(dot(basis[j], basis[j]))
        for k in range(j + 1, len(basis)):
            lower[k, j] = dot(basis[k], basis[j]) / lower[j, j]
            add(basis[k], -lower[k, j] / lower[j, j], basis[j])


@part
def project(basis: Floats, lower: Floats, vector: Floats, move: Floats) -> None:
    """Solve (lower @ lowerᵀ) move = Aᵀ vector, and replace the vector by A @ move.

    Where there are more unknowns than terms, `move` brings the rest of the right side.
    """
    adjoint(basis, vector, move, len(basis))
    for k in range(len(move)):
        move[k] /= lower[k, k]
        for j in range(k + 1, len(move)):
            move[j] -= lower[j, k] * move[k]
    for k in range(len(move) - 1, -1, -1):
        move[k] /= lower[k, k]
        for j in range(k):
            move[j] -= lower[k, j] * move[k]
    apply(basis, move, vector)
