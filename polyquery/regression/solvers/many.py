"""Many small problems on one matrix, solved and certified together.

Arrays have a row for each problem. Least squares is a few matrix products. The other norms start from it,
and go on in a compiled kernel, whose answers count only as far as the dual bound here proves them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyquery._types import EPS, Floats, Mask
from polyquery.regression.norm import Norm
from polyquery.regression.solvers.certificate import TARGET_GAP, ULPS

_MAX_REFINEMENTS = 4
# Beyond this many columns the kernels' loops lose to BLAS. Beyond this p, Newton's method needs more care.
_MOST_COLUMNS, _HIGHEST_POWER = 48, 1e4
_WORTH_LOADING = 250  # problems, which take the ordinary solver as long as numba takes to load
_MOST_PRODUCTS = 1 << 23  # entries of the table from which each problem gets a Gram matrix of its own
_ILL_CONDITIONED = 1e6  # such a Gram matrix, from which a problem is better off with its own basis
_RIDGE = 1e-13  # keeps one that is singular from stopping the inversion of all
_ULPS_A_ROW = 1 / 8  # that a sum loses. Equal terms, whose roundings do not cancel, were seen to lose 1/15.


class Optima(NamedTuple):
    """The fields of an `Optimum`, for each problem. The loss is NaN where one was not solved."""

    coefficients: Floats
    loss: Floats
    lower: Floats
    rounding: Floats
    plain_loss: Floats  # without the tilt of a quantile

    @property
    def is_proved(self) -> Mask:
        return self.loss - self.lower <= TARGET_GAP * self.lower + self.rounding

    @property
    def gap(self) -> Floats:
        excess = np.maximum(self.loss - self.lower, 0) + self.rounding + ULPS * EPS * self.loss
        return np.where(self.loss <= self.rounding, 0.0, excess / self.lower)


def is_worthwhile(norm: Norm, columns: int, count: int) -> bool:
    """Whether so many problems are solved sooner here than one by one, with the time to load a kernel."""
    if norm.p == 2:
        return True
    if columns > _MOST_COLUMNS or _HIGHEST_POWER < norm.p < math.inf:
        return False
    return count >= _WORTH_LOADING


@dataclass(frozen=True, eq=False)
class SharedMatrix:
    """A matrix, and a whitening such that `matrix @ whitening` is orthonormal, or nearly so."""

    matrix: Floats
    whitening: Floats

    @cached_property
    def basis(self) -> Floats:
        return self.matrix @ self.whitening

    @cached_property
    def inverse_gram(self) -> Floats:
        """The inverse of the basis's Gram matrix, which rounding keeps from being the identity."""
        return np.linalg.inv(self.basis.T @ self.basis)

    @cached_property
    def lengths(self) -> Floats:
        """The length of each column of the matrix."""
        return np.linalg.norm(self.matrix, axis=0)

    @property
    def takes_factors(self) -> bool:
        """Whether problems may have weights of their own."""
        return len(self.matrix) * self.whitening.shape[1] ** 2 <= _MOST_PRODUCTS

    @cached_property
    def products(self) -> Floats:
        """The products of all pairs of basis columns. A row of weights times this table is a Gram matrix."""
        return (self.basis[:, :, None] * self.basis[:, None, :]).reshape(len(self.basis), -1)


