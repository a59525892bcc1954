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

import numpy as np
from scipy.linalg.blas import idamax

from polyquery._types import Floats
from polyquery.kernels.loading import is_loaded
from polyquery.kernels.passes import BLOCK_ROWS, map_threads
from polyquery.regression.linalg import dot

# Points times columns from which the compiled loop repays importing numba.
_WORTH_IMPORTING = 1 << 26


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
        is_compiled = is_loaded() or len(x) * self.columns >= _WORTH_IMPORTING
        horner = partial(self.horner, is_compiled=is_compiled)
        if len(x) <= BLOCK_ROWS:
            return horner(coefficients, x)
        values = np.empty(len(x))

        def fill(start: int) -> None:
            values[start : start + BLOCK_ROWS] = horner(coefficients, x[start : start + BLOCK_ROWS])

        list(map_threads(fill, range(0, len(x), BLOCK_ROWS), None))
        return values

    def horner(self, coefficients: Floats, x: Floats, is_compiled: bool) -> Floats:
        """As `evaluate`, on the calling thread. Compiled or not, it gives the same bits."""
        if is_compiled:
            return self._compiled_horner(coefficients, x)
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

    def _compiled_horner(self, coefficients: Floats, x: Floats) -> Floats:
        from polyquery.kernels import compiled

        values = np.empty(len(x))
        has_nan = compiled.horner(_packed(x), self.nodes, self.gains, _packed(coefficients), values)
        return self._repaired(values, coefficients, x) if has_nan else values

    def moments(self, weights: Floats, x: Floats, is_compiled: bool) -> tuple[Floats, float]:
        """`matrix(x).T @ weights` without the matrix, and the sum of the squares of the last one's terms."""
        sums = np.zeros(self.columns)
        if is_compiled:
            from polyquery.kernels import compiled

            return sums, compiled.moments(_packed(x), self.nodes, self.gains, _packed(weights), sums)
        terms, factor = weights.copy(), np.empty(len(x))
        with np.errstate(over="ignore", invalid="ignore"):  # as the compiled loop does
            sums[0] = terms.sum()
            for k in range(self.columns - 1):
                terms *= self._factor(k, x, factor)
                sums[k + 1] = terms.sum()
            return sums, dot(terms, terms)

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


def leja_basis(x: Floats, columns: int, scale: Floats | None = None) -> NewtonBasis:
    """The basis for rows at `x`, each multiplied by `scale`.

    It has fewer than `columns` polynomials only if `x` has that few distinct values.
    """
    column = np.ones(len(x)) if scale is None else scale / scale.max()
    nodes, gains = [x[x.argmin() if scale is None else idamax(column)]], []
    for _ in range(columns - 1):
        column *= x - nodes[-1]
        pivot = idamax(column)
        if column[pivot] == 0:
            break
        gains.append(math.ldexp(1.0, min(-round(math.log2(abs(column[pivot]))), 1023)))
        column *= gains[-1]
        nodes.append(x[pivot])
    return NewtonBasis(np.array(nodes), np.array(gains))


def _packed(array: Floats) -> Floats:
    return array if array.flags.c_contiguous and array.flags.aligned else array.copy()
