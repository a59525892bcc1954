"""The loops of a large spline fit. Importing this module imports numba.

Rows come in any order. An even grid of cells tells which breaks lie near each x, so that finding its piece
takes no longer among a thousand than among two.
"""

import numba
import numpy as np

from polyquery._types import Floats, Indices
from polyquery.kernels.compiled import IN, OUT, kernel

_CELLS_A_PIECE = 32

_PLACES = numba.types.Array(numba.intp, 1, "C", readonly=True)
_TABLE = numba.types.Array(numba.float64, 2, "C", readonly=True)


def cells_of(breaks: Floats) -> tuple[float, Indices]:
    """How many cells go on a unit of x, from the first break on, and how many breaks lie before each."""
    count = _CELLS_A_PIECE * len(breaks)
    with np.errstate(divide="ignore", over="ignore"):
        density = float(np.nan_to_num(count / (breaks[-1] - breaks[0]), posinf=0.0))
    own = np.minimum((breaks - breaks[0]) * density, count).astype(np.intp)
    return density, np.searchsorted(own, np.arange(count + 2))


@kernel(numba.void(IN, IN, numba.float64, _PLACES, numba.intp[::1]))
def locate(x: Floats, breaks: Floats, density: float, before: Indices, out: Indices) -> None:
    """Set out[i] to the number of breaks at or below x[i], which must be finite."""
    last = len(before) - 2.0
    for i in range(len(x)):
        cell = int(min(max((x[i] - breaks[0]) * density, 0.0), last))
        piece, size = before[cell], before[cell + 1] - before[cell]
        while size > 1:
            half = size // 2
            piece += half * (breaks[piece + half - 1] <= x[i])
            size -= half
        out[i] = piece + (size & (breaks[min(piece, len(breaks) - 1)] <= x[i]))


@kernel(numba.void(IN, _PLACES, IN, IN, _TABLE, OUT))
def horner(u: Floats, pieces: Indices, centres: Floats, radii: Floats, table: Floats, out: Floats) -> None:
    """Set out[i] to the sum over k of table[piece, k] t^k, where t = (u[i] - centre) / radius."""
    last = table.shape[1] - 1
    for i in range(len(u)):
        piece = np.uintp(pieces[i])
        t, value = (u[i] - centres[piece]) / radii[piece], table[piece, last]
        for k in range(last):
            value = value * t + table[piece, np.uintp(last - 1 - k)]
        out[i] = value


@kernel(numba.void(IN, _PLACES, IN, IN, IN, numba.float64[:, ::1]))
def moments(u: Floats, pieces: Indices, centres: Floats, radii: Floats, weights: Floats, out: Floats) -> None:
    """Add to out[piece, k] the sum over its rows of weights[i] t^k."""
    for i in range(len(u)):
        piece = np.uintp(pieces[i])
        t, term = (u[i] - centres[piece]) / radii[piece], weights[i]
        for k in range(out.shape[1]):
            out[piece, k] += term
            term *= t
