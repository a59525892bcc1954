"""What the code is to compute: a fit's pieces, the values that it pins, and its bounds."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.centring import Frames
from polyquery.inputs.interval import Interval
from polyquery.models.constraints import Pin
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord


class Piece(NamedTuple):
    """The part of a model between two breaks of its first variable, which may be the whole of it.

    A break belongs to the piece on its right.
    """

    model: Model
    place: int
    interval: Interval

    def monomials(self, frames: Frames) -> Floats:
        """The coefficients of the model's `power_terms`, as in `Model.monomials`."""
        return np.atleast_2d(self.model.monomials(frames))[self.place]

    def grid(self, count: int) -> Floats:
        """Ascending points of its own, which crowd towards the ends."""
        low, high = self.interval
        return Interval(low, math.nextafter(high, low)).from_unit(-np.cos(np.linspace(0, np.pi, count)))


@dataclass(frozen=True)
class Target:
    record: FitRecord
    pieces: list[Piece]

    @staticmethod
    def of(record: FitRecord) -> Target:
        """The outer pieces reach as far as any pin."""
        ends = record.model.breaks.tolist()
        reached = [*ends, *(pin.x[0] for pin in record.constraints.through)]
        spans = itertools.pairwise([min(reached), *ends[1:-1], max(reached)])
        return Target(record, [Piece(record.model, place, Interval(*it)) for place, it in enumerate(spans)])

    @property
    def pins(self) -> tuple[Pin, ...]:
        return self.record.constraints.through

    @property
    def bounds(self) -> tuple[float, float]:
        """Infinite where there is none."""
        return self.record.constraints.bounds

    @property
    def domain(self) -> Interval:
        """The range of the first variable."""
        return Interval(self.pieces[0].interval.low, self.pieces[-1].interval.high)

    @property
    def is_relative(self) -> bool:
        """Whether the fit's error is a part of its values."""
        return self.record.yscale.is_log or self.record.weighting == "relative"
