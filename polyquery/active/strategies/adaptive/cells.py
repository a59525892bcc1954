"""Which gap to call in next: the one whose doubt could move the fit most, in the chosen norm."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.adaptive.picture import Picture
from polyquery.active.strategies.adaptive.standin import ROUNDING

# Above this p, the norm hardly depends on how wide a peak is.
_LIKE_INFINITY = 64.0
# For p = ∞ a cell matters by its residual to this power, but never less than this part of one at a peak.
_PEAK_POWER, _LEAST_RELEVANCE = 8, 1e-3
# Doubt within this many standard deviations of the noise is noise.
_NOISE_DOUBT = 8.0
# Beside a failure, a call is likely to fail too.
_BESIDE_FAILURE = 0.25
_STEEPEST = 500.0  # the slope, by angle, of a fit whose degree is not yet known
_SPLIT_GAIN = 8.0  # by which a call is expected to lower the worth of the cell's halves


@dataclass(frozen=True, eq=False)
class Cells:
    """The gaps between all points tried, with the doubt about each and the residual in it."""

    picture: Picture
    p: float
    low: Floats
    high: Floats
    doubt: Floats
    residual: Floats | None  # None while no degree is chosen

    @staticmethod
    def of(picture: Picture, p: float, fit: Callable[[Floats], Floats] | None) -> Cells:
        model, low, high = picture.stand_in, picture.edges[:-1], picture.edges[1:]
        alive = picture.is_alive((low + high) / 2)
        low, high = low[alive], high[alive]
        piece = model.piece((low + high) / 2)
        doubt = model.doubt[piece]
        if p > _LIKE_INFINITY:  # a jump's place matters only as far as the fit changes across the gap
            change = (
                _STEEPEST * (np.arcsin(high) - np.arcsin(low))
                if fit is None
                else np.abs(fit(high) - fit(low))
            )
            doubt = np.minimum(doubt, model.overshoot[piece] + change)
        doubt = doubt * (high - low) / np.maximum(np.diff(model.edges)[piece], high - low)
        doubt[doubt <= max(_NOISE_DOUBT * picture.noise.level, 4 * ROUNDING)] = 0
        doubt = doubt * picture.weight((low + high) / 2)
        if fit is None:
            return Cells(picture, p, low, high, doubt, None)
        t = np.concatenate(
            [low, high, np.where(np.isnan(model.kinks[piece]), (low + high) / 2, model.kinks[piece])]
        )
        return Cells(
            picture,
            p,
            low,
            high,
            doubt,
            np.abs((model(t) - fit(t)) * picture.weight(t)).reshape(3, -1).max(axis=0),
        )

    @property
    def uncertainty(self) -> float:
        """How much the doubt could add to the error of the fit."""
        if self.p > _LIKE_INFINITY:
            return float(self._peak_worth(self.doubt).max())
        widths, peak = self.high - self.low, self.doubt.max() or 1.0
        return float(peak * (np.sum((self.doubt / peak) ** self.p * widths) / widths.sum()) ** (1 / self.p))

    def _peak_worth(self, doubt: Floats) -> Floats:
        if self.residual is None:
            return doubt
        nearness = np.minimum((self.residual + 2 * doubt) / (self.residual.max() or 1.0), 1)
        return doubt * np.maximum(nearness**_PEAK_POWER, _LEAST_RELEVANCE)

    def worth(self, degree: int) -> Floats:
        """The pull that each cell's doubt could have on the fit.

        It is the gradient of the loss, by leverage.
        """
        widths, middles, noise = self.high - self.low, (self.low + self.high) / 2, self.picture.noise.level
        density = (1 - middles**2 + (degree + 1.0) ** -2) ** -0.5
        if self.p > _LIKE_INFINITY:
            worth = np.maximum(
                self._peak_worth(self.doubt), 2 * noise * widths * density / (widths * density).max()
            )
        else:
            residual = np.zeros(len(widths)) if self.residual is None else self.residual
            scale = (residual + self.doubt).max() + noise + ROUNDING

            def pull(doubt: Floats | float, residual: Floats | float) -> Floats | float:
                return doubt * ((residual + doubt + ROUNDING) / scale) ** (self.p - 2)

            # Noise is best met by spreading calls at the Lewis density, whatever the residual seems to be.
            spread = pull(_NOISE_DOUBT * noise, float(np.median(residual))) * density
            worth = widths * np.maximum(pull(self.doubt, residual) * np.sqrt(density), spread)
        return worth * self.discount

    @property
    def discount(self) -> Floats:
        failed = self.picture.failed
        return _BESIDE_FAILURE ** (np.isin(self.low, failed).astype(int) + np.isin(self.high, failed))

    def split(self, worth: Floats, count: int, taken: Floats, finest: float) -> list[float]:
        """Up to `count` new points in the worthiest cells.

        `taken` is sorted, and includes calls in flight.
        """
        heap = [
            (-w, a, b)
            for w, a, b in zip(worth.tolist(), self.low.tolist(), self.high.tolist(), strict=True)
            if w > 0
        ]
        heapq.heapify(heap)
        points: list[float] = []
        while heap and len(points) < count:
            negative, low, high = heapq.heappop(heap)
            inside = taken[np.searchsorted(taken, low, side="right") : np.searchsorted(taken, high)]
            if high - low < 4 * finest:
                continue
            point = float(inside[len(inside) // 2]) if len(inside) else self._inner_point(low, high, finest)
            points += [] if len(inside) else [point]
            heapq.heappush(heap, (negative / _SPLIT_GAIN, low, point))
            heapq.heappush(heap, (negative / _SPLIT_GAIN, point, high))
        return points

    def _inner_point(self, low: float, high: float, finest: float) -> float:
        model, spikes = self.picture.stand_in, self.picture.spikes
        kink = float(model.kinks[model.piece(np.array((low + high) / 2))])
        if low < kink < high:
            point = kink
        elif low in spikes or high in spikes:  # close in quickly on what may be an outlier
            point = low + (high - low) * (1 / 16 if low in spikes else 15 / 16)
        else:
            point = angle_midpoint(low, high)
        return min(max(point, low + finest), high - finest)


def angle_midpoint(low: float, high: float) -> float:
    """The point that halves the gap under the Chebyshev density, so that Chebyshev grids nest."""
    # tan((α + β)/2) = (sin α + sin β) / (cos α + cos β)
    sines = math.sqrt((1 - low) * (1 + low)) + math.sqrt((1 - high) * (1 + high))
    return (low + high) / (math.hypot(low + high, sines) or 1.0)
