"""The best polynomials with given terms for many columns of values, on one matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.several.goal import norms
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.options.weighting import is_relative
from polyquery.fitting.specification import Specification
from polyquery.models.protocol import Model
from polyquery.regression.linalg import row_norms_squared
from polyquery.regression.norm import Norm
from polyquery.regression.solvers import solve_dense

_INTERPOLATED = 1 - 1e-9  # a leverage from which a residual tells nothing


def residual_factors(spec: Specification, x: Floats, values: Floats) -> Floats:
    """The user's weight on each residual: one column, or one for each output if it is relative."""
    if spec.weight is None:
        return np.ones((len(x), 1))
    points = x[:, 0] if x.shape[1] == 1 else x
    if not is_relative(spec.weight):
        return spec.weight(points, values[:, 0], 1.0)[:, None]
    return np.column_stack([spec.weight(points, y, float(np.abs(y).max())) for y in values.T])


@dataclass(frozen=True, eq=False)
class Projection:
    """The terms of a fixed specification, at points that stand for the domain by their `shares`."""

    template: Model
    whitening: Floats  # from the coefficients of `matrix` to those of the template
    matrix: Floats  # orthonormal under the shares
    shares: Floats

    @staticmethod
    def of(spec: Specification, x: Floats, shares: Floats) -> Projection:
        squares = replace(spec, norm=Norm(2.0), weight=None)
        record = fit_rows(squares, Dataset.of_quadrature(x, np.ones(len(x)), shares, 2))
        assert record.observations is not None and record.observations.whitening is not None
        matrix = record.model.matrix(x) @ record.observations.whitening
        factor = np.linalg.inv(np.linalg.qr(matrix * np.sqrt(shares)[:, None], mode="r"))
        return Projection(record.model, record.observations.whitening @ factor, matrix @ factor, shares)

    def solved(self, values: Floats, factors: Floats, norm: Norm) -> Floats:
        """The coefficients of `matrix`, a column for each output."""
        scales = factors * (self.shares ** (1 / norm.p))[:, None]
        if norm.p == 2 and factors.shape[1] == 1:
            return np.linalg.lstsq(self.matrix * scales, values * scales, rcond=None)[0]
        pairs = zip(values.T, np.broadcast_to(scales, values.shape).T, strict=True)
        return np.column_stack(
            [solve_dense(self.matrix * scale[:, None], y * scale, norm).coefficients for y, scale in pairs]
        )

    def errors(self, residuals: Floats, p: float, power: float = 0.0) -> Floats:
        """At calls, each residual is restored by this `power` of what its leverage has taken from it."""
        leverage = row_norms_squared(self.matrix) * self.shares
        if power and leverage.max() > _INTERPOLATED:
            return np.full(residuals.shape[1], np.nan)
        return norms(residuals / ((1 - leverage) ** power)[:, None], self.shares, p)

    def models(self, coefficients: Floats, units: Floats) -> list[Model]:
        columns = np.ascontiguousarray((self.whitening @ coefficients).T)
        return [
            replace(self.template, coefficients=column).times(unit)
            for column, unit in zip(columns, units.tolist(), strict=True)
        ]
