"""The error at new points of many outputs on the same rows, worked out together.

It is what `prediction.py` finds for given terms, where the rows are distinct and the model is one polynomial.
Arrays have a row for each output.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.validation import held_out, prediction
from polyquery.analysis.validation.replicates import MOST_ROWS, OUTLYING, ROUNDING, Replicates
from polyquery.models.record import FitRecord, Validation
from polyquery.regression.linalg import orthonormalise
from polyquery.regression.solvers.many import SharedMatrix, is_worthwhile, norms_of_rows, solve_many


@dataclass(frozen=True, eq=False)
class _Outputs(Replicates):
    """Rows that are each a setting of their own, with a row of y for each output."""

    @cached_property
    def means(self) -> Floats:
        return self.y.take(np.argsort(self.index), axis=1)

    def errors(self, residuals: Floats) -> Floats:
        """The `error` of each output, which is NaN if any of its residuals is."""
        weights = self.factors * (self.counts / self.counts.sum()) ** (1 / self.norm.p)
        return norms_of_rows(np.abs(residuals) * weights, self.norm.p)

    def fitted(self, matrix: Floats, used: Floats) -> Floats:
        """The best coefficients of each output on the `used` settings, or NaN where they are not proved."""
        rows = np.flatnonzero(used[self.index])
        scale = (self.factors / self.factors.max() * self.counts ** (1 / self.norm.p))[rows]
        weighted = matrix[self.index[rows]] * scale[:, None]
        shared = SharedMatrix(weighted, orthonormalise(weighted)[1])
        best = solve_many(shared, self.y.take(rows, axis=1) * scale, None, self.norm)
        return np.where(best.is_proved[:, None], best.coefficients, np.nan)


def distinct_rows(template: FitRecord, count: int) -> Replicates | None:
    """The rows of the template, if so many outputs on them can be validated together."""
    kept, terms = template.observations, len(template.model.terms)
    if kept is None or template.model.has_pieces or not 2 * terms <= kept.rows.size <= MOST_ROWS:
        return None
    rows = Replicates.of(kept.rows, kept.repeats, kept.unit, template.norm)
    return rows if len(rows) == kept.rows.size and is_worthwhile(template.norm, terms, count) else None


def validations(
    template: FitRecord, shared: Replicates, y: Floats, coefficients: Floats, on_rows: Floats
) -> list[Validation | None]:
    """Validate outputs that have the template's `distinct_rows`. None marks one that must be done alone."""
    assert template.observations is not None and template.observations.whitening is not None
    model, whitening, units = template.model, template.observations.whitening, np.abs(y).max(axis=1)
    units[units == 0] = 1
    y, coefficients, on_rows = y / units[:, None], coefficients / units[:, None], on_rows / units
    rows = _Outputs(**{it.name: getattr(shared, it.name) for it in fields(shared)} | {"y": y})
    matrix, new = model.matrix(rows.settings), prediction.points_between(rows, model.space)
    at_new = None if new is None else model.matrix(new.x)
    basis = held_out.Basis.of(rows, matrix @ whitening, None if at_new is None else at_new @ whitening, new)
    terms, amplification = whitening.shape[1], held_out.amplification(rows, basis)
    if len(rows) >= prediction.PLENTY * terms:
        amplification = terms / len(rows) if new is None else amplification
        residuals = y - coefficients @ matrix[rows.index].T
        errors = on_rows * math.sqrt((1 + amplification) / (1 - terms / len(rows)))
    else:
        residuals = held_out.expected_misses(rows, basis).take(rows.index, axis=1)
        errors = np.maximum(rows.errors(residuals), on_rows)
    if new is not None and at_new is not None and new.limits is not None:
        beyond = np.abs(new.scaled(rows, new.beyond_limits(coefficients @ at_new.T)))
        errors = np.maximum(errors, norms_of_rows(beyond, rows.norm.p))
    return _concluded(rows, errors, residuals, units, terms, amplification)


def _concluded(
    rows: _Outputs, errors: Floats, residuals: Floats, units: Floats, terms: int, amplification: float
) -> list[Validation | None]:
    """Compare each error with a constant's and widen it, as `prediction.validation` does for one output."""
    ones, rounding = np.ones((len(rows), 1)), ROUNDING * np.abs(rows.y * rows.factors).max(axis=1)
    plain = rows.y - rows.fitted(ones, ones[:, 0] > 0)
    of_constant, is_exact, spare = rows.errors(plain), errors <= rounding, len(rows) - terms
    unexplained = errors / of_constant
    if rows.norm.p < 2:
        limits = OUTLYING * np.median(np.abs(plain * rows.factors), axis=1, keepdims=True) / rows.factors
        ours, constant = (rows.errors(np.clip(it, -limits, limits)) for it in (residuals, plain))
        unexplained = np.where(limits.all(axis=1) & ~is_exact, ours / constant, unexplained)
    unexplained[of_constant <= rounding] = np.nan
    widened = errors * units * np.where(is_exact, 1, 1 + 1 / max(spare, 2))
    caveat = prediction.caveat_of(len(rows), terms, spare, amplification)
    found = zip(*(it.tolist() for it in (widened, unexplained, is_exact, of_constant)), strict=True)
    return [
        Validation(error, part, "" if exact else caveat) if math.isfinite(error + constant) else None
        for error, part, exact, constant in found
    ]
