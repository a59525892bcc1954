"""The sandwich estimate of the coefficients' covariance, for norms other than least squares."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.errors import BadValueError, argument
from polyquery.regression.linalg import Gram, row_norms_squared, triangle_of
from polyquery.regression.norm import Norm

# Beyond this p, a handful of residuals nearly always decide the fit.
LARGEST_P = 20.0
# A sample stands for all rows while its Gram matrix is within this factor of theirs.
_ALIKE = 3.0
# The curvature near a point counts the mean curvature as this many rows, since none may lie near the fit.
_FALLBACK_ROWS = 4
# Among this many rows, one is remote at this multiple of the mean leverage. Such rows are judged in groups.
_MANY_ROWS, _REMOTE, _LEAST_GROUP = 1000, 8.0, 8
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
    if is_whitened and not is_alike(gram):
        # The thinned copy misses rows of high leverage, so assume that the noise is alike in all rows.
        return np.eye(terms) * (unit * math.sqrt(np.mean(slopes**2)) / np.mean(curvatures)), count - terms
    deciding = _effective_count(curvatures if norm.p < 2 else slopes**2)
    if norm.p < 2:
        share = np.full(len(basis), min(0.5, _FALLBACK_ROWS * terms / deciding))
        fallback = np.full(len(basis), np.average(curvatures, weights=repeats))
        if len(basis) >= _MANY_ROWS:
            remoteness = row_norms_squared(basis @ Gram.of(gram).root) * (count / terms)
            for group, spread in _remote_groups(remoteness, np.abs(residuals) / unit, repeats):
                share[group] = np.minimum(share[group] * remoteness[group], 1)
                fallback[group] *= spread ** (norm.p - 2)
        curvatures = (1 - share) * curvatures + share * fallback
    root = Gram.of((basis.T * (repeats * curvatures)) @ basis).root
    whitened = basis @ root
    leverage = np.minimum(curvatures * row_norms_squared(whitened), 0.99)
    # The fit has shrunk each residual by its leverage. At p = 1 the slopes do not feel that.
    slopes = slopes / (1 - leverage) ** min((norm.p - 1) / 2, 1)
    meat = triangle_of(whitened * (np.sqrt(repeats) * slopes)[:, None])
    return unit * root @ meat.T, min(count - terms, 2 * deciding / (terms if norm.p < 2 else 1))


def is_alike(gram: Floats) -> bool:
    """Whether a sample stands for all rows, by its Gram matrix in a basis where theirs is the identity."""
    values = np.linalg.eigvalsh(gram)
    return bool(values[0] >= 1 / _ALIKE and values[-1] <= _ALIKE)


def _remote_groups(remoteness: Floats, sizes: Floats, repeats: Floats) -> Iterator[tuple[Indices, Floats]]:
    """Rows of high and similar leverage, and the size of their residuals over that of all rows.

    Too few of them lie near the fit to count there, and those that it passes through tell nothing.
    """
    is_free = sizes > 1e-9 * np.median(sizes)
    usual = np.quantile(sizes[is_free], 0.5, weights=repeats[is_free], method="inverted_cdf")
    order = np.argsort(-remoteness)[: np.count_nonzero(remoteness > _REMOTE)]
    while len(order):
        alike = int(np.count_nonzero(remoteness[order] > remoteness[order[0]] / 2))
        enough = int(np.searchsorted(np.cumsum(is_free[order]), _LEAST_GROUP)) + 1
        group, order = np.split(order, [max(alike, enough)])
        own = sizes[group][is_free[group]]
        middle = np.median(own) if len(own) > 2 else usual
        # Rows that are equally remote may differ in their noise, so each one's own residual counts half.
        yield group, np.where(is_free[group], (middle + sizes[group]) / 2, middle) / usual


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
