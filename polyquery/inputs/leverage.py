"""Points of independent variables from the leverage density of some terms."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.inputs.space import Space


def by_leverage(space: Space, terms: Indices, levels: Floats) -> Floats:
    """A point for each row of levels in (0, 1). The last level picks a term, whose square is the density."""
    exponents = terms[(levels[:, -1] * len(terms)).astype(int)]
    points = np.empty((len(levels), len(space)))
    for j, variable in enumerate(space.variables):
        x, masses = variable.quadrature()
        squares = variable.table(x, int(exponents[:, j].max(initial=0))) ** 2 * masses
        for exponent in np.unique(exponents[:, j]):
            rows = exponents[:, j] == exponent
            if not variable.has_atoms:
                running = np.cumsum(squares[exponent]) - squares[exponent] / 2
                points[rows, j] = np.interp(levels[rows, j], running, x)
            else:
                points[rows, j] = x[at_levels(squares[exponent], levels[rows, j])]
    return points


def at_levels(masses: Floats, levels: Floats) -> Indices:
    """The places at which the running share of the masses passes these levels."""
    return np.searchsorted(np.cumsum(masses)[:-1], levels * masses.sum(), side="right")
