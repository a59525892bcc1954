"""A rational function, whose poles are first found by the AAA algorithm (Nakatsukasa, Sète and Trefethen)."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.adaptive.rivals.form import LOG_WIDTHS, Clues, Form

# Poles outside the Bernstein ellipse of this size are left to the polynomial, which soon matches them.
_FARTHEST = 2.5
# AAA's cost grows with the cube of its terms, and a function that needs more is not nearly rational.
_MOST_TERMS = 24
# A pole has a place and a residue. With this many samples for each, some are left over to validate them.
_SAMPLES_PER_POLE = 3.5
# A pole that is nearer than this to the real axis is real, but for rounding.
_REAL = 1e-9


@dataclass(frozen=True, eq=False)
class Poles(Form):
    """Simple poles: real ones beyond `ends`, and conjugate pairs.

    The parameters are the logarithms of the real poles' distances from their ends, then the real parts of the
    pairs, and then the logarithms of their imaginary parts. So no pole can move onto the interval.
    """

    ends: tuple[float, ...] = ()

    def columns(self, t: Floats) -> Floats:
        fractions = 1 / (t[:, None] - self.singularities)
        return np.hstack([fractions.real, fractions.imag[:, len(self.ends) :]])

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return np.full(len(self.parameters), LOG_WIDTHS[0]), np.full(len(self.parameters), _FARTHEST)

    @property
    def singularities(self) -> Floats:
        count = len(self.ends)
        places, log_heights = self.parameters[count:].reshape(2, -1)
        real = np.array(self.ends) * (1 + np.exp(self.parameters[:count]))
        return np.concatenate([real, places + 1j * np.exp(log_heights)])

    def resized(self, size: int) -> None:
        return None


def guesses(clues: Clues) -> Iterator[list[Form]]:
    poles = _aaa_poles(clues.t, clues.y)
    poles = poles[(np.abs(poles.imag) > _REAL) | (np.abs(poles.real) > 1 + _REAL)]
    ellipses = np.abs(poles + np.sqrt(poles - 1) * np.sqrt(poles + 1))
    most = min(int(np.sum(ellipses < _FARTHEST)), int(len(clues.t) / _SAMPLES_PER_POLE))
    poles = poles[np.argsort(ellipses, kind="stable")[:most]]
    real, pairs = poles[np.abs(poles.imag) <= _REAL].real, poles[poles.imag > _REAL]
    if len(real) or len(pairs):
        parameters = np.concatenate([np.log(np.abs(real) - 1), pairs.real, np.log(pairs.imag)])
        yield [Poles(parameters, ends=tuple(np.sign(real).tolist()))]


def _aaa_poles(t: Floats, y: Floats) -> Floats:
    from scipy.interpolate import AAA

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # that it has not converged: the validation will tell
        try:
            return AAA(t, y, max_terms=min(len(t) // 2, _MOST_TERMS), clean_up=False).poles().astype(complex)
        except (np.linalg.LinAlgError, ValueError):  # as on values that are mostly equal
            return np.empty(0, complex)
