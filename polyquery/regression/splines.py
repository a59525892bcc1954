"""Spline regression as a `Problem`. A pass sums powers on each piece, and so needs no sorted rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import cholesky_banded

from polyquery._types import Floats, Indices
from polyquery.kernels.passes import Chunk, Rows
from polyquery.regression.features import computed_problem
from polyquery.regression.linalg import BandedGram, Gram
from polyquery.regression.polynomial import DENSE_ROWS
from polyquery.regression.problem import Basis, Problem
from polyquery.regression.spline_basis import SplineBasis, horner

_QR_WORK = 3e7  # rows times columns², up to which a QR of the whole matrix takes milliseconds
# Sums of powers give the Gram matrix to rounding, relative to the sums of their terms' sizes. With an
# eigenvalue below this on that scale, too few digits would be left for the proof of the gap.
_LEAST_EIGENVALUE = 1e-10


@dataclass(frozen=True, eq=False)
class Splines(Basis):
    """B-splines times `gains`, whose products cost O(degree) a row and form no matrix."""

    basis: SplineBasis
    breaks: Floats  # in x, which decides the piece: two x may have the same argument
    argument: Callable[[Floats], Floats] | None = None  # from x to u, unless they are the same
    is_compiled: bool = False
    gains: Floats | float = 1.0

    @property
    def columns(self) -> int:
        return self.basis.columns

    def located(self, x: Floats) -> tuple[Floats, Indices]:
        """The argument and the piece of each x."""
        u = x if self.argument is None else self.argument(x)
        if not self.is_compiled or not len(self.breaks):
            return u, np.searchsorted(self.breaks, x, side="right")
        from polyquery.kernels import piecewise

        pieces = np.empty(len(x), np.intp)
        piecewise.locate(np.ascontiguousarray(x), self.breaks, *self._cells, pieces)
        return np.ascontiguousarray(u), pieces

    @cached_property
    def _cells(self) -> tuple[float, Indices]:
        from polyquery.kernels import piecewise

        return piecewise.cells_of(self.breaks)

    def matrix(self, x: Floats) -> Floats:
        return self.basis.matrix(*self.located(x)) * self.gains

    def apply(self, x: Floats, coefficients: Floats) -> Floats:
        own = (coefficients * self.gains)[self.basis.active]
        return self.values(np.einsum("pjk,pj->pk", self.basis.local, own), x)

    def values(self, table: Floats, x: Floats) -> Floats:
        """Those of the polynomials in t that are the rows of `table`."""
        (u, pieces), basis = self.located(x), self.basis
        if not self.is_compiled:
            return horner(table, pieces, basis.local_points(u, pieces))
        from polyquery.kernels import piecewise

        values = np.empty(len(x))
        piecewise.horner(u, pieces, basis.centres, basis.radii, np.ascontiguousarray(table), values)
        return values

    def power_sums(self, u: Floats, pieces: Indices, weights: Floats, degree: int) -> Floats:
        """For each piece, the weighted sums of the powers of t up to this one."""
        basis, sums = self.basis, np.zeros((self.basis.count, degree + 1))
        if self.is_compiled:
            from polyquery.kernels import piecewise

            weights = np.ascontiguousarray(weights)
            piecewise.moments(np.ascontiguousarray(u), pieces, basis.centres, basis.radii, weights, sums)
            return sums
        t = basis.local_points(u, pieces)
        for k in range(degree + 1):
            sums[:, k], weights = np.bincount(pieces, weights, basis.count), weights * t
        return sums

    def adjoint(self, x: Floats, vector: Floats) -> Floats:
        return self.gathered(self.power_sums(*self.located(x), vector, self.basis.degree))

    def gathered(self, sums: Floats) -> Floats:
        """Bᵀ @ vector, from the vector's `power_sums`."""
        parts = np.einsum("pjk,pk->pj", self.basis.local, sums)
        return np.bincount(self.basis.active.ravel(), parts.ravel()) * self.gains

    def moments(self, x: Floats, weights: Floats) -> Floats:
        return self.power_sums(*self.located(x), weights, 2 * self.basis.degree)

    def gram(self, moments: Floats) -> Floats:
        gram, active = np.zeros((self.columns, self.columns)), self.basis.active
        np.add.at(gram, (active[:, :, None], active[:, None, :]), self._blocks(moments))
        return gram

    def factored(self, moments: Floats) -> Gram:
        return BandedGram.of_bands(self.gram(moments), upper_bands(self.basis, self._blocks(moments)))

    def _blocks(self, moments: Floats) -> Floats:
        gains = np.broadcast_to(self.gains, self.columns)[self.basis.active]
        return gram_blocks(self.basis.local * gains[:, :, None], moments)

    def quadratic(self, root: Floats) -> Callable[[Floats], Floats]:
        basis, d = self.basis, self.basis.degree
        in_powers = basis.local.mT @ (root.T * self.gains).T[basis.active]
        products, table = in_powers @ in_powers.mT, np.zeros((basis.count, 2 * d + 1))
        for k in range(d + 1):
            table[:, k : k + d + 1] += products[:, k]
        return partial(self.values, table)


def gram_blocks(local: Floats, moments: Floats) -> Floats:
    """Each piece's part of the Gram matrix, among its own B-splines."""
    powers = np.arange(local.shape[2])
    return local @ moments[:, powers[:, None] + powers] @ local.mT


def upper_bands(basis: SplineBasis, blocks: Floats) -> Floats:
    """The sum of such blocks, as LAPACK stores a symmetric band matrix."""
    bands, (i, j) = np.zeros((basis.degree + 1, basis.columns)), np.triu_indices(basis.degree + 1)
    np.add.at(bands, (basis.degree + i - j, basis.active[:, j]), blocks[:, i, j])
    return bands


def spline_problem(rows: Rows, splines: Splines) -> tuple[Any, Problem]:
    """Return (back, problem): the problem's columns are the B-splines times the matrix `back`.

    They are fewer if the rows cannot tell those apart. Rows that only just can are factored by QR.
    """
    if rows.size * splines.columns**2 > _QR_WORK:
        splines = replace(splines, is_compiled=rows.size > DENSE_ROWS)
        moments, right = rows.sweep(partial(_normal_sums, splines=splines))
        if (gains := _gains(splines.basis, moments)) is not None:
            from scipy.sparse import diags_array

            splines = replace(splines, gains=gains)
            return diags_array(gains), Problem(splines, rows, known=(moments, splines.gathered(right)))
    return computed_problem(rows, splines.matrix, splines.columns)


def _normal_sums(chunk: Chunk, splines: Splines) -> tuple[Floats, Floats]:
    squares = np.ones(chunk.size) if chunk.scale is None else chunk.scale**2
    right, degree = chunk.y if chunk.scale is None else chunk.y * squares, splines.basis.degree
    located = splines.located(chunk.x)
    return splines.power_sums(*located, squares, 2 * degree), splines.power_sums(*located, right, degree)


def _gains(basis: SplineBasis, moments: Floats) -> Floats | None:
    """Powers of two that give the columns about one length. None if the sums are too inexact to solve by."""
    sizes = np.abs(basis.local).sum(axis=2) ** 2 * moments[:, :1]
    bands = upper_bands(basis, gram_blocks(basis.local, moments))
    shifted = bands.copy()
    shifted[-1] -= _LEAST_EIGENVALUE * np.bincount(basis.active.ravel(), sizes.ravel())
    try:
        cholesky_banded(shifted)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return np.exp2(-np.round(np.log2(bands[-1] / bands[-1].max()) / 2))
