"""The loops of a large fit in several variables. Importing this module imports numba.

They take a tile of rows at a time, and first fill the *slots* of a workspace with polynomials at those rows:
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
_SPARE = 5  # slots at the end: four for weighted copies, and one for an argument or for the values

_POINTS = numba.types.Array(numba.float64, 2, "A", readonly=True)
_TABLE = numba.types.Array(numba.float64, 2, "C", readonly=True)
_LIST, _LISTS = (numba.types.Array(numba.intp, axes, "C", readonly=True) for axes in (1, 2))
_RECIPE = (_LIST, _TABLE, _TABLE, _TABLE, _LISTS, numba.boolean)

_inline: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.njit(forceinline=True)


def workspace(slots: int) -> Floats:
    """Room for so many slots and the spare ones, which starts on a cache line."""
    size = (slots + _SPARE) * _PITCH
    room = np.empty(size + _LINE)
    return room[-room.ctypes.data // room.itemsize % _LINE :][:size]


@_inline
def _at(slot: int, row: int) -> Any:
    """An unsigned index needs no test for being negative, which would keep a loop from vectorising."""
    return np.uintp(slot * _PITCH + row)


@kernel(numba.void(OUT, _POINTS, *_RECIPE))
def _fill(
    work: Floats,
    x: Floats,
    firsts: Indices,
    frames: Floats,
    couplings: Floats,
    steps: Floats,
    factors: Indices,
    divides: bool,
) -> None:
    """Variable j has the slots from firsts[j] on. Unless it `divides`, it multiplies by reciprocals."""
    spare = len(work) // _PITCH - 1
    for i in range(_TILE):
        work[i] = 1.0
    for j in range(len(frames)):
        centre, scale = frames[j, 0], frames[j, 1]
        for i in range(len(x)):
            work[_at(spare, i)] = x[i, j]
        for i in range(len(x), _TILE):  # a short tile repeats a row, whose values are known to be finite
            work[_at(spare, i)] = x[-1, j]
        for i in range(_TILE):
            u = work[_at(spare, i)] - centre
            work[_at(spare, i)] = u / scale if divides else u * (1 / scale)
        for earlier in range(j if len(couplings) else 0):
            share, first = couplings[j, earlier], firsts[earlier]
            for i in range(_TILE if share else 0):
                work[_at(spare, i)] -= share * work[_at(first, i)]
        last = older = 0
        for slot in range(firsts[j], firsts[j + 1]):
            shift, recall, length = steps[slot - 1, 0], steps[slot - 1, 1], steps[slot - 1, 2]
            older = older if recall else 0  # lest 0 meet an overflow
            for i in range(_TILE):
                value = (work[_at(spare, i)] - shift) * work[_at(last, i)] - recall * work[_at(older, i)]
                work[_at(slot, i)] = value / length if divides else value * (1 / length)
            older, last = last, slot
    for k in range(len(factors)):
        a, b, slot = factors[k, 0], factors[k, 1], firsts[-1] + k
        for i in range(_TILE):
            work[_at(slot, i)] = work[_at(a, i)] * work[_at(b, i)]


# Without fast-math, this can give the same bits as the NumPy loop that evaluates few points.
@kernel(numba.void(OUT, _LISTS, IN))
def _combine(work: Floats, pairs: Indices, coefficients: Floats) -> None:
    """Set the last slot to the sum over t of coefficients[t] times the slots in pairs[t], in that order."""
    total, whole = len(work) // _PITCH - 1, len(pairs) // 4 * 4
    for i in range(_TILE):
        work[_at(total, i)] = 0.0
    for t in range(0, whole, 4):
        a0, a1, a2, a3 = pairs[t, 0], pairs[t + 1, 0], pairs[t + 2, 0], pairs[t + 3, 0]
        b0, b1, b2, b3 = pairs[t, 1], pairs[t + 1, 1], pairs[t + 2, 1], pairs[t + 3, 1]
        c0, c1, c2, c3 = coefficients[t], coefficients[t + 1], coefficients[t + 2], coefficients[t + 3]
        for i in range(_TILE):
            value = work[_at(total, i)] + c0 * (work[_at(a0, i)] * work[_at(b0, i)])
            value += c1 * (work[_at(a1, i)] * work[_at(b1, i)])
            value += c2 * (work[_at(a2, i)] * work[_at(b2, i)])
            work[_at(total, i)] = value + c3 * (work[_at(a3, i)] * work[_at(b3, i)])
    for t in range(whole, len(pairs)):
        a0, b0, c0 = pairs[t, 0], pairs[t, 1], coefficients[t]
        for i in range(_TILE):
            work[_at(total, i)] += c0 * (work[_at(a0, i)] * work[_at(b0, i)])


# A sum vectorises only if it may be reordered.
@kernel(numba.void(OUT, _LISTS, _LIST, _LIST, IN, IN, OUT), fastmath={"reassoc", "contract"})
def _add_up(
    work: Floats,
    fours: Indices,
    reaches: Indices,
    others: Indices,
    weights: Floats,
    second: Floats,
    sums: Floats,
) -> None:
    """Add to `sums` the weighted sums over the rows of products of two slots.

    Each row of `fours` holds four slots, which meet so many of the `others` as its even entry in `reaches`.
    One that is given as ~slot takes the `second` weights. `sums` runs over those rows, within that over the
    others, and within that over the four. Eight sums at a time stay in registers, on six loads a row.
    """
    held, place = len(work) // _PITCH - _SPARE, 0
    for group in range(len(fours)):
        for k in range(4):
            slot, own = (fours[group, k], weights) if fours[group, k] >= 0 else (~fours[group, k], second)
            for i in range(len(own)):
                work[_at(held + k, i)] = own[i] * work[_at(slot, i)]
            for i in range(len(own), _TILE):
                work[_at(held + k, i)] = 0.0
        for other in range(0, reaches[group], 2):
            one, two = others[other], others[other + 1]
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
            for i in range(_TILE):
                a0, a1 = work[_at(held, i)], work[_at(held + 1, i)]
                a2, a3 = work[_at(held + 2, i)], work[_at(held + 3, i)]
                b0, b1 = work[_at(one, i)], work[_at(two, i)]
                s0, s1, s2, s3 = s0 + a0 * b0, s1 + a1 * b0, s2 + a2 * b0, s3 + a3 * b0
                s4, s5, s6, s7 = s4 + a0 * b1, s5 + a1 * b1, s6 + a2 * b1, s7 + a3 * b1
            for k, value in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                sums[np.uintp(place + k)] += value
            place += 8


_tuple = numba.types.Tuple


@kernel(
    numba.void(
        OUT,
        _POINTS,
        _tuple(_RECIPE),
        _tuple((_LISTS, IN, IN, OUT)),
        _tuple((_LISTS, _LIST, _LIST, IN, IN, OUT)),
    )
)
def sweep(work: Floats, x: Floats, recipe: Any, over_terms: Any, over_rows: Any) -> None:
    """Sum over the terms, then over the rows, from the same slots. A part with nothing to sum is skipped.

    The values of the first become y less those, unless y is empty, and may be the weights of the second.
    """
    (pairs, coefficients, y, values), (fours, reaches, others, weights, second, sums) = over_terms, over_rows
    total = len(work) // _PITCH - 1
    for start in range(0, len(x), _TILE):
        tile = slice(start, start + _TILE)
        _fill(work, x[tile], *recipe)
        if len(coefficients):
            _combine(work, pairs, coefficients)
            own, targets = values[tile], y[tile]
            for i in range(len(targets)):
                own[i] = targets[i] - work[_at(total, i)]
            for i in range(len(targets), len(own)):
                own[i] = work[_at(total, i)]
        if len(sums):
            _add_up(work, fours, reaches, others, weights[tile], second[tile], sums)
