"""The covariance of fitted coefficients: classical for least squares, a sandwich for other finite p."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from polyquery._types import Floats
from polyquery.kernels.passes import Chunk
from polyquery.regression.linalg import Gram, triangle_of
from polyquery.regression.norm import Norm

# A sandwich needs this many rows a coefficient on the thinner side of the fit.
_LEAST_ROWS = 2.5
# Beyond this p, a handful of residuals decide the fit, and its error is far from normal.
_LARGEST_P = 20.0
# A sample stands for all rows while its Gram matrix is within this factor of theirs.
_ALIKE = 3.0


@dataclass(frozen=True, eq=False)
class Spread:
    """The coefficients' covariance is root @ root.T, estimated with this many degrees of freedom."""

    root: Floats
    freedom: float

    def factor(self, level: float) -> float:
        """By how many standard errors a two-sided interval at this level reaches out."""
        from scipy.special import stdtrit

        return float(stdtrit(self.freedom, (1 + level) / 2))


@dataclass(frozen=True, eq=False)
class Observations:
    """What a fit of data keeps of it: all rows, or a thinned copy of many, and sums over all of them."""

    rows: Chunk  # their scales are those of the fit
    repeats: Floats | None  # the part of the scales that counts rows, if any
    count: float  # of all rows, repeats included
    loss: float
    whitening: Floats | None  # W, such that A @ W is orthonormal for all rows; None if a sample was fitted

    def spread(self, matrix: Floats, residuals: Floats, norm: Norm) -> Spread:
        """`matrix` and `residuals` are those of `rows`, without their scales."""
        if self.whitening is None:
            raise ValueError("standard errors need a fit of all rows; use method='exact'")
        terms = self.whitening.shape[1]
        if norm.p > _LARGEST_P:
            raise ValueError(
                f"standard errors have no meaning at p={norm.p:g}, where a few rows decide; use p ≤ 20"
            )
        if self.count <= terms:
            raise ValueError(
                f"standard errors need more than {terms} rows, and these count as {self.count:g}; "
                "add data, or pass uncertainties as sigma rather than as sample_weight"
            )
        if norm.p == 2:
            return Spread(self.whitening * (self.loss / math.sqrt(self.count - terms)), self.count - terms)
        if self.count * (1 - abs(norm.tilt)) / 2 < _LEAST_ROWS * terms:
            raise ValueError("there are too few rows for standard errors in this norm; add data, or use p=2")
        scale = np.ones(self.rows.size) if self.rows.scale is None else self.rows.scale
        repeats = np.ones(self.rows.size) if self.repeats is None else self.repeats
        scale = scale / repeats ** (1 / norm.p)
        basis = (matrix * scale[:, None]) @ self.whitening
        core = _sandwich(basis, residuals * scale, repeats, self.count, norm, self.repeats is None)
        return Spread(
            self.whitening @ core * math.sqrt(self.count / (self.count - terms)), self.count - terms
        )


def _sandwich(
    basis: Floats, residuals: Floats, repeats: Floats, count: float, norm: Norm, is_whitened: bool
) -> Floats:
    """A root of H⁻¹ M H⁻¹, for the curvature H of the loss and the covariance M of its gradient."""
    unit = float(np.abs(residuals).max())
    if unit == 0:
        return np.zeros((basis.shape[1],) * 2)
    slopes, curvatures = _derivatives(residuals / unit, count, basis.shape[1], norm)
    repeats = repeats * (count / repeats.sum())
    gram = (basis.T * repeats) @ basis
    if is_whitened and np.abs(np.log(np.maximum(np.linalg.eigvalsh(gram), 1e-300))).max() > math.log(_ALIKE):
        # The thinned copy misses rows of high leverage, so assume that the noise is alike in all rows.
        return np.eye(len(gram)) * (unit * math.sqrt(np.mean(slopes**2)) / np.mean(curvatures))
    # Where no residual lies near the fit, the curvature falls back on the mean of that in all rows.
    share = min(0.5, 4 * len(gram) / np.count_nonzero(curvatures))
    curvatures = (1 - share) * curvatures + share * np.average(curvatures, weights=repeats)
    hessian = Gram.of((basis.T * (repeats * curvatures)) @ basis).factor
    meat = triangle_of(basis * (np.sqrt(repeats) * slopes)[:, None])
    return unit * solve_triangular(hessian, solve_triangular(hessian, meat.T, trans="T"))


def _derivatives(r: Floats, count: float, terms: int, norm: Norm) -> tuple[Floats, Floats]:
    """The first two derivatives of the loss.

    Below p = 2 the second is a difference, as in Powell's estimate.
    """

    def slope(r: Floats) -> Floats:
        return np.where(r < 0, -1, 1) * np.abs(r) ** (norm.p - 1) + norm.tilt

    if norm.p > 2:
        return slope(r), (norm.p - 1) * np.abs(r) ** (norm.p - 2)
    from scipy.special import ndtri

    # The window holds the share of the rows that Hall and Sheather's rule gives, besides those fitted
    # exactly.
    score = float(ndtri((1 + norm.tilt) / 2))
    share = 2 * (3.84 * 1.5 * math.exp(-(score**2)) / (2 * math.pi) / (2 * score**2 + 1) / len(r)) ** (1 / 3)
    width = float(np.quantile(np.abs(r), min(share + terms / count, 0.9)))
    if not width > 1e-12 * np.abs(r).mean():
        raise ValueError(
            "standard errors have no meaning here, since most rows lie exactly on the fit; use p=2"
        )
    return slope(r), (slope(r + width) - slope(r - width)) / (2 * width)
