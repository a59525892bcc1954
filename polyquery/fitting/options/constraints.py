"""The arguments `through`, `shape` and `bounds`, and the contradictions that need no solver to be seen."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._units import in_unit
from polyquery.errors import BadTypeError, BadValueError, argument
from polyquery.inputs.scales import YScale
from polyquery.inputs.space import Space
from polyquery.models.constraints import NO_CONSTRAINTS, SHAPES, UNBOUNDED, Constraints, Pin

_MOST_PINS = 1000
_ROUNDING = 1e-12  # by which slopes between pins may differ and still count as equal


def checked_constraints(
    through: Any, shape: Any, bounds: Any, space: Space, yscale: str, has_pieces: bool
) -> Constraints:
    """Those of a user's arguments, in the user's units."""
    pins, shapes, limits = _pins(through, space), _shapes(shape), _bounds(bounds, space)
    if not (pins or shapes or limits != UNBOUNDED):
        return NO_CONSTRAINTS
    interval = None
    if shapes or limits != UNBOUNDED:
        interval = _interval("shape" if shapes else "bounds", space)
    constraints = Constraints(pins, shapes, limits, interval=interval, variables=len(space))
    if interval is not None:
        inside = sorted(pin for pin in pins if interval[0] <= pin.x[0] <= interval[1])
        _require_within_bounds(inside, limits, interval)
        for name in shapes:
            _require_shape(_with_implied(inside, name, limits, interval), name, has_pieces)
    if yscale == "log":
        _require_logarithm(constraints)
    return constraints


def _value(name: Any, value: Any, space: Space) -> float:
    return _checks.real(name, value if space.units is None else in_unit(name, value, space.units.y))


def _pins(through: Any, space: Space) -> tuple[Pin, ...]:
    if through is None:
        return ()
    if not isinstance(through, Mapping):
        example = "{0: 1}" if len(space) == 1 else "{(" + ", ".join("0" * len(space)) + "): 1}"
        raise BadTypeError(
            argument("through") + f" must be a dict from x to y, such as {example}, got {through!r:.60}"
        )
    _checks.whole("the number of points in " + argument("through"), len(through), 0, _MOST_PINS)
    pins = [Pin(_point(x, space), *_target(y, space)) for x, y in through.items()]
    if len({pin.x for pin in pins}) < len(pins):
        raise BadValueError(argument("through") + " has one point twice", "drop one")
    return tuple(pins)


def _point(x: Any, space: Space) -> tuple[float, ...]:
    is_bare = len(space) == 1 and not space.is_scalar and not isinstance(x, tuple)
    point = space.numbers((x,) if is_bare else x, "through")
    if point.shape != (len(space),):
        raise BadValueError(argument("through") + f" has the key {x!r:.60}, which is not one point")
    if not all(np.isfinite(v.argument(np.array(it))) for v, it in zip(space.variables, point, strict=True)):
        raise BadValueError(
            argument("through") + f" has x = {x!r:.60}, where the fit has no value",
            "give a finite point, and on a log scale one above 0",
        )
    return tuple(point.tolist())


def _target(target: Any, space: Space) -> tuple[float, float | None]:
    name, slope = "each y of " + argument("through"), None
    if isinstance(target, tuple | list) or np.shape(target) == (2,):
        if len(target) != 2:
            raise BadValueError(name + f" must be a number or a pair (y, slope), got {target!r:.60}")
        if len(space) > 1 or space.categories:
            raise BadValueError(
                argument("through") + " has a slope, which needs one variable of numbers", "give y alone"
            )
        target, slope = target[0], _checks.real("each slope of " + argument("through"), target[1])
    if not math.isfinite(y := _value(name, target, space)) or not math.isfinite(slope or 0.0):
        raise BadValueError(argument("through") + " must have finite values and slopes")
    return y, slope


def _shapes(shape: Any) -> tuple[str, ...]:
    listed = [] if shape is None else shape if np.iterable(shape) and not isinstance(shape, str) else [shape]
    given = {_checks.choice("shape", name, tuple(SHAPES)) for name in listed}
    for pair, degree in ((("increasing", "decreasing"), 0), (("convex", "concave"), 1)):
        if given >= set(pair):
            raise BadValueError(
                argument("shape") + f" is both {pair[0]} and {pair[1]}",
                "drop one, or give " + argument("degree", degree),
            )
    return tuple(name for name in SHAPES if name in given)


def _bounds(bounds: Any, space: Space) -> tuple[float, float]:
    if bounds is None:
        return UNBOUNDED
    is_listed = np.iterable(bounds) and not isinstance(bounds, str | Mapping | set)
    if not is_listed or len(ends := list(bounds)) != 2:
        raise BadTypeError(
            argument("bounds") + f" must be a pair (lo, hi), of which either may be None, got {bounds!r:.60}"
        )
    name = "each end of " + argument("bounds")
    low, high = (
        none if it is None else _value(name, it, space) for it, none in zip(ends, UNBOUNDED, strict=True)
    )
    if not low < high:
        raise BadValueError(argument("bounds") + f" must have lo below hi, got {low:g} and {high:g}")
    return low, high


def _interval(name: str, space: Space) -> tuple[float, float]:
    if len(space) > 1 or space.categories:
        what = f"there are {len(space)}" if len(space) > 1 else "this one is a category"
        raise BadValueError(argument(name) + f" is for one variable of numbers, but {what}", "drop it")
    low, high = space.variables[0].support
    if not np.isfinite(space.variables[0].argument(np.array([low, high]))).all():
        raise BadValueError(
            argument(name) + " would have to hold without end, since the variable is unbounded",
            "give an interval, or truncate the distribution",
        )
    return (low, high) if low < high else (space.variables[0].window.low, space.variables[0].window.high)


def _require_within_bounds(
    pins: list[Pin], bounds: tuple[float, float], interval: tuple[float, float]
) -> None:
    for (x,), y, slope in pins:
        if slope and y in bounds and x != interval[(slope > 0) == (y == bounds[1])]:
            raise BadValueError(
                argument("through")
                + f" has a slope of {slope:g} at x = {x:g}, which leads out of "
                + argument("bounds"),
                "give a slope of 0 there, or move the bound",
            )
        if not bounds[0] <= y <= bounds[1]:
            raise BadValueError(
                argument("through")
                + f" has y = {y:g} at x = {x:g}, outside "
                + argument("bounds")
                + f" from {bounds[0]:g} to {bounds[1]:g}",
                "move one of them",
            )


def _with_implied(
    pins: list[Pin], shape: str, bounds: tuple[float, float], interval: tuple[float, float]
) -> list[Pin]:
    """A monotone fit that is pinned to a bound stays there, up to the end of the interval."""
    order, sign = SHAPES[shape]
    if order > 1 or not pins:
        return pins
    first, last = (Pin((x,), y) for x, y in zip(interval, bounds[::sign], strict=True))
    before, after = (pin.y == end.y and pin.x != end.x for pin, end in ((pins[0], first), (pins[-1], last)))
    return [first] * before + pins + [last] * after


def _slopes(pins: list[Pin]) -> list[tuple[float, float, float]]:
    """Those at ascending pins and between them, each after the ends of its stretch, from left to right."""
    slopes = [(pin.x[0], pin.x[0], pin.slope) for pin in pins if pin.slope is not None]
    slopes += [(a.x[0], b.x[0], (b.y - a.y) / (b.x[0] - a.x[0])) for a, b in itertools.pairwise(pins)]
    return sorted(slopes)


def _require_shape(pins: list[Pin], shape: str, has_pieces: bool) -> None:
    """The slopes, or the steps from each to the next, must have the shape's sign."""
    (order, sign), steps = SHAPES[shape], _slopes(pins)
    if order == 2:
        steps = [
            (a[0], b[1], 0.0 if math.isclose(a[2], b[2], rel_tol=_ROUNDING) else b[2] - a[2])
            for a, b in itertools.pairwise(steps)
        ]
    for low, high, step in steps:
        if sign * step < 0:
            where = f"at x = {low:g}" if low == high else f"from x = {low:g} to {high:g}"
            raise BadValueError(
                argument("through") + " contradicts " + argument("shape", shape) + f" {where}",
                "drop or move a point, or drop the shape",
            )
        if step == 0 and low < high and not has_pieces:
            _require_one_line(pins, shape, (low, high))


