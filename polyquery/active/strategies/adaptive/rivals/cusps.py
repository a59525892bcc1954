"""A power of the distance from an inner point: a cusp or a kink, be it sharp or rounded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.active.strategies.adaptive.rivals.form import LOG_WIDTHS, STEP, Clues, Form, power_or_logarithm

# A lower power is all but a jump, and a higher one is smooth enough for local polynomials.
_LEAST_EXPONENT, _GREATEST_EXPONENT = 0.05, 3.9
_FIRST_EXPONENTS = (0.4, 0.9, 1.5)
# A cusp is moved by this fraction of its distance from the nearest point, so that it never passes it.
_PLACE_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Cusp(Form):
    """|t - place|^exponent times a polynomial, which is another on each side if the cusp is lopsided."""

    is_lopsided: bool = False

    def columns(self, t: Floats) -> Floats:
        place, exponent = self.parameters
        even = self.times_powers(np.abs(t - place) ** exponent, t - place)
        return np.hstack([even, even * np.sign(t - place)[:, None]]) if self.is_lopsided else even

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return np.array([-1, _LEAST_EXPONENT]), np.array([1, _GREATEST_EXPONENT])

    @property
    def singularities(self) -> Floats:
        return self.parameters[:1].astype(complex)

    def steps(self, t: Floats) -> Floats:
        return np.array([max(_PLACE_STEP * np.abs(t - self.parameters[0]).min(), EPS), STEP])


@dataclass(frozen=True, eq=False)
class RoundedCusp(Form):
    """((t - place)² + width²)^exponent times a polynomial. The width is given by its logarithm."""

    def columns(self, t: Floats) -> Floats:
        place, log_width, exponent = self.parameters.tolist()
        squares = (t - place) ** 2 + np.exp(2 * log_width)
        return self.times_powers(power_or_logarithm(squares, exponent), t - place)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        most = _GREATEST_EXPONENT
        return np.array([-1, LOG_WIDTHS[0], -most]), np.array([1, LOG_WIDTHS[1], most / 2])

    @property
    def singularities(self) -> Floats:
        return np.array([self.parameters[0] + 1j * np.exp(self.parameters[1])])


def guesses(clues: Clues) -> Iterator[list[Form]]:
    starts = [np.array([place, exponent]) for place in clues.places for exponent in _FIRST_EXPONENTS]
    yield [Cusp(start) for start in starts]
    yield [Cusp(start, size=1, is_lopsided=True) for start in starts]
    yield [
        RoundedCusp(np.array([place, clues.log_widths[1], exponent]))
        for place in clues.places
        for exponent in (-1.0, 0.4)
    ]
