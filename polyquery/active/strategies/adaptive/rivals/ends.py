"""A power or a logarithm of the distance from an end, or from a point just beyond it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.active.strategies.adaptive.rivals.form import LOG_WIDTHS, Clues, Form, power_or_logarithm

# A higher power is smooth enough for a polynomial, and a lower one is left to the rational form.
_LEAST_EXPONENT, _GREATEST_EXPONENT = -3.0, 3.4
_FIRST_EXPONENTS = (-0.6, 0.1, 0.4, 0.8, 1.4)
_FIRST_OFFSETS = (1e-4, 3e-3, 5e-2)
_TINY_OFFSETS = (1e-6, 1e-8, 1e-10)  # as a logarithm has on a domain of many decades
# The end itself counts as this far from the end. Any power that vanishes there is then negligible.
_AT_THE_END = 1e-200


@dataclass(frozen=True, eq=False)
class EndPowers(Form):
    """A power of the distance from each of `ends`, times a polynomial. The parameters are the exponents."""

    ends: tuple[float, ...] = (-1.0, 1.0)

    def columns(self, t: Floats) -> Floats:
        parts = []
        for end, exponent in zip(self.ends, self.parameters.tolist(), strict=True):
            distance = np.maximum(np.abs(t - end), _AT_THE_END if exponent > 0 else EPS)
            parts.append(self.times_powers(power_or_logarithm(distance, exponent), distance))
        return np.hstack(parts)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return np.full(len(self.ends), _LEAST_EXPONENT), np.full(len(self.ends), _GREATEST_EXPONENT)

    @property
    def singularities(self) -> Floats:
        return np.array(self.ends, complex)

    def bounded_at(self, t: Floats) -> Self:
        """A whole step up in an exponent drops the first term of its product with the polynomial."""
        is_pole = np.isin(self.ends, t[[0, -1]]) & (self.parameters <= 0)
        return self.moved(is_pole * np.floor(1 - self.parameters))


@dataclass(frozen=True, eq=False)
class PowerBeyondEnd(Form):
    """The parameters are the exponent, and the logarithm of the singularity's distance from the end."""

    end: float = -1.0

    def columns(self, t: Floats) -> Floats:
        distance = np.abs(t - self.end) + np.exp(self.parameters[1])
        return self.times_powers(power_or_logarithm(distance, float(self.parameters[0])), distance)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return np.array([_LEAST_EXPONENT, LOG_WIDTHS[0]]), np.array([_GREATEST_EXPONENT, LOG_WIDTHS[1]])

    @property
    def singularities(self) -> Floats:
        return np.array([self.end * (1 + np.exp(self.parameters[1]))], complex)


def guesses(clues: Clues) -> Iterator[list[Form]]:
    if not clues.is_near_an_end:
        return
    end = -1.0 if 2 * clues.gap < len(clues.t) else 1.0
    yield [EndPowers(np.array([exponent]), ends=(end,)) for exponent in _FIRST_EXPONENTS]
    yield [EndPowers(np.array([exponent, exponent])) for exponent in _FIRST_EXPONENTS]
    yield [
        PowerBeyondEnd(np.array([exponent, np.log(offset)]), size=1, end=end)
        for exponent, offset in [
            *product(_FIRST_EXPONENTS[:3], _FIRST_OFFSETS),
            *product((-0.4, 0.0), _TINY_OFFSETS),
        ]
    ]
