"""The linear programs of p = 1 and p = ∞, for many small problems in one call. This imports numba.

It is the method of `regression/solvers/interior.py`, step for step and with the same letters. So where the
optimum is not unique, both reach the same point inside the set of optima. Ties, which stall a simplex method,
cost it nothing. The slacks v and the multipliers a hold n entries for a positive residual, then n more.
"""

import math

import numba
import numpy as np

from polyquery._types import EPS, Floats
from polyquery.kernels import small
from polyquery.kernels.compiled import IN, kernel
from polyquery.kernels.small import OUT_TABLE, SUMS, TABLE, part

TO_BOUNDARY = 0.995
STIFF = 1e4  # a ratio a/v, in units of the level, from which steps are refined
ACCURACY = 1e-10  # the closing full step squares this relative accuracy, so it ends at rounding level
_MAX_ITERATIONS = 60


@part
def _reach(inverses: Floats, moves: Floats) -> float:
    """How much of a step keeps the values positive that have these inverses."""
    return TO_BOUNDARY / max(small.largest_product(inverses, moves, -1.0), TO_BOUNDARY)


@part
def _invert(values: Floats, out: Floats) -> None:
    for i in range(len(values)):
        out[i] = 1 / values[i]


@part
def _predictor(a: Floats, v: Floats, change: Floats) -> float:
    """Set the change that would bring every product a·v to 0. Return their mean."""
    total = 0.0
    for i in range(len(a)):
        change[i] = -a[i] * v[i]
        total -= change[i]
    return total / len(a)


@part
def _corrector(a: Floats, v: Floats, da: Floats, dv: Floats, along: float, by: float, change: Floats) -> None:
    """Mehrotra's change, from the predictor's step, which can go so far `along` da and `by` dv."""
    now = predicted = 0.0
    for i in range(len(a)):
        now -= change[i]
        predicted += (v[i] + by * dv[i]) * (a[i] + along * da[i])
    centre = now / len(a) * (predicted / now) ** 3
    for i in range(len(a)):
        change[i] += centre - dv[i] * da[i]


@part
def _quantile(basis: Floats, b: Floats, tilt: float, typical: float) -> tuple[Floats, Floats, Floats]:
    """The coefficients close to the optimum, their closing step, and the multipliers."""
    terms, n = basis.shape
    c, move, lower = np.empty(terms), np.empty(terms), np.empty((terms, terms))
    a, v, da, dv = np.empty(2 * n), np.empty(2 * n), np.empty(2 * n), np.empty(2 * n)
    over_a, over_v, change, rows = np.empty(2 * n), np.empty(2 * n), np.empty(2 * n), np.empty((terms, n))
    weights, drift, target, work = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    small.fill(c, 0.0)
    size = 0.0
    for i in range(n):
        size += abs(b[i]) / n
    for i in range(n):
        a[i], a[n + i], v[i], v[n + i] = 1 + tilt, 1 - tilt, max(b[i], 0.0) + size, max(-b[i], 0.0) + size
    for iteration in range(_MAX_ITERATIONS):
        _invert(a, over_a)
        _invert(v, over_v)
        for i in range(n):
            weights[i] = 1 / (v[i] * over_a[i] + v[n + i] * over_a[n + i])
            work[i] = math.sqrt(weights[i])
        small.weigh(basis, work, rows)
        small.factorise(rows, lower)
        small.apply(basis, c, drift)
        # The products are judged beside the median slack, which a count finds without a sort.
        least = (_predictor(a, v, change) - EPS * (typical + small.largest(c) / math.sqrt(n))) / ACCURACY
        below = 0
        for i in range(n):
            drift[i] = b[i] - drift[i] - (v[i] - v[n + i])
            below += v[i] + v[n + i] < least
        for is_corrector in (False, True):
            for i in range(n):
                target[i] = drift[i] - (change[i] * over_a[i] - change[n + i] * over_a[n + i])
            for i in range(n):
                work[i] = 1 + tilt - a[i] + weights[i] * target[i]
            small.adjoint(basis, work, move)
            small.solve(lower, move)
            small.apply(basis, move, work)
            for i in range(n):
                da[n + i] = weights[i] * (target[i] - work[i])
                da[i] = -da[n + i]
            for i in range(2 * n):
                dv[i] = (change[i] - v[i] * da[i]) * over_a[i]
            if below <= n // 2 or iteration == _MAX_ITERATIONS - 1:
                return c, move, a
            along, by = _reach(over_a, da), _reach(over_v, dv)
            if not is_corrector:
                _corrector(a, v, da, dv, along, by, change)
        small.add(c, by, move)
        small.add(v, by, dv)
        small.add(a, along, da)
    return c, move, a


