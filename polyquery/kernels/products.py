"""The loops of a large fit in several variables. Importing this module imports numba.

Both take a tile of rows at a time, and first fill the *slots* of a workspace with polynomials at those rows:
the constant 1, then those of each variable by their recurrence, then some products of two earlier slots.
A term is the product of two slots, and is never stored. `regression/products.py` lays the slots out.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from polyquery._types import Floats, Indices
from polyquery.kernels.compiled import IN, OUT, kernel

_TILE = 256
_LINE = 8  # numbers in a cache line
_PITCH = _TILE + _LINE  # slots that lay a power of two apart would evict each other from the cache

_POINTS = numba.types.Array(numba.float64, 2, "A", readonly=True)
_TABLE = numba.types.Array(numba.float64, 2, "C", readonly=True)
_LIST, _PAIRS = (numba.types.Array(numba.intp, axes, "C", readonly=True) for axes in (1, 2))
_RECIPE = (_LIST, _TABLE, _TABLE, _PAIRS)


def workspace(slots: int) -> Floats:
    """Room for so many slots and four spare ones, which starts on a cache line."""
    room = np.empty((slots + 4) * _PITCH + _LINE)
    return room[-room.ctypes.data // room.itemsize % _LINE :][: (slots + 4) * _PITCH]


_inline: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.njit(forceinline=True)


@_inline
def _at(slot: int, row: int) -> Any:
    """An unsigned index needs no test for being negative, which would keep a loop from vectorising."""
    return np.uintp(slot * _PITCH + row)


@kernel(numba.void(_POINTS, *_RECIPE, numba.boolean, OUT))
def _fill(
    x: Floats, degrees: Indices, frames: Floats, steps: Floats, factors: Indices, divides: bool, work: Floats
) -> None:
    """Rows beyond the end of x repeat its last. Unless it `divides`, it multiplies by reciprocals."""
    spare, slot = len(work) // _PITCH - 1, 1
    for i in range(_TILE):
        work[i] = 1.0
    for j in range(len(degrees)):
        centre, scale = frames[j, 0], frames[j, 1]
        for i in range(len(x)):
            work[_at(spare, i)] = x[i, j]
        for i in range(len(x), _TILE):
            work[_at(spare, i)] = x[-1, j]
        for i in range(_TILE):
            u = work[_at(spare, i)] - centre
            work[_at(spare, i)] = u / scale if divides else u * (1 / scale)
        last = older = 0
        for _ in range(degrees[j]):
            shift, recall, length = steps[slot - 1, 0], steps[slot - 1, 1], steps[slot - 1, 2]
            older = older if recall else 0  # lest 0 meet an overflow
            for i in range(_TILE):
                value = (work[_at(spare, i)] - shift) * work[_at(last, i)] - recall * work[_at(older, i)]
                work[_at(slot, i)] = value / length if divides else value * (1 / length)
            older, last, slot = last, slot, slot + 1
    for k in range(len(factors)):
        a, b = factors[k, 0], factors[k, 1]
        for i in range(_TILE):
            work[_at(slot + k, i)] = work[_at(a, i)] * work[_at(b, i)]


# Without fast-math, this can give the same bits as the NumPy loop that evaluates few points.
@kernel(numba.void(_POINTS, *_RECIPE, numba.boolean, OUT, _PAIRS, IN, OUT))
def combine(
    x: Floats,
    degrees: Indices,
    frames: Floats,
    steps: Floats,
    factors: Indices,
    divides: bool,
    work: Floats,
    pairs: Indices,
    coefficients: Floats,
    out: Floats,
) -> None:
    """Set `out` to the sum over t of coefficients[t] times the two slots in pairs[t], added in that order."""
    whole = len(pairs) // 4 * 4
    for start in range(0, len(x), _TILE):
        _fill(x[start : start + _TILE], degrees, frames, steps, factors, divides, work)
        values = out[start : start + _TILE]
        values[:] = 0.0
        for t in range(0, whole, 4):
            a0, a1, a2, a3 = pairs[t, 0], pairs[t + 1, 0], pairs[t + 2, 0], pairs[t + 3, 0]
            b0, b1, b2, b3 = pairs[t, 1], pairs[t + 1, 1], pairs[t + 2, 1], pairs[t + 3, 1]
            c0, c1, c2, c3 = coefficients[t], coefficients[t + 1], coefficients[t + 2], coefficients[t + 3]
            for i in range(len(values)):
                value = values[i] + c0 * (work[_at(a0, i)] * work[_at(b0, i)])
                value += c1 * (work[_at(a1, i)] * work[_at(b1, i)])
                value += c2 * (work[_at(a2, i)] * work[_at(b2, i)])
                values[i] = value + c3 * (work[_at(a3, i)] * work[_at(b3, i)])
        for t in range(whole, len(pairs)):
            a0, b0, c0 = pairs[t, 0], pairs[t, 1], coefficients[t]
            for i in range(len(values)):
                values[i] += c0 * (work[_at(a0, i)] * work[_at(b0, i)])


# A sum vectorises only if it may be reordered.
@kernel(numba.void(_POINTS, *_RECIPE, OUT, _PAIRS, _LIST, _LIST, IN, OUT), fastmath={"reassoc", "contract"})
def sums(
    x: Floats,
    degrees: Indices,
    frames: Floats,
    steps: Floats,
    factors: Indices,
    work: Floats,
    fours: Indices,
    reaches: Indices,
    others: Indices,
    weights: Floats,
    out: Floats,
) -> None:
    """Add to `out` the weighted sums over the rows of products of two slots.

    Each row of `fours` holds four slots, which meet so many of the `others` as its even entry in `reaches`.
    `out` runs over those rows, within that over the others, and within that over the four. Eight sums at a
    time stay in registers, so that six loads feed eight multiply-adds.
    """
    held = len(work) // _PITCH - 4
    for start in range(0, len(x), _TILE):
        _fill(x[start : start + _TILE], degrees, frames, steps, factors, False, work)
        w, place = weights[start : start + _TILE], 0
        for group in range(len(fours)):
            for k in range(4):
                slot = fours[group, k]
                for i in range(len(w)):
                    work[_at(held + k, i)] = w[i] * work[_at(slot, i)]
                for i in range(len(w), _TILE):
                    work[_at(held + k, i)] = 0.0
            for other in range(0, reaches[group], 2):
                first, second = others[other], others[other + 1]
                s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
                for i in range(_TILE):
                    a0, a1 = work[_at(held, i)], work[_at(held + 1, i)]
                    a2, a3 = work[_at(held + 2, i)], work[_at(held + 3, i)]
                    b0, b1 = work[_at(first, i)], work[_at(second, i)]
                    s0, s1, s2, s3 = s0 + a0 * b0, s1 + a1 * b0, s2 + a2 * b0, s3 + a3 * b0
                    s4, s5, s6, s7 = s4 + a0 * b1, s5 + a1 * b1, s6 + a2 * b1, s7 + a3 * b1
                for k, value in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                    out[np.uintp(place + k)] += value
                place += 8
