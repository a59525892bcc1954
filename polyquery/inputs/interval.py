"""Intervals, and their map to [-1, 1]."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import BadTypeError, BadValueError, Text, argument


class Interval(NamedTuple):
    """The numbers from `low` to `high`."""

    low: float
    high: float

    @staticmethod
    def checked(domain: Any, name: Text = "domain") -> Interval:
        """The interval that a user's argument describes."""
        try:
            low, high = domain
        except (TypeError, ValueError):
            raise BadTypeError(
                argument(name)
                + f" must be a pair (lo, hi) or a frozen scipy.stats distribution, got {domain!r}"
            ) from None
        low, high = (
            _checks.real(argument(name) + f"'s {side} end", end)
            for side, end in [("lower", low), ("upper", high)]
        )
        if not math.isfinite(high - low):
            raise BadValueError(argument(name) + f" must have a finite length, got {domain!r}")
        if not low < high:
            raise BadValueError(argument(name) + f" must be (lo, hi) with lo below hi, got {domain!r}")
        return Interval(low, high)

    @staticmethod
    def around(low: float, high: float) -> Interval:
        """The interval with these ends, or one of some width if they are equal."""
        margin = 0.0 if low < high else max(abs(low), 1.0) / 2
        return Interval(low - margin, high + margin)

    @property
    def centre(self) -> float:
        return self.low / 2 + self.high / 2

    @property
    def radius(self) -> float:
        return self.high / 2 - self.low / 2

    @property
    def resolution(self) -> float:
        """The widest step between neighbouring floats, in units of the radius."""
        return math.ulp(max(abs(self.low), abs(self.high))) / self.radius

    def to_unit(self, x: Floats) -> Floats:
        t = np.clip((x - self.centre) / self.radius, -1, 1)
        return np.where(x <= self.low, -1.0, np.where(x >= self.high, 1.0, t))

    def from_unit(self, t: Floats) -> Floats:
        """Points of the interval. -1 and 1 give its ends exactly, and rounding never leads outside."""
        x = np.clip(self.centre + self.radius * t, self.low, self.high)
        return np.where(t <= -1, self.low, np.where(t >= 1, self.high, x))

    def chebyshev_points(self, count: int) -> Floats:
        """The roots of the Chebyshev polynomial of degree `count`, ascending."""
        return self.centre + self.radius * _unit_chebyshev_points(count)


@lru_cache(maxsize=32)
def _unit_chebyshev_points(count: int) -> Floats:
    return np.sin(np.arange(1 - count, count, 2) * (np.pi / (2 * count)))