def _require_one_line(pins: list[Pin], shape: str, stretch: tuple[float, float]) -> None:
    """A polynomial that is flat or straight on a stretch is so everywhere."""
    slopes = [slope for *_, slope in _slopes(pins)] + [0.0] * (SHAPES[shape][0] == 1)
    if not all(math.isclose(slope, slopes[0], rel_tol=_ROUNDING) for slope in slopes):
        raise BadValueError(
            argument("through")
            + " and "
            + argument("shape", shape)
            + f" make the fit {'flat' if SHAPES[shape][0] == 1 else 'straight'} from x = {stretch[0]:g} to "
            + f"{stretch[1]:g} but not elsewhere, which one polynomial cannot be",
            "move a point, or give " + argument("pieces"),
        )


def _require_logarithm(constraints: Constraints) -> None:
    if curved := [name for name in constraints.shapes if SHAPES[name][0] == 2]:
        raise BadValueError(
            argument("shape", curved[0])
            + " cannot go with "
            + argument("yscale", "log")
            + ", since it is no linear condition on log y",
            "keep the linear scale, and weight the errors instead",
        )
    if not (constraints.allows(YScale(1)) or constraints.allows(YScale(-1))):
        raise BadValueError(
            argument("through")
            + " has values of 0 or of both signs, which "
            + argument("yscale", "log")
            + " cannot reach",
            "drop such a point, or keep the linear scale",
        )
