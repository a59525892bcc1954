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
def largest_product(left: Floats, right: Floats, sign: float) -> float:
    """That of sign · left · right, or 0. Sizes are ordered as their bits are, and integers vectorise."""
    top = np.int64(0)
    for i in range(len(left)):
        top = max(top, np.float64(sign * left[i] * right[i]).view(np.int64))
    return np.int64(top).view(np.float64)


@part
def largest(values: Floats) -> float:
    """The largest size."""
    top = np.int64(0)
    for i in range(len(values)):
        top = max(top, np.float64(abs(values[i])).view(np.int64))
    return np.int64(top).view(np.float64)


@part
def apply(basis: Floats, coefficients: Floats, out: Floats) -> None:
    """Set `out` to A @ coefficients."""
    first = coefficients[0]
    for i in range(len(out)):
        out[i] = first * basis[0, i]
    for k in range(1, len(basis)):
        coefficient = coefficients[k]
        for i in range(len(out)):
            out[i] += coefficient * basis[k, i]


@part
def adjoint(basis: Floats, vector: Floats, out: Floats) -> None:
    """Set the first entries of `out` to Aᵀ @ vector."""
    for k in range(len(basis)):
        total = 0.0
        for i in range(len(vector)):
            total += basis[k, i] * vector[i]
        out[k] = total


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
        for j in range(k + 1):
            entry = 0.0
            for i in range(basis.shape[1]):
                entry += basis[k, i] * basis[j, i]
            lower[k, j] = entry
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
def solve(lower: Floats, vector: Floats) -> None:
    """Replace the vector by (AᵀA)⁻¹ vector."""
    for k in range(len(vector)):
        vector[k] /= lower[k, k]
        for j in range(k + 1, len(vector)):
            vector[j] -= lower[j, k] * vector[k]
    for k in range(len(vector) - 1, -1, -1):
        vector[k] /= lower[k, k]
        for j in range(k):
            vector[j] -= lower[k, j] * vector[k]
