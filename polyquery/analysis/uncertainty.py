"""The covariance of fitted coefficients: classical for least squares, a sandwich for other finite p."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats
from polyquery.errors import BadValueError, argument
from polyquery.kernels.passes import Chunk
from polyquery.regression.linalg import Gram, row_norms_squared, triangle_of
from polyquery.regression.norm import Norm

# A sandwich needs this many rows a coefficient on the thinner side of the fit.
_LEAST_ROWS = 2.5
# Beyond the first p, a handful of residuals may decide the fit. Beyond the second, they nearly always do.
_SAFE_P, _LARGEST_P = 6.0, 20.0
# A sample stands for all rows while its Gram matrix is within this factor of theirs.
_ALIKE = 3.0
# The curvature near a point counts the mean curvature as this many rows, since none may lie near the fit.
_FALLBACK_ROWS = 4
# Bofinger's constant is 0.65, but in simulation that made the bands of small samples too wide.
_WIDTH = 0.45


@dataclass(frozen=True, eq=False)
class Spread:
    """The coefficients' covariance is root @ root.T, estimated with this many degrees of freedom."""

    root: Floats
    freedom: float

    def is_doubtful(self, p: float) -> bool:
        """Whether so few residuals decide the fit that its errors are understated."""
        return p > _SAFE_P and self.freedom < 2 * _LEAST_ROWS * self.root.shape[1]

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
            raise BadValueError(
                "standard errors need a fit of all rows", "use " + argument("method", "exact")
            )
        terms = self.whitening.shape[1]
        if norm.p > _LARGEST_P:
            raise BadValueError(
                "standard errors have no meaning at " + argument("p", norm.p) + ", where a few rows decide",
                "use p ≤ 20",
            )
        if self.count <= terms:
            raise BadValueError(
                f"standard errors need more than {terms} rows, and these count as {self.count:g}",
                "add data, or pass uncertainties as sigma rather than as sample_weight",
            )
        if norm.p == 2:
            return Spread(self.whitening * (self.loss / math.sqrt(self.count - terms)), self.count - terms)
        if self.count * (1 - abs(norm.tilt)) / 2 < _LEAST_ROWS * terms:
            raise BadValueError(
                "there are too few rows for standard errors in this norm",
                "add data, or use " + argument("p", 2),
            )
        scale = np.ones(self.rows.size) if self.rows.scale is None else self.rows.scale
        repeats = np.ones(self.rows.size) if self.repeats is None else self.repeats
        scale = scale / repeats ** (1 / norm.p)
        basis = (matrix * scale[:, None]) @ self.whitening
        core, freedom = _sandwich(basis, residuals * scale, repeats, self.count, norm, self.repeats is None)
        return Spread(self.whitening @ core, freedom)


def _sandwich(
    basis: Floats, residuals: Floats, repeats: Floats, count: float, norm: Norm, is_whitened: bool
) -> tuple[Floats, float]:
    """A root of H⁻¹ M H⁻¹, and its degrees of freedom.

    H is the curvature of the loss, and M the covariance of its gradient.
    """
    unit, terms = float(np.abs(residuals).max()), basis.shape[1]
    if unit == 0:
        return np.zeros((terms, terms)), count - terms
    slopes, curvatures = _derivatives(residuals / unit, count, terms, norm)
    repeats = repeats * (count / repeats.sum())
    gram = (basis.T * repeats) @ basis
    if is_whitened and np.abs(np.log(np.maximum(np.linalg.eigvalsh(gram), 1e-300))).max() > math.log(_ALIKE):
        # The thinned copy misses rows of high leverage, so assume that the noise is alike in all rows.
        return np.eye(terms) * (unit * math.sqrt(np.mean(slopes**2)) / np.mean(curvatures)), count - terms
    deciding = _effective_count(curvatures if norm.p < 2 else slopes**2)
    if norm.p < 2:
        share = min(0.5, _FALLBACK_ROWS * terms / deciding)
        curvatures = (1 - share) * curvatures + share * np.average(curvatures, weights=repeats)
    root = Gram.of((basis.T * (repeats * curvatures)) @ basis).root
    whitened = basis @ root
    leverage = np.minimum(curvatures * row_norms_squared(whitened), 0.99)
    # The fit has shrunk each residual by its leverage. At p = 1 the slopes do not feel that.
    slopes = slopes / (1 - leverage) ** min((norm.p - 1) / 2, 1)
    meat = triangle_of(whitened * (np.sqrt(repeats) * slopes)[:, None])
    return unit * root @ meat.T, min(count - terms, 2 * deciding / (terms if norm.p < 2 else 1))


def _effective_count(parts: Floats) -> float:
    """Among how many equal parts a sum would be as concentrated."""
    return float(parts.sum() ** 2 / (parts @ parts))


def _derivatives(r: Floats, count: float, terms: int, norm: Norm) -> tuple[Floats, Floats]:
    """The loss's first two derivatives. Below p = 2 the second is a difference, as in Powell's estimate."""

    def slope(r: Floats) -> Floats:
        return np.where(r < 0, -1, 1) * np.abs(r) ** (norm.p - 1) + norm.tilt

    if norm.p > 2:
        return slope(r), (norm.p - 1) * np.abs(r) ** (norm.p - 2)
    low, high = _window(r, terms / count, (1 + norm.tilt) / 2)
    is_exact = np.abs(r) <= 1e-9 * (high - low)
    slopes = np.where(is_exact & (norm.p == 1), math.sqrt(1 - norm.tilt**2), slope(r))
    return slopes, (slope(r - low) - slope(r - high)) / (high - low)


def _window(r: Floats, exact: float, level: float) -> tuple[float, float]:
    """The residuals around 0 that Bofinger's rule counts as near, besides a share fitted exactly."""
    from scipy.special import ndtri

    score = float(ndtri(level))
    reach = _WIDTH * (math.exp(-(score**2)) / (2 * score**2 + 1)) ** 0.4 / len(r) ** 0.2
    reach = min(reach, 0.8 * min(level, 1 - level)) + exact / 2
    centre = (np.mean(r < -1e-12) + np.mean(r <= 1e-12)) / 2
    low, high = np.quantile(r, np.clip([centre - reach, centre + reach], 0, 1))
    if not min(-low, high) > 1e-12 * np.abs(r).mean():
        raise BadValueError(
            "standard errors have no meaning here, since so many rows lie exactly on the fit",
            "use " + argument("p", 2),
        )
    return float(low), float(high)
