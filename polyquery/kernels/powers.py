"""The loss and its derivatives on a block of residuals, each in one compiled call. This imports numba.

In NumPy they take a dozen calls, and threads queue for the GIL between any two. numba's own power is a call
into libm, which does not vectorise, so `_raise` is built from series that do.
"""

import math
from collections.abc import Callable

import numba
import numpy as np

from polyquery._types import Floats
from polyquery.kernels.compiled import IN, OUT, TILE, kernel

_MANTISSA_BITS, _BIAS = 52, 1023
_WITHOUT_SIGN = (1 << 63) - 1
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Both are exact to an ulp on their ranges: log2((1 + s) / (1 - s)) / s in s² ≤ 0.03, and 2^f in |f| ≤ 1/2.
_LOG2 = tuple(2 / math.log(2) / (2 * k + 1) for k in reversed(range(10)))
_EXP2 = tuple(math.log(2) ** k / math.factorial(k) for k in reversed(range(14)))
# Results stay within these powers of two. Less adds nothing to a sum that holds a 1, and subnormals are slow.
_LEAST, _MOST = -400.0, 1000.0
_TINY = float(np.finfo(float).tiny)

_inline: Callable[[Callable[..., float]], Callable[..., float]] = numba.njit(
    fastmath={"contract"}, error_model="numpy", forceinline=True
)
_FLOAT, _SUMS = numba.float64, {"reassoc", "contract"}


@_inline
def _series(terms: tuple[float, ...], x: float) -> float:
    value = 0.0
    for term in terms:
        value = value * x + term
    return value


@_inline
def _log2(base: float) -> float:
    bits = np.float64(max(base, _TINY)).view(np.int64)
    octaves = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    near_one = np.int64(bits - (octaves << _MANTISSA_BITS)).view(np.float64)
    s = (near_one - 1) / (near_one + 1)
    return np.int32(octaves) + s * _series(_LOG2, s * s)


@_inline
def _exp2(log: float) -> float:
    whole = np.rint(log)
    biased = np.int64(np.int32(whole)) + _BIAS  # numba would widen it unasked, but not with its JIT disabled
    return _series(_EXP2, log - whole) * np.int64(biased << _MANTISSA_BITS).view(np.float64)


@_inline
def _power(base: float, exponent: float) -> float:
    return _exp2(min(max(exponent * _log2(base), _LEAST), _MOST))


@kernel(numba.void(OUT, _FLOAT), {"contract"})
def _raise(values: Floats, exponent: float) -> None:
    """Raise values ≥ 0 in place, to within an ulp for each factor of two that the result is from 1."""
    if exponent == -0.5:
        for i in range(len(values)):
            values[i] = 1 / math.sqrt(values[i])
    elif 1 <= exponent <= 7 and exponent == int(exponent):
        floor, bits = 2.0 ** (_LEAST / exponent), int(exponent)
        for i in range(len(values)):
            base = max(values[i], floor)
            square = base * base
            low = (base if bits & 1 else 1.0) * (square if bits & 2 else 1.0)
            values[i] = low * (square * square if bits & 4 else 1.0)
    else:  # `_power` in two loops, since its chain is too long for the processor to overlap those of two rows
        for i in range(len(values)):
            values[i] = min(max(exponent * _log2(values[i]), _LEAST), _MOST)
        for i in range(len(values)):
            values[i] = _exp2(values[i])


@_inline
def _largest(values: Floats) -> float:
    """The largest size, or NaN. Sizes are ordered as their bits are, and a maximum of integers vectorises."""
    top = np.int64(0)
    for i in range(len(values)):
        top = max(top, np.float64(values[i]).view(np.int64) & _WITHOUT_SIGN)
    return np.int64(top).view(np.float64)


@kernel(numba.types.UniTuple(_FLOAT, 2)(IN, _FLOAT), _SUMS)
def power_sum(values: Floats, power: float) -> tuple[float, float]:
    """The largest size, and the sum of the powers of all sizes over that."""
    peak, total = _largest(values), 0.0
    if not 0 < peak < math.inf:
        return peak, 1.0
    tile = np.empty(TILE)
    for start in range(0, len(values), TILE):
        part = values[start : start + TILE]
        sizes = tile[: len(part)]
        for i in range(len(part)):
            sizes[i] = abs(part[i]) / peak
        _raise(sizes, power)
        for i in range(len(part)):
            total += sizes[i]
    return peak, total


@kernel(numba.types.UniTuple(_FLOAT, 3)(IN, IN, _FLOAT, _FLOAT, _FLOAT, OUT, OUT, OUT), _SUMS)
def derivatives(
    residual: Floats,
    leverage: Floats,
    p: float,
    tilt: float,
    smoothing: float,
    slope: Floats,
    curvature: Floats,
    drift: Floats,
) -> tuple[float, float, float]:
    """Fill the last three arrays and return the peak, the loss and the mass, as `Derivatives` defines them.

    An empty `leverage` stands for ones, and an empty `drift` is not wanted.
    """
    peak = max(math.hypot(_largest(residual), smoothing), _TINY)
    mu_squared, inverse, loss, mass = (smoothing / peak) ** 2, 1 / peak, 0.0, 0.0
    ones, tile, unwanted = np.ones(TILE), np.empty(TILE), np.empty(TILE)
    for start in range(0, len(residual), TILE):
        part = slice(start, start + TILE)
        r, slopes, curvatures = residual[part], slope[part], curvature[part]
        widths, drifts = leverage[part] if len(leverage) else ones, drift[part] if len(drift) else unwanted
        weights = tile[: len(r)]
        for i in range(len(r)):
            curvatures[i] = weights[i] = max((r[i] * inverse) ** 2 + mu_squared * widths[i], _TINY)
        _raise(weights, p / 2 - 1)
        for i in range(len(r)):
            z, weight, square = r[i] * inverse, weights[i], curvatures[i]
            rounded = weight * ((2 - p) * (mu_squared * widths[i]) / square)
            slopes[i], curvatures[i], drifts[i] = weight * z + tilt, weight * (p - 1) + rounded, rounded * z
            loss += (weight * z + tilt) * z
            mass += weight * widths[i]
    return peak, loss + mass * mu_squared, mass
