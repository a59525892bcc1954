"""Coefficients in float32 that make up for each other's rounding.

This is Babai's nearest plane: round the coefficient whose last bit matters most, fit the others again by
least squares, and go on. Sollya's `fpminimax` also looks for the nearest point of this lattice.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from polyquery._types import Floats
from polyquery.output.export.narrow.float_arithmetic import nearest

_SEARCHED = 3  # the coarsest coefficients, each of which is also tried a last bit higher and lower
# Keeps a coefficient from moving by many times its size, to make up for another that is nearly parallel.
_RIDGE = 1e-6


def roundings(matrix: Floats, coefficients: Floats, is_searching: bool) -> Iterator[Floats]:
    """Vectors of float32 for which `matrix @ vector` is near `matrix @ coefficients`. None may be 0."""
    order = np.argsort(np.linalg.norm(matrix * _last_bit(coefficients), axis=0))
    terms = (matrix * coefficients)[:, order]
    terms /= np.abs(terms).max()
    ridge = _RIDGE * np.diag(np.linalg.norm(terms, axis=0))
    triangle = np.linalg.qr(np.vstack([terms, ridge])).R
    searched = min(_SEARCHED, len(order)) if is_searching else 0
    for steps in itertools.product((0, -1, 1), repeat=searched):
        yield _nearest_plane(triangle, coefficients[order], steps)[np.argsort(order)]


def _last_bit(numbers: Floats) -> Floats:
    return np.spacing(np.abs(numbers).astype(np.float32)).astype(float)


def _nearest_plane(triangle: Floats, exact: Floats, steps: tuple[int, ...]) -> Floats:
    """From the last coefficient to the first. The triangle acts on their relative changes."""
    chosen, changes = exact.copy(), np.zeros(len(exact))
    for k, step in itertools.zip_longest(reversed(range(len(exact))), steps, fillvalue=0):
        best = exact[k] * (1 - triangle[k] @ changes / triangle[k, k])
        chosen[k] = nearest(nearest(best) + step * _last_bit(best))
        changes[k] = chosen[k] / exact[k] - 1
    return chosen
