"""A steep front or a bell, whose tails fall like a power, an exponential or a Gaussian."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.adaptive.rivals.form import LOG_WIDTHS, STEP, Clues, Form


def _error_function(s: Floats) -> Floats:
    from scipy.special import erf

    return erf(s)


def _bell(s: Floats) -> Floats:
    return np.exp(-s * s)


# Bells with longer tails are rounded cusps, or are rational.
_PROFILES = (np.arctan, np.tanh, _error_function, _bell)


@dataclass(frozen=True, eq=False)
class Front(Form):
    """profile((t - place) / width) times a polynomial. The width is given by its logarithm."""

    profile: Callable[[Floats], Floats] = np.tanh

    def columns(self, t: Floats) -> Floats:
        place, log_width = self.parameters
        return self.times_powers(self.profile((t - place) * np.exp(-log_width)), t - place)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return np.array([-1, LOG_WIDTHS[0]]), np.array([1, LOG_WIDTHS[1]])

    @property
    def singularities(self) -> Floats:
        return np.array([self.parameters[0] + 1j * np.exp(self.parameters[1])])

    def steps(self, t: Floats) -> Floats:
        return np.array([STEP * np.exp(self.parameters[1] / 2), STEP])


def guesses(clues: Clues) -> Iterator[list[Form]]:
    starts = [np.array([place, log_width]) for place in clues.places for log_width in clues.log_widths]
    for profile in _PROFILES:
        yield [Front(start, size=1, profile=profile) for start in starts]
