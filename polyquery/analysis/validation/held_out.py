"""The residuals to expect at new points, for given terms.

Each setting is predicted by a fit without it. That misjudges new points in two ways. Leaving out an end, or a
corner of a design, tests an extrapolation that no user asks for. And no row lies in a wide gap, where a fit
may be far worse. So each held-out residual is rescaled, from the variance that the fit had at that setting
without it to the variance that the whole fit has between the settings.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from polyquery._types import Floats
from polyquery.analysis.validation.new_points import NewPoints
from polyquery.analysis.validation.replicates import Replicates
from polyquery.regression.linalg import Gram, row_norms_squared

FOLDS = 10
_UNDETERMINED = 1e10  # a variance, in units of the noise's, at which the other settings say nothing
# What a polynomial misses is no white noise, and is amplified by this much higher a power of the variance.
_SYSTEMATIC = 0.25
_STEEPEST_MEAN = 4.0  # a higher power of the variance would pair its peak with that of the noise


class Basis(NamedTuple):
    """Terms that are orthonormal over the weighted settings. The first k span the first k that were given."""

    at_settings: Floats
    at_new: Floats | None
    new: NewPoints | None

    @staticmethod
    def of(rows: Replicates, matrix: Floats, at_new: Floats | None, new: NewPoints | None) -> Basis:
        """From independent columns at the settings, and at the new points."""
        q, triangle = qr(matrix * rows.roots[:, None], mode="economic", check_finite=False)
        if at_new is not None:
            at_new = solve_triangular(triangle, at_new.T, trans="T", check_finite=False).T
        return Basis(q / rows.roots[:, None], at_new, new)

    def head(self, count: int) -> Basis:
        return Basis(
            self.at_settings[:, :count], None if self.at_new is None else self.at_new[:, :count], self.new
        )

    def new_variances(self) -> Floats | None:
        """The variance of the least-squares fit at each new point, in units of one row's variance."""
        if self.at_new is None or self.new is None:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            return np.nan_to_num(
                row_norms_squared(self.at_new * self.new.roots[:, None]), nan=np.inf, posinf=np.inf
            )


def amplification(rows: Replicates, basis: Basis) -> float:
    """The squared factor by which a miss at a typical setting carries over to the new points."""
    if basis.new is None or (variances := basis.new_variances()) is None:
        return 1.0
    power = min(rows.norm.p, _STEEPEST_MEAN) / 2
    with np.errstate(over="ignore"):
        typical = ((basis.new.shares @ (1 + variances) ** power) ** (1 / power) - 1) * rows.sizes.mean()
        return float(typical * (1 + typical) ** _SYSTEMATIC)


def expected_residuals(rows: Replicates, basis: Basis) -> Floats:
    """One for each row, or NaN where the other settings do not determine the terms.

    If that is so everywhere, the fit passes through all means, and only replicates can tell anything.
    """
    misses = expected_misses(rows, basis)
    if np.isnan(misses).all():
        return _within_settings(rows, basis)
    return rows.y - rows.means[rows.index] + misses[rows.index]


def expected_misses(rows: Replicates, basis: Basis) -> Floats:
    """The held-out residuals of the settings' means, which may have a row for each of several outputs."""
    predicted, variances = (_leaving_one_out if rows.norm.p == 2 else _by_folds)(rows, basis.at_settings)
    misses = np.where(variances < _UNDETERMINED, rows.means - predicted, np.nan)
    if basis.new is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            typical = amplification(rows, basis) / rows.sizes.mean()
            misses = misses * np.sqrt((1 + rows.sizes * typical) / (1 + np.minimum(variances, _UNDETERMINED)))
    return misses


def _within_settings(rows: Replicates, basis: Basis) -> Floats:
    """The residuals to expect if the terms are right, from the scatter among replicates alone."""
    copies, at_new = np.bincount(rows.index)[rows.index], basis.new_variances()
    if not rows.pure_freedom:
        return np.full(len(rows.y), np.nan)
    variance = 1 / rows.sizes.mean() if at_new is None else float(np.mean(at_new))
    widening = np.sqrt((1 + variance * rows.sizes[rows.index] / copies) * copies / np.maximum(copies - 1, 1))
    return np.where(copies > 1, (rows.y - rows.means[rows.index]) * widening, np.nan)


def _leaving_one_out(rows: Replicates, matrix: Floats) -> tuple[Floats, Floats]:
    """Each setting's prediction by least squares without it, and its variance in units of the setting's."""
    q = matrix * rows.roots[:, None]
    leverage, residuals = row_norms_squared(q), rows.means - (rows.means * rows.roots @ q) @ matrix.T
    left = np.maximum(1 - leverage, 0.1 / _UNDETERMINED)
    return rows.means - residuals / left, leverage / left


def _by_folds(rows: Replicates, matrix: Floats) -> tuple[Floats, Floats]:
    """Held-out residuals in any norm, from a fit without each fold. The variances are least squares'."""
    count, terms = matrix.shape
    folds = rows.folds(count if count < 2 * FOLDS or terms > 0.8 * count else FOLDS)
    predicted, variances, q = np.zeros(rows.means.shape), np.full(count, np.inf), matrix * rows.roots[:, None]
    for fold in range(min(folds.max() + 1, 2 * FOLDS) if count > terms else 0):
        out = folds == fold
        predicted[..., out] = rows.fitted(matrix, ~out) @ matrix[out].T
        variances[out] = row_norms_squared(q[out] @ Gram.of(q[~out].T @ q[~out]).root)
    return predicted, variances
