"""The linear programs of p = 1 and p = ∞, for many small problems in one call. This imports numba.

It is the method of `regression/solvers/interior.py`, step for step and with the same letters. So where the
optimum is not unique, both reach the same point inside the set of optima. Ties, which stall a simplex method,
cost it nothing.

Each row has a slack v and a multiplier a for a positive residual (0), and for a negative (1).
"""

import math

import numba
import numpy as np

from polyquery._types import EPS, Floats
from polyquery.kernels import small
from polyquery.kernels.compiled import IN, kernel
from polyquery.kernels.small import OUT_TABLE, SUMS, TABLE, part, ranked, unranked

# These have the values and the reasons that they have there.
_TO_BOUNDARY, _STIFF, _ACCURACY = 0.995, 1e4, 1e-10
_MAX_ITERATIONS = 60


@part
def _reach(steepest: np.int64) -> float:
    """How much of a step keeps values positive, of which none falls by more than this rank times itself."""
    return _TO_BOUNDARY / max(unranked(steepest), _TO_BOUNDARY)


@part
def _centre(total: float, v_da: float, dv_da: float, primal: float, dual: float, n: int) -> float:
    """Mehrotra's aim for each product a·v, from sums over the predictor's step, and how far that can go."""
    predicted = total - primal * (total + v_da) + dual * v_da + primal * dual * dv_da
    return total / (2 * n) * (predicted / total) ** 3


@part
def _quantile(basis: Floats, b: Floats, tilt: float, typical: float) -> tuple[Floats, Floats, Floats]:
    """The coefficients close to the optimum, their closing step, and a dual vector u, which d changes."""
    terms, n = basis.shape
    c, move, lower, rows = np.empty(terms), np.empty(terms), np.empty((terms, terms)), np.empty((terms, n))
    a0, a1, v0, v1, dv0, dv1 = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    over0, over1, weights, target, d, work = (
        np.empty(n),
        np.empty(n),
        np.empty(n),
        np.empty(n),
        np.empty(n),
        np.empty(n),
    )
    small.fill(c, 0.0)
    size = 0.0
    for i in range(n):
        size += abs(b[i]) / n
    for i in range(n):
        a0[i], a1[i], v0[i], v1[i] = 1 + tilt, 1 - tilt, max(b[i], 0.0) + size, max(-b[i], 0.0) + size
    for iteration in range(_MAX_ITERATIONS):
        total = 0.0
        for i in range(n):
            inverse = 1 / (a0[i] * a1[i])
            over0[i], over1[i] = a1[i] * inverse, a0[i] * inverse
            total += a0[i] * v0[i] + a1[i] * v1[i]
        for i in range(n):
            weights[i] = 1 / (v0[i] * over0[i] + v1[i] * over1[i])
            work[i] = math.sqrt(weights[i])
        small.weigh(basis, work, rows)
        small.factorise(rows, lower)
        small.apply(basis, c, target)
        # The products are judged beside the median slack, which a count finds without a sort.
        least, below = (total / (2 * n) - EPS * (typical + small.largest(c) / math.sqrt(n))) / _ACCURACY, 0
        for i in range(n):
            target[i] = b[i] - target[i]
            work[i] = 1 + tilt - a0[i] + weights[i] * target[i]
            below += v0[i] + v1[i] < least
        small.project(basis, lower, work, move)
        if below <= n // 2 or iteration == _MAX_ITERATIONS - 1:
            break
        of_v, of_a, v_da, dv_da = ranked(0.0), ranked(0.0), 0.0, 0.0
        for i in range(n):  # the predictor
            d[i] = step = weights[i] * (target[i] - work[i])
            fall0, fall1 = step * over0[i], -step * over1[i]
            of_a, of_v = max(of_a, ranked(max(fall0, fall1))), max(of_v, ranked(1 - min(fall0, fall1)))
            v_da += step * (v1[i] - v0[i])
            dv_da += step * (v1[i] * (fall1 - 1) - v0[i] * (fall0 - 1))
        centre = _centre(total, v_da, dv_da, _reach(of_v), _reach(of_a), n)
        for i in range(n):  # the corrector
            dv0[i] = (centre + d[i] * v0[i] * (d[i] * over0[i] - 1)) * over0[i] - v0[i]
            dv1[i] = (centre + d[i] * v1[i] * (d[i] * over1[i] + 1)) * over1[i] - v1[i]
        for i in range(n):
            target[i] -= v0[i] - v1[i] + dv0[i] - dv1[i]
            work[i] = 1 + tilt - a0[i] + weights[i] * target[i]
        small.project(basis, lower, work, move)
        of_v = of_a = ranked(0.0)
        for i in range(n):
            d[i] = step = weights[i] * (target[i] - work[i])
            fall0, fall1 = step * over0[i], -step * over1[i]
            dv0[i], dv1[i] = rise0, rise1 = dv0[i] + v0[i] * fall0, dv1[i] + v1[i] * fall1
            of_a = max(of_a, ranked(max(fall0, fall1)))
            of_v = max(of_v, ranked(-min(rise0 * v1[i], rise1 * v0[i]) / (v0[i] * v1[i])))
        primal, dual = _reach(of_v), _reach(of_a)
        small.add(c, primal, move)
        for i in range(n):
            v0[i], v1[i] = v0[i] + primal * dv0[i], v1[i] + primal * dv1[i]
            a0[i], a1[i] = a0[i] - dual * d[i], a1[i] + dual * d[i]
    for i in range(n):
        a0[i] = 1 + tilt - a0[i]
    return c, move, a0