@part
def _minimax(basis: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """As `_quantile`. The level is one more unknown, after the coefficients."""
    terms, n = basis.shape
    c, move, more = np.empty(terms + 1), np.empty(terms + 1), np.empty(terms + 1)
    a, v, da, dv = np.empty(2 * n), np.empty(2 * n), np.empty(2 * n), np.empty(2 * n)
    over_a, over_v, change, ratio = np.empty(2 * n), np.empty(2 * n), np.empty(2 * n), np.empty(2 * n)
    lower, rows, work = np.empty((terms + 1, terms + 1)), np.empty((terms + 1, n + 1)), np.empty(n)
    small.fill(c, 0.0)
    small.fill(a, 0.5 / n)
    c[terms] = 1.5
    for i in range(n):
        v[i], v[n + i] = 1.5 - b[i], 1.5 + b[i]
    for iteration in range(_MAX_ITERATIONS):
        _invert(a, over_a)
        _invert(v, over_v)
        for i in range(2 * n):
            ratio[i] = a[i] * over_v[i]
        corner = 0.0
        for i in range(n):
            work[i] = math.sqrt(ratio[i] + ratio[n + i])
            rows[terms, i] = (ratio[i] - ratio[n + i]) / work[i]
            corner += ratio[i] * ratio[n + i] / (ratio[i] + ratio[n + i])
        small.weigh(basis, work, rows)
        for k in range(terms):
            rows[k, n] = 0.0
        rows[terms, n] = 2 * math.sqrt(corner)
        small.factorise(rows, lower)
        is_stiff = small.largest(work) ** 2 * c[terms] > STIFF
        is_close = not _predictor(a, v, change) > (ACCURACY * c[terms] + EPS) / n
        for is_corrector in (False, True):
            for i in range(2 * n):
                da[i], dv[i] = a[i] + change[i] * over_v[i], 0.0  # da holds the new multipliers for now
            small.fill(move, 0.0)
            for _ in range(1 + is_stiff):
                total = -1.0
                for i in range(n):
                    work[i] = da[i] - da[n + i]
                    total += da[i] + da[n + i]
                small.adjoint(basis, work, more)
                more[terms] = total
                small.solve(lower, more)
                small.add(move, 1.0, more)
                small.apply(basis, more, work)
                for first, sign in ((0, 1.0), (n, -1.0)):
                    _balance(more[terms], sign, work, ratio[first:], dv[first:], da[first:])
            small.add(da, -1.0, a)
            if is_close or iteration == _MAX_ITERATIONS - 1:
                return c, move, a
            along, by = _reach(over_a, da), _reach(over_v, dv)
            if not is_corrector:
                _corrector(a, v, da, dv, along, by, change)
        small.add(c, by, move)
        small.add(v, by, dv)
        small.add(a, along, da)
    return c, move, a


@part
def _balance(rise: float, sign: float, shift: Floats, ratio: Floats, dv: Floats, wanted: Floats) -> None:
    """Move the slacks and multipliers of one sign, as the level has this rise and the fit this shift."""
    for i in range(len(shift)):
        dv[i] += rise + sign * shift[i]
        wanted[i] -= ratio[i] * (rise + sign * shift[i])


@part
def _is_worse(before: Floats, shift: Floats, tilt: float, is_minimax: bool) -> bool:
    """Whether this shift of the fit raises the loss of the residuals."""
    rise = peak = 0.0
    for i in range(len(before)):
        after = before[i] - shift[i]
        rise += abs(after) - abs(before[i]) - tilt * shift[i]
        peak = max(peak, abs(after))
    return peak > small.largest(before) if is_minimax else rise > 0


@kernel(numba.void(TABLE, TABLE, TABLE, IN, numba.float64, numba.boolean, OUT_TABLE, OUT_TABLE), SUMS)
def solve_programs(
    basis: Floats,
    factors: Floats,
    values: Floats,
    typical: Floats,
    tilt: float,
    is_minimax: bool,
    coefficients: Floats,
    duals: Floats,
) -> None:
    """For each row of `values`, fill a row of the best coefficients, and one of a dual vector.

    The matrix of a problem is the basis times its row of `factors`, or times their only row. Its `typical`
    value is the median of the sizes that are not 0. Nothing is filled in for values that are all 0.
    """
    for j in range(len(values)):
        own = factors[min(j, len(factors) - 1)]
        matrix, b = small.own_rows(basis, own, values[j])
        n, unit = len(b), small.largest(b)
        if not unit > 0:
            continue
        for i in range(n):
            b[i] /= unit
        c, move, a = _minimax(matrix, b) if is_minimax else _quantile(matrix, b, tilt, typical[j] / unit)
        work = np.empty(n)
        small.apply(matrix, c, work)
        small.add(b, -1.0, work)
        small.apply(matrix, move, work)
        closing = 0.0 if _is_worse(b, work, tilt, is_minimax) else 1.0
        for k in range(len(basis)):
            coefficients[j, k] = unit * (c[k] + closing * move[k])
        for i in range(n):
            work[i] = a[i] - a[n + i] if is_minimax else 1 + tilt - a[i]
        small.spread(work, own, duals[j])
