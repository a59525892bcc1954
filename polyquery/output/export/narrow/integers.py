"""Horner's rule in integers, with proofs of its range and of its error.

A piece takes u = x - centre, with |u| <= 2^shift, and repeats y = (y·u >> shift) + c. Since u / 2^shift is
at most 1, no step magnifies an earlier error. y has `guard` more fractional bits than the result, as many as
its type can hold, and they are rounded off at the end.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import NDArray

from polyquery._types import Floats
from polyquery.inputs.interval import Interval

Integers: TypeAlias = NDArray[np.int64]

# The bits of y, without its sign. The wide type keeps one in reserve for the two halves of its product.
NARROW, WIDE = 31, 62
# Terms that add up to this part of the result's last bit are not worth their time.
_NEGLIGIBLE = 1 / 256
# The powers of a higher degree cancel by more bits than any type has.
_HIGHEST_DEGREE = 64


@dataclass(frozen=True)
class IntegerPiece:
    last: int  # the largest argument that it takes
    centre: int
    shift: int
    guard: int
    coefficients: list[int]  # from the highest power down; the last includes the half that rounds the result
    reach: int  # no y is larger in size
    slack: float  # no y at the end is further from the fit, in last bits of the result

    def __call__(self, x: Integers) -> Integers:
        """The results of the C code, bit for bit."""
        u, y = x - self.centre, np.zeros_like(x)
        for coefficient in self.coefficients:
            high, low = y >> self.shift, y & ((1 << self.shift) - 1)
            y = high * u + (low * u >> self.shift) + coefficient
        return y >> self.guard


@dataclass(frozen=True)
class ExactPiece:
    """A polynomial from integer arguments to last bits of the result, before anything is rounded."""

    first: int
    last: int
    series: Floats  # Chebyshev's, from `first` to `last`
    dropped: float  # the sum of the terms that were left out

    @staticmethod
    def of(values: Callable[[Floats], Floats], degree: int, first: int, last: int) -> ExactPiece:
        if first == last:
            return ExactPiece(first, last, values(np.array([float(first)])), 0.0)
        interval = Interval(first, last)
        x = interval.chebyshev_points(degree + 1)
        series = chebyshev.chebfit(interval.to_unit(x), values(x), degree)
        tails = np.append(np.cumsum(np.abs(series[::-1]))[::-1], 0)
        count = max(int((tails > _NEGLIGIBLE).sum()), 1)
        return ExactPiece(first, last, series[:count], float(tails[count]))

    def rounded(self, bits: int) -> IntegerPiece | None:
        """With the most guard bits that keep every y below 2^bits. None if not even one does."""
        if len(self.series) > _HIGHEST_DEGREE + 1:
            return None
        centre = (self.first + self.last + 1) // 2
        farthest = centre - self.first
        shift = max(farthest - 1, 0).bit_length()
        *higher, constant = self._powers(centre, shift)[::-1]
        powers = [*higher, constant + Fraction(1, 2)]
        most = min(bits - math.floor(max(map(abs, powers))).bit_length(), bits - 1)
        for guard in range(most, 0, -1):
            coefficients = [round(power * (1 << guard)) for power in powers]
            if (reach := _reach(coefficients, farthest, shift)) < 1 << bits:
                # Each coefficient is off by up to a half, and each shift drops less than 1.
                slack = (len(powers) / 2 + len(higher)) / 2**guard + self.dropped
                return IntegerPiece(self.last, centre, shift, guard, coefficients, reach, slack)
        return None

    def _powers(self, centre: int, shift: int) -> list[Fraction]:
        """Of (x - centre) / 2^shift, ascending. They may cancel by many digits, so they are fractions."""
        width = max(self.last - self.first, 1)
        unit = np.array([Fraction(2 * centre - self.first - self.last, width), Fraction(2 << shift, width)])
        powers = np.array([Fraction(0)])
        for power in chebyshev.cheb2poly(np.array([Fraction(term) for term in self.series]))[::-1]:
            powers = polynomial.polyadd(polynomial.polymul(powers, unit), np.array([power]))
        return powers.tolist()


def _reach(coefficients: list[int], farthest: int, shift: int) -> int:
    """A bound on every y and every shifted product, by the triangle inequality, if |u| <= `farthest`."""
    bounds = [0]
    for coefficient in coefficients:
        bounds.append((bounds[-1] * farthest >> shift) + 1 + abs(coefficient))
    return max(bounds)
