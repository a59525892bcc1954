"""Sliding points downhill, all at once, within the domain or its region."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from polyquery._types import Floats
from polyquery.designs.reachable.outline import walls_of
from polyquery.designs.reachable.walls import Walls
from polyquery.fitting.specification import Specification

# From the points' rows of terms to a loss, and its derivatives with respect to those rows.
Judge = Callable[[Floats], tuple[float, Floats]]

_MOST_STEPS, _MOST_DESCENTS = 200, 4
# A descent ends after so many steps that gain less than `_SLIGHT`. More of them buy digits, not efficiency.
ROUGH, EXACT, _SLIGHT = 4, 60, 1e-5
# Every step along a curved wall takes hundreds of tests of each point, so a slide makes only so many.
_MOST_CURVED_STEPS = 8
_STILL = 1e-11  # a step this short, in radii, is rounding
# A step may raise the loss to the highest of the last few, and by what the walls' margin costs.
_MEMORY, _NOISE = 5, 1e-8


def slid(
    spec: Specification,
    points: Floats,
    moving: list[int],
    judge: Judge,
    masses: Floats,
    patience: int = ROUGH,
) -> Floats:
    """The points at a local minimum in the `moving` variables. `masses` say how much each weighs in it."""
    if not moving:
        return points

    def loss_and_slopes(x: Floats) -> tuple[float, Floats]:
        loss, pulls = judge(spec.matrix(x))
        slopes = [
            (pulls * spec.matrix(x, j)).sum(axis=1) * spec.space.variables[j].window.radius for j in moving
        ]
        return loss, np.column_stack(slopes)

    if spec.space.region is None:
        return _in_box(spec, points, moving, loss_and_slopes)
    walls, loss = walls_of(spec.space, moving), np.inf
    for _ in range(_MOST_DESCENTS if walls.directions.size else 0):
        before, (loss, points) = loss, _descended(walls, points, loss_and_slopes, masses[:, None], patience)
        if not walls.forget() or walls.curved_steps >= _MOST_CURVED_STEPS or loss > before - 100 * _SLIGHT:
            break
    return points


def _in_box(spec: Specification, points: Floats, moving: list[int], loss_and_slopes: Judge) -> Floats:
    from scipy.optimize import Bounds, minimize

    windows = [spec.space.variables[j].window for j in moving]

    def placed(t: Floats) -> Floats:
        result = points.copy()
        for j, window, column in zip(moving, windows, t.reshape(len(moving), -1), strict=True):
            result[:, j] = window.from_unit(column)
        return result

    def flattened(t: Floats) -> tuple[float, Floats]:
        loss, slopes = loss_and_slopes(placed(t))
        return loss, slopes.T.ravel()

    start = np.concatenate([w.to_unit(points[:, j]) for j, w in zip(moving, windows, strict=True)])
    options = {"ftol": 1e-13, "gtol": 1e-8, "maxiter": _MOST_STEPS}
    best = minimize(flattened, start, jac=True, bounds=Bounds(-1, 1), options=options)
    return placed(best.x.round(7))  # the digits beyond are noise, and the centre should be exact


def _descended(
    walls: Walls, points: Floats, loss_and_slopes: Judge, masses: Floats, patience: int
) -> tuple[float, Floats]:
    """The spectral projected gradient method of Birgin, Martínez and Raydan."""
    loss, slopes = loss_and_slopes(points)
    rate, losses, best, idle = 0.2 / (np.abs(slopes / masses).max() or 1), [loss], (loss, points), 0
    for _ in range(_MOST_STEPS):
        steps = -rate * slopes / masses
        trial = walls.reached(points, steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1))
        moves = walls.unit(trial) - walls.unit(points)
        if np.abs(moves).max() < _STILL or idle >= patience or walls.curved_steps > _MOST_CURVED_STEPS:
            break
        loss, new_slopes = loss_and_slopes(trial)
        idle = 0 if loss < best[0] - _SLIGHT else idle + 1
        if not loss <= max(losses[-_MEMORY:]) + _NOISE:
            rate /= 4
            continue
        curvature = float((moves * (new_slopes - slopes)).sum())
        rate = float((masses * moves**2).sum()) / curvature if curvature > 0 else 4 * rate
        points, slopes, losses = trial, new_slopes, [*losses, loss]
        if loss <= min(losses) + _NOISE:
            best = loss, points
    return best
