"""The stationary point of a quadratic, and whether it is a peak, a trough or a saddle."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import null_space

from polyquery._types import Floats
from polyquery.analysis.error_bars.uncertainty import covariance_if_any, coverage_factor
from polyquery.analysis.searches.climbing import windows
from polyquery.analysis.searches.optimum import best_point
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord

_FLAT = 1e-7  # of the largest curvature, below which one is 0
_LEVEL = 0.95


class Stationary(NamedTuple):
    kind: Literal["peak", "trough", "saddle", "ridge"]
    point: Floats
    is_inside: bool
    value: float
    caveat: str


def stationary_point(record: FitRecord) -> Stationary | None:
    """None unless the fit is a quadratic that curves. Variables without a square are held at their best."""
    model, space = record.model, record.model.space
    is_transformed = any(variable.transform != "linear" for variable in space.variables)
    is_quadratic = space.orders(model.terms).max() == 2 and not model.has_pieces
    if not is_quadratic or is_transformed or not len(axes := _axes(model)):
        return None
    start = _middle(model)
    hessian = (model.gradient(start + axes) - model.gradient(start - axes)) @ axes.T / 2
    curvatures, turns = np.linalg.eigh((hessian + hessian.T) / 2)
    if (largest := np.abs(curvatures).max()) <= 10 * model.tolerance(0):
        return None
    directions, is_flat = turns.T @ axes, np.abs(curvatures) <= _FLAT * largest
    signs = set(np.sign(curvatures[~is_flat]).tolist())
    kind = _kind({sign * (record.yscale.sign or 1) for sign in signs}, bool(is_flat.any()))
    is_held = ~axes.any(axis=0)
    if is_held.any() and len(signs) == 1:
        start = np.where(is_held, best_point(model, -int(signs.pop())), start)
    slopes = directions @ model.gradient(start[None])[0]
    point = start - (slopes / np.where(is_flat, np.inf, curvatures)) @ directions
    held = ", ".join(np.compress(is_held, space.labels))
    remarks = [f"with {held} held as shown"] * bool(held) + _doubts(record, start, directions, curvatures)
    return Stationary(
        kind, point, _is_inside(model, point), float(record.surface(point[None])[0]), "; ".join(remarks)
    )


def _kind(signs: set[float], has_flat: bool) -> Literal["peak", "trough", "saddle", "ridge"]:
    if len(signs) > 1:
        return "saddle"
    return "ridge" if has_flat else "peak" if signs == {-1} else "trough"


def _axes(model: Model) -> Floats:
    """As rows, steps of about half a range that span the directions in which the fit can curve."""
    space, (low, high) = model.space, windows(model.space)
    has_square = (space.degrees(model.terms[model.is_held]) == 2).any(axis=0)
    has_square[list(space.mixture)] = False
    axes = np.diag((high - low) / 2)[has_square]
    if mixture := list(space.mixture):
        blends = np.zeros((len(mixture) - 1, len(space)))
        blends[:, mixture] = null_space(np.ones((1, len(mixture)))).T * np.mean((high - low)[mixture]) / 2
        axes = np.vstack([axes, blends])
    return axes


def _middle(model: Model) -> Floats:
    """The centre, with each discrete variable at its first level."""
    space, (low, high) = model.space, windows(model.space)
    centre = low / 2 + high / 2 if space.region is None else space.rule[0].mean(axis=0)
    return np.where([variable.levels is None for variable in space.variables], centre, low)


def _is_inside(model: Model, point: Floats) -> bool:
    space, (low, high) = model.space, windows(model.space)
    if space.region is not None and space.region.listed is not None:  # the region is known by its points
        best = (best_point(model, sign) for sign in (1, -1))
        nearest = np.abs((space.region.listed - point) / (high - low)).max(axis=1).min()
        return any(np.allclose(each, point) for each in best) or bool(
            nearest < len(space.rule[0]) ** (-1 / len(space)) / 2
        )
    is_between = bool(((low <= point) & (point <= high)).all())
    return is_between and (space.region is None or bool(space.region.allows(point[None])[0]))


def _doubts(record: FitRecord, at: Floats, directions: Floats, curvatures: Floats) -> list[str]:
    if (covariance := covariance_if_any(record)) is None:
        return []
    matrix = record.model.matrix
    errors = np.linalg.norm(
        (matrix(at + directions) - 2 * matrix(at[None]) + matrix(at - directions)) @ covariance.root, axis=1
    )
    count = int((np.abs(curvatures) < coverage_factor(covariance.freedom, _LEVEL) * errors).sum())
    if count == len(curvatures):
        return ["the curvature is within the noise, so this point is not established"]
    return ["in one direction or more the curvature is within the noise, so it may be a ridge"] * bool(count)
