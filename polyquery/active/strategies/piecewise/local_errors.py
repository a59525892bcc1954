"""How near one polynomial can come to the target on each of many stretches, all solved at once."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from polyquery._types import EPS, Floats
from polyquery.active.strategies.piecewise.target import Target

_POINTS_A_TERM = 4
# From this p on, the minimax polynomial is nearer to the best one than that of least squares is.
PEAKED = 8.0
_SETTLED = 1.002  # an exchange ends when its bounds on the error are within this factor
_ROUNDING = 8 * EPS  # of a value
_LEAST_WEIGHT = 1e-12  # as a part of the largest, so that every stretch has enough points that count


@dataclass(frozen=True, eq=False)
class LocalErrors:
    """Each error is a stretch's part of the norm over the whole domain, so that `total` joins them.

    They are within a few percent of the least, which is enough to place breaks by. Rounding counts as none.
    """

    target: Target
    degree: int
    p: float

    @property
    def order(self) -> float:
        """The power of a stretch's width by which its error grows, where f is smooth."""
        return self.degree + 1 + 1 / self.p

    def total(self, errors: Floats) -> float:
        peak = float(errors.max())
        return peak and peak * float(np.sum((errors / peak) ** self.p)) ** (1 / self.p)

    def between(self, ends: Floats) -> Floats:
        return self(ends[:-1], ends[1:])

    def __call__(self, low: Floats, high: Floats) -> Floats:
        x, widths = self._points(low, high), high - low
        values, weights = (at(x.ravel()).reshape(x.shape) for at in (self.target, self.target.weight))
        u = 2 * (x - low[:, None]) / widths[:, None] - 1
        shares = np.diff(np.hstack([u[:, :1], (u[:, 1:] + u[:, :-1]) / 2, u[:, -1:]])) / 2
        largest = weights.max(axis=1, keepdims=True)
        scale = np.maximum(weights / np.where(largest > 0, largest, 1), _LEAST_WEIGHT)
        matrix, rest = chebvander(u, self.degree), values - values[:, :1]
        if self.p < PEAKED:
            residuals = _least_squares(matrix, rest, scale * np.sqrt(shares))
        else:
            residuals = _minimax(matrix * scale[:, :, None], rest * scale, u) / scale
        steps = self.target.interval.resolution * self.target.interval.radius / widths
        rounding = _ROUNDING * np.abs(values).max(axis=1) + 2 * steps * np.ptp(values, axis=1)
        sizes = np.maximum(np.abs(residuals) - rounding[:, None], 0) * weights
        peaks = sizes.max(axis=1)
        if self.p == math.inf:
            return peaks
        means = np.sum((sizes / np.where(peaks > 0, peaks, 1)[:, None]) ** self.p * shares, axis=1)
        return peaks * (means * widths / self.target.length) ** (1 / self.p)

    @cached_property
    def _chebyshev(self) -> Floats:
        return np.sin(np.linspace(0, np.pi / 2, _POINTS_A_TERM * (self.degree + 1) + 1)) ** 2

    def _points(self, low: Floats, high: Floats) -> Floats:
        """Chebyshev points, points that are spread as the calls are, and the features. `high` is left out."""
        cells, features, count = self.target.cells, self.target.features, len(self._chebyshev) + 8
        first, last = np.interp([low, high], cells, ranks := np.arange(len(cells)))
        spread = first[:, None] + np.outer(last - first, (np.arange(count) + 0.5) / count)
        parts = [low[:, None] + np.outer(high - low, self._chebyshev), np.interp(spread, ranks, cells)]
        start, stop = np.searchsorted(features, low, "right"), np.searchsorted(features, high)
        if most := int((stop - start).max()):
            inner = features[np.minimum(start[:, None] + np.arange(most), len(features) - 1)]
            parts += [inner, np.nextafter(inner, -np.inf)]
        return np.sort(np.clip(np.hstack(parts), low[:, None], np.nextafter(high, low)[:, None]), axis=1)


def _least_squares(matrix: Floats, values: Floats, scale: Floats) -> Floats:
    """The residuals of a stack of weighted fits."""
    basis, triangle = np.linalg.qr(matrix * scale[:, :, None])
    return values - (matrix @ _solved(triangle, basis.mT @ (values * scale)[:, :, None]))[:, :, 0]


def _minimax(matrix: Floats, values: Floats, u: Floats) -> Floats:
    """The residuals of a stack of minimax fits at ascending points u, by the exchange of one at a time."""
    rows, size = np.arange(len(u))[:, None], matrix.shape[2] + 1
    extremes, signs = -np.cos(np.linspace(0, np.pi, size)), (-1.0) ** np.arange(size)
    reference = np.abs(u[:, None, :] - extremes[:, None]).argmin(axis=2)
    best, alternation = values, np.broadcast_to(signs[:, None], (len(u), size, 1))
    rounding = _ROUNDING * np.abs(values).max(axis=1)
    for _ in range(4 * size):
        system = np.concatenate([matrix[rows, reference], alternation], axis=2)
        solution = _solved(system, values[rows, reference][:, :, None])
        residuals, level = values - (matrix @ solution[:, :-1])[:, :, 0], solution[:, -1, 0]
        worst = np.abs(residuals).argmax(axis=1)
        peak = residuals[rows[:, 0], worst]
        best = np.where((np.abs(peak) < np.abs(best).max(axis=1))[:, None], residuals, best)
        if not (is_open := np.abs(peak) > _SETTLED * np.abs(level) + rounding).any():
            break
        # The worst point replaces the neighbour of its own sign, or at an end it may push all others along.
        after = np.sum(reference < worst[:, None], axis=1)
        is_like_next = (peak > 0) == ((level >= 0) == (after % 2 == 0))
        dropped = np.where(is_like_next, after, after - 1)
        dropped = np.where(dropped < 0, size - 1, np.where(dropped == size, 0, dropped))
        reference[rows[is_open, 0], dropped[is_open]] = worst[is_open]
        reference.sort(axis=1)
    return best


def _solved(systems: Floats, right: Floats) -> Floats:
    try:
        return np.linalg.solve(systems, right)
    except np.linalg.LinAlgError:  # points of a tiny stretch may coincide
        return np.linalg.pinv(systems) @ right