class _Matrices:
    """For each problem, the shared matrix with its rows multiplied by that problem's factors, if any."""

    def __init__(self, shared: SharedMatrix, factors: Floats | None) -> None:
        self.shared, self.factors = shared, factors
        self.rows: Floats | int = len(shared.matrix)
        self.is_sound: Mask | bool = True
        if factors is None:
            self._lengths = shared.lengths
            return
        squares, size = factors**2, shared.basis.shape[1]
        grams = (squares @ shared.products).reshape(-1, size, size)
        traces = np.einsum("jkk->j", grams)
        grams += (_RIDGE * traces + (traces == 0))[:, None, None] * np.eye(size)
        self._inverses, self._lengths = np.linalg.inv(grams), np.sqrt(squares @ shared.matrix**2)
        self.rows = np.count_nonzero(factors, axis=1)
        conditions = traces / size * np.einsum("jkk->j", self._inverses)
        self.is_sound = (conditions > 0) & (conditions < _ILL_CONDITIONED)

    def residuals(self, b: Floats, coefficients: Floats) -> Floats:
        fitted = coefficients @ self.shared.matrix.T
        if self.factors is not None:
            fitted *= self.factors
        return np.subtract(b, fitted, out=fitted)

    def projected(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The coefficients of each vector's projection on its matrix, and the length of that."""
        if self.factors is None:
            moves = gradients = vectors @ self.shared.basis
        else:
            gradients = (vectors * self.factors) @ self.shared.basis
            moves = np.einsum("jkl,jl->jk", self._inverses, gradients)
        return moves @ self.shared.whitening.T, np.sqrt(np.einsum("jk,jk->j", moves, gradients))

    def rounding(self, coefficients: Floats, p: float) -> Floats:
        """The size of the rounding errors in the residuals, as `rounding_level` finds it for one problem."""
        sizes = np.einsum("...k,...k", np.abs(coefficients), self._lengths)
        return ULPS * EPS * self.rows ** (1 / p - 0.5) * sizes


def solve_many(
    shared: SharedMatrix, b: Floats, factors: Floats | None, norm: Norm, squares: Floats | None = None
) -> Optima:
    """For each row of b, minimise the loss of b - factors · (matrix @ c). The squares of b must not overflow.

    Factors are at most 1. Where one is 0, so must b be, and that row is no part of the problem.
    The caller may have the sum of the `squares` of each row of b at hand.
    """
    matrices = _Matrices(shared, factors)
    if norm.p == 2 and factors is None:
        return _projections(matrices, b, np.vecdot(b, b) if squares is None else squares)
    best = _least_squares(matrices, b)
    if norm.p != 2:
        best = _from_least_squares(matrices, b, best, norm)
    return best._replace(loss=np.where(matrices.is_sound, best.loss, np.nan))


def _projections(matrices: _Matrices, b: Floats, squares: Floats) -> Optima:
    """Least squares from one product. The loss is what the projection on the basis leaves of the squares.

    That subtraction loses digits, which count as rounding. Where it loses too many, residuals are formed.
    """
    shared = matrices.shared
    gradients = b @ shared.basis
    moves = gradients @ shared.inverse_gram
    coefficients, loss = (
        moves @ shared.whitening.T,
        np.sqrt(np.abs(squares - np.einsum("jk,jk->j", moves, gradients))),
    )
    cancelled = (ULPS + _ULPS_A_ROW * b.shape[1]) * EPS * squares / np.maximum(loss, np.finfo(float).tiny)
    best = Optima(coefficients, loss, loss.copy(), matrices.rounding(coefficients, 2) + cancelled, loss)
    if len(close := np.flatnonzero(~(cancelled <= TARGET_GAP / 2 * loss))) > len(b) // 2:
        return _least_squares(matrices, b, coefficients)
    if len(close):
        for field, exact in zip(best, _least_squares(matrices, b[close], coefficients[close]), strict=True):
            field[close] = exact
    return best


def _least_squares(matrices: _Matrices, b: Floats, start: Floats | None = None) -> Optima:
    """Least squares, refined against true residuals."""
    coefficients = matrices.projected(b)[0] if start is None else start
    for _ in range(_MAX_REFINEMENTS):
        residuals = matrices.residuals(b, coefficients)
        (moves, removable), squares = matrices.projected(residuals), np.vecdot(residuals, residuals)
        coefficients = coefficients + moves
        # By Pythagoras, best² = loss² - removable². The factor 2 covers the error of the whitening.
        loss, lower = np.sqrt(squares), np.sqrt(np.maximum(squares - 2 * removable**2, 0))
        best = Optima(coefficients, loss, lower, matrices.rounding(coefficients, 2), loss)
        if best.is_proved.all(where=matrices.is_sound):
            break
    return best


def _from_least_squares(matrices: _Matrices, b: Floats, squares: Optima, norm: Norm) -> Optima:
    is_exact, origins = squares.loss <= squares.rounding, squares.coefficients
    starts, typical = matrices.residuals(b, origins), np.zeros(len(b))
    if norm.p < 2:  # as in `solve_small`, least squares is no origin where outliers have dragged it away
        near, far = _ordered_sizes(starts), _ordered_sizes(b)
        is_dragged = (_medians(near, matrices.rows) > _medians(far, matrices.rows)) & ~is_exact
        origins = np.where(is_dragged[:, None], 0.0, origins)
        starts[is_dragged], near[is_dragged] = b[is_dragged], far[is_dragged]
        typical = _medians(near, np.count_nonzero(near, axis=1))
    starts[is_exact | np.logical_not(matrices.is_sound)] = 0
    moves, duals = _compiled_solutions(matrices.shared.basis, matrices.factors, starts, typical, norm)
    coefficients = origins + moves @ matrices.shared.whitening.T
    residuals, rounding = matrices.residuals(b, coefficients), matrices.rounding(coefficients, norm.p)
    loss = norms_of_rows(norm.magnitudes(residuals), norm.p)
    lower = _lower_bounds(matrices, norm, loss, residuals, duals)
    plain = norms_of_rows(np.abs(residuals), 1) if norm.tilt else loss
    rounding = np.where(is_exact, np.maximum(loss, rounding), rounding)
    return Optima(coefficients, loss, lower, rounding, plain)


def _compiled_solutions(
    basis: Floats, factors: Floats | None, b: Floats, typical: Floats, norm: Norm
) -> tuple[Floats, Floats]:
    """The coefficients and a dual vector for each row of b, whose `typical` size matters at p = 1."""
    given = np.ascontiguousarray(basis.T), np.ones((1, len(basis))) if factors is None else factors, b
    found = np.zeros((len(b), basis.shape[1])), np.zeros(b.shape)
    if norm.p in (1, math.inf):
        from polyquery.kernels.small_programs import solve_programs

        solve_programs(*given, typical, norm.tilt, norm.p == math.inf, *found)
    else:
        from polyquery.kernels.small_newton import solve_powers

        solve_powers(*given, norm.p, *found)
    return found


def _lower_bounds(matrices: _Matrices, norm: Norm, loss: Floats, residuals: Floats, duals: Floats) -> Floats:
    """What each dual vector proves, as in `lower_bound`, once it has been made orthogonal to its matrix."""
    duals = matrices.residuals(duals, matrices.projected(duals)[0])
    if norm.p == 1:
        sizes = np.maximum(duals.max(axis=1) / (1 + norm.tilt), duals.min(axis=1) / (norm.tilt - 1))
    else:
        sizes = norms_of_rows(np.abs(duals), 1 if norm.p == math.inf else norm.p / (norm.p - 1))
    distances = 2 * loss * matrices.rows ** max(0.5 - 1 / norm.p, 0) / (1 - abs(norm.tilt))
    bounds = (np.vecdot(duals, residuals) - matrices.projected(duals)[1] * distances) / sizes
    return np.where(bounds > 0, bounds, 0.0)


def norms_of_rows(sizes: Floats, p: float) -> Floats:
    """The p-norm of each row of numbers that are 0 or more."""
    if p in (1, math.inf):
        return sizes.sum(axis=1) if p == 1 else sizes.max(axis=1)
    peaks = sizes.max(axis=1)
    return peaks * ((sizes / np.where(peaks, peaks, 1)[:, None]) ** p).sum(axis=1) ** (1 / p)


def _ordered_sizes(values: Floats) -> Floats:
    sizes = np.abs(values)
    sizes.sort(axis=1)
    return sizes


def _medians(ordered: Floats, counts: Floats | int) -> Floats:
    """The median of the last `counts` entries of each sorted row."""
    rows, last = np.arange(len(ordered)), ordered.shape[1] - 1
    return (ordered[rows, last - np.maximum(counts - 1, 0) // 2] + ordered[rows, last - counts // 2]) / 2
