"""Moving points to a grid, so that mixtures still add up and the region still allows them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.inputs.space import Space

# A variable's place and some of its values, to the nearest values on the grid and within its range.
Snap = Callable[[int, Floats], Floats]

# If the nearest point is not allowed, others around it are tried, up to this many units away.
_ATTEMPTS, _FARTHEST = 48, 2.0
_ADDS_UP = 1e-12
_FREE_PLACES = 14  # a component without a grid is rounded to these, which takes away a subtraction's noise


def nearest_values(values: Floats, x: Floats) -> Floats:
    """For each x, the nearest of some ascending values."""
    return values[np.searchsorted(values[:-1] / 2 + values[1:] / 2, x)]


def distances(space: Space, points: Floats, others: Floats) -> Floats:
    """Between rows, in the variables' radii."""
    return np.linalg.norm((points - others) / [v.window.radius for v in space.variables], axis=-1)


def nearest_among(space: Space, listed: Floats, points: Floats) -> Floats:
    return listed[[distances(space, listed, point).argmin() for point in points]]


def nearest_allowed(space: Space, points: Floats, units: Floats, snap: Snap) -> tuple[Floats, Mask]:
    """For each point an allowed one of the grid close by, and whether there is one.

    `units` has the grid's spacing for each variable, or 0 where it has none.
    """
    result = _on_grid(space, points, np.zeros(len(space)), units, snap)
    if space.region is None:
        return result, np.ones(len(points), bool)
    is_allowed, rng = _are_allowed(space, result), np.random.default_rng(0)
    for reach in np.linspace(0.2, _FARTHEST, _ATTEMPTS * bool(units.any())):
        if not len(rows := np.flatnonzero(~is_allowed)):
            break
        shakes = reach * units * rng.uniform(-1, 1, len(space))  # the same for all, so replicates stay equal
        result[rows] = _on_grid(space, points[rows], shakes, units, snap)
        is_allowed[rows] = _are_allowed(space, result[rows])
    return result, is_allowed


def _are_allowed(space: Space, points: Floats) -> Mask:
    if not space.mixture:
        return space.allows(points)
    return space.allows(points) & (np.abs(points[:, list(space.mixture)].sum(axis=1) - 1) < _ADDS_UP)


def _on_grid(space: Space, points: Floats, shakes: Floats, units: Floats, snap: Snap) -> Floats:
    """Each component of a mixture hands what it has lost on to the next, which has no coarser a grid."""
    result = np.column_stack([snap(j, x) for j, x in enumerate((points + shakes).T)])
    if not units[list(space.mixture)].any():
        return result
    carried = 1 - points[:, list(space.mixture)].sum(axis=1)
    order = sorted(space.mixture, key=lambda j: -units[j])
    for place, j in enumerate(order):
        wanted, later = points[:, j] + carried, order[place + 1 :]
        if units[j]:
            result[:, j] = snap(j, wanted + shakes[j] * bool(later))
        else:  # one at an end stays there if a later one is not, and so can take the rest
            stays = _at_ends(space, points, [j]) & ~_at_ends(space, points, later)
            result[:, j] = np.clip(
                np.where(stays, points[:, j], wanted.round(_FREE_PLACES)), *space.variables[j].support
            )
        carried = wanted - result[:, j]
    return result


def _at_ends(space: Space, points: Floats, places: list[int]) -> Mask:
    """For each point, whether all these variables are at an end of their range."""
    is_at_ends = np.ones(len(points), bool)
    for j in places:
        is_at_ends &= np.isin(points[:, j], space.variables[j].support)
    return is_at_ends
