"""A fitted polynomial of one variable, and its other forms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from polyquery import _checks
from polyquery._types import EPS, Floats, Indices
from polyquery.errors import BadTypeError, argument
from polyquery.inputs.dates import Clock, as_times
from polyquery.inputs.interval import Interval
from polyquery.models.orthonormal import Sobol, form_tolerance, sobol_indices, term_sizes
from polyquery.regression.newton_basis import NewtonBasis


@dataclass(frozen=True, eq=False)
class Curve:
    """A polynomial in the basis that it was solved in."""

    basis: NewtonBasis
    coefficients: Floats
    interval: Interval
    clock: Clock | None = None
    only: tuple[int, ...] | None = None  # the powers of x that it may hold, if not all
    probes: tuple[Floats, Floats] | None = None  # points that stand for the data, and their weights

    @property
    def terms(self) -> Indices:
        return np.arange(self.basis.columns)[:, None]

    def matrix(self, x: Floats) -> Floats:
        return self.basis.matrix(x)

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
            raise BadTypeError(
                argument("x") + " holds dates or durations, but this fit was made on numbers", "give numbers"
            )
        return _checks.floats("x", x)

    def __call__(self, x: Floats) -> Floats:
        values = self.basis.evaluate(self.coefficients, x.ravel()).reshape(x.shape)
        return values if self.degree else np.where(np.isnan(x), np.nan, values)

    def gradient(self, x: Floats) -> Floats:
        values, slopes = np.full(x.shape, self.coefficients[-1]), np.where(np.isnan(x), np.nan, 0.0)
        for node, gain, coefficient in zip(
            self.basis.nodes[-2::-1], self.basis.gains[::-1], self.coefficients[-2::-1], strict=True
        ):
            values, slopes = values * ((x - node) * gain) + coefficient, (slopes * (x - node) + values) * gain
        return slopes

    def _centred(self, t: Floats) -> Floats:
        """The values at points of [-1, 1].

        Measuring from the centre keeps a narrow, distant interval exact.
        """
        shifted = NewtonBasis(self.basis.nodes - self.interval.centre, self.basis.gains)
        return shifted.evaluate(self.coefficients, self.interval.radius * t)

    def mean(self) -> float:
        t, weights = _gauss(self.basis.columns)
        return float(weights @ self._centred(t))

    def variance(self) -> float:
        t, weights = _gauss(self.basis.columns)
        return float(weights @ (self._centred(t) - self.mean()) ** 2)

    def sobol(self) -> Sobol:
        variance = replace(self, coefficients=self.coefficients / (self.size or 1.0)).variance()
        return sobol_indices(np.array([variance]), np.array([variance]), variance, None)

    @cached_property
    def _judged(self) -> tuple[Floats, Floats, Floats]:
        """Points that stand for the data, the values there, and the relative weights of those rows.

        Other forms are judged there by weight, so that small values count where the user made them count.
        """
        nodes = self.basis.nodes
        x, weights = self.probes or (nodes, 1 / np.maximum(np.abs(self.basis.matrix(nodes).diagonal()), 1))
        return x, self(x), weights

    @property
    def size(self) -> float:
        _, values, weights = self._judged
        return float(np.abs(values * weights).max())

    def chebyshev(self) -> tuple[Chebyshev, float]:
        """The Chebyshev series on the interval, and how far it is from this polynomial at the nodes."""
        from scipy.fft import dct

        count = self.degree + 1
        series = dct(self._centred(Interval(-1, 1).chebyshev_points(count)[::-1])) / count
        series[0] /= 2
        polynomial, (x, values, weights) = Chebyshev(series, domain=self.interval), self._judged
        with np.errstate(all="ignore"):
            return polynomial, float(np.abs((polynomial(x) - values) * weights).max())

    def monomials(
        self, frames: Sequence[tuple[float, float]] | None = None, of: Floats | None = None
    ) -> Floats:
        """As for `Surface`: the coefficients of powers of x, or of (x - centre) / radius for one frame."""
        centre, radius = frames[0] if frames else (0.0, 1.0)
        powers = self.basis.to_powers(self.coefficients if of is None else of, centre, radius)
        if self.only is not None and centre == 0:
            powers[np.setdiff1d(np.arange(len(powers)), self.only)] = 0
        return powers

    def powers(self, frames: Sequence[tuple[float, float]] | None = None) -> tuple[Floats, Floats]:
        """The `monomials`, and how large each such term gets."""
        (centre, radius), (x, _, weights) = frames[0] if frames else (0.0, 1.0), self._judged
        powers = self.monomials(frames)
        with np.errstate(all="ignore"):
            logs = np.where(self.terms, self.terms * np.log(np.abs(x - centre) / radius), 0) + np.log(weights)
        return powers, term_sizes(powers, logs.max(axis=1))

    def tolerance(self, error: float) -> float:
        """How much another form may differ from this one."""
        _, values, weights = self._judged
        # A row that has a huge weight for its tiny value would make the variation huge.
        variation = min(float(np.abs((values - values[0]) * weights).max()), 2 * self.size)
        error *= min(10 * float(np.median(weights)), 1)  # since the largest weight counts as 1 here
        return form_tolerance(error, variation, self.size, self.basis.columns)


def _gauss(count: int) -> tuple[Floats, Floats]:
    from scipy.special import roots_legendre

    t, weights = roots_legendre(count)
    return t, weights / 2


def rounding_of(sizes: Floats) -> float:
    """The error that rounding puts into a sum of terms of these sizes."""
    return float(EPS * sizes.max() * len(sizes) ** 0.5)
