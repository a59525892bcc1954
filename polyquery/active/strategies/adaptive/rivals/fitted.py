"""Fitting a form and a polynomial to the samples by least squares, and validating the result.

The parameters are found by variable projection (Golub and Pereyra, with Kaufman's Jacobian). The fit is
validated by leaving out each sample in turn. The derivatives by the parameters count as further columns for
that, so that the freedom of the parameters is paid for too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from polyquery._types import EPS, Floats
from polyquery.active.strategies.adaptive.rivals.form import Form

# At least this many samples, and this fraction of them, must be left over beyond the fitted numbers.
_LEAST_SPARE, _SPARE_FRACTION = 4, 0.2
# A smooth part that needs more terms is left to the piecewise interpolant.
_MOST_TERMS = 48
# Gauss-Newton ends once a step leaves more than this fraction of the residual.
_STALLED = 0.98
_STEP_LENGTHS = (1.0, 0.4, 0.1)
# A sample whose leverage is within this of 1 decides a parameter alone. Its residual is then mere rounding.
_LEAST_FREEDOM = 1e-8
# Columns of size 1 are taken to be dependent where a combination of them is this small.
_DEPENDENT = 8 * EPS


def chebyshev_matrix(t: Floats, terms: int) -> Floats:
    return np.cos(np.outer(np.arccos(np.clip(t, -1, 1)), np.arange(terms)))


@dataclass(frozen=True, eq=False)
class Rival:
    """A form plus a Chebyshev series of `terms` terms, fitted to the samples."""

    form: Form
    terms: int
    t: Floats
    y: Floats

    def __call__(self, t: Floats) -> Floats:
        return self._matrix(t) @ self._coefficients

    def _matrix(self, t: Floats) -> Floats:
        return np.hstack([self.form.columns(t), chebyshev_matrix(t, self.terms)])

    @cached_property
    def _coefficients(self) -> Floats:
        return _solve(self._matrix(self.t), self.y)

    def _tangents(self, t: Floats) -> Floats:
        return _tangents(self.form, t, self._coefficients[: -self.terms], self.form.steps(self.t))

    def with_best_terms(self) -> tuple[Rival, float]:
        """The rival whose polynomial predicts left-out samples best, and its mean error on them."""
        special = np.hstack([self.form.columns(self.t), self._tangents(self.t)])
        spare = max(_LEAST_SPARE, int(_SPARE_FRACTION * len(self.t)))
        most = min(len(self.t) - spare - special.shape[1], _MOST_TERMS)
        if most < 1 or not np.isfinite(special).all():
            return self, np.inf
        # With the polynomials last, one factorisation serves every number of terms.
        basis = np.linalg.qr(np.hstack([special, chebyshev_matrix(self.t, most)]))[0]
        residuals = self.y[:, None] - np.cumsum(basis * (self.y @ basis), axis=1)[:, -most:]
        freedom = np.maximum(1 - np.cumsum(basis**2, axis=1)[:, -most:], _LEAST_FREEDOM)
        scores = np.mean((np.abs(residuals) + EPS) / freedom, axis=0)
        return replace(self, terms=int(scores.argmin()) + 1), float(scores.min())

    def errors(self, probes: Floats) -> tuple[Floats, Floats]:
        """The error at each sample when it is left out, and the standard error of the value at each probe."""
        points, count = np.append(self.t, probes), len(self.t)
        matrix = np.hstack([self._matrix(points), self._tangents(points)])
        matrix /= np.maximum(np.abs(matrix).max(axis=0), np.finfo(float).tiny)
        basis, singular, directions = np.linalg.svd(matrix[:count], full_matrices=False)
        residuals = np.abs(self.y - self(self.t))
        freedom = np.maximum(1 - np.sum(basis**2, axis=1), _LEAST_FREEDOM)
        deviation = np.linalg.norm(residuals) / np.sqrt(max(count - matrix.shape[1], 1)) + EPS
        spread = np.linalg.norm(matrix[count:] @ directions.T / np.maximum(singular, _DEPENDENT), axis=1)
        # What the last Gauss-Newton step has left undone is an error too, but leverage does not magnify it.
        unexplained = np.abs(self.y - basis @ (self.y @ basis))
        return np.maximum(unexplained / freedom, residuals), deviation * np.maximum(spread, 1)


class Projection:
    """Fits forms to what a polynomial of `terms` terms leaves of the samples."""

    def __init__(self, t: Floats, y: Floats, terms: int) -> None:
        self._t, self._basis = t, np.linalg.qr(chebyshev_matrix(t, terms))[0]
        self._rest = self._without_polynomial(y)

    def _without_polynomial(self, values: Floats) -> Floats:
        return values - self._basis @ (self._basis.T @ values)

    def _fit(self, form: Form) -> tuple[float, Floats, Floats]:
        columns = self._without_polynomial(form.columns(self._t))
        coefficients = _solve(columns, self._rest)
        residual = self._rest - columns @ coefficients
        misfit = float(residual @ residual) ** 0.5
        return misfit if np.isfinite(misfit) else np.inf, columns, coefficients

    def misfit(self, form: Form) -> float:
        return self._fit(form)[0]

    def improved(self, form: Form, rounds: int) -> Form:
        """The form after at most this many Gauss-Newton steps on its parameters."""
        (misfit, columns, coefficients), (least, greatest) = self._fit(form), form.bounds
        for _ in range(rounds):
            tangents = self._without_polynomial(_tangents(form, self._t, coefficients, form.steps(self._t)))
            step = _solve(np.hstack([columns, tangents]), self._rest)[columns.shape[1] :]
            step /= max(np.abs(step).max(), 1)  # no parameter acts linearly over more than 1
            for length in _STEP_LENGTHS:
                target = np.minimum(np.maximum(form.parameters + length * step, least), greatest)
                if (fit := self._fit(trial := replace(form, parameters=target)))[0] < misfit:
                    break
            else:
                break
            is_stalled = fit[0] > _STALLED * misfit
            form, (misfit, columns, coefficients) = trial, fit
            if is_stalled:
                break
        return form.bounded_at(self._t)


def _tangents(form: Form, t: Floats, coefficients: Floats, steps: Floats) -> Floats:
    """The derivatives of the form's part of the fit by each parameter."""
    values = np.array([form.moved(step).columns(t) @ coefficients for step in np.diag(steps)])
    return (values - form.columns(t) @ coefficients).T / steps


def _solve(matrix: Floats, values: Floats) -> Floats:
    """Least squares on columns of any sizes, which may be dependent.

    LAPACK is called directly, since the wrappers would take most of the time on problems this small.
    """
    rows, count = matrix.shape
    sizes = np.abs(matrix).max(axis=0) + np.finfo(float).tiny
    if rows < count or not np.isfinite(sizes.sum()):
        return np.zeros(count)
    pivots = np.zeros(count, np.int32)
    return lapack.dgelsy(matrix / sizes, values, pivots, _DEPENDENT, 64 * (count + 1))[1][:count] / sizes
