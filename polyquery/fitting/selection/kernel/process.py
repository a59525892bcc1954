"""`Process`: a Gaussian process that has seen some rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from polyquery._types import Floats, Indices, Mask
from polyquery.fitting.selection.kernel.covariance import Kernel, coordinates, snapped
from polyquery.inputs.space import Space
from polyquery.regression.linalg import Gram, row_norms_squared


@dataclass(frozen=True, eq=False)
class Standardised:
    """Rows in the kernel's coordinates. A value is `centre` + `unit` · b."""

    space: Space
    u: Floats
    b: Floats
    noises: Floats  # the variance of each row's noise, over that of a typical row
    centre: float
    unit: float

    @staticmethod
    def of(space: Space, x: Floats, y: Floats, scale: Floats) -> Standardised:
        """Each row's noise is inversely proportional to its `scale`. The values must not all be equal."""
        centre = float(np.mean(y))
        unit = float(np.abs(y - centre).max())
        unit *= float(np.std((y - centre) / unit))
        b, noises = snapped((y - centre) / unit), np.exp(-2 * snapped(np.log(scale / np.median(scale))))
        return Standardised(space, coordinates(space, x), b, noises, centre, unit)

    def part(self, rows: Mask | Indices) -> Standardised:
        return Standardised(self.space, self.u[rows], self.b[rows], self.noises[rows], self.centre, self.unit)


@dataclass(frozen=True, eq=False)
class Process:
    kernel: Kernel
    rows: Standardised

    @cached_property
    def _gram(self) -> Gram:
        """The rows' covariance. It is so ill-conditioned that only solves with it keep their digits."""
        u = self.rows.u
        return Gram.of(self.kernel(u, u) + np.diag(self.kernel.noise * self.rows.noises))

    @cached_property
    def _precisions(self) -> Floats:
        """The diagonal of its inverse."""
        return row_norms_squared(self._gram.root)

    @cached_property
    def _dual(self) -> Floats:
        return self._gram.solve(self.rows.b)

    @cached_property
    def _deviation(self) -> float:
        """That for which the kernel's 1 stands, in the units of the values."""
        return self.rows.unit * self._gram.length(self.rows.b) / math.sqrt(len(self.rows.b))

    @property
    def noise(self) -> float:
        """Its standard deviation, in a typical row."""
        return self._deviation * math.sqrt(self.kernel.noise)

    def standard(self, u: Floats) -> Floats:
        """The posterior mean of b, at points in the kernel's coordinates."""
        return self.kernel(u, self.rows.u) @ self._dual

    def at(self, u: Floats) -> Floats:
        """The same in the units of the values."""
        return self.rows.centre + self.rows.unit * self.standard(u)

    def __call__(self, x: Floats) -> Floats:
        return self.at(coordinates(self.rows.space, x))

    @property
    def left_out(self) -> Floats:
        """Each row's residual if it is left out. The kernel has seen the row, so they are too small."""
        return self.rows.unit * self._dual / self._precisions

    @property
    def left_out_variances(self) -> Floats:
        """What the process expects of the squares of those residuals, in b."""
        return (self._deviation / self.rows.unit) ** 2 / self._precisions

    def alike(self, columns: Floats) -> tuple[Floats, Floats]:
        """For other values with mean 0: the weights of the rows' covariances, and the left-out residuals."""
        duals = self._gram.solve(columns)
        return duals, duals / self._precisions[:, None]

    @property
    def surprises(self) -> Floats:
        """The squares of those residuals, over what the process expects of them. Their mean is about 1."""
        return self._dual**2 / self._precisions * (self.rows.unit / self._deviation) ** 2

    def variances(self, u: Floats) -> Floats:
        """Of b without its noise, at these points."""
        seen = solve_triangular(self._gram.factor, self.kernel(self.rows.u, u), trans="T")
        unknown = np.maximum(self.kernel.variances(u) - row_norms_squared(seen.T), 0)
        return (self._deviation / self.rows.unit) ** 2 * unknown

    def draws(self, x: Floats, count: int) -> Floats:
        """Columns that scatter as the values at x do around their means, by Matheron's rule."""
        u, rows = coordinates(self.rows.space, x), self.rows
        prior = self.kernel.draws(np.vstack([u, rows.u]), count)
        noise = np.random.default_rng(1).standard_normal((len(rows.b), count))
        seen = prior[len(u) :] + np.sqrt(self.kernel.noise * rows.noises)[:, None] * noise
        explained = self.kernel(u, rows.u) @ self._gram.solve(seen)
        return self._deviation * (prior[: len(u)] - explained)
