"""A fitted polynomial of one variable, and its other forms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from polyquery import _checks
from polyquery._types import EPS, Floats
from polyquery.fitting.dates import Clock, as_times
from polyquery.fitting.domain import Interval
from polyquery.regression.newton_basis import NewtonBasis


@dataclass(frozen=True, eq=False)
class Curve:
    """A polynomial in the basis that it was solved in."""

    basis: NewtonBasis
    coefficients: Floats
    interval: Interval
    clock: Clock | None = None

    @property
    def degree(self) -> int:
        return self.basis.columns - 1

    @property
    def domain(self) -> tuple[Any, Any]:
        low, high = self.interval
        return (low, high) if self.clock is None else (self.clock.time(low), self.clock.time(high))

    def numbers(self, x: Any) -> Floats:
        """A user's x as float64."""
        if self.clock is not None:
            return self.clock.checked("x", x)
        if as_times(x) is not None:
            raise TypeError("x holds dates or durations, but this fit was made on numbers; give numbers")
        return _checks.floats("x", x)

    def __call__(self, x: Floats) -> Floats:
        values = self.basis.evaluate(self.coefficients, x.ravel()).reshape(x.shape)
        return values if self.degree else np.where(np.isnan(x), np.nan, values)

    @property
    def size(self) -> float:
        """The largest value at the nodes, which stand for the data."""
        return float(np.abs(self(self.basis.nodes)).max())

    def chebyshev(self) -> tuple[Chebyshev, float]:
        """The Chebyshev series on the interval, and how far it is from this polynomial at the nodes."""
        from scipy.fft import dct

        count = self.degree + 1
        # Differences are taken from the centre, so that points in a narrow, distant interval stay exact.
        shifted = NewtonBasis(self.basis.nodes - self.interval.centre, self.basis.gains)
        points = Interval(-self.interval.radius, self.interval.radius).chebyshev_points(count)
        series = dct(shifted.evaluate(self.coefficients, points[::-1])) / count
        series[0] /= 2
        polynomial = Chebyshev(series, domain=self.interval)
        with np.errstate(all="ignore"):
            return polynomial, float(np.abs(polynomial(self.basis.nodes) - self(self.basis.nodes)).max())

    def powers(self, centre: float = 0.0, radius: float = 1.0) -> tuple[Floats, Floats]:
        """Coefficients of ascending powers of (x - centre) / radius, and the largest size of each term."""
        powers = self.basis.to_powers(self.coefficients, centre, radius)
        reach = max(abs(end - centre) for end in self.interval) / radius
        with np.errstate(all="ignore"):
            sizes = np.exp(np.log(np.abs(powers)) + np.arange(len(powers)) * np.log(reach))
            underflow = np.finfo(float).tiny * np.float64(reach) ** self.degree
        return powers, np.nan_to_num(sizes, nan=np.inf, posinf=np.inf) + underflow

    def tolerance(self, error: float) -> float:
        """How much another form may differ from this one: a small part of the fit's own error."""
        return float(np.clip(1e-3 * error, 1e-10 * self.size, 1e-6 * self.size))


def rounding_of(sizes: Floats) -> float:
    """The error that rounding puts into a sum of terms of these sizes."""
    return float(EPS * sizes.max() * len(sizes) ** 0.5)
