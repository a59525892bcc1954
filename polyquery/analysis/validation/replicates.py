"""`Replicates`: rows grouped by their x, so that a row is never predicted from a copy of itself."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyquery._types import EPS, Floats, Indices
from polyquery.kernels.passes import Chunk
from polyquery.regression.norm import Norm
from polyquery.regression.solvers import solve_dense

# Validation runs on at most this many rows.
MOST_ROWS = 4096
# Values of a variable that lie within this part of its range of each other are one level, as a rig sets it.
_SAME_LEVEL = 0.02
_MOST_LEVELS = 5  # of a variable in a designed experiment; a central composite design has that many
OUTLYING = 3.0  # median distances from the best constant, at which a residual is cut off
ROUNDING = 100 * EPS  # residuals below this part of the values are rounding


@dataclass(frozen=True, eq=False)
class Replicates:
    """A *setting* is a distinct x. Arrays have an entry for each row, unless they say otherwise."""

    settings: Floats  # as rows, in ascending order
    index: Indices  # of the row's setting
    y: Floats
    factors: Floats  # on the residuals, such as 1 / sigma
    counts: Floats  # how much each row counts
    norm: Norm

    @staticmethod
    def of(rows: Chunk, counts: Floats | None, unit: float, norm: Norm) -> Replicates:
        """From rows whose scales hold the `counts`, and have been divided by `unit`."""
        counts = np.ones(rows.size) if counts is None else counts
        factors = unit * (1 if rows.scale is None else rows.scale) / counts ** (1 / norm.p)
        kept = np.arange(rows.size)
        if rows.size > MOST_ROWS:
            kept = np.random.default_rng(0).choice(kept, MOST_ROWS, replace=False)
        settings, index = np.unique(rows.x.reshape(rows.size, -1)[kept], axis=0, return_inverse=True)
        return Replicates(settings, index.ravel(), rows.y[kept], factors[kept], counts[kept], norm)

    def __len__(self) -> int:
        return len(self.settings)

    def total(self, values: Floats) -> Floats:
        """The sum over the rows of each setting."""
        return np.bincount(self.index, values, len(self))

    @cached_property
    def _precisions(self) -> Floats:
        relative = self.counts / self.counts.max() * (self.factors / self.factors.max()) ** 2
        return np.maximum(relative, np.finfo(float).tiny)

    @cached_property
    def roots(self) -> Floats:
        """For each setting, the factor on its mean's residual in least squares."""
        return np.sqrt(self.total(self._precisions))

    @cached_property
    def sizes(self) -> Floats:
        """For each setting, how much its rows count together, on the scale of `roots` squared."""
        return self.total(self.counts / self.counts.max())

    @cached_property
    def means(self) -> Floats:
        """The mean of y at each setting."""
        return self.total(self.y * (self._precisions / self.total(self._precisions)[self.index]))

    @cached_property
    def pure_freedom(self) -> int:
        """The degrees of freedom within the settings. An exact copy of a row adds none."""
        return len(np.unique(np.column_stack([self.index, self.y]), axis=0)) - len(self)

    @cached_property
    def pure_error(self) -> float:
        """The length of the residuals within the settings, on the scale of `roots`."""
        return Norm(2.0)((self.y - self.means[self.index]) * np.sqrt(self._precisions))

    @cached_property
    def is_designed(self) -> bool:
        """Whether there are several variables, each with only a few levels."""
        ordered = np.sort(self.settings, axis=0)
        is_step = np.diff(ordered, axis=0) > _SAME_LEVEL * np.ptp(ordered, axis=0)
        steps = np.where(is_step, np.diff(ordered, axis=0), 0).sum(axis=0)
        levels = is_step.sum(axis=0) + 1
        is_tight = steps >= 0.8 * np.ptp(ordered, axis=0)  # or close values have chained into a continuum
        has_few = (levels <= _MOST_LEVELS) & (levels < len(self)) & is_tight
        return self.settings.shape[1] > 1 and bool(has_few.all())

    def error(self, residuals: Floats) -> float:
        """The size of these residuals in the norm, as `Fit.error` has it. NaN entries are left out."""
        known = ~np.isnan(residuals)
        if not known.any():
            return math.nan
        shares, plain = self.counts[known] / self.counts[known].sum(), Norm(self.norm.p)
        sizes = residuals[known] * self.factors[known] * shares ** (1 / self.norm.p)
        return plain(sizes) if np.isfinite(sizes).all() else math.inf

    @cached_property
    def rounding(self) -> float:
        """The error that rounding alone leaves."""
        return ROUNDING * float(np.abs(self.y * self.factors).max())

    def unexplained(self, error: float, residuals: Floats | None = None) -> float:
        """An error over that of the best constant. NaN if y is constant.

        Below p = 2, outliers would make the two alike for any fit, so the `residuals` are cut off first.
        """
        ones = np.ones((len(self), 1))
        plain = self.y - self.fitted(ones, ones[:, 0] > 0)[0]
        if not self.error(plain) > self.rounding:
            return math.nan
        limit = OUTLYING * np.median(np.abs(plain * self.factors)) / self.factors
        if self.norm.p < 2 and residuals is not None and limit.all():
            return self.error(np.clip(residuals, -limit, limit)) / self.error(np.clip(plain, -limit, limit))
        return error / self.error(plain)

    def fitted(self, matrix: Floats, used: Floats) -> Floats:
        """The best coefficients in the norm, for the `used` settings. `matrix` has a row for each setting."""
        if self.norm.p == 2:
            roots = self.roots[used]
            return solve_dense(
                matrix[used] * roots[:, None], self.means[used] * roots, self.norm
            ).coefficients
        rows = used[self.index]
        scale = (self.factors / self.factors.max() * self.counts ** (1 / self.norm.p))[rows]
        return solve_dense(
            matrix[self.index[rows]] * scale[:, None], self.y[rows] * scale, self.norm
        ).coefficients

    def folds(self, count: int) -> Indices:
        """A fold for each setting. Those of one variable are dealt in order, so no fold takes a stretch."""
        order = np.arange(len(self))
        return (order if self.settings.shape[1] == 1 else np.random.default_rng(0).permutation(order)) % count
