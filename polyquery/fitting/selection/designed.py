"""Choosing the terms for a designed experiment, in which each variable has few levels.

So few settings cannot support a search. The models on offer are the complete ones, order by order, less the
terms that the design confounds. The choice starts from the order that such designs are made for, and leaves
it only on strong evidence.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space, orth
from scipy.special import fdtrc

from polyquery._types import Floats, Indices
from polyquery.analysis import held_out
from polyquery.analysis.new_points import new_points
from polyquery.analysis.prediction import validation
from polyquery.analysis.replicates import Replicates
from polyquery.fitting.selection.outcome import Choice
from polyquery.fitting.specification import Specification
from polyquery.models.terms import graded, just_below
from polyquery.regression.norm import Norm

_SMALL_DESIGN = 32  # settings, up to which even a design that cannot hold a quadratic is treated as one
_MOST_TERMS = 600
# The p-value below which a higher order is taken, and that above which the usual one is given up.
_STRONG_EVIDENCE, _NO_EVIDENCE = 1e-3, 0.5
_LEAST_SPARE = 2  # degrees of freedom, that a model must leave to judge it by
# A combination of columns that is this small beside the constant is no information, only the rig's rounding.
_CONFOUNDED = 0.05


def suits_design(rows: Replicates) -> bool:
    count = rows.settings.shape[1]
    return rows.is_designed and (len(rows) <= _SMALL_DESIGN or math.comb(count + 1, 2) < len(rows))


def choose_for_design(spec: Specification, rows: Replicates) -> Choice:
    orders = list(_orders(spec, rows.settings))
    terms, sizes = np.vstack(orders), np.cumsum(list(map(len, orders)))
    new = new_points(rows)
    assert new is not None
    basis = held_out.Basis.of(
        rows, spec.space.matrix(rows.settings, terms), spec.space.matrix(new.x, terms), new
    )
    usual = [j for j, size in enumerate(sizes) if terms[:size].sum(axis=1).max() <= 2]
    tests = _Tests(rows, basis.at_settings, sizes.tolist())
    size = sizes[tests.chosen(usual[-1])]
    residuals = held_out.expected_residuals(rows, basis.head(size))
    error = tests.on_rows(size) if size < len(rows) and tests.is_exact(size) else rows.error(residuals)
    chosen = graded(terms[:size].tolist())
    message = (
        f"the rows look like a designed experiment, so its {size} terms of the lowest orders were chosen"
    )
    return Choice(spec.with_terms(chosen), message, validation(rows, error, residuals, size))


def _orders(spec: Specification, x: Floats) -> Iterator[Indices]:
    """The constant, the main effects, the pairs, the squares, and then each higher degree.

    A term is left out if it is confounded with a lower one. So are all terms of a degree that are confounded
    with each other, since the effect of one would be put down to another.
    """
    kept: list[tuple[int, ...]] = [(0,) * x.shape[1]]
    span = np.full((len(x), 1), len(x) ** -0.5)
    yield np.array(kept)
    for degree in range(1, spec.limits.total + 1):
        above = {
            (*term[:j], term[j] + 1, *term[j + 1 :])
            for term in kept
            if sum(term) == degree - 1
            for j in range(len(term))
        }
        known = set(kept)
        terms = graded(term for term in above if known.issuperset(just_below(term))).reshape(-1, x.shape[1])
        terms = terms[spec.limits.allows(terms)]
        if len(terms) == 0 or len(kept) + len(terms) > _MOST_TERMS:
            return
        columns = spec.space.matrix(x, terms) / math.sqrt(len(x))
        columns = columns - span @ (span.T @ columns)
        is_clear = _unconfounded(columns, keeps_first=degree == 1)
        if not is_clear.any():
            return
        terms, span = terms[is_clear], np.hstack([span, orth(columns[:, is_clear])])
        kept += map(tuple, terms.tolist())
        is_square = (terms.max(axis=1) == 2) & (degree == 2)
        yield from (part for part in (terms[~is_square], terms[is_square]) if len(part))


def _unconfounded(columns: Floats, keeps_first: bool) -> Floats:
    """Which columns take no part in a dependency. Of main effects, as in a mixture, only the last must go."""
    is_clear = np.linalg.norm(columns, axis=0) > _CONFOUNDED
    while is_clear.any():
        part = columns[:, is_clear]
        involved = (
            np.linalg.norm(null_space(part, _CONFOUNDED / np.linalg.norm(part, 2)), axis=1) > _CONFOUNDED
        )
        if not involved.any():
            break
        places = np.flatnonzero(is_clear)[involved]
        is_clear[places[-1:] if keeps_first else places] = False
    return is_clear


class _Tests:
    """F tests between nested models, which have the first so many columns of an orthonormal basis."""

    def __init__(self, rows: Replicates, basis: Floats, sizes: list[int]) -> None:
        self._rows, self._basis, self._sizes = rows, basis, sizes
        self._coefficients = rows.means * rows.roots**2 @ basis

    def _values(self, size: int) -> Floats:
        return self._basis[:, :size] @ self._coefficients[:size]

    def on_rows(self, size: int) -> float:
        return self._rows.error(self._rows.y - self._values(size)[self._rows.index])

    def is_exact(self, size: int) -> bool:
        return self.on_rows(size) <= self._rows.rounding

    def _spare(self, size: int) -> int:
        return len(self._rows) - size + self._rows.pure_freedom

    def _p_value(self, low: int, high: int) -> float:
        """The chance that noise alone makes the terms from `low` to `high` look so large."""
        if self.is_exact(low) or self.is_exact(high):
            return float(self.is_exact(low))
        rows, length = self._rows, Norm(2.0)
        left = math.hypot(length((rows.means - self._values(high)) * rows.roots), rows.pure_error)
        ratio = (length(self._coefficients[low:high]) / left) ** 2 * self._spare(high) / (high - low)
        return float(fdtrc(high - low, self._spare(high), ratio))

    def chosen(self, usual: int) -> int:
        """The number of the model to take, if the design was made for the `usual` one."""
        sizes, order = self._sizes, usual
        while order > 1 and self._spare(sizes[order]) < (1 if self.is_exact(sizes[order]) else _LEAST_SPARE):
            order -= 1
        start = order
        for higher in range(order + 1, len(sizes)):
            if (
                self._spare(sizes[higher]) > 0
                and self._p_value(sizes[order], sizes[higher]) < _STRONG_EVIDENCE
            ):
                order = higher
        if order > start or self._spare(sizes[start]) == 0:
            return order
        lower = (low for low in range(1, start) if self._p_value(sizes[low], sizes[start]) > _NO_EVIDENCE)
        return next(lower, start)
