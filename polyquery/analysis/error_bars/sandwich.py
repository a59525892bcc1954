"""The sandwich estimate of the coefficients' covariance, for norms other than least squares."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats
from polyquery.errors import BadValueError, argument
from polyquery.regression.linalg import Gram, row_norms_squared, triangle_of
from polyquery.regression.norm import Norm

# A sample stands for all rows while its Gram matrix is within this factor of theirs.
_ALIKE = 3.0
# The curvature near a point counts the mean curvature as this many rows, since none may lie near the fit.
_FALLBACK_ROWS = 4
# Bofinger's constant is 0.65, but in simulation that made the bands of small samples too wide.
_WIDTH = 0.45


def sandwich(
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
