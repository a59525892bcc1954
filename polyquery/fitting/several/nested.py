"""Quick least-squares trials of some terms on many outputs at once, judged by leaving out one setting."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from polyquery._types import Floats, Indices
from polyquery.fitting.specification import Specification

# Of an output's spread, the error below which fits cannot be told apart.
EXACT = 1e-11
_SHARE, _MOST_TERMS, _HIGHEST = 0.6, 300, 40  # of a complete polynomial: terms a setting, terms, and degree
_INDEPENDENT = 1e-9  # of a column, the part that must be new


class Table(NamedTuple):
    """A row for each distinct setting, and a column of y for each output."""

    x: Floats
    y: Floats
    roots: Floats  # the factors on the settings' residuals

    def rows(self, which: Indices) -> Table:
        return Table(self.x[which], self.y[which], self.roots[which])

    def rms(self, weighted_residuals: Floats) -> Floats:
        return np.maximum(np.linalg.norm(weighted_residuals, axis=0) / np.linalg.norm(self.roots), EXACT)


class Nested(NamedTuple):
    """How the complete polynomials of each degree do."""

    sets: list[Indices]
    errors: Floats  # a row for each set, and a column for each output
    best: Floats  # the values of each output's best, at all settings


def held_out_errors(spec: Specification, terms: Indices, table: Table) -> Floats:
    """That of each output. They are infinite if the settings do not determine the terms."""
    if len(terms) > len(table.x):
        return np.full(table.y.shape[1], np.inf)
    basis, triangle = qr(spec.with_terms(terms).columns(table.x) * table.roots[:, None], mode="economic")
    if np.abs(triangle.diagonal()).min() <= _INDEPENDENT**1.5 * np.abs(triangle).max():
        return np.full(table.y.shape[1], np.inf)
    b = table.y * table.roots[:, None]
    return table.rms(_held_out(b - basis @ (basis.T @ b), np.sum(basis**2, axis=1)))


def _held_out(residuals: Floats, leverage: Floats) -> Floats:
    return residuals / np.maximum(1 - leverage, 1e-8)[:, None]


def complete_sets(spec: Specification, settings: int) -> list[Indices]:
    """The terms of each total degree from 0, as far as so many settings carry them."""
    sets, most = [], min(_SHARE * settings, _MOST_TERMS)
    for degree in range(min(spec.limits.total, _HIGHEST) + 1):
        if degree and spec.with_degree(degree).limits.count() > most:
            break
        sets.append(spec.with_degree(degree).limits.listed())
    return sets


def nested_trials(spec: Specification, table: Table) -> Nested:
    """Outputs may have gaps, which are NaN. Those with the same gaps share one factorisation."""
    sets = complete_sets(spec, len(table.x))
    terms = sets[-1][np.argsort(spec.space.orders(sets[-1]), kind="stable")]
    matrix, sizes = spec.space.matrix(table.x, terms), list(map(len, sets))
    errors, best = np.full((len(sets), table.y.shape[1]), np.inf), np.zeros(table.y.shape)
    patterns: dict[bytes, list[int]] = {}
    for place, gaps in enumerate(np.isnan(table.y).T):
        patterns.setdefault(gaps.tobytes(), []).append(place)
    for places in patterns.values():
        if len(known := np.flatnonzero(~np.isnan(table.y[:, places[0]]))):
            part = Table(matrix[known], table.y[:, places][known], table.roots[known])
            found, coefficients = _by_size(part, [n for n in sizes if n <= max(_SHARE * len(known), 1)])
            errors[: len(found), places], best[:, places] = (
                found,
                matrix[:, : len(coefficients)] @ coefficients,
            )
    return Nested(sets, errors, best)


def _by_size(table: Table, sizes: list[int]) -> tuple[Floats, Floats]:
    """The errors with so many of the columns of x, and the coefficients of each output's best."""
    basis, triangle = qr(table.x[:, : sizes[-1]] * table.roots[:, None], mode="economic", check_finite=False)
    is_new = np.abs(triangle.diagonal()) > _INDEPENDENT * abs(triangle[0, 0])
    sizes = [size for size in sizes if is_new[:size].all()]
    residuals, leverages = table.y * table.roots[:, None], np.cumsum(basis**2, axis=1)
    parts, errors = basis[:, : sizes[-1]].T @ residuals, []
    for start, end in zip([0, *sizes], sizes, strict=False):
        residuals -= basis[:, start:end] @ parts[start:end]
        errors.append(table.rms(_held_out(residuals, leverages[:, end - 1])))
    parts *= np.arange(len(parts))[:, None] < np.array(sizes)[np.argmin(errors, axis=0)]
    return np.array(errors), np.linalg.solve(triangle[: len(parts), : len(parts)], parts)
