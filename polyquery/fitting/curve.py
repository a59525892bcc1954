"""A fitted polynomial of one variable, and its other forms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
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

    @cached_property
    def _at_nodes(self) -> tuple[Floats, Floats]:
        """The values at the nodes, which stand for the data, and the relative weights of those rows.

        Other forms are judged there by weight, so that small values count where the user made them count.
        """
        matrix = self.basis.matrix(self.basis.nodes)
        return self(self.basis.nodes), 1 / np.maximum(np.abs(matrix.diagonal()), 1)

    @property
    def size(self) -> float:
        values, weights = self._at_nodes
        return float(np.abs(values * weights).max())

    def chebyshev(self) -> tuple[Chebyshev, float]:
        """The Chebyshev series on the interval, and how far it is from this polynomial at the nodes."""
        from scipy.fft import dct

        count = self.degree + 1
        # Differences are taken from the centre, so that points in a narrow, distant interval stay exact.
        shifted = NewtonBasis(self.basis.nodes - self.interval.centre, self.basis.gains)
        points = Interval(-self.interval.radius, self.interval.radius).chebyshev_points(count)
        series = dct(shifted.evaluate(self.coefficients, points[::-1])) / count
        series[0] /= 2
        polynomial, (values, weights) = Chebyshev(series, domain=self.interval), self._at_nodes
        with np.errstate(all="ignore"):
            return polynomial, float(np.abs((polynomial(self.basis.nodes) - values) * weights).max())

    def powers(self, centre: float = 0.0, radius: float = 1.0) -> tuple[Floats, Floats]:
        """Coefficients of ascending powers of (x - centre) / radius, and the largest size of each term."""
        powers = self.basis.to_powers(self.coefficients, centre, radius)
        reach, exponents = np.abs(self.basis.nodes - centre) / radius, np.arange(len(powers))[:, None]
        with np.errstate(all="ignore"):
            logs = np.where(exponents, exponents * np.log(reach), 0) + np.log(self._at_nodes[1])
            # A coefficient that has underflowed leaves an error as large as the least float does.
            sizes = np.exp(np.log(np.abs(powers) + math.ulp(0) / EPS) + logs.max(axis=1))
        return powers, np.nan_to_num(sizes, nan=np.inf, posinf=np.inf)

    def tolerance(self, error: float) -> float:
        """How much another form may differ from this one: a small part of the error and of the variation."""
        values, weights = self._at_nodes
        variation = float(np.abs((values - values[0]) * weights).max()) or self.size
        wanted = min(max(1e-10 * variation, 1e-3 * error), 1e-6 * variation)  # also if the error is NaN
        return max(wanted, 100 * EPS * self.size * self.basis.columns, np.finfo(float).tiny)


def rounding_of(sizes: Floats) -> float:
    """The error that rounding puts into a sum of terms of these sizes."""
    return float(EPS * sizes.max() * len(sizes) ** 0.5)
