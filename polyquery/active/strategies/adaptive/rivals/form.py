"""What a family of singular terms must supply, and what it is told in order to guess its parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polyquery._types import Floats

# A forward difference with this step has about half of the digits of float64, which Gauss-Newton needs.
STEP = 1e-7
# The logarithms of the least and the greatest width of a feature. A wider one is left to the polynomial.
LOG_WIDTHS = (-25.0, 0.5)
# A feature within this many gaps of an end may be a singularity of the end.
_NEAR_AN_END = 3
# A feature's width is first guessed as these multiples of the gap in which it shows.
_WIDTHS_IN_GAPS = (0.15, 0.5, 2.0)


@dataclass(frozen=True, eq=False)
class Form(ABC):
    """Some functions of t whose shape depends on parameters. Their coefficients are fitted linearly."""

    parameters: Floats
    size: int = 2  # the number of coefficients in the polynomial that multiplies the singular factor

    @abstractmethod
    def columns(self, t: Floats) -> Floats:
        """The terms at these points, one a column. They are finite on all of [-1, 1]."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest value of each parameter."""

    @property
    @abstractmethod
    def singularities(self) -> Floats:
        """Complex points near [-1, 1], or on it, at which the terms change fast."""

    def bounded_at(self, t: Floats) -> Self:
        """The same without any term that has a pole at one of these points, where f is known to be finite."""
        return self

    def steps(self, t: Floats) -> Floats:
        """For each parameter, a change over which the columns at these points are nearly linear."""
        return np.full(len(self.parameters), STEP)

    def resized(self, size: int) -> Self | None:
        """The same with a polynomial factor of this size, or None if it has no such factor."""
        return replace(self, size=size)

    def moved(self, change: Floats) -> Self:
        return replace(self, parameters=self.parameters + change)

    def times_powers(self, factor: Floats, t: Floats) -> Floats:
        """The columns of `factor` times a polynomial in t."""
        return factor[:, None] * np.vander(t, self.size, increasing=True)


@dataclass(frozen=True, eq=False)
class Clues:
    """Samples at ascending points, and the gap in which the piecewise interpolant does worst."""

    t: Floats
    y: Floats
    gap: int  # it lies between this sample and the next

    @property
    def is_near_an_end(self) -> bool:
        return min(self.gap, len(self.t) - 2 - self.gap) < _NEAR_AN_END

    @property
    def places(self) -> Floats:
        """Guesses at the place of a feature: two in the worst gap, and two in each of its neighbours."""
        ends = self.t[max(self.gap - 1, 0) : self.gap + 3]
        return (ends[:-1, None] + np.outer(np.diff(ends), [0.2, 0.8])).ravel()

    @property
    def log_widths(self) -> Floats:
        """Guesses at the logarithm of its width."""
        return np.log((self.t[self.gap + 1] - self.t[self.gap]) * np.array(_WIDTHS_IN_GAPS))


def power_or_logarithm(base: Floats, exponent: float) -> Floats:
    """base^exponent, less the nearest whole power and rescaled, as in the Box-Cox transform.

    Beside a polynomial it spans the same functions as the plain power. But where that would merge with the
    polynomial, at a whole exponent k, this tends to base^k log(base).
    """
    whole = round(exponent)
    if whole < 0:
        return base**exponent
    excess, logarithm = exponent - whole, np.log(base)
    return base**whole * (np.expm1(excess * logarithm) / excess if excess else logarithm)
