"""Dense factorisations that cope with singular matrices."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack, qr

from polyquery._types import EPS, Floats, Indices

# A pivot that has shrunk to this part of its entry has some five digits left.
_TRUSTED_PIVOT = 1e-11
# If the pivots fall this low before they reach rounding level, there is no telling where the rank is.
_CLEAR_PIVOT = 1e-6
_PIECE = 8192


def dot(left: Floats, right: Floats) -> float:
    """An inner product in pieces too short for BLAS to start threads, which would fight those of a pass."""
    if 0 < len(left) <= _PIECE:
        return blas.ddot(left, right)
    starts = range(0, len(left), _PIECE)
    return float(sum(blas.ddot(left[i : i + _PIECE], right[i : i + _PIECE]) for i in starts))


@dataclass(frozen=True, eq=False)
class Gram:
    """A positive semi-definite matrix G = factorᵀ factor, with an upper triangular factor."""

    matrix: Floats
    factor: Floats

    @staticmethod
    def of(matrix: Floats) -> Gram:
        """A matrix that is singular to rounding gets a ridge, which shortens steps along flat directions."""
        factor, failed = lapack.dpotrf(matrix)
        ridge = (EPS * float(np.abs(matrix).max()) or 1.0) if failed else 0.0
        while failed and math.isfinite(ridge):
            ridge *= 8
            factor, failed = lapack.dpotrf(matrix + ridge * np.eye(len(matrix)))
        return Gram(matrix, factor)

    @staticmethod
    def of_rows(rows: Floats) -> Gram:
        """G = rowsᵀ rows. Where Cholesky's pivots are mostly rounding, QR takes over."""
        matrix = rows.T @ rows
        factor, failed = lapack.dpotrf(matrix)
        if failed or (factor.diagonal() ** 2 < _TRUSTED_PIVOT * matrix.diagonal()).any():
            factor = triangle_of(rows)
        return Gram(matrix, factor) if factor.diagonal().all() else Gram.of(matrix)

    @property
    def root(self) -> Floats:
        """The inverse of the factor: G⁻¹ = root @ root.T."""
        return lapack.dtrtri(self.factor)[0]

    def solve(self, vector: Floats) -> Floats:
        """G⁻¹ vector."""
        return lapack.dpotrs(self.factor, vector)[0]

    def length(self, vector: Floats) -> float:
        """The square root of vectorᵀ G⁻¹ vector."""
        return float(blas.dnrm2(blas.dtrsv(self.factor, vector, trans=1)))


@dataclass(frozen=True, eq=False)
class BandedGram(Gram):
    """One that is 0 away from its diagonal. Its `factor` has only the bands, as LAPACK stores them."""

    @staticmethod
    def of_bands(matrix: Floats, bands: Floats) -> Gram:
        """`bands` are the upper ones of the matrix."""
        factor, failed = lapack.dpbtrf(bands)
        return Gram.of(matrix) if failed else BandedGram(matrix, factor)

    @property
    def root(self) -> Floats:
        return lapack.dtbtrs(self.factor, np.eye(len(self.matrix), order="F"), overwrite_b=True)[0]

    def solve(self, vector: Floats) -> Floats:
        return lapack.dpbtrs(self.factor, vector)[0]

    def length(self, vector: Floats) -> float:
        return float(blas.dnrm2(lapack.dtbtrs(self.factor, vector, trans="T")[0]))


def orthonormalise(matrix: Floats) -> tuple[Floats, Floats]:
    """Return (basis, back): `basis = matrix @ back` has orthonormal columns that span those of `matrix`.

    Columns are compared at equal size, so units do not matter. One that differs from a combination of the
    others by rounding alone is left out.
    """
    triangle, order, sizes, rank = _pivoted(matrix)
    back = np.zeros((matrix.shape[1], rank))
    # Entries that are only rounding would fill the zeros of a block matrix, which a sample then mistakes for
    # data.
    triangle[np.abs(triangle) < 2 * EPS * np.abs(triangle).max(axis=0)] = 0
    if rank:
        back[order[:rank]] = lapack.dtrtri(triangle[:rank, :rank])[0] / sizes[order[:rank], None]
    return (back.T @ matrix.T).T, back


def has_clear_rank(matrix: Floats) -> bool:
    """Whether the columns that `orthonormalise` leaves out are plainly dependent, and not just nearly so."""
    triangle, _, _, rank = _pivoted(matrix)
    if rank and abs(triangle[rank - 1, rank - 1]) < _CLEAR_PIVOT * abs(triangle[0, 0]):
        return False
    lengths = np.abs(matrix).max(axis=1, keepdims=True)
    return _pivoted(matrix / np.where(lengths > 0, lengths, 1))[3] <= rank  # a huge row can hide the others


def _pivoted(matrix: Floats) -> tuple[Floats, Indices, Floats, int]:
    """The triangle of a pivoted QR, its order of columns, the sizes they were divided by, and the rank."""
    rows, columns = matrix.shape
    sizes = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
    sizes[sizes == 0] = 1
    # Pivoting on the small triangle gives the same ranks as on the matrix, from a faster factorisation.
    triangle = qr(matrix / sizes, mode="raw", overwrite_a=True, check_finite=False)[1]
    triangle, order = qr(triangle, mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(np.diag(triangle))
    return triangle, order, sizes, int(np.sum(pivots > pivots[0] * EPS * 4 * max(columns, math.sqrt(rows))))


def rms(values: Floats, weights: Floats | None = None) -> float:
    """The root mean square, scaled so that no square overflows."""
    size = float(np.abs(values).max()) or 1.0
    return size * float(np.sqrt(np.average((values / size) ** 2, weights=weights)))


def row_norms_squared(matrix: Floats) -> Floats:
    """The squared length of each row."""
    return np.einsum("ij,ij->i", matrix, matrix)


def triangle_of(matrix: Floats) -> Floats:
    """The factor R of the matrix's QR."""
    return qr(matrix, mode="raw", check_finite=False)[1]
