"""Lines and planes through a surface: where the other variables are held, and what is allowed there."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.models.record import FitRecord
from polyquery.output.optima import optima_of
from polyquery.output.wording import settings

_DIGITS = 3  # of a variable's range, in a title
_ROUNDING = 1e-9  # of a range, by which a component that makes up the rest may leave it
_PROBES = 256  # points at which the variables' influence is judged


@dataclass(frozen=True)
class Anchor:
    """The point that sections pass through."""

    point: Floats
    name: str  # "maximum", "minimum" or "centre"

    @staticmethod
    def of(record: FitRecord) -> Anchor:
        """The maximum, unless only the minimum lies inside. The centre where there is neither."""
        if optima := optima_of(record):
            name = min(optima, key=lambda name: optima[name].on_boundary)
            return Anchor(optima[name].point, name)
        return Anchor(_centre(record.model.space), "centre")

    def holding(self, space: Space, free: tuple[int, ...]) -> str:
        """Where the variables are that are not `free`. Empty if all are."""
        held = settings(space, self.point, _DIGITS, leaving=free)
        return held and f"others held at the {self.name}: {held}"


def _centre(space: Space) -> Floats:
    """The allowed point that is nearest to the middle of the variables' distributions."""
    middle = np.array([[_middle(variable) for variable in space.variables]])
    if space.allows(middle)[0]:
        return middle[0]
    points, radii = space.rule[0], [variable.window.radius for variable in space.variables]
    return points[np.square((points - middle) / radii).sum(axis=1).argmin()]


def _middle(variable: Variable) -> float:
    if variable.codes is not None:
        return float(variable.codes[(len(variable.codes) - 1) // 2])
    return (
        variable.window.centre if variable.is_uniform else float(variable.from_argument(variable.shifts[0]))
    )


def by_influence(record: FitRecord) -> list[int]:
    """The places of the variables, from the one that moves the fit most when it is drawn afresh."""
    model = record.model
    points, weights = model.space.rule
    first, second = points[
        np.random.default_rng(0).choice(len(points), (2, _PROBES), p=weights / weights.sum())
    ]
    values, places = model(first), np.arange(len(model.space))
    moves = [np.abs(model(np.where(places == j, second, first)) - values).mean() for j in places]
    return np.argsort(np.negative(moves), kind="stable").tolist()


def across(variable: Variable, count: int, also: Floats | None = None) -> Floats:
    """Values over the variable's window and any others, closer together at the ends. A category's codes."""
    if variable.is_category:
        return np.array(variable.codes, float)
    ends = np.append(variable.window, [] if also is None else also)
    low, high = ends.min(), ends.max()
    return between(variable, low, high, -np.cos(np.linspace(0, math.pi, count)))


def between(variable: Variable, low: float, high: float, places: Floats) -> Floats:
    """The values at places from -1 to 1 between two ends, on the variable's own scale."""
    if variable.is_log_scale:
        return np.exp(Interval(math.log(low), math.log(high)).from_unit(places)).clip(low, high)
    return Interval(low, high).from_unit(places).clip(low, high)


def moved(space: Space, points: Floats, place: int, values: Floats) -> Floats:
    """The points with these values of one variable.

    In a mixture, the other components make up the rest. What they have above their lower bounds keeps its
    proportions, or is shared equally if they were all at those bounds.
    """
    points = np.array(np.broadcast_to(points, (len(values), len(space))))
    points[:, place] = values
    if place in space.mixture:
        others = [j for j in space.mixture if j != place]
        low = np.array([space.variables[j].support[0] for j in others])
        shares = np.maximum(points[:, others] - low, _ROUNDING)
        rest = 1 - low.sum() - values[:, None]
        points[:, others] = low + rest * (shares / shares.sum(axis=1, keepdims=True))
    return points


def is_listed(space: Space) -> bool:
    """Whether the region is known only by a list of its points, as that of a stored test is."""
    return space.region is not None and space.region.listed is not None


def is_drawn(space: Space, points: Floats) -> Mask:
    """Which points are in the region. A line may run between numeric levels, to join them."""
    if space.region is None:
        return np.ones(len(points), bool)
    low, high = np.transpose([variable.support for variable in space.variables])
    slack = _ROUNDING * np.array([variable.window.radius for variable in space.variables])
    is_inside = ((low - slack <= points) & (points <= high + slack)).all(axis=1)
    is_inside[is_inside] = space.region.allows(points[is_inside].clip(low, high))
    return is_inside
