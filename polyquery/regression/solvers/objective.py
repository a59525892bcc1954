"""What Newton's method minimises, a block at a time: the sum of (r² + μ²)^(p/2)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats
from polyquery.kernels.summaries import Scaled, raised
from polyquery.regression.linalg import dot
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Block
from polyquery.regression.solvers.certificate import dual_summary
from polyquery.regression.solvers.leverage import Leverage

# From this p on, Newton's method finds its way without following the path of smoothings closely.
MILD = 1.4


class Derivatives(NamedTuple):
    """The loss at z = r / peak, where the `peak` keeps all powers finite. Its derivatives are over p."""

    peak: float
    loss: float
    mass: float  # the sum of (z² + μ²)^(p/2 - 1), weighted by leverage; not needed where μ is 0
    slope: Floats
    curvature: Floats
    drift: Floats  # minus the slope's derivative in log μ; not needed from a MILD p on


@dataclass(frozen=True)
class Objective:
    """The loss with the `smoothing` μ."""

    norm: Norm
    smoothing: float = 0.0
    # The fit is less certain at a row of high leverage, so μ is multiplied by the root of the leverage.
    leverage: Leverage = field(default_factory=Leverage)

    def sums(self, block: Block, coefficients: Floats) -> tuple[Scaled, ...]:
        """A block's part of the loss, the mass, the gradient, the Hessian and the μ-derivative."""
        at, p = self.derivatives(block, block.residual(coefficients)), self.norm.p
        return (
            Scaled(at.peak, p, at.loss),
            Scaled(at.peak, p - 2, at.mass),
            Scaled(at.peak, p - 1, block.adjoint(at.slope)),
            Scaled(at.peak, p - 2, block.moments(at.curvature)),
            Scaled(at.peak, p - 1, block.adjoint(at.drift) if p < MILD else 0 * coefficients),
        )

    def dual(
        self, block: Block, coefficients: Floats, step: Floats, peak: float
    ) -> tuple[Scaled, tuple[float, Scaled, Floats]]:
        """A block's part of the true loss after a Newton step, and of the step's dual vector."""
        residual, change = block.residual(coefficients), block.apply(step)
        at, norm, is_compiled = self.derivatives(block, residual), self.norm, block.basis.is_compiled
        # The gradient, projected on Aᵀu = 0 in the Hessian's metric, and restated for the peak of all blocks.
        after, dual, ratio = norm.measure(residual - change, is_compiled), at.slope, at.peak / peak
        change *= ratio ** (norm.p - 2) / peak
        change *= at.curvature
        dual *= ratio ** (norm.p - 1)
        dual -= change
        return after, dual_summary(block, norm, dual, residual)

    def derivatives(self, block: Block, residual: Floats) -> Derivatives:
        leverage = self.leverage(block)
        if not block.basis.is_compiled:
            return self._interpreted(residual, leverage)
        from polyquery.kernels import powers

        widths = np.empty(0) if isinstance(leverage, float) else leverage
        slope, curvature = np.empty((2, len(residual)))
        drift = np.empty(len(residual) if self.norm.p < MILD else 0)
        peak, loss, mass = powers.derivatives(
            residual, widths, self.norm.p, self.norm.tilt, self.smoothing, slope, curvature, drift
        )
        return Derivatives(peak, loss, mass, slope, curvature, drift)

    def _interpreted(self, residual: Floats, leverage: Floats | float) -> Derivatives:
        p, peak = self.norm.p, math.hypot(max(residual.max(), -residual.min()), self.smoothing)
        peak = max(peak, np.finfo(float).tiny)
        z, mu_squared = residual * (1 / peak), (self.smoothing / peak) ** 2
        if p > 2:
            weights = raised(z * z, p / 2 - 1)
            return Derivatives(peak, dot(slope := weights * z, z), 0.0, slope, weights * (p - 1), z[:0])
        squares = z * z + mu_squared * leverage
        weights = raised(squares, p / 2 - 1)
        slope, rounded = weights * z + self.norm.tilt, weights * ((2 - p) * mu_squared * leverage / squares)
        mass = float((weights * leverage).sum())
        loss = dot(slope, z) + mass * mu_squared
        return Derivatives(peak, loss, mass, slope, weights * (p - 1) + rounded, rounded * z)
