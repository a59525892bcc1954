"""Polynomial regression as a `Problem`: a dense matrix for few rows, passes by moments for many."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg.blas import dtrsv

from polyquery._types import Floats
from polyquery.kernels.loading import is_worth_compiling
from polyquery.kernels.passes import BLOCK_ROWS, Chunk, Rows, join, ones
from polyquery.kernels.summaries import Extremes, Span, Top
from polyquery.regression.linalg import row_norms_squared
from polyquery.regression.newton_basis import NewtonBasis, leja_basis
from polyquery.regression.problem import Basis, Problem

# Up to this many rows and entries (128 MB), LAPACK on the matrix is as quick as passes are.
DENSE_ROWS, DENSE_ENTRIES = 1 << 15, 1 << 24

# How much larger a basis polynomial may be on a row than on the rows that it was built from.
# The Gram matrix loses this factor in accuracy, which refinement wins back.
_GROWTH = 64.0
# The quick test takes its mean square over a block, which lets a lone row reach 500 times.
_MEAN_SQUARE = 4.0
_CANDIDATES = 2048
_MAX_ROUNDS = 50


class SweptPolynomials(Basis):
    """A Newton basis of d polynomials whose products cost O(d) a row and form no matrix.

    A product of two of them lies in `lift`, a Newton basis of 2d - 1. The moments of `lift` give a
    quadrature rule on its nodes that is exact for those products, and so the whole Gram matrix.
    """

    def __init__(self, base: NewtonBasis, lift: NewtonBasis, is_compiled: bool = True) -> None:
        self.base, self.lift, self.is_compiled = base, lift, is_compiled
        self._base_at_nodes = base.matrix(lift.nodes)
        self._lift_at_nodes = lift.matrix(lift.nodes)

    @property
    def columns(self) -> int:
        return self.base.columns

    def matrix(self, x: Floats) -> Floats:
        return self.base.matrix(x)

    def apply(self, x: Floats, coefficients: Floats) -> Floats:
        return self.base.horner(coefficients, x, self.is_compiled)

    def residual(self, x: Floats, y: Floats, coefficients: Floats) -> Floats:
        return self.base.residual(coefficients, x, y, self.is_compiled)

    def adjoint(self, x: Floats, vector: Floats) -> Floats:
        return self.base.moments(vector, x, self.is_compiled).sums

    def moments(self, x: Floats, weights: Floats) -> Floats:
        return self.lift.moments(weights, x, self.is_compiled).sums

    def gram(self, moments: Floats) -> Floats:
        rule = dtrsv(self._lift_at_nodes, moments, lower=True, trans=True)
        return (self._base_at_nodes.T * rule) @ self._base_at_nodes

    def quadratic(self, root: Floats) -> Callable[[Floats], Floats]:
        values = row_norms_squared(self._base_at_nodes @ root)
        coefficients = dtrsv(self._lift_at_nodes, values, lower=True)
        return partial(self.lift.horner, coefficients, is_compiled=self.is_compiled)


def is_small(rows: int, columns: int) -> bool:
    """Whether a problem of this shape is solved on its matrix, without numba."""
    return rows <= DENSE_ROWS and rows * columns <= DENSE_ENTRIES


def polynomial_problem(
    rows: Rows, columns: int, is_least_squares: bool = False
) -> tuple[NewtonBasis, Problem]:
    """The problem of fitting `columns` coefficients to the rows, and the basis that they refer to.

    The basis has fewer columns only if x has that few distinct values.
    """
    if is_small(rows.size, columns):
        chunk = rows.collect()
        base = leja_basis(chunk.x, columns, chunk.scale)
        matrix = base.matrix(chunk.x)
        if chunk.scale is None:
            return base, Problem.explicit(matrix, chunk.y)
        return base, Problem.explicit(matrix * chunk.scale[:, None], chunk.y * chunk.scale)
    return swept_problem(rows, columns, is_least_squares)


def swept_problem(rows: Rows, columns: int, is_least_squares: bool = False) -> tuple[NewtonBasis, Problem]:
    """Build the basis on witnesses: a few rows such that a polynomial which is small on them is small on all.

    Start from a thinned copy, and add rows at which the polynomial that vanishes on the nodes is large. The
    pass that makes the normal equations also tells whether there are any such rows.
    """
    lifted, count = 2 * columns - 1, max(_CANDIDATES, 8 * columns)
    witnesses, is_compiled = (
        _landmarks(rows, count),
        is_worth_compiling(rows.size * columns, is_least_squares),
    )
    nodal, base = _bases(witnesses, columns)
    known = None
    if nodal.columns > lifted:
        kernel = partial(_checked_normal_equations, nodal=nodal, base=base, is_compiled=is_compiled)
        growth, moments, right = rows.sweep(kernel)
        known = (moments[:-1], right) if growth.high <= _MEAN_SQUARE else None
    for round_ in range(0 if known else _MAX_ROUNDS):
        missed = rows.sweep(partial(_missed, nodal, lifted, count // 4, round_, is_compiled))
        if missed.rows.size == 0:
            break
        witnesses = join([witnesses, missed.rows])
        nodal, base = _bases(witnesses, columns)
    return base, Problem(SweptPolynomials(base, nodal.head(lifted), is_compiled), rows, witnesses, known)


def _bases(witnesses: Chunk, columns: int) -> tuple[NewtonBasis, NewtonBasis]:
    """The basis for products, extended by the polynomial that vanishes on its nodes, and the plain basis."""
    if witnesses.scale is None:
        nodal = leja_basis(witnesses.x, 2 * columns)
        return nodal, nodal.head(columns)
    return leja_basis(witnesses.x, 2 * columns, witnesses.scale**2), leja_basis(
        witnesses.x, columns, witnesses.scale
    )


def _checked_normal_equations(
    chunk: Chunk, nodal: NewtonBasis, base: NewtonBasis, is_compiled: bool
) -> tuple[Span, Floats, Floats]:
    if chunk.scale is None:  # the one basis is the head of the other, so one loop serves both
        moments, right, growth = nodal.moments(ones(chunk.size), chunk.x, is_compiled, chunk.y, base.columns)
    else:
        moments, _, growth = nodal.moments(squares := chunk.scale**2, chunk.x, is_compiled)
        right = base.moments(chunk.y * squares, chunk.x, is_compiled).sums
    if not growth < math.inf:
        return Span(0, math.inf), np.zeros_like(moments), np.zeros_like(right)
    return Span(0, growth / BLOCK_ROWS), moments, right


def _landmarks(rows: Rows, count: int) -> Chunk:
    """About this many rows at even steps, and the most extreme ones."""

    def found_in(chunk: Chunk) -> tuple[list[Chunk], Extremes]:
        return [chunk.take(np.arange(-chunk.start % stride, chunk.size, stride))], Extremes.of(*chunk[:3])

    if rows.landmarks is not None and rows.landmarks.size >= count:
        return rows.landmarks
    stride = max(rows.size // count, 1)
    thinned, extremes = rows.sweep(found_in)
    return join([*thinned, extremes.chunk(None if thinned[0].scale is None else 1.0)])


def _missed(basis: NewtonBasis, columns: int, limit: int, seed: int, is_compiled: bool, chunk: Chunk) -> Top:
    if basis.columns <= columns:  # the witnesses ran out of distinct x, so any other x is news
        return Top.violators(chunk, 1.0 * np.isin(chunk.x, basis.nodes, invert=True), limit, seed)
    growth = basis.horner(np.eye(1, columns + 1, columns)[0], chunk.x, is_compiled)
    np.abs(growth, out=growth)
    if chunk.scale is not None:
        growth *= chunk.scale**2
    found = np.flatnonzero(~(growth <= _GROWTH))
    excess = np.log(np.fmin(growth[found], np.finfo(float).max))
    return Top.violators(chunk.take(found)._replace(start=chunk.start), excess, limit, seed)
