"""What is minimised: an ℓp norm, or the tilted ℓ1 loss of a quantile."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import BadValueError, argument
from polyquery.kernels.summaries import Scaled, power_sum
from polyquery.regression.linalg import dot


class _Unstated(int):
    """A default that equals its number, but can be told from the same number given on purpose."""

    def __call__(self) -> int:
        """The plain number. scikit-learn takes a default of an unknown type only if it is callable."""
        return int(self)


UNSTATED_P = _Unstated(2)


@dataclass(frozen=True)
class Norm:
    """The loss ‖r‖_p, or with a quantile τ the sum of |r| + (2τ - 1) r, which is twice the pinball loss."""

    p: float
    quantile: float | None = None

    @staticmethod
    def checked(p: object, quantile: object = None) -> Norm:
        """The norm that a user's arguments ask for. A quantile implies p = 1, unless p was stated."""
        if quantile is not None and isinstance(p, _Unstated):
            p = 1
        power = math.inf if isinstance(p, str) and p == "inf" else _checks.real("p", p)
        if power < 1:
            raise BadValueError(
                argument("p") + f" must be from 1 to inf, got {p!r}", "below 1 the problem is not convex"
            )
        if quantile is None:
            return Norm(power)
        level = _checks.real("quantile", quantile)
        if not 0 < level < 1:
            raise BadValueError(
                argument("quantile") + f" must lie strictly between 0 and 1, got {quantile!r}"
            )
        if power != 1:
            raise BadValueError(
                argument("quantile", level)
                + " goes with "
                + argument("p", 1)
                + ", not "
                + argument("p", power),
                "pass " + argument("p", 1),
            )
        return Norm(power, level)

    @property
    def tilt(self) -> float:
        return 0.0 if self.quantile is None else 2 * self.quantile - 1

    def __call__(self, residuals: Floats) -> float:
        return self.measure(residuals).root

    def measure(self, residuals: Floats, is_compiled: bool = False) -> Scaled:
        """A block's part of the loss."""
        if self.p == 2 and 1e-250 < (squares := dot(residuals, residuals)) < math.inf:  # no need to scale
            return Scaled(math.sqrt(squares), 2.0, 1.0)
        if is_compiled and self.p < math.inf:
            from polyquery.kernels import powers

            peak, total = powers.power_sum(self.magnitudes(residuals) if self.tilt else residuals, self.p)
            return Scaled(peak, self.p, total)
        return power_sum(self.magnitudes(residuals), self.p)

    def magnitudes(self, residuals: Floats) -> Floats:
        """The numbers whose p-th powers make up the loss."""
        if not self.tilt:
            return np.abs(residuals)
        return np.maximum(residuals * (1 + self.tilt), residuals * (self.tilt - 1))

    def measure_dual(self, dual: Floats, is_compiled: bool = False) -> Scaled:
        """A block's part of the dual norm: the largest that `dual @ r` can be where the loss of r is 1."""
        if self.p == 1:
            return power_sum(np.maximum(dual / (1 + self.tilt), dual / (self.tilt - 1)), math.inf)
        return Norm(1.0 if self.p == math.inf else self.p / (self.p - 1)).measure(dual, is_compiled)
