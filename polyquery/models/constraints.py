"""`Constraints`: the pinned values, the shapes and the bounds that a fit obeys, as plain data."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.scales import YScale
from polyquery.models.protocol import Model

# For each shape, the derivative that it concerns, and the sign of that.
SHAPES = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
_OPPOSITES = {(order, -sign): name for name, (order, sign) in SHAPES.items()}
UNBOUNDED = (-math.inf, math.inf)


class Pin(NamedTuple):
    """A point that the fit passes through. `x` has a number for each variable, as a row of points does."""

    x: tuple[float, ...]
    y: float
    slope: float | None = None


class Neighbour(NamedTuple):
    """Another fit on the same scales, which this one must stay above (side 1) or below (side -1)."""

    model: Model
    side: int
    points: Floats | None = None  # the only ones at which it must; None for a whole interval


@dataclass(frozen=True, eq=False)
class Constraints:
    """It is false if there are none. Those of a record are in the user's units."""

    through: tuple[Pin, ...] = ()
    shapes: tuple[str, ...] = ()
    bounds: tuple[float, float] = UNBOUNDED
    neighbour: Neighbour | None = None
    interval: tuple[float, float] | None = None  # on which shapes and bounds hold
    variables: int = 0  # how many they refer to. Any further variable of a fit is its blocks.
    is_on_grid: bool = False  # whether a grid will do for the interval, as it does for a bound on the error
    is_x_logarithm: bool = False  # whether x stands for the logarithm of the variable that shapes refer to

    def __bool__(self) -> bool:
        return bool(self.through) or self.has_inequalities

    @property
    def has_inequalities(self) -> bool:
        return bool(self.shapes) or self.bounds != UNBOUNDED or self.neighbour is not None

    @property
    def names(self) -> list[str]:
        """The arguments that were given."""
        given = {"through": self.through, "shape": self.shapes, "bounds": self.bounds != UNBOUNDED}
        return [name for name, value in given.items() if value]

    @property
    def points(self) -> Floats:
        """Those of the pins, as rows."""
        return np.array([pin.x for pin in self.through])

    @property
    def equalities(self) -> int:
        return len(self.through) + sum(pin.slope is not None for pin in self.through)

    def only(self, *names: str) -> Constraints:
        """Those of these arguments."""
        return replace(
            self,
            through=self.through * ("through" in names),
            shapes=self.shapes * ("shape" in names),
            bounds=self.bounds if "bounds" in names else UNBOUNDED,
            neighbour=None,
        )

    # The same constraints, for the values and the variable that the polynomial is fitted in

    def divided(self, unit: float) -> Constraints:
        """For the values over a positive unit."""
        pins = (Pin(x, y / unit, slope and slope / unit) for x, y, slope in self.through)
        return replace(self, through=tuple(pins), bounds=(self.bounds[0] / unit, self.bounds[1] / unit))

    def allows(self, scale: YScale) -> bool:
        """Whether they are linear in the polynomial on this scale, and leave room for values of its sign."""
        if not scale.is_log:
            return True
        is_of_sign = all(scale.sign * pin.y > 0 for pin in self.through)
        has_room = max(scale.sign * end for end in self.bounds) > 0
        return is_of_sign and has_room and all(SHAPES[shape][0] == 1 for shape in self.shapes)

    def on_scale(self, scale: YScale) -> Constraints:
        """For the logarithm of the values, if that is the scale, which they must allow."""
        if not scale.is_log or not self:
            return self
        pins = (Pin(x, math.log(abs(y)), slope and slope / y) for x, y, slope in self.through)
        sizes = sorted(scale.sign * end for end in self.bounds)
        low, high = (math.log(size) if size > 0 else -math.inf for size in sizes)
        shapes = self.shapes if scale.sign > 0 else tuple(_OPPOSITES[SHAPES[it]] for it in self.shapes)
        return replace(self, through=tuple(pins), shapes=shapes, bounds=(low, high))

    def in_logarithm(self) -> Constraints:
        """For the logarithm of a lone variable."""
        pins = (Pin((math.log(x),), y, slope and slope * x) for (x,), y, slope in self.through)
        ends = self.interval and (float(np.log(self.interval[0])), float(np.log(self.interval[1])))
        return replace(self, through=tuple(pins), interval=ends, is_x_logarithm=True)


NO_CONSTRAINTS = Constraints()
