"""Small results of a block that add up, with `+`, to the result for all rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.kernels.passes import Chunk, join

_EXTREMES = 64  # of each kind that are kept

# NumPy reduces short rows one call at a time. Laying this many end to end is twenty times as quick.
_ROWS_AT_ONCE = 256


@dataclass(frozen=True, slots=True)
class Span:
    """The least and the greatest value, or those of each column."""

    low: Any
    high: Any

    @staticmethod
    def of(values: Floats) -> Span:
        if values.ndim == 1:
            return Span(float(values.min()), float(values.max()))
        if len(values) < 2 * _ROWS_AT_ONCE or values.strides[0] <= values.strides[1]:
            return Span(values.min(axis=0), values.max(axis=0))
        rest, width = len(values) % _ROWS_AT_ONCE, values.shape[1]
        wide = values[rest:].reshape(-1, _ROWS_AT_ONCE * width)
        ends = np.vstack([values[:rest], *(end.reshape(-1, width) for end in (wide.min(0), wide.max(0)))])
        ends = np.asfortranarray(ends)
        return Span(ends.min(axis=0), ends.max(axis=0))

    def __add__(self, other: Span) -> Span:
        if isinstance(self.low, np.ndarray):
            return Span(np.minimum(self.low, other.low), np.maximum(self.high, other.high))
        return Span(min(self.low, other.low), max(self.high, other.high))


@dataclass(frozen=True, slots=True)
class Scaled:
    """The quantity `value * peak**power`, kept in parts so that no power overflows."""

    peak: float
    power: float
    value: Any

    def __add__(self, other: Scaled) -> Scaled:
        big, small = (self, other) if self.peak >= other.peak else (other, self)
        if small.peak == 0:
            return big
        return Scaled(big.peak, self.power, big.value + small.value * (small.peak / big.peak) ** self.power)

    @property
    def root(self) -> float:
        """The `power`-th root of the quantity."""
        return float(self.peak * self.value ** (1 / self.power))


def power_sum(magnitudes: Floats, power: float) -> Scaled:
    """The sum of `magnitudes**power`, whose root is the norm. Overwrites `magnitudes`."""
    peak = float(magnitudes.max())
    if power == math.inf or not 0 < peak < math.inf:
        return Scaled(peak, power, 1.0)
    magnitudes /= peak
    return Scaled(peak, power, float(raised(magnitudes, power).sum()))


# Powers below this add nothing to a sum that holds a 1, and subnormal numbers are slow.
_NEGLIGIBLE = 1e-100


def raised(base: Floats, power: float) -> Floats:
    """`base**power` for a base in [0, 1], by multiplication where that is quicker. May return `base`."""
    if power == 1:
        return base
    if power in (2, 4, 6, 8):
        half = raised(base, power / 2)
        return np.square(half, out=None if half is base else half)
    if power in (3, 5, 7):
        even = raised(base, power - 1)
        return np.multiply(even, base, out=even)
    if power == 1.5:
        return np.sqrt(base) * base
    if power == -0.5:
        return 1 / np.sqrt(base)
    if power > 8:
        base = np.maximum(base, _NEGLIGIBLE ** (1 / power))
    return base**power


@dataclass(frozen=True, slots=True)
class Top:
    """The `limit` rows with the largest keys."""

    rows: Chunk
    keys: Floats
    limit: int

    @staticmethod
    def of(rows: Chunk, keys: Floats, limit: int) -> Top:
        if len(keys) <= limit:
            return Top(rows, keys, limit)
        best = np.argpartition(keys, -limit)[-limit:]
        return Top(rows.take(best), keys[best], limit)

    @staticmethod
    def violators(rows: Chunk, excess: Floats, limit: int, seed: int) -> Top:
        """A draw from the rows whose `excess` is positive, with chances that grow with it.

        The very worst rows tend to be neighbours, and one of them says as much as all.
        """
        found = np.flatnonzero(excess > 0)
        if len(found) == 0:
            return Top(rows.take(found), excess[found], limit)
        return Top.of(rows.take(found), excess[found] / rows.uniforms(seed, len(found)), limit)

    def __add__(self, other: Top) -> Top:
        if len(other.keys) == 0:
            return self
        return Top.of(join([self.rows, other.rows]), np.concatenate([self.keys, other.keys]), self.limit)


@dataclass(frozen=True, slots=True)
class Extremes:
    """Rows of one variable, as (x, y, scale): of each block the least x, the greatest, and the heaviest."""

    rows: list[tuple[float, float, float]]

    @staticmethod
    def of(x: Floats, y: Floats, scale: Floats | None) -> Extremes:
        places = [x.argmin(), x.argmax()] if scale is None else [x.argmin(), x.argmax(), scale.argmax()]
        return Extremes([(x.item(i), y.item(i), 1.0 if scale is None else scale.item(i)) for i in places])

    @property
    def span(self) -> Span:
        """That of x, in a single block. It is NaN if any x is."""
        return Span(self.rows[0][0], self.rows[1][0])

    def __add__(self, other: Extremes) -> Extremes:
        rows = self.rows + other.rows
        if len(rows) <= 4 * _EXTREMES:
            return Extremes(rows)
        rows.sort()
        heaviest = sorted(rows[_EXTREMES:-_EXTREMES], key=lambda row: row[2])[-_EXTREMES:]
        return Extremes(rows[:_EXTREMES] + heaviest + rows[-_EXTREMES:])

    def chunk(self, unit: float | None) -> Chunk:
        """With the scales over this unit, or without any."""
        x, y, scale = np.array(self.rows).T
        return Chunk(x, y, None if unit is None else scale / unit)
