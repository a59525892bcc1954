"""Frames: a variable written as (x - centre) / radius, so that its powers do not cancel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

from polyquery.inputs.interval import Interval

Frame: TypeAlias = tuple[float, float]  # a centre and a radius
Frames: TypeAlias = Sequence[Frame] | None  # one for each variable, or None for the variables themselves

UNSHIFTED: Frame = (0.0, 1.0)


def round_frame(interval: Interval) -> Frame:
    """A centre and a radius near the interval's that have few digits."""
    places = 1 - math.floor(math.log10(interval.radius))
    return round(interval.centre, places), round(interval.radius, places)


def shifted(variable: str, centre: float, radius: float) -> str:
    """The text of (variable - centre) / radius, in full precision."""
    text = variable if centre == 0 else f"({variable} {'-' if centre > 0 else '+'} {_exact(abs(centre))})"
    return text if radius == 1 else f"{text}/{_exact(radius)}"


def _exact(number: float) -> str:
    return repr(float(number)).removesuffix(".0")
