"""The highest or lowest point of a fit over its domain or region, and whether to believe it."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.error_bars.uncertainty import errors_at
from polyquery.analysis.extrapolation.failed_region import has_failed_region
from polyquery.analysis.extrapolation.typical import are_typical, typical_points
from polyquery.analysis.inference.readings import noise_at
from polyquery.analysis.inference.statistics import HIGHLY_SIGNIFICANT, findings
from polyquery.analysis.searches.climbing import highest, usual_codes, windows
from polyquery.analysis.searches.curves import monotone_stretches
from polyquery.analysis.validation.prediction import beside_a_constant, validation_of
from polyquery.analysis.variance import moments
from polyquery.errors import BadValueError
from polyquery.inputs.space import Space
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord

# At a row, a fit is never less certain than the row itself. This many times as uncertain is extrapolation.
_EXTRAPOLATED = 1.5
_LITTLE = 0.8  # the part of a constant's error from which a fit's shape may be noise
_LEVEL_GROUND = 1e-5  # a slope, over the spread of the values, that a search leaves at a summit
_BESIDE = 1e-6  # of the domain: so near a summit, the values differ by little more than rounding
_STARTS, _STARTS_FOR_QUADRATIC = 24, 8

_FOUND: WeakKeyDictionary[Model, dict[int, Floats]] = WeakKeyDictionary()


class Extremum(NamedTuple):
    point: Floats
    value: float
    on_boundary: bool
    caveat: str


def extremum(record: FitRecord, sign: int) -> Extremum:
    """The maximum for a sign of 1, and the minimum for -1."""
    model = record.model
    point = best_point(model, sign * (record.yscale.sign or 1))
    return Extremum(
        point, float(record.surface(point[None])[0]), _is_on_boundary(model, point), _caveat(record, point)
    )


def best_point(model: Model, sign: int) -> Floats:
    """In one variable it is exact. In several it is the best of local searches from many points."""
    found, space = _FOUND.setdefault(model, {}), model.space
    if sign in found:
        return found[sign]
    if len(space) == 1 and space.region is None:
        codes = usual_codes(space.variables[0])
        points = (monotone_stretches(model) if codes is None else codes)[:, None]
        found[sign] = _best_of_curve(points, sign * model(points))
    else:
        count = _STARTS if space.orders(model.terms).max() > 2 else _STARTS_FOR_QUADRATIC
        points = highest(space, lambda x: sign * model(x), lambda x: sign * model.gradient(x), count=count)[0]
        if space.copula is not None or space.samples is not None:
            points = np.vstack([points[are_typical(space, points)], typical_points(space)])
        found[sign] = points[np.argmax(sign * model(points))]
    return found[sign]


def _best_of_curve(points: Floats, values: Floats) -> Floats:
    """A monotone fit that levels off at an end may turn just before it by rounding, which is ignored."""
    best = int(values.argmax())
    end = 0 if 2 * best < len(points) - 1 else -1
    is_beside = abs(points[best, 0] - points[end, 0]) <= _BESIDE * np.ptp(points)
    return points[end if is_beside and values[best] - values[end] <= _BESIDE**2 * np.ptp(values) else best]


def _is_on_boundary(model: Model, point: Floats) -> bool:
    """A category has no boundary. That of a region shows in a slope that the search could not follow."""
    space, (low, high) = model.space, windows(model.space)
    if np.delete((point <= low) | (point >= high), space.categories).any():
        return True
    if space.is_independent:
        return False
    slopes = model.gradient(point[None])[0] * [variable.levels is None for variable in space.variables]
    if mixture := list(space.mixture):
        slopes[mixture] -= slopes[mixture].mean()
    return bool(np.abs(slopes * (high - low)).max() > _LEVEL_GROUND * np.ptp(model(space.rule[0])))


def _caveat(record: FitRecord, point: Floats) -> str:
    model, space = record.model, record.model.space
    if moments.is_constant(model):
        return "the fit is constant, so every point is as good as this one"
    for variable, label, x in zip(space.variables, space.labels, point.tolist(), strict=True):
        if x in variable.window and x not in variable.support:
            return (
                f"{label} has no end, and the search stopped at four standard deviations, where the fit "
                "still goes on; give it an interval"
            )
    if (space.copula or space.samples) and _is_on_boundary(model, point) and _has_room(space, point):
        return (
            "the fit goes on towards combinations that the dependent inputs hardly take, so this is only "
            "the best of the points that they do take"
        )
    if (validation := validation_of(record)).unexplained >= _LITTLE:
        return f"the fit's error is {beside_a_constant(validation)}, so its optimum says little"
    if has_failed_region(record):
        return "calls failed over a region, where the fit is only extrapolated; check the optimum by a call"
    if (ratio := _uncertainty_in_runs(record, point)) > _EXTRAPOLATED:
        return (
            f"the optimum lies away from the rows, where the fit is {ratio:.2g} times as uncertain as one "
            "reading; confirm it by a run there"
        )
    return next(iter(findings(record, HIGHLY_SIGNIFICANT)), "")


def _has_room(space: Space, point: Floats) -> bool:
    """Whether a continuous variable is short of its ends."""
    (low, high), is_free = windows(space), [variable.levels is None for variable in space.variables]
    return bool(((low < point) & (point < high))[is_free].any())


def _uncertainty_in_runs(record: FitRecord, point: Floats) -> float:
    """0 at a row, where only limits that were widened for a constraint could make it large."""
    if (
        record.observations is not None
        and (record.observations.rows.x.reshape(-1, len(point)) == point).all(axis=1).any()
    ):
        return 0.0
    try:
        error, noise = float(errors_at(record, point[None])[0]), float(noise_at(record, point[None])[0])
    except BadValueError:
        return 0.0
    return error / noise if noise > record.model.tolerance(0) else 0.0