@part
def _minimax(basis: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """Solve for p = ∞ and b within ±1, and return what `_quantile` does.

    The level of the largest residual is one more unknown. Arrays of length 2n hold both signs.
    """
    terms, n = basis.shape
    c, move, more = np.empty(terms + 1), np.empty(terms + 1), np.empty(terms + 1)
    a, v, da, dv = np.empty(2 * n), np.empty(2 * n), np.empty(2 * n), np.empty(2 * n)
    over_v, ratio = np.empty(2 * n), np.empty(2 * n)
    lower, rows, work = np.empty((terms + 1, terms + 1)), np.empty((terms + 1, n + 1)), np.empty(n)
    small.fill(c, 0.0)
    small.fill(a, 0.5 / n)
    c[terms] = 1.5
    for i in range(n):
        v[i], v[n + i] = 1.5 - b[i], 1.5 + b[i]
    for iteration in range(_MAX_ITERATIONS):
        total = corner = centre = 0.0
        for i in range(2 * n):
            over_v[i] = 1 / v[i]
            ratio[i] = a[i] * over_v[i]
            total += a[i] * v[i]
        for i in range(n):
            work[i] = math.sqrt(ratio[i] + ratio[n + i])
            inverse = 1 / work[i]
            rows[terms, i] = (ratio[i] - ratio[n + i]) * inverse
            corner += ratio[i] * ratio[n + i] * inverse**2
        small.weigh(basis, work, rows)
        for k in range(terms):
            rows[k, n] = 0.0
        rows[terms, n] = 2 * math.sqrt(corner)
        small.factorise(rows, lower)
        is_stiff = small.largest(work) ** 2 * c[terms] > _STIFF
        is_close = not total / 2 > _ACCURACY * c[terms] + EPS or iteration == _MAX_ITERATIONS - 1
        for is_corrector in (False, True):
            for i in range(2 * n):  # da holds the new multipliers for now
                da[i], dv[i] = (centre - dv[i] * da[i]) * over_v[i] if is_corrector else 0.0, 0.0
            small.fill(move, 0.0)
            for _ in range(1 + is_stiff):
                more[terms] = _imbalance(da, work)
                small.project(basis, lower, work, more)
                small.add(move, 1.0, more)
                for first, sign in ((0, 1.0), (n, -1.0)):
                    _balance(more[terms], sign, work, ratio[first:], dv[first:], da[first:])
            of_v, of_a, v_da, dv_da = ranked(0.0), ranked(0.0), 0.0, 0.0
            for i in range(2 * n):
                da[i] -= a[i]
                of_a, of_v = max(of_a, ranked(-da[i] / a[i])), max(of_v, ranked(-dv[i] * over_v[i]))
                v_da, dv_da = v_da + v[i] * da[i], dv_da + dv[i] * da[i]
            primal, dual = _reach(of_v), _reach(of_a)
            centre = _centre(total, v_da, dv_da, primal, dual, n)
            if is_close:
                _imbalance(a, work)
                return c, move, work
        small.add(c, primal, move)
        small.add(v, primal, dv)
        small.add(a, dual, da)
    return c, move, work


@part
def _imbalance(a: Floats, dual: Floats) -> float:
    """Set the dual vector of these multipliers, and return by how much their sum exceeds 1."""
    total, n = -1.0, len(dual)
    for i in range(n):
        dual[i] = a[i] - a[n + i]
        total += a[i] + a[n + i]
    return total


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
        c, move, dual = _minimax(matrix, b) if is_minimax else _quantile(matrix, b, tilt, typical[j] / unit)
        work = np.empty(n)
        small.apply(matrix, c, work)
        small.add(b, -1.0, work)
        small.apply(matrix, move, work)
        closing = 0.0 if _is_worse(b, work, tilt, is_minimax) else 1.0
        for k in range(len(basis)):
            coefficients[j, k] = unit * (c[k] + closing * move[k])
        small.spread(dual, own, duals[j])
