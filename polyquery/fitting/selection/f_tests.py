"""F tests between nested least-squares models."""

from __future__ import annotations

import math

from polyquery._types import Floats
from polyquery.analysis.validation.replicates import Replicates
from polyquery.regression.norm import Norm


class NestedModels:
    """A model of a given size has that many of the first columns of an orthonormal basis at the settings."""

    def __init__(self, rows: Replicates, basis: Floats) -> None:
        self._rows, self._basis = rows, basis
        self._coefficients = rows.means * rows.roots**2 @ basis

    def _values(self, size: int) -> Floats:
        return self._basis[:, :size] @ self._coefficients[:size]

    def on_rows(self, size: int) -> float:
        return self._rows.error(self._rows.y - self._values(size)[self._rows.index])

    def is_exact(self, size: int) -> bool:
        return self.on_rows(size) <= self._rows.rounding

    def spare(self, size: int) -> int:
        return len(self._rows) - size + self._rows.pure_freedom

    def p_value(self, low: int, high: int) -> float:
        """The chance that noise alone makes the terms from `low` to `high` look so large."""
        from scipy.special import fdtrc

        if self.is_exact(low) or self.is_exact(high):
            return float(self.is_exact(low))
        rows, length = self._rows, Norm(2.0)
        left = math.hypot(length((rows.means - self._values(high)) * rows.roots), rows.pure_error)
        ratio = (length(self._coefficients[low:high]) / left) ** 2 * self.spare(high) / (high - low)
        return float(fdtrc(high - low, self.spare(high), ratio))
