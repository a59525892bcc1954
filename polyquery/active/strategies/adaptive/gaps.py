"""Choosing the gap for the next call: the one whose error could move the fit most in the chosen norm."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.adaptive.aliasing import OFF_GRID
from polyquery.active.strategies.adaptive.failed_ends import CLOSING_IN, FailedEnd
from polyquery.active.strategies.adaptive.interpolant import ROUNDING
from polyquery.active.strategies.adaptive.reconstruction import NOISE_DEVIATIONS, Reconstruction
from polyquery.inputs.interval import Interval

# Above this p, the norm hardly depends on how wide a peak is.
_LIKE_INFINITY = 64.0
# For p = ∞ a gap is weighted by its residual over the largest, to this power, but never below this floor.
_PEAK_POWER, _LEAST_RELEVANCE = 8, 1e-3
# Noise alone raises the error estimates to this many standard deviations: in the mean, and in places.
_NOISE_IN_THE_MEAN, _NOISE_IN_PLACES = 4.0, 16.0
# A call beside a failure is likely to fail too, so each failed end multiplies a gap's score by this.
_BESIDE_FAILURE = 0.25
_STEEPEST = 500.0  # the slope, by angle, of a fit whose degree is not yet known
# Calls keep this many floats apart, so that their differences mean something.
_FLOATS_APART = 4
# A gap is split at the geometric mean of its ends' distances from -1 or 1, if they differ by this factor.
_GRADED = 15.0
_SPLIT_GAIN = 8.0  # each half of a split gap is expected to score this many times lower


@dataclass(frozen=True, eq=False)
class Gaps:
    """The gaps between all points tried, with the stand-in's estimated error and the fit's residual."""

    reconstruction: Reconstruction
    p: float
    low: Floats
    high: Floats
    errors: Floats
    residual: Floats | None  # None while no degree is chosen

    @staticmethod
    def of(reconstruction: Reconstruction, p: float, fit: Callable[[Floats], Floats] | None) -> Gaps:
        stand_in = reconstruction.stand_in
        low, high = reconstruction.edges[:-1], reconstruction.edges[1:]
        included = reconstruction.is_included((low + high) / 2)
        low, high = low[included], high[included]
        piece = stand_in.piece((low + high) / 2)
        errors = stand_in.errors[piece]
        if p > _LIKE_INFINITY:  # a jump's place matters only as far as the fit changes across the gap
            change = (
                _STEEPEST * (np.arcsin(high) - np.arcsin(low))
                if fit is None
                else np.abs(fit(high) - fit(low))
            )
            errors = np.minimum(errors, stand_in.overshoot[piece] + change)
        errors = errors * (high - low) / np.maximum(np.diff(stand_in.interpolant.edges)[piece], high - low)
        noise = np.maximum(NOISE_DEVIATIONS * reconstruction.noise.in_pieces, 4 * reconstruction.rounding)
        errors[errors <= noise[piece]] = 0
        errors = np.maximum(errors, reconstruction.hidden_waves[piece])
        for end in reconstruction.failed_ends:
            errors[_outer(end)] = max(errors[_outer(end)], end.remainder)
        errors = errors * reconstruction.error_weight(low, high)
        if fit is None:
            return Gaps(reconstruction, p, low, high, errors, None)
        sights = stand_in.sights[piece]
        t = np.concatenate([low, high, np.where(np.isnan(sights), (low + high) / 2, sights)])
        residual = np.abs((reconstruction(t) - fit(t)) * reconstruction.weight(t)).reshape(3, -1).max(axis=0)
        return Gaps(reconstruction, p, low, high, errors, residual)

    def beside(self, end: FailedEnd) -> Gaps:
        """The same gaps, with only the error next to this end."""
        errors = np.zeros(len(self.errors))
        errors[_outer(end)] = self.errors[_outer(end)]
        return replace(self, errors=errors)

    def is_exhausted(self, end: FailedEnd) -> bool:
        """Whether calls have come as near to this end as floats allow."""
        return bool((self.high - self.low)[_outer(end)] < 4 * finest_gap(self.reconstruction.spec.interval))

    @property
    def due_to_noise(self) -> float:
        """The uncertainty that noise alone can cause."""
        deviations = _NOISE_IN_THE_MEAN if self.p <= 2 else _NOISE_IN_PLACES
        return deviations * self.reconstruction.noise_floor

    @property
    def lasting_uncertainty(self) -> float:
        """The part of the uncertainty that no call can lower."""
        ends = filter(self.is_exhausted, self.reconstruction.failed_ends)
        return sum(self.beside(end).uncertainty for end in ends)

    @property
    def uncertainty(self) -> float:
        """How much the stand-in's error could add to the error of the fit."""
        if self.p > _LIKE_INFINITY:
            return float(self._peak_scores(self.errors).max())
        widths, peak = self.high - self.low, self.errors.max() or 1.0
        return float(peak * (np.sum((self.errors / peak) ** self.p * widths) / widths.sum()) ** (1 / self.p))

    def _peak_scores(self, errors: Floats) -> Floats:
        """The errors, discounted in gaps where the residual could not come near its maximum."""
        if self.residual is None:
            return errors
        nearness = np.minimum((self.residual + 2 * errors) / (self.residual.max() or 1.0), 1)
        return errors * np.maximum(nearness**_PEAK_POWER, _LEAST_RELEVANCE)

    def scores(self, degree: int) -> Floats:
        """Score each gap for the next call: its estimated error times its influence on the loss.

        The score is the gradient of the loss that this error could cause, weighted by the gap's leverage.
        """
        widths, middles = self.high - self.low, (self.low + self.high) / 2
        noise = self.reconstruction.noise_floor
        density = (1 - middles**2 + (degree + 1.0) ** -2) ** -0.5
        if self.p > _LIKE_INFINITY:
            scores = np.maximum(
                self._peak_scores(self.errors), 2 * noise * widths * density / (widths * density).max()
            )
        else:
            residual = np.zeros(len(widths)) if self.residual is None else self.residual
            scale = (residual + self.errors).max() + noise + ROUNDING

            def gradient(errors: Floats | float, residual: Floats | float) -> Floats | float:
                return errors * ((residual + errors + ROUNDING) / scale) ** (self.p - 2)

            # Noise is best met by spreading calls at the Lewis density, whatever the residual seems to be.
            spread = gradient(NOISE_DEVIATIONS * noise, float(np.median(residual))) * density
            scores = widths * np.maximum(gradient(self.errors, residual) * np.sqrt(density), spread)
        return scores * self.discount

    @property
    def discount(self) -> Floats:
        """The factor on each gap's score for the failed calls at its ends."""
        failed = self.reconstruction.failed
        failed = np.setdiff1d(failed, [end.end for end in self.reconstruction.failed_ends])
        return _BESIDE_FAILURE ** (np.isin(self.low, failed).astype(int) + np.isin(self.high, failed))

    def split(self, scores: Floats, count: int, taken: Floats) -> list[float]:
        """Up to `count` new points in the gaps with the highest scores.

        `taken` is sorted, and includes calls in flight.
        """
        heap = [
            (-w, a, b)
            for w, a, b in zip(scores.tolist(), self.low.tolist(), self.high.tolist(), strict=True)
            if w > 0
        ]
        heapq.heapify(heap)
        finest = finest_gap(self.reconstruction.spec.interval)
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
        reconstruction, spikes = self.reconstruction, self.reconstruction.spikes
        piece = reconstruction.stand_in.piece(np.array((low + high) / 2))
        sight, near, far = (
            float(reconstruction.stand_in.sights[piece]),
            *sorted([1 - abs(low), 1 - abs(high)]),
        )
        if any(end.end in (low, high) for end in reconstruction.failed_ends):
            point = math.copysign(1 - CLOSING_IN * far, low)
        elif reconstruction.hidden_waves[piece] > reconstruction.stand_in.errors[piece]:
            point = low + OFF_GRID * (high - low)
        elif low < sight < high:
            point = sight
        elif low * high > 0 and 0 < _GRADED * near < far:
            point = math.copysign(1 - math.sqrt(near * far), low)
        elif low in spikes or high in spikes:  # close in quickly on what may be an outlier
            point = low + (high - low) * (1 / 16 if low in spikes else 15 / 16)
        else:
            point = angle_midpoint(low, high)
        return min(max(point, low + finest), high - finest)


def _outer(end: FailedEnd) -> int:
    """The index of the gap next to this end."""
    return 0 if end.end < 0 else -1


def finest_gap(interval: Interval) -> float:
    return _FLOATS_APART * interval.resolution


def angle_midpoint(low: float, high: float) -> float:
    """The point that halves the gap under the Chebyshev density, so that Chebyshev grids nest."""
    # tan((α + β)/2) = (sin α + sin β) / (cos α + cos β)
    sines = math.sqrt((1 - low) * (1 + low)) + math.sqrt((1 - high) * (1 + high))
    return (low + high) / (math.hypot(low + high, sines) or 1.0)
