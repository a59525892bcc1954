"""A polynomial basis that is well conditioned on given points, however they lie.

The basis is Newton's, on Leja points picked from the data: N_0 = 1 and N_{k+1} = N_k (x - z_k) g_k, where
z_k is the point at which |N_k| is largest and the power of two g_k brings the next maximum back to 1. Its
matrix is the factor L of the Vandermonde matrix under Gaussian elimination with partial pivoting. Each
entry is a product of differences of the user's own x, so it is accurate to a few ulps a factor even at a
far outlier or inside a tight cluster, where three-term and Arnoldi recurrences lose all digits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dscal, idamax

from polyquery._types import Floats
from polyquery.kernels.loading import is_loaded
from polyquery.kernels.passes import BLOCK_ROWS, map_threads
from polyquery.regression.linalg import dot

# Points times columns from which the compiled loop repays importing numba.
_WORTH_IMPORTING = 1 << 26
_HANDFUL = 24  # of points, for which Python's own arithmetic is quicker than calls into NumPy
_FEW_POINTS = 128  # up to which NumPy's scalar loop is quicker than a call for each degree
_NONE = np.empty(0)


class Moments(NamedTuple):
    """Sums over rows, of which each has a weight."""

    sums: Floats  # `matrix(x).T @ weights`
    with_y: Floats  # the first of those, for the weights times y
    squares: float  # of the terms of the last sum


@dataclass(frozen=True, eq=False)
class NewtonBasis:
    """The polynomials N_0 to N_k. N_j is zero at `nodes[:j]` and has its largest size at `nodes[j]`."""

    nodes: Floats  # k + 1
    gains: Floats  # k

    @property
    def columns(self) -> int:
        return len(self.nodes)

    def head(self, columns: int) -> NewtonBasis:
        """The first `columns` polynomials."""
        return NewtonBasis(self.nodes[:columns], self.gains[: columns - 1])

    def matrix(self, x: Floats) -> Floats:
        """N_j(x[i]) in row i and column j."""
        values = np.empty((self.columns, len(x)))
        values[0] = 1
        np.subtract(x, self.nodes[:-1, None], out=values[1:])
        values[1:] *= self.gains[:, None]
        if len(x) <= _FEW_POINTS:
            return np.multiply.accumulate(values, out=values).T
        for k in range(2, self.columns):
            values[k] *= values[k - 1]
        return values.T

    def derivatives(self, x: Floats, order: int) -> Floats:
        """As `matrix`, for a derivative."""
        values, factors = self.matrix(x).T, (x - self.nodes[:-1, None]) * self.gains[:, None]
        for step in range(1, order + 1):
            lower, values = values * (step * np.append(self.gains, 0))[:, None], np.zeros_like(values)
            for k in range(self.columns - 1):
                values[k + 1] = values[k] * factors[k] + lower[k]
        return values.T

    def led_by(self, node: float, coefficients: Floats) -> tuple[NewtonBasis, Floats]:
        """The basis with this node first, and the same polynomials in it, by Horner's rule at the node."""
        last = self.columns - 1
        place = int(np.append(self.nodes[:last] == node, True).argmax())
        if not place:
            return self, coefficients
        gains, moved, lead = self.gains, coefficients.copy(), min(place, last - 1)
        for k in reversed(range(place)):
            moved[k] += (node - self.nodes[k]) * gains[k] * moved[k + 1]
            moved[k + 1] *= gains[k] / gains[lead]
        nodes = np.append(node, np.delete(self.nodes, place))
        return NewtonBasis(nodes, np.append(gains[lead], np.delete(gains, lead))), moved

    def evaluate(self, coefficients: Floats, x: Floats) -> Floats:
        """The polynomial with these coefficients at the points of a 1-D array."""
        if len(x) <= _HANDFUL:
            return self._one_by_one(coefficients, x)
        is_compiled = is_loaded() or len(x) * self.columns >= _WORTH_IMPORTING
        horner = partial(self.horner, is_compiled=is_compiled)
        if len(x) <= BLOCK_ROWS:
            return horner(coefficients, x)
        values = np.empty(len(x))

        def fill(start: int) -> None:
            values[start : start + BLOCK_ROWS] = horner(coefficients, x[start : start + BLOCK_ROWS])

        list(map_threads(fill, range(0, len(x), BLOCK_ROWS), None))
        return values

    def _one_by_one(self, coefficients: Floats, x: Floats) -> Floats:
        *lower, highest = coefficients.tolist()
        steps, values = list(zip(self.nodes.tolist(), self.gains.tolist(), lower, strict=False))[::-1], []
        for point in x.tolist():
            value = highest
            for node, gain, coefficient in steps:
                value = value * ((point - node) * gain) + coefficient
            values.append(value)
        return (
            self._repaired(np.array(values), coefficients, x) if math.isnan(sum(values)) else np.array(values)
        )

    def horner(self, coefficients: Floats, x: Floats, is_compiled: bool) -> Floats:
        """As `evaluate`, on the calling thread. Compiled or not, it gives the same bits."""
        if is_compiled:
            values, has_nan = self._compiled_horner(coefficients, x)
            return self._repaired(values, coefficients, x) if has_nan else values
        values, factor = np.full(len(x), coefficients[-1]), np.empty(len(x))
        with np.errstate(over="ignore", invalid="ignore"):  # as the compiled loop does
            for k in reversed(range(self.columns - 1)):
                values *= self._factor(k, x, factor)
                values += coefficients[k]
        return self._repaired(values, coefficients, x)

    def _factor(self, k: int, x: Floats, out: Floats) -> Floats:
        return np.multiply(np.subtract(x, self.nodes[k], out=out), self.gains[k], out=out)

    def _repaired(self, values: Floats, coefficients: Floats, x: Floats) -> Floats:
        """At a far outlier that is a node, Horner's rule can overflow before it meets the factor 0."""
        if np.isnan(values).any():
            again = np.isnan(values) & np.isin(x, self.nodes)
            nodes, index = np.unique(x[again], return_inverse=True)
            values[again] = (self.matrix(nodes) * coefficients).sum(axis=1)[index]
        return values

    def residual(self, coefficients: Floats, x: Floats, y: Floats, is_compiled: bool) -> Floats:
        """y less the polynomial's values."""
        if is_compiled:
            values, has_nan = self._compiled_horner(coefficients, x, y)
            if not has_nan:
                return values
        values = self.horner(coefficients, x, is_compiled)
        return np.subtract(y, values, out=values)

    def _compiled_horner(self, coefficients: Floats, x: Floats, y: Floats = _NONE) -> tuple[Floats, bool]:
        from polyquery.kernels import compiled

        values, x, y = np.empty(len(x)), _packed(x), _packed(y)
        return values, compiled.horner(x, self.nodes, self.gains, _packed(coefficients), y, values)

    def moments(
        self, weights: Floats, x: Floats, is_compiled: bool, y: Floats = _NONE, count: int = 0
    ) -> Moments:
        """Without forming the matrix. The first `count` are also taken with the weights times y."""
        sums, with_y = np.zeros(self.columns), np.zeros(count)
        if is_compiled:
            from polyquery.kernels import compiled

            x, weights, y = _packed(x), _packed(weights), _packed(y)
            return Moments(
                sums, with_y, compiled.moments(x, self.nodes, self.gains, weights, sums, y, with_y)
            )
        terms, factor = weights.copy(), np.empty(len(x))
        with np.errstate(over="ignore", invalid="ignore"):  # as the compiled loop does
            for k in range(self.columns):
                if k:
                    terms *= self._factor(k - 1, x, factor)
                sums[k] = terms.sum()
                if k < count:
                    with_y[k] = dot(terms, y)
            return Moments(sums, with_y, dot(terms, terms))

    def to_powers(self, coefficients: Floats, centre: float = 0.0, radius: float = 1.0) -> Floats:
        """The same polynomial in ascending powers of (x - centre) / radius. It may be several columns."""
        powers = np.zeros(coefficients.shape, dtype=np.longdouble)
        powers[0] = coefficients[-1]
        with np.errstate(over="ignore", invalid="ignore"):  # callers judge whether the result is of use
            for k in reversed(range(self.columns - 1)):
                shift = np.longdouble(centre) - self.nodes[k]
                powers = (np.roll(powers, 1, axis=0) * radius + powers * shift) * self.gains[k]
                powers[0] += coefficients[k]
            return powers.astype(np.float64)


def leja_basis(
    x: Floats, columns: int, scale: Floats | None = None, out: Floats | None = None
) -> NewtonBasis:
    """The basis for rows at `x`, each multiplied by `scale`. The rows of `out` get its polynomials' values.

    It has fewer than `columns` polynomials only if `x` has that few distinct values.
    """
    column = np.empty(len(x)) if out is None else out[0]
    column[:] = 1.0 if scale is None else scale / scale.max()
    nodes, gains = [x.item(x.argmin() if scale is None else idamax(column))], []
    for k in range(1, columns):
        column = np.multiply(column, x - nodes[-1], column if out is None else out[k])
        pivot = idamax(column)
        if (peak := abs(column.item(pivot))) == 0:
            break
        gains.append(gain := math.ldexp(1.0, min(-round(math.log2(peak)), 1023)))
        dscal(gain, column)
        nodes.append(x.item(pivot))
    return NewtonBasis(np.array(nodes), np.array(gains))


def _packed(array: Floats) -> Floats:
    return array if array.flags.c_contiguous and array.flags.aligned else array.copy()
