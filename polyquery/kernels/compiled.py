"""The two loops that large fits spend their time in. Importing this module imports numba.

Both work in the Newton basis N_0 = 1, N_{k+1}(x) = N_k(x) (x - nodes[k]) gains[k]. They take a tile of
rows that stays in the L1 cache through four degrees at a time, so the inner loops vectorise over rows.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

from polyquery._types import Floats

TILE = 1024

IN = numba.types.Array(numba.float64, 1, "C", readonly=True)
OUT = numba.float64[::1]


def kernel(signature: Any, fastmath: Any = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function that releases the GIL, and cache it on disk."""

    def compile_(function: Callable[..., Any]) -> Any:
        options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
        # A damaged cache raises whatever its unpickling does. A fault in the function is raised last of all.
        with suppress(Exception):
            return numba.njit(signature, cache=True, **options)(function)
        with suppress(Exception):
            numba.njit(cache=True, **options)(function).recompile()  # which empties the function's cache
            return numba.njit(signature, cache=True, **options)(function)
        return numba.njit(signature, **options)(function)  # there is nowhere to write a cache

    return compile_


# Without fast-math, this gives the same bits as the NumPy loop that evaluates few points.
@kernel(numba.boolean(IN, IN, IN, IN, IN, OUT))
def horner(x: Floats, nodes: Floats, gains: Floats, coefficients: Floats, y: Floats, out: Floats) -> bool:
    """Set out[i] to the sum over k of coefficients[k] N_k(x[i]), or to y[i] less that, unless y is empty.

    Return whether any is NaN.
    """
    nans = 0
    for start in range(0, len(x), TILE):
        t, value = x[start : start + TILE], out[start : start + TILE]
        k = len(coefficients) - 1
        for i in range(len(t)):
            value[i] = coefficients[k]
        while k >= 4:
            k -= 4
            z0, z1, z2, z3 = nodes[k], nodes[k + 1], nodes[k + 2], nodes[k + 3]
            g0, g1, g2, g3 = gains[k], gains[k + 1], gains[k + 2], gains[k + 3]
            c0, c1, c2, c3 = coefficients[k], coefficients[k + 1], coefficients[k + 2], coefficients[k + 3]
            for i in range(len(t)):
                v = value[i] * ((t[i] - z3) * g3) + c3
                v = v * ((t[i] - z2) * g2) + c2
                v = v * ((t[i] - z1) * g1) + c1
                value[i] = v * ((t[i] - z0) * g0) + c0
        while k >= 1:
            k -= 1
            z0, g0, c0 = nodes[k], gains[k], coefficients[k]
            for i in range(len(t)):
                value[i] = value[i] * ((t[i] - z0) * g0) + c0
        targets = y[start : start + TILE]
        for i in range(len(targets)):
            value[i] = targets[i] - value[i]
        for i in range(len(t)):
            nans += value[i] != value[i]
    return nans > 0


# A sum vectorises only if it may be reordered.
@kernel(numba.float64(IN, IN, IN, IN, OUT, IN, OUT), fastmath={"reassoc", "contract"})
def moments(
    x: Floats, nodes: Floats, gains: Floats, weights: Floats, out: Floats, y: Floats, with_y: Floats
) -> float:
    """Add to out[k] the sum over i of weights[i] N_k(x[i]). Return the sum of the last terms' squares.

    `with_y` may be shorter, or empty. It gets the same sums with each term times y[i].
    """
    term, squares = np.empty(TILE), 0.0
    for start in range(0, len(x), TILE):
        t, w, u = x[start : start + TILE], weights[start : start + TILE], y[start : start + TILE]
        for i in range(len(t)):
            term[i] = w[i]
        k = 0  # `term` holds the weights times N_k
        while k < len(out):
            has_y = k < len(with_y)  # the compiler makes a loop for either case
            s0 = s1 = s2 = s3 = r0 = r1 = r2 = r3 = 0.0
            if k + 4 < len(out):
                z0, z1, z2, z3 = nodes[k], nodes[k + 1], nodes[k + 2], nodes[k + 3]
                g0, g1, g2, g3 = gains[k], gains[k + 1], gains[k + 2], gains[k + 3]
                for i in range(len(t)):
                    v0 = term[i]
                    v1 = v0 * ((t[i] - z0) * g0)
                    v2 = v1 * ((t[i] - z1) * g1)
                    v3 = v2 * ((t[i] - z2) * g2)
                    term[i] = v3 * ((t[i] - z3) * g3)
                    s0, s1, s2, s3 = s0 + v0, s1 + v1, s2 + v2, s3 + v3
                    if has_y:
                        r0, r1, r2, r3 = r0 + v0 * u[i], r1 + v1 * u[i], r2 + v2 * u[i], r3 + v3 * u[i]
                count = 4
            else:
                is_last = k + 1 == len(out)
                z0, g0 = nodes[k], 0.0 if is_last else gains[k]
                for i in range(len(t)):
                    s0 += term[i]
                    if has_y:
                        r0 += term[i] * u[i]
                    if is_last:
                        squares += term[i] * term[i]
                    else:
                        term[i] *= (t[i] - z0) * g0
                count = 1
            for j in range(count):
                out[k + j] += (s0, s1, s2, s3)[j]
                if k + j < len(with_y):
                    with_y[k + j] += (r0, r1, r2, r3)[j]
            k += count
    return squares
